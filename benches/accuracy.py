"""Draws error against time on chain100, one thread each. Usage: accuracy.py PICTURE"""

import functools
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qsurrogate as qs
import workloads
from independent import matrix_product_state
from propagators import monoprop, propaq
from qsurrogate import _core

CHAIN = workloads.chain(100)
THETA = np.random.default_rng(0).uniform(-0.1, 0.1, (256, 1000))
WANTED = matrix_product_state(*CHAIN, THETA[:48])


def ours(method, order):
    fit = functools.partial(qs.fit, *CHAIN, method=method, order=order)
    s, build = fit(), min(timeit.repeat(fit, number=1, repeat=3))
    return build, min(timeit.repeat(lambda: s(THETA), number=1, repeat=9)) / 256, s(THETA[:48])


def theirs(peer, *setting):
    build = min(peer.build(*setting) for _ in range(3))
    return build, min(peer.values(8)[0] for _ in range(5)), peer.values(48)[1]


_core.set_num_threads(1)
runs = {
    'method="paths", orders 2 to 8': [ours("paths", order) for order in (2, 4, 6, 8)],
    'method="trig", orders 1 to 3': [ours("trig", order) for order in (1, 2, 3)],
}
with monoprop(CHAIN, THETA) as peer, tempfile.TemporaryDirectory() as folder:
    settings = [(3, 1e-4), (4, 1e-5), (4, 1e-6), (6, 3e-8), (6, 3e-9), (0, 3e-10)]
    runs["monoprop"] = [theirs(peer, *setting) for setting in settings]
    runs["propaq, cut-offs 3 and 4"] = [propaq(Path(folder), c, THETA[:48], 1) for c in (3, 4)]

figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for name, points in runs.items():
    builds, evaluations, values = zip(*points, strict=True)
    errors = np.sqrt(np.mean((np.array(values) - WANTED) ** 2, axis=1))
    print(
        name,
        *(
            f"({b:.2g} s, {t:.2g} s, {e:.2g})"
            for b, t, e in zip(builds, evaluations, errors, strict=True)
        ),
    )
    axes[0].loglog(builds, errors, "o-", label=name)
    axes[1].loglog(evaluations, errors, "o-")
axes[0].set(xlabel="seconds from circuit to surrogate", ylabel="RMS error at radius 0.1")
axes[1].set(xlabel="seconds a point")
for ax in axes:
    ax.grid(alpha=0.3)
figure.legend(loc="outside upper center", ncols=4, fontsize="small")
figure.savefig(sys.argv[1], dpi=100)
