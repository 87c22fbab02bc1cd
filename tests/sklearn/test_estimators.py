import doctest
import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import BLOOD, final_model, simulated

import moeclust as m
from moeclust.sklearn import MoEClusterer, MoERegressor

FOLDS = KFold(3, shuffle=True, random_state=0)
EXCEPTIONS = {
    MoEClusterer: {
        "check_sample_weight_equivalence_on_dense_data": "It shuffles the rows, and components are "
        "numbered by their first row. The test of weights below keeps their order."
    },
    MoERegressor: {
        "check_regressors_no_decision_function": "Its y is a column of X: a leak, and refused."
    },
}


@parametrize_with_checks(
    [MoEClusterer(), MoERegressor()], expected_failed_checks=lambda one: EXCEPTIONS[type(one)]
)
@pytest.mark.filterwarnings("ignore::moeclust.MoEWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [MoEClusterer, MoERegressor])
def test_docstring_examples(estimator):
    scope = {"load_ais": m.load_ais}
    examples = doctest.DocTestParser().get_doctest(estimator.__doc__, scope, "", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("kind", ["full", "tied", "diag", "spherical"])
def test_it_is_gaussian_mixture(kind):
    X = simulated(400)[0].to_numpy()
    ours = MoEClusterer(2, covariance_type=kind, options={"tol": 1e-12}).fit(X)
    theirs = GaussianMixture(2, covariance_type=kind, means_init=ours.means_, tol=1e-14)
    theirs.set_params(reg_covar=0, max_iter=2000, random_state=0).fit(X)
    for method in ("predict", "predict_proba", "score", "score_samples", "bic", "aic"):
        assert_allclose(getattr(ours, method)(X[:99]), getattr(theirs, method)(X[:99]), atol=1e-4)
    assert_allclose(ours.weights_, theirs.weights_, atol=1e-5)
    assert (
        not {name for name in dir(theirs) if callable(getattr(theirs, name))}
        - {*dir(ours)}
        - {name for name in dir(theirs) if name[0] == "_"}
    )


def test_the_papers_model_under_scikit_learns_conventions(ais):
    X, fit = ais[["sex", *BLOOD, "SSF", "Ht"]], final_model()
    model = {"gating": "~ SSF + Ht", "expert": [0], "options": {"noise_gate": False}}
    mixture = MoEClusterer(2, covariance_type="EEE", noise=0.1, random_state=0, **model)
    labels = mixture.fit_predict(X)
    assert labels.tolist() == (fit.classification - 1).tolist() and labels.min() == -1
    assert mixture.bic(X) == pytest.approx(-fit.bic) == -mixture.model_.bic
    z = pickle.loads(pickle.dumps(mixture)).predict_proba(X)
    assert (z[np.arange(202), labels] == z.max(axis=1)).all()
    drawn, classes = mixture.sample(2000)
    assert list(drawn) == list(X) and (classes == -1).mean() == pytest.approx(0.08, abs=0.02)
    assert (mixture.predict(drawn) == classes).mean() > 0.75
    assert (mixture.fit(pl.from_pandas(X)).labels_ == labels).all()


@pytest.mark.parametrize("estimator", [MoEClusterer(2, gating=["w"]), MoERegressor(2)])
def test_weights_count_rows_unless_they_are_a_surveys(estimator):
    y, x = simulated(200, 1)
    X, y = x.join(y) if isinstance(estimator, MoEClusterer) else x, y["y1"]
    X, counts = X.drop(columns="f"), np.arange(200) % 3
    copies = np.repeat(np.arange(200), counts)
    repeated = estimator.fit(X.iloc[copies], y.iloc[copies]).model_
    assert estimator.fit(X, y, sample_weight=counts).model_.bic == pytest.approx(repeated.bic)
    assert estimator.fit(X, y, sample_weight=counts / 7).model_.n == 133
    survey = pickle.loads(pickle.dumps(estimator)).set_params(weight_type="sampling")
    assert survey.fit(X, y, sample_weight=counts).model_.n == 133


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_pipelines_searches_and_cross_validation():
    y, x = simulated(400)
    scale = make_column_transformer(
        (StandardScaler(), list(y)), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    clusters = make_pipeline(scale, MoEClusterer(covariance_type="full", expert="x + f"))
    grid = {"moeclusterer__n_components": [1, 2]}
    search = GridSearchCV(clusters, grid, cv=FOLDS, error_score="raise").fit(y.join(x[["x", "f"]]))
    assert search.best_params_ == {"moeclusterer__n_components": 2}

    X, weights = x[["x", "w"]].to_numpy(), {"moeregressor__sample_weight": 1 + np.arange(400) % 2}
    scores = [
        cross_val_score(make_pipeline(StandardScaler(), one), X, y, cv=FOLDS, params=weights).mean()
        for one in (MoERegressor(2, gating=[1], expert=[0]), MoERegressor(2, gating=[], expert=[0]))
    ]
    assert scores[0] > scores[1] + 0.03


def test_the_regressor_predicts_through_both_networks():
    y, x = simulated(200)
    regressor = MoERegressor(2, covariance_type="EEE").fit(x, y)
    fit = m.moe_clust(y, 2, "EEE", "~ .", "~ .", network_data=x)
    assert_allclose(regressor.predict(x), fit.predict(x).y)
    assert regressor.bic(x, y.to_numpy()) == pytest.approx(-fit.bic)
    with pytest.warns(m.ConvergenceWarning, match="fitted y exactly"):
        exact = MoERegressor(1).fit(x, x["x"] - 2 * x["w"])
    assert_allclose(exact.predict(x), x["x"] - 2 * x["w"], atol=1e-9)


def test_no_row_is_dropped_and_no_variable_is_borrowed(ais):
    X, Ht = ais[["Hc", "Fe", "BMI"]].copy(), ais["Ht"]  # noqa: F841 - a formula must not find it
    with pytest.raises(m.FormulaError, match="'Ht'"):
        MoEClusterer(2, gating="log(Ht)").fit(X)
    with pytest.raises(m.DataError, match="Did you mean 'BMI'"):
        MoEClusterer(2, gating=["bmi"]).fit(X)
    with pytest.raises(m.DataError, match="none is left"):
        MoEClusterer(2, expert=".").fit(X)
    with pytest.raises(m.MoEError, match="would not follow them into folds"):
        MoEClusterer(2, options={"groups": ais["sport"]}).fit(X)
    X.loc[3, "Fe"] = np.nan
    with pytest.raises(m.DataError, match="'Fe' has missing values"):
        MoEClusterer(2).fit(X)
    gaps = MoEClusterer(2, gating="BMI", options={"missing": "fit"}).fit(X)
    assert len(gaps.labels_) == 202 and gaps.bic(X) == pytest.approx(-gaps.model_.bic)
    with pytest.raises(m.DataError, match="'BMI' has missing values"):
        gaps.predict(X.assign(BMI=X["Fe"]))


@pytest.mark.parametrize("expert", [None, ["Ht", "rare"], "Ht * rare"])
def test_a_constant_covariate_is_left_out(ais, expert):
    X, y = ais[["Ht"]].assign(rare=0.0), ais["LBM"]
    with pytest.warns(m.DataWarning, match="Left out 'rare': constant"):
        ours = MoERegressor(1, expert=expert).fit(X, y).predict(X.assign(rare=1.0))
    np.testing.assert_allclose(ours, MoERegressor(1).fit(X[["Ht"]], y).predict(X[["Ht"]]))


def test_draws_have_a_constant_column_and_no_text_that_was_left_out(ais):
    with pytest.warns(m.DataWarning):
        mixture = MoEClusterer(2).fit(ais[["Hc", "sport", "Fe"]].assign(one=1.0))
    X, _ = mixture.sample(4)
    assert X.shape == (4, 3) and (X[:, 2] == 1).all() and mixture.means_.shape == (2, 2)


@pytest.mark.parametrize(("nu", "ratio"), [(6, 1.5), (2, np.inf)])
def test_covariances_are_not_a_t_experts_scale_matrices(ais, nu, ratio):
    mixture = MoEClusterer(1, options={"family": "t", "nu": nu}).fit(ais[["Hc", "Hg"]])
    np.testing.assert_allclose(
        mixture.covariances_, ratio * mixture.model_.parameters.variance.sigma
    )
