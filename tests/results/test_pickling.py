import json
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from discrete import fit_mixed, survey
from growth import grow, people
from numpy.testing import assert_allclose
from rows import ALL, with_features
from skewed import LIMITS, fit_of, limited, skewed
from support import BLOOD, ROOT, co2_winner, ignoring, simulated

import moeclust as m
from moeclust.results.saving import pickles

needs_numpy_2 = pytest.mark.skipif(
    np.__version__.startswith("1."), reason="NumPy 1 cannot open NumPy 2's arrays of protocol 5"
)


def test_a_new_process_predicts_the_same(tmp_path, co2):
    GNP, shift = co2["GNP"], 2.0  # noqa: F841 - the formula reads both

    def bend(values):
        return np.sqrt(values + shift)

    fit = m.moe_clust(co2["CO2"], 2, "V", "scale(GNP)", "bend(GNP) + I(GNP > 10 * shift)")
    (tmp_path / "fit").write_bytes(pickle.dumps(fit))
    script = "import pickle; print(*pickle.load(open('fit', 'rb')).predict([5, 30]).y['CO2'])"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == fit.predict([5, 30]).y["CO2"].tolist()


def test_format_1_still_opens_whole(ais):
    """The file was written by version 0.1.0. Never write it again: add another beside it."""
    search = pickle.loads((ROOT / "tests/data/format_1.pickle").read_bytes())
    fit, rows = search.optimal, ais[::4]
    assert search.steps["G"].tolist() == [2] and len(search.candidates) > 1
    options = {"tau0": 0.1, "noise_gate": False, "network_data": rows}
    again = m.moe_clust(rows[["Hc", "Fe"]], 2, ["EEI", "EEE"], "scale(Ht)", "sex", **options)
    assert fit.control == again.control
    assert_allclose(fit.BIC, again.BIC, atol=1e-3)  # a later version may stop an iteration apart
    assert_allclose(fit.predict(ais).y, again.predict(ais).y, rtol=1e-3)
    assert fit.net_covs.equals(again.net_covs) and fit.z.index.equals(rows.index)
    assert_allclose(np.asarray(fit.gating.results.params).T, fit.gating.coef, atol=1e-3)
    assert_allclose(
        fit.inference().table["std_error"], again.inference().table["std_error"], rtol=1e-3
    )


def test_format_2_still_opens_whole():
    """The files hold a fit from version 0.2.0, and its answers then. Never write them again."""
    fit = pickle.loads((ROOT / "tests/data/format_2.pickle").read_bytes())
    then = json.loads((ROOT / "tests/data/format_2_answers.json").read_text())
    y, options = with_features(ALL[0], 80, p=2, outliers=10)
    x, more = options.pop("network_data"), {"tau0": 0.05, "prior": True, "resolution": 0.1}
    assert fit.control == m.moe_control(**options, **more, guard=True)
    assert (fit.class_names, fit.n) == (["early", "late"], then["n"])
    assert_allclose(fit.BIC, then["BIC"], rtol=1e-12)
    assert_allclose(fit.impute().sum(), then["imputed"], rtol=1e-9)
    assert_allclose(fit.predict(pd.concat([y, x], axis=1)).z[:8], then["z"], atol=1e-9)
    checks = fit.diagnose().table.query("check not in ['one population', 'family']")  # it had none
    assert checks["passed"].tolist() == then["passed"]


def fit_of_format_3():
    """From an array, with a dropped row, an id of two columns, and effects that are unknown."""
    y, x = simulated(120, p=2)
    x = x.assign(school=x.index // 12, pupil=x.index // 2 % 6, f=np.repeat([*"abc"], 40))
    y, x["x"] = y.assign(y2=y["y2"].mask(x["f"] == "c")), x["x"].mask(x.index == 50)
    options = {"groups": ["school", "pupil"], "freq_weights": np.repeat([0, 1, 2], 40)}
    with ignoring(m.MoEWarning):
        data = y.to_numpy(), 1, "EEE", None, "x + f", None, x.to_dict("list")
        return m.moe_clust(*data, missing="fit", **options), pd.concat([y, x], axis=1)


@pytest.mark.filterwarnings("ignore::moeclust.DataWarning")
@pytest.mark.parametrize("name", ["format_3.pickle", "version_2.json", "version_2_rows.json"])
def test_format_3_and_version_2_still_open_whole(name):
    """The files hold the fit above. Never write them again."""
    path, (again, rows) = ROOT / "tests/data" / name, fit_of_format_3()
    fit = m.moe_load(path) if name.endswith("json") else pickle.loads(path.read_bytes())
    assert fit.expert.coef["Cluster1"].index.tolist() == ["Intercept", "f[T.c]", "x"]
    assert_allclose(fit.predict(rows).y, again.predict(rows).y, atol=1e-3)
    assert fit.predict(rows).y["y2"][80:].isna().all() and fit.df == again.df
    if name != "version_2.json":
        classes = fit.augment(rows.set_axis(rows.index + 500))[".class"]
        assert classes.index[classes.isna()].tolist() == [550]


@pytest.mark.parametrize("name", ["format_4.pickle", "version_3.json", "version_3_rows.json"])
def test_format_4_and_version_3_still_open_whole(name):
    """The files hold ``fit_mixed(survey()[:120], tau0=0.05)``. Never write them again."""
    path, again = ROOT / "tests/data" / name, fit_mixed(survey()[:120], tau0=0.05)
    fit = m.moe_load(path) if name.endswith("json") else pickle.loads(path.read_bytes())
    assert str(fit).splitlines()[:7] == str(again).splitlines()[:7]
    assert_allclose(fit.predict(survey()).y, again.predict(survey()).y, atol=0.02)
    assert name == "version_3.json" or fit.data.equals(again.data)


@pytest.mark.parametrize("name", ["format_5.pickle", "version_4.json", "version_4_rows.json"])
def test_format_5_and_version_4_still_open_whole(name):
    """The files hold the fit below. Never write them again."""
    again = grow(people(30), 2, "V", random_cov="proportional", gating="w").relabel([2, 1])
    path = ROOT / "tests/data" / name
    fit = m.moe_load(path) if name.endswith("json") else pickle.loads(path.read_bytes())
    assert str(fit).splitlines()[:6] == str(again).splitlines()[:6]
    assert_allclose(fit.predict(people(30)).y, again.fitted(), atol=1e-3)
    if name != "version_4.json":
        assert fit.random_effects().index.equals(again.random_effects().index)


def test_format_6_and_version_5_still_open_whole():
    """The files hold the fits below. Never write them again."""
    pickled = pickle.loads((ROOT / "tests/data/format_6.pickle").read_bytes())
    files = (m.moe_load(ROOT / f"tests/data/version_5{end}.json") for end in ("", "_rows"))
    cases = (skewed(n=60), {"transform": True}), (limited(n=60), {"censored": LIMITS})
    for (rows, options), *fits in zip(cases, pickled, files, strict=True):
        again = fit_of(*rows, tol=1e-5, **options).relabel([2, 1])
        for fit in fits:
            assert str(fit).splitlines()[:4] == str(again).splitlines()[:4]
            assert_allclose(fit.predict(pd.concat(rows, axis=1)).y, again.fitted(), atol=0.01)


def extended_fit_of_format_2():
    y, options = with_features((), 120, p=4, factors=1, apart=7)
    y["y1"] += 2 * options["network_data"]["x"]
    options |= {"family": "t", "shared": "w", "penalty": "lasso", "n_factors": 1}
    return m.moe_clust(y, 2, ["CCC", "UUC"], "w", "x", **options), y, options


@needs_numpy_2
def test_format_2_still_opens_with_the_extensions_of_the_model():
    """The file holds the fit above, from version 0.2.0. Never write it again."""
    fit = pickle.loads((ROOT / "tests/data/format_2_extensions.pickle").read_bytes())
    again, y, options = extended_fit_of_format_2()
    assert fit.control == again.control and fit.n_factors == 1
    assert_allclose(fit.EBIC, again.EBIC, atol=1e-2)
    assert_allclose(fit.parameters.loadings, again.parameters.loadings, atol=1e-2)
    assert_allclose(1 / fit.parameters.nu, 1 / again.parameters.nu, atol=1e-3)
    assert_allclose(fit.expert.shared, again.expert.shared, atol=1e-3)
    assert fit.path.table.query("chosen")["loglik"].item() == fit.llf
    new = pd.concat([y, options["network_data"]], axis=1)
    assert_allclose(fit.predict(new).z, again.predict(new).z, atol=1e-3)


@needs_numpy_2
def test_format_2_still_opens_relabelled():
    """The file holds this fit, from version 0.2.0. Never write it again."""
    fit = pickle.loads((ROOT / "tests/data/format_2_relabelled.pickle").read_bytes())
    again = co2_winner().relabel("CO2", ["low", "middle", "high"])
    assert list(fit.z) == ["low", "middle", "high"]
    assert_allclose(fit.z, again.z, atol=1e-3)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pickles, "FORMAT", pickles.FORMAT + 1)
        saved = pickle.dumps(co2_winner())
    with pytest.raises(m.MoEError, match=f"format {pickles.FORMAT + 1}.*Upgrade moeclust"):
        pickle.loads(saved)


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([list("ab"), range(14)], names=["g", "k"]),
        pd.date_range("2020-01-01", periods=28, tz="Europe/Dublin", name="day"),
        pd.CategoricalIndex(list("ab") * 14, ordered=True),
        pd.period_range("2020", periods=28, freq="M"),
        pd.Index([(k, "a") for k in range(28)], tupleize_cols=False),
    ],
)
def test_any_index_survives(co2, index):
    copy = pickle.loads(pickle.dumps(m.moe_clust(co2["CO2"].set_axis(index), 2)))
    assert copy.z.index.equals(index) and copy.z.index.dtype == index.dtype
    assert copy.z.index.names == index.names


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_nothing_of_pandas_or_patsy_is_stored(ais):
    search = m.moe_stepwise(ais[BLOOD], ais[["sex"]], tau0=pd.Series(np.full(202, 0.1)))
    saved = pickle.dumps(search)
    assert b"pandas" not in saved and b"patsy" not in saved
    assert pickle.loads(saved).candidates.equals(search.candidates)


def test_every_result_pickles():
    fit = co2_winner()
    for result in (
        fit.gating,
        fit.expert,
        fit.parameters,
        fit.summary(),
        fit.predict(),
        fit.inference(),
    ):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_function_that_cannot_travel_costs_only_new_predictions(co2):
    lock = threading.Lock()

    def guarded(values):
        with lock:
            return values

    fit = m.moe_clust(co2["CO2"], 2, expert="guarded(GNP)", network_data=co2)
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.fitted().equals(fit.fitted())
    with pytest.raises(m.FormulaError, match="'guarded'.*could not be restored"):
        copy.predict(co2)


def test_cells_keep_parameters_not_memberships():
    y = np.random.default_rng(0).normal(size=(5000, 2))
    one, many = (len(pickle.dumps(m.moe_clust(y, G, tol=0.5))) for G in (1, [1, 2, 3]))
    assert many - one < y.nbytes
