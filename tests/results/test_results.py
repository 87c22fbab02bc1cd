import gc
import pickle
import weakref
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import BLOOD, co2_winner, final_model, ignoring, joint_by_scipy, simulated

import moeclust as m

BOTH = False, True
CASES = [
    c for c in product(BOTH, BOTH, BOTH, BOTH, ["EM", "CEM"], [0, 1, 2], [1, 2]) if c[0] or c[5]
]


@pytest.mark.parametrize(("noise", "equal", "gating", "expert", "algo", "G", "p"), CASES)
def test_every_kind_of_model_end_to_end(noise, equal, gating, expert, algo, G, p):
    y, x = simulated(100, p, outliers=10 * noise)
    y.index = x.index = pd.Index([f"r{k}" for k in range(100)], name="id")
    networks = {"gating": "w" if gating else "1", "expert": "x + f" if expert else "1"}
    options = {"tau0": 0.1 if noise else None, "equal_pro": equal, "algo": algo, **networks}
    with ignoring(m.ConvergenceWarning):
        fit = m.moe_clust(y, G, "E" if p == 1 else "EEE", network_data=x, **options)

    K, joint = G + noise, joint_by_scipy(fit)
    z = (
        joint / joint.sum(axis=1, keepdims=True)
        if algo == "EM"
        else np.eye(K)[joint.argmax(axis=1)]
    )
    total = joint.sum(axis=1) if algo == "EM" else joint.max(axis=1)
    gated = gating and K > 1
    gate = 2 * (K - 1) if gated else noise and G > 0 if equal else K - 1
    df = (G > 0) * p * (p + 1) // 2 + G * p * (4 if expert else 1) + gate + noise
    assert fit.bic == pytest.approx(2 * np.log(total).sum() - df * np.log(100))
    assert_allclose(fit.z, z, atol=1e-9)
    assert fit.z.columns.tolist() == [f"Cluster{k}" for k in [*range(1, G + 1), *[0] * noise]]
    assert fit.parameters.pro.shape == (100 if gated else 1, K)

    means = [table.iloc[20].to_numpy() for table in fit.expert.fitted().values()]
    means += [m.noise_vol(y).loc.to_numpy()] * noise
    copy, row = pickle.loads(pickle.dumps(fit)), x.join(y).iloc[[20]]
    for model in fit, copy:
        with_y, without = model.predict(row), model.predict(row.drop(columns=y.columns))
        assert_allclose(with_y.y.loc["r20"], z[20] @ np.array(means))
        assert with_y.classification.to_dict() == {"r20": fit.classification["r20"]}
        assert_allclose(without.y.loc["r20"], fit.gating.fitted().iloc[20] @ np.array(means))

    text = str(fit.summary(parameters=True))
    assert f"{fit.bic:.2f}" in text and text == str(copy.summary(parameters=True))
    assert f"{fit.bic:.2f}" in fit._repr_html_() and len(text.splitlines()) < 45
    top = m.moe_compare(fit, copy).table.iloc[0]
    assert (top["bic"], top["G"], top["noise"], top["gating"]) == (
        fit.bic,
        G,
        noise,
        "~w" if gated else "~1",
    )
    assert top["equal_pro"] == (equal and not gated and G > 1)


def test_predicting_the_training_rows_gives_back_the_fit(ais):
    fit, prediction = final_model(), final_model().predict(ais, resid=True)
    pd.testing.assert_frame_equal(prediction.z, fit.z)
    pd.testing.assert_series_equal(prediction.classification, fit.classification)
    pd.testing.assert_frame_equal(prediction.pro, fit.parameters.pro)
    assert_allclose(prediction.resids, ais[BLOOD] - fit.fitted())
    assert_allclose(fit.residuals(map_resids=True), ais[BLOOD] - prediction.map_y)
    assert_allclose(prediction.mean["Cluster2"] + fit.resid_data["Cluster2"], ais[BLOOD])
    assert_allclose(fit.gating.residuals(), fit.z - fit.parameters.pro)
    assert_allclose(fit.gating.predict(ais, keep_noise=False).sum(axis=1), 1)


def test_every_form_of_newdata(ais):
    fit, expected = final_model(), final_model().fitted().iloc[[7]].to_numpy()
    row = ais.iloc[[7]]
    as_in_r = {"new.x": row[["sex", "SSF", "Ht"]], "new.y": row[BLOOD].to_numpy()}
    for new in ais.iloc[7], ais.iloc[7].to_dict(), as_in_r, row[ais.columns[::-1]]:
        assert_allclose(fit.predict(new).y, expected)
    assert_allclose(co2_winner().predict([10, 20]).y, co2_winner().predict({"GNP": [10, 20]}).y)
    plain = m.moe_clust(ais[BLOOD].to_numpy(), 2, "EEE")
    assert_allclose(plain.predict(ais[BLOOD].to_numpy()[7]).z, plain.z.iloc[[7]])
    assert fit.predict(ais[:0]).y.shape == (0, 5)


def test_transforms_and_levels_are_the_fits(ais):
    expert = "scale(BMI) + poly(Ht, 2) + bs(SSF, df=3) + relevel(sex, 'male') + factor(Wt > 80)"
    fit = m.moe_clust(ais["Hc"], 2, "E", "center(Wt)", expert, network_data=ais)
    assert_allclose(
        fit.predict(ais.iloc[[150]].astype({"sex": object})).y, fit.fitted().iloc[[150]]
    )


@pytest.mark.parametrize("term", ["Ht.rank()", "I(Ht.cumsum())", "I(Ht / len(Ht))"])
def test_a_term_that_depends_on_the_other_rows_warns(ais, term):
    fit = m.moe_clust(ais["Hc"], 1, expert=term, network_data=ais)
    with pytest.warns(m.DataWarning, match="depends on the other rows"):
        fit.predict(ais[:5])


def test_gaps_stay_in_their_places(ais):
    new = ais[:4].astype({"sex": object})
    new.loc[1, "sex"], new.loc[2, "Fe"] = None, np.nan
    fit, prediction = final_model(), final_model().predict(new)
    assert prediction.classification.isna().tolist() == [False, True, False, False]
    assert prediction.y.loc[1].isna().all()
    assert_allclose(prediction.z.loc[[0, 3]], fit.z.loc[[0, 3]])
    assert_allclose(
        fit.predict(new.assign(**dict.fromkeys(BLOOD))).z.loc[2], fit.parameters.pro.loc[2]
    )
    assert fit.predict(new.assign(Ht=None)).y.isna().all(axis=None)
    assert fit.gating.predict(new).notna().all(axis=None)  # the gate does not use sex


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(sex="other"), "never saw: 'other'.*'female', 'male'"),
        (lambda d: d.rename(columns={"Ht": "ht"}), "lacks the covariate 'Ht'.*'ht'"),
        (lambda d: d.drop(columns="Fe"), "lacks 'Fe'"),
        (lambda d: d.assign(Ht="tall"), "held numbers"),
        (lambda d: d.assign(Fe=np.inf), "infinite"),
        (lambda d: d[BLOOD].to_numpy(), "unnamed columns"),
    ],
)
def test_bad_newdata_is_explained(ais, change, message):
    with pytest.raises(m.DataError, match=message):
        final_model().predict(change(ais))


def test_a_given_volume_leaves_the_noise_out_of_predictions(co2):
    given = m.moe_clust(co2["CO2"], 1, tau0=0.1, noise_vol=18.1)
    assert_allclose(given.fitted(), given.parameters.mean.iloc[0, 0])
    assert_allclose(m.moe_clust(co2["CO2"], 1, tau0=0.1).fitted(discard_noise=True), given.fitted())
    assert_allclose(m.moe_clust(co2["CO2"], 0, tau0=0.1).fitted(), (2.7 + 20.8) / 2)


def test_results_are_read_only():
    fit, bic = co2_winner(), co2_winner().BIC
    with pytest.raises(AttributeError, match="read-only"):
        fit.G = 2
    with pytest.raises(ValueError, match="read-only"):
        fit.parameters.variance.sigma[0] = 0
    for table in fit.BIC, fit.z, fit.data, fit.expert.coef["Cluster1"], fit.parameters.mean:
        table.iloc[:] = 0
    assert fit.BIC.equals(bic) and fit.z.to_numpy().sum() == pytest.approx(28)
    assert fit.expert.coef["Cluster1"].iloc[0, 0] > 1


def test_printing():
    fit = final_model()
    assert len(str(fit).splitlines()) <= 6 and "larger is better" in str(fit)
    assert f"{len(co2_winner().failures)} failed" in str(co2_winner().summary())
    text = str(fit.summary(parameters=True, networks=True))
    for part in (
        "Model: EEE",
        "Gating: ~SSF + Ht",
        "Noise:",
        "Cluster sizes",
        "Covariance",
        "odds_ratio",
    ):
        assert part in text
    assert "observed information" in text and len(text.splitlines()) < 100
    for network in fit.gating, fit.expert:
        assert "treat the memberships as known" in str(network.summary())


def test_html_escapes_names_and_levels():
    y, x = simulated(p=1)
    x = pd.DataFrame({"<i>x": x["w"], "f": x["f"].cat.rename_categories({"b": "<script>"})})
    y = y.set_axis(["<b>y"], axis=1)
    fit = m.moe_clust(y, 2, "E", "`<i>x`", "f", network_data=x)
    shown = (
        fit,
        fit.summary(parameters=True, networks=True),
        fit.expert,
        fit.gating.summary(),
        fit.predict(),
    )
    html = "".join(
        r._repr_html_() for r in (*shown, m.moe_compare(**{"<b>": fit}), m.moe_stepwise(y, x))
    )
    assert "&lt;script&gt;" in html and "<table" in html
    assert not any(tag in html for tag in ("<script>", "<i>", "<b>"))


def test_a_fit_is_freed_without_the_cycle_collector(ais):
    gc.disable()
    try:
        fit = m.moe_clust(ais[["Hc", "Fe"]], 2, "EEE", "BMI", "sex", network_data=ais)
        responses = weakref.ref(fit._estimate.responses)
        del fit
        assert responses() is None
    finally:
        gc.enable()


def test_coefficients_show_in_a_notebook_whose_html_tables_are_off():
    with pd.option_context("display.notebook_repr_html", False):
        assert "sex[T.male]" in final_model().expert.coef._repr_html_()


def test_the_error_for_bare_weights_is_a_public_class(co2):
    with pytest.raises(TypeError) as caught:
        m.moe_clust(co2["CO2"], weights=co2["GNP"])
    assert caught.type is m.OptionError
