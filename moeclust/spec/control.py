"""A call's options, checked and frozen. ``options`` declares them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from ..em.problem import Rules
from ..errors import MoEWarning, OptionError, did_you_mean, warn
from ..families import FAMILIES
from .checks import ENDLESS
from .data import limits
from .options import OPTIONS, R_GROUPS, R_NAMES, TYPES, Options
from .spelling import flag, respell

T = TypeVar("T")
CAREFUL = {"init_z": "best", "guard": True, "resolution": "auto"}
DEFAULTS: dict[str, Any] = {k: option.default for k, option in OPTIONS.items() if k != "careful"}
NOISE_OPTIONS = ("tau0", "noise_init", "noise_meth", "noise_vol")
ROW_OPTIONS = ("freq_weights", "sampling_weights", "labels", "groups")
_SAMPLE_OPTIONS = (
    *NOISE_OPTIONS,
    *ROW_OPTIONS,
    "missing",
    "trials",
    "resolution",
    "shared",
    "random",
    "random_cov",
    "transform",
    "censored",
    "penalty",
    "n_factors",
)
_LEAST_INNER_TOL = 1e-18  # a smaller gain could be lost in rounding, and never be reached
_R_ONLY = ("MaxNWts", "warn_it")


def _with_a_field_for_each_option(kind: type[T]) -> type[T]:
    """The defaults sit on the class, so a pickle from before an option existed has its default."""
    kind.__annotations__ = {name: TYPES[name] for name in DEFAULTS}
    for name, default in DEFAULTS.items():
        setattr(kind, name, default)
    return kind


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
@_with_a_field_for_each_option
class MoEControl:
    """The options of a fit, frozen and checked. ``moe_control`` makes one and describes them."""

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[Options]) -> None: ...

        def __getattr__(self, name: str) -> Any: ...

    def __post_init__(self) -> None:
        for name, default in DEFAULTS.items():
            if (value := getattr(self, name)) is not default:
                object.__setattr__(self, name, OPTIONS[name].check(name, value))
        if self.init_z == "list" and self.z_list is None:
            raise OptionError("init_z='list' needs z_list, one matrix of memberships for each G.")
        if self.z_list is not None and self.init_z not in (None, "list"):
            raise OptionError(f"z_list cannot be used with init_z={self.init_z!r}.")
        if self.as_mclust:
            object.__setattr__(self, "stopping", "relative")
            object.__setattr__(self, "hc_use", "SVD")

    @property
    def careful(self) -> bool:
        """Whether all that ``careful=True`` stands for is on."""
        return all(same(getattr(self, name), value) for name, value in CAREFUL.items())

    def __repr__(self) -> str:
        changed = {k: v for k in DEFAULTS if not same(v := getattr(self, k), DEFAULTS[k])}
        shown = (f"{k}={'...' if is_by_row(k, v) else repr(v)}" for k, v in changed.items())
        return f"MoEControl({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MoEControl):
            return NotImplemented
        return all(same(getattr(self, name), getattr(other, name)) for name in DEFAULTS)

    def __hash__(self) -> int:
        return hash(repr(self))


def is_by_row(name: str, value: Any) -> bool:
    """Whether an option has a value for each row, or names rows."""
    if name in ("tau0", "trials", *ROW_OPTIONS):
        return not isinstance(value, tuple) and np.ndim(value) > 0  # a tuple names columns
    return name in ("z_list", "noise_init")


def same(a: Any, b: Any) -> bool:
    """Whether two values of an option are."""
    if isinstance(a, pd.Series | pd.Index) and isinstance(b, pd.Series | pd.Index):
        return pd.Index(a).equals(pd.Index(b))  # NaN is then like NaN
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    return not isinstance(a, tuple) and not isinstance(b, tuple) and bool(np.array_equal(a, b))


def changed(control: MoEControl, **options: Unpack[Options]) -> MoEControl:
    """A copy with some options replaced."""
    return dataclasses.replace(control, **options)  # type: ignore[misc]


def _implied(careful: bool, control: MoEControl | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """What ``careful`` sets. It leaves alone what a control has chosen, and a given start."""
    control = control or MoEControl()
    if not careful:
        return {name: DEFAULTS[name] for name in CAREFUL} if control.careful else {}
    unset = {name for name in CAREFUL if getattr(control, name) is DEFAULTS[name]}
    if given.get("z_list", control.z_list) is not None:
        unset.discard("init_z")
    return {name: CAREFUL[name] for name in unset}


def with_options(
    control: MoEControl | None, options: Mapping[str, Any], arguments: tuple[str, ...] = ()
) -> MoEControl:
    """``control``, overridden by options in our spelling or R's.

    ``arguments`` are the calling function's other names, to suggest for a misspelling.
    """
    if control is not None and not isinstance(control, MoEControl):
        raise TypeError(f"control must come from moe_control(), not be a {type(control).__name__}.")
    known = (*OPTIONS, *R_GROUPS, *_R_ONLY)
    flat = respell(options, known, R_NAMES)
    for group in R_GROUPS:
        members = flat.pop(group, None) or {}
        if not isinstance(members, Mapping):
            raise OptionError(f"{group} must be a dict of options.")
        for name, value in respell(members, known, R_NAMES).items():
            if name in flat:
                raise TypeError(f"The option {name!r} is given twice, alone and in {group}.")
            flat[name] = value
    flat = {name: value for name, value in flat.items() if name not in _R_ONLY}
    if "careful" in flat:
        flat = _implied(flag("careful", flat.pop("careful")), control, flat) | flat
    if "weights" in flat:
        raise OptionError(
            "Say which weights you mean: freq_weights, if a row stands for that many identical "
            "observations, or sampling_weights, if it was sampled with unequal probability."
        )
    for name in flat.keys() - DEFAULTS.keys():
        raise TypeError(f"There is no option {name!r}.{did_you_mean(name, (*OPTIONS, *arguments))}")
    return changed(control, **flat) if control else MoEControl(**flat)


def on_machine(control: MoEControl, n_jobs: int | None, verbose: bool | None) -> MoEControl:
    """A fit's options, with those of a later call that say how its work is run."""
    given = {k: v for k, v in (("n_jobs", n_jobs), ("verbose", verbose)) if v is not None}
    return with_options(control, given)


def has_noise(control: MoEControl) -> bool:
    """Whether the options ask for a noise component."""
    return control.tau0 is not None or control.noise_init is not None


def is_continuous(family: Any) -> bool:
    """Whether a value of the option gives all the responses one continuous family."""
    return isinstance(family, str) and family in FAMILIES and not FAMILIES[family].is_discrete


def check_for_idle_options(control: MoEControl) -> None:
    """Object to options that, in this combination, would do nothing."""
    if not has_noise(control):
        remedy = "there is no noise component. Add one with tau0=0.1."
        if control.noise_vol is not None:
            raise OptionError(f"noise_vol is given, but {remedy}")
        if control.noise_meth != DEFAULTS["noise_meth"]:
            warn(f"noise_meth has no effect: {remedy}", MoEWarning)


def check_for_endless_work(control: MoEControl) -> None:
    """Refuse options under which a fit would not end."""
    for name in ("nstarts", "kstarts"):
        count, remedy = getattr(control, name) or 1, f"Lower {name}; 100 is usually ample."
        limits.check_limit(count, limits.REPEATS, "starts", remedy, OptionError)
    rules = rules_of(control)
    if rules.tol == 0 and rules.itmax >= ENDLESS:
        raise OptionError("With tol=0 and itmax=inf, EM would never stop. Give either a limit.")


def noise_options(control: MoEControl) -> MoEControl:
    """Just the options that decide the noise component's region and start."""
    return MoEControl(**{name: getattr(control, name) for name in NOISE_OPTIONS})


def changed_sample_options(before: MoEControl, after: MoEControl) -> list[str]:
    """Which of the options that go into a sample differ. A finished fit cannot take those."""
    names = _SAMPLE_OPTIONS + ("family",) * (
        not all(is_continuous(c.family) for c in (before, after))
    )
    return [k for k in names if not same(getattr(before, k), getattr(after, k))]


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
    return Rules(*switches, *tol, itmax[0], itmax[1], itmax[2], control.accelerate)
