"""``moe_load``."""

from os import PathLike

from ..results.fit import MoEClust
from ..results.saving.files import load


def moe_load(path: str | PathLike[str]) -> MoEClust:
    """Open a fit that ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        The file. One that is damaged, too large or from a newer moeclust is a ``DataError``.

    Returns
    -------
    MoEClust
        It prints, and predicts and simulates for new rows. Unless it was saved with ``data=True``,
        whatever needs the fitted rows is a ``FitError`` that says so.

    Examples
    --------
    >>> import tempfile
    >>> from moeclust import load_co2, moe_clust, moe_load
    >>> co2 = load_co2()
    >>> fit = moe_clust(co2["CO2"], G=3, expert="~ GNP", equal_pro=True, network_data=co2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/co2.json")
    ...     opened = moe_load(f"{folder}/co2.json")
    >>> opened.predict(co2).z.equals(fit.predict(co2).z)
    True
    """
    return MoEClust(_estimate=load(path))
