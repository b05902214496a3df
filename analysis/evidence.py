"""The tables of evidence on the choice between regression and propensity score weighting.

They are the same whichever estimators the plan lists, but for the variances: a model that none of those needs is
fitted here. Nothing in the analysis reads them.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..schemas.evidence import SMALLEST_FITTED_GROUP, Regression, checked_regression
from ..schemas.kinds.common import Outcome
from ..schemas.kinds.mean import MeanOutcome
from ..schemas.trial import Trial
from ..stats.arrays import Flags, Floats
from ..stats.conventional.traits import CONVENTIONAL
from ..stats.mean.arm_means import MeansFit
from ..stats.mean.model import MeansModel
from ..stats.model_checks import fitted_groups, likelihood_ratio, standardized_difference, unweighted_fits
from ..stats.working_models import Logit, WorkingFit, diagnose_logit, fit_missingness, missingness_model
from .cohorts import Cohort, covariate_of
from .contrasts import variance_ratio
from .descriptions import FEWEST_SUMMARIZED, SMALLEST_GROUP
from .fitted import FittedCohort, FittedModel, Record, RowsByTable

_WITHHELD = dict.fromkeys(("with_outcome", "without_outcome", "before", "after"), np.nan)


def evidence_tables(trial: Trial, result: FittedCohort) -> RowsByTable:
    """`result` is of an outcome's whole population."""
    cohort, outcome = result.cohort, result.cohort.outcome
    # A rate has two columns, and the evidence is of one.
    if not isinstance(outcome, MeanOutcome) or outcome.kind != "mean" or cohort.observed.all() or outcome.imputations:
        return
    main = result.models[0]
    _, missingness = _missingness(main, outcome.missingness_model)
    chance = missingness.probability[0] if missingness.converged[0] else np.full(cohort.arm.size, np.nan)
    # A separated patient's chance can be 0, but only if the outcome is missing.
    weights = np.minimum(1 / np.where(cohort.observed, chance, 1.0), outcome.truncate_weights or np.inf)
    yield "missingness_tests", _test_rows(main)
    yield "responders", _responder_rows(trial, cohort, weights)
    yield "fitted_groups", _calibration_rows(cohort, chance)
    yield "fitted_groups", _residual_rows(main, checked_regression(outcome))
    yield "relative_variances", _variance_rows(result)


def _missingness(main: FittedModel, form: str) -> tuple[tuple[Logit, ...], WorkingFit]:
    """The missingness model in that form, and its fit. The estimators' own is used if they have it."""
    cohort, models, fit = main.cohort, main.model.working_models, main.whole.fit.working.missingness
    if fit and models.missingness and models.missingness_form == form:
        return models.missingness, fit
    logits = missingness_model(main.specification.missingness_matrix.whitened, cohort.arm, cohort.observed, form)
    return logits, fit_missingness(logits, np.ones((1, cohort.arm.size)))


def _test_rows(main: FittedModel) -> Iterator[Record]:
    cohort = main.cohort
    if cohort.cluster is not None:
        return
    logits, fit = _missingness(main, "interacted")
    to_original_scale = main.specification.missingness_matrix.to_original_scale
    for logit, coefficients in zip(logits, fit.coefficients, strict=True):
        assert logit.arm is not None
        probability = fit.probability[:, logit.rows]
        statistic, df = likelihood_ratio(logit, probability[0])
        note = ""
        if not df:
            note = "No column of the missingness model varies."
        elif not fit.converged[0]:
            note = "The missingness model did not converge."
        yield {
            "outcome": cohort.outcome.name,
            "arm": cohort.arms.names[logit.arm],
            "statistic": np.nan if note else statistic,
            "df": df,
            "p_value": np.nan if note else chdtrc(df, statistic),
            "separated": diagnose_logit(logit, coefficients[0], probability, to_original_scale).vanishing.any(),
            "note": note,
        }


def _responder_rows(trial: Trial, cohort: Cohort, weights: Floats) -> Iterator[Record]:
    """Of the plan's covariates, whether or not a model has them, and of any strata that the models took."""
    observed = cohort.observed
    # One tiny group withholds every arm, since `by_missingness` less the other arms is that group.
    if _has_tiny_group(cohort, np.ones_like(observed), SMALLEST_GROUP):
        return
    for key, values in _characteristics(trial, cohort):
        recorded = ~np.isnan(values)
        withheld = key["summary"] == "mean" and _has_tiny_group(cohort, recorded, FEWEST_SUMMARIZED)
        for a, arm in enumerate(cohort.arms.names):
            rows = recorded & (cohort.arm == a)
            compared = _WITHHELD if withheld else _compared(values[rows], observed[rows], weights[rows])
            yield {"outcome": cohort.outcome.name, "arm": arm} | key | compared


def _has_tiny_group(cohort: Cohort, counted: Flags, fewest: int) -> bool:
    sizes = np.r_[cohort.by_arm(counted & cohort.observed), cohort.by_arm(counted & ~cohort.observed)]
    return bool(((sizes > 0) & (sizes < fewest)).any())


def _characteristics(trial: Trial, cohort: Cohort) -> Iterator[tuple[Record, Floats]]:
    """Each numeric covariate, each level's indicator and each indicator of a missing value. NaN is not recorded."""
    assert cohort.rows is not None
    described = {str(name): covariate_of(str(name), column, cohort.rows) for name, column in trial.covariates.items()}
    for name, covariate in (described | cohort.covariates).items():
        values, lacking = covariate.values, np.isnan(covariate.values)
        key = {"variable": name, "level": ""}
        if covariate.levels is not None:
            for code in np.unique(values[~lacking]):
                level = {"level": covariate.levels[int(code)], "summary": "share"}
                yield key | level, np.where(lacking, np.nan, values == code)
        elif not lacking.all():
            yield key | {"summary": "mean"}, values
        if lacking.any():
            yield key | {"summary": "missing"}, lacking * 1.0


def _compared(values: Floats, observed: Flags, weights: Floats) -> Record:
    return {
        "with_outcome": values[observed].mean() if observed.any() else np.nan,
        "without_outcome": np.nan if observed.all() else values[~observed].mean(),
        "before": standardized_difference(values, observed, np.ones(values.size)),
        "after": standardized_difference(values, observed, weights),
    }


def _calibration_rows(cohort: Cohort, chance: Floats) -> Iterator[Record]:
    for a in cohort.arms.numbers:
        in_arm = cohort.arm == a
        fitted = np.minimum(chance[in_arm], 1.0)
        yield from _group_rows(cohort, a, "missingness", cohort.observed[in_arm] * 1.0, fitted, fitted * (1 - fitted))


def _residual_rows(main: FittedModel[Outcome, MeansModel, MeansFit], regression: Regression) -> Iterator[Record]:
    sample = replace(main.model.sample, outcome_model=regression.model, common_slopes=regression.slopes == "common")
    for a, (group, fit) in enumerate(zip(sample.by_arm, unweighted_fits(sample), strict=True)):
        [fitted] = fit.predict(group.columns)
        yield from _group_rows(main.cohort, a, "outcome", group.outcome, fitted, fit.variance(fitted))


def _group_rows(
    cohort: Cohort, arm: int, model: str, responses: Floats, fitted: Floats, variance: Floats
) -> Iterator[Record]:
    key = {"outcome": cohort.outcome.name, "arm": cohort.arms.names[arm], "model": model}
    for rank, group in enumerate(fitted_groups(responses, fitted, variance, SMALLEST_FITTED_GROUP), 1):
        # The standard error takes the patients to be independent.
        se = group.se if cohort.cluster is None else np.nan
        yield key | group._asdict() | {"level": str(rank), "se": se}


def _variance_rows(result: FittedCohort) -> Iterator[Record]:
    """The denominator is the analysis that does least with the covariates, if the plan lists it."""
    cohort, outcome = result.cohort, result.cohort.outcome
    base_set = "fully_observed" if "fully_observed" in outcome.covariate_sets else outcome.covariate_sets[0]
    # The models that protocols name have measures of their own.
    compared = [name for name in ("unadj", outcome.primary, *outcome.estimators) if name not in CONVENTIONAL]
    compared = [name for name in compared if name in outcome.estimators]
    if not compared:
        return
    base_estimator = compared[0]
    # A model's own variance would not be one that the other estimators have.
    usual = next((name for name in outcome.estimators if not outcome.ESTIMATORS[name].model_variance), base_estimator)
    shared = result.model_for(base_set, usual).headline(usual)

    rows, errors = [], {}
    for key, fitted, estimator in result.listed:
        if estimator not in compared:
            continue
        variance = shared if shared in fitted.variances(estimator) else fitted.headline(estimator)
        denominator = (key["covariate_set"], estimator) == (base_set, base_estimator)
        for contrast in fitted.contrasts(estimator, (outcome.precision_measure,)):
            row = key | cohort.arms.key(contrast.comparison) | {"measure": contrast.measure.name, "variance": variance}
            se = fitted.infer(estimator, contrast, variance).se
            rows.append((row | {"denominator": denominator}, se))
            if denominator:
                errors[row["comparison"] or row["arm"]] = se
    for row, se in rows:
        base_se = errors[row["comparison"] or row["arm"]]
        yield row | {"variance_ratio": variance_ratio(se, base_se)}
