"""Prints the error of saved surrogates of the paper's circuit, against Aer.

Usage: demo.py MODEL...
"""

import sys

import numpy as np

import qsurrogate as qs
import workloads

for path in sys.argv[1:]:
    surrogate = qs.load(path)
    print(surrogate)
    for k in (8, 4):
        found = surrogate.validate(
            *workloads.paper(), radius=np.pi / k, num_queries=2000, oracle="aer", seed=0
        )
        print(f"  relative L² error on [−π/{k}, π/{k}]¹⁶: {found.relative_error:.2g}")
