"""A response must not come back as a covariate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import simulated

import moeclust as m

Y, X = simulated(150, 2)
FRAME = X[["x"]].assign(pay=np.exp(5 + Y["y1"] / 3))
COPIES = {
    "float32": lambda v: v.astype("float32"),
    "standardised": stats.zscore,
    "negated": lambda v: 7 - v / 1000,
    "logged": lambda v: np.log10(v).astype("float32"),
    "logged and rounded": lambda v: np.log(v).round(2),
    "Box-Cox": lambda v: stats.boxcox(v, -0.5),
    "normal scores": lambda v: stats.norm.ppf(stats.rankdata(v) / 151),
}


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_the_dot_and_the_search_skip_a_transformed_copy(copy):
    y = np.column_stack([Y["y2"], copy(FRAME["pay"].to_numpy())])
    skipped = "'pay', which is the response 'y2' on another scale"
    with pytest.warns(m.DataWarning, match=skipped):
        assert m.moe_clust(y, 1, expert=".", network_data=FRAME).expert.formula == "~x"
    with pytest.warns(m.DataWarning, match=skipped):
        assert "pay" not in "".join(m.moe_stepwise(y, FRAME).candidates["action"])


def test_a_copy_shows_through_gaps_and_sorting():
    frame = FRAME.sort_values("pay", ignore_index=True)
    y = np.log(frame["pay"]).mask(frame.index == 4).to_numpy()
    with pytest.warns(m.DataWarning) as seen:
        assert m.moe_clust(y, 1, expert=".", network_data=frame).expert.formula == "~x"
    assert "another scale" in str(seen[0].message)


def test_a_copy_that_is_named_is_kept_with_a_warning():
    with pytest.warns(m.DataWarning, match="far better than it is"):
        assert m.moe_clust(np.log(FRAME["pay"]), 1, expert="pay", network_data=FRAME).df == 3


def test_strong_covariates_are_not_copies():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"year": np.arange(150), "dose": rng.normal(size=150)})
    growth, reading = rng.uniform(1, 3, 150).cumsum(), frame["dose"] + rng.normal(0, 0.02, 150)
    frame["high"] = 1 * (growth > 100)
    fit = m.moe_clust(np.column_stack([growth, reading]), 1, expert=".", network_data=frame)
    assert fit.net_covs.columns.tolist() == ["year", "dose", "high"]
