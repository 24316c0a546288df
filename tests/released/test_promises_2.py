"""The same promises, for what commit d05004e released."""

import json
import pickle
import shutil

import numpy as np
import pytest

import qsurrogate as qs
from released import calls, calls_2
from released.test_promises import points_in
from truth import assert_close


def stored(name):
    return json.loads((calls_2.FOLDER / f"{name}.json").read_text())


def copied(name, folder):
    return shutil.copy(calls_2.FOLDER / f"{name}.sqlite", folder)


def assert_same(found, wanted):
    assert found["labels"] == wanted["labels"]
    assert_close(found["numbers"], wanted["numbers"], 1e-9)


def test_every_name_keyword_default_and_flag_is_still_there():
    found = calls_2.surface()
    for name, wanted in stored("public-surface").items():
        assert wanted.items() <= found[name].items(), name


@pytest.mark.parametrize("name", calls_2.PLANS)
def test_a_plan_keeps_its_points_and_their_shots(name):
    found, wanted = calls_2.planned(name), stored(f"plan-{name}")
    assert_close(found["points"], wanted["points"], 1e-12)
    assert_close(found["precisions"], wanted["precisions"], 1e-5)
    assert_same(found, wanted)


@pytest.mark.parametrize("name", calls_2.SAVED)
def test_a_saved_surrogate_opens_whole(name, tmp_path):
    wanted, path = stored(f"saved-{name}"), calls_2.FOLDER / f"saved-{name}.qsur"
    qs.load(path).save(tmp_path / "again")
    unpickled = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for s in (qs.load(path), unpickled, qs.load(tmp_path / "again")):
        found = calls_2.facts(s)
        assert_same(found, wanted)
        assert (found["estimate"], repr(s)) == (wanted["estimate"], wanted["repr"])


@pytest.mark.parametrize("name", calls_2.FITS)
def test_a_checkpoint_resumes_without_a_query(name, tmp_path):
    path = copied(f"fit-{name}", tmp_path)
    before = points_in(path)
    assert_same(calls_2.facts(calls_2.FITS[name](checkpoint=path)), stored(f"fit-{name}"))
    assert points_in(path) == before


@pytest.mark.parametrize("name", calls_2.SEARCHES)
def test_a_minimization_retraces_its_run(name, tmp_path):
    wanted, path = stored(f"search-{name}"), copied(f"search-{name}", tmp_path)
    if calls.arithmetic() != wanted["arithmetic"]:
        pytest.skip("steps round differently here than where the run was stored")
    before, result = points_in(path), calls_2.SEARCHES[name](checkpoint=path)
    assert points_in(path) == before
    assert (result.nfev, result.nit) == (wanted["nfev"], wanted["nit"])
    assert_close(np.append(result.x, result.fun), [*wanted["x"], wanted["fun"]], 1e-12)
