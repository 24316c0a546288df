"""Prints each dependency that `make test` uses, pinned to its lower bound in pyproject.toml."""

import itertools
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
optional = project["optional-dependencies"]
extras = [optional[name] for name in optional if name not in ("jax", "torch")]
for requirement in itertools.chain(project["dependencies"], *extras):
    print(requirement.partition(",")[0].replace(">=", "=="))
