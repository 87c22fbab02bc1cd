"""Repeated measures with random effects, and their likelihood by its definition."""

import numpy as np
import pandas as pd
from scipy import special

import moeclust as m

LINES = np.array([[0.0, 0.5], [5.0, -0.7]])
ROOT = np.array([[1.0, 0.0], [0.1, 0.4]])


def people(count=120, seed=0, lines=LINES, root=ROOT, most=7):
    """Each has 1 to ``most`` visits. The rows are shuffled."""
    rng = np.random.default_rng(seed)
    w, ids = rng.normal(size=count), np.arange(count).repeat(rng.integers(1, most + 1, count))
    kind = (rng.random(count) < special.expit(w)) * (len(lines) - 1)
    own = (lines[kind] + rng.normal(size=(count, 2)) * (1 + kind[:, None] / 2) @ root.T)[ids]
    t, dose = rng.uniform(0, 5, len(ids)), rng.normal(size=len(ids))
    y = own[:, 0] + own[:, 1] * t + 0.4 * dose + rng.normal(size=len(ids)) * (0.5 + kind[ids] / 4)
    columns = {"y": y, "id": [f"p{i}" for i in ids], "t": t, "dose": dose, "w": w[ids]}
    return pd.DataFrame(columns | {"kind": kind[ids]}).sample(frac=1, random_state=0)


def grow(frame, G=2, model="E", **options):
    usual = {"expert": "t", "random": "~ t", "groups": "id", "init_z": "kmeans", "tol": 1e-9}
    return m.moe_clust(frame["y"], G, model, network_data=frame, **usual | options)


def group_logs(frame, means, covs, variances, rounding=0.0):
    """(groups, G) in the order of their first rows, for (n, G) means and random="~ t"."""
    codes, (y, t) = pd.factorize(frame["id"])[0], frame[["y", "t"]].to_numpy().T
    sizes, logs = np.bincount(codes), np.zeros((codes.max() + 1, len(covs)))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes[codes] == size)
        rows = rows[codes[rows].argsort(kind="stable")].reshape(-1, size)
        z = np.stack([np.ones(rows.shape), t[rows]], axis=2)
        for g, (cov, variance) in enumerate(zip(covs, variances, strict=True)):
            inverse = np.linalg.inv(z @ cov @ z.swapaxes(1, 2) + variance * np.eye(size))
            e = y[rows] - means[rows, g]
            distance = np.einsum("ia,iab,ib->i", e, inverse, e) + rounding * inverse.trace(0, 1, 2)
            logs[sizes == size, g] = (np.linalg.slogdet(inverse / 2 / np.pi)[1] - distance) / 2
    return logs
