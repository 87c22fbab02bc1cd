"""R's spellings of keywords and values, and the checks of single arguments."""

import functools
import inspect
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..errors import OptionError, did_you_mean, listed
from .data.limits import REPEATS

F = TypeVar("F", bound=Callable[..., Any])

# R's words that differ from ours by more than case, dots and underscores.
_SYNONYMS = {"randomhard": "random", "zlist": "list"}


@functools.lru_cache(maxsize=1024)
def _letters(word: str) -> str:
    return re.sub(r"[._]", "", word).lower()


def respell(
    keywords: Mapping[str, Any], known: Iterable[str], aliases: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Give keywords our names: ``equalPro`` and ``noise.gate`` differ only in case and dots."""
    ours = {_letters(word): name for word, name in (aliases or {}).items()}
    ours |= {_letters(name): name for name in known}
    result: dict[str, Any] = {}
    for word, value in keywords.items():
        name = ours.get(_letters(str(word)), word)
        if name in result:
            raise TypeError(f"The option {name!r} is given twice, in two spellings.")
        result[name] = value
    return result


def r_keywords(function: F) -> F:
    """Let a function's named arguments be spelled as in R."""
    parameters = inspect.signature(function).parameters.values()
    names = [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    names = [name for name in names if name != "self"]
    takes_more = any(p.kind == p.VAR_KEYWORD for p in parameters)

    @functools.wraps(function)
    def wrapper(*args: Any, **keywords: Any) -> Any:
        keywords = respell(keywords, names)
        for word in () if takes_more else keywords.keys() - names:
            hint = did_you_mean(word, names) or f" It takes {listed(names, 30)}."
            raise TypeError(f"{function.__name__}() has no argument {word!r}.{hint}")
        return function(*args, **keywords)

    return wrapper  # type: ignore[return-value]


def choice(name: str, value: Any, offered: Iterable[str]) -> str:
    """One of the offered words, in any case and in R's spelling."""
    ours = {_letters(word): word for word in offered}
    if isinstance(value, str):
        letters = _letters(value)
        if found := ours.get(letters) or ours.get(_SYNONYMS.get(letters, "")):
            return found
    hint = did_you_mean(value, ours.values())
    raise OptionError(f"{name} must be one of {listed(ours.values(), 20)}, not {value!r}.{hint}")


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """A whole number of at least ``least``."""
    if not _is_number(value) or value != int(value) or value < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def real(name: str, value: Any, low: float, high: float = math.inf, closed: bool = False) -> float:
    """A number below ``high`` and above ``low``, or equal to ``low`` if ``closed``."""
    if not _is_number(value) or not (low < value < high or (closed and value == low)):
        span = f"{'[' if closed else '('}{low:g}, {high:g})"
        raise OptionError(f"{name} must be a number in {span}, not {value!r}.")
    return float(value)


def seed_of(random_state: Any) -> int:
    """A seed: the given one, a draw from a given generator, or a fresh one for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    return whole("random_state", random_state, 0)


def one_or_several(name: str, value: Any) -> list[Any]:
    """The values of an argument that takes one, or any iterable of them."""
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    if len(values := list(itertools.islice(value, REPEATS + 1))) > REPEATS:
        raise OptionError(f"{name} has over {REPEATS:,} values. Ask for fewer.")
    return values
