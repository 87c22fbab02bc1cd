"""The model selection criteria. Larger is better."""

import math

CRITERIA = ("bic", "icl", "aic")


def criteria(loglik: float, df: int, n: float, log_certainty: float) -> dict[str, float]:
    """BIC, ICL and AIC. ``log_certainty`` is sum_i ln max_g z_ig."""
    bic = 2 * loglik - df * math.log(n)
    return {"bic": bic, "icl": bic + 2 * log_certainty, "aic": 2 * loglik - 2 * df}
