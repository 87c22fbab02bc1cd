"""All that knows what a response is. ``protocol`` lists the questions that a family answers."""

from .discrete.binomial import Binomial
from .discrete.categorical import Categorical
from .discrete.negbin import NegativeBinomial
from .discrete.poisson import Poisson
from .gaussian.family import Gaussian
from .protocol import Family
from .student import StudentT

AUTO = "auto"  # in place of a family's name: go by the response's values
FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "t": StudentT,
    "binomial": Binomial,
    "categorical": Categorical,
    "poisson": Poisson,
    "negbin": NegativeBinomial,
}
