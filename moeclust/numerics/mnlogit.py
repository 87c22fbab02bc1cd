"""A logit's M-step as a fit of statsmodels' MNLogit. It is slow to import, so this is late."""

from functools import partial
from typing import Any

import numpy as np
from statsmodels.discrete.discrete_model import MNLogit

from . import Array
from .logit import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING, log_sum_exp, logit_information


class SoftLogit(MNLogit):
    """MNLogit whose responses are memberships. A row's sum is its weight, and need not be 1."""

    def __init__(self, endog: Any, exog: Any, **options: Any) -> None:
        # MNLogit's own only adds a pandas index of names. Building one swaps the process's warning
        # filters, which is not safe on a worker thread.
        parent: Any = super(MNLogit, self) if isinstance(endog, np.ndarray) else super()
        parent.__init__(endog, exog, **options)

    def _log_probabilities(self, linear: Array) -> Array:
        linear = np.column_stack([np.zeros(len(linear)), linear])
        return linear - log_sum_exp(linear)

    def _linear(self, params: Array) -> Array:
        return self.exog @ np.asarray(params).reshape(self.K, -1, order="F")

    def cdf(self, X: Array) -> Array:
        """The class probabilities. MNLogit's own overflow when the gate separates."""
        return np.exp(self._log_probabilities(X))

    def loglikeobs(self, params: Array) -> Array:
        """z_ik ln tau_k(x_i)."""
        return self.wendog * self._log_probabilities(self._linear(params))

    def loglike(self, params: Array) -> float:
        """The gate's part of the expected complete-data log-likelihood."""
        return float(self.loglikeobs(params).sum())

    def score_obs(self, params: Array) -> Array:
        """Each row's gradient."""
        expected = self.wendog.sum(axis=1, keepdims=True) * self.cdf(self._linear(params))
        errors = (self.wendog - expected)[:, 1:]
        return (errors[:, :, None] * self.exog[:, None, :]).reshape(len(errors), -1)

    def score(self, params: Array) -> Array:
        """The gradient."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Array) -> Array:
        """The matrix of second derivatives."""
        tau = self.cdf(self._linear(params))[:, 1:]
        return -logit_information(self.exog, tau, self.wendog.sum(axis=1))


def _halving_newton(
    loss: Any, gradient: Any, start: Array, fargs: Any, options: dict[str, Any], **settings: Any
) -> tuple[Array, dict[str, Any]]:
    """A solver for ``MNLogit.fit`` that survives separation, where its Newton gives up.

    statsmodels hands over the loss and its derivatives per row. A tiny ridge keeps the step
    finite as the Hessian fades, and halving keeps it downhill.
    """
    params, value, converged, steps = start, loss(start), False, 0
    while steps < settings["maxiter"]:
        slope = gradient(params)
        step = -np.linalg.solve(settings["hess"](params) + GATE_RIDGE * np.eye(len(start)), slope)
        if converged := -slope @ step < settings["gain"] * (1.0 if steps else FIRST_STEP):
            break
        for _ in range(50):
            if (trial := loss(params + step)) <= value + GATE_ROUNDING:
                break
            step /= 2
        else:
            break
        params, value, steps = params + step, trial, steps + 1
    return params, {"fopt": value, "iterations": steps, "converged": converged}


def fit_mnlogit(targets: Array, design: Array, beta: Array, tol: float, itmax: int) -> Any:
    """The multinomial logit of (n, classes) targets on a design, starting from ``beta``."""
    model = SoftLogit(targets, design, check_rank=False)
    return model.fit(
        start_params=beta[1:].ravel(),
        method="halving_newton",
        extra_fit_funcs={"halving_newton": partial(_halving_newton, gain=tol / len(design))},
        skip_hessian=True,
        maxiter=itmax,
        disp=False,
        warn_convergence=False,
    )
