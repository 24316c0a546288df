import contextlib
import functools
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator

import qsurrogate as qs
import workloads
from oracles.test_estimators import aer, depolarizing
from qsurrogate._oracles.native import StatevectorOracle
from qsurrogate._sources.mps import MatrixProducts
from truth import Counted, assert_close, damaged, random_trig, statevector
from workers import OF_WAVE, Logged, M, wave

TESTS = Path(__file__).parents[1]
THETA = np.random.default_rng(0).normal(size=(5, M))
TOTAL = 2 * M * M + 1


def start(code, **environment):
    paths = os.pathsep.join(map(str, [TESTS, TESTS.parent / "examples"]))
    prelude = "import os, signal, workers, qsurrogate as qs\n"
    prelude += "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    environment = {**os.environ, "PYTHONPATH": paths, **environment}
    return subprocess.Popen(
        [sys.executable, "-c", prelude + code], env=environment, stderr=subprocess.PIPE, text=True
    )


def fit_code(folder, *arguments):
    oracle = f"workers.Logged({str(folder)!r}, {', '.join(map(str, arguments))})"
    return f"qs.fit({oracle}, **workers.OF_WAVE, checkpoint={str(folder / 'samples')!r})"


def resume(folder):
    """Finishes the fit, checks it, and returns the sizes of the calls before and after."""
    oracle = Logged(folder)
    before = oracle.sizes()
    s = qs.fit(oracle, **OF_WAVE, checkpoint=folder / "samples")
    assert s(THETA).tolist() == qs.fit(wave, **OF_WAVE)(THETA).tolist()
    return before, oracle.sizes()[len(before) :]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("call", [1, 2, 4])
def test_a_killed_fit_repeats_only_the_chunk_in_flight(call, how, tmp_path):
    process = start(fit_code(tmp_path, call, int(how)))
    message = process.communicate()[1]
    assert process.returncode == -how
    before, after = resume(tmp_path)
    assert sum(before[:-1]) + sum(after) == TOTAL
    if how == signal.SIGINT:
        assert (
            f"{sum(before[:-1]):,} of {TOTAL:,} queries were done.\nThe samples so far are"
            in message
        )


@pytest.mark.parametrize("limit", [8_000, 20_000, 40_000])
@pytest.mark.parametrize("reaction", ["SIG_IGN", "SIG_DFL"])
def test_a_write_that_hits_a_full_disk_or_is_killed_midway(limit, reaction, tmp_path):
    """Past the limit a write fails, or with SIG_DFL kills the process inside a transaction."""
    limits = f"import resource; signal.signal(signal.SIGXFSZ, signal.{reaction})\n"
    limits += "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    limits += f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))\n"
    process = start(limits + fit_code(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    message = process.communicate()[1]
    if reaction == "SIG_IGN":
        assert "cannot be written" in message
    else:
        assert process.returncode == -signal.SIGXFSZ
    before, after = resume(tmp_path)
    assert sum(before[:-1]) + sum(after) == TOTAL


def test_two_writers_at_once(tmp_path):
    barrier = f"""
import pathlib, time
folder = pathlib.Path({str(tmp_path)!r})
(folder / f"ready{{os.getpid()}}").touch()
while len(list(folder.glob("ready*"))) < 2:
    time.sleep(0.001)
"""
    processes = [start(barrier + fit_code(tmp_path)) for _ in range(2)]
    assert [(process.communicate()[1], process.returncode) for process in processes] == [
        ("", 0)
    ] * 2
    with contextlib.closing(sqlite3.connect(tmp_path / "samples")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert resume(tmp_path)[1] == []


def test_an_oracle_error_says_what_is_saved(tmp_path):
    def fragile(points):
        return np.where(points[:, 20] > 0, np.nan, wave(points))

    fragile.fingerprint = Logged.fingerprint
    # Three points of the first two chunks, of 32 and 128, move parameter 20 up.
    with pytest.raises(ValueError, match=r"157 of 1,801 queries were done.\n.* are saved in"):
        qs.fit(fragile, **OF_WAVE, checkpoint=tmp_path / "samples")
    assert sum(resume(tmp_path)[1]) == TOTAL - 157
    with pytest.raises(ZeroDivisionError, match="0 of 3 queries were done"):
        qs.fit(lambda x: 1 / 0, num_parameters=1)


def test_other_orders_methods_and_envelopes_reuse_every_point(tmp_path):
    f, totals = Counted(random_trig(0, [[1]] * 4)), []
    steps = [
        {"order": 1},
        {},
        {"envelope": "dirichlet"},
        {"method": "taylor"},
        {"order": 3},
        {"order": 1},
    ]
    f.fingerprint = "waves"
    for options in steps:
        s = qs.fit(f, num_parameters=4, checkpoint=tmp_path / "samples", **options)
        totals.append(len(f.points))
        fresh = qs.fit(random_trig(0, [[1]] * 4), num_parameters=4, **options)
        assert_close(s(THETA[:, :4]), fresh(THETA[:, :4]))
    assert np.subtract(totals, 8).tolist() == [
        9,
        33,
        33,
        37,
        69,
        69,
    ]  # Eight check the frequencies.


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"precision": 0.1, "seed": 2},
        {"axes": "gates"},
        {"center": [[0, 0], [1, 1]], "order": 1},
    ],
)
@pytest.mark.parametrize("several", [False, True])
def test_a_circuit_resumes_to_the_same_bits(options, several, tmp_path, monkeypatch):
    (circuit, observable), path, asked = workloads.qaoa(1), tmp_path / "samples", []
    problem = [circuit] if several else circuit, observable
    call, construct = StatevectorOracle.__call__, StatevectorOracle.__init__

    def small_chunks(self, measured):
        construct(self, measured)
        self.chunk = 16

    def failing(self, center, shifts):
        asked.append(shifts.shape[0])
        if len(asked) == 3:
            raise KeyboardInterrupt
        return call(self, center, shifts)

    options = {"oracle": "statevector", **options}
    monkeypatch.setattr(StatevectorOracle, "__init__", small_chunks)
    wanted = qs.fit(*problem, **options)
    monkeypatch.setattr(StatevectorOracle, "__call__", failing)
    with pytest.raises(KeyboardInterrupt):
        qs.fit(*problem, checkpoint=path, **options)
    s = qs.fit(*problem, checkpoint=path, **options)
    assert sum(asked) == s.num_queries + asked[2]
    assert s(THETA[:, :2]).tolist() == wanted(THETA[:, :2]).tolist()
    assert s.std(THETA[0, :2]).tolist() == wanted.std(THETA[0, :2]).tolist()


def test_another_problems_samples_are_refused(tmp_path):
    (circuit, observable), path = workloads.qaoa(1), tmp_path / "samples"
    qs.fit(circuit, observable, order=0, checkpoint=path)
    stored, longer = path.read_bytes(), circuit.copy()
    longer.rx(1e-6, 0)
    for problem, options, part in [
        ((longer, observable), {}, "circuit"),
        ((circuit, 1.000001 * observable), {}, "observable"),
        ((circuit, observable), {"center": [0, 1e-9]}, "centre"),
        ((circuit, observable), {"precision": 0.1}, "oracle"),
        ((circuit, observable), {"oracle": StatevectorEstimator()}, "oracle"),
        ((wave,), {"num_parameters": 2}, "function"),
    ]:
        with pytest.raises(ValueError, match=f"holds samples for another {part}"):
            qs.fit(*problem, order=0, checkpoint=path, **options)
    assert path.read_bytes() == stored


def test_functions_are_told_apart_by_name_and_captured_numbers(tmp_path):
    def scaled(points, factor):
        return factor * points[:, 0]

    pairs = [
        (lambda x: np.sin(x[:, 0]), lambda x: np.cos(x[:, 0])),
        (random_trig(0, [[1]]), random_trig(1, [[1]])),
        (functools.partial(scaled, factor=1.0), functools.partial(scaled, factor=2.0)),
    ]
    for index, (first, second) in enumerate(pairs):
        qs.fit(first, num_parameters=1, order=0, checkpoint=tmp_path / str(index))
        with pytest.raises(ValueError, match="another function"):
            qs.fit(second, num_parameters=1, checkpoint=tmp_path / str(index))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    "call",
    [
        qs.fit,
        functools.partial(qs.fit, radius=0.1, order=2, method="polynomial"),
        functools.partial(qs.minimize, max_steps=2),
    ],
)
def test_a_function_whose_values_have_changed_is_refused(call, noise, tmp_path, rng):
    def f(x):
        return len(settings) * np.cos(x).prod(axis=1) + rng.normal(0, noise, len(x))

    settings, options = ["one"], {"num_parameters": 3, "checkpoint": tmp_path / "samples"}
    for _ in range(2):
        call(f, **options)
    settings.append("two")
    with pytest.raises(ValueError, match="holds samples of another function"):
        call(f, **options)


def test_a_fingerprint_replaces_that_check(tmp_path):
    f, options = Counted(random_trig(0, [[1]] * 2)), {"num_parameters": 2}
    f.fingerprint = "mine"
    first, again = (qs.fit(f, checkpoint=tmp_path / "samples", **options) for _ in range(2))
    assert len(f.points) == first.num_queries == again.num_queries


def test_a_noise_models_fingerprint_is_the_same_in_another_process(tmp_path):
    problem, path = workloads.chain(2), tmp_path / "samples"
    code = f"""
import workloads
from oracles.test_estimators import aer, depolarizing
oracle = aer(noise_model=depolarizing("ry"))
qs.fit(*workloads.chain(2), order=0, oracle=oracle, checkpoint={str(path)!r})
"""
    process = start(code, PYTHONHASHSEED="7")
    message = process.communicate()[1]
    assert process.returncode == 0, message
    stored = path.read_bytes()
    qs.fit(*problem, order=0, oracle=aer(noise_model=depolarizing("ry")), checkpoint=path)
    assert path.read_bytes() == stored
    with pytest.raises(ValueError, match="another oracle"):
        qs.fit(*problem, order=0, oracle=aer(noise_model=depolarizing("ry", 0.1)), checkpoint=path)


def test_foreign_and_newer_files_are_left_alone(tmp_path):
    text, foreign, newer = (tmp_path / name for name in ("text", "foreign", "newer"))
    text.write_text("my notes\n" * 100)
    qs.fit(wave, **OF_WAVE, order=0, checkpoint=newer)
    for path, statement in [(foreign, "CREATE TABLE t (x)"), (newer, "PRAGMA user_version = 4")]:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    for path, message in [
        (text, "not a checkpoint"),
        (foreign, "another program"),
        (newer, "upgrade"),
    ]:
        before = path.read_bytes()
        with pytest.raises(ValueError, match=message):
            qs.fit(wave, **OF_WAVE, order=0, checkpoint=path)
        assert path.read_bytes() == before
    with pytest.raises(OSError, match="cannot be written"):
        qs.fit(wave, **OF_WAVE, checkpoint=tmp_path / "missing" / "samples")


def test_damage_gives_an_error_or_the_right_result(tmp_path):
    path, options = tmp_path / "samples", {"num_parameters": M, "order": 1}
    wanted = qs.fit(wave, checkpoint=path, **options)(THETA).tolist()
    refused = 0
    for data in damaged(path.read_bytes(), 300):
        path.write_bytes(data)
        try:
            assert qs.fit(wave, checkpoint=path, **options)(THETA).tolist() == wanted
        except (ValueError, OSError) as error:
            refused += "checkpoint" in str(error) or pytest.fail(str(error))
    assert refused > 50


def test_the_version_1_checkpoint_still_resumes(tmp_path, monkeypatch):
    problem, theta = workloads.qaoa(1), THETA[:, :2]
    shutil.copy(TESTS / "fixtures" / "checkpoint-v1.sqlite", tmp_path / "samples")
    monkeypatch.setattr(
        StatevectorOracle, "__call__", lambda *_: pytest.fail("a point was queried")
    )
    s = qs.fit(*problem, checkpoint=tmp_path / "samples")
    assert_close(s(theta), statevector(*problem)(theta))


@pytest.mark.parametrize("oracle", ["statevector", "mps"])
def test_the_version_3_checkpoints_still_resume(tmp_path, monkeypatch, oracle):
    """The samples of the second have biases, without which they would be taken again."""
    problem, theta = workloads.qaoa(1), 0.3 + 0.1 * np.sin(THETA[:, :2])
    box = {"center": [0.3, 0.3], "radius": 0.1, "tolerance": 1e-3, "method": "polynomial"}
    shutil.copy(TESTS / "fixtures" / f"checkpoint-{oracle}-v3.sqlite", tmp_path / "samples")
    for simulator in (StatevectorOracle, MatrixProducts):
        monkeypatch.setattr(simulator, "__call__", lambda *_: pytest.fail("a point was queried"))
    s = qs.fit(*problem, **box, oracle=oracle, checkpoint=tmp_path / "samples")
    assert_close(s(theta), statevector(*problem)(theta), 3e-3)
