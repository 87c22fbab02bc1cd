"""What a running fit knows of the threads around it."""

from dataclasses import dataclass, field

import numpy as np

from ..numerics import Array


class Cancelled(Exception):
    """Unwinds a worker thread whose result is no longer wanted."""


@dataclass(frozen=True)
class Threads:
    """How many threads one fit may use, and a flag by which another thread can stop it."""

    count: int = 1
    stop: Array = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    def check(self) -> None:
        """Raise ``Cancelled`` if the flag is set."""
        if self.stop[0]:
            raise Cancelled

    def cancel(self) -> None:
        """Make every fit that shares the flag return soon."""
        self.stop[0] = 1
