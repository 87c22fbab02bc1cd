"""The M-steps under shared terms, a support or a penalty, from the same sums as the plain ones."""

from typing import NamedTuple

import numpy as np

from ...gpcm.mstep import Covariances
from ...numerics import Array, linalg
from ...numerics.jit import kernel
from ...numerics.quadratic import Quadratic, new_quadratic, solve_quadratic
from ...numerics.slots import Slots


class SlotArrays(NamedTuple):
    """One network's ``Slots``. Without constraints there are no places."""

    places: Array  # (G, p, q), or (1, 1, D) for the gate
    objective: Quadratic


def slot_arrays(slots: Slots | None) -> SlotArrays:
    """Allocate them."""
    if slots is None:
        return SlotArrays(np.zeros((0, 0, 0), dtype=np.intp), new_quadratic(0, 0, 0.0))
    places = slots.places
    places = places.transpose(0, 2, 1) if places.ndim == 3 else places.reshape(1, 1, -1)
    return SlotArrays(places.astype(np.intp, order="C"), slots.room())


@kernel
def _add_expert(cross: Array, precision: Array, anchor: Array, places: Array, f: Quadratic) -> None:
    """One component's part of the generalised least squares objective, about its anchor."""
    p, q = anchor.shape
    for j in range(p):
        for a in range(q):
            place = places[j, a]
            if place >= 0:
                f.values[place] = anchor[j, a]
                for k in range(p):
                    f.gradient[place] += precision[j, k] * cross[q + k, a]
                    for b in range(q):
                        if places[k, b] >= place:
                            value = precision[j, k] * cross[max(a, b), min(a, b)]
                            f.curvature[place, places[k, b]] += value


@kernel
def _move_expert(cross: Array, places: Array, step: Array, anchor: Array, scatter: Array) -> bool:
    """Take the step, and give the new scatter. As ``improve_coefficients`` returns."""
    (p, q), accurate = anchor.shape, True
    for j in range(p):
        for k in range(j + 1):
            scatter[j, k] = cross[q + j, q + k]
        for a in range(q):  # the new x'r takes the place of its unused mirror image
            cross[a, q + j] = cross[q + j, a]
            for b in range(q):
                if places[j, b] >= 0:
                    cross[a, q + j] -= cross[max(a, b), min(a, b)] * step[places[j, b]]
    for j in range(p):
        for a in range(q):
            if places[j, a] >= 0:
                change = step[places[j, a]]
                anchor[j, a] += change
                for k in range(j + 1):
                    scatter[j, k] -= change * cross[a, q + k]
                for k in range(j, p):
                    scatter[k, j] -= change * cross[q + k, a]
    for j in range(p):
        for k in range(j):
            scatter[k, j] = scatter[j, k]
        accurate &= scatter[j, j] >= 1e-3 * cross[q + j, q + j]
    return accurate


@kernel
def improve_all_experts(
    cross: Array, anchor: Array, c: Covariances, slots: SlotArrays, tol: float
) -> bool:
    """As ``constrained_least_squares``, at the covariances of the round before."""
    f, height, accurate = slots.objective, cross.shape[1], True
    linalg.clear(f.curvature)
    for place in range(len(f.gradient)):
        f.gradient[place] = 0.0
    for g in range(len(anchor)):
        precision = c.scatter[g]  # free until the step is taken
        linalg.precision_from(c.whiten[g], precision)
        _add_expert(cross[g * height :], precision, anchor[g], slots.places[g], f)
    solve_quadratic(f, tol)
    for g in range(len(anchor)):
        accurate &= _move_expert(
            cross[g * height :], slots.places[g], f.step, anchor[g], c.scatter[g]
        )
    return accurate


@kernel
def constrained_newton_step(
    information: Array, gradient: Array, values: Array, slots: SlotArrays, tol: float, step: Array
) -> float:
    """The gate's step, from the lower triangle of its ``information``. Returns the gain."""
    f, places = slots.objective, slots.places[0, 0]
    for j in range(len(places)):
        if places[j] >= 0:
            f.gradient[places[j]], f.values[places[j]] = gradient[j], values[j]
            for k in range(len(places)):
                if places[k] >= places[j]:
                    f.curvature[places[j], places[k]] = information[max(j, k), min(j, k)]
    gain = solve_quadratic(f, tol)
    for j in range(len(places)):
        step[j] = f.step[places[j]] if places[j] >= 0 else 0.0
    return gain
