"""All that knows what a response is. ``protocol`` lists the questions that a family answers."""

from .gaussian.family import Gaussian
from .protocol import Family
from .student import StudentT

AUTO = "auto"  # in place of a family's name: go by the response's values
FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "t": StudentT,
}
