"""The largest work that is attempted. What is past a limit is refused before it begins."""

from ...errors import DataError, MoEError

# Memory grows with the square of each of these five.
RESPONSES = 1000
DESIGN_COLUMNS = 1000
GATING_PARAMETERS = 2000
TIED_COEFFICIENTS = 4000
SIMILAR_ROWS = 15_000
RANDOM_EFFECTS = 12  # for each group; the information grows with the fourth power

REPEATS = 100_000  # values of G, starts, or runs of k-means
REPLICATES = 10_000_000
# By the number of responses. Normal rows then have about a million facets, which take 1 GB.
HULL_ROWS = {7: 100_000, 8: 2000}


def check_limit(
    count: float, limit: int, what: str, remedy: str, error: type[MoEError] = DataError
) -> None:
    """Refuse a model that is past a limit."""
    if count > limit:
        raise error(f"There would be {count:,.0f} {what}, and the limit is {limit:,}. {remedy}")
