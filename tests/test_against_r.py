"""Whole fits and searches against figures from R, with options spelled as R spells them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import BLOOD, R, dataset

import moeclust as m

pytestmark = pytest.mark.filterwarnings("ignore:.*the gate is separated")


def fit_of(case, **more):
    frame = dataset(case["data"])
    networks = {"gating": case["gating"], "expert": case["expert"], "network.data": frame}
    return m.moe_clust(frame[case["response"]], case["G"], **networks, **case["options"], **more)


def named(case):
    return f"{case['data']} {case['name']}"


@pytest.mark.parametrize("case", R["options"], ids=named)
@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_options(case):
    fit = fit_of(case)
    # R's gate, its EVE and VVE, its ellipsoid and its no-intercept variance are not exact.
    exact = not case["gating"] and case["name"] not in (
        "ellipsoid volume",
        "no expert intercept",
        "mclust start",
    )
    cells = [cell for cell in case["cells"] if cell[0] in fit.BIC.index]
    for G, model, df, bic in cells:
        ours = fit.BIC.loc[G].max() if G == 0 else fit.BIC.loc[G, model]
        if exact and model not in ("EVE", "VVE"):
            assert ours == pytest.approx(bic, abs=0.02)
        assert np.isnan(ours) or df == (1 if G == 0 else fit.DF.loc[G, model])
    assert fit.bic > max(cell[3] for cell in cells) - 0.1


@pytest.mark.parametrize("case", R["fits"], ids=named)
def test_fits(case):
    fit, close = fit_of(case, modelNames=case["model"], tol=1e-10), {"rtol": 5e-3, "atol": 5e-3}
    assert fit.classification.tolist() == case["classification"]
    assert_allclose(
        [fit.llf, fit.bic, fit.aic], [case[k] for k in ("loglik", "bic", "aic")], atol=0.02
    )
    assert_allclose(fit.parameters.mean, case["mean"], **close)
    assert_allclose(fit.parameters.variance.sigma, case["sigma"], **close)
    assert_allclose(list(fit.expert.coef.values()), case["expert_coef"], **close)
    assert_allclose(m.moe_entropy(fit), case["entropy"], **close)
    assert_allclose(m.moe_entropy(fit, group=True), case["entropy_by_group"], **close)
    assert_allclose(m.moe_avepp(fit), case["avepp"], **close)
    if case["expert_covar"] and fit.d > 1:
        assert_allclose(m.expert_covar(fit).sigma, case["expert_covar"], **close)
    new = dataset(case["data"]).iloc[case["predict"]["rows"]]
    for way, options in (
        ("with_y", {}),
        ("without_y", {"use.y": False}),
        ("discard_noise", {"discard.noise": True}),
    ):
        if expected := case["predict"][way]:
            prediction = fit.predict(new, **options)
            assert_allclose(prediction.y, expected["y"], **close)
            assert_allclose(prediction.z, expected["z"], **close)
            assert_allclose(prediction.map_y, expected.get("MAPy", prediction.map_y), **close)


@pytest.mark.parametrize("case", R["steps"], ids=named)
def test_steps(case):
    frame = dataset(case["data"])
    steps = m.moe_stepwise(
        frame[case["response"]], frame[case["covariates"]], **case["options"]
    ).steps
    for key in ("G", "df", "gating", "expert"):
        assert steps[key].tolist() == ["~1" if s[key] == "None" else s[key] for s in case["steps"]]
    assert_allclose(steps["bic"], [step["bic"] for step in case["steps"]], atol=0.02)


@pytest.mark.parametrize("case", R["noise_vol"], ids=lambda case: case["method"])
def test_volumes(case, ais):
    volume = m.noise_vol(ais[BLOOD], case["method"])
    tolerance = 5e-3 if case["method"] == "ellipsoidhull" else 1e-9  # R's is that near the smallest
    assert volume.vol == pytest.approx(case["vol"], rel=tolerance)
    assert_allclose(volume.loc, case["loc"], rtol=tolerance)
    assert m.noise_vol(ais[BLOOD], case["method"], reciprocal=True).vol == 1 / volume.vol


@pytest.mark.parametrize("case", R["aitken"])
def test_aitken(case):
    expected = [np.inf if case[key] is None else case[key] for key in ("ll", "linf", "a", "ldiff")]
    assert_allclose(m.aitken(case["loglik"]), expected)


def test_fari(ais):
    assert_allclose(m.fari(R["mstep"]["z"], ais["sex"]), [R["fari"]["FRI"], R["fari"]["FARI"]])
