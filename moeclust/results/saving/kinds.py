"""What each response is, in a file."""

from typing import Any

from ...families import FAMILIES
from ...spec.kinds import Kind
from .values import Field, plain


def plain_kind(kind: Kind) -> dict[str, Any]:
    """Its family, levels and trials."""
    return kind._asdict() | {"levels": [*map(plain, kind.levels)], "ordered": bool(kind.ordered)}


def read_kind(field: Field, covariates: list[str]) -> Kind:
    """What ``plain_kind`` wrote."""
    family, levels = field["family"].text(*FAMILIES), tuple(own.value() for own in field["levels"])
    trials, takes = field["trials"].value(), FAMILIES[family]
    if trials is not None:
        own = field["trials"]
        trials = own.text(*covariates or [""]) if isinstance(trials, str) else own.whole(1)
        if takes.exposed_by != "trials":
            own.refuse("are not for this family")
    most = takes.most_levels if trials is None else 0
    if not min(most, 2) <= len({*levels}) == len(levels) <= most:
        field["levels"].refuse(f"must be distinct, and up to {most}")
    return Kind(family, levels, field["ordered"].flag(), trials)
