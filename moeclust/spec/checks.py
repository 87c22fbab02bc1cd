"""The checks of those options that need more than ``spelling`` offers.

A check takes an option's name and a value. It returns the value as it is kept, or raises.
"""

import copy
import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import OptionError
from ..families import AUTO, FAMILIES
from .data import limits
from .data.ids import joined_ids
from .data.tables import as_table, is_frame, is_vector
from .spelling import choice, flag, one_or_several, real, seed_of, whole

_MOST_ID_COLUMNS = 8
ENDLESS = 2**62  # the count that stands for infinity


class OneOf:
    """One of some words."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def __call__(self, name: str, value: Any) -> str:
        return choice(name, value, self.words)


def flag_or_none(name: str, value: Any) -> bool:
    """True or False. None is False."""
    return value is not None and flag(name, value)


def fraction(name: str, value: Any) -> float:
    """A number in [0, 1)."""
    return real(name, value, 0, 1, closed=True)


def positive(name: str, value: Any) -> float:
    """A number above 0."""
    return real(name, value, 0)


def seed(name: str, value: Any) -> int:
    """A seed, or a generator to draw one from."""
    return seed_of(value)


def sample_size(name: str, value: Any) -> int | None:
    """A number of rows, or None for all."""
    return None if value is None else whole(name, value, least=2)


def one_or_three(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    """One value for EM, or three: for EM and its two inner loops."""
    if np.ndim(value) == 0:
        return check(name, value)
    if len(value) != 3:
        raise OptionError(f"{name} must be one number, or three: outer, covariance and gating.")
    return tuple(check(name, part) for part in value)


def count_or_inf(name: str, value: Any) -> int:
    """A whole number of steps, or infinity."""
    return ENDLESS if value == math.inf else min(whole(name, value), ENDLESS)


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


def noise_shares(name: str, value: Any) -> Any:
    """One share, or one for each row."""
    if np.ndim(value) == 0:
        return real(name, value, 0, 1, closed=True) or None  # a share of 0 is no noise
    own, shares = _own_copy(name, value)
    if shares.ndim != 1 or not shares.any() or shares.max() >= 1:
        raise OptionError("tau0 must be one share in (0, 1), or one in [0, 1) for each row.")
    return own


def noise_rows(name: str, value: Any) -> Any:
    """A mark for each row, or row positions."""
    own, marks = _own_copy(name, np.atleast_1d(value) if np.isscalar(value) else value)
    if marks.ndim != 1 or not marks.size or (marks != marks.round()).any():
        raise OptionError("noise_init must be True or False for each row, or row positions.")
    return own


def start_matrices(name: str, value: Any) -> tuple[Any, ...]:
    """One matrix of memberships for each G."""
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


def job_count(name: str, value: Any) -> int:
    """A number of threads, counted from the number of cores if negative."""
    if whole(name, value, -(2**16)) == 0:
        raise OptionError("n_jobs must not be 0. Use 1 for one core, or -1 for all.")
    return int(value)


def replicates(name: str, value: Any) -> int:
    """A number of resamples."""
    count = whole(name, value, 2)
    limits.check_limit(count, limits.REPLICATES, "replicates", f"Lower {name}.", OptionError)
    return count


def _plain_numbers(name: str, value: Any) -> Any:
    """A number, or tuples of them; or with labels, dicts of them."""
    value = value.to_dict() if hasattr(value, "iloc") else value
    if isinstance(value, Mapping):
        return {key: _plain_numbers(name, part) for key, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray) and np.size(value) and np.ndim(value):
        return tuple(_plain_numbers(name, part) for part in value)
    return real(name, value, -math.inf)


def resolution(name: str, value: Any) -> Any:
    """The word "auto", a step, or one for each response, in order or by name."""
    if isinstance(value, str):
        return choice(name, value, ["auto"])
    steps = _plain_numbers(name, value)
    for step in steps.values() if isinstance(steps, dict) else np.atleast_1d(steps).tolist():
        real(name, step, 0, closed=True)
    return steps


def prior(name: str, value: Any) -> Any:
    """True, or a dict of settings. False is None."""
    if isinstance(value, bool | np.bool_):
        return bool(value) or None
    if not isinstance(value, Mapping):
        raise OptionError(f"{name} must be True, or a dict of shrinkage, dof and scale.")
    check: dict[str, Any] = {
        "shrinkage": partial(real, low=0, closed=True),
        "dof": positive,
        "scale": _plain_numbers,
    }
    keys = {choice(f"Each key of {name}", key, check): part for key, part in value.items()}
    return {key: check[key](f"{name}'s {key}", part) for key, part in keys.items()} or True


def formula(name: str, value: Any) -> str:
    """Text, which is parsed once there are data."""
    if not isinstance(value, str):
        raise OptionError(f"{name} must be a formula such as '~ age + batch', not {value!r:.50}.")
    return value


def counts(name: str, value: Any) -> tuple[int, ...]:
    """One whole number or several, in order."""
    if not (values := {whole(name, one) for one in one_or_several(name, value)}):
        raise OptionError(f"{name} is empty. R's 1:3 is range(1, 4).")
    return tuple(sorted(values))


def family(name: str, value: Any) -> str | dict[Any, str]:
    """One for all the responses, or a dict by response."""
    value = value.to_dict() if isinstance(value, pd.Series) else value
    if not isinstance(value, Mapping):
        return choice(name, value, [*FAMILIES, AUTO])
    each = {k: choice(f"The {name} of {k!r}", v, [*FAMILIES, AUTO]) for k, v in value.items()}
    return each or "gaussian"


def trials(name: str, value: Any) -> Any:
    """As ``by_row``, or a number; or a dict of names and numbers by response."""
    if isinstance(value, Mapping):
        each = {
            k: v if isinstance(v, str) else whole(f"The {name} of {k!r}", v)
            for k, v in value.items()
        }
        return each or None
    return whole(name, value) if isinstance(value, numbers.Number) else by_row(name, value)


def transform(name: str, value: Any) -> bool | tuple[Any, ...]:
    """A switch, or the names of some responses."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    is_list = isinstance(value, Iterable) and not isinstance(value, Mapping)
    names = one_or_several(name, value) if is_list else None
    if names is None or not all(isinstance(one, Hashable) for one in names):
        raise OptionError(f"{name} must be True, or a list of responses. The powers are estimated.")
    return tuple(names) or False


def _limits(name: str, value: Any) -> tuple[float | None, ...]:
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(np.array(value, object)) != (
        2,
    ):
        raise OptionError(
            f"{name} must be (lower, upper) with None for no limit, such as (0, None), not "
            f"{value!r:.50}. A limit is the same for every row."
        )
    ends = zip(value, (-math.inf, math.inf), strict=True)
    lower, upper = (
        None
        if end is None or (isinstance(end, float) and end == far)
        else real(f"A limit of {name}", end, -math.inf)
        for end, far in ends
    )
    if lower is None and upper is None:
        raise OptionError(f"{name} has no limit. Give one, or leave it out.")
    if lower is not None and upper is not None and lower >= upper:
        raise OptionError(f"{name} is (lower, upper), and {lower:g} is not below {upper:g}.")
    return lower, upper


def censored(name: str, value: Any) -> Any:
    """A pair of limits, or a dict of pairs."""
    if not isinstance(value, Mapping):
        return _limits(name, value)
    return {key: _limits(f"{name}[{key!r}]", pair) for key, pair in value.items()} or None


def nu(name: str, value: Any) -> str | float:
    """How degrees of freedom are estimated, or their value."""
    if isinstance(value, str):
        return choice(name, value, ["equal", "variable"])
    return float(positive(name, value))


def groups(name: str, value: Any) -> Any:
    """As ``by_row``; or several columns that make an id together, by name or as a frame."""
    if isinstance(value, list | tuple) and 0 < len(value) <= _MOST_ID_COLUMNS:
        if all(isinstance(one, str) for one in value) and len({*value}) == len(value):
            return tuple(value)
    elif is_frame(value) and value.shape[1] > 1:
        table = as_table(value, name, name)
        ids = joined_ids([column for _, column in table.frame.items()])
        return ids if table.indexed else pd.Index(ids, tupleize_cols=False)
    return by_row(name, value)


def by_row(name: str, value: Any) -> Any:
    """A column's name; or a copy of its values, as a Series if they have row labels."""
    if isinstance(value, str):
        return value
    table = as_table(value, name, name) if is_vector(value) or is_frame(value) else None
    if table is None or table.frame.shape[1] != 1:
        raise OptionError(
            f"{name} must name a column of network_data, or have a value for each row."
        )
    title = table.frame.columns[0] if table.named else getattr(value, "name", None) or None
    column = table.frame.iloc[:, 0].rename(title).copy()
    return column if table.indexed else pd.Index(column, tupleize_cols=False)
