import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from qsurrogate import _core

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_report_header():
    return f"instruction set: {_core.instruction_sets()[0]}"


@pytest.fixture
def rng():
    return np.random.default_rng(2310)


@pytest.fixture(params=_core.instruction_sets())
def instruction_set(request):
    _core.set_instruction_set(request.param)
    yield request.param
    _core.set_instruction_set(_core.instruction_sets()[0])
