"""Checkpoints of ``minimize`` from every release, resumed here and with other rounding.

The first two releases did not store the points of their steps. Their samples are found only if
this machine rounds a step nearly as the one that wrote the file, so either outcome is allowed.
"""

import warnings
from unittest import mock

import numpy as np
import pytest
from scipy import optimize

import qsurrogate as qs
from qsurrogate._model.model import Model
from released import calls, calls_3
from released.test_promises import points_in
from released.test_promises_2 import RELEASES, copied, each, stored
from truth import assert_close, statevector

SHOT_NOISE = {"noisy": 0.9, "shots": 0.4}
"""How far the end of a run with fresh noise may lie from the stored one."""


@pytest.fixture(params=[0, 3e-13], ids=["as is", "rounded otherwise"])
def rounding(request, monkeypatch):
    evaluate, change = Model.evaluate, request.param
    monkeypatch.setattr(Model, "evaluate", lambda *given: evaluate(*given) * (1 + change) + change)
    return change


@each("SEARCHES", {"ddc42da": calls} | RELEASES)
def test_a_minimization_retraces_its_run(release, name, rounding, tmp_path, monkeypatch):
    wanted, path = stored(release, f"search-{name}"), copied(release, f"search-{name}", tmp_path)
    before, draw = points_in(path), np.random.default_rng
    # The stored calls have no seed, so their fresh noise gets one here.
    monkeypatch.setattr(np.random, "default_rng", lambda seed=0: draw(seed))
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = release.SEARCHES[name](checkpoint=path)
    asked = points_in(path) - before
    if not caught:
        assert (asked, result.nfev, result.nit) == (0, wanted["nfev"], wanted["nit"])
        assert_close(np.append(result.x, result.fun), [*wanted["x"], wanted["fun"]], 1e-12)
        return
    assert release is not calls_3
    assert ["cannot be matched" in str(warning.message) for warning in caught] == [True]
    # The grid about the start is the same on every machine.
    assert 0 < asked <= result.nfev - 5
    if name in SHOT_NOISE:
        assert abs(result.fun - wanted["fun"]) < SHOT_NOISE[name]
        return
    # The stored runs were cut short, so both go on to their end before they are compared.
    with mock.patch.object(qs, "minimize") as call:
        release.SEARCHES[name](checkpoint=path)
    arguments, options = call.call_args
    f = statevector(*arguments[:2]) if len(arguments) > 1 else arguments[0]
    lowest = optimize.minimize(lambda x: f(x[None])[0], wanted["x"], tol=1e-7).fun
    end = qs.minimize(*arguments, **options | {"max_steps": 200})
    assert end.fun == pytest.approx(lowest, abs=1e-4)


@pytest.mark.parametrize("rounding", [1e-9], indirect=True)
def test_samples_that_cannot_be_matched_are_reported_once(rounding, tmp_path):
    path = copied(calls, "search-exact", tmp_path)
    with pytest.warns(UserWarning, match="samples that cannot be matched"):
        first = calls.SEARCHES["exact"](checkpoint=path)
    before, again = points_in(path), calls.SEARCHES["exact"](checkpoint=path)
    assert (points_in(path), again.fun) == (before, first.fun)
    assert first.fun == pytest.approx(-3, abs=1e-6)
