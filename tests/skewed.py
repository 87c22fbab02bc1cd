"""Skewed and limited responses in two classes, and their likelihood by its definition."""

import numpy as np
import pandas as pd
from scipy import special, stats

import moeclust as m


def latent(n=300, seed=0, apart=1.0):
    """Two responses, a covariate of each network, and the class."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "w"])
    second = rng.random(n) < special.expit(x["w"].to_numpy())
    means = np.outer(np.where(second, 3.5 * apart - 0.3 * x["x"], 0.5 * x["x"]), [1, 0.8])
    y = means + rng.normal(size=(n, 2)) * (0.7 + 0.2 * second[:, None])
    return pd.DataFrame(y, columns=["a", "b"]), x.assign(second=second)


def skewed(**options):
    """The first is positive. The second is not."""
    y, x = latent(**options)
    return y.assign(a=np.exp(y["a"] / 2), b=np.exp(y["b"] / 3) - 1.5), x


LIMITS = {"a": (0, None), "b": (-0.5, 3.2)}


def limited(**options):
    y, x = latent(**options)
    return y.assign(a=y["a"].clip(0), b=y["b"].clip(-0.5, 3.2)), x


def fit_of(y, x, G=2, model="VVI", **options):
    usual = {"gating": "w", "expert": "x", "tol": 1e-9, "init_z": "kmeans"}
    return m.moe_clust(y, G, model, network_data=x, **usual | options)


def by_powers(y, power, weights=None):
    """SciPy's transforms, on the package's scale, and each value's log Jacobian."""
    values, logs = y.copy(), y * 0.0
    for name, own in zip(y, power, strict=True):
        seen = y[name].dropna()
        counts = None if weights is None else weights[seen.index]
        if (seen > 0).all():
            unit = centre = np.exp(np.average(np.log(seen), weights=counts))
            core, slope = special.boxcox(seen / unit, own), np.log(seen / unit)
        else:
            centre = np.average(seen, weights=counts)
            v = (seen - centre) / (unit := np.average((seen - centre) ** 2, weights=counts) ** 0.5)
            core, slope = stats.yeojohnson(v, own), np.sign(v) * np.log1p(np.abs(v))
        values.loc[seen.index, name], logs.loc[seen.index, name] = (
            centre + unit * core,
            (own - 1) * slope,
        )
    return values, logs.fillna(0).sum(axis=1)


def unit_logs(theta, x, densities):
    """Of two classes under "VVI": the gate's 2 parameters, 8 coefficients and 4 variances."""
    priors = special.log_softmax(np.c_[0 * x["w"], theta[0] + theta[1] * x["w"]], axis=1)
    design = np.c_[np.ones(len(x)), x["x"]]
    each = zip(theta[2:10].reshape(2, 2, 2), theta[10:14].reshape(2, 2), strict=True)
    logs = [np.nansum(densities(design @ gamma.T, np.sqrt(own)), axis=1) for gamma, own in each]
    return special.logsumexp(priors + np.transpose(logs), axis=1)
