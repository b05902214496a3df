"""Continuous, binary and count outcomes: their models, contrasts, diagnostics and sensitivity analyses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....schemas.kinds.common import Outcome
from ....schemas.kinds.mean import MANTEL_HAENSZEL, MeanOutcome
from ....schemas.trial import TrialSummary
from ....schemas.wording import count
from ....stats.arrays import Flags, Floats
from ....stats.estimators import ESTIMATORS, OVERLAP
from ....stats.inference.measures import ODDS_RATIO, Contrast, Measure
from ....stats.mean.arm_means import (
    MISSING_SHARE,
    MeansFit,
    Sample,
    diagnose_regressions,
    implied_mean_of_missing,
    truncated,
)
from ....stats.mean.model import MeansModel
from ...cautions import FEW_EVENTS, TOO_FEW_EVENTS
from ...cohorts import Cohort, Matrices
from ...descriptions import FEWEST_SUMMARIZED, summarize
from ...fitted import FittedCohort, FittedModel, Record, Specification
from ...hypotheses import Conclusion
from ...kind import Caution, Kind, PatientWeights, Records
from ...tipping import MissingOutcomes, Sensitivity
from . import mantel_haenszel

# The best and worst cases of a binary outcome.
EXTREMES = {
    "arm_events": "Missing outcomes filled in as events in the compared arms",
    "comparator_events": "Missing outcomes filled in as events in the reference arm",
}


class _Parts(NamedTuple):
    sample: Sample
    fit: MeansFit


def _parts(fitted: FittedModel) -> _Parts:
    model, fit = fitted.specification.model, fitted.whole.fit
    assert isinstance(model, MeansModel) and isinstance(fit, MeansFit)
    return _Parts(model.sample, fit)


def _outcome_of(cohort: Cohort) -> MeanOutcome:
    assert isinstance(cohort.outcome, MeanOutcome)
    return cohort.outcome


def _of_means(outcome: Outcome) -> list[str]:
    """The plan's estimators that give each arm's mean."""
    return [name for name in outcome.estimators if name != MANTEL_HAENSZEL]


def specifications(cohort: Cohort, matrices: Matrices) -> list[Specification]:
    settings = _outcome_of(cohort)

    def specify(covariate_set: str, estimators: tuple[str, ...], case: str = "") -> Specification:
        """`case` is one of `EXTREMES`, or blank for the outcomes as they are."""
        outcome, own = filled_in(cohort, case) if case else cohort.responses, {"adjustment": matrices[covariate_set]}
        observed = ~np.isnan(outcome)
        if any(ESTIMATORS[name].complete_covariates for name in estimators):
            observed = _with_complete_covariates(cohort, observed)
        elif "missingness" in matrices:
            own["missingness"] = matrices["missingness"]
        columns = own["adjustment"].whitened
        options = settings.outcome_model, settings.truncate_weights, settings.slopes == "common"
        sample = Sample(cohort.arm, outcome, observed, columns, *options)
        for_missingness = own.get("missingness", own["adjustment"]).whitened
        model = MeansModel.of(sample, estimators, for_missingness, settings.missingness_model)
        listed = () if case else (covariate_set,)
        return Specification(
            cohort, model, covariate_set, estimators, own, listed, observed, case, EXTREMES.get(case, "")
        )

    complete = tuple(name for name in _of_means(settings) if ESTIMATORS[name].complete_covariates)
    ordinary = tuple(name for name in _of_means(settings) if name not in complete)
    found = [specify(name, ordinary) for name in settings.covariate_sets]
    if complete:
        # It is the same under every set, so one model serves them all.
        shared = replace(specify("fully_observed", complete), listed_under=settings.covariate_sets)
        found.append(replace(shared, variant="complete_covariates", description="Among complete cases"))
    if MANTEL_HAENSZEL in settings.estimators:
        found.append(mantel_haenszel.specification(found[0]))
    if settings.tipping_point and settings.type == "binary" and not cohort.subgroup:
        primary_set = "fully_observed" if settings.primary in complete else settings.covariate_sets[0]
        found += [specify(primary_set, (settings.primary,), case) for case in EXTREMES]
    return found


def filled_in(cohort: Cohort, case: str) -> Floats:
    """The outcomes in one of `EXTREMES`."""
    return np.where(cohort.observed, cohort.responses, (cohort.arm > 0) == (case == "arm_events"))


def _with_complete_covariates(cohort: Cohort, observed: Flags) -> Flags:
    for name in cohort.outcome.adjust_for:
        observed = observed & ~np.isnan(cohort.covariates[name].values)
    # An arm with one unit left would get an estimate with no variance of its own. With none, it gets no estimate.
    return observed & (cohort.units_by_arm(observed) >= 2)[cohort.arm]


def contrasts(fitted: FittedModel, estimator: str, measures: tuple[str, ...]) -> list[Contrast]:
    if estimator == MANTEL_HAENSZEL:
        return mantel_haenszel.contrasts(fitted, measures)
    binary = fitted.cohort.outcome.type == "binary"
    return [
        Contrast(measure, (a, 0), a, of_risks=binary, not_estimable=_not_estimable(fitted, estimator, measure, (a, 0)))
        for a in fitted.cohort.arms.compared
        for measure in (fitted.cohort.outcome.measure_named(name) for name in measures)
    ]


def arm_results(fitted: FittedModel, estimator: str) -> Iterator[Contrast]:
    outcome = _outcome_of(fitted.cohort)
    mean, (low, high) = outcome.transform.mean, outcome.transform.back(outcome.possible)
    for a in range(len(fitted.cohort.arms.names)) if estimator in ESTIMATORS else ():
        reason = _not_estimable(fitted, estimator, mean, (a,))
        yield Contrast(mean, (a,), a, "", outcome.type == "binary", reason, (low, high))


def _not_estimable(fitted: FittedModel, estimator: str, measure: Measure, arms: tuple[int, ...]) -> str:
    sample, fit = _parts(fitted)
    for a in arms:
        outcome, label = sample.by_arm[a].outcome, fitted.cohort.arms.labels[a]
        if np.isnan(fit.values[estimator][0, a]):
            converged = all(model.converged[0] for model in (fit.working.missingness, fit.working.propensity) if model)
            if not outcome.size:
                return f'Arm "{label}" has fewer than 2 units with the outcome and every covariate.'
            if converged and ESTIMATORS[estimator].arm_weights is OVERLAP:
                return f'The propensity model separates, and leaves arm "{label}" no overlap weight.'
            return "A model did not converge, or its predictions overflow."
        if reason := no_ratio(fitted.cohort, measure, outcome, label):
            return reason
    return ""


def no_ratio(cohort: Cohort, measure: Measure, observed: Floats, arm: str) -> str:
    """Why an arm's outcomes hold no such ratio, even if common slopes move the arm's mean off zero."""
    if measure.logarithmic and cohort.outcome.type != "continuous":
        if not observed.any():
            return f'Arm "{arm}" has no events.'
        if measure is ODDS_RATIO and observed.all():
            return f'Every observed patient in arm "{arm}" has the event.'
    return ""


def summary(cohort: Cohort, rows: Flags) -> Record:
    outcome, found = _outcome_of(cohort), summarize(cohort.responses[rows])
    # The total of one or two counts would give them away.
    shown = outcome.type == "binary" or (outcome.counts_events and found["observed"] >= FEWEST_SUMMARIZED)
    # On the log scale these are the geometric mean and the geometric standard deviation, which is a factor.
    turned_back = {stat: outcome.transform.back(found[stat]) for stat in ("mean", "sd")}
    return found | turned_back | {"events": np.nansum(cohort.responses[rows]) if shown else np.nan}


def tables(result: FittedCohort) -> Records:
    if result.models and not result.cohort.subgroup:
        yield "crude", _crude_rows(result.cohort)


def _crude_rows(cohort: Cohort) -> Iterator[Record]:
    outcome, (reference, *compared) = cohort.outcome, cohort.arms.names
    observed = [summary(cohort, cohort.arm == a) for a in range(len(cohort.arms.names))]
    means = [each["events"] / each["observed"] if outcome.type == "binary" else each["mean"] for each in observed]
    for arm, mean in zip(compared, means[1:], strict=True):
        for measure in outcome.measures:
            key = {"outcome": outcome.name, "arm": arm, "comparator": reference, "measure": measure}
            yield key | {"estimate": _crude(measure, mean, means[0])}


def _crude(measure: str, first: float, second: float) -> float:
    if measure == "difference":
        return first - second
    if measure == "odds_ratio":
        first, second = first * (1 - second), second * (1 - first)
    return first / second if first > 0 and second > 0 else np.nan


def weights(fitted: FittedModel, estimator: str) -> Iterator[PatientWeights]:
    if estimator == MANTEL_HAENSZEL:
        return
    sample, fit = _parts(fitted)
    own = fit.estimators[estimator]
    for a, group in enumerate(sample.by_arm):
        cut = int(truncated(sample, fit, estimator, a).sum())
        yield PatientWeights(group.rows, own.weights[a][0], cut, not np.isnan(own.means[0, a]))


def fits(fitted: FittedModel) -> Iterator[Record]:
    """A row for each arm's outcome model, and one for a model of all arms, flagged if any estimator's fit of it is."""
    names = [name for name in fitted.specification.estimators if MeanOutcome.ESTIMATORS[name].regresses]
    if not names:
        return
    sample, fit = _parts(fitted)
    found = [diagnose_regressions(sample, fit, name) for name in names]
    for a, group in (*enumerate(sample.by_arm), (None, sample.pooled)):
        if flags := [each[a] for each in found if a in each]:
            separated, deficient = np.any(flags, axis=0)
            row = {"model": "outcome", "arm": "" if a is None else fitted.cohort.arms.names[a]}
            yield row | {"patients": group.rows.size, "separated": separated, "rank_deficient": deficient}


def cautions(result: FittedCohort, _: TrialSummary) -> Iterator[Caution]:
    cohort, outcome = result.cohort, result.cohort.outcome
    events, non_events = cohort.by_arm(cohort.responses > 0), cohort.by_arm(cohort.responses == 0)
    for a, label in enumerate(cohort.arms.labels):
        too_few = "too few for a reliable interval"
        if outcome.type != "continuous" and events[a] < FEW_EVENTS:
            yield Caution(
                True, f'Arm "{label}" has {count(events[a], "patient")} with an event, {too_few}.', TOO_FEW_EVENTS
            )
        if outcome.type == "binary" and non_events[a] < FEW_EVENTS:
            yield Caution(
                True, f'Arm "{label}" has {count(non_events[a], "patient")} with no event, {too_few}.', TOO_FEW_EVENTS
            )
    seen = cohort.responses[cohort.observed]
    reach = np.ptp(seen) / 2 + 1e-9 * np.abs(seen).max()
    for name in _of_means(outcome):
        fitted = result.holding(outcome.covariate_sets[0], name)
        reported = [each.visit == outcome.reported_visit for each in fitted.specification.model.quantities]
        means = fitted.estimates[name].value[reported]
        for a in np.flatnonzero(np.abs(means - (seen.max() + seen.min()) / 2) > reach).tolist():
            whose = "The primary estimate" if name == outcome.primary else "Another estimate"
            yield Caution(
                name == outcome.primary,
                f'{whose} of the mean in arm "{cohort.arms.labels[a]}" lies outside the range of the observed '
                "outcomes: the outcome model extrapolates.",
            )


def sensitivity(conclusion: Conclusion) -> Records:
    result = conclusion.hypothesis.result
    outcome, (sample, fit) = _outcome_of(result.cohort), _parts(result.primary)
    shares = result.primary.estimates[MISSING_SHARE]
    implied = [
        implied_mean_of_missing(sample, fit, outcome.primary, a) if share > 0 else np.nan
        for a, share in enumerate(shares.value)
    ]
    missing = MissingOutcomes(shares, np.array(implied), outcome.possible, whole_range=outcome.type == "binary")
    yield from Sensitivity(conclusion, missing).tables()
    yield "extremes", extreme_rows(conclusion)


def extreme_rows(conclusion: Conclusion) -> list[Record]:
    models = conclusion.hypothesis.result.models
    return [_extreme(conclusion, fitted) for fitted in models if fitted.specification.variant in EXTREMES]


def _extreme(conclusion: Conclusion, fitted: FittedModel) -> Record:
    found = conclusion.hypothesis.test(fitted)
    case = {"case": fitted.specification.variant, "variance": fitted.headline(fitted.cohort.outcome.primary)}
    return conclusion.hypothesis.key | case | vars(found) | {"shown": conclusion.rejects(found)}


MEAN = Kind(
    specifications,
    contrasts,
    arm_results,
    summary=summary,
    weights=weights,
    fits=fits,
    cautions=cautions,
    tests=mantel_haenszel.tests,
    tables=tables,
    sensitivity=sensitivity,
)
