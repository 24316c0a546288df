"""The same promises, for what the commits d05004e, 090abe0 and f075cbe released."""

import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import qsurrogate as qs
from released import calls_2, calls_3, calls_4
from truth import assert_close, points_in, statevector

pytestmark = pytest.mark.filterwarnings("ignore:.*(says nothing about slopes|only in its box)")
RELEASES = {"d05004e": calls_2, "090abe0": calls_3, "f075cbe": calls_4}


def each(kind, releases=RELEASES):
    """Runs a test on every call of one kind in every release."""
    cases = [
        pytest.param(release, name, id=f"{commit}-{name}")
        for commit, release in releases.items()
        for name in getattr(release, kind)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def stored(release, name):
    return json.loads((release.FOLDER / f"{name}.json").read_text())


def copied(release, name, folder):
    return shutil.copy(release.FOLDER / f"{name}.sqlite", folder)


def assert_same(found, wanted):
    assert found["labels"] == wanted["labels"]
    assert_close(found["numbers"], wanted["numbers"], 1e-8)


@pytest.mark.parametrize("commit", RELEASES)
def test_every_name_keyword_default_and_flag_is_still_there(commit):
    found = calls_2.surface()
    for name, wanted in stored(RELEASES[commit], "public-surface").items():
        assert wanted.items() <= found[name].items(), name


@each("PLANS")
def test_a_plan_keeps_its_points_and_their_shots(release, name):
    found, wanted = calls_2.planned(*release.PLANS[name]), stored(release, f"plan-{name}")
    assert_close(found["points"], wanted["points"], 1e-12)
    assert_close(found["precisions"], wanted["precisions"], 1e-5)
    assert_same(found, wanted)


@each("SAVED")
def test_a_saved_surrogate_opens_whole(release, name, tmp_path):
    wanted, path = stored(release, f"saved-{name}"), release.FOLDER / f"saved-{name}.qsur"
    qs.load(path).save(tmp_path / "again")
    unpickled = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for s in (qs.load(path), unpickled, qs.load(tmp_path / "again")):
        found = calls_2.facts(s)
        assert_same(found, wanted)
        assert found["estimate"] == wanted["estimate"]
        # The counts are all there, though the order of an exact surrogate is not printed.
        counts = [re.findall(r"[0-9][0-9,.e-]* [a-z]+", own) for own in (repr(s), wanted["repr"])]
        assert counts[0] == counts[1] != []
        assert s.is_exact or repr(s) == wanted["repr"]


@each("FITS")
def test_a_checkpoint_resumes_without_taking_a_sample_again(release, name, tmp_path, asked):
    path, wanted = copied(release, f"fit-{name}", tmp_path), stored(release, f"fit-{name}")
    before, s = points_in(path), release.FITS[name](checkpoint=path)
    found = calls_2.facts(s)
    # Earlier releases left the checks of a grid out of this count. A function has up to eight
    # queries that check its frequencies, and three that check that it has not changed.
    assert found["labels"].pop(3) - len(asked) - before in (0, 3)
    assert before >= wanted["labels"].pop(3)
    assert_same(found, wanted)
    assert points_in(path) - before == len(asked) <= (8 if "function" in name else 0)


@pytest.mark.parametrize("name", calls_4.TRUNCATED)
def test_samples_of_unknown_accuracy_are_used_once_a_few_are_borne_out(name, tmp_path, asked):
    arguments, options = calls_4.TRUNCATED[name]
    path, fresh = copied(calls_4, f"fit-{name}", tmp_path), qs.fit(*arguments, **options)
    asked.clear()
    s = qs.fit(*arguments, checkpoint=path, **options)
    assert 0 < len(asked) <= fresh.num_queries / 2
    theta = s.center + options.get("radius", 0.1) * np.sin(np.arange(s.num_parameters))
    assert_close(s(theta), fresh(theta), 2 * options.get("tolerance", 1e-4))
    asked.clear()
    assert qs.fit(*arguments, checkpoint=path, **options)(theta) == s(theta)
    assert not asked


def test_samples_of_unknown_accuracy_do_not_vouch_for_a_tighter_tolerance(tmp_path):
    arguments, options = calls_4.TRUNCATED["fluctuations"]
    path = copied(calls_4, "fit-fluctuations", tmp_path)
    s = qs.fit(*arguments, checkpoint=path, **options | {"tolerance": 1e-7})
    theta = s.center + s.radius * np.random.default_rng(0).uniform(-1, 1, (8, 2))
    assert_close(s(theta), statevector(*arguments)(theta), 2e-7)


def test_a_refused_checkpoint_is_left_as_it_was(tmp_path):
    path = Path(copied(calls_4, "fit-mps", tmp_path))
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another circuit"):
        qs.fit(*calls_4.evolution(4, 2), checkpoint=path, **calls_4.TRUNCATED["mps"][1])
    assert path.read_bytes() == before
