"""The table of covariance models (the paper's Table 1).

A name's letters say whether volume, shape and orientation are Equal across components,
Variable, or the Identity. The functions here take the names of ``factors`` too.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..numerics import Array
from .factors import factor_model

NO_MODEL = ""  # where no response is continuous
UNIVARIATE = ("E", "V")
DIAGONAL = ("EII", "VII", "EEI", "VEI", "EVI", "VVI")
MULTIVARIATE = (*DIAGONAL, "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV")
IDENTITY, EQUAL, VARIABLE = 0, 1, 2


class Constraints(NamedTuple):
    """A model's three letters, each as IDENTITY, EQUAL or VARIABLE."""

    volume: int
    shape: int
    orientation: int


CONSTRAINTS = {
    name: Constraints(*("IEV".index(letter) for letter in name.ljust(3, "I")))
    for name in UNIVARIATE + MULTIVARIATE
}


def available(n: int, p: int) -> tuple[str, ...]:
    """The models that n rows of p responses can support."""
    if p == 1:
        return UNIVARIATE
    return MULTIVARIATE if n > p else DIAGONAL


def for_one_component(name: str) -> str:
    """The model that ``name`` reduces to when there is nothing to vary between."""
    return "CC" + name[2:] if factor_model(name) else name.replace("V", "E")


def is_diagonal(name: str) -> bool:
    """Whether the responses are uncorrelated within each component."""
    return not factor_model(name) and CONSTRAINTS[name].orientation == IDENTITY


def varies(name: str) -> bool:
    """Whether the components have different matrices."""
    return name != for_one_component(name)


def letters_of(name: str) -> str:
    """A name without any number of factors."""
    return name[:3]


def in_order(names: Iterable[str]) -> list[str]:
    """Distinct names, in the order of the paper's table, or by their number of factors."""
    if (known := {*names}) == {NO_MODEL}:
        return [NO_MODEL]
    factored = sorted(known - {*CONSTRAINTS}, key=lambda name: (int(name[3:]), name))
    return [name for name in CONSTRAINTS if name in known] + factored


@cache
def is_nested(small: str, large: str) -> bool:
    """Whether one model is a special case of another."""
    if small == large:
        return False
    if (inner := factor_model(small)) and (outer := factor_model(large)):
        return inner.is_nested_in(outer)
    pairs = zip(CONSTRAINTS[small], CONSTRAINTS[large], strict=True)
    return all(ours <= theirs for ours, theirs in pairs)


@cache
def parameter_count(name: str, G: int, p: int) -> int:
    """The number of free parameters in G covariance matrices."""
    if factors := factor_model(name):
        return factors.parameter_count(G, p)
    copies = {IDENTITY: 0, EQUAL: 1, VARIABLE: G}
    volume, shape, orientation = (copies[letter] for letter in CONSTRAINTS[name])
    return volume + shape * (p - 1) + orientation * p * (p - 1) // 2


def describe(name: str) -> str:
    """The model in words."""
    if factors := factor_model(name):
        return factors.words()
    volume, shape, orientation = CONSTRAINTS[name]
    word = {EQUAL: "equal", VARIABLE: "varying"}
    if name in UNIVARIATE:
        return f"univariate, {word[volume]} variance"
    if shape == IDENTITY:
        return f"spherical, {word[volume]} volume"
    sizes = f"{word[volume]} volume, {word[shape]} shape"
    if orientation == IDENTITY:
        return f"diagonal, {sizes}"
    return f"ellipsoidal, {sizes}, {word[orientation]} orientation"


def decompose(name: str, sigma: Array) -> tuple[Array, Array, Array]:
    """Volumes (G,), shapes (G, p) and orientations (G, p, p), with one axis in each column."""
    G, p, _ = sigma.shape
    orientation = VARIABLE if factor_model(name) else CONSTRAINTS[name].orientation
    if orientation == IDENTITY:
        axes = np.tile(np.eye(p), (G, 1, 1))
    else:
        source = sigma
        if orientation == EQUAL:  # a generic blend has the shared axes, and no tied eigenvalues
            source = np.tensordot(np.sqrt(np.arange(2, G + 2)), sigma, 1)[None]
        axes = np.broadcast_to(np.linalg.eigh(source)[1][:, :, ::-1], sigma.shape)
    variances = np.einsum("gij,gik,gkj->gj", axes, sigma, axes)
    volume = np.exp(np.log(variances).mean(axis=1))
    return volume, variances / volume[:, None], np.array(axes)
