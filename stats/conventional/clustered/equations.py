"""Generalized estimating equations with an exchangeable working correlation, and their two sandwich variances.

statsmodels solves Σ DᵀV⁻¹(y − μ) = 0. The sandwich is made here, since statsmodels' gives no term for each cluster,
cannot sum over clusters of patients with visits, and corrects for bias with a matrix of each cluster's size squared.

Mancl and DeRouen (2001). A covariance estimator for GEE with improved small-sample properties. Biometrics.
"""

import warnings
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from .grouped import Grouped, NoFit

# By the outcome's type and the link: the variance functions to try, in order. A later one asks less of the fitted
# means, and the sandwich is valid with any of them.
VARIANCES = {
    ("continuous", "identity"): ("constant",),
    ("binary", "logit"): ("binomial",),
    ("binary", "log"): ("binomial", "poisson"),
    ("binary", "identity"): ("binomial", "constant"),
    ("count", "log"): ("poisson",),
    ("count", "identity"): ("poisson", "constant"),
}
# Fitted means must keep this far from where their variance vanishes, and the correlation from where it is singular.
_EDGE = 1e-8
_NOT_SOLVED = "The estimating equations have no solution, even with an independent working correlation."


@dataclass(frozen=True)
class EquationsFit:
    coefficients: Floats
    influence: Floats  # (units, p): terms whose cross-products sum to the covariance
    variance: str  # one of `VARIANCES`
    exchangeable: bool
    correlation: float

    @property
    def covariance(self) -> Floats:
        return self.influence.T @ self.influence


def fit_equations(data: Grouped, outcome_type: str, link: str, cluster: Integers | None) -> EquationsFit:
    """With Liang and Zeger's variance over the groups or, given each row's `cluster`, Mancl and DeRouen's.

    The design's columns are orthonormal.
    """
    # A mean that lies far from zero would leave its rounding in the score, so least squares takes it out first.
    taken_out = np.linalg.lstsq(data.design, data.outcome)[0] * (outcome_type == "continuous")
    data = replace(data, outcome=data.outcome - data.design @ taken_out)
    correlations = (True, False) if data.sizes.max() > 1 else (False,)
    for variance, exchangeable in product(VARIANCES[outcome_type, link], correlations):
        if solution := _solve(data, link, variance, exchangeable):
            coefficients, correlation, standardized = solution
            influence = _influence(data, standardized, correlation, cluster)
            return EquationsFit(taken_out + coefficients, influence, variance, exchangeable, correlation)
    raise NoFit(_NOT_SOLVED)


def _family(link: str, variance: str) -> Any:
    # Here, since statsmodels takes seconds to import, and a cached run never needs it.
    from statsmodels.genmod import families

    links = {"identity": families.links.Identity, "log": families.links.Log, "logit": families.links.Logit}
    by_variance = {"constant": families.Gaussian, "binomial": families.Binomial, "poisson": families.Poisson}
    return by_variance[variance](links[link](), check_link=False)


def _solve(data: Grouped, link: str, variance: str, exchangeable: bool) -> tuple[Floats, float, Floats] | None:
    """The coefficients, the working correlation, and the rows [D, y − μ] over their standard deviations."""
    from statsmodels.genmod.cov_struct import Exchangeable
    from statsmodels.genmod.generalized_estimating_equations import GEE

    family, structure = _family(link, variance), Exchangeable()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # It warns of unusual links and of failures, which are judged below.
        warnings.simplefilter("ignore")
        start = data.constant_fit(family.link)
        model = GEE(
            data.outcome, data.design, data.group, None, family, structure, offset=data.offset, update_dep=exchangeable
        )
        # statsmodels' test of convergence is on the score, so the tolerance takes the score's unit: D·SD(y)/V.
        typical = np.full(1, data.outcome.mean())
        [unit] = family.link.inverse_deriv(family.link(typical)) * data.outcome.std() / family.variance(typical)
        try:
            # With no degrees of freedom taken off, the correlation is geepack's.
            solved = model.fit(maxiter=100, ctol=1e-9 * unit, start_params=start, ddof_scale=0)
        except np.linalg.LinAlgError:
            return None
        if solved is None or not solved.converged:
            return None
        eta = data.offset + data.design @ solved.params
        means, correlation = family.link.inverse(eta), float(structure.dep_params)
    # statsmodels clips a mean that has left its range, and accepts a correlation that no matrix could have.
    too_low = link == "identity" and variance != "constant" and means.min() < _EDGE
    too_high = link != "logit" and variance == "binomial" and means.max() > 1 - _EDGE
    smallest_eigenvalue = min(1 - correlation, 1 + (data.sizes.max() - 1) * correlation)
    if too_low or too_high or not smallest_eigenvalue > _EDGE:
        return None
    slopes = data.design * family.link.inverse_deriv(eta)[:, np.newaxis]
    deviations = np.sqrt(family.variance(means))
    return solved.params, correlation, np.column_stack([slopes, data.outcome - means]) / deviations[:, np.newaxis]


def _influence(data: Grouped, standardized: Floats, correlation: float, cluster: Integers | None) -> Floats:
    """B⁻¹U_g for each group, or (B − B_c)⁻¹U_c for each cluster, where U is a score and B = Σ B_c is the bread.

    The second is Mancl and DeRouen's B⁻¹DᵀV⁻¹(I − H_c)⁻¹(y − μ), by Woodbury's identity.
    """
    # Taking this share of its group's mean from each row leaves the rows uncorrelated, if the working model holds.
    share = 1 - np.sqrt((1 - correlation) / (1 + (data.sizes - 1) * correlation))
    whitened = standardized - (share[:, np.newaxis] * data.means(standardized))[data.group]
    # In this basis the bread is the identity.
    basis, triangle = np.linalg.qr(whitened[:, :-1])
    units = data if cluster is None else replace(data, group=cluster)
    terms = units.totals(basis * whitened[:, -1:])
    if cluster is not None:
        for term, rows in zip(terms, units.members, strict=True):
            leverages, directions = np.linalg.eigh(basis[rows].T @ basis[rows])
            # A column that only this cluster has, such as a rare level, fits it exactly and has no score.
            shared = leverages < 1 - _EDGE
            term[:] = directions[:, shared] @ (term @ directions[:, shared] / (1 - leverages[shared]))
    return np.linalg.solve(triangle, terms.T).T
