"""A binary or count outcome's random intercept, by maximum likelihood with adaptive Gauss–Hermite quadrature.

The linear predictor is η = Xβ + τu_c, where u_c is standard normal, so τ is one more slope and its sign is idle. A
group's likelihood is ∫ Π f(y | η) φ(u) du. Its nodes are centred on the integrand's mode, and scaled by its curvature.
Newton's method takes the score and the observed information from Louis's identities, over the same nodes:

    score = Σ_c E[S_c],      information = Σ_c (E[I_c] − Var[S_c]),

where S and I are those of the ordinary regression given u, and E and Var are over u given the group's outcomes.
statsmodels has no such fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, roots_hermitenorm

from ...arrays import Floats
from ..likelihood import NOT_CONVERGED
from .grouped import Grouped, NoFit
from .traits import POINTS

_MOST_STEPS = 100
# Newton's decrement, which is the squared length of a step in standard errors.
_CONVERGED, _NEAR = 1e-15, 1e-2
# A log likelihood must exceed that of no variance by this share of itself, which is more than its rounding.
_LEAST_GAIN = 1e-13


class Family(NamedTuple):
    """With its canonical link, so that the log likelihood is yη − b(η), and the mean is b′(η)."""

    cumulant: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]  # of the mean
    # b(η + δ) − b(η). A difference of large counts' likelihoods would lose the digits that the information needs.
    rise: Callable[[Floats, Floats], Floats]


FAMILIES = {
    "binary": Family(
        lambda eta: np.logaddexp(0, eta),
        expit,
        lambda mean: mean * (1 - mean),
        lambda eta, shift: np.logaddexp(0, eta + shift) - np.logaddexp(0, eta),
    ),
    "count": Family(np.exp, np.exp, lambda mean: mean, lambda eta, shift: np.exp(eta) * np.expm1(shift)),
}
_nodes_and_weights = cache(roots_hermitenorm)


@dataclass(frozen=True)
class QuadratureFit:
    coefficients: Floats
    covariance: Floats
    influence: Floats  # (groups, p)
    between: float  # τ²
    # How far twice as many points would move each coefficient.
    error: Floats
    # Each row's fitted mean, with its group's likeliest intercept.
    means: Floats


class _Likelihood:
    """At the parameters (β, τ)."""

    def __init__(self, data: Grouped, family: Family, parameters: Floats, points: int) -> None:
        self.data, self.family, self.parameters = data, family, parameters
        fixed, deviation = data.offset + data.design @ parameters[:-1], parameters[-1]
        modes, widths = _modes(data, family, fixed, deviation)
        standard, weights = _nodes_and_weights(points)
        self.nodes = modes[:, np.newaxis] + widths[:, np.newaxis] * standard
        at_mode = self.at_mode = fixed + deviation * modes[data.group]
        shifts = deviation * np.outer(widths, standard)[data.group]
        self.eta = at_mode[:, np.newaxis] + shifts
        given_node = data.totals(data.outcome[:, np.newaxis] * shifts - family.rise(at_mode[:, np.newaxis], shifts))
        joint = given_node + np.log(weights / weights.sum()) + (standard**2 - self.nodes**2) / 2
        marginal = logsumexp(joint, axis=1, keepdims=True)
        self.posterior = np.exp(joint - marginal)
        at_modes = data.outcome @ at_mode - family.cumulant(at_mode).sum()
        self.value = float(at_modes + marginal.sum() + np.log(widths).sum())

    def derivatives(self) -> tuple[Floats, Floats]:
        """Each group's score (groups, p + 1), and the observed information."""
        data, x = self.data, self.data.design
        mean = self.family.mean(self.eta)
        residuals = data.outcome[:, np.newaxis] - mean
        of_slopes = [data.totals(column[:, np.newaxis] * residuals) for column in x.T]
        given_node = np.stack([*of_slopes, self.nodes * data.totals(residuals)], axis=-1)
        scores = np.einsum("cq,cqj->cj", self.posterior, given_node)
        spread = (given_node - scores[:, np.newaxis]) * np.sqrt(self.posterior)[..., np.newaxis]

        weights, nodes = self.family.variance(mean) * self.posterior[data.group], self.nodes[data.group]
        mixed = x.T @ (weights * nodes).sum(axis=1, keepdims=True)
        expected = np.block([[(x.T * weights.sum(axis=1)) @ x, mixed], [mixed.T, np.sum(weights * nodes**2)]])
        return scores, expected - np.tensordot(spread, spread, axes=([0, 1], [0, 1]))


def _modes(data: Grouped, family: Family, fixed: Floats, deviation: float) -> tuple[Floats, Floats]:
    """The mode of each group's integrand, and the standard deviation of the normal density with its curvature."""
    modes = np.zeros(data.sizes.size)
    for _ in range(_MOST_STEPS):
        mean = family.mean(fixed + deviation * modes[data.group])
        curvature = 1 + deviation**2 * data.totals(family.variance(mean))
        steps = (deviation * data.totals(data.outcome - mean) - modes) / curvature
        if not np.abs(steps).max() > 1e-12:
            break
        # The curvature changes by at most the factor exp|τ·step|, so a step that is damped like this cannot overshoot.
        modes += np.sign(steps) * np.log1p(np.abs(deviation * steps)) / abs(deviation)
    return modes, curvature**-0.5


def _maximize(data: Grouped, family: Family, start: Floats, points: int) -> _Likelihood:
    """By Newton's method. From a τ of 0 it stays there, since the likelihood is even in τ.

    `likelihood.maximize` needs a score that is the gradient of the value, and this one is so only while the nodes stay.
    """
    here = _Likelihood(data, family, start, points)
    free = slice(None) if start[-1] else slice(-1)
    for _ in range(_MOST_STEPS):
        scores, information = here.derivatives()
        if not np.isfinite(information).all():
            break
        # Far from the maximum the likelihood need not be concave, and the eigenvalues' sizes still lead uphill.
        curvatures, directions = np.linalg.eigh(information[free, free])
        step = np.zeros(start.size)
        step[free] = directions @ (scores.sum(axis=0)[free] @ directions / np.abs(curvatures))
        decrement = scores.sum(axis=0) @ step
        if decrement < _CONVERGED and curvatures.min() > 0:
            return here
        for share in 0.5 ** np.arange(40):
            there = _Likelihood(data, family, here.parameters + share * step, points)
            # Near the maximum a step gains less than the moving of the nodes may lose.
            if there.value >= here.value - (_NEAR if decrement < _NEAR else 0):
                break
        else:
            break
        here = there
    raise NoFit(NOT_CONVERGED)


def fit_by_quadrature(data: Grouped, outcome_type: str) -> QuadratureFit:
    """Where the data cannot tell a variance between the groups, it is held at 0."""
    family, slopes = FAMILIES[outcome_type], data.design.shape[1]
    constant = data.constant_fit(np.log)
    # A step that overflows is only halved.
    with np.errstate(all="ignore"):
        best = _maximize(data, family, np.r_[constant, 0.0], points=1)
        if data.has_two_levels:
            varying = _maximize(data, family, np.r_[best.parameters[:-1], 0.5], POINTS)
            if varying.value > best.value + _LEAST_GAIN * abs(best.value) + _CONVERGED:
                best = varying
        scores, information = best.derivatives()
        finer_scores, _ = _Likelihood(data, family, best.parameters, 2 * POINTS).derivatives()
    free = slice(None) if best.parameters[-1] else slice(-1)
    inverse: np.ndarray = np.linalg.inv(information[free, free])[:, :slopes]
    return QuadratureFit(
        coefficients=best.parameters[:-1],
        covariance=inverse[:slopes],
        influence=scores[:, free] @ inverse,
        between=float(best.parameters[-1] ** 2),
        error=finer_scores.sum(axis=0)[free] @ inverse,
        means=family.mean(best.at_mode),
    )
