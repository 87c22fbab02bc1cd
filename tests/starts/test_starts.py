from itertools import accumulate, repeat

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import BLOOD, R, dataset, ignoring, simulated

import moeclust as m
from moeclust.em.threads import Threads
from moeclust.fitting.start_points import starter_for
from moeclust.spec.model import specify
from moeclust.starts import partitions
from moeclust.starts.hierarchical import build_tree, by_first_row
from moeclust.starts.plan import NoiseStart, Start, first_memberships
from moeclust.starts.reallocation import CategoricalCovariate, Experts

TREES = R["hierarchical"] + R["hierarchical_simulated"]


def test_the_figures_are_all_there():
    assert (len(TREES), len(R["reallocations"]), len(R["options"])) == (18, 4, 29)


@pytest.mark.parametrize("case", TREES)
def test_trees_equal_r(case):
    points = np.array(case["X"] if "X" in case else dataset(case["data"])[case["columns"]])
    tree = build_tree(points, case.get("model", "VVV"), case.get("use", "VARS"), None, Threads())
    for G, labels in case["labels"].items():
        assert (tree.cut(int(G)) + 1).tolist() == labels


def test_the_pooled_tree_equals_a_brute_force_one():
    points = np.random.default_rng(0).normal(size=(25, 2))
    tree, labels = build_tree(points, "EEE", "VARS", None, Threads()), np.arange(25)

    def scatter(labels):
        residuals = points - pd.DataFrame(points).groupby(labels).transform("mean").to_numpy()
        return residuals.T @ residuals

    for G in range(24, 1, -1):
        size = np.linalg.det if np.linalg.matrix_rank(scatter(labels)) == 2 else np.trace
        merged = [np.where(labels == a, b, labels) for a in range(G + 1) for b in range(a)]
        labels = np.unique(min(merged, key=lambda c: size(scatter(c))), return_inverse=True)[1]
        assert tree.cut(G).tolist() == by_first_row(labels).tolist()


def test_quantiles_equal_r(co2):
    for G, labels in R["quantile"].items():
        assert m.quant_clust(co2["CO2"], int(G)).tolist() == labels
    assert m.quant_clust([0] * 12 + [1, 2, 3, 4], 3).tolist() == [1] * 12 + [2, 2, 3, 3]


@pytest.mark.parametrize("case", R["reallocations"], ids=lambda case: case["expert"])
def test_reallocation_equals_r(case):
    """These include subsets of one sex, and subsets that empty."""
    frame = dataset(case["data"])
    starter = starter_for(
        specify(frame[case["response"]], "1", case["expert"], frame, m.moe_control()), 0
    )
    starter.build_trees(Threads())
    for G, start in case["starts"].items():
        assert (starter.starts(int(G), Threads())[0].labels + 1).tolist() == start["reallocated"]


def test_rows_of_a_level_that_a_subset_lacks_get_their_own_regression():
    codes, y = np.array([0, 0, 1, 1, 2, 2]), np.array([[1.0, 3, 5, 9, 20, 30]])
    x = np.array([np.ones(6), codes == 1, codes == 2])
    experts = Experts(
        x, y, [CategoricalCovariate(codes, np.array([False, True, True]))], True, False
    )
    assert_allclose(experts.distances(np.array([0, 0, 0, 0, 1, 1]), 2)[0], [1, 1, 4, 4, 25, 25])


def test_noise_takes_its_share_and_a_light_column_is_floored():
    start = Start(2, np.array([0, 0, 0, 1, 1, 1]))
    z = first_memberships(start, 6, NoiseStart(np.full(6, 0.2), None), False)[:, :6]
    assert_allclose(z[:, 0], [0.8, 0, 0.2])
    z = first_memberships(Start(2, np.array([0, 0, 0, 1])), 4, None, False)[:, :4]
    assert_allclose(z[:, 0], [1, 1e-8], rtol=1e-7)


@pytest.mark.parametrize(
    "init_z", [None, "hc", "kmeans", "mclust", "best", "random", "soft_random"]
)
@pytest.mark.parametrize("expert", ["1", "x + f"])
def test_every_start_finds_the_clusters_and_repeats(init_z, expert):
    y, x = simulated()
    random = {"random_state": 3, "nstarts": 5} if init_z and "random" in init_z else {}
    options = {"init_z": init_z, "gating": "w", "expert": expert, "network_data": x, **random}
    first, second = (m.moe_clust(y, 2, "VVV", **options) for _ in range(2))
    assert first.loglik.tolist() == second.loglik.tolist()
    assert first.llf == pytest.approx(
        m.moe_clust(y, 2, "VVV", "w", expert, network_data=x).llf, abs=1e-3
    )


def test_random_starts_vary_without_a_seed_and_more_never_hurt(ais):
    def fit(**options):
        return m.moe_clust(ais[BLOOD], 4, "EEI", init_z="random", **options)

    assert fit().loglik[0] != fit().loglik[0]
    assert fit(nstarts=8, random_state=0).llf >= fit(random_state=0).llf
    assert fit(nstarts=8, random_state=0).starts == 8


def test_estart_runs_em_once(co2):
    options = {"init_z": "random", "nstarts": 30, "estart": True, "random_state": 0}
    fit = m.moe_clust(co2["CO2"], 3, "E", expert="GNP", equal_pro=True, network_data=co2, **options)
    assert fit.starts == 1 and fit.bic == pytest.approx(-155.20, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*has the default index")
def test_a_given_start_keeps_its_order_and_follows_the_index(ais):
    z = pd.get_dummies(ais["sex"])
    fit = m.moe_clust(ais[BLOOD], model_names="EEE", z_list=[z.sample(frac=1, random_state=0)])
    flipped = m.moe_clust(ais[BLOOD], 2, "EEE", init_z="list", z_list=[z.to_numpy()[:, ::-1]])
    assert fit.G == 2 and (fit.classification == 3 - flipped.classification).all()
    with pytest.raises(ValueError, match="no matrix for G = 3"):
        m.moe_clust(ais[BLOOD], 3, z_list=[z])


def test_noise_init_alone_and_with_a_share(co2):
    y, high = co2["CO2"], co2["CO2"] > 14
    by_mask, by_position = (m.moe_clust(y, 1, noise_init=v) for v in (high, np.flatnonzero(high)))
    assert by_mask.loglik.tolist() == by_position.loglik.tolist()
    both, by_row = m.moe_clust(y, 1, noise_init=high, tau0=0.5), m.moe_clust(y, 1, tau0=0.5 * high)
    assert both.loglik.tolist() == by_row.loglik.tolist() != by_mask.loglik.tolist()
    with pytest.raises(m.DataError, match="0 to 27"):
        m.moe_clust(y, 1, noise_init=[28])


def test_drop_break_and_max_init(ais):
    options = {"G": 4, "model_names": "EEI", "expert": "sport", "network_data": ais}
    with pytest.warns(m.DataWarning, match="drop_break"):
        skipped = m.moe_clust(ais[BLOOD], drop_break=True, **options)
    firsts = {m.moe_clust(ais[BLOOD], max_init=k, **options).loglik[0] for k in (1, None)}
    assert len(firsts | {skipped.loglik[0]}) == 3


def test_a_tree_on_a_sample_extends_to_all_rows():
    y, x = simulated(30_000, 2)
    options = {"G": 2, "model_names": "VVV", "expert": "x + f", "network_data": x}
    small, large = (m.moe_clust(y, hc_subset=size, **options) for size in (200, 2000))
    assert small.llf == pytest.approx(large.llf, abs=1e-3)
    with pytest.raises(m.DataError, match="hc_subset=2000"):
        m.moe_clust(np.random.default_rng(0).normal(size=(1_000_000, 2)), 2, hc_subset=None)


@pytest.mark.parametrize("criterion", ["bic", "icl"])
def test_best_is_never_below_the_default(ais, criterion):
    options = {"G": range(1, 5), "expert": "sex", "network_data": ais, "criterion": criterion}
    default, best = (
        m.moe_clust(ais[BLOOD], **options),
        m.moe_clust(ais[BLOOD], init_z="best", **options),
    )
    for table in ("BIC", criterion.upper()):
        gains = (getattr(best, table) - getattr(default, table)).stack().dropna()
        assert gains.min() >= 0 and (gains > 2).any()
    assert 1 <= best.starts_at_optimum <= best.starts <= 20
    assert "starts reached this optimum" in str(best) or best.G == 1


def test_best_keeps_the_papers_co2_winner(co2):
    options = {"expert": "GNP", "equal_pro": True, "network_data": co2, "init_z": "best"}
    with ignoring(m.ConvergenceWarning):
        for fit in (
            m.moe_clust(co2["CO2"], **options),
            m.moe_stepwise(co2["CO2"], co2["GNP"], init_z="best").optimal,
        ):
            assert (fit.G, fit.model_name, round(fit.bic, 2)) == (3, "E", -155.20)


@pytest.mark.parametrize("seed", range(30))
def test_quantiles_of_tied_values_skip_only_hopeless_grids(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, G = int(rng.integers(20, 400)), int(rng.integers(2, 10))
    values = rng.poisson(rng.uniform(0.05, 3), n) * (rng.normal(size=n) if seed % 2 else 0.1)
    values[:2] = 0, 1
    skipping = m.quant_clust(values, G)
    every = accumulate(repeat(None), lambda count, _: count + 1 + count // 1000, initial=G + 1)
    monkeypatch.setattr(partitions, "_promising_counts", lambda *_: every)
    assert skipping.tolist() == m.quant_clust(values, G).tolist()


def test_heavy_ties_need_few_grids(monkeypatch):
    calls, quantiles = [], partitions._quantiles
    monkeypatch.setattr(partitions, "_quantiles", lambda *a: calls.append(a[1]) or quantiles(*a))
    m.quant_clust(np.append(np.zeros(99_990), np.arange(1, 11)), 9)
    assert len(calls) < 5 and calls[-1] > 50_000


def test_the_mixed_start_uses_the_categorical_covariates(ais):
    def first_partition(**options):
        control = m.moe_control(mahalanobis=False, **options)
        starter = starter_for(specify(ais["WCC"], "1", "sex", ais, control), 0)
        starter.build_trees(Threads())
        return starter.starts(2, Threads())[0].labels

    assert m.fari(first_partition(exp_init={"clustMD": True}), ais["sex"]).fari > 0.9
    assert m.fari(first_partition(), ais["sex"]).fari < 0.1
    assert (first_partition(clust_md=True, joint=False) == first_partition()).all()
    options = {"expert": "sex + BMI", "network_data": ais}
    mixed = m.moe_clust(ais[BLOOD], 2, "EVE", clustMD=True, **options)
    assert mixed.bic > m.moe_clust(ais[BLOOD], 2, "EVE", **options).bic - 0.01
