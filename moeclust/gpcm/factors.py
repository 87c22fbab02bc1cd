"""The factor-analytic models, Sigma_g = L_g L_g' + Psi_g (McNicholas and Murphy 2008).

A name's letters say whether the loadings are Common or Unconstrained, likewise Psi, and whether
Psi is isotropic (C) or not. A cell's name ends in its number of factors, as CUU2 does.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..numerics import Array

FACTOR_MODELS = tuple(map("".join, product("CU", repeat=3)))


class FactorModel(NamedTuple):
    """A name, spelled out."""

    common_loadings: bool
    common_psi: bool
    isotropic: bool
    k: int

    def parameter_count(self, G: int, p: int) -> int:
        """A rotation of the factors changes nothing, and so is not counted."""
        loadings = (p * self.k - self.k * (self.k - 1) // 2) * (1 if self.common_loadings else G)
        return loadings + (1 if self.isotropic else p) * (1 if self.common_psi else G)

    def is_nested_in(self, other: "FactorModel") -> bool:
        """Whether it is the other, or a special case of it."""
        letters = zip(self[:3], other[:3], strict=True)
        return self.k <= other.k and all(ours >= theirs for ours, theirs in letters)

    def words(self) -> str:
        """The model in words."""
        loadings, psi = ("common" if common else "varying" for common in self[:2])
        factors, isotropic = f"{self.k} factor{'s' * (self.k > 1)}", " isotropic" * self.isotropic
        return f"{factors}, {loadings} loadings, {psi}{isotropic} uniquenesses"


@cache
def factor_model(name: str) -> FactorModel | None:
    """None for one of the 14 models."""
    if name[:3] not in FACTOR_MODELS:
        return None
    return FactorModel(name[0] == "C", name[1] == "C", name[2] == "C", int(name[3:]))


def most_factors(n: int, p: int) -> int:
    """The most that n rows allow, with no more parameters than a full matrix has."""
    return max((k for k in range(min(p, n - 1)) if (p - k) ** 2 >= p + k), default=0)


def unrotated(loadings: Array, psi: Array, common: bool) -> Array:
    """(G, p, k) loadings, turned until L' Psi^-1 L is diagonal and decreasing."""
    scaled = loadings / np.sqrt(psi.mean(axis=0) if common else psi)[..., None]
    turn = np.linalg.svd(scaled, full_matrices=False)[2].transpose(0, 2, 1)
    return loadings @ turn * np.where((scaled @ turn).sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
