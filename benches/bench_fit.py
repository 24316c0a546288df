"""Whole fits, beside Aer and Qulacs, and the cost of checkpoints and workers."""

import functools
import gc
import itertools
import time
import timeit

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from qiskit_aer.primitives import EstimatorV2

import peers
import qsurrogate as qs
import workloads
from figures import scaling, times
from qsurrogate import _core
from qsurrogate._sampling.checkpoint import Checkpoint

CENTER = np.random.default_rng(0).uniform(-np.pi, np.pi, 160)
JOBS = {
    "paper, order 3": (workloads.paper(), {"order": 3}, None, 50),
    "h4, order 2": (workloads.molecule("h4"), {"oracle": "statevector"}, 1000, 30),
    "lih, order 2": (workloads.molecule("lih"), {"oracle": "statevector"}, 40, 30),
    "chain16, order 2, random centre": (workloads.chain(16), {"center": CENTER}, 16, 980),
}
PEERS = {
    **{
        f"Aer, fusion {on}": functools.partial(peers.aer_sampler, threads=1, fusion=on)
        for on in (True, False)
    },
    **{
        f"Qulacs, blocks of {n}": functools.partial(peers.qulacs_sampler, block=n)
        for n in (0, 2, 4, 5, 6)
    },
}


@pytest.mark.parametrize("name", JOBS)
def test_circuit_to_surrogate(report, name):
    """The peer only samples. On a sample of the points, its setup is counted once."""
    problem, options, count, target = JOBS[name]
    plan, fits, values = qs.plan(*problem, **options), [], {}
    points = plan.points()
    if count is not None:
        points = points[np.sort(np.random.default_rng(0).choice(len(points), count, replace=False))]

    def sample(peer, rows):
        values[peer] = PEERS[peer](*problem, points[:rows])

    _core.set_num_threads(1)
    runs = [functools.partial(sample, peer, rows) for peer in PEERS for rows in (1, None)]
    quick = problem[0].num_qubits < 12
    ours, *theirs = report.race(
        lambda: fits.append(qs.fit(*problem, **options)),
        *runs,
        rounds=1 + quick + 2 * (count is None),
        repeats=1 + 19 * quick,
    )
    for found in values.values():
        np.testing.assert_allclose(fits[0](points), found, atol=1e-10)
    one, some = np.reshape(theirs, (-1, 2)).T
    whole = one + (some - one) * (plan.num_queries - 1) / (len(points) - 1)
    detail = f"{times(ours, whole.min())} ({list(PEERS)[whole.argmin()]})"
    report(f"{name}: fit ÷ best peer, one thread", whole.min() / ours, f"≥ {target}", detail)


@pytest.mark.parametrize("qubits", [4, 12, 20, 24])
def test_where_the_native_statevector_wins(report, qubits):
    circuit, observable = workloads.chain(qubits)
    free = circuit.parameters[qubits // 2 :: 3 * qubits + 1][:3]
    circuit = circuit.assign_parameters({own: 0.3 for own in circuit.parameters if own not in free})
    order = 2 if qubits < 24 else 1

    def fit(oracle):
        qs.fit(circuit, observable, oracle=oracle, order=order)

    ours, theirs = report.race(
        lambda: fit("statevector"), lambda: fit("aer"), rounds=1 if qubits > 12 else 3
    )
    report(
        f"chain{qubits}, three free parameters: statevector ÷ aer",
        theirs / ours,
        "≥ 1",
        times(ours, theirs),
    )


def test_the_aer_oracle(report):
    problem = workloads.paper()
    points = qs.plan(*problem, order=3).points()
    ours, direct, estimator = report.race(
        lambda: qs.fit(*problem, order=3, oracle="aer"),
        lambda: peers.aer_sampler(*problem, points, threads=0, fusion=False),
        lambda: EstimatorV2().run([(*problem, points)]).result(),
        rounds=3,
    )
    report(
        'paper, order 3: oracle="aer" ÷ Aer\'s EstimatorV2',
        estimator / ours,
        None,
        times(ours, estimator),
    )
    report("  ÷ one tuned call of AerSimulator", direct / ours, None, times(ours, direct))


@pytest.fixture
def frozen_heap():
    """Keeps the objects of the other benchmarks from the garbage collector.

    Aer's results set off a full collection in most fits, but not in all. With those objects it
    takes an eighth of a fit, so the best time would go to the side that escaped one by chance.
    """
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.usefixtures("frozen_heap")
def test_checkpoints(report, tmp_path, monkeypatch):
    problem, paths, inside = workloads.paper(), (tmp_path / str(i) for i in itertools.count()), []

    def timed(method):
        def run(*arguments):
            start = time.perf_counter()
            method(*arguments)
            inside.append(time.perf_counter() - start)

        return run

    for name in ("__init__", "add", "close"):
        monkeypatch.setattr(Checkpoint, name, timed(getattr(Checkpoint, name)))
    fit, rounds = functools.partial(qs.fit, *problem, order=3, oracle="aer"), 75
    kept, plain = report.race(lambda: fit(checkpoint=next(paths)), fit, rounds=rounds)
    report(
        "paper, order 3, Aer: time with a checkpoint ÷ without",
        kept / plain,
        "≤ 1.05",
        times(kept, plain),
    )
    report("  share of the time spent in the checkpoint", sum(inside) / rounds / plain, "≤ 0.05")


def test_two_workers(report):
    """Each fit gets a cluster of its own, so that no idle worker runs beside the single one."""
    problem, seconds = workloads.molecule("h4"), {1: [], 2: []}
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["env"] = {"OMP_NUM_THREADS": "1"}

    def take_turns():
        for count, own in seconds.items():
            with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
                fit = functools.partial(
                    qs.fit, *problem, oracle="aer", executor=client.get_executor()
                )
                # The first fit makes the workers import Qiskit.
                fit(order=1)
                own.append(timeit.timeit(fit, "gc.enable()", number=1))

    # The scheduler shares the workers' cores here, and Dask's profiler would wake it every 10 ms.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        report.race(take_turns, rounds=9)
    ratio, detail = scaling(*seconds.values())
    report("h4, order 2, Aer: two Dask workers ÷ one", ratio, "≥ 1.7", detail)
