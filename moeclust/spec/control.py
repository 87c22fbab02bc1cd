"""The options of a fit: what they are, their defaults, and their checks."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..em.arrays import COLLAPSE
from ..em.criteria import CRITERIA
from ..em.problem import Rules
from ..errors import MoEWarning, OptionError, did_you_mean, warn
from ..starts.hierarchical import METHODS, TRANSFORMS
from .spelling import choice, flag, real, respell, seed_of, whole

STARTS = ("hc", "quantile", "kmeans", "mclust", "random", "soft_random", "list", "best")
VOLUMES = ("hypvol", "convexhull", "ellipsoidhull")
NOISE_OPTIONS = ("tau0", "noise_init", "noise_meth", "noise_vol")
_LEAST_INNER_TOL = 1e-18  # a smaller gain could be lost in rounding, and never be reached
_R_GROUPS = ("noise_args", "exp_init", "hc_args", "km_args")
_R_ONLY = ("MaxNWts", "warn_it", "clustMD")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MoEControl:
    """The options of a fit, frozen and checked. ``moe_control`` makes one and describes them."""

    equal_pro: bool = False
    criterion: str = "bic"
    posidens: bool = True
    as_mclust: bool = False

    algo: str = "EM"
    stopping: str = "aitken"
    tol: float | tuple[float, ...] = 1e-5
    itmax: int | tuple[int, ...] = 10_000
    eps: float = COLLAPSE
    exact_gate: bool = False

    init_z: str | None = None
    nstarts: int | None = None
    z_list: Any = None
    init_crit: str | None = None
    hc_meth: str | None = None
    hc_use: str = "VARS"
    hc_subset: int | None = 2000
    kstarts: int = 10
    kiters: int = 10
    random_state: int | None = None

    joint: bool = True
    mahalanobis: bool = True
    estart: bool = False
    identity: bool | None = None
    max_init: int | None = None
    drop_break: bool = False

    tau0: Any = None
    noise_init: Any = None
    noise_gate: bool = True
    equal_noise: bool = False
    noise_meth: str = "hypvol"
    noise_vol: float | None = None
    discard_noise: bool = False

    engine: str = "compiled"
    n_jobs: int | None = None
    verbose: bool | None = None

    def __post_init__(self) -> None:
        for name, default in DEFAULTS.items():
            value = getattr(self, name)
            if value is not default and not (value is None and name == "hc_subset"):
                object.__setattr__(self, name, _CHECKS.get(name, flag)(name, value))
        if self.init_z == "list" and self.z_list is None:
            raise OptionError("init_z='list' needs z_list, one matrix of memberships for each G.")
        if self.z_list is not None and self.init_z not in (None, "list"):
            raise OptionError(f"z_list cannot be used with init_z={self.init_z!r}.")
        if self.as_mclust:
            object.__setattr__(self, "stopping", "relative")
            object.__setattr__(self, "hc_use", "SVD")

    def __repr__(self) -> str:
        changed = {k: v for k in DEFAULTS if not _same(v := getattr(self, k), DEFAULTS[k])}
        shown = (f"{k}={'...' if _by_row(k, v) else repr(v)}" for k, v in changed.items())
        return f"MoEControl({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MoEControl):
            return NotImplemented
        return all(_same(getattr(self, name), getattr(other, name)) for name in DEFAULTS)

    def __hash__(self) -> int:
        return hash(repr(self))


DEFAULTS: dict[str, Any] = {field.name: field.default for field in dataclasses.fields(MoEControl)}


def _by_row(name: str, value: Any) -> bool:
    return name in ("z_list", "noise_init") or (name == "tau0" and np.ndim(value) > 0)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return not isinstance(a, tuple) and not isinstance(b, tuple) and bool(np.array_equal(a, b))


def _one_or_three(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    if np.ndim(value) == 0:
        return check(name, value)
    if len(value) != 3:
        raise OptionError(f"{name} must be one number, or three: outer, covariance and gating.")
    return tuple(check(name, part) for part in value)


def _limit(name: str, value: Any) -> int:
    return 2**62 if value == math.inf else min(whole(name, value), 2**62)


def _own_copy(name: str, value: Any) -> tuple[Any, np.ndarray]:
    """A copy that keeps any index, and its numbers."""
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must hold numbers, and none may be missing.") from None
    if not np.isfinite(numbers).all() or (numbers < 0).any():
        raise OptionError(f"{name} must hold finite numbers that are not negative.")
    if hasattr(value, "iloc"):
        return copy.deepcopy(value), numbers
    own = np.array(value)
    own.flags.writeable = False
    return own, numbers


def _tau0(name: str, value: Any) -> Any:
    if np.ndim(value) == 0:
        return real(name, value, 0, 1, closed=True) or None  # a share of 0 is no noise
    own, shares = _own_copy(name, value)
    if shares.ndim != 1 or not shares.any() or shares.max() >= 1:
        raise OptionError("tau0 must be one share in (0, 1), or one in [0, 1) for each row.")
    return own


def _noise_init(name: str, value: Any) -> Any:
    own, marks = _own_copy(name, np.atleast_1d(value) if np.isscalar(value) else value)
    if marks.ndim != 1 or not marks.size or (marks != marks.round()).any():
        raise OptionError("noise_init must be True or False for each row, or row positions.")
    return own


def _z_list(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        value = list(value.values())
    matrices = []
    for matrix in value if isinstance(value, list | tuple) else [value]:
        own, z = _own_copy(name, matrix)
        if z.ndim != 2 or not z.size or not z.any(axis=1).all():
            raise OptionError(
                "z_list must be a list of matrices, rows by components, with no row of zeros. "
                "For labels, use pandas.get_dummies(labels)."
            )
        matrices.append(own)
    if len({matrix.shape[1] for matrix in matrices}) < max(len(matrices), 1):
        raise OptionError("z_list must hold one matrix for each G.")
    return tuple(matrices)


def _n_jobs(name: str, value: Any) -> int:
    if whole(name, value, -(2**16)) == 0:
        raise OptionError("n_jobs must not be 0. Use 1 for one core, or -1 for all.")
    return int(value)


_WORDS = {
    "criterion": CRITERIA,
    "algo": ("EM", "CEM", "cemEM"),
    "stopping": ("aitken", "relative"),
    "init_z": STARTS,
    "init_crit": ("bic", "icl"),
    "hc_meth": METHODS,
    "hc_use": TRANSFORMS,
    "noise_meth": VOLUMES,
    "engine": ("compiled", "statsmodels"),
}
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **{name: partial(choice, offered=words) for name, words in _WORDS.items()},
    **dict.fromkeys(("nstarts", "kstarts", "kiters"), whole),
    "tol": partial(_one_or_three, partial(real, low=0, high=1, closed=True)),
    "itmax": partial(_one_or_three, _limit),
    "eps": partial(real, low=0, high=1, closed=True),
    "z_list": _z_list,
    "hc_subset": partial(whole, least=2),
    "random_state": lambda name, value: seed_of(value),
    "max_init": _limit,
    "tau0": _tau0,
    "noise_init": _noise_init,
    "noise_vol": partial(real, low=0),
    "n_jobs": _n_jobs,
}


def with_options(
    control: MoEControl | None, options: Mapping[str, Any], arguments: tuple[str, ...] = ()
) -> MoEControl:
    """``control``, overridden by options in our spelling or R's.

    ``arguments`` are the calling function's other names, to suggest for a misspelling.
    """
    if control is not None and not isinstance(control, MoEControl):
        raise TypeError(f"control must come from moe_control(), not be a {type(control).__name__}.")
    known = (*DEFAULTS, *_R_GROUPS, *_R_ONLY)
    flat = respell(options, known)
    for group in _R_GROUPS:
        members = flat.pop(group, None) or {}
        if not isinstance(members, Mapping):
            raise OptionError(f"{group} must be a dict of options.")
        for name, value in respell(members, known).items():
            if name in flat:
                raise TypeError(f"The option {name!r} is given twice, alone and in {group}.")
            flat[name] = value
    if flat.get("clustMD"):
        raise OptionError("The clustMD start is not offered. Try init_z='best'.")
    flat = {name: value for name, value in flat.items() if name not in _R_ONLY}
    for name in flat.keys() - DEFAULTS.keys():
        raise TypeError(
            f"There is no option {name!r}.{did_you_mean(name, (*DEFAULTS, *arguments))}"
        )
    return dataclasses.replace(control, **flat) if control else MoEControl(**flat)


def has_noise(control: MoEControl) -> bool:
    """Whether the options ask for a noise component."""
    return control.tau0 is not None or control.noise_init is not None


def check_for_idle_options(control: MoEControl) -> None:
    """Object to options that, in this combination, would do nothing."""
    if not has_noise(control):
        remedy = "there is no noise component. Add one with tau0=0.1."
        if control.noise_vol is not None:
            raise OptionError(f"noise_vol is given, but {remedy}")
        if control.noise_meth != DEFAULTS["noise_meth"]:
            warn(f"noise_meth has no effect: {remedy}", MoEWarning)
    if (control.nstarts or 1) > 1 and control.init_z not in ("random", "soft_random", "best"):
        warn(
            "nstarts has no effect unless init_z is 'random', 'soft_random' or 'best'.", MoEWarning
        )


def noise_options(control: MoEControl) -> MoEControl:
    """Just the options that decide the noise component's region and start."""
    return MoEControl(**{name: getattr(control, name) for name in NOISE_OPTIONS})


def rules_of(control: MoEControl) -> Rules:
    """The options that the engines need. A single ``tol`` tightens the inner ones in step."""
    usual, tol, itmax = Rules(), control.tol, control.itmax
    if not isinstance(tol, tuple):
        share = min(tol / usual.tol, 1.0)
        tol = tol, share * usual.covariance_tol, share * usual.gate_tol
    tol = tol[0], max(tol[1], _LEAST_INNER_TOL), max(tol[2], _LEAST_INNER_TOL)
    if not isinstance(itmax, tuple):
        itmax = itmax, usual.covariance_itmax, usual.gate_itmax
    switches = control.algo != "EM", control.stopping == "aitken", control.posidens
    return Rules(*switches, *tol, *itmax)  # type: ignore[arg-type]
