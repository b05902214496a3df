"""A cohort's completed outcomes: drawn by the plan's model, shifted by `delta`, and derived again from `impute`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...schemas.kinds.imputation import MIXED_MODEL
from ...schemas.refusal import Problem, Refusal
from ...schemas.wording import quote
from ...stats.arrays import Flags, Floats, Integers
from ...stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ...stats.imputation.chained import FailedDraw
from ...stats.imputation.mixed_draws import MixedImputer, NoDraw
from ...stats.visits.imputation import ImputationModel
from ...stats.visits.mixed import Covariance, MixedParameters
from ...stats.visits.mixed_design import Repeated
from ..cohorts import Cohort
from ..kinds.visits.model_based import first_affected, shifted_values
from .columns import arms_named, drawn_columns, equations_of, predictors


class Completed(NamedTuple):
    """Some completed trials."""

    outcomes: Floats  # (M, T, N), as they are analysed
    drawn: Floats  # (M, C, N): those of `drawn_columns`
    # (M, 3): the mixed model's bootstrap samples that failed, and whether it fell back or was rank-deficient.
    troubles: Integers


def shifted_outcomes(cohort: Cohort[Any]) -> Flags:
    """(T, N): the imputed outcomes to which `delta` and a tipping point add their shift."""
    return shifted_values(cohort) if cohort.outcome.visit_names else np.isnan(cohort.outcome_table())


class Imputer:
    """Of an outcome's whole population, under one covariate set."""

    def __init__(self, cohort: Cohort[Any], matrix: CovariateMatrix) -> None:
        self._cohort, self._drawn = cohort, drawn_columns(cohort)
        self.mixed_parameters: MixedParameters | None = None
        if cohort.outcome.imputation_model != MIXED_MODEL:
            self._equations = equations_of(cohort, matrix)
            return
        self._mixed = _mixed_imputer(cohort, matrix)
        try:
            self.mixed_parameters = self._mixed.fit()
        except NoDraw as failure:
            cure = 'Choose a simpler covariance, leave out a visit that few attended, or use "normal" or "matching".'
            raise self._refusal(str(failure), cure) from None

    def complete(self, imputations: range) -> Completed:
        cohort = self._cohort
        drawn, troubles = self._draw(imputations)
        shifted = shifted_outcomes(cohort)
        moved = np.array([shifted[column.place] & column.column.imputed for column in self._drawn])
        for name, amount in cohort.outcome.delta.items():
            drawn[:, moved & np.isin(cohort.arm, arms_named(cohort, name))] += amount
        return Completed(self._derived(drawn) if cohort.outcome.impute else drawn, drawn, troubles)

    def _draw(self, imputations: range) -> tuple[Floats, Integers]:
        seed = self._cohort.outcome.imputation_seed
        try:
            if self.mixed_parameters is None:
                drawn = np.array([self._equations.complete(seed, m)[: len(self._drawn)] for m in imputations])
                return drawn, np.zeros((len(imputations), 3), dtype=np.intp)
            draws = self._mixed.draw(self.mixed_parameters, seed, imputations)
        except NoDraw as failure:
            raise self._refusal(str(failure), "") from None
        except FailedDraw as failure:
            arm = self._cohort.arms.labels[failure.arm]
            cause = f'In imputation {failure.imputation + 1:,}, of {failure.column} in arm "{arm}", {failure.cause}.'
            raise self._refusal(cause, "Name fewer columns in adjust_for or auxiliary, or merge rare levels.") from None
        # A value that a strategy sets was hidden from the model.
        columns = [drawn.column for drawn in self._drawn]
        drawn = np.where([column.imputed for column in columns], draws.outcomes, [column.values for column in columns])
        return drawn, np.column_stack([draws.failed_samples, draws.fell_back, draws.rank_deficient])

    def _derived(self, drawn: Floats) -> Floats:
        """The formula is applied once, to the incomplete patients of all these trials."""
        # It loads the readers of files, which no other analysis needs.
        from ...intake.derived.completed import cannot_derive, rederive

        cohort, table = self._cohort, self._cohort.outcome_table()
        incomplete = np.isnan(table).any(axis=0)
        imputed = {column.key: drawn[:, at, incomplete].ravel() for at, column in enumerate(self._drawn)}
        # The observed patients come first, since a label's meaning can depend on which others occur.
        columns = {
            key: np.r_[values, imputed[key] if key in imputed else np.tile(values[incomplete], len(drawn))]
            for key, values in cohort.columns.items()
        }
        derived = rederive(cohort.outcome, cohort.imputation_inputs, columns)[:, cohort.arm.size :]
        outcomes = np.tile(table, (len(drawn), 1, 1))
        outcomes[:, :, incomplete] = derived.reshape(len(table), len(drawn), -1).swapaxes(0, 1)
        outcomes = np.where(np.isnan(table), outcomes, table)
        if np.isnan(outcomes).any():
            raise cannot_derive(cohort.outcome, "its formula leaves it missing")
        return outcomes

    def _refusal(self, cause: str, cure: str) -> Refusal:
        return Refusal(Problem(f"Outcome {quote(self._cohort.outcome.name)} cannot be imputed. ", f"{cause} {cure}"))


def _mixed_imputer(cohort: Cohort[Any], matrix: CovariateMatrix) -> MixedImputer:
    """The model of `conditional_mean`, with a term for each level of a subgroup variable in each compared arm."""
    outcome, patients = cohort.outcome, cohort.arm.size
    # Each column, with the values that it would have if every patient were in the reference arm.
    terms = [(predictor, predictor.values) for predictor in predictors(cohort, matrix)]
    for variable in cohort.subgroup_variables:
        for level in covariate_matrix([variable], "mim", patients).values:
            products = (Covariate(variable.name, level * (cohort.arm == a)) for a in cohort.arms.numbers[1:])
            terms += [(product, np.zeros(patients)) for product in products]
    # Whitening mixes each column with the earlier ones, so in this order it leaves the model as it was planned.
    terms.sort(key=lambda term: term[0].name in outcome.one_slope)
    columns = covariate_matrix([column for column, _ in terms], "fully_observed", patients)
    kept = [term for term, built in zip(terms, columns.built, strict=True) if not built.dropped]
    in_reference = columns.to_original_scale.T @ np.array([np.ones(patients), *(values for _, values in kept)])

    table = np.array([np.where(drawn.column.observed, drawn.column.values, np.nan) for drawn in drawn_columns(cohort)])
    one_slope = sum(column.name in outcome.one_slope for column, _ in kept)
    model = ImputationModel(
        Repeated(cohort.arm, table, columns.whitened[1:], one_slope),
        outcome.visit_names,
        Covariance(outcome.covariance, outcome.covariance_by_arm),
        outcome.imputation,
        first_affected(cohort),
        shifted_outcomes(cohort),
    )
    imputer = MixedImputer(model)
    return replace(imputer, in_reference=in_reference[1:]) if cohort.subgroup_variables else imputer
