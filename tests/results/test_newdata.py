"""Prediction takes the right responses, or says that it may not have."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import BLOOD, final_model, simulated

import moeclust as m

Y, X = simulated(200, 3)
PAY = np.exp(5 + Y["y1"] / 3).rename("pay")


def rows_of(frame):
    return frame.to_dict("records")


NAMED = [
    lambda d: d,
    lambda d: d[d.columns[::-1]].assign(other="text"),
    lambda d: d.to_dict("list"),
    lambda d: d.to_dict("series"),
    lambda d: d.to_records(index=False),
    lambda d: d.convert_dtypes(),
    pl.from_pandas,
    rows_of,
]
UNNAMED = [np.asarray, lambda d: d.to_numpy().tolist(), lambda d: pd.DataFrame(d.to_numpy())]


@pytest.mark.parametrize("seed", range(48))
def test_the_fitted_rows_in_any_container_give_back_the_fit(seed):
    rng = np.random.default_rng(seed)
    y, x = simulated(120, int(rng.integers(1, 4)), seed)
    y, x = y.add_prefix("score "), x.astype({"f": object})
    networks = [{}, {"gating": "w"}, {"expert": "x + f"}][seed % 3]
    options = networks | [{}, {"tau0": 0.1}][seed % 2]
    forms = [*NAMED[2:], NAMED[0], *UNNAMED]
    held, given = (forms[k] for k in rng.integers(len(forms), size=2))
    fit = m.moe_clust(held(y), 2, "EEI" if y.shape[1] > 1 else "E", network_data=x, **options)
    if networks and held not in UNNAMED:
        new = NAMED[seed % len(NAMED)](y.join(x))
    else:
        new = {"new_x": x, "new_y": given(y)} if networks else given(y)
    assert_allclose(fit.predict(new).z, fit.z, atol=1e-12)
    assert "use the responses" in str(fit.predict(new))


@pytest.mark.parametrize(
    "rename",
    [str.upper, "log_{}".format, {"y1": "a", "y2": "b", "y3": "c"}.get],
    ids=["case", "prefix", "other"],
)
@pytest.mark.parametrize("gating", ["1", "w"])
def test_responses_under_other_names_are_pointed_out(rename, gating):
    fit = m.moe_clust(Y, 2, "EEE", gating, network_data=X)
    new = Y.rename(columns=rename).join(X)
    with pytest.warns(m.DataWarning, match=f"If '{rename('y1')}'.* are the responses"):
        assert "gate alone" in str(fit.predict(new))
    assert fit.predict(new, use_y=False).z.equals(fit.predict(X).z)


def test_fresh_rows_of_an_unnamed_response_are_pointed_out():
    fit = m.moe_clust(PAY.to_numpy()[:150], 2, expert="x", network_data=X[:150])
    with pytest.warns(m.DataWarning, match="If 'pay' are the responses"):
        fit.predict(X[["x"]].join(PAY)[150:])


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        (np.log(PAY), PAY),
        (np.log(PAY), PAY[:1]),
        (PAY, np.log(PAY)[:20]),
        ((PAY - PAY.mean()) / PAY.std(), PAY[:3]),
        (stats.zscore(PAY / 200) + 0 * PAY, PAY / 200),
        (PAY, PAY.mask(PAY.index == 3, 1e20)),
    ],
)
@pytest.mark.parametrize("expert", ["1", "x"])
def test_responses_on_another_scale_are_pointed_out(fitted, given, expert):
    fit = m.moe_clust(fitted, 2, "V", expert=expert, network_data=X)
    with pytest.warns(m.DataWarning, match="'pay' lie far from what was fitted"):
        fit.predict(given.to_frame().join(X))


def test_honest_new_rows_bring_no_warning():
    y, x = simulated(5000, 2)
    fit = m.moe_clust(y[:60], 2, "VVV", expert="x", network_data=x[:60])
    assert fit.predict(y.join(x)).z.notna().all(axis=None)
    trend = pd.DataFrame({"t": np.arange(200), "y": np.arange(200) + Y["y1"]})
    line = m.moe_clust(trend["y"][:50], 1, expert="t", network_data=trend[:50])
    assert len(line.predict(trend[150:]).y) == 50


def test_a_row_with_gaps_is_classified_by_its_marginal_density(ais):
    fit, seen = final_model(), [0, 2, 4]
    new = ais.assign(WCC=np.nan, Hg=None)
    y, sigma = ais[BLOOD].to_numpy()[:, seen], fit.parameters.variance.sigma[0][np.ix_(seen, seen)]
    joint = [
        stats.multivariate_normal(cov=sigma).pdf(y - mean.to_numpy()[:, seen])
        for mean in fit.expert.fitted().values()
    ]
    joint = np.column_stack([*joint, np.full(202, 1 / np.ptp(y, axis=0).prod())])
    joint *= fit.parameters.pro.to_numpy()
    assert_allclose(fit.predict(new).z, joint / joint.sum(axis=1, keepdims=True), atol=1e-12)
    new.loc[:9, BLOOD] = np.nan
    assert "some of the responses in 192, the gate alone in 10" in str(fit.predict(new))


@pytest.mark.parametrize("fill", [1e20, -9.96921e36, 1e99])
@pytest.mark.parametrize("unit", [1, 1e-80])
@pytest.mark.filterwarnings("ignore:.*lie far from")
def test_memberships_sum_to_one_at_a_fill_value(fill, unit):
    fit = m.moe_clust(Y * unit, 2, "EEE", "w", network_data=X)
    new = pd.DataFrame({"y1": [fill, 0], "y2": 0.0, "y3": 0.0, "w": [0, fill]})
    assert_allclose(fit.predict(new).z.sum(axis=1), 1)
    assert_allclose(fit.predict(new).pro.sum(axis=1), 1)
    assert m.moe_estep(dens=[[-1e40, -1e40]]).z.tolist() == [[0.5, 0.5]]
