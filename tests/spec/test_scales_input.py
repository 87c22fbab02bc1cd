import numpy as np
import pandas as pd
import pytest
from skewed import LIMITS, fit_of, latent, limited, skewed
from support import ignoring

import moeclust as m

Y, X = limited(n=100)
FLOOR = {"censored": (0, None)}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"censored": (3, 0)}, "3 is not below 0"),
        ({"censored": {"a": (1, 1)}}, r"censored\['a'\] is \(lower, upper\)"),
        ({"censored": 0}, r"must be \(lower, upper\)"),
        ({"censored": np.zeros(100)}, "the same for every row"),
        ({"censored": (None, None)}, "has no limit"),
        ({"censored": ("0", None)}, "must be a number"),
        ({"censored": (np.nan, 2)}, "must be a number"),
        ({"censored": {"A": (0, None)}}, "names 'A', and the responses are"),
        ({"censored": (50, None)}, "Every value of 'a' is at or past a limit"),
        (FLOOR | {"model": "VVV"}, "'VVV' lets the responses be correlated.*diagonal models"),
        (FLOOR | {"G": [0, 1], "tau0": 0.1}, "gives no value at a limit"),
        (FLOOR | {"family": "t"}, 'censored cannot be used with family="t"'),
        (FLOOR | {"transform": True}, "censored cannot be used with transform"),
        (FLOOR | {"n_factors": 1}, "censored cannot be used with n_factors"),
        (FLOOR | {"penalty": "lasso"}, "cannot be used with censored"),
        ({"transform": True, "penalty": "lasso"}, "cannot be used with transform"),
        ({"transform": True, "prior": True}, "transform cannot be used with prior"),
        ({"transform": "log"}, "names 'log', and the responses are"),
        ({"transform": 0.5}, "The powers are estimated"),
        ({"transform": {"a": 0}}, "The powers are estimated"),
    ],
)
def test_bad_input_gets_its_cause(options, words):
    with pytest.raises(m.MoEError, match=words):
        fit_of(Y, X, **options)


@pytest.mark.parametrize("option", [{"transform": True}, FLOOR])
def test_they_are_for_continuous_responses(option):
    with pytest.raises(m.OptionError, match="and there are none"):
        m.moe_clust(Y > 1, 1, family="binomial", **option)
    named = {name: value is True and ["b"] or {"b": value} for name, value in option.items()}
    with pytest.raises(m.OptionError, match="'b' is discrete"):
        m.moe_clust(Y.assign(b=Y["b"] > 1), 1, family="auto", **named)


def test_an_option_that_does_nothing_says_so():
    with pytest.warns(m.MoEWarning, match="transform leaves 'a', 'b' alone"):
        fit = fit_of(Y.round(), X, 1, transform=True)
    assert fit.parameters.power.tolist() == [1, 1] and fit.bic == fit_of(Y.round(), X, 1).bic
    assert fit_of(Y.assign(a=Y["a"].round()), X, 1, transform=True).parameters.power["a"] == 1
    with pytest.warns(m.MoEWarning, match="No value is at or past a limit"):
        fit = fit_of(Y, X, 1, censored=(-9, np.inf))
    assert fit.llf == pytest.approx(fit_of(Y, X, 1).llf)


def test_a_value_past_a_limit_is_one_at_it():
    raw, fit = latent(n=100)[0], fit_of(Y, X, censored=LIMITS)
    other = fit_of(raw, X, censored=LIMITS)
    assert other.llf == fit.llf and other.data.equals(Y)
    whole = pd.concat([raw, X], axis=1)
    assert np.allclose(fit.log_density(whole), fit.log_density())
    assert other.augment(whole)["a"].equals(raw["a"])


def test_a_new_value_outside_the_domain_is_refused():
    y, x = skewed(n=100)
    fit, new = fit_of(y, x, transform=True), pd.concat([y, x], axis=1)[:3]
    with pytest.raises(m.DataError, match="'a' is 0 or less in rows 1"):
        fit.predict(new.assign(a=[1, 0, 2]))
    assert np.isfinite(fit.predict(new.assign(b=[-1.4, 0, 2])).z).all(axis=None)


def test_only_likelihoods_of_the_same_thing_are_compared():
    with ignoring(m.SelectionWarning):
        plain, powers = fit_of(Y, X), fit_of(Y, X, transform=True)
    assert m.moe_compare(plain, powers).table["transform"].tolist() in (
        [True, False],
        [False, True],
    )
    with pytest.raises(m.DataError, match="different values as censored"):
        m.moe_compare(plain, censored := fit_of(Y, X, censored=LIMITS))
    for fit in powers, censored:
        with pytest.raises(m.OptionError, match="fit.inference"):
            _ = fit.expert.results
        with pytest.raises(m.FitError, match="log_density"):
            m.moe_dens(Y, fit.parameters.mean, fit.parameters.variance)


def test_a_class_that_lies_wholly_past_a_limit_is_reached_quickly():
    y = np.random.default_rng(0).normal(5, 1, (200, 2)) * (np.arange(200) < 120)[:, None]
    fit, rest = m.moe_clust(y, 2, "EEI", **FLOOR), m.moe_clust(y[:120], 1, "EEI")
    assert fit.llf == pytest.approx(rest.llf + 120 * np.log(0.6) + 80 * np.log(0.4), abs=1e-3)
    assert fit.iters < 50
