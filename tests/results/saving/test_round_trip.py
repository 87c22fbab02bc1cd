"""What a saved fit keeps, with and without its rows."""

import datetime
import decimal
import inspect
import json
import pickle
import re
import warnings
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from fits import CASES, case
from numpy.testing import assert_allclose
from support import BLOOD, ROOT, final_model, ignoring

import moeclust as m

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)


@pytest.fixture
def reopened(tmp_path):
    def reopen(fit, data=False):
        fit.save(tmp_path / "fit.json", data=data)
        return m.moe_load(tmp_path / "fit.json")

    return reopen


def told(fit, new):
    """All that a fit without rows can still say."""
    prediction = fit.predict(new, resid=True)
    parts = [fit, fit.summary(parameters=True), fit.gating, fit.expert, fit.path, fit.failures]
    parts += [fit.BIC, fit.ITERS, fit.LOGLIK, fit.n, fit.linf, fit.hypvol, fit.class_names]
    tables = [prediction.z, prediction.y, prediction.resids, fit.log_density(new).to_frame()]
    tables += [fit.impute(new), fit.impute(new, 1, 0)[0]]
    if fit.control.noise_meth != "convexhull":
        tables += [fit.simulate(new, 0), fit.interval(new).lower]
    return [*map(str, parts), str(prediction)], pd.concat(tables, axis=1)


def assert_tell_the_same(a, b, new):
    (words, numbers), (same_words, same_numbers) = told(a, new), told(b, new)
    assert words == same_words
    pd.testing.assert_frame_equal(numbers, same_numbers, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_fit_prints_predicts_and_simulates(name, reopened):
    fit, _, _, new = case(name)
    bare, named = reopened(fit), {"order": [3, 1, 2], "names": ["c", "a", "b"]}
    assert_tell_the_same(fit, bare, new)
    assert_tell_the_same(fit.relabel(**named), reopened(bare.relabel(**named)), new[:9])
    assert str(fit.relabel("size").gating) == str(bare.relabel("size").gating)
    assert str(fit.relabel("y2")) == str(pickle.loads(pickle.dumps(bare.relabel("y2"))))


@pytest.mark.parametrize("name", CASES)
def test_with_its_rows_it_is_whole(name, reopened):
    fit, _, _, new = case(name)
    fit = fit.relabel([2, 3, 1])
    copy = reopened(fit, data=True)
    assert_tell_the_same(fit, copy, new[:9])
    assert copy.control == fit.control and str(copy.diagnose()) == str(fit.diagnose())
    pd.testing.assert_frame_equal(copy.augment(), fit.augment(), rtol=1e-12)
    assert str(copy.summary(networks=True)) == str(fit.summary(networks=True))
    assert pickle.loads(pickle.dumps(copy)).z.equals(copy.z)


def test_with_its_rows_it_refits(reopened, ais):
    weights, start = pd.Series(1 + ais.index % 2), pd.get_dummies(ais["sex"]).astype(float)
    more = {"freq_weights": weights, "z_list": [start], "noise_init": [3, 10], "itmax": np.inf}
    fit = m.moe_clust(ais[["Hc", "Fe"]], [1, 2], gating="BMI", network_data=ais, **more)
    copy = reopened(fit, data=True)
    assert copy.control == fit.control and copy.select(1).bic == fit.select(1).bic
    ours, theirs = (m.moe_bootstrap(one, 5, random_state=0).table for one in (copy, fit))
    pd.testing.assert_frame_equal(ours, theirs)
    assert reopened(fit).control == m.moe_control(itmax=np.inf)


def test_a_search_saves_its_best_and_the_noise_alone_can_be_saved(reopened, ais):
    search = m.moe_stepwise(ais[["Hc", "Fe"]], ais[["sex", "BMI"]])
    assert_tell_the_same(search.optimal, reopened(search), ais)
    alone = m.moe_clust(ais[BLOOD], [0, 1], tau0=0.1, expert="sex", network_data=ais).select(0)
    for data in False, True:
        assert_tell_the_same(alone, reopened(alone, data), ais)


def used(member):
    return member() if inspect.ismethod(member) else member


def test_whatever_needs_the_rows_says_so(reopened, ais):
    fit, needs = final_model(), set()
    bare = reopened(fit)
    parts = [lambda fit: fit, *map(attrgetter, ("gating", "expert", "parameters"))]
    calls = {
        f"{k}.{name}" if k else name: lambda fit, part=part, name=name: used(
            getattr(part(fit), name)
        )
        for k, part in enumerate(parts)
        for name in dir(part(fit))
        if name[0] != "_" and name not in ("save", "misclassified", "tidy", "random_effects")
    }
    takers = "avepp bootstrap bootstrap_lrt combine cv entropy gpairs plot_crit plot_density"
    takers += " plot_expert plot_gate plot_loglik plot_profile similarity stability uncertainty"
    calls |= {f"moe_{name}": getattr(m, f"moe_{name}") for name in takers.split()}
    calls |= {
        "covar": m.expert_covar,
        "search": lambda f: m.moe_stepwise(ais[BLOOD], ais, initial_model=f),
    }
    calls |= {"compare": lambda fit: m.moe_compare(fit, fit.relabel([2, 1]))}
    for name, call in calls.items():
        try:
            found = call(bare)
        except m.FitError as error:
            assert "save(path, data=True)" in str(error), name
            needs.add(name)
        else:
            assert str(found) == str(call(fit)), name
    assert needs >= {"z", "predict", "inference", "plot", "moe_cv", "moe_gpairs", "compare"}
    with pytest.warns(m.MoEWarning, match="saved without them"):
        assert bare.tidy()["estimate"][:3].tolist() == fit.gating.coef.iloc[0].tolist()
    assert "no standard errors" in str(bare.summary(networks=True))
    with pytest.raises(m.FitError, match="saved without them"):
        reopened(bare, data=True)
    with pytest.raises(m.FitError, match="other models"):
        reopened(m.moe_clust(ais["Hc"], [1, 2])).select(model_name="V", G=2).select(1)
    with pytest.raises(m.FitError, match="convex hull"):
        reopened(case("constant noise")[0]).simulate(case("constant noise")[3])


def test_no_rows_value_or_label_is_in_the_file(tmp_path):
    fit, y, options, _ = case("all rows")
    x = options["network_data"].assign(x=lambda x: x["x"] + 9)
    y, more = y.set_axis([f"patient {k}" for k in y.index]), {"tau0": 0.1, "resolution": 1e-3}
    x, more["groups"] = x.set_axis(y.index), x["id"].to_numpy()
    fit = m.moe_clust(y, range(2, 10), **options | more | {"network_data": x, "tol": 1e-3})
    fit.save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    saved = np.array(re.findall(r"-?\d+\.\d+(?:e-?\d+)?", text), dtype=float)
    values = pd.concat([y, x[["x", "w", "weight"]]], axis=1).to_numpy().ravel()
    assert not np.isclose(saved[:, None], values, rtol=1e-10, atol=0).any()
    assert "patient" not in text and "unit " not in text and len(text) < 12_000


@pytest.mark.parametrize(
    "text",
    [
        "0 + sport + sex:BMI",
        "scale(Ht) * C(sex, Sum) + center(Wt) + standardize(BMI)",
        "poly(Ht, 2) + bs(Wt, df=4) + ns(BMI, df=2) + poly(SSF, 2, raw=TRUE)",
        "cc(Ht, df=3, constraints='center') + te(cr(Wt, 3), cr(BMI, 3), constraints='center')",
        "cut(Ht, c(-Inf, 175, 185, Inf)) + cut(Wt, quantile(Wt, c(0, 0.5, 1)), None, TRUE)",
        "I((Ht - mean(Ht)) / sd(Ht)) + I(Wt > median(Wt)) + as.numeric(sport) + round(BMI, 1)",
        "np.log(Ht) + sqrt(`body fat`) + I(Wt^2 / 10^3) + pmax(BMI, limit) + ifelse(tall, 1, 0)",
        "I(sport %in% water) + interaction(sex, tall) + relevel(factor(band), '2') + day + span",
        "C(band, [[1], [-1], [0.5]]) + C(sex, Treatment('male')) + tall + bs(Ht, knots=knots)",
    ],
)
@pytest.mark.parametrize("data", [False, True])
def test_transforms_levels_and_constants_are_kept(text, data, reopened, ais):
    limit, water, knots = 22.5, ["Row", "Swim"], np.array([175.0, 185])  # noqa: F841
    k = np.arange(len(ais))
    ais = ais.assign(tall=ais["Ht"] > 180, band=k % 3, span=pd.qcut(ais["LBM"], 2))
    ais["day"], ais["body fat"] = pd.Categorical(pd.to_datetime(k % 2, unit="D")), ais["Bfat"]
    with ignoring(m.DataWarning):
        fit = m.moe_clust(ais["Hc"], 1, expert=text, network_data=ais)
    assert_tell_the_same(fit, reopened(fit, data), ais[5:12])


@pytest.mark.parametrize(
    "labels",
    [
        pd.RangeIndex(100, 44, -2, name="k"),
        pd.date_range("2020-03-28", periods=28, tz="Europe/Dublin"),
        pd.period_range("2020-01", periods=28, freq="M"),
        pd.MultiIndex.from_product([["a", "<b>é"], range(14)], names=["x", 0]),
        pd.to_timedelta(range(28), unit="h"),
        pd.Index([datetime.date(2020, 1, k + 1) for k in range(28)]),
        pd.Index([decimal.Decimal(k) / 4 for k in range(28)]),
        pd.Index([2**62 + k for k in range(28)]),
    ],
    ids=lambda labels: type(labels[0]).__name__,
)
def test_row_labels_come_back(labels, reopened, co2):
    fit = m.moe_clust(co2[["CO2", "GNP"]].set_axis(labels).set_axis([("a", 1), 2], axis=1), 1)
    data = reopened(fit, data=True).data
    assert data.equals(fit.data) or data.index.tolist() == labels.tolist()
    assert pickle.loads(pickle.dumps(fit)).data.index.equals(labels)
    assert data.index.names == labels.names and list(data) == [("a", 1), 2]


def test_a_fit_without_rows_knows_its_levels(reopened, ais):
    ais["band"] = ais.index % 3
    bare = reopened(m.moe_clust(ais["Hc"], 1, expert="sex + factor(band)", network_data=ais))
    kept = m.drop_levels(bare, {"sex": ["male", "other", "female"], "band": [2, 0, 7]}).notna()
    assert kept.to_numpy().tolist() == [[True, True], [False, True], [True, False]]
    with pytest.raises(m.DataError, match="never saw: 7"):
        bare.predict({"sex": ["male"], "band": [7]})


def test_a_fit_without_rows_still_notices_another_scale(reopened, ais):
    bare = reopened(m.moe_clust(np.log(ais[["Hc", "Fe"]]), 2))
    with pytest.warns(m.DataWarning, match="lie far from"):
        bare.predict(ais)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(bare.predict(np.log(ais[["Hc", "Fe"]])).z) == len(bare.simulate(202))


@pytest.mark.parametrize("name", ["version_1", "version_1_rows", "version_1_extended"])
def test_files_of_every_release_still_open(name, ais):
    """Never write these again: add others beside them."""
    fit = m.moe_load(ROOT / f"tests/data/{name}.json")
    then = json.loads((ROOT / "tests/data/version_1_answers.json").read_text())[name]
    new = ais[::40]
    assert str(fit).splitlines()[0] == then["title"] and fit.bic == then["bic"]
    assert_allclose(fit.predict(new).z, then["z"], rtol=1e-9, atol=1e-12)
    assert_allclose(fit.predict(new, use_y=False).y, then["y"], rtol=1e-9)
    assert fit.summary(parameters=True) and len(fit.simulate(new)) == len(new)
    if name == "version_1_rows":
        assert fit.log_density().sum() == pytest.approx(fit.llf)
        assert fit.inference().table["std_error"].notna().all() and fit.select(1).G == 1
