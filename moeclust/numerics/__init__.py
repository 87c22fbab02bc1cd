"""What the compiled kernels are built from. Nothing here knows about mixtures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
