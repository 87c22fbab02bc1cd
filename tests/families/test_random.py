"""Random effects, against the likelihood's definition and statsmodels' MixedLM."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from growth import LINES, group_logs, grow, people
from numpy.testing import assert_allclose
from scipy import special
from sklearn.metrics import adjusted_rand_score
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support import ignoring

import moeclust as m

FRAME = people()


@pytest.mark.filterwarnings("ignore:Argument .tol not used")  # its optimiser does use them
@pytest.mark.parametrize("engine", ["compiled", "statsmodels"])
@pytest.mark.parametrize(("expert", "random"), [("t + w", "1"), ("t + dose", "t"), ("w", "0 + t")])
def test_one_component_is_the_mixed_model(expert, random, engine):
    model = smf.mixedlm(f"y ~ {expert}", FRAME, groups="id", re_formula=random)
    peer = model.fit(reml=False, method="nm", maxiter=2000, xtol=1e-9, ftol=1e-12)
    fit = grow(FRAME, 1, expert=expert, random=f"~ {random}", engine=engine)
    with ignoring(m.MoEWarning):  # some of these leave out a slope that the data have
        table, effects = fit.inference().table, fit.random_effects()
    assert fit.llf == pytest.approx(peer.llf, abs=1e-7) and fit.df == len(peer.params) + 1
    # The peer's optimiser uses no derivatives, and is good to about six digits.
    assert_allclose(table["estimate"], peer.fe_params, 1e-5)
    assert_allclose(table["std_error"], peer.bse_fe, 1e-5)
    assert_allclose(fit.parameters.random_cov[0], peer.cov_re, 1e-4)
    assert_allclose(fit.parameters.variance.sigma.item(), peer.scale, 1e-5)
    assert_allclose(effects, pd.DataFrame(peer.random_effects).T.loc[effects.index], atol=1e-4)
    assert_allclose(fit.fitted()["y"], peer.fittedvalues, atol=1e-4)


def definition(fit, frame, model, random_cov, rounding):
    """Each group's log-likelihood as a function of free parameters; those of the fit; its lines."""
    cov, variance = fit.parameters.random_cov, fit.parameters.variance.sigma.ravel()
    extra = {"equal": [], "proportional": [cov[1, 0, 0] / cov[0, 0, 0]]}.get(random_cov)
    extra = cov[1][np.triu_indices(2)] if extra is None else extra
    spread = [*variance[: 1 + (model == "V")], *cov[0][np.triu_indices(2)], *extra]
    t, dose = frame[["t", "dose"]].to_numpy().T
    w = frame.drop_duplicates("id")["w"].to_numpy()

    def parts(theta):
        variances, rest = np.split(theta[7:], [1 + (model == "V")])
        first = rest[[0, 1, 1, 2]]
        second = rest[[3, 4, 4, 5]] if len(rest) == 6 else first * rest[3:].prod()
        return np.reshape([first, second], (2, 2, 2)), variances[[0, -1]]

    def logs(theta):
        means = theta[[2, 4]] + np.outer(t, theta[[3, 5]]) + theta[6] * dose[:, None]
        priors = special.log_softmax(np.c_[0 * w, theta[0] + theta[1] * w], axis=1)
        return special.logsumexp(priors + group_logs(frame, means, *parts(theta), rounding), axis=1)

    def lines(theta):
        covs, variances = parts(theta)
        entries = covs[: 1 + (random_cov != "equal")].reshape(-1, 4)[:, [0, 1, 3]]
        return np.append(variances[: 1 + (model == "V")], entries)

    return logs, np.append(fit.inference().table["estimate"], spread), lines


@pytest.mark.parametrize(
    ("model", "random_cov", "step"),
    [*product("EV", ["equal", "proportional", "variable"], [0]), ("V", "variable", 0.5)],
)
def test_the_fit_and_its_errors_are_those_of_the_likelihood(model, random_cov, step):
    frame = FRAME.assign(y=(FRAME["y"] / step).round() * step) if step else FRAME
    options = {"gating": "w", "shared": "~ dose", "resolution": step or None}
    fit = grow(frame, 2, model, random_cov=random_cov, **options)
    logs, theta, lines = definition(fit, frame, model, random_cov, step**2 / 12)
    assert len(theta) == fit.df and np.diff(fit.loglik).min() > -1e-8
    assert fit.llf == pytest.approx(logs(theta).sum()) == fit.log_density().sum()
    scores = approx_fprime(theta, logs, centered=True)
    assert np.abs(scores.sum(axis=0)).max() < 1e-3
    inverse = np.linalg.inv(-approx_hess3(theta, lambda own: logs(own).sum(), 1e-4))
    gradients = np.vstack([np.eye(len(theta))[:7], approx_fprime(theta, lines, centered=True)])
    for method, cov in ("observed", inverse), ("sandwich", inverse @ scores.T @ scores @ inverse):
        errors = np.sqrt(np.diag(gradients @ cov @ gradients.T))
        assert_allclose(fit.tidy(method)["std_error"], errors, 1e-3)  # as finite differences are


def test_the_default_call_finds_the_classes_and_their_number():
    fit = grow(FRAME, range(1, 4), None, init_z=None, tol=1e-5, shared="~ dose")
    assert fit.G == 2 and fit.starts > 1 and fit.n == 120
    assert adjusted_rand_score(fit.classification, FRAME["kind"]) > 0.6
    assert grow(people(lines=LINES[:1]), range(1, 3), careful=True, shared="~ dose").G == 1


def test_a_variance_of_zero_is_a_fit_and_is_reported():
    frame = FRAME.assign(y=np.random.default_rng(0).normal(size=len(FRAME)))
    frame["y"] -= 0.5 * frame.groupby("id")["y"].transform("mean")
    fit = grow(frame, 1, random="~ 1", tol=1e-5)
    assert fit.llf == pytest.approx(smf.ols("y ~ t", frame).fit().llf, abs=1e-8)
    assert fit.parameters.random_cov.item() == 0 and fit.converged and fit.iters < 20
    assert "a variance is 0" in str(fit) and not fit.random_effects().to_numpy().any()
    assert fit.tidy()["std_error"].isna().tolist() == [False, False, False, True]


def test_a_correlation_of_one_is_reached():
    frame = people(40, 2, LINES[:1], np.diag([1.0, 0.0]))
    fit = grow(frame, 1, expert="t + dose", tol=1e-5)
    with ignoring(Warning):
        peer = smf.mixedlm("y ~ t + dose", frame, groups="id", re_formula="t").fit(reml=False)
    assert "singular" in str(fit) and fit.iters < 30 and fit.llf > peer.llf - 1e-8
    assert np.linalg.matrix_rank(fit.parameters.random_cov[0]) == 1


def test_a_variance_leaves_zero_once_the_start_stops_hiding_it():
    frame = people(lines=LINES[:1], root=np.diag([0.5, 0.0]))
    level = frame.groupby("id")["y"].transform("mean").rank(pct=True)
    start = np.eye(3)[(level * 2.99).astype(int)]
    options = {"random": "~ 1", "shared": "~ dose", "init_z": None}
    with ignoring(m.MoEWarning):
        assert grow(frame, 3, z_list=start, **options).llf > grow(frame, 1, **options).llf - 1e-6


@pytest.mark.parametrize(("origin", "unit"), [(2000, 1), (0, 1e6), (1.7e9, 86400)])
def test_the_units_and_the_origin_do_not_matter(origin, unit):
    options = {"expert": "t + I(t^2)", "random": "~ t + I(t^2)", "G": 1}
    fit = grow(FRAME, **options)
    moved = grow(FRAME.assign(t=origin + unit * FRAME["t"], y=1e6 + 1000 * FRAME["y"]), **options)
    assert moved.llf == pytest.approx(fit.llf - len(FRAME) * np.log(1000), abs=1e-4)
    assert_allclose(moved.fitted(), 1e6 + 1000 * fit.fitted(), atol=0.1)


def test_weights_are_repeated_groups():
    counts = FRAME["id"].map(lambda name: int(name[1:]) % 3)
    copies = [FRAME[counts > k].assign(id=lambda d, k=k: d["id"] + "'" * k) for k in range(2)]
    weighted = grow(FRAME, freq_weights=counts, random_cov="variable").relabel("y")
    repeated = grow(pd.concat(copies, ignore_index=True), random_cov="variable").relabel("y")
    assert (weighted.llf, weighted.n) == (pytest.approx(repeated.llf), repeated.n)
    columns = ["estimate", "std_error"]
    assert_allclose(weighted.tidy()[columns], repeated.tidy()[columns], 1e-4)
    assert len(weighted.random_effects()) == 120
    sampled = grow(FRAME, sampling_weights=counts * 7.0, random_cov="variable").relabel("y")
    assert_allclose(sampled.tidy()["estimate"], weighted.tidy()["estimate"], 1e-4)


def test_with_every_label_known_each_class_is_its_own_mixed_model():
    fit = grow(FRAME, 2, "V", labels="kind", random_cov="variable")
    each = [grow(own, 1) for _, own in FRAME.groupby("kind")]
    shares = sum(own.n * np.log(own.n / 120) for own in each)
    assert fit.llf == pytest.approx(sum(own.llf for own in each) + shares)
    assert_allclose(fit.parameters.random_cov, [own.parameters.random_cov[0] for own in each], 1e-4)


def test_gaps_are_rows_left_out():
    gappy = FRAME.assign(y=FRAME["y"].mask(np.arange(len(FRAME)) % 4 == 0))
    fit, fewer = grow(gappy, missing="fit").relabel("y"), grow(gappy.dropna()).relabel("y")
    assert fit.llf == pytest.approx(fewer.llf) == fit.log_density().sum()
    effects = fit.random_effects()
    assert_allclose(effects.loc[fewer.random_effects().index], fewer.random_effects(), atol=1e-4)
    assert len(effects) == 120 > fewer.n
    assert_allclose(fit.impute()[gappy["y"].isna()], fit.fitted()[gappy["y"].isna()])


def test_the_noise_takes_erratic_groups():
    wild = FRAME["id"].isin(FRAME["id"].value_counts().index[:6])
    frame = FRAME.assign(
        y=FRAME["y"].mask(wild, np.random.default_rng(0).uniform(-9, 12, len(wild)))
    )
    fit = grow(frame, tau0=0.1, shared="~ dose")
    assert (fit.classification[wild] == 0).all() and (fit.classification[~wild] > 0).mean() > 0.99
    assert np.abs(fit.random_effects().loc[frame["id"][wild]]).max().max() < 1e-6
    assert fit.llf == pytest.approx(fit.log_density().sum())
    assert grow(frame, 0, tau0=0.1).llf == pytest.approx(-len(frame) * np.log(np.ptp(frame["y"])))


@pytest.mark.parametrize(
    "options", [{"algo": "cemEM"}, {"mahalanobis": False}, {"accelerate": False}]
)
def test_other_roads_lead_to_the_same_fit(options):
    assert grow(FRAME, **options).llf == pytest.approx(grow(FRAME).llf, abs=1e-6)


@pytest.mark.parametrize("kind", ["parametric", "nonparametric"])
def test_the_bootstraps_agree_with_the_information(kind):
    fit = grow(people(300), tol=1e-5, shared="~ dose", gating="w").relabel([2, 1])
    ratio = (
        m.moe_bootstrap(fit, 40, kind, random_state=0).tidy()["std_error"] / fit.tidy()["std_error"]
    )
    assert 0.85 < ratio.median() < 1.2 and ratio.between(0.6, 1.6).all()  # 40 replicates


def test_cross_validation_the_search_and_the_test_keep_the_random_effects():
    fit = grow(FRAME, [1, 2], tol=1e-3, shared="~ dose")
    held_out = m.moe_cv(fit, 3, random_state=0).table["loglik"]
    assert (fit.LOGLIK["E"].to_numpy() - held_out).between(0, 30).all()
    assert m.moe_bootstrap_lrt(fit, max_g=2, n_boot=19, level=0.06, random_state=0).G == 2
    options = {"groups": "id", "random": "~ t", "init_z": "kmeans", "tol": 0.01, "initial_g": 2}
    found = m.moe_stepwise(FRAME["y"], FRAME, ["w"], ["t"], "E", shared="~ dose", **options)
    assert (found.optimal.G, found.optimal.gating.formula) == (2, "~w")
    assert {*found.table["random"]} == {"~t"}
    plain = {"groups": "id", "init_z": "kmeans", "step_g": False}
    again = m.moe_stepwise(FRAME["y"], FRAME, ["w"], [], initial_model=fit, **plain).optimal
    assert again.bic > fit.bic and again.parameters.random_cov.shape == (2, 2, 2)
