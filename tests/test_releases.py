"""Programs and pickles written for a release keep working."""

import importlib
import io
import json
import pickle

import pytest
from interface import RECORDS, interface, returned

import moeclust as m
from moeclust.moved import MOVED

RELEASES = {path.stem: json.loads(path.read_text()) for path in RECORDS.glob("interface_*.json")}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def cases(part):
    return [
        pytest.param(name, entry, id=f"{release[10:]} {name}")
        for release, record in sorted(RELEASES.items())
        for name, entry in record[part].items()
    ]


def broken_calls(then, now):
    """The arguments for which a call that once worked would fail or change."""
    ordered = [argument for argument in then if argument[1] in BY_POSITION]
    moved = [old for k, old in enumerate(ordered) if now[k : k + 1] != [old]]
    changed = [old for old in then if old not in now]
    required = [new for new in now if new not in then and new[2] is None and "VAR" not in new[1]]
    return {argument[0] for argument in moved + changed + required}


def assert_kept(then, now):
    assert not broken_calls(then.get("arguments", []), now.get("arguments", []))
    assert set(then.get("bases", ())) <= set(now.get("bases", ()))
    assert now.get("columns", [])[: len(then.get("columns", []))] == then.get("columns", [])


def test_the_first_release_is_on_record():
    record = RELEASES["interface_0.1.0"]
    assert (len(record["names"]), len(record["objects"])) == (41, 17)


@pytest.mark.parametrize(("name", "then"), cases("names"))
def test_released_names_keep_their_arguments(name, then):
    assert_kept(then, interface()["names"][name])


@pytest.mark.parametrize(("source", "then"), cases("objects"))
def test_released_objects_keep_their_members(source, then):
    now = interface()["objects"][source]
    assert now["positions"] == then["positions"]
    for name, member in then["members"].items():
        assert_kept(member, now["members"][name])


@pytest.mark.parametrize(("source", "then"), cases("objects"))
def test_the_paths_in_released_pickles_resolve(source, then):
    found = pickle.Unpickler(io.BytesIO()).find_class(*then["pickled_as"])
    assert found is type(returned()[source])


def test_a_control_of_the_first_release_opens_with_todays_defaults():
    saved = (RECORDS / "control_0.1.0.pickle").read_bytes()
    assert pickle.loads(saved) == m.moe_control(equal_pro=True, tau0=0.1, tol=(1e-6, 1e-8, 1e-8))


def test_each_way_to_break_a_call_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]])
    assert broken_calls([a, b], [b, a]) == {"a", "b"}
    assert broken_calls([a, b], [a]) == broken_calls([a, b], [a, [*b[:2], "2"]]) == {"b"}
    assert broken_calls([a], [a, ["c", "KEYWORD_ONLY", None]]) == {"c"}


@pytest.mark.parametrize("old", MOVED)
def test_a_moved_module_still_offers_its_functions(old):
    then, now = importlib.import_module(old), importlib.import_module(MOVED[old])
    public = [name for name in vars(now) if name[0] != "_"]
    assert public and all(getattr(then, name) is getattr(now, name) for name in public)
