"""The functions and constants that a formula can use without importing them."""

import math
from typing import Any

import numpy as np
import patsy.builtins
from patsy import stateful_transform

from . import categories, splines, transforms

# Calls whose first argument is categorical by declaration.
DECLARERS = ("C", "factor", "as_factor", "relevel")

# These win over a function of the caller's with the same name.
HELPERS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{
        name: stateful_transform(splines.limited(getattr(patsy.builtins, name)))
        for name in ("cr", "cc", "te")
    },
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sin", "cos", "tan", "floor", "pi")},
    "np": np,
    "log": transforms.log,
    "ifelse": np.where,
    "c": transforms.combine,
    "TRUE": True,
    "FALSE": False,
    "C": categories.patsy_c,
    "factor": categories.factor,
    "as_factor": categories.factor,
    "relevel": categories.relevel,
    "scale": stateful_transform(transforms.Scale),
    "poly": stateful_transform(transforms.Poly),
    "bs": stateful_transform(splines.BSpline),
    "_matrix": lambda *columns: np.column_stack(columns),
}

# These give way to the caller's own. A new name belongs here, or it would break older programs.
YIELDING: dict[str, Any] = {
    "Inf": math.inf,
    "as_numeric": stateful_transform(categories.AsNumeric),
    "cut": stateful_transform(categories.Cut),
    "interaction": categories.interaction,
    "mean": stateful_transform(transforms.Mean),
    "median": stateful_transform(transforms.Median),
    "ns": stateful_transform(splines.NaturalSpline),
    "offset": transforms.offset,
    "paste": categories.paste,
    "paste0": categories.paste0,
    "pmax": transforms.pmax,
    "pmin": transforms.pmin,
    "quantile": stateful_transform(transforms.Quantile),
    "round": transforms.rounded,
    "sd": stateful_transform(transforms.StandardDeviation),
}
