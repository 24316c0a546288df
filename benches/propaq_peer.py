"""Times propaq on chain100. It pins another Qiskit, so it runs in an environment of its own.

Usage: propaq_peer.py POINTS.npy CUTOFF

It prints the seconds to build, the seconds a point and the values, as JSON.
"""

import json
import sys
import time
import timeit
import warnings

import numpy as np
import propaq

import workloads

warnings.simplefilter("ignore")
points, cutoff = np.load(sys.argv[1]), int(sys.argv[2])
circuit, observable = workloads.chain(100)
builds = []
for _ in range(5 if cutoff < 4 else 1):
    start = time.perf_counter()
    converted = propaq.SurrogatePauliCircuit.from_qiskit(circuit)
    terms = propaq.PauliTermSum.from_sparse_pauli_op(observable)
    model = propaq.PauliSurrogatePropagator([propaq.WeightTruncator(cutoff)]).build(
        terms, converted
    )
    builds.append(time.perf_counter() - start)
# Its Qiskit interface would map the parameters in Python. The bare model is faster.
column = {parameter: index for index, parameter in enumerate(circuit.parameters)}
given = points.tolist()
mapped = [
    [
        own.scale * (1.0 if own.parameter is None else point[column[own.parameter]])
        for own in converted.parameter_sources
    ]
    for point in given
]
seconds = min(timeit.repeat(lambda: model.evaluate_batch(mapped), number=1, repeat=5))
print(json.dumps([min(builds), seconds / len(mapped), model.evaluate_batch(mapped)]))
