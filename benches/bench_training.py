"""Minimization on paths, and the gradients that it runs on."""

import numpy as np
import pytest
from scipy import optimize

import qsurrogate as qs
import workloads
from figures import times
from propagators import monoprop
from qsurrogate import _core

SCHEDULES = [
    [1e-4] * 20,
    [1e-3] * 3 + [3e-4] * 3 + [1e-4] * 14,
    [1e-3] * 2 + [3e-4] * 2 + [1e-4] * 3 + [3e-5] * 13,
]
"""monoprop's ``lower_atol`` for each box of ±0.2, with 40 iterations. Its best schedule counts."""


def test_chains(report):
    chain100, chain1000, ends = workloads.chain(100), workloads.chain(1000), {}

    def run(name, problem, **options):
        return lambda: ends.update({name: qs.minimize(*problem, **options).fun})

    _core.set_num_threads(1)
    runs = run(100, chain100), run("sampled", chain100, method="trig"), run(1000, chain1000)
    small, sampled, large = report.race(*runs, rounds=2, repeats=2)
    report("minimize chain100: energy", ends[100], "≤ -162", f"sampled: {ends['sampled']:.2f}")
    report("  ÷ the sampled run", sampled / small, "≥ 10", times(small, sampled))
    report("minimize chain1000: energy", ends[1000], "≤ -1620")
    report("  time ÷ chain100", large / small, "≤ 15", times(large, small))


def test_square_beside_monoprop(report):
    """The true value is that of a far finer build. monoprop is not charged for judging its end."""
    problem, results = workloads.square(), []

    def true(x, cutoff=3e-7):
        return float(qs.fit(*problem, cutoff=cutoff, center=x, radius=0)(x))

    _core.set_num_threads(1)
    (ours,) = report.race(lambda: results.append(qs.minimize(*problem)), rounds=2)
    reached, theirs, lowest = true(results[0].x), np.inf, 0.0
    with monoprop(problem, np.zeros((1, 1364))) as peer:
        for schedule in SCHEDULES:
            x, seconds, value = np.random.default_rng(0).uniform(-0.1, 0.1, 1364), 0.0, 0.0
            for atol in schedule:
                if value > reached and seconds < min(theirs, 12 * ours):
                    spent, x = peer.descend(x, atol, 0.2, 40)
                    seconds, value = seconds + spent, true(x, 1e-5)
            # A run that never got there would have taken at least this long.
            if value <= reached or seconds >= 12 * ours:
                theirs = min(theirs, seconds)
            lowest = min(lowest, value)
    fun, stated = results[0].fun, results[0].estimated_error
    report("minimize square: true energy", reached, "≤ -382.4", f"stated {fun:.3f} ± {stated:.2g}")
    report("  miss ÷ stated error", abs(fun - reached) / stated, "≤ 2")
    detail = f"{times(ours, theirs)}; its lowest energy is {lowest:.2f}"
    report("  ÷ monoprop with L-BFGS-B", theirs / ours, "≥ 3", detail)


@pytest.mark.quick
def test_the_best_cut_of_a_tree(report):
    (circuit, cut), ends = workloads.tree(3), []
    (seconds,) = report.race(lambda: ends.append(qs.minimize(circuit, -cut, [0.3] * 6).fun))
    miss = abs(ends[0] + workloads.TREE_CUTS[3])
    report("minimize tree3: distance from the published cut", miss, "≤ 1e-5", f"{seconds:.2g} s")


@pytest.mark.parametrize("name", ["h4", "lih"])
def test_molecules(report, name):
    problem, ours = workloads.molecule(name), []
    s = qs.fit(*problem, method="paths", order=10**6)
    starts = np.random.default_rng(0).uniform(-np.pi, np.pi, (10, s.num_parameters))
    report.race(lambda: ours.extend(qs.minimize(*problem, x).fun for x in starts), rounds=1)
    runs = [optimize.minimize(s.value_and_gradient, x, jac=True, method="L-BFGS-B") for x in starts]
    excess = np.median(ours) - np.median([run.fun for run in runs])
    report(f"minimize {name}: median above L-BFGS-B's", excess, "≤ 1e-4", f"{np.median(ours):.5f}")


def test_values_with_gradients(report):
    s = qs.fit(*workloads.chain(100), method="paths", order=10**6)
    theta = np.random.default_rng(0).uniform(-1, 1, (512, 1000))
    _core.set_num_threads(1)
    both, values = report.turns(
        lambda: report.least(lambda: s.value_and_gradient(theta), 3) / 512,
        lambda: report.least(lambda: s(theta), 3) / 512,
        rounds=150,
    )
    report(
        "exact chain100, batches: with gradients ÷ values",
        both / values,
        "≤ 4",
        times(both, values),
    )


def test_products_with_the_hessian(report):
    s = qs.fit(*workloads.chain(100), method="paths", order=10**6)
    theta, vectors = np.random.default_rng(0).uniform(-1, 1, (2, 512, 1000))
    _core.set_num_threads(1)
    products, gradients = report.turns(
        lambda: report.least(lambda: s.hessian_product(theta, vectors), 3) / 512,
        lambda: report.least(lambda: s.gradient(theta), 3) / 512,
        rounds=30,
    )
    name = "exact chain100, batches: products with the Hessian ÷ gradients"
    report(name, products / gradients, "≤ 3", times(products, gradients))
