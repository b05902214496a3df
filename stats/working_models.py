"""The missingness model and the propensity model: their fits to a batch of weights, influence and separation.

Both are (multinomial) logistic regressions, so for patient i with columns x_i, responses r_i and probabilities π_i,

    the score is s_i = (r_i − π_i) ⊗ x_i,   and the information is H = Σ_i (diag π_i − π_i π_iᵀ) ⊗ x_i x_iᵀ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import FieldsOnly, Flags, Floats, Integers
from .estimators import ESTIMATORS
from .kernels.newton import fit_glm
from .kernels.refits import refit_glm
from .kernels.vector_loops import gather, padded, scatter

# Directions with a smaller share of the information are absent, or belong to separated patients, whose scores vanish.
INFORMATION_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Logit(FieldsOnly):
    """One logistic or multinomial regression, on some of the patients."""

    rows: Integers
    columns: Floats
    # (classes - 1, rows): the indicators of every class but the first.
    responses: Floats
    # The one arm that it covers, if it covers only one.
    arm: int | None = None

    @cached_property
    def data(self) -> tuple[Floats, Floats]:
        return padded(self.columns), padded(self.responses)

    def fit(self, weights: Floats, start: Floats | None) -> tuple[Floats, Floats, Flags]:
        """`fit_glm` of each row of `weights` (B, n), from the coefficients of an earlier fit or else from zero."""
        if start is None:
            return fit_glm(*self.data, weights, np.zeros((len(self.responses), len(self.columns))), False, 0.0)
        return refit_glm(*self.data, weights, start[0], False, 0.0)

    def information(self, probability: Floats) -> Floats:
        """H, given the probabilities (classes − 1, n) of every class but the first."""
        x, classes = self.columns, range(len(probability))
        return np.block([[x * (probability[a] * ((a == b) - probability[b])) @ x.T for b in classes] for a in classes])

    def through_coefficients(self, probability: Floats, root: Floats, slope: Floats) -> Floats:
        """(Σ_l slope_l ⊗ x_l)ᵀ H⁻¹ s_i for each patient i of the regression, as (Q, n).

        Args:
            probability: (classes − 1, n), of every class but the first.
            root: the `inverse_root` of H.
            slope: (Q, classes − 1, n), the derivative of each quantity in each patient's linear predictors.
        """
        gradient = slope @ self.columns.T
        direction = (gradient.reshape(len(gradient), -1) @ root @ root.T).reshape(gradient.shape)
        return (direction @ self.columns * (self.responses - probability)).sum(axis=1)


@dataclass(frozen=True)
class WorkingFit:
    # (B, classes - 1, p) for each of the model's regressions.
    coefficients: tuple[Floats, ...]
    # Missingness: p̂ (B, N). Propensity: ê (B, K, N). Meaningless for a patient whose weight is zero.
    probability: Floats
    converged: Flags


@dataclass(frozen=True)
class WorkingFits:
    missingness: WorkingFit | None = None
    propensity: WorkingFit | None = None
    staying: tuple[WorkingFit, ...] = ()


@dataclass(frozen=True)
class WorkingModels:
    """The regressions behind a model's weights. Each is None where no estimator needs it."""

    missingness: tuple[Logit, ...] | None = None
    propensity: Logit | None = None
    missingness_form: str = "interacted"
    # Each is of staying in the trial from one visit to the next, in place of `missingness`. `fit` leaves them to the
    # model, which takes a resample's one at a time to save memory.
    staying: tuple[Logit, ...] = ()

    def fit(
        self, weights: Floats, start: WorkingFits | None = None, propensity: WorkingFit | None = None
    ) -> WorkingFits:
        """`propensity` is that model's fit to these weights, if it is known already."""
        start = start or WorkingFits()
        if propensity is None and self.propensity is not None:
            propensity = fit_propensity(self.propensity, weights, start.propensity)
        if self.missingness is None:
            return WorkingFits(None, propensity)
        return WorkingFits(fit_missingness(self.missingness, weights, start.missingness), propensity)


def missingness_model(columns: Floats, arm: Integers, observed: Flags, form: str) -> tuple[Logit, ...]:
    """The regressions of R on `columns` (p, N). None is needed where nothing is missing.

    Their `form` is `interacted` (one for each arm), `additive` (with a term for the arm) or `covariates` (with none).
    """
    response = observed[np.newaxis].astype(float)
    if form == "interacted":
        by_arm = {int(a): np.flatnonzero(arm == a) for a in np.unique(arm[~observed])}
        return tuple(Logit(rows, columns.take(rows, 1), response.take(rows, 1), a) for a, rows in by_arm.items())
    if observed.all():
        return ()
    if form == "additive":
        columns = np.vstack([columns, arm_indicators(arm)[1:]])
    return (Logit(np.arange(arm.size), columns, response),)


def propensity_model(columns: Floats, arm: Integers) -> Logit:
    return Logit(np.arange(arm.size), columns, arm_indicators(arm)[1:])


def arm_indicators(arm: Integers) -> Floats:
    return (arm == np.arange(arm.max() + 1)[:, np.newaxis]) * 1.0


def fit_missingness(model: tuple[Logit, ...], weights: Floats, start: WorkingFit | None = None) -> WorkingFit:
    probability = np.ones(weights.shape)
    converged = np.ones(len(weights), dtype=bool)
    coefficients = []
    for index, logit in enumerate(model):
        beta, fitted, done = logit.fit(gather(weights, logit.rows), start.coefficients[index] if start else None)
        coefficients.append(beta)
        scatter(fitted[:, 1], logit.rows, probability)
        converged &= done
    return WorkingFit(tuple(coefficients), probability, converged)


def fit_propensity(model: Logit, weights: Floats, start: WorkingFit | None = None) -> WorkingFit:
    alpha, probability, converged = model.fit(weights, start.coefficients[0] if start else None)
    return WorkingFit((alpha,), probability, converged)


def allow_for_fitted_weights(
    models: WorkingModels, fits: WorkingFits, influence: dict[str, Floats], weight_gradients: dict[str, Floats]
) -> None:
    """Add to each estimator's influence the part that passes through the working models' coefficients.

    With g_l = ∂θ̂/∂log w_l, and η_l patient l's linear predictors in a working model, that model adds

        (Σ_l g_l · ∂log w_l/∂η_l ⊗ x_l)ᵀ H⁻¹ s_i

    to φ_i. For the factor 1/p̂, ∂log w/∂η = p̂ − 1. For 1/ê_a it is ê − Z, where Z holds the arm's indicators.

    Args:
        influence: φ (Q, N) with the weights taken as known, by estimator. It is changed in place.
        weight_gradients: g (Q, N), for each estimator that is weighted.
    """
    if models.missingness and fits.missingness and weight_gradients:
        for logit in models.missingness:
            p = fits.missingness.probability[:, logit.rows]
            root = inverse_root(logit.information(p))
            for name, g in weight_gradients.items():
                slope = g[:, np.newaxis, logit.rows] * (p - 1)
                influence[name][:, logit.rows] += logit.through_coefficients(p, root, slope)
    if (propensity := models.propensity) and fits.propensity:
        e = fits.propensity.probability[0]
        root = inverse_root(propensity.information(e[1:]))
        for name, g in weight_gradients.items():
            if arm_weights := ESTIMATORS[name].arm_weights:
                slope = g[:, np.newaxis] * (arm_weights.log_slope(e)[1:] - propensity.responses)
                influence[name] += propensity.through_coefficients(e[1:], root, slope)


def inverse_root(matrix: Floats, rank: int | None = None) -> Floats:
    """R such that R Rᵀ is the pseudo-inverse. Multiplied out, a separated direction's entries would drown the rest."""
    values, vectors = np.linalg.eigh(matrix)
    if rank is None:
        rank = int((values > INFORMATION_TOLERANCE * max(values.max(initial=0.0), 1.0)).sum())
    values, vectors = values[values.size - rank :], vectors[:, values.size - rank :]
    return vectors / np.sqrt(values)


@dataclass(frozen=True)
class LogitDiagnosis:
    """What a finished fit says of separation and rank, for the report's flags. No estimate depends on it."""

    # (classes, n): whether the patient's probability of the class has the limit 0.
    vanishing: Flags
    rank_deficient: bool
    # (classes - 1, p), in the columns' own units. NaN where there is no unique finite value.
    coefficients: Floats
    se: Floats


@dataclass(frozen=True)
class WorkingDiagnosis:
    # One for each of the missingness model's regressions.
    missingness: tuple[LogitDiagnosis, ...] = ()
    propensity: LogitDiagnosis | None = None


def diagnose(
    models: WorkingModels, fits: WorkingFits, to_original_scale: Floats, missingness_to_original_scale: Floats
) -> WorkingDiagnosis:
    """Of the whole sample's fits. The last two arguments come from the two models' `CovariateMatrix`."""
    missingness: tuple[LogitDiagnosis, ...] = ()
    if models.missingness and (p := fits.missingness):
        missingness = tuple(
            diagnose_logit(logit, beta[0], p.probability[:, logit.rows], missingness_to_original_scale)
            for logit, beta in zip(models.missingness, p.coefficients, strict=True)
        )
    if models.propensity and (e := fits.propensity):
        propensity = diagnose_logit(models.propensity, e.coefficients[0][0], e.probability[0, 1:], to_original_scale)
        return WorkingDiagnosis(missingness, propensity)
    return WorkingDiagnosis(missingness)


def diagnose_logit(
    logit: Logit, coefficients: Floats, probability: Floats, to_original_scale: Floats
) -> LogitDiagnosis:
    """`probability` (classes - 1, n) is of every class but the first.

    A tiny probability is not yet separation: a steep but finite slope gives one too. It is separation when the other
    patients leave free some direction of the coefficients that drives it to zero.
    """
    every = np.vstack([1 - probability.sum(axis=0), probability])
    tiny = every < max(1e-8, 1e-10 * every.shape[1])
    # Equal chances among the classes that remain give the same null space as the fitted ones, and a clearer one.
    free = _null_space(logit.information((~tiny / (~tiny).sum(axis=0))[1:]))
    moves = np.zeros((len(every), free.shape[1], every.shape[1]))
    moves[1:] = free.reshape(*coefficients.shape, free.shape[1]).transpose(0, 2, 1) @ logit.columns
    likeliest = np.take_along_axis(moves, every.argmax(axis=0)[np.newaxis, np.newaxis], axis=0)
    vanishing = tiny & (np.linalg.norm(moves - likeliest, axis=1) > 1e-6)

    # The additive form's arm indicators follow the covariates, and are in their own units already.
    one_class = np.eye(len(logit.columns))
    one_class[: len(to_original_scale), : len(to_original_scale)] = to_original_scale
    convert = np.kron(np.eye(len(coefficients)), one_class).astype(float)
    finite = ~_moves_with(convert, free)
    variance = np.square(convert @ inverse_root(logit.information(np.where(vanishing, 0, every)[1:]))).sum(axis=1)
    estimate, se = np.where(finite, [convert @ coefficients.ravel(), np.sqrt(variance)], np.nan)
    deficient = _null_space(logit.columns @ logit.columns.T).size > 0
    return LogitDiagnosis(vanishing, deficient, estimate.reshape(coefficients.shape), se.reshape(coefficients.shape))


def _moves_with(combinations: Floats, directions: Floats) -> Flags:
    return np.linalg.norm(combinations @ directions, axis=1) >= 1e-6 * np.linalg.norm(combinations, axis=1)


def _null_space(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values <= 1e-11 * max(values.max(), 1.0)]
