"""Checks of the missingness model and the outcome model, for a reader to judge them by. No estimate depends on them."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .arrays import Flags, Floats, Integers
from .mean.arm_means import Sample
from .mean.outcome_models import OutcomeFit, fit_common_slopes, fit_outcome
from .working_models import Logit, inverse_root

MOST_GROUPS = 5
# In standard deviations, or in probability. What is smaller is left over from a fit's convergence, ridge or rounding.
NEGLIGIBLE = 1e-6


def likelihood_ratio(logit: Logit, probability: Floats) -> tuple[float, int]:
    """2 Σ_i [R_i log(p̂_i/R̄) + (1 − R_i) log((1 − p̂_i)/(1 − R̄))], and the rank of the columns less 1.

    Under separation the probabilities have a limit, and so has the statistic.
    """
    [observed] = logit.responses
    share = observed.mean()
    terms = xlogy(observed, probability / share) + xlogy(1 - observed, (1 - probability) / (1 - share))
    rank = inverse_root(logit.columns @ logit.columns.T).shape[1]
    return max(2 * terms.sum(), 0.0), rank - 1


def standardized_difference(values: Floats, observed: Flags, weights: Floats) -> float:
    """(Σ R w x / Σ R w − x̄)/s, where x̄ and s are of all the patients, whether or not their outcome is observed."""
    if not observed.any():
        return np.nan
    if np.ptp(values) == 0:
        return 0.0
    difference = np.average(values[observed] - values.mean(), weights=weights[observed]) / values.std(ddof=1)
    return _unless_negligible(difference, 1.0)


def unweighted_fits(sample: Sample) -> tuple[OutcomeFit, ...]:
    """Each arm's outcome model, with every observed patient counted once.

    If the model is right, weights only add noise to its residuals, and a few large ones would look like a poor fit.
    """
    model = sample.outcome_model
    if sample.common_slopes:
        arms = sample.pooled.columns[: len(sample.by_arm)]
        return fit_common_slopes(sample.common_rows, arms, model, np.ones((1, arms.shape[1])), None)[1]
    return tuple(fit_outcome(group, model, True, np.ones((1, group.rows.size)), None) for group in sample.by_arm)


class FittedGroup(NamedTuple):
    patients: int
    fitted: float
    actual: float
    residual: float
    se: float


def fitted_groups(responses: Floats, fitted: Floats, variance: Floats, smallest: int) -> list[FittedGroup]:
    """The means in groups of neighbouring fitted values, from the lowest. There are none unless there can be two.

    `variance` is the model's variance function v at each fitted value. The mean residual of group g has

        se = √(φ Σ_g v_i) / n_g,   with the dispersion φ = Σ_i (y_i − m_i)² / Σ_i v_i over all the groups.

    The group's own spread would not do: with no event in it, that is near zero whatever the model predicts.
    """
    if not np.isfinite(fitted).all():
        return []
    scale = responses.std() or 1.0
    groups = _neighbours(np.round((fitted - responses.mean()) / scale / NEGLIGIBLE), smallest)
    if len(groups) < 2:
        return []
    residuals = responses - fitted
    dispersion = residuals @ residuals / variance.sum() if variance.any() else 0.0
    return [
        FittedGroup(
            patients=rows.size,
            fitted=_unless_negligible(fitted[rows].mean(), scale),
            actual=responses[rows].mean(),
            residual=_unless_negligible(residuals[rows].mean(), scale),
            se=_unless_negligible(np.sqrt(dispersion * variance[rows].sum()) / rows.size, scale),
        )
        for rows in groups
    ]


def _neighbours(values: Floats, smallest: int) -> list[Integers]:
    """The positions in groups as equal as ties allow. A tie is never parted, or the order of the rows would matter."""
    order = np.argsort(values, kind="stable")
    possible_cuts = np.flatnonzero(np.diff(values[order])) + 1
    wanted = min(MOST_GROUPS, values.size // smallest)
    cuts = [0]
    for quantile in range(1, wanted):
        allowed = possible_cuts[(possible_cuts >= cuts[-1] + smallest) & (possible_cuts <= values.size - smallest)]
        if allowed.size:
            cuts.append(allowed[np.abs(allowed - quantile * values.size // wanted).argmin()])
    return np.split(order, cuts[1:])


def _unless_negligible(value: float, scale: float) -> float:
    return 0.0 if abs(value) < NEGLIGIBLE * scale else float(value)
