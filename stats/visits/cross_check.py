"""The independent check of outcomes at several visits.

For the visit-by-visit estimators, statsmodels refits every step. The steps and histories are written out afresh from
the outcomes. Ours serve only to say which patients are separated, and to stand in for a model of staying that
statsmodels cannot fit.

statsmodels has neither the mixed model nor the imputation. Their check takes the fitted Σ, and nothing else, from the
fit. The outcomes' rows are whitened and rotated, and never multiplied out as in the fit. From them statsmodels refits β
by generalized least squares, and the restricted likelihood is differenced to see that Σ is at its maximum.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrt
from statsmodels.regression.linear_model import OLS, WLS

from ..arrays import Flags, Floats, Integers
from ..cross_check import NotComparable, class_probabilities, with_intercept
from ..inference.model import NO_ESTIMATE, Check, Refitted
from ..working_models import LogitDiagnosis
from .mixed_design import RANK_TOLERANCE, Repeated
from .sequential import Course, SequentialFit, Step
from .structures import STRUCTURES, Form

# A slope that is not zero shows in almost every direction, so a few drawn at random stand for all the parameters.
DIRECTIONS, STEP = 4, 5e-3
# A small trial is whitened under several Σ at once, in arrays of up to this size.
_CACHED_NUMBERS = 2**17
# The columns that a QR decomposition takes at a time.
_PANEL = 16


class _Stage(NamedTuple):
    history: Floats  # (N, p), with no intercept
    concerned: Flags
    stays: Flags
    chance: Floats  # π̂ (N,)


def compare_sequential(
    course: Course, names: tuple[str, ...], fit: SequentialFit, limits: dict[Step, LogitDiagnosis], refitted: Refitted
) -> list[Check]:
    """The largest difference over all visits: in the chances of staying, and in each estimator's means.

    `limits` says, for each model of staying, which patients' chances have the limit 0 or 1.
    """
    y, seen = course.outcomes, ~np.isnan(course.outcomes)
    histories = [_history(refitted.columns["adjustment"], y[:j]) for j in range(len(y))]
    ours = {step: staying.probability[0] for step, staying in zip(limits, fit.staying, strict=True)}
    theirs: dict[Step, Floats] = {}
    checked = ("missingness", *names) if ours else names
    differences: dict[str, list[float]] = {name: [] for name in checked}
    notes: dict[str, str] = {}
    for position, ((target, a), steps) in enumerate(course.paths.items()):
        by_visit = {step.visit: step for step in steps}
        chance = np.ones(course.arm.size)
        stages = []
        for j in range(target + 1):
            concerned = (course.arm == a) & (seen[j - 1] if j else True)
            stays = concerned & seen[j : target + 1].any(axis=0)
            if ours and (stays != concerned).any():
                if (step := by_visit[j]) not in theirs:
                    try:
                        design = with_intercept(histories[j][concerned])
                        theirs[step] = class_probabilities(stays[concerned] * 1, design, limits[step].vanishing)[1]
                    except NotComparable as reason:
                        theirs[step], notes["missingness"] = ours[step], str(reason)
                    differences["missingness"].append(np.abs(theirs[step] - ours[step]).max())
                chance = chance.copy()
                chance[concerned] *= theirs[step]
            if concerned.any():
                stages.append(_Stage(histories[j], concerned, stays, chance))
        outcomes = y[target, seen[target]]
        for name in names:
            if np.isnan(fit.values[name][0, position]):
                continue
            propensity = refitted.propensity[a] if name.startswith("ps") and refitted.propensity is not None else 1.0
            try:
                mean = _mean(name, y[target] - outcomes.mean(), stages, propensity)
            except NotComparable as reason:
                notes[name] = str(reason)
                continue
            # Rounding grows with how far a model extrapolates, and with how far from zero the outcome lies.
            scale = max(outcomes.std(), abs(mean)) + 1e-8 * np.abs(outcomes).max() or 1.0
            differences[name].append(abs(mean + outcomes.mean() - fit.values[name][0, position]) / scale)
    return [_verdict(name, differences[name], notes.get(name, "")) for name in checked]


def _verdict(name: str, differences: list[float], note: str) -> Check:
    if note or not differences:
        return Check(name, np.nan, note or NO_ESTIMATE)
    return Check(name, float(np.max(differences)))


def _history(x: Floats, earlier: Floats) -> Floats:
    """(N, p), orthonormal over the patients seen at the last of the `earlier` visits, and zero for the rest."""
    if not len(earlier):
        return x
    rows = ~np.isnan(earlier[-1])
    if rows.sum() < 2:
        return x[:, :0]
    y = earlier[:, rows].T
    values = np.transpose([y[np.arange(len(y)), k + np.isnan(y[:, k:]).argmin(axis=1)] for k in range(len(earlier))])
    values = values[:, np.ptp(values, axis=0) > 0]
    columns = np.hstack([x[rows] - x[rows].mean(axis=0), (values - values.mean(axis=0)) / values.std(axis=0)])
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    basis = left[:, singular > 1e-7 * np.sqrt(len(y))] * np.sqrt(len(y))
    history = np.zeros((len(x), basis.shape[1]))
    history[rows] = basis
    return history


def _mean(name: str, outcome: Floats, stages: list[_Stage], propensity: Floats | float) -> float:
    if not name.endswith("reg"):
        rows = stages[0].concerned & ~np.isnan(outcome)
        weights = np.ones(outcome.size) if name == "complete_case" else 1 / (stages[-1].chance * propensity)
        return float(_predict(outcome, np.empty((outcome.size, 0)), rows, weights)[0])
    q = outcome
    for stage in reversed(stages):
        predictions = _predict(q, stage.history, stage.stays, 1 / (stage.chance * propensity))
        q = np.where(stage.concerned, predictions, q)
    return float(predictions.mean())


def _predict(response: Floats, x: Floats, rows: Flags, weights: Floats) -> Floats:
    """For every patient, from the fit to `rows`, within the directions that those determine."""
    shares = weights[rows] / weights[rows].sum()
    if not rows.any():
        return np.full(len(x), np.nan)
    centred = x - shares @ x[rows]
    _, singular, right = np.linalg.svd(centred[rows] * np.sqrt(shares)[:, np.newaxis], full_matrices=False)
    if ((singular > 1e-8) & (singular < 1e-4)).any():
        raise NotComparable("Some columns of the history are so nearly dependent that a fit's rank is in doubt.")
    design = with_intercept(centred @ right[singular > 1e-8].T)
    return design @ WLS(response[rows], design[rows], shares, hasconst=True).fit().params


class FittedCovariance(NamedTuple):
    sigma: Floats  # (K, T, T)
    structure: str
    by_arm: bool


class Imputed(NamedTuple):
    """As the fields of the same names in `ImputationModel`."""

    trial: Repeated
    modelled: Repeated
    imputation: str
    event: Integers


class _Refit(NamedTuple):
    intercepts: Floats  # (T, K)
    of_covariates: Floats  # (T, N): Xᵀγ_t
    # How far the likelihood's peak lies from the fitted Σ, as a share of Σ. Infinite if there is no peak.
    off_peak: float


def compare_mixed(
    name: str, trial: Repeated, fitted: FittedCovariance, x: Floats, means: list[tuple[Floats, Floats]]
) -> Check:
    """`x` (N, q) holds the covariates, whitened afresh.

    Each of `means` is a weight for each patient, with our averages of the patients' predictions under those weights.
    """
    if not fitted.structure:
        return Check(name, np.nan, NO_ESTIMATE)
    refit = _refit(trial, x, fitted)
    ours = np.concatenate([averages for _, averages in means])
    theirs = [refit.intercepts + refit.of_covariates @ weights[:, np.newaxis] for weights, _ in means]
    return Check(name, max(_distance(trial, ours, np.ravel(theirs)), refit.off_peak))


def compare_imputation(name: str, imputed: Imputed, fitted: FittedCovariance, x: Floats, ours: Floats) -> Check:
    trial, modelled, imputation, events = imputed
    if np.isnan(ours).all():
        return Check(name, np.nan, NO_ESTIMATE)
    refit = _refit(modelled, x, fitted)
    # Row t of the inverse Cholesky factor is visit t's regression on the earlier ones, so splicing exchanges rows.
    roots = np.linalg.inv(np.linalg.cholesky(fitted.sigma))
    completed = trial.outcomes.copy()
    for i in np.flatnonzero(np.isnan(completed).any(axis=0)):
        arm, event, missing = trial.arm[i], events[i], np.isnan(completed[:, i])
        assigned, reference = (refit.intercepts[:, a] + refit.of_covariates[:, i] for a in (arm, 0))
        follows = (np.arange(missing.size) >= event) & (imputation != "mar")
        if imputation == "copy_reference":
            follows[:] = follows.any()
        if imputation == "copy_increments" and event > 0:
            reference = reference + (assigned - reference)[event - 1]
        mean, root = np.where(follows, reference, assigned), np.where(follows[:, np.newaxis], roots[0], roots[arm])
        # A normal distribution's conditional mean is its mode.
        known = root[:, ~missing] @ (completed[:, i] - mean)[~missing]
        completed[missing, i] = mean[missing] - np.linalg.pinv(root[:, missing]) @ known
    z = trial.indicators.T
    sizes = z.sum(axis=0)
    design = np.hstack([z, x @ _determined(x - z @ (z.T @ x / sizes[:, np.newaxis]), sizes.max())])
    theirs = np.concatenate([OLS(y, design).fit().params[: trial.arms] for y in completed])
    return Check(name, max(_distance(trial, ours, theirs), refit.off_peak))


def _distance(trial: Repeated, ours: Floats, theirs: Floats) -> float:
    """In standard deviations of the outcome, among the means that have an estimate."""
    scale = np.nanstd(trial.outcomes) + 1e-8 * np.nanmax(np.abs(trial.outcomes))
    return float(np.abs(ours - theirs)[~np.isnan(ours)].max() / scale)


def _determined(centred: Floats, largest_group: int) -> Floats:
    """An orthonormal basis of the slopes that these rows determine, once each group's intercept is taken out."""
    _, singular, directions = np.linalg.svd(centred, full_matrices=False)
    return directions[singular**2 > RANK_TOLERANCE * largest_group].T


def _triangles(tables: Floats) -> Floats:
    """R of each table = QR. It is a rotation of the rows, with their least squares, and no more rows than columns."""
    size = min(tables.shape[1:])
    if size <= _PANEL:
        return np.asarray(np.linalg.qr(tables, mode="r"))
    # With more columns, this routine is up to three times as fast as NumPy's.
    return np.triu([dgeqrt(_PANEL, rows)[0][:size] for rows in tables])


class _Rows:
    """The mixed model as a regression, with a row for each outcome.

    Its columns are the arms at each visit, the covariates at each visit, those with one slope, and the outcome. Two
    rotations make the rows fewer, and leave every sum of squares as it was.

    1. Patients who share a Σ and their visits have the same covariance, so any rotation of them is independent too.
    2. Whitening by K turns a one-slope covariate f into fK1, so only a patient's row along K1 has those columns.
    """

    def __init__(self, trial: Repeated, x: Floats, level: float, by_arm: bool) -> None:
        seen, arms = trial.seen.T, trial.arms
        self.visits, varying = seen.shape[1], x.shape[1] - trial.one_slope
        patients = np.column_stack([trial.indicators.T, x, np.where(seen, trial.outcomes.T - level, 0.0)])
        whose = trial.arm * by_arm
        alike: dict[tuple[int, ...], list[int]] = {}
        for i, (arm, attended) in enumerate(zip(whose.tolist(), seen.tolist(), strict=True)):
            if any(attended):
                alike.setdefault((arm, *attended), []).append(i)
        first = [members[0] for members in alike.values()]
        blocks = [patients[members] for members in alike.values()]
        self._arm, self._seen, self._sizes = whose[first], seen[first], np.array(list(map(len, blocks)))
        rotated = [_triangles(rows[np.newaxis])[0] if len(rows) > rows.shape[1] else rows for rows in blocks]
        self._block = np.repeat(np.arange(len(blocks)), list(map(len, rotated)))
        of_arms, of_visits, flat, y = np.split(np.vstack(rotated), [arms, arms + varying, arms + x.shape[1]], axis=1)
        # (T·K,): how many outcomes each arm has at each visit. An intercept needs at least one.
        self.counts = (seen.T @ trial.indicators.T).ravel()

        def at_each_visit(columns: Floats) -> Floats:
            return np.einsum("st,nc->nstc", np.eye(self.visits), columns).reshape(len(columns), self.visits, -1)

        intercepts = at_each_visit(of_arms)[..., self.counts > 0]
        self._by_visit = np.concatenate([intercepts, at_each_visit(of_visits), y[..., np.newaxis]], axis=2)
        self._flat = flat / np.sqrt(self.visits)

    def whitened(self, sigmas: Floats) -> Iterator[tuple[Floats, float]]:
        """Under each Σ of (S, K, T, T): the triangle of the rows once they have covariance I, and log|V|.

        With u = K1/|K1|, a patient's whitened rows KD become the one row uᵀKD, and the rest (K − uuᵀK)D.
        """
        block, by_visit = self._block, self._by_visit
        together = self._seen[:, :, np.newaxis] & self._seen[:, np.newaxis]
        at_once = max(1, _CACHED_NUMBERS // (by_visit.size + self._flat.size))
        for some in np.split(sigmas, range(at_once, len(sigmas), at_once)):
            # A missed visit is set apart with variance 1, and its row is then made zero.
            root = np.linalg.cholesky(np.where(together, some[:, self._arm], np.eye(self.visits)))
            determinants = 2 * np.log(root.diagonal(0, 2, 3)).sum(axis=2) @ self._sizes
            k = np.linalg.inv(root) * together
            ones = k.sum(axis=3, keepdims=True)
            length = np.sqrt(np.square(ones).sum(axis=2, keepdims=True))
            u = ones / length
            along = u.swapaxes(2, 3) @ k
            across = _triangles(((k - u * along)[:, block] @ by_visit).reshape(len(some), -1, by_visit.shape[2]))
            rows = np.hstack([across, (along[:, block] @ by_visit)[:, :, 0]])
            flat = np.zeros((*rows.shape[:2], self._flat.shape[1]))
            flat[:, across.shape[1] :] = length[:, block, 0] * self._flat
            yield from zip(_triangles(np.dstack([rows[..., :-1], flat, rows[..., -1:]])), determinants, strict=True)


def _refit(trial: Repeated, x: Floats, fitted: FittedCovariance) -> _Refit:
    visits, varying, level = len(trial.outcomes), x.shape[1] - trial.one_slope, float(np.nanmean(trial.outcomes))
    rows = _Rows(trial, x, level, fitted.by_arm)
    sigma, cells, paths = fitted.sigma, np.flatnonzero(rows.counts), _paths(*fitted)
    independent, nearby = np.broadcast_to(np.eye(visits), sigma.shape), np.delete(paths, 2, axis=1)
    whitened = rows.whitened(np.array([independent, sigma, *np.concatenate(nearby)]))
    unweighted, _ = next(whitened)
    basis = _determined(unweighted[cells.size :, cells.size : -1], rows.counts.max())
    if all_determined := basis.shape[1] == len(basis):
        basis = np.eye(len(basis))

    def of_full_rank(table: Floats) -> Floats:
        if all_determined:
            return table
        kept = np.hstack([table[:, : cells.size], table[:, cells.size : -1] @ basis, table[:, -1:]])
        return _triangles(kept[np.newaxis])[0]

    def deviance(table: Floats, determinant: float) -> float:
        """log|V| + log|DᵀV⁻¹D| + rᵀV⁻¹r"""
        diagonal = np.abs(of_full_rank(table).diagonal())
        return float(determinant + 2 * np.log(diagonal[:-1]).sum() + diagonal[-1] ** 2)

    at_fit, determinant = next(whitened)
    rises = np.array([deviance(*under_sigma) for under_sigma in whitened]) - deviance(at_fit, determinant)
    # Σ must have its structure, and be the same in every arm unless the plan says otherwise.
    off_peak = np.abs(paths[:, 2] - sigma[np.arange(len(sigma)) * fitted.by_arm]).max() / sigma.max()
    for far_down, down, up, far_up in rises.reshape(DIRECTIONS, 4):
        slope, bend = (8 * (up - down) - (far_up - far_down)) / 12, (far_up + far_down) / 4
        off_peak = max(off_peak, STEP * abs(slope) / bend if bend > 0 else np.inf)
    plain = of_full_rank(at_fit)
    beta = OLS(plain[:, -1], plain[:, :-1], hasconst=False).fit().params
    intercepts = np.full(visits * trial.arms, np.nan)
    intercepts[cells] = beta[: cells.size] + level
    of_visits, flat = np.split(basis @ beta[cells.size :], [visits * varying])
    explained = of_visits.reshape(visits, varying) @ x[:, :varying].T + x[:, varying:] @ flat / np.sqrt(visits)
    return _Refit(intercepts.reshape(visits, -1), explained, off_peak)


def _paths(sigma: Floats, structure: str, by_arm: bool) -> Floats:
    """(DIRECTIONS, 5, K, T, T): each arm's Σ at −2 to 2 steps along curves that keep its structure.

    A step changes Σ by about `STEP`.
    """
    draws = np.random.default_rng(0).normal(size=(DIRECTIONS, 1, *sigma.shape))[:, :, np.arange(len(sigma)) * by_arm]
    path = partial(_moved, sigma, STRUCTURES[structure], draws)
    tangents = np.diff(path(np.array([[-1e-6, 1e-6]])), axis=1) / 2e-6
    whitening = np.linalg.inv(np.linalg.cholesky(sigma))
    rates = np.abs(np.linalg.eigvalsh(whitening @ tangents @ whitening.swapaxes(1, 2))).max(axis=(2, 3))
    return path(STEP / rates * np.arange(-2, 3))


def _moved(sigma: Floats, form: Form, draws: Floats, distances: Floats) -> Floats:
    """Σ (…, K, T, T), built afresh from its own standard deviations and first row once those have moved."""
    moves = distances[..., np.newaxis, np.newaxis, np.newaxis] * draws
    if form.correlation == "unstructured":
        root = np.linalg.cholesky(sigma)
        return sigma + root @ (moves + moves.swapaxes(-1, -2)) @ root.swapaxes(1, 2)
    visits = np.arange(sigma.shape[1])
    lag = np.abs(visits[:, np.newaxis] - visits)
    spread = np.sqrt(sigma.diagonal(0, 1, 2))
    by_lag = sigma[:, 0] / (spread[:, :1] * spread) + moves[..., 0, :] * (visits > 0)
    correlation = by_lag[..., lag if form.correlation == "toeplitz" else np.minimum(lag, 1)]
    if form.correlation == "ar1":
        correlation = correlation**lag
    spread = (spread * (1 + moves[..., 0]))[..., visits * form.heterogeneous]
    return spread[..., np.newaxis] * correlation * spread[..., np.newaxis, :]
