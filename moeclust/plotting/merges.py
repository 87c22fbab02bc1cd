"""How components were combined: the entropy at each level, and the tree."""

from typing import Any

from ..spec.spelling import choice
from .style import FAINT, INK, Palette, finish, new_axes, ring, set_levels, whole_numbers


def _entropy(ax: Any, merged: Any) -> Any:
    entropy, handles = merged.entropy, []
    ax.plot(entropy.index, entropy, "o-", color=INK, ms=5, linewidth=1.2)
    if elbow := merged.elbow:
        handles = ring(ax, elbow, entropy[elbow], f"Elbow: {elbow}")
    whole_numbers(ax.xaxis)
    return finish(ax, "Clusters", "Entropy (lower is clearer)", handles)


def _tree(ax: Any, merged: Any) -> Any:
    levels, palette = merged._partitions, Palette(merged._estimate)
    G = len(levels)
    leaves = sorted(
        range(G), key=lambda g: [min(own) for k in range(1, G + 1) for own in levels[k] if g in own]
    )
    tops: dict[tuple[int, ...], tuple[float, int]] = {
        (g,): (float(place), G) for place, g in enumerate(leaves)
    }
    for count in range(G - 1, 0, -1):
        (new,) = (own for own in levels[count] if own not in levels[count + 1])
        (a, low), (b, high) = (tops[tuple(own)] for own in levels[count + 1] if own[0] in new)
        ax.plot([a, a, b, b], [low, count, count, high], color=FAINT, linewidth=1.2)
        tops[tuple(new)] = (a + b) / 2, count
    for place, g in enumerate(leaves):
        ax.plot(place, G, marker=palette.markers[g], color=palette.colours[g], ms=8)
    set_levels(ax, [palette.plain_names[g] for g in leaves])
    ax.set_yticks(range(1, G + 1, 1 + G // 20))
    ax.set_ylim(G + 0.4, 0.6)
    return finish(ax, "", "Clusters")


def plot_merges(merged: Any, what: str, *, ax: Any = None) -> Any:
    """See ``Combination.plot``."""
    draw = _tree if choice("what", what, ("entropy", "tree")) == "tree" else _entropy
    return draw(new_axes(ax), merged)
