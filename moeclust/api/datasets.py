"""The paper's two data sets."""

from pathlib import Path

import pandas as pd


def _read(name: str, factors: list[str]) -> pd.DataFrame:
    package = Path(__file__).parents[1]
    # A wheel holds the files inside the package; a checkout holds them beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return pd.read_csv(folder / name, dtype=dict.fromkeys(factors, "category"))


def load_co2() -> pd.DataFrame:
    """GNP and CO2 emissions per head of 28 countries in 1996 (Hurn, Justel and Robert 2003).

    Examples
    --------
    >>> load_co2().columns.tolist()
    ['GNP', 'CO2', 'country']
    """
    return _read("co2.csv", ["country"])


def load_ais() -> pd.DataFrame:
    """Blood and body measures of 202 Australian athletes (Cook and Weisberg 1994).

    The paper's responses are RCC, WCC, Hc, Hg and Fe. Its covariates are sex, sport, BMI,
    SSF, Bfat, LBM, Ht and Wt.

    Examples
    --------
    >>> load_ais().shape
    (202, 13)
    """
    return _read("ais.csv", ["sex", "sport"]).astype({"Fe": float})
