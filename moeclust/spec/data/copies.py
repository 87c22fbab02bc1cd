"""Telling that a response is only another column, rescaled, logged or stored less exactly."""

import numpy as np

from ...numerics import Array

_ROWS = 2000  # enough to tell
_UNEXPLAINED = 1e-6  # of the variance: float32 loses less, and no measured covariate is so close
_MANY_VALUES = 20  # from which keeping their order can be no accident


def _forms(values: Array) -> Array:
    """Columns with their logarithms, centred and of length 1; 0 where a form does not exist."""
    with np.errstate(all="ignore"):
        forms = np.hstack([values, np.log(values), np.log1p(values)])
        forms -= forms.mean(axis=0)
        forms /= np.linalg.norm(forms, axis=0)
    return np.where(np.isfinite(forms).all(axis=0), forms, 0.0)


class Copies:
    """Holds columns against (n, p) responses. Both may have NaN."""

    def __init__(self, y: Array) -> None:
        self._rows = np.s_[:: 1 + len(y) // _ROWS]
        self._y = y[self._rows]
        self._forms = _forms(self._y) if np.isfinite(self._y).all() else None

    def of(self, column: Array) -> int | None:
        """Which response is a copy of a column, if one is."""
        x = column[self._rows]
        if self._forms is not None and np.isfinite(x).all():
            return _copy_among(self._y, self._forms, x)
        for j, y in enumerate(self._y.T):
            both = np.isfinite(x) & np.isfinite(y)
            if (
                both.any()
                and _copy_among(y[both, None], _forms(y[both, None]), x[both]) is not None
            ):
                return j
        return None


def _copy_among(y: Array, forms: Array, x: Array) -> int | None:
    if len(x) < 4:
        return None
    explained = ((_forms(x[:, None]).T @ forms) ** 2).max(axis=0).reshape(3, -1).max(axis=0)
    if explained.max() > 1 - _UNEXPLAINED:
        return int(explained.argmax())
    # Any other transformation, or rounding, keeps the order. So may a trend along sorted rows.
    if explained.max() < 0.5 or (np.diff(x) >= 0).all() or (np.diff(x) <= 0).all():
        return None
    steps = np.diff(y[x.argsort()], axis=0)
    up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    ordered = (np.minimum(up, down) == 0) & (up + down >= _MANY_VALUES)
    return int(ordered.argmax()) if ordered.any() and len(np.unique(x)) > _MANY_VALUES else None
