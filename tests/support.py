"""Data and oracles that several test files share."""

import json
import warnings
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

import moeclust as m

ROOT = Path(__file__).parent.parent
R = json.loads((ROOT / "tests/data/r_figures.json").read_text())
BLOOD = ["RCC", "WCC", "Hc", "Hg", "Fe"]
MODELS = "EII VII EEI VEI EVI VVI EEE VEE EVE VVE EEV VEV EVV VVV".split()  # noqa: SIM905


def dataset(name):
    return getattr(m, f"load_{name}")()


@contextmanager
def ignoring(category):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def simulated(n=150, p=3, seed=0, outliers=0):
    """Two overlapping clusters: w moves the gate, x and f the means. Returns y and covariates."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    x["f"] = pd.Categorical(rng.choice(list("abc"), n))
    second = rng.random(n) < special.expit(0.8 * x["w"].to_numpy())
    mixing = np.eye(p) + 0.4 * rng.normal(size=(2, p, p))
    y = np.einsum("nij,nj->ni", mixing[second.astype(int)], rng.normal(size=(n, p)))
    y += np.where(second, 3 - 0.4 * x["x"], 0.7 * x["x"] + 0.3 * (x["f"] == "b"))[:, None]
    y[:outliers] = rng.uniform(-9, 12, (outliers, p))
    return pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(p)]), x


@cache
def final_model():
    """The paper's final AIS model."""
    ais = m.load_ais()
    networks = {"gating": "~ SSF + Ht", "expert": "~ sex", "network_data": ais}
    return m.moe_clust(ais[BLOOD], 2, "EEE", tau0=0.1, noise_gate=False, **networks)


@cache
def co2_winner():
    co2 = m.load_co2()
    return m.moe_clust(co2["CO2"], expert="~ GNP", equal_pro=True, network_data=co2)


def joint_by_scipy(fit):
    """Prior times density, (n, K), from the fit's public parameters alone."""
    y, sigma = fit.data.to_numpy(), fit.parameters.variance.sigma
    columns = [
        stats.multivariate_normal(cov=sigma[g]).pdf(y - means.to_numpy())
        for g, means in enumerate(fit.expert.fitted().values())
    ]
    columns += [] if fit.hypvol is None else [np.full(fit.n, 1 / fit.hypvol)]
    return np.column_stack(columns) * fit.parameters.pro.to_numpy()


class Covariances:
    """A covariance model as a function of free numbers, about given matrices.

    It is written from the definition, apart from the package's own derivatives.
    """

    def __init__(self, name, sigma):
        self.name, (self.G, self.p, _) = name.ljust(3, "I"), sigma.shape
        source = {"I": [np.diag(np.arange(self.p))] * self.G, "E": [sigma[0]] * self.G, "V": sigma}
        self.axes = np.linalg.eigh(np.array(source[self.name[2]], dtype=float))[1]
        self.logs = np.log(np.einsum("gij,gik,gkj->gj", self.axes, sigma, self.axes))
        copies = [{"I": 0, "E": 1, "V": self.G}[letter] for letter in self.name]
        widths = [1, self.p - 1, self.p * (self.p - 1) // 2]
        self.shapes = list(zip(copies, widths, strict=True))
        self.size = sum(a * b for a, b in self.shapes)

    def __call__(self, theta):
        parts = np.split(theta, np.cumsum([a * b for a, b in self.shapes])[:2])
        volume, shape, angles = (
            np.broadcast_to(part.reshape(a, b) if a else 0.0, (self.G, b))
            for part, (a, b) in zip(parts, self.shapes, strict=True)
        )
        result = []
        for g in range(self.G):
            skew = np.zeros((self.p, self.p))
            skew[np.triu_indices(self.p, 1)] = angles[g]
            axes = self.axes[g] @ linalg.expm(skew - skew.T) if skew.any() else self.axes[g]
            variances = np.exp(self.logs[g] + volume[g] + np.append(shape[g], -shape[g].sum()))
            result.append(axes * variances @ axes.T)
        return np.array(result)


def alternating(first, second):
    """Half of all pairs, as on a chequerboard: each of one list meets every second of the other."""
    return [(a, b) for i, a in enumerate(first) for j, b in enumerate(second) if (i + j) % 2 == 0]
