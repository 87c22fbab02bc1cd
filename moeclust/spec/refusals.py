"""The pairs of features that cannot be combined, and why. Every other pair works."""

from typing import NoReturn

from ..errors import OptionError
from ..families import FAMILIES

FEATURES = {
    "freq": "`freq_weights`",
    "sampling": "`sampling_weights`",
    "gaps": 'gaps under `missing="fit"`',
    "hull": "a hull as `noise_meth`",
    "simulated": "the parametric bootstrap or `moe_bootstrap_lrt`",
    **{name: f'`family="{name}"`' for name in FAMILIES},
    "discrete": "a count, yes-no or categorical response",
    "several": "several responses",
    "random": "`random`",
    "prior": "`prior`",
    "transform": "`transform`",
    "censored": "`censored`",
    "random transform": "`random` together with `transform`",
    "margins": "`margins`",
    "survey": "`psu` or `strata`",
    "parametric": "the parametric bootstrap",
    "factors": "`n_factors`",
    "shared": "`shared`",
    "lasso": '`penalty="lasso"`',
    "search": "`moe_stepwise`",
    "results": "the networks' `results`",
    "wls": "`fit.expert.results`",
}
REFUSED = {
    ("freq", "sampling"): (
        "n would be both the sum of the weights and the number of rows. Repeat the rows instead."
    ),
    ("gaps", "hull"): (
        "A hull needs whole rows. With gaps, the noise is uniform on the upright box."
    ),
    ("sampling", "simulated"): (
        "Draws from the model lack the selection that the weights correct. For errors, resample "
        "the rows; for G, see `moe_cv`."
    ),
    ("survey", "parametric"): "Draws from the model are independent. Resample the units.",
    ("lasso", "search"): "Each is a way to choose covariates. Give them all to `moe_clust`.",
    ("lasso", "results"): "WLS and MNLogit cannot hold single slopes at 0. Use `fit.inference()`.",
    **{
        (name, "wls"): "WLS's errors and likelihood are a Gaussian's. Use `fit.inference()`."
        for name, family in FAMILIES.items()
        if not (family.is_wls or family.is_discrete)
    },
    ("discrete", "wls"): "Its experts are not least squares fits. Use `fit.inference()`.",
    ("lasso", "discrete"): "Its path is that of least squares. Use `moe_stepwise`.",
    ("discrete", "hull"): "Levels have no hull. The noise is uniform over them, and on a box.",
    ("random", "several"): "A group's effects are on one response. Fit each by itself.",
    ("random", "discrete"): "Its likelihood has no closed form. Use `groups` alone.",
    ("random", "t"): "Its likelihood has no closed form. For outlying groups, add noise.",
    ("random", "prior"): "The prior is for one variance, not several. Use `careful=True`.",
    ("lasso", "random"): "Its path is that of independent rows. Use `moe_stepwise`.",
    ("random", "wls"): "WLS takes a group's rows as independent. Use `fit.inference()`.",
    ("transform", "prior"): "The prior would move with the powers. Use `careful=True`.",
    ("lasso", "transform"): "Each penalty would need its own powers. Use `moe_stepwise`.",
    ("transform", "wls"): "WLS's errors take the powers as known. Use `fit.inference()`.",
    ("random transform", "margins"): "A mean then depends on the effects. Compare `predict`'s.",
    ("censored", "transform"): "Transform the response and its limits yourself, as by logarithms.",
    ("censored", "t"): "The tobit's errors are normal. For outliers, add noise.",
    ("censored", "random"): "Its likelihood has no closed form. Use `groups` alone.",
    ("censored", "factors"): "Censored responses are independent within a component.",
    ("lasso", "censored"): "Its path is that of least squares. Use `moe_stepwise`.",
    ("censored", "wls"): "Its experts are not least squares fits. Use `fit.inference()`.",
    ("shared", "wls"): (
        "The experts are then one regression, not a WLS each. Use `fit.inference()`."
    ),
}


def refuse(first: str, second: str) -> NoReturn:
    """Raise the error for a pair."""
    pair = f"{FEATURES[first]} cannot be used with {FEATURES[second]}"
    raise OptionError(f"{pair}. {REFUSED[first, second]}".replace("`", ""))
