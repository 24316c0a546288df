"""PyApprox's adaptive sparse grid of Leja points on the cube [−1, 1]^m, in its own environment.

It reads test points. Then it prints points and reads their values, and prints its own values at
the test points, for as long as it gets answers. Each line is JSON.
"""

import json
import sys

import numpy as np
from pyapprox.probability.univariate.uniform import UniformMarginal
from pyapprox.surrogates.affine.indices.admissibility import MaxLevelCriteria
from pyapprox.surrogates.affine.indices.growth_rules import LinearGrowthRule
from pyapprox.surrogates.sparsegrids import adaptive_fitter, basis_factory, subspace_factory
from pyapprox.util.backends.numpy import NumpyBkd

tests, backend = np.array(json.loads(input())).T, NumpyBkd()
axes = [basis_factory.LejaLagrangeFactory(UniformMarginal(-1, 1, backend), backend) for _ in tests]
growth = LinearGrowthRule(int(sys.argv[1]), 1)
fitter = adaptive_fitter.SingleFidelityAdaptiveSparseGridFitter(
    backend,
    subspace_factory.TensorProductSubspaceFactory(backend, axes, growth),
    MaxLevelCriteria(40, 1.0, backend),
)
while True:
    print(json.dumps(fitter.step_samples().T.tolist()), flush=True)
    if not (line := sys.stdin.readline()):
        break
    fitter.step_values(np.array([json.loads(line)]))
    print(json.dumps(fitter.result().surrogate(tests)[0].tolist()), flush=True)
