"""Under ``init_z="best"`` the cells start one another, round by round, until none gains.

After the default starts, each round runs the first of these stages that has anything new to run.

1. Once, each G's best cell passes its memberships to every other model there.
2. The extra starts go to the best few models.
3. The best cells seed one another: at the same G, and by splits and merges from G - 1 and G + 1.
4. Trials that are ahead, but were cut short, run on to the end.
5. Any cell below one that it contains starts from that.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count, product

from ..em.cell import Cell
from ..gpcm.models import for_one_component, is_nested
from ..starts.seeds import Seed
from .batches import Batch, CellGroup
from .contest import SAME_OPTIMUM, Contest
from .effort import Effort, effort_for

_ROUNDS, _MOST_ROUNDS = 14, 45  # of stages 2 and 3, and of stage 5
_MOST_ADOPTED = 5000  # rows; frequency weights can add up to far more than there are


def _reshaped(cell: Cell, step: int, effort: Effort, n: int) -> list[Seed]:
    """A cell's seeds with a component more, one fewer, or one moved."""
    assert cell.parameters is not None
    seed, (G, q, p) = Seed(cell.parameters), cell.parameters.gamma.shape
    pairs = range(G * (G - 1) // 2)
    rows = sorted({min(m + p + q, n // 4 + 1, _MOST_ADOPTED) for m in (4, math.isqrt(n))})
    if step > 0:
        splits = [seed._replace(split=g) for g in range(min(G, effort.splits))]
        return splits + [seed._replace(adopt=size) for size in rows]
    if step < 0:
        return [seed._replace(merge=pair) for pair in pairs[: effort.merges]]
    moves = sorted(product(pairs, range(G - 1)), key=lambda move: 2 * move[0] + move[1])
    seeds = [seed._replace(merge=pair, split=g) for pair, g in moves[: effort.moves]]
    return [*seeds, seed._replace(merge=0, adopt=rows[0])]


class Seeding:
    """Plans each round from the cells held so far. A group's ``owner`` is its request."""

    def __init__(
        self,
        groups: list[CellGroup],
        owners: list[int],
        contests: list[dict[str, Contest]],
        all_extras: bool,
    ) -> None:
        self._groups, self._owners, self._contests = groups, owners, contests
        self._at = {(owners[k], group.problem.gate.G): k for k, group in enumerate(groups)}
        self._all_extras = all_extras
        self._used: set[tuple[object, ...]] = set()
        self._ranked: dict[int, list[str]] = {}  # each group's models, the best first
        self._efforts: dict[int, Effort] = {}  # of the groups with several components
        self._first_merits: dict[int, float] = {}

    def rounds(self) -> Iterator[list[Batch]]:
        """Each round's batches. Their cells must be entered before the next round is asked for."""
        for number in count():
            self._take_stock()
            stages: list[Callable[[int], Iterator[Batch]]] = [self._to_all] * (number == 0)
            stages += [self._extras, self._seeds] * (number < _ROUNDS) + [self._finishing]
            stages += [self._catching_up] * (number < _MOST_ROUNDS)
            planned = ([batch for k in self._efforts for batch in stage(k)] for stage in stages)
            if not (batches := next(filter(None, planned), None)):
                return
            yield [*map(self._raced, batches)]

    def _take_stock(self) -> None:
        merits, best = {}, dict.fromkeys(self._owners, -math.inf)
        for k, own in enumerate(self._contests):
            self._ranked[k] = sorted(own, key=lambda model: own[model].standing, reverse=True)
            sound, merit = own[self._ranked[k][0]].standing
            merits[k] = merit if sound else -math.inf
            if self._groups[k].asked:
                best[self._owners[k]] = max(best[self._owners[k]], merits[k])
        for k, merit in merits.items():
            if (group := self._groups[k]).problem.gate.G > 1:
                gained = merit - self._first_merits.setdefault(k, merit) if merit > -math.inf else 0
                self._efforts[k] = effort_for(group, best[self._owners[k]] - merit, gained)

    def _raced(self, batch: Batch) -> Batch:
        if not batch.trial or batch.nested:
            return batch
        own = self._contests[batch.group]
        sound, merit = own[self._ranked[batch.group][0]].standing
        goal = merit - self._efforts[batch.group].reach if sound else -math.inf
        return batch._replace(races={model: own[model].race(goal) for model in batch.models})

    def _is_new(self, *key: object) -> bool:
        new = key not in self._used
        self._used.add(key)
        return new

    def _beside(self, k: int, step: int) -> int | None:
        return self._at.get((self._owners[k], self._groups[k].problem.gate.G + step))

    def _leaders(self, k: int, most: int) -> list[Cell]:
        contests = (self._contests[k][model] for model in self._ranked[k][:most])
        return [contest.held for contest in contests if contest.sound and contest.held.G]

    def _passed_on(self, k: int, cell: Cell, models: list[str]) -> Iterator[Batch]:
        """A cell's memberships go to those of some models that have not had them."""
        others = (model for model in models if model != cell.model_name)
        new = [model for model in others if self._is_new(k, cell.model_name, cell.loglik, model)]
        if new and cell.parameters:
            yield Batch(k, new, Seed(cell.parameters), k, trial=True)

    def _to_all(self, k: int) -> Iterator[Batch]:
        for cell in () if self._groups[k].sampled else self._leaders(k, 1):
            yield from self._passed_on(k, cell, self._ranked[k])

    def _extras(self, k: int) -> Iterator[Batch]:
        """The extra starts; or on many rows, what those found on a sample."""
        group, effort = self._groups[k], self._efforts[k]
        best = self._ranked[k][: effort.among]
        stride = math.ceil(len(best) / effort.models)
        extras = [number for number, start in enumerate(group.starts) if start.extra]
        share = 1 if self._all_extras else effort.extras
        for number in extras[: math.ceil(share * len(extras))]:
            if self._is_new(k, number):
                yield Batch(k, best[number % stride :: stride], number, trial=True)
        for model in group.models:
            if (cell := group.sampled.get(model)) and cell.parameters and self._is_new(k, model):
                yield Batch(k, [model], Seed(cell.parameters), k, trial=True, sampled=cell)

    def _seeds(self, k: int) -> Iterator[Batch]:
        """Those for one group, from the leading cells there and beside it."""
        effort, ranked = self._efforts[k], self._ranked[k]
        for cell in self._leaders(k, effort.leaders):
            if self._is_new("spread", k, cell.model_name, cell.loglik, effort):
                yield from self._passed_on(k, cell, ranked[: effort.among])
        n = int(self._groups[k].problem.total)
        for step in (+1, -1, 0):
            if (source := self._beside(k, -step)) is None:
                continue
            for cell in self._leaders(source, effort.reshaped):
                key = k, step, cell.model_name, cell.loglik
                # They go to the same model, and to the best here.
                same = (
                    m for m in self._contests[k] if cell.model_name in (m, for_one_component(m))
                )
                own = cell.model_name if cell.model_name in ranked else next(same, ranked[0])
                for seed in _reshaped(cell, step, effort, n) if self._is_new(key, effort) else ():
                    if self._is_new(key, seed[1:]):
                        yield Batch(k, [*{own: 0, ranked[0]: 0}], seed, source, trial=True)

    def _finishing(self, k: int) -> Iterator[Batch]:
        for contest in self._contests[k].values():
            if batch := contest.rest_of_trial():
                yield batch

    def _catching_up(self, k: int) -> Iterator[Batch]:
        """Each cell that is below one nested in it starts from the best of those."""
        below, gate = self._beside(k, -1), self._groups[k].problem.gate
        nesting = not self._groups[k].method.lasso  # whose cells differ in slopes
        for model, contest in self._contests[k].items() if nesting else ():
            inside = [(k, c.held) for m, c in self._contests[k].items() if is_nested(m, model)]
            if below is not None and not gate.equal:
                name = for_one_component(model) if gate.G == 2 else model
                inside.append((below, self._contests[below][name].held))
            inside = [(j, cell) for j, cell in inside if cell.parameters]
            if inside:
                source, cell = max(inside, key=lambda pair: pair[1].loglik)
                behind = not contest.held.loglik > cell.loglik - SAME_OPTIMUM
                if behind and cell.parameters and self._is_new("nested", k, model, cell.loglik):
                    seed = Seed(cell.parameters, split=None if source == k else 0, gently=True)
                    yield Batch(k, [model], seed, source, nested=cell, trial=True)
