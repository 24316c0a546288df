"""Times propaq on chain100. It pins another Qiskit, so it runs in an environment of its own.

Usage: propaq_peer.py POINTS.npy CUTOFF BATCH
"""

import functools
import json
import sys
import time
import timeit
import warnings

import numpy as np
import propaq

import workloads

warnings.simplefilter("ignore")
points, cutoff, batch = np.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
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
wrapper = propaq.VariationalSurrogateModel(model, converted.parameter_sources, circuit.parameters)
# The wrapper maps parameters in Python. The bare model gets rows that are mapped beforehand.
column = {parameter: index for index, parameter in enumerate(circuit.parameters)}
given = points.tolist()
mapped = [
    [
        own.scale * (1.0 if own.parameter is None else point[column[own.parameter]])
        for own in converted.parameter_sources
    ]
    for point in given
]
result = {"build": min(builds), "values": model.evaluate_batch(mapped)}
for name, evaluator, rows in (("batch", model, mapped), ("wrapped", wrapper, given)):
    evaluate = functools.partial(evaluator.evaluate_batch, rows[:batch])
    result[name] = min(timeit.repeat(evaluate, number=1, repeat=30 if cutoff < 4 else 3))
print(json.dumps(result))
