"""Each patient's influence on the arm means, from the full stack of estimating equations.

The stack is block triangular: μ depends on the outcome fits, and both on p̂ and ê, only through the weights. So the
influence is the direct one, plus each working model's score times what that model's coefficients do to the weights.
"""

import numpy as np

from .arm_means import Fit, missing_shares, truncated
from .arrays import Floats
from .estimators import ESTIMATORS
from .outcome_models import RIDGE, OutcomeFit
from .sample import FitRows, Sample
from .working_models import Logit

# Directions with a smaller share of the information are absent, or belong to separated patients, whose scores vanish.
INFORMATION_TOLERANCE = 1e-13


def influences(sample: Sample, fit: Fit) -> dict[str, Floats]:
    """φ (K, N) for each estimator, scaled so that its sum over patients is the error of μ̂."""
    names = [name for name, own in fit.estimators.items() if not np.isnan(own.means).all()]
    found = {name: np.full(sample.indicators.shape, np.nan) for name in fit.estimators}
    # The derivative of μ̂_a in the logarithm of each patient's weight.
    leverage: dict[str, Floats] = {}
    for name in names:
        if ESTIMATORS[name].common_slopes:
            found[name] = _common_slopes(sample, fit.estimators[name].outcome_fits[0])
            continue
        direct, through_weights = zip(*(_arm(sample, fit, name, a) for a in range(len(sample.by_arm))), strict=True)
        found[name] = np.array(direct)
        if ESTIMATORS[name].weights_for_missingness:
            leverage[name] = np.array(through_weights)

    for logit in sample.missingness if leverage and fit.missingness else ():
        assert fit.missingness is not None
        p = fit.missingness.probability[:, logit.rows]
        root = inverse_root(information(logit, p))
        for name, own in leverage.items():
            found[name][:, logit.rows] += _through_model(logit, p, root, own[:, np.newaxis, logit.rows] * (p - 1))

    if fit.propensity:
        e = fit.propensity.probability[0]
        root = inverse_root(information(sample.propensity, e[1:]))
        for name, own in leverage.items():
            if weights := ESTIMATORS[name].arm_weights:
                slope = (weights.log_slope(e) - sample.indicators)[1:]
                found[name] += _through_model(sample.propensity, e[1:], root, own[:, np.newaxis] * slope)
    return found


def missing_share_influence(sample: Sample) -> Floats:
    shares = missing_shares(sample, np.ones((1, sample.arm.size))).T
    return sample.indicators * (np.isnan(sample.outcome) - shares) / sample.arm_sizes[:, np.newaxis]


def classical_covariance(sample: Sample, fit: OutcomeFit) -> tuple[Floats, int]:
    """The covariance of `ancova`'s arm means given X under constant variance, and the residual degrees of freedom."""
    group = sample.pooled
    assert fit.ranks is not None
    freedom = group.rows.size - int(fit.ranks[0])
    residuals = group.outcome - fit.predict(group.columns)[0]
    levers = _ancova_levers(group, fit)
    return levers @ levers.T * (residuals @ residuals / freedom if freedom > 0 else np.nan), freedom


def information(logit: Logit, probability: Floats) -> Floats:
    """Of a multinomial regression, given the probabilities of every class but the first."""
    x, classes = logit.columns, range(len(probability))
    return np.block([[x * (probability[a] * ((a == b) - probability[b])) @ x.T for b in classes] for a in classes])


def inverse_root(matrix: Floats, rank: int | None = None) -> Floats:
    """R such that R Rᵀ is the pseudo-inverse. Multiplied out, a separated direction's entries would drown the rest."""
    values, vectors = np.linalg.eigh(matrix)
    if rank is None:
        rank = int((values > INFORMATION_TOLERANCE * max(values.max(initial=0.0), 1.0)).sum())
    values, vectors = values[values.size - rank :], vectors[:, values.size - rank :]
    return vectors / np.sqrt(values)


def _through_model(logit: Logit, probability: Floats, root: Floats, sensitivity: Floats) -> Floats:
    """`sensitivity` (K, classes - 1, n) is the derivative of μ̂ in each patient's linear predictors."""
    gradient = sensitivity @ logit.columns.T
    direction = (gradient.reshape(len(gradient), -1) @ root @ root.T).reshape(gradient.shape)
    return (direction @ logit.columns * (logit.responses - probability)).sum(axis=1)


def _arm(sample: Sample, fit: Fit, name: str, a: int) -> tuple[Floats, Floats]:
    """The influence on μ̂_a with the weights held fixed, and the derivative of μ̂_a in each log weight."""
    estimator, own, group = ESTIMATORS[name], fit.estimators[name], sample.by_arm[a]
    outcome_fit, weights, patients = own.outcome_fits[a], own.weights[a][0], sample.arm.size
    if np.isnan(own.means[0, a]):
        return np.full(patients, np.nan), np.zeros(patients)
    predictions = outcome_fit.predict(sample.columns)[0]
    residuals = group.outcome - predictions[group.rows]
    variance = outcome_fit.variance(predictions)
    columns = sample.columns[: outcome_fit.coefficients.shape[1]]

    gradient = columns @ variance / patients
    if estimator.augmented:
        gradient -= columns[:, group.rows] @ (weights * variance[group.rows]) / patients
    fit_weights = np.ones_like(weights) if estimator.augmented else weights
    through_fit = np.zeros_like(weights)
    # An arm with no events, or only events, has predictions that no patient can move.
    if np.isfinite(outcome_fit.coefficients).all():
        levers, slopes = _levers(group, outcome_fit, fit_weights, variance[group.rows], gradient[np.newaxis])
        ridge_pull = 0.0 if outcome_fit.model == "linear" else RIDGE * slopes[0] @ outcome_fit.coefficients[0, 1:]
        through_fit = fit_weights * (levers[0] * residuals - ridge_pull)

    influence, leverage = (predictions - own.means[0, a]) / patients, np.zeros(patients)
    influence[group.rows] += through_fit
    leverage[group.rows] = through_fit
    if estimator.augmented:
        leverage[group.rows] = weights * residuals / patients
        influence += leverage
    leverage[group.rows] *= 1 - truncated(sample, fit, name, a)
    return influence, leverage


def _common_slopes(sample: Sample, fit: OutcomeFit) -> Floats:
    group = sample.pooled
    explained = fit.coefficients[0, group.intercepts :] @ sample.columns[1:]
    influence = np.tile((explained - explained.mean()) / sample.arm.size, (group.intercepts, 1))
    influence[:, group.rows] += _ancova_levers(group, fit) * (group.outcome - fit.predict(group.columns)[0])
    return influence


def _ancova_levers(group: FitRows, fit: OutcomeFit) -> Floats:
    # The whitened columns average zero over the trial, so each arm's mean is its intercept.
    ones = np.ones(group.rows.size)
    return _levers(group, fit, ones, ones, np.eye(group.intercepts, len(group.columns)))[0]


def _levers(
    group: FitRows, fit: OutcomeFit, weights: Floats, variance: Floats, gradients: Floats
) -> tuple[Floats, Floats]:
    """gradients · H⁺ · x for each patient of the fit, and the slopes' part of gradients · H⁺.

    The pseudo-inverse is taken after centring within the fit, which holds fixed what the minimum norm leaves at zero.
    """
    first = group.intercepts
    groups, covariates = group.columns[:first], group.columns[first : gradients.shape[1]]
    curvature = weights * variance
    sizes = groups @ curvature
    centres = covariates * curvature @ groups.T / sizes
    centred = covariates - centres @ groups
    moments = centred * curvature @ centred.T
    if fit.ranks is None:
        root = inverse_root(moments + RIDGE * weights.sum() * np.eye(len(moments)), len(moments))
    else:
        root = inverse_root(moments, int(fit.ranks[0]) - first)
    slopes = (gradients[:, first:] - gradients[:, :first] @ centres.T) @ root @ root.T
    return gradients[:, :first] / sizes @ groups + slopes @ centred, slopes
