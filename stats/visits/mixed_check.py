"""The independent check of the mixed model and the imputation, since statsmodels has neither.

It takes the fitted Σ, and nothing else, from the fit. With a row for each outcome, statsmodels refits β by generalized
least squares, and the restricted likelihood is differenced to see that Σ is at its maximum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, solve_triangular
from statsmodels.regression.linear_model import OLS

from ..arrays import Floats
from ..inference.model import NO_ESTIMATE, Check
from .imputation import CONDITIONAL_MEAN, ImputationFit, ImputationModel
from .mixed import MMRM, MixedFit, MixedModel, MixedParameters
from .mixed_design import RANK_TOLERANCE, Repeated

# A slope that is not zero shows in almost every direction, so a few drawn at random stand for all the parameters.
DIRECTIONS, STEP = 4, 5e-3


class _Refit(NamedTuple):
    intercepts: Floats  # (T, K)
    of_covariates: Floats  # (T, N): Xᵀγ_t
    # How far the likelihood's peak lies from the fitted Σ, as a share of Σ. Infinite if there is no peak.
    off_peak: float


def compare_mixed(model: MixedModel, fit: MixedFit, x: Floats) -> Check:
    """`x` (N, q) holds the covariates, whitened afresh."""
    ours = fit.values[MMRM][0]
    if np.isnan(ours).all():
        return Check(MMRM, np.nan, NO_ESTIMATE)
    refit = _refit(model.trial, x, fit.estimated, model.covariance.by_arm)
    theirs = refit.intercepts + refit.of_covariates.mean(axis=1, keepdims=True)
    return Check(MMRM, max(_distance(model.trial, ours, theirs.ravel()), refit.off_peak))


def compare_imputation(model: ImputationModel, fit: ImputationFit, x: Floats) -> Check:
    trial, ours = model.trial, fit.values[CONDITIONAL_MEAN][0]
    if np.isnan(ours).all():
        return Check(CONDITIONAL_MEAN, np.nan, NO_ESTIMATE)
    refit = _refit(model.modelled, x, fit.estimated, model.covariance.by_arm)
    # Row t of the inverse Cholesky factor is visit t's regression on the earlier ones, so splicing exchanges rows.
    roots, completed = np.linalg.inv(np.linalg.cholesky(fit.estimated.sigma[0])), trial.outcomes.copy()
    for i in np.flatnonzero(np.isnan(completed).any(axis=0)):
        arm, event, missing = trial.arm[i], model.event[i], np.isnan(completed[:, i])
        own, reference = (refit.intercepts[:, a] + refit.of_covariates[:, i] for a in (arm, 0))
        follows = (np.arange(missing.size) >= event) & (model.imputation != "mar")
        if model.imputation == "copy_reference":
            follows[:] = follows.any()
        if model.imputation == "copy_increments" and event > 0:
            reference = reference + (own - reference)[event - 1]
        mean, root = np.where(follows, reference, own), np.where(follows[:, np.newaxis], roots[0], roots[arm])
        # A normal distribution's conditional mean is its mode.
        known = root[:, ~missing] @ (completed[:, i] - mean)[~missing]
        completed[missing, i] = mean[missing] - np.linalg.pinv(root[:, missing]) @ known
    z = trial.indicators.T
    design = np.hstack([z, x @ _determined(x, z)])
    theirs = np.concatenate([OLS(y, design).fit().params[: trial.arms] for y in completed])
    return Check(CONDITIONAL_MEAN, max(_distance(trial, ours, theirs), refit.off_peak))


def _distance(trial: Repeated, ours: Floats, theirs: Floats) -> float:
    """In standard deviations of the outcome, among the means that have an estimate."""
    scale = np.nanstd(trial.outcomes) + 1e-8 * np.nanmax(np.abs(trial.outcomes))
    return float(np.abs(ours - theirs)[~np.isnan(ours)].max() / scale)


def _determined(slopes: Floats, intercepts: Floats) -> Floats:
    """An orthonormal basis of the slopes that the rows determine, given indicators of the groups with an intercept."""
    centred = slopes - intercepts @ (intercepts.T @ slopes / intercepts.sum(axis=0)[:, np.newaxis])
    _, singular, directions = np.linalg.svd(centred, full_matrices=False)
    return directions[singular**2 > RANK_TOLERANCE * intercepts.sum(axis=0).max()].T


def _refit(trial: Repeated, x: Floats, found: MixedParameters, by_arm: bool) -> _Refit:
    visits, arms, varying = len(trial.outcomes), trial.arms, x.shape[1] - trial.one_slope

    def slope_columns(visit: np.ndarray, patient: np.ndarray) -> Floats:
        own = np.eye(visits)[visit][:, :, np.newaxis] * x[patient, np.newaxis, :varying]
        return np.hstack([own.reshape(visit.size, -1), x[patient, varying:] / np.sqrt(visits)])

    patient, visit = np.nonzero(trial.seen.T)
    cells, cell = np.unique(visit * arms + trial.arm[patient], return_inverse=True)
    indicators, slopes = np.eye(cells.size)[cell], slope_columns(visit, patient)
    basis, level = _determined(slopes, indicators), np.nanmean(trial.outcomes)
    table = np.column_stack([indicators, slopes @ basis, trial.outcomes[visit, patient] - level])
    alike: dict[tuple[int, ...], list[np.ndarray]] = {}
    for rows in np.split(np.arange(patient.size), np.flatnonzero(np.diff(patient)) + 1):
        alike.setdefault((trial.arm[patient[rows[0]]], *visit[rows]), []).append(rows)
    blocks = [(arm, np.ix_(seen, seen), table[np.transpose(rows)]) for (arm, *seen), rows in alike.items()]

    def whitened(sigma: Floats) -> tuple[Floats, float]:
        """The table with independent rows of variance 1, and log|V|."""
        parts, determinant = [], 0.0
        for arm, seen, block in blocks:
            root = np.linalg.cholesky(sigma[arm][seen])
            solved = solve_triangular(root, block.reshape(len(root), -1), lower=True)
            parts.append(solved.reshape(-1, table.shape[1]))
            determinant += 2 * block.shape[1] * np.log(root.diagonal()).sum()
        return np.vstack(parts), determinant

    def deviance(sigma: Floats) -> float:
        """log|V| + log|DᵀV⁻¹D| + rᵀV⁻¹r"""
        rows, determinant = whitened(sigma)
        diagonal = np.abs(np.diagonal(np.linalg.qr(rows, mode="r")))
        return float(determinant + 2 * np.log(diagonal[:-1]).sum() + diagonal[-1] ** 2)

    sigma, off_peak = found.sigma[0], 0.0
    centre = deviance(sigma)
    for direction in _directions(sigma, found.structure_name, by_arm):
        far_down, down, up, far_up = (deviance(sigma + k * STEP * direction) - centre for k in (-2, -1, 1, 2))
        slope, bend = (8 * (up - down) - (far_up - far_down)) / 12, (far_up + far_down) / 4
        off_peak = max(off_peak, STEP * abs(slope) / bend if bend > 0 else np.inf)
    plain = whitened(sigma)[0]
    beta, intercepts = OLS(plain[:, -1], plain[:, :-1]).fit().params, np.full(visits * arms, np.nan)
    intercepts[cells], everybody = beta[: cells.size] + level, np.arange(len(x))
    fitted = [slope_columns(np.full(len(x), t), everybody) @ (basis @ beta[cells.size :]) for t in range(visits)]
    return _Refit(intercepts.reshape(visits, arms), np.array(fitted), off_peak)


def _directions(sigma: Floats, structure: str, by_arm: bool) -> list[Floats]:
    """Changes of each arm's Σ that keep its structure, scaled so that no variance would more than double or vanish."""
    generator, (arms, visits, _) = np.random.default_rng(0), sigma.shape
    lag, found = np.abs(np.subtract.outer(range(visits), range(visits))), []
    for _ in range(DIRECTIONS):
        draws = generator.normal(size=sigma.shape)[np.arange(arms) * by_arm]
        if structure == "unstructured":
            root = np.linalg.cholesky(sigma)
            change = root @ (draws + draws.swapaxes(1, 2)) @ root.swapaxes(1, 2)
        else:
            change = draws[:, 0, lag if structure == "toeplitz" else (lag > 0) * 1]
        found.append(change / max(np.abs(eigvalsh(own, whole)).max() for own, whole in zip(change, sigma, strict=True)))
    return found
