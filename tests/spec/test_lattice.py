"""What resolution="auto" finds."""

import numpy as np
import pytest
from scipy.stats import zscore
from support import BLOOD

from moeclust.spec.data.lattice import lattice_step, value_counts


def lattice_steps(y):
    return np.array([lattice_step(*value_counts(column, None)) for column in y.T])


RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=400)
ITEMS = np.clip(np.round(3 + 0.7 * NORMAL[:, None] + 0.7 * RNG.normal(size=(400, 5))), 1, 5)
SKIPPED = np.where(RNG.random((400, 5)) < 0.015, np.nan, ITEMS)


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (ITEMS[:, 0], 1),
        (ITEMS[:12, 0], 1),
        (zscore(ITEMS[:, 0]).astype("float32"), 1 / ITEMS[:, 0].std()),
        (ITEMS.mean(axis=1), 0.2),
        ((ITEMS / 5).sum(axis=1), 0.2),
        (ITEMS[:, :3].mean(axis=1).round(2), 1 / 3),
        (np.nanmean(SKIPPED, axis=1), 0.2),
        (1 * (NORMAL > 0), 1),
        (np.round(NORMAL) + 1000 * (np.arange(400) < 100), 1),
        (RNG.choice([0, 10, 25, 50], 400), 5),
        (RNG.poisson(0.3, 400), 1),
        (1e9 + np.round(2 * NORMAL) / 2, 0.5),
    ],
)
def test_steps_are_found(values, step):
    assert lattice_steps(values.astype(float)[:, None])[0] == pytest.approx(
        step, rel=5e-3
    )  # 3.33 is not exact


@pytest.mark.parametrize(
    "values",
    [
        NORMAL,
        NORMAL.round(2),
        np.where(NORMAL < 0.3, 0, NORMAL),
        np.where(NORMAL < 1.8, 0, NORMAL),
        np.clip(NORMAL, -1, 1),
        np.where(NORMAL < 0, 0, 1e6 + NORMAL),
        np.where(NORMAL < 0, 0, np.round(100 * NORMAL + 300)),
    ],
)
def test_no_step_is_made_up(values):
    assert lattice_steps(values[:, None])[0] == 0


def test_the_papers_data_are_fine_enough(ais, co2):
    for y in ais[BLOOD], co2[["CO2"]]:
        assert not lattice_steps(y.to_numpy()).any()
