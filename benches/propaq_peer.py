"""Times propaq on chain100. It pins another Qiskit, so it runs in an environment of its own.

Usage: propaq_peer.py POINTS.npy CUTOFF

It prints the time to build and the values as JSON. Then it answers each line "bare N" or
"wrapped N" of its input with the seconds for a batch of N points.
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
print(json.dumps({"build": min(builds), "values": model.evaluate_batch(mapped)}), flush=True)
ways = {"bare": (model, mapped), "wrapped": (wrapper, given)}
for line in sys.stdin:
    way, batch = line.split()
    evaluator, rows = ways[way]
    evaluate = functools.partial(evaluator.evaluate_batch, rows[: int(batch)])
    print(min(timeit.repeat(evaluate, number=1, repeat=10 if way == "bare" else 2)), flush=True)
