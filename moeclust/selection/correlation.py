"""Whether a group's residuals are correlated, though the model takes its rows as independent."""

import math

import numpy as np

from ..numerics import Array
from ..numerics.scaling import orthonormaliser
from ..results.fitted.estimate import Estimate
from ..spec.formulas.translate import quoted
from ..spec.row_options import varies_within

_PLAIN = 4.0  # standard errors
_LEAST = 0.1  # a smaller correlation does little harm
_MOST_SLOPES = 10  # that are tried
_STRONG = 6.0  # a difference in BIC (Kass and Raftery 1995)


def _pairs(e: Estimate, values: Array) -> Array:
    """Each group's sum of products over its pairs of different rows."""
    return e.roles.summed(values) ** 2 - e.roles.summed(values**2)


def _within_classes(e: Estimate, term: Array) -> tuple[float, float]:
    """The share of the residual variance that groups' own slopes on a term explain, and its z.

    This is the score test of a random effect. For the intercept the share is a correlation.
    """
    y, x, weights = e.responses.values, e.expert.matrix, e.unit_weights[:, None]
    residuals, z = y - x @ e.parameters.gamma[..., 0].T, e.roles.firsts(e.z)[:, : e.G] * weights
    by_row = e.roles.by_row(z)
    residuals /= np.sqrt((by_row * residuals**2).sum(axis=0) / by_row.sum(axis=0)) + 1e-150
    found = (z * _pairs(e, term[:, None] * residuals)).sum()
    size = z.sum(axis=1) @ _pairs(e, term**2) + 1e-150
    return found / size, found / math.sqrt(2 * size * e.roles.design_effect)


def _one_population(e: Estimate) -> tuple[float, float]:
    """The correlation of one regression's residuals within groups, and a BIC that allows for it.

    The variances are those of an analysis of variance, so a random intercept does at least so well.
    """
    roles, root, weights = e.roles, np.sqrt(e.row_weights)[:, None], e.unit_weights
    x, y = e.expert.matrix @ orthonormaliser(e.expert.matrix), e.responses.values
    residuals = (y - x @ np.linalg.lstsq(root * x, root * y, None)[0])[:, 0]
    sizes, rounding = roles.summed(np.ones(e.n)), e.spec.sample.rounding
    blur = 0.0 if rounding is None else rounding[0]
    means = roles.summed(residuals) / sizes
    within = roles.summed((residuals - roles.by_row(means)) ** 2) + blur * (sizes - 1)
    squares = means**2 + blur / sizes
    noise = weights @ within / (weights @ (sizes - 1)) + 1e-150
    own = max(weights @ (squares - noise / sizes) / weights.sum(), 0.0)
    of_means = noise + sizes * own
    deviances = sizes * math.log(2 * math.pi * noise) + np.log(of_means / noise)
    deviances += within / noise + sizes * squares / of_means
    return own / (own + noise), -weights @ deviances - (x.shape[1] + 2) * math.log(
        e.spec.sample.total
    )


def can_have_random_effects(e: Estimate) -> bool:
    """Whether it has groups of rows of one continuous response, and takes them as independent."""
    plain = e.G and e.spec.sample.random is None and e.responses.discrete.tolist() == [False]
    return bool(plain) and e.spec.sample.limits is None and e.roles.groups is not None


def moving_covariates(e: Estimate) -> dict[str, Array]:
    """The experts' terms that are plain numbers and vary within groups, standardised."""
    return {
        quoted(name): (values - values.mean()) / values.std()
        for name, values in zip(e.expert.names, e.expert.matrix.T, strict=True)
        if name in e.expert.data and varies_within(e.roles, values).any()
    }


def correlated(e: Estimate) -> tuple[str, str]:
    """Words for plainly correlated residuals, or ""; and the random formula that would allow it.

    Enough classes soak up any correlation, so it is also sought about one regression.
    """
    of_power = 0.0  # what a transform adds to a BIC
    if scale := e.spec.sample.transform:
        of_power = (
            e.row_weights @ scale.log_slopes(e.responses.values) @ (e.spec.powers_of(e.cell) - 1)
        )
        of_power, e = 2 * of_power - math.log(e.spec.sample.total), e.on_fitted_scale
    terms = {"1": np.ones(e.n)} | dict([*moving_covariates(e).items()][:_MOST_SLOPES])
    found = {name: _within_classes(e, term) for name, term in terms.items()}
    plain = [name for name, (share, z) in found.items() if share > _LEAST and z > _PLAIN]
    formula = "~ " + (" + ".join(name for name in plain if name != "1") or "1")
    if "1" in plain:
        return f"a group's residuals are correlated, at {min(found['1'][0], 1):.2f}", formula
    if plain:
        return f"a group's residuals are correlated: it has its own slope on {plain[0]}", formula
    correlation, bic = _one_population(e)
    bic += of_power
    gain = (bic - e.cell.bic) / e.roles.design_effect
    if e.roles.labels is None and correlation > _LEAST and gain > _STRONG:
        return (
            f"a group's residuals from one regression are correlated, at {correlation:.2f}, and "
            f"with a random intercept its BIC is at least {bic:.1f}, against {e.cell.bic:.1f}"
        ), formula
    return "", formula
