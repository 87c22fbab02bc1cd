import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import co2_winner, simulated

import moeclust as m
from moeclust.families.gaussian.density import Spread
from moeclust.families.protocol import Parameters
from moeclust.inference.replicates import matched


def test_parameters_are_recovered_from_simulated_draws():
    def fit_to(y, x, **options):
        noise = {"tau0": 0.1, "noise_gate": False, "exact_gate": True}
        return m.moe_clust(y, 2, "VVV", "w", "x", network_data=x, **noise, **options)

    fit, x = fit_to(*simulated(400, 2, outliers=60)), simulated(40_000, seed=1)[1]
    draws = fit.simulate(x, random_state=1)
    assert draws.equals(fit.simulate(x, random_state=1))
    shares = draws["classification"].value_counts(normalize=True)[[1, 2, 0]]
    assert_allclose(shares, fit.gating.predict(x).mean(), atol=0.01)  # four standard errors
    start = [fit.predict(x.join(draws)).z.iloc[:, :2] + 1e-9]  # only to keep the labels
    again = fit_to(draws[["y1", "y2"]], x, z_list=start, mahalanobis=False, noise_vol=fit.hypvol)
    experts = [coef.T.to_numpy().ravel() for coef in fit.expert.coef.values()]
    truth = np.concatenate([fit.gating.coef.iloc[0], fit.parameters.pro.iloc[0, 2:], *experts])
    table = again.inference().table
    assert (np.abs(table["estimate"] - truth) < 4 * table["std_error"]).all()
    assert_allclose(again.parameters.variance.scale, fit.parameters.variance.scale, rtol=0.03)


@pytest.mark.parametrize("method", ["hypvol", "convexhull", "ellipsoidhull"])
def test_noise_is_uniform_over_its_region(method):
    y = simulated(p=2)[0]
    fit = m.moe_clust(y, 0, tau0=0.1, noise_meth=method)
    draws = fit.simulate(50_000, random_state=0)[["y1", "y2"]]
    assert m.noise_vol(draws, "convexhull").vol == pytest.approx(fit.hypvol, rel=0.01)
    near_centre = ((draws - y.mean()).abs() < 1).all(axis=1).mean()
    assert near_centre == pytest.approx(4 / fit.hypvol, rel=0.1)


@pytest.mark.parametrize("kind", ["nonparametric", "parametric"])
def test_the_bootstrap_agrees_with_the_information_and_repeats(kind):
    y, x = simulated(500, 2)
    fit = m.moe_clust(y, 2, "VVV", "w", "x", network_data=x)
    boot, wald = m.moe_bootstrap(fit, 300, kind, random_state=0), fit.inference().table
    assert boot.failed == 0 and boot.table.iloc[:, :5].equals(wald.iloc[:, :5])
    assert_allclose(boot.table["std_error"], wald["std_error"], rtol=0.25)
    assert (np.abs(boot.table["lower"] - wald["lower"]) < wald["std_error"]).all()
    assert boot.table.equals(m.moe_bootstrap(fit, 300, kind, random_state=0, n_jobs=1).table)


@pytest.mark.filterwarnings("ignore::moeclust.SelectionWarning")
def test_failed_replicates_are_counted():
    y = np.append(np.random.default_rng(0).normal(size=40), [9.0, 10.0])
    with pytest.warns(m.ConvergenceWarning, match=r"\d+ of 60 replicates failed"):
        boot = m.moe_bootstrap(m.moe_clust(y, 2, "V"), 60, random_state=0)
    assert 6 < boot.failed < 58 and f"{boot.failed} failed" in str(boot)


def test_swapped_components_are_put_back():
    beta = np.array([[0.0], [2.0], [5.0]])
    swapped = Parameters(
        np.array([0.1, 0.2, 0.7]), beta, np.array([[[7.0]], [[3.0]]]), Spread(np.ones((2, 1, 1)))
    )
    result = matched(swapped, np.eye(3)[[1, 0, 2]], np.eye(3))
    assert result.gamma.ravel().tolist() == [3, 7] and result.tau.tolist() == [0.2, 0.1, 0.7]
    assert result.beta.ravel().tolist() == [0, -2, 3]


def test_the_test_of_g_agrees_with_mclust(ais):
    """mclustBootstrapLRT 6.1.3 gives 61.7, 21.0 and 1.4 at its looser tolerance, and G = 3."""
    test = m.moe_bootstrap_lrt(ais["Fe"], "V", n_boot=99, random_state=0)
    assert test.G == 3 and test.boot.shape == (99, 3)
    assert_allclose(test.table["lrts"], [61.7, 21.0, 1.4], atol=0.3)
    assert (test.table["p_value"] <= 0.05).tolist() == [True, True, False]


def test_the_test_takes_networks_or_a_fit_and_repeats(co2):
    options = {"n_boot": 40, "max_g": 1, "random_state": 5}
    direct = m.moe_bootstrap_lrt(
        co2["CO2"], "E", expert="GNP", network_data=co2, equal_pro=True, **options
    )
    assert direct.boot.equals(m.moe_bootstrap_lrt(co2_winner(), n_jobs=1, **options).boot)
    assert direct.table["lrts"][0] == pytest.approx(2 * co2_winner().LOGLIK["E"].diff()[2])
    with pytest.raises(ValueError, match="one covariance model"):
        m.moe_bootstrap_lrt(co2["CO2"])


def test_a_test_that_cannot_reject_or_ends_early_says_so(ais):
    with pytest.warns(m.MoEWarning, match="no p-value can be as low"):
        m.moe_bootstrap_lrt(ais["Fe"], "E", n_boot=49, level=0.01, random_state=0)
    assert "at least 2" in str(
        m.moe_bootstrap_lrt(ais["Fe"], "E", n_boot=19, max_g=1, random_state=0)
    )
    with pytest.raises(ValueError, match="one covariance model"):
        m.moe_bootstrap_lrt(m.moe_clust(ais["Fe"], 1, "V"))


def test_a_mean_of_exactly_zero_has_an_error():
    table = m.moe_bootstrap(m.moe_clust(np.arange(-10.0, 11), 1), 400, random_state=0).table
    assert table["std_error"][0] == pytest.approx(np.arange(21).std() / np.sqrt(21), rel=0.15)
