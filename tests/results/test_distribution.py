"""Log-densities and prediction intervals."""

import numpy as np
import pandas as pd
import pytest
from fits import CASES, case
from numpy.testing import assert_allclose
from rows import Definition
from scipy import special, stats
from support import co2_winner, final_model, joint_by_scipy

import moeclust as m


@pytest.mark.parametrize("name", CASES)
def test_log_densities_are_scipys_and_add_up_to_the_likelihood(name):
    fit, y, options, _ = case(name)
    definition, logs = Definition(y, options), fit.log_density()
    by_unit = np.bincount(definition.unit, logs.fillna(0))
    seen = np.bincount(definition.unit, logs.notna()) > 0
    assert logs.isna().equals(y.isna().all(axis=1))
    if name != "regularised":  # with a resolution it is the mean over the rounding's cell
        expected = special.logsumexp(definition.joint_of(fit), axis=1)
        assert_allclose(by_unit[seen], expected[seen], rtol=1e-9)
    total = definition.weights @ by_unit
    assert total > fit.llf if name == "CEM" else total == pytest.approx(fit.llf)


def test_new_rows_keep_their_index_and_need_their_responses(ais):
    fit, new = final_model(), ais.iloc[::-20].copy()
    new.loc[new.index[0], "SSF"] = np.nan
    expected = pd.Series(np.log(joint_by_scipy(fit).sum(axis=1)))[new.index]
    assert_allclose(fit.log_density(new)[1:], expected[1:])
    assert fit.log_density(new).index.equals(new.index) and np.isnan(fit.log_density(new).iloc[0])
    with pytest.raises(m.DataError, match="needs the responses"):
        fit.log_density(ais[["SSF", "Ht", "sex"]])


def test_a_groups_first_row_stands_alone_and_the_others_depend_on_it():
    fit, _, _, data = case("groups")
    together, alone = fit.log_density(data), fit.log_density(data.drop(columns="id"))
    first = ~data["id"].duplicated()
    assert_allclose(together[first], alone[first])
    assert together[~first].mean() > alone[~first].mean() + 0.5


@pytest.mark.parametrize("name", ["networks", "t"])
def test_interval_ends_are_the_mixtures_quantiles(name):
    fit, _, _, data = case(name)
    found, p = fit.interval(data[["x", "w"]], level=0.8), fit.parameters
    for end, share in (found.lower, 0.1), (found.upper, 0.9):
        below = 0
        for g, (cluster, mean) in enumerate(fit.expert.fitted().items()):
            family = stats.norm if p.nu is None else stats.t(p.nu[g])
            standard = (end - mean) / np.sqrt(p.variance.sigma[g].diagonal())
            below += p.pro[[cluster]].to_numpy() * family.cdf(standard)
        assert_allclose(below, share, atol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_the_models_own_draws(name):
    fit, _, _, data = case(name)
    rows = data[["x", "w"]].sample(20_000, replace=True, random_state=0, ignore_index=True)
    drawn, found = fit.simulate(rows, random_state=0)[["y1", "y2", "y3"]], fit.interval(rows, 0.9)
    for beyond in drawn < found.lower, drawn > found.upper:
        assert_allclose(beyond.mean(), 0.05, atol=0.007)  # four standard errors


def test_the_noise_alone_is_uniform(co2):
    found = m.moe_clust(co2["CO2"], 0, tau0=0.1).interval(level=0.5)
    low, high = co2["CO2"].min(), co2["CO2"].max()
    assert_allclose(found.lower, low + (high - low) / 4)
    assert_allclose(found.upper, high - (high - low) / 4)


def test_an_interval_reads_covariates_only_and_checks_its_level(co2):
    fit, new = co2_winner(), pd.DataFrame({"GNP": [10, np.nan], "CO2": 1e6}, ["a", "b"])
    found = fit.interval(new)
    assert found.lower.isna()["CO2"].tolist() == [False, True] and "95%" in str(found)
    assert found.upper.equals(m.moe_compare(fit).interval(new[["GNP"]]).upper)
    assert fit.interval(new[1:]).lower.isna().all(axis=None)
    with pytest.raises(ValueError, match="level must be"):
        fit.interval(level=95)
