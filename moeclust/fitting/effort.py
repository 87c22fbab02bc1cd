"""How hard ``init_z="best"`` searches at each G. Most of the work goes where the winner is."""

import math
from typing import NamedTuple

from .batches import CellGroup

_MARGIN = 30.0  # in the criterion. A G that is further behind the leader is far behind,
_HOPE = 0.5  # unless this share of what the search has gained there would bring it so near
_MANY_ROWS = 1000


class Effort(NamedTuple):
    """The starts that one G is given."""

    extras: float  # the share of the extra starts that run
    models: int  # how many models each of those goes to,
    among: int  # in turn from so many of the best, which also get the leaders' memberships
    leaders: int  # how many of the best models pass their memberships on
    reshaped: int  # how many of the best, here and at each G beside, are reshaped into seeds
    splits: int  # of the heaviest components of each at G - 1
    merges: int  # of the closest pairs of each at G + 1
    moves: int  # a merge and then a split, of each at G
    reach: float = math.inf  # a trial drops out unless it may come so near the best model here


_LEADING = Effort(1, 3, 8, leaders=4, reshaped=2, splits=8, merges=6, moves=4)
_NEAR = Effort(1 / 2, 1, 6, leaders=3, reshaped=2, splits=4, merges=3, moves=2)
# Its trials drop out so soon that a third cell's seeds cost little.
_FAR = Effort(1 / 2, 1, 4, leaders=2, reshaped=3, splits=4, merges=3, moves=2, reach=_MARGIN)
_FAR_ON_MANY_ROWS = _FAR._replace(extras=1 / 4, leaders=1, reshaped=1, merges=2, moves=1)


def effort_for(group: CellGroup, behind: float, gained: float) -> Effort:
    """For a G whose best model is ``behind`` the best of all, and has ``gained`` since its start.

    Latent classes and growth mixtures have so many optima that each G needs every extra start.
    """
    if group.sampled:  # most of the search was done there
        return _NEAR._replace(reshaped=1) if behind < _MARGIN else _FAR_ON_MANY_ROWS
    if behind <= 0:
        return _LEADING
    if group.problem.beyond_r:
        return _NEAR._replace(extras=1, models=2)
    if behind < _MARGIN + _HOPE * gained:
        return _NEAR
    return _FAR_ON_MANY_ROWS if group.problem.n > _MANY_ROWS else _FAR
