"""Files that must not open, and fits that must not be saved."""

import copy
import json
import os
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from discrete import survey
from fits import case
from growth import people
from skewed import skewed
from support import ROOT, co2_winner

import moeclust as m
from moeclust.results.saving import files

FIXTURES = ["version_1", "version_1_rows", "version_1_extended", "version_2", "version_2_rows"]
FIXTURES += ["version_3", "version_3_rows", "version_4", "version_4_rows"]
FIXTURES += ["version_5", "version_5_rows"]


@cache
def saved(name):
    return (ROOT / f"tests/data/{name}.json").read_bytes()


def signed(document):
    """As somebody who meant harm would hand it on."""
    return json.dumps(document | {"sha256": files.checksum(document["fit"])}).encode()


def opened(tmp_path, content):
    (tmp_path / "fit.json").write_bytes(content)
    return m.moe_load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged, or is not JSON"),
        (saved("version_1")[:-40], "damaged, or is not JSON"),
        (b"[" * 100_000, "damaged, or is not JSON"),
        (b'{"format": "other"}', "not a fit"),
        (pickle.dumps(1), "is a pickle"),
        (saved("version_1").replace(b'"version":1', b'"version":99'), "newer moeclust"),
        (saved("version_1").replace(b'"version":1', b'"version":"1"'), "must be a whole number"),
        (saved("version_1").replace(b"7", b"8", 30), "checksum"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, cause):
    with pytest.raises(m.DataError, match=f"fit.json.* .*{cause}"):
        opened(tmp_path, content)


def test_other_spacing_or_encoding_is_no_damage(tmp_path):
    text = json.dumps(json.loads(saved("version_1")), indent=2).replace("\n", "\r\n")
    assert opened(tmp_path, text.encode("utf-8-sig")).G == 2


def test_an_oversized_file_is_neither_read_nor_written(tmp_path, monkeypatch):
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(files.MOST_BYTES + 2**20)
    with pytest.raises(m.DataError, match="has 257 MB, and a saved fit has at most 256"):
        m.moe_load(tmp_path / "huge.json")
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(m.DataError, match="data=False"):
        co2_winner().save(tmp_path / "fit.json", data=True)
    assert not (tmp_path / "fit.json").exists()


@pytest.mark.parametrize(
    "code",
    [
        "open('{path}', 'w')",
        "__import__('os').mkdir('{path}')",
        "np.save('{path}', _moe0_)",
        "_moe0_.to_csv('{path}')",
        "np.log.__class__",
        "(lambda: open('{path}', 'w'))()",
        "[open('{path}', 'w') for k in [1]]",
        "I(f\"{{open('{path}', 'w')}}\")",
        "I(x=open('{path}', 'w'))",
        "I(np)",
        "I(_moe0_)(1)",
        "I(_moe0_ + 9**9**9**9)",
        "I(c(1) * 10**12)",
        "import os",
    ],
)
def test_a_formula_in_a_file_is_never_run_as_code(tmp_path, code):
    text = json.dumps(json.loads(saved("version_1_rows")))
    code = code.format(path=(tmp_path / "proof.npy").as_posix())
    document = json.loads(text.replace('"scale(_moe0_)"', json.dumps(code)))
    with pytest.raises(m.DataError, match="nothing in a file may run as code"):
        opened(tmp_path, signed(document))
    assert not (tmp_path / "proof.npy").exists()


def test_a_noise_region_too_large_to_draw_from_is_refused(tmp_path):
    document = json.loads(saved("version_1_rows"))
    document["fit"]["noise"]["log_volume"] = 1e30
    with pytest.raises(m.DataError, match="noise.* must have sides that a number can hold"):
        opened(tmp_path, signed(document))


def test_rows_that_alias_a_fitted_column_are_refused(tmp_path):
    document = json.loads(files.as_bytes(case("all rows")[0]._estimate, True, ""))
    covariates = document["fit"]["rows"]["covariates"]
    covariates["x"] = [1.0] * len(covariates["x"])
    with pytest.raises(m.DataError, match="rows must support every column"):
        opened(tmp_path, signed(document))


def bend(x):
    return np.sqrt(x)


@pytest.mark.parametrize(
    ("text", "culprit"),
    [
        ("bend(GNP)", "'bend', which is not"),
        ("I(GNP - GNP.mean())", "'GNP.mean', which is not"),
        ("I(GNP / max(GNP))", "'max', which is not"),
        ("np.cumsum(GNP)", "'np.cumsum', which is not"),
        ("I(GNP[::-1].values)", "'GNP.*', which is not"),
    ],
)
def test_save_says_when_a_formula_is_not_ours(tmp_path, co2, text, culprit):
    fit = m.moe_clust(co2["CO2"], 1, expert=text, network_data=co2)
    with pytest.raises(m.FormulaError, match=f"expert term .* cannot be saved: it uses {culprit}"):
        fit.save(tmp_path / "fit.json")
    assert not os.listdir(tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")
    path.chmod(0o640)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError("No space")))
        co2_winner().save(path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["fit.json"]
    (tmp_path / "link").symlink_to(path)
    co2_winner().save(tmp_path / "link")
    assert m.moe_load(path).G == 3 and path.stat().st_mode & 0o777 == 0o640
    with pytest.raises(OSError, match="not a file"):
        co2_winner().save(tmp_path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        co2_winner().save(tmp_path / "absent" / "fit.json")


@pytest.mark.parametrize("name", FIXTURES)
def test_fuzzed_bytes_are_refused_or_mean_the_same(name, ais):
    rng, content = np.random.default_rng(0), saved(name)
    expected = str(m.MoEClust(_estimate=files.from_bytes(content)).summary(parameters=True))
    for _ in range(150):
        at, length = rng.integers(len(content)), rng.integers(3)
        damaged = content[:at] + rng.bytes(rng.integers(2)) + content[at + length :]
        try:
            fit = m.MoEClust(_estimate=files.from_bytes(damaged))
        except m.DataError:
            continue
        assert str(fit.summary(parameters=True)) == expected


ODD = [
    None,
    True,
    -1,
    0,
    1,
    3,
    10**30,
    0.5,
    -1e308,
    "",
    "nan",
    "x",
    [],
    [[]],
    [1],
    {},
    {"tuple": 1},
]


def mutate(document, rng):
    """Replace, drop or repeat one part, at any depth."""
    parent, key = document, "fit"
    while isinstance(part := parent[key], dict | list) and part and rng.random() < 0.9:
        keys = list(part) if isinstance(part, dict) else range(len(part))
        parent, key = part, keys[rng.integers(len(keys))]
    if parent is document or (action := rng.integers(4)) > 1:
        parent[key] = copy.deepcopy(ODD[rng.integers(len(ODD))])
    elif action and isinstance(parent, list):
        parent.append(parent[key])
    else:
        del parent[key]


@pytest.mark.parametrize("name", [*FIXTURES, "all rows"])
def test_fuzzed_structure_is_refused_or_works(name, ais):
    """With a right checksum, nothing but our own errors may come of loading or of use."""
    rng, refused, rounds = np.random.default_rng(1), 0, int(os.environ.get("FUZZ_ROUNDS", 80))
    content = saved(name) if name in FIXTURES else files.as_bytes(case(name)[0]._estimate, True, "")
    new = ais[:5] if name in FIXTURES else case(name)[3][:5]
    new = survey()[:5] if "version_3" in name else new
    new = people(30)[:5] if "version_4" in name else new
    new = pd.concat(skewed(n=5), axis=1) if "version_5" in name else new
    for _ in range(rounds):
        mutate(document := json.loads(content), rng)
        try:
            fit = m.MoEClust(_estimate=files.from_bytes(signed(document)))
        except m.DataError:
            refused += 1
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                assert str(fit.summary(parameters=True)) and len(fit.BIC)
                assert len(fit.predict(new).y) == len(fit.simulate(new)) == 5
            except m.MoEError:
                continue
    assert rounds / 2 < refused < rounds
