"""Under ``init_z="best"`` the cells start one another, round by round, until none gains.

The best few cells at each G seed the other covariance models there, and by splits and merges
their own model at G + 1 and G - 1. Last, any cell below one that it contains starts from that.
"""

import math
from collections.abc import Iterator

from ..em.cell import Cell
from ..gpcm.models import for_one_component, is_nested
from ..starts.seeds import Seed
from .batches import Batch, CellGroup
from .contest import SAME_OPTIMUM, Contest

_MODELS_PER_START = 5
_LEADERS = 4  # at each G, whose memberships go to the other models
_RESHAPED = 2  # of those, whose components are also split, merged and moved
_ROUNDS = 10
_MOST_ADOPTED = 5000  # rows; frequency weights can add up to far more than there are


def shared_out(k: int, group: CellGroup) -> Iterator[Batch]:
    """A group's first batches. An extra start goes to a few models: seeding spreads its finds."""
    stride = math.ceil(len(group.models) / _MODELS_PER_START)
    for number, start in enumerate(group.starts):
        models = group.models[number % stride :: stride] if start.extra else group.models
        yield Batch(k, models, number, trial=start.extra)


class Seeding:
    """Plans each round from the cells held so far."""

    def __init__(
        self, groups: list[CellGroup], owners: list[int], contests: list[dict[str, Contest]]
    ) -> None:
        self._groups, self._owners, self._contests = groups, owners, contests
        self._at = {(owners[k], group.problem.gate.G): k for k, group in enumerate(groups)}
        self._used: set[tuple[object, ...]] = set()
        self._rounds = 0

    def next_round(self) -> list[Batch]:
        """The batches to run next; none when the seeding is over."""
        self._rounds += 1
        every = [k for k, group in enumerate(self._groups) if group.problem.gate.G]
        stages = [self._from] * (self._rounds <= _ROUNDS) + [self._finishing]
        for stage in stages + [self._catching_up] * (self._rounds <= 4 * _ROUNDS):
            if batches := [batch for k in every for batch in stage(k)]:
                return batches
        return []

    def _finishing(self, k: int) -> Iterator[Batch]:
        """The trials that are ahead run on to the end."""
        for contest in self._contests[k].values():
            if batch := contest.rest_of_trial():
                yield batch

    def _is_new(self, purpose: object, k: int, cell: Cell) -> bool:
        key = purpose, k, cell.model_name, cell.loglik
        new = key not in self._used
        self._used.add(key)
        return new

    def _beside(self, k: int, step: int) -> int | None:
        return self._at.get((self._owners[k], self._groups[k].problem.gate.G + step))

    def _from(self, k: int) -> Iterator[Batch]:
        """The seeds of a group's leading cells that have not been sown yet."""
        sound = [contest for contest in self._contests[k].values() if contest.sound]
        sound.sort(key=lambda contest: -contest.merit(contest.held))
        for rank, cell in enumerate(contest.held for contest in sound[:_LEADERS]):
            assert cell.parameters is not None
            others = [model for model in self._groups[k].models if model != cell.model_name]
            if cell.G > 1 and others and self._is_new("spread", k, cell):
                yield Batch(k, others, Seed(cell.parameters), k, trial=True)
            if rank < _RESHAPED and self._is_new("reshape", k, cell):
                yield from self._reshaped(k, cell)

    def _reshaped(self, k: int, cell: Cell) -> Iterator[Batch]:
        """A component more, one fewer, and one moved."""
        assert cell.parameters is not None
        problem = self._groups[k].problem
        (G, q, p), n = cell.parameters.gamma.shape, int(problem.total)
        seed, pairs = Seed(cell.parameters), min(3, G * (G - 1) // 2)
        counts = {
            min(count, n // 4 + 1, _MOST_ADOPTED) for count in (p + q + 4, math.isqrt(n) + p + q)
        }
        moves = {
            +1: [seed._replace(split=g) for g in range(min(G, 4))]
            + [seed._replace(adopt=count) for count in sorted(counts)],
            -1: [seed._replace(merge=pair) for pair in range(pairs)],
            0: [seed._replace(merge=0, split=g) for g in range(min(G - 1, 2))]
            + [seed._replace(merge=0, adopt=min(counts))] * (G > 1),
        }
        for step, seeds in moves.items():
            if (target := self._beside(k, step)) is not None and G + step > 1:
                models = self._heirs(target, cell.model_name)
                yield from (Batch(target, models, one, k, trial=True) for one in seeds)

    def _heirs(self, target: int, name: str) -> list[str]:
        """Who takes a model's seeds in another group: itself, and that group's leader."""
        own = self._contests[target]
        sound = [model for model, contest in own.items() if contest.sound]
        leader = max(sound, key=lambda model: own[model].merit(own[model].held), default=None)
        same = [name] if name in own else [m for m in own if for_one_component(m) == name][:1]
        return list(dict.fromkeys([*same, *filter(None, [leader])])) or list(own)[:1]

    def _catching_up(self, k: int) -> Iterator[Batch]:
        """Each cell that is below one nested in it starts from the best of those."""
        below, gate = self._beside(k, -1), self._groups[k].problem.gate
        nesting = gate.G > 1 and not self._groups[k].method.lasso  # whose cells differ in slopes
        for model, contest in self._contests[k].items() if nesting else ():
            inside = [(k, c.held) for m, c in self._contests[k].items() if is_nested(m, model)]
            if below is not None and not gate.equal:
                name = for_one_component(model) if gate.G == 2 else model
                inside.append((below, self._contests[below][name].held))
            inside = [(j, cell) for j, cell in inside if cell.parameters]
            if inside:
                source, cell = max(inside, key=lambda pair: pair[1].loglik)
                behind = not contest.held.loglik > cell.loglik - SAME_OPTIMUM
                if behind and cell.parameters and self._is_new(model, k, cell):
                    seed = Seed(cell.parameters, split=None if source == k else 0, gently=True)
                    yield Batch(k, [model], seed, source, nested=cell, trial=True)
