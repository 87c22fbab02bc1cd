"""What the rest of the package asks of a family of responses.

The gate, the memberships, the starts, the search and the tables are the same for every family.
Shapes: n rows, p responses, G components, q columns in the experts' design x. Gaps in y are NaN.
There are m *outcomes*, each with coefficients and a mean: a response is one, or one for each level.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..gpcm.models import available
from ..gpcm.mstep import Sweeps
from ..numerics import Array
from ..numerics.slots import Slots
from .links import IDENTITY_LINK, Link
from .rows import ExpertArrays, ScaledResponses, unscaled_responses


class NoSpread(NamedTuple):
    """The ``spread`` of a family that has only its coefficients."""


class Parameters(NamedTuple):
    """A model's parameters, in the paper's symbols."""

    tau: Array  # (K,) the constant part of the mixing proportions
    beta: Array  # (classes, r) the logit's coefficients; the first row is 0
    gamma: Array  # (G, q, m) the experts' coefficients
    spread: Any = NoSpread()  # the family's others: a named tuple of arrays by component, or None


class Fault(NamedTuple):
    """Values that a response cannot have."""

    rows: Array  # (n,) which have them
    words: str  # as in "The response is negative"
    remedy: str


class MStep(NamedTuple):
    """What stays the same in all the M-steps of one fit."""

    rows: ExpertArrays
    G: int
    model: str
    floor: Array  # (p,) a variance below this has collapsed
    tol: float = 0.0  # of the regressions' inner iterations
    sweeps: Sweeps = Sweeps()  # of the covariances'; the only part that may change in a fit
    slots: Slots | None = None  # the free coefficients, if some are shared or held at 0
    hold_spread: bool = False  # as the lasso does
    by_statsmodels: bool = False  # take the regressions from statsmodels


class Collapsed(Exception):
    """A component has degenerated. The argument is g * p + j, for component g and response j."""


class Derivatives(ABC):
    """Those of a fit's log-densities, in gamma and in free parameters for the spread."""

    _family: Any

    def __init__(self, G: int) -> None:
        self.size = 0  # how many parameters the spread has
        self.places = [np.zeros(0, dtype=int)] * G  # which of them each component has

    def for_rows(self, family: Any) -> "Derivatives":
        """The same for other rows, given the family as it is ``exposed`` or ``in_groups`` there."""
        result = copy(self)
        result._family = family
        return result

    @abstractmethod
    def of_rows(self, g: int, y: Array, x: Array, linear: Array, weights: Array) -> list[Array]:
        """Each row's scores under component g, in its (q, m) coefficients and then its spread.

        Then two weighted sums: the information that complete data would give, and what is lost
        of it to whatever the family does not see.
        """

    def of_prior(
        self, x: Array, y: Array, gaps: Array | None, weights: Array | None, gamma: Array
    ) -> Iterator[Array]:
        """Each component's information from any prior. ``y`` has first guesses in its gaps."""
        return iter(())

    def of_reported(self, order: Array) -> Iterator[tuple[Array, Array]]:
        """The gradients of ``Family.reported`` for an order of components, and their places."""
        return iter(())


# A line in the table of a spread: its component (None if all share it), response and term.
Line = tuple[int | None, Hashable, str]


@dataclass(frozen=True)
class Family(ABC):
    """A kind of response. A new one needs the abstract methods. The rest assume no spread."""

    rounding: Array | None = None  # (p,) the variance of each response's rounding error
    prior: Any = None
    widths: tuple[int, ...] = ()  # how many outcomes each response has
    exposure: Array | None = None  # (n, p) a factor in each row's means; None for 1

    link: ClassVar[Link] = IDENTITY_LINK
    spread_type: ClassVar[Any] = NoSpread
    options: ClassVar[tuple[str, ...]] = ()  # of its own; each is a field too
    refuses: ClassVar[tuple[str, ...]] = ("resolution", "prior", "shared", "penalty", "n_factors")
    is_iterative: ClassVar[bool] = True  # its M-step goes on from the last parameters
    is_wls: ClassVar[bool] = False  # each expert is a weighted least squares fit, errors and all
    is_discrete: ClassVar[bool] = False
    most_levels: ClassVar[int] = 0  # if its responses are read as levels, numbered from 0
    exposed_by: ClassVar[str] = ""  # what gives the exposure, if it takes any: "offset" or "trials"
    reach: ClassVar[float] = 6.0  # a plot covers this many deviations about each mean

    # The data

    @abstractmethod
    def check(self, y: Array, names: Sequence[Hashable]) -> None:
        """Raise a ``DataError`` for responses that it cannot be fitted to."""

    @staticmethod
    def faults(y: Array, exposure: Array | None) -> Iterator[Fault]:
        """The impossible values in one response, of fitted rows or of new ones."""
        return iter(())

    @staticmethod
    def outcomes(name: Hashable, levels: Sequence[Hashable]) -> list[Hashable]:
        """The names of one response's."""
        return [name]

    @cached_property
    def firsts(self) -> Array:
        """Each response's first outcome, and last the number of outcomes."""
        return np.cumsum([0, *self.widths])

    @property
    def baselines(self) -> Array:
        """The outcomes whose coefficients are 0 by definition."""
        return np.zeros(0, dtype=int)

    def link_at(self, spread: Any, j: int, g: Any) -> Link:
        """Response j's in component g, or in a slice of them. It may depend on the spread."""
        return self.link

    def links(self, spread: Any = None, g: Any = np.s_[:]) -> list[tuple[slice, Link]]:
        """Each response's outcomes, and ``link_at`` it."""
        each = enumerate(pairwise(self.firsts.tolist()))
        return [(slice(*ends), self.link_at(spread, j, g)) for j, ends in each]

    def value_counts(self) -> Array:
        """(p,) how many values each response can take."""
        return np.full(len(self.widths), np.inf)

    def exposed(self, exposure: Array | None) -> "Family":
        """The family for some rows. Every question is then about those rows."""
        changes = self.exposed_by and exposure is not self.exposure
        return replace(self, exposure=exposure) if changes else self

    def in_groups(self, random: Array | None, groups: Array | None) -> "Family":
        """Likewise for rows with a design of random effects, which a group's rows share."""
        return self

    def given(self, y: Array | None) -> "Family":
        """The family whose means and quantiles heed what those rows' responses say of a group."""
        return self

    @staticmethod
    def models(n: int, p: int) -> tuple[str, ...]:
        """The covariance models that it has for such data."""
        return available(n, p)[:1]

    def start_points(self, y: Array) -> Array:
        """A new matrix of numbers that vary about as much as a yes-no answer does, NaN in gaps."""
        return (y - np.nanmean(y, axis=0)) / (2 * np.nanstd(y, axis=0) + 1e-300)

    def scaled(self, y: Array, centred: bool) -> tuple[ScaledResponses, "Family"]:
        """The responses in the units that EM works in, and the family in those units."""
        return unscaled_responses(y, sum(self.widths)), self

    def rescaled(self, spread: Any, factor: float) -> Any:
        """The spread of responses that are multiplied by a factor."""
        return spread

    # The E-step and the M-step

    @abstractmethod
    def log_densities(self, parameters: Parameters, y: Array, x: Array) -> Array:
        """ln f_g(y_i | x_i), (n, G). A row with gaps has the density of what it has."""

    def fitted_log_densities(self, parameters: Parameters, rows: ExpertArrays) -> Array:
        """Those of the rows that EM works on. It asks many times, so preparing them may pay."""
        return self.log_densities(parameters, rows.responses.observed, rows.by_row[1])

    @abstractmethod
    def maximise(
        self, step: MStep, weights: Array, before: Parameters | None, memory: dict[str, Any]
    ) -> tuple[Array, Any]:
        """The gamma and spread that maximise sum_ig weights_ig ln f_g; or raise ``Collapsed``.

        ``memory`` starts empty, and is kept from one M-step to the next.
        """

    def log_prior(self, step: MStep, parameters: Parameters) -> float:
        """What any prior adds to the log-likelihood, but for a constant."""
        return 0.0

    def spread_count(self, model: str, G: int, p: int) -> int:
        """The number of free parameters beside gamma."""
        return 0

    def floored(self, step: MStep, spread: Any) -> tuple[int, ...]:
        """The parameters that rest on a floor, each as g * p + j."""
        return ()

    def flattened(self, parameters: Parameters, shares: Array) -> tuple[Array, Array]:
        """For leaps: gamma and the spread as one vector, and roughly each entry's information."""
        return parameters.gamma.ravel(), shares.repeat(parameters.gamma[0].size)

    def unflattened(self, step: MStep, point: Array, like: Parameters, weights: Array) -> Any:
        """``like`` with the gamma and spread of such a vector; None if they are out of range."""
        return like._replace(gamma=point.reshape(like.gamma.shape))

    def pulls(self, spread: Any, g: int, residuals: Array) -> tuple[Array, Array]:
        """For a transform: the derivatives of ln f_g in each response and its ln ``rounding``."""
        raise NotImplementedError

    def slope_scores(self, step: MStep, weights: Array, parameters: Parameters) -> list[Array]:
        """For the lasso: each coefficient's score and information, with the intercept profiled."""
        raise NotImplementedError

    # Prediction

    def means(self, linear: Array) -> Array:
        """Those of all the outcomes, from their linear predictors, (..., n, m)."""
        return self.link.mean(linear)

    def observed(self, spread: Any, j: int, values: Array, middle: Array) -> Array:
        """Continuous response j, from values about ``middle`` on the scale of its coefficients."""
        return values

    def expert_means(self, parameters: Parameters, g: int, x: Array) -> Array:
        """(n, m) component g's."""
        return self.means(x @ parameters.gamma[g])

    @abstractmethod
    def cdf(self, parameters: Parameters, j: int, x: Array, values: Array) -> Array:
        """The probability, (n, G), that response j is at most each row's value."""

    @abstractmethod
    def quantiles(self, parameters: Parameters, j: int, x: Array, share: float) -> Array:
        """The inverse of ``cdf``."""

    @abstractmethod
    def draw(self, parameters: Parameters, x: Array, component: Array, rng: Any) -> Array:
        """Responses from each row's component. Those of a component past the last are not used."""

    def gap_means(self, parameters: Parameters, g: int, y: Array, x: Array) -> Array:
        """What component g expects in the gaps, (n, m), given the rest of each row."""
        return self.expert_means(parameters, g, x)

    def gap_draws(
        self, parameters: Parameters, y: Array, x: Array, component: Array, rng: Any
    ) -> Array:
        """Likewise ``draw``."""
        return self.draw(parameters, x, component, rng)

    def marginal(
        self, parameters: Parameters, g: int, which: list[int], points: Array, x: Array
    ) -> Array:
        """Component g's density of some responses, at each of some points and rows of x."""
        y = np.full((len(points), len(self.widths)), np.nan)
        y[:, which] = points
        logs = (self.log_densities(parameters, y, np.tile(row, (len(y), 1)))[:, g] for row in x)
        return np.exp(np.column_stack([*logs]))

    # The noise, which is uniform on a box. A whole number takes up a width of 1 in it.

    def whole_range(self, y: Array) -> Array:
        """(2, p) each discrete response's least and greatest value in the box; else NaN."""
        return np.full((2, y.shape[1]), np.nan)

    def at_limits(self, y: Array) -> Array | None:
        """Which rows have a value that is only known to be past a limit. They are not noise."""
        return None

    def noise_stretch(self) -> Array | None:
        """(n, p) how many times wider than that each row's own range is; None for 1."""
        return None

    def noise_means(self, centre: Array) -> Array:
        """The outcomes' means, (m,) or (n, m), given the centre of the box."""
        stretch = self.noise_stretch()
        return centre if stretch is None else (centre + 0.5) * stretch - 0.5

    # The shape of a component, in the c continuous responses

    @abstractmethod
    def dispersion(self, parameters: Parameters) -> Array:
        """(G, c, c) the matrices by which the guard and the plots measure a component's width."""

    def covariances(self, parameters: Parameters) -> Array:
        """(G, c, c) those of the responses."""
        return self.dispersion(parameters)

    def ellipses(self, parameters: Parameters) -> tuple[Array, str]:
        """The matrices of the ellipses to draw, and words for what those do."""
        return self.dispersion(parameters), "span one standard deviation"

    def freedom(self, model: str, p: int) -> int:
        """How many rows a component's spread can fit exactly."""
        return 0

    # Inference, tables and files

    @abstractmethod
    def derivatives(
        self, parameters: Parameters, model: str, floored: tuple[int, ...]
    ) -> Derivatives:
        """At a fit."""

    def reported(self, spread: Any, model: str, names: Sequence[Hashable]) -> dict[Line, float]:
        """The spread's lines in a table of estimates."""
        return {}

    def limits(self, lines: dict[Line, float], reach: Array) -> Array:
        """Their confidence limits, (2, lines), given how far normal ones would ``reach``."""
        return np.array([*lines.values()]) + reach

    def describe(self, parameters: Parameters) -> list[str]:
        """Lines for the printed fit."""
        return [f"Family: {type(self).__name__}"]

    def read_spread(self, read: Callable[..., Any], model: str, G: int, p: int) -> Any:
        """A saved one. ``read(name, *shape, low=)`` gives a part; a bad one is a ValueError."""
        return NoSpread()
