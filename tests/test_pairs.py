"""Each extension of the model works with every other feature, or the pair is in the refusals."""

import pickle
from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rows import FEATURES, Definition, with_features
from scipy import special

import moeclust as m
from moeclust.spec.refusals import REFUSED

pytestmark = pytest.mark.filterwarnings(
    "ignore::moeclust.SelectionWarning", "ignore::moeclust.ConvergenceWarning"
)
MODELS = {
    "t": {"family": "t", "nu": "variable"},
    "shared": {"shared": "~ w"},
    "lasso": {"penalty": "lasso"},
    "factors": {"n_factors": 1, "model_names": "UUU"},
}
OTHERS = {
    "noise": {"tau0": 0.1},
    "hull": {"tau0": 0.1, "noise_meth": "convexhull", "noise_gate": False},
    "equal": {"equal_pro": True, "gating": "1"},
    "prior": {"prior": True},
    "resolution": {"resolution": 0.2},
    "careful": {"careful": True, "nstarts": 2},
    "random start": {"init_z": "random", "nstarts": 2, "random_state": 0},
    "plain first": {"mahalanobis": False},
    "CEM": {"algo": "CEM"},
    "cemEM": {"algo": "cemEM"},
    "readable": {"engine": "statsmodels", "tol": 1e-3},
}
PAIRS = [*combinations(MODELS, 2), *product(MODELS, [*FEATURES, *OTHERS])]
EVERYTHING = (*MODELS, "sampling", "labels", "groups", "gaps", "noise", "prior")


def data_for(names):
    rows = [name for name in names if name in FEATURES]
    y, options = with_features(
        rows, p=4, outliers=6 * bool({"noise", "hull"} & {*names}), factors=1, apart=7
    )
    y["y1"] += 2 * options["network_data"]["x"]  # for the lasso to keep
    options |= {"model_names": "VVV", "gating": "w", "expert": "x"}
    for name in names:
        options |= (MODELS | OTHERS).get(name, {})
    return y, options


@pytest.mark.parametrize("names", [*PAIRS, EVERYTHING], ids="+".join)
def test_fit_predict_summarise_plot_and_save(names):
    assert names not in REFUSED
    y, options = data_for(names)
    fit, definition = m.moe_clust(y, 2, **options), Definition(y, options)
    if not {"resolution", "CEM"} & {*names}:
        logs = special.logsumexp(definition.joint_of(fit), axis=1)
        assert fit.llf == pytest.approx(definition.weights @ logs)
    p = fit.parameters
    traits = p.nu is not None, len(fit.expert.shared) > 0, fit.path is not None, fit.n_factors == 1
    assert traits == tuple(name in names for name in MODELS)
    new = pd.concat([y, options["network_data"]], axis=1)
    unknown = options["network_data"]["known"].isna()
    assert_allclose(fit.predict(new).z[unknown], fit.z[unknown], atol=1e-8)
    copy = pickle.loads(pickle.dumps(fit))
    text = str(fit.summary(parameters=True, networks=True))
    assert str(copy.summary(parameters=True, networks=True)) == text and "NaN" not in text
    assert copy.predict(new).y.equals(fit.predict(new).y) and str(copy.path) == str(fit.path)
    assert np.isfinite(copy.impute(draws=1)[0]).all(axis=None) and len(copy.simulate()) == len(y)
    assert copy.plot("expert", ci=True).lines and copy.plot("criterion").lines
    plt.close("all")


@pytest.mark.parametrize("names", [*((name,) for name in MODELS), (*MODELS, "noise")], ids="+".join)
def test_what_refits_a_model(names):
    y, options = data_for(names)
    fit = m.moe_clust(y, range("noise" not in names, 3), **options)
    assert fit.G == m.moe_cv(fit, 3, random_state=0).optimal.G == 2
    assert m.moe_stability(fit, 5, random_state=0).table["jaccard"][:2].min() > 0.8
    assert m.moe_bootstrap_lrt(fit, n_boot=4, max_g=1, level=0.3, random_state=0).G == 2
    assert fit.diagnose().table["passed"][:8].all() and fit.select(1).summary()
    for kind in ("nonparametric", "parametric"):
        errors = m.moe_bootstrap(fit, 60, kind, random_state=0).table["std_error"]
        assert 0.8 < (errors / fit.inference().table["std_error"]).median() < 1.25
    for what in ("gpairs", "gating", "density", "uncertainty"):
        assert fit.plot(what).figure.axes[0].has_data()
    assert m.expert_covar(fit).sigma.shape == (2, 4, 4)
    plt.close("all")


@pytest.mark.parametrize("name", ["t", "shared", "factors"])
def test_the_search(name):
    y, options = data_for([name])
    options |= {"gating": ["w"], "expert": ["x"], "direction": "both"}
    best = m.moe_stepwise(y, **options).optimal
    same = {
        "gating": best.gating.formula,
        "expert": best.expert.formula,
        "equal_pro": best.control.equal_pro,
    }
    del options["direction"]
    assert best.G == 2 and best.bic == pytest.approx(m.moe_clust(y, 2, **options | same).bic)
