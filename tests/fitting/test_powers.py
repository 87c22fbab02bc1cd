"""The powers of ``transform``, against plain fits of responses that SciPy transformed."""

import numpy as np
import pandas as pd
import pytest
from growth import grow, people
from numpy.testing import assert_allclose
from skewed import by_powers, fit_of, latent, skewed
from support import alternating, ignoring

import moeclust as m
from moeclust.gpcm.models import MULTIVARIATE

Y, X = skewed()


def profile(y, power, z, **options):
    values, jacobian = by_powers(y, power)
    return fit_of(values, X, z_list=z, init_z=None, **options).llf + jacobian.sum()


def assert_at_the_top(y, **options):
    fit = fit_of(y, X, transform=True, **options)
    power, z = fit.parameters.power.to_numpy(), fit.z
    assert fit.llf == pytest.approx(profile(y, power, z, **options), abs=1e-5)
    assert fit.df == fit_of(y, X, **options).df + len(power)
    for move in 0.01 * np.eye(len(power)):
        assert max(profile(y, power + sign * move, z, **options) for sign in (1, -1)) < fit.llf
    return fit


@pytest.mark.parametrize(("model", "family"), alternating(MULTIVARIATE, ["gaussian", "t"]))
def test_the_powers_maximise_the_profile_likelihood(model, family):
    assert_at_the_top(Y, model=model, family=family)


def test_so_they_do_with_factors_and_gaps():
    rng = np.random.default_rng(0)
    y = np.exp(pd.DataFrame(rng.normal(latent()[0][[*"aaaa"]], 0.5), columns=[*"abcd"]) / 2)
    y = y.mask(rng.random(y.shape) < 0.05)
    fit = assert_at_the_top(y, model="CUU", n_factors=1, missing="fit")
    assert fit.tidy().query("term == 'power'")["std_error"].between(0.02, 0.3).all()


def test_and_with_random_effects():
    frame = people(200)
    frame["y"] = np.exp(frame["y"] / 4)
    fit = grow(frame, transform=True, shared="~ dose")

    def at(power):
        values, jacobian = by_powers(frame[["y"]], [power])
        plain = grow(frame.assign(y=values["y"]), shared="~ dose", init_z=None, z_list=fit.z)
        return plain, plain.llf + jacobian.sum()

    power, error = fit.tidy().query("term == 'power'").iloc[0][["estimate", "std_error"]]
    (_, low), (plain, top), (_, high) = map(at, power + np.array([-0.01, 0, 0.01]))
    assert fit.llf == pytest.approx(top) and abs(high - low) < 1e-3
    assert error == pytest.approx(0.01 / np.sqrt(2 * top - low - high), rel=1e-3)
    assert_allclose(fit.random_effects(), plain.random_effects(), atol=1e-4)
    visit = frame[:1].drop(columns="y")
    for new in visit, visit.assign(id="new"):
        drawn = fit.impute(new, draws=150, random_state=0)
        drawn = pd.concat(drawn)["y"]
        assert abs(drawn.mean() - fit.predict(new).y["y"].item()) < 4 * drawn.sem()
        ends = by_powers(frame[["y"]], [power])[0]["y"].to_numpy()
        upper = np.interp(fit.interval(new).upper["y"], np.sort(frame["y"]), np.sort(ends))
        assert upper == pytest.approx(plain.interval(new).upper["y"].item(), rel=0.01)
    with pytest.raises(m.OptionError, match="cannot be used with margins"):
        fit.margins()


def test_each_model_that_could_win_has_its_own_powers():
    y = np.exp(latent(200, 3)[0] / 2)
    fit = m.moe_clust(y, range(1, 5), transform=True, tol=1e-6)
    behind = fit.bic - fit.BIC.stack().dropna()
    for G, model in behind[behind < 15].index:
        alone = m.moe_clust(
            y, G, model, transform=True, z_list=fit.select(G, model).z if G > 1 else None
        )
        assert alone.bic < fit.bic + 0.01
    assert all("too far behind" not in " ".join(str(fit.select(G)).split()) for G in range(1, 5))
    assert "too far behind" in " ".join(str(fit.select(4, "EEV")).split())


def test_the_powers_of_one_component_do_not_hide_clusters():
    rng = np.random.default_rng(0)
    y = 10 + np.append(rng.normal(0, 1, 340), rng.normal(6, 1, 60))
    fit = m.moe_clust(y, range(1, 4), transform=True)
    assert fit.select(G=1).parameters.power.item() < -1.5
    assert fit.G == 2 and abs(fit.parameters.power.item() - 1) < 0.8


@pytest.mark.parametrize("seed", range(8))
def test_a_model_is_never_below_its_untransformed_fit(seed):
    y = np.random.default_rng(seed).gamma(6, size=(80, 3))
    with ignoring(m.SelectionWarning):
        plain, fit = (m.moe_clust(y, 3, "EEE", transform=switch) for switch in (False, True))
    assert fit.llf > plain.llf


def test_a_list_names_the_responses_and_a_power_may_end_at_its_limit():
    fit = fit_of(Y.assign(a=Y["a"] + 300), X, transform=["a"])
    assert fit.parameters.power.tolist() == [-2, 1] and "a -2.00 (at its limit)" in str(fit)
    assert fit.tidy().query("term == 'power'")["std_error"].isna().tolist() == [True]
    assert fit_of(Y, X).parameters.power is None


def test_results_do_not_depend_on_the_threads():
    y, x = skewed(n=6000)
    one, two = (
        fit_of(y, x, [1, 2, 3], ["EEE", "VVV"], transform=True, tol=1e-2, n_jobs=k) for k in (1, 2)
    )
    assert one.BIC.equals(two.BIC)
