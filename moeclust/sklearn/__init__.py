"""scikit-learn estimators. They need the extra: ``pip install ".[sklearn]"``."""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401 - it came with version 1.6
except ImportError:
    raise ImportError("moeclust.sklearn needs scikit-learn 1.6 or newer. Install it.") from None

from .clusterer import MoEClusterer
from .regressor import MoERegressor

__all__ = ["MoEClusterer", "MoERegressor"]
