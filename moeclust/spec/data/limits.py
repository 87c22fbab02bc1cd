"""The largest models that are attempted. Memory grows with the square of each of these."""

from ...errors import DataError, MoEError

RESPONSES = 1000
DESIGN_COLUMNS = 1000
GATING_PARAMETERS = 2000


def check_limit(
    count: float, limit: int, what: str, remedy: str, error: type[MoEError] = DataError
) -> None:
    """Refuse a model that is past a limit."""
    if count > limit:
        raise error(f"There would be {count:,.0f} {what}, and the limit is {limit:,}. {remedy}")
