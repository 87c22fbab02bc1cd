"""t experts, factor models and the lasso beside R's packages, on the same data and starts.

python benchmarks/extensions.py [teigen] [pgmm] [flexmix]
"""

import sys
import tempfile
import timeit
import warnings
from pathlib import Path

import lasso_recovery
import numpy as np
import pandas as pd
from harness import duration, header, measure, row
from run import installed

import moeclust as m


def athletes(columns):
    """Standardised columns of AIS, and a partition for each of G = 2 to 4."""
    y = m.load_ais().select_dtypes("number")[columns]
    y = (y - y.mean()) / y.std()
    return y, [m.moe_clust(y, G, "EEE").classification for G in (2, 3, 4)]


def teigen():
    y, starts = athletes(["RCC", "WCC", "Hc", "Hg", "Fe"])
    options = {"family": "t", "nu": "variable", "z_list": [*map(pd.get_dummies, starts)]}
    return "t experts: AIS, 14 models, G = 2 to 4", y, starts, lambda: m.moe_clust(y, **options).bic


def pgmm():
    y, starts = athletes(["RCC", "WCC", "Hc", "Hg", "Fe", "BMI", "SSF", "Bfat", "LBM", "Ht", "Wt"])
    options = {"n_factors": [1, 2, 3], "z_list": [*map(pd.get_dummies, starts)]}
    title = "factors: AIS, p = 11, 8 models, G = 2 to 4, 1 to 3 factors"
    return title, y, starts, lambda: m.moe_clust(y, **options).bic


def flexmix():
    y, x, *_ = lasso_recovery.data(0)
    y, start = y[:, 0], 1 + (y[:, 0] > np.median(y[:, 0]))
    options = {"network_data": x, "penalty": "lasso", "z_list": [pd.get_dummies(start)]}

    def slopes():
        fit = m.moe_clust(y, 2, "V", expert="~ .", **options)
        return fit.path.table.query("chosen")["slopes"].item()

    return "lasso: 500 rows, 100 covariates, 6 true slopes, G = 2", x.assign(y=y), [start], slopes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("work", "moeclust", "peer", "its time", "ratio", "best BIC or slopes, ours / its")
    for work in (teigen, pgmm, flexmix):
        if sys.argv[1:] and work.__name__ not in sys.argv:
            continue
        (title, data, starts, fit), peer = work(), work.__name__
        answer, ours = fit(), np.median(timeit.repeat(fit, number=1, repeat=5))
        if not installed(peer):
            row(title, duration(ours), peer, "not installed", "", f"{answer:.6g}")
            continue
        with tempfile.NamedTemporaryFile("w") as file:
            data.assign(**{f"start{k}": z for k, z in enumerate(starts)}).to_csv(
                file.name, index=False
            )
            theirs, its = measure(
                ["Rscript", Path(__file__).with_suffix(".R"), peer, file.name]
            ).numbers
        row(
            title,
            duration(ours),
            peer,
            duration(theirs),
            f"{theirs / ours:,.0f}x",
            f"{answer:.6g} / {its:.6g}",
        )
