"""The package's errors and warnings, and the wording that they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class MoEError(Exception):
    """Base of every error that moeclust raises about a model or its data."""


class DataError(MoEError, ValueError):
    """The data cannot be used as given."""


class FormulaError(MoEError, ValueError):
    """A gating or expert formula cannot be understood or evaluated."""


class OptionError(MoEError, ValueError, TypeError):
    """An argument, or its value, is not one that is offered."""


class FitError(MoEError):
    """No model could be fitted, or a fit cannot give what was asked of it."""


class MoEWarning(UserWarning):
    """Base of every warning that moeclust issues."""


class DataWarning(MoEWarning):
    """Rows, columns or models were left out because of the data."""


class ConvergenceWarning(MoEWarning):
    """An estimate did not converge, or is not identified."""


class SelectionWarning(MoEWarning):
    """The chosen model is probably an artefact: its clusters may not be there."""


def warn(message: str, category: type[MoEWarning] = DataWarning) -> None:
    """Issue a warning that points at the user's line, however deep the cause lies."""
    frame: Any = sys._getframe()
    depth = level = 1
    while frame := frame.f_back:  # a formula's own functions lie below patsy's frames
        depth += 1
        if frame.f_globals.get("__name__", "").split(".")[0] == "moeclust":
            level = depth + 1
    warnings.warn(message, category, stacklevel=level)


def listed(values: Iterable[Any], most: int = 12) -> str:
    """Quote some values for a message, cutting a long list short."""
    shown = [repr(v.item() if hasattr(v, "item") else v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known word, or nothing if none is near."""
    words = {str(word).lower(): word for word in known if not str(word).startswith("_")}
    asked = str(name).lower()
    near = difflib.get_close_matches(asked, words, n=1, cutoff=0.65)
    near = near or [word for word in words if len(asked) > 2 and word.startswith(asked)]
    return f" Did you mean {words[near[0]]!r}?" if near else ""
