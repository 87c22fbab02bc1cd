"""The two networks' M-steps as statsmodels fits: MNLogit for the gate, WLS for the experts."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.regression.linear_model import WLS

from ..numerics import Array
from ..numerics.regression import ABSENT, ALIASED, independent_columns
from .density import log_sum_exp
from .gate import FIRST_STEP, GATE_RIDGE, GATE_ROUNDING, logit_information
from .problem import Parameters, Rules
from .slots import Slots
from .weighted_rows import WeightedRows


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


def fit_gate(targets: Array, design: Array, beta: Array, tol: float, itmax: int) -> Any:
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


def fit_constrained_gate(
    targets: Array, design: Array, beta: Array, slots: Slots, rules: Rules
) -> Array:
    """The same steps by hand, under a support and any penalty. Returns the new ``beta[1:]``."""
    model, params = SoftLogit(targets, design, check_rank=False), beta[1:].ravel()
    ridge, slack = GATE_RIDGE * len(design) * np.eye(len(params)), GATE_ROUNDING * len(design)
    for steps in range(rules.gate_itmax):
        slope, curvature = model.score(params), ridge - model.hessian(params)
        step, weights, gain = slots.maximise(params, slope, curvature, rules.covariance_tol)
        if not gain >= rules.gate_tol * (1.0 if steps else FIRST_STEP):
            break
        least = model.loglike(params) - weights @ np.abs(params) - slack
        trials = (params + step / 2**halvings for halvings in range(50))
        params = next(
            (t for t in trials if model.loglike(t) - weights @ np.abs(t) >= least), params
        )
    return params.reshape(beta[1:].shape)


def fit_expert(y: Array, design: Array, weights: Array) -> Array:
    """One expert's coefficients, (q, p). A column that its weights cannot support gets 0."""
    kept = _supported_columns(design, weights)
    gamma = np.zeros((design.shape[1], y.shape[1]))
    if kept:
        size = np.sqrt(weights @ design[:, kept] ** 2)  # so that WLS finds no column negligible
        fitted = WLS(y, design[:, kept] / size, weights=weights, hasconst=False).fit()
        gamma[kept] = fitted.params.reshape(len(kept), -1) / size[:, None]
    return gamma


def fit_constrained_experts(
    shares: list[WeightedRows], before: Parameters | None, slots: Slots, tol: float
) -> Array:
    """All the experts at once, by generalised least squares at the covariances ``before``."""
    gamma, slopes, curvatures = before.gamma if before else np.zeros(slots.places.shape), [], []
    for g, (x, y, weights, *_) in enumerate(shares):
        precision = np.linalg.inv(before.sigma[g]) if before else np.eye(y.shape[1])
        slopes.append(x.T * weights @ (y - x @ gamma[g]) @ precision)
        curvatures.append(np.kron(x.T * weights @ x, precision))
    step = slots.maximise(gamma.ravel(), np.ravel(slopes), block_diag(*curvatures), tol)[0]
    return gamma + step.reshape(gamma.shape)


def _supported_columns(design: Array, weights: Array) -> list[int]:
    weighted = design * np.sqrt(weights)[:, None]
    present = np.flatnonzero((weighted**2).sum(axis=0) > ABSENT * weights.sum())
    return present[independent_columns(weighted[:, present], np.sqrt(ALIASED))].tolist()
