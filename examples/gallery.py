"""One picture of each kind, for the Heisenberg chain. Usage: gallery.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qsurrogate as qs
import workloads

problem = workloads.chain(6)
fits = [qs.fit(*problem, order=order) for order in (1, 2, 3)]
noisy = qs.fit(*problem, precision=0.02, seed=0)
direction = np.random.default_rng(0).uniform(-1, 1, 60)
figure, axes = pyplot.subplots(2, 2, figsize=(10, 8), layout="constrained")
qs.plot.curve(
    noisy, *problem, path=lambda t: t * direction, t=np.linspace(-0.5, 0.5, 81), ax=axes[0, 0]
)
qs.plot.landscape(fits[1], "theta[0]", "theta[1]", ax=axes[0, 1])
qs.plot.error_by_radius(fits, *problem, seed=0, ax=axes[1, 0])
qs.plot.interactions(fits[1], ax=axes[1, 1])
figure.savefig(Path(sys.argv[1]) / "gallery.png", dpi=90)
