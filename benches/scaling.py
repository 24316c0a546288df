"""Draws time and memory against the number of parameters. Usage: scaling.py PICTURE"""

import sys
import timeit

import numpy as np
from matplotlib import pyplot

import qsurrogate as qs
import workloads
from fresh import fit_chain

qubits = np.array([10, 30, 100, 300, 1000, 3000])
fits = np.array([np.min([fit_chain(size) for _ in range(3)], axis=0) for size in qubits])
evaluations = []
for size in qubits:
    s = qs.fit(*workloads.chain(int(size)))
    theta = np.random.default_rng(0).uniform(-0.1, 0.1, (1000, 10 * size))
    evaluations.append(min(timeit.repeat(lambda s=s, theta=theta: s(theta), number=1, repeat=5)))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.loglog(10 * qubits, fits[:, 0], "o-", label="circuit to surrogate")
left.loglog(10 * qubits, evaluations, "s-", label="1,000 evaluations")
left.set(xlabel="parameters m", ylabel="seconds")
left.legend()
right.semilogx(10 * qubits, fits[:, 1], "o-")
right.set(xlabel="parameters m", ylabel="peak MB of the whole process", ylim=0)
figure.suptitle("Heisenberg chain of m/10 qubits, order 2")
figure.savefig(sys.argv[1], dpi=110)
