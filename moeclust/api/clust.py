"""``moe_clust`` and its options."""

from collections.abc import Iterable
from typing import Any

from ..fitting.grid import GridFitter, Request
from ..fitting.parallel import Pool
from ..results.fit import MoEClust
from ..selection.choice import choose
from ..spec.control import MoEControl, with_options
from ..spec.model import covariance_models, sizes, specify
from ..spec.spelling import r_keywords


@r_keywords
def moe_clust(
    data: Any,
    G: int | Iterable[int] | None = None,
    model_names: str | Iterable[str] | None = None,
    gating: str | None = "~1",
    expert: str | None = "~1",
    control: MoEControl | None = None,
    network_data: Any = None,
    **options: Any,
) -> MoEClust:
    """Fit Gaussian parsimonious mixtures of experts, and return the best.

    Parameters
    ----------
    data : DataFrame, Series, array or list
        The responses, one row for each observation.
    G : int or iterable of int, optional
        The numbers of Gaussian components. By default 1 to 9, and with noise 0 to 9.
    model_names : str or iterable of str, optional
        The covariance models, such as "EVE". By default all that the data allow.
    gating, expert : str
        Formulas, such as "~ x + sex", for the mixing proportions and the component means.
    control : MoEControl, optional
        From ``moe_control``.
    network_data : DataFrame, optional
        Where the formulas' variables are looked for, before the caller's own.
    **options
        Any option of ``moe_control``. These override ``control``.

    Returns
    -------
    MoEClust

    Examples
    --------
    >>> co2 = load_co2()
    >>> fit = moe_clust(co2["CO2"], expert="~ GNP", equal_pro=True, network_data=co2)
    >>> fit.G, fit.model_name, round(fit.bic, 2)
    (3, 'E', -155.2)
    """
    control = with_options(
        control, options, ("G", "model_names", "gating", "expert", "network_data")
    )
    spec = specify(data, gating, expert, network_data, control)
    request = Request(spec, sizes(G, spec), covariance_models(model_names, spec.sample))
    with Pool(control.n_jobs, control.verbose, "fit") as pool:
        (cells,) = GridFitter(spec.sample, control, pool).fit([request])
    estimate = choose(spec, cells)
    estimate.warn_of_doubts()
    return MoEClust(_estimate=estimate)


def moe_control(**options: Any) -> MoEControl:
    """Check and freeze the options of a fit. R's spellings and groups work too.

    Parameters
    ----------
    equal_pro : bool, default False
        Equal mixing proportions. Gating covariates override it.
    criterion : {"bic", "icl", "aic"}
        What chooses the best model.
    posidens : bool, default True
        If False, a model fails as soon as a log-density is positive.
    as_mclust : bool, default False
        Use mclust's defaults, ``stopping="relative"`` and ``hc_use="SVD"``.
    algo : {"EM", "CEM", "cemEM"}
        CEM hardens the memberships at each iteration. cemEM runs EM from where CEM ends.
    stopping : {"aitken", "relative"}
        The rule that ends the iterations.
    tol, itmax : number or three numbers, default 1e-5 and 10,000
        For EM; or for EM, the covariance M-step and the gating M-step. The inner defaults are
        1.5e-8 and 1e-8, in units of the objective, and 1,000 steps.
    eps : float, default 1e-10
        A model fails when a variance falls below this share of the response's own.
    exact_gate : bool, default False
        With ungated noise, take the true EM step for the gate and not R's.
    init_z : {"hc", "quantile", "kmeans", "mclust", "random", "soft_random", "list", "best"}
        The start. By default quantiles for one column and a tree for more. "best" adds varied
        starts to that, and keeps each model's best.
    nstarts : int, optional
        How many starts: 1 by default for the random ones, and 20 for "best".
    z_list : list of matrices, optional
        Your own starting memberships, one matrix for each G, without a column for the noise.
    init_crit : {"bic", "icl"}, optional
        What chooses the mixture of the "mclust" start.
    hc_meth : {"VVV", "VII", "EII", "EEE", "V", "E"}, optional
        The tree's criterion. By default VVV, or EII if there are as many columns as rows.
    hc_use : {"VARS", "STD", "SPH", "PCS", "PCR", "SVD"}
        How the columns are transformed for the tree.
    hc_subset : int or None, default 2000
        With more rows than this, the tree is built on a fixed sample. None uses all.
    kstarts, kiters : int, default 10
        The runs of k-means, and the iterations of each.
    random_state : int or Generator, optional
        Seeds the starts. Only "random" and "soft_random" vary from call to call without it.
    joint : bool, default True
        Make the first partition on the responses and the numeric expert covariates together.
    mahalanobis : bool, default True
        Reallocate the first partition by the paper's Algorithm 1.
    estart : bool, default False
        Of several random starts, run EM only on the one that reallocates best.
    identity : bool, optional
        Reallocate by Euclidean distance. By default only for one response.
    max_init : int, optional
        The most rounds of reallocation.
    drop_break : bool, default False
        Give up reallocating, with a warning, if a subset cannot support the expert formula.
    tau0 : float or one for each row, optional
        Add a noise component, starting at this share.
    noise_init : one bool for each row, or row positions from 0, optional
        Add a noise component, starting with these rows.
    noise_gate : bool, default True
        Let the gating covariates govern the noise's share too.
    equal_noise : bool, default False
        With ``equal_pro``, give the noise the same share as each Gaussian component.
    noise_meth : {"hypvol", "convexhull", "ellipsoidhull"}
        How the noise's volume is found.
    noise_vol : float, optional
        The noise's volume, given by hand.
    discard_noise : bool, default False
        Leave the noise out of fitted values and posterior means.
    engine : {"compiled", "statsmodels"}
        Both run the same iterations. The second is slow, and easy to read.
    n_jobs : int, optional
        How many threads; by default one for each core. Results do not depend on it.
    verbose : bool, optional
        If False, never show a progress bar or the notice of compiling.

    Examples
    --------
    >>> moe_control(equalPro=True, noise_args={"tau0": 0.1})
    MoEControl(equal_pro=True, tau0=0.1)
    """
    return with_options(None, options)
