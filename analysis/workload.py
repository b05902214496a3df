"""Whether resampling may be long, from the trial's size alone.

No model is loaded here, so `trialflow check` stays quick for a trial of ordinary size.
"""

from ..schemas.imputation import leading_trials
from ..schemas.kinds.ordinal import OrdinalOutcome
from ..schemas.kinds.visits import MODEL_BASED
from ..schemas.models import by_its_model, reported_estimators, resampling
from ..schemas.plan.tables import Plan
from ..schemas.trial import Trial
from ..stats.inference.units import automatic_variance
from .cohorts import Cohort, cohorts

LONG_SECONDS = 600


def most_seconds_per_refit(cohort: Cohort) -> float:
    """A generous bound, for any kind of outcome on one core. Most models take a tenth of it, or less.

    Each visit has regressions on the covariates and the earlier visits, which cost patients × columns². A mixed
    model's covariance costs about as much again as 100 patients for each visit, and an ordinal outcome has a mean
    for each level.
    """
    visits, arms = len(cohort.outcome.visit_names) or 1, len(cohort.arms.names)
    columns = sum(len(covariate.levels) if covariate.levels else 2 for covariate in cohort.covariates.values())
    levels = len(cohort.outcome.order) if isinstance(cohort.outcome, OrdinalOutcome) else 0
    width = (columns + visits + levels / 2 + 10) * arms / 2
    return 5e-9 * (cohort.arm.size + 100 * visits) * visits * width**2


def most_refits(cohort: Cohort, replicates: int) -> int:
    """Those that the plan may call for, under all of the outcome's covariate sets."""
    outcome, units = cohort.outcome, cohort.units()
    refits = {"jackknife": units.count, "bootstrap": replicates * outcome.wants_bootstrap(bool(cohort.subgroup))}
    methods: set[str] = set()
    completed_trials = 0
    # A model that only compares the arms has their plain means fitted and resampled beside it.
    beside = () if outcome.visit_names or outcome.imputations else ("unadj",)
    for estimator in (*reported_estimators(outcome), *beside):
        taken = resampling(outcome, estimator, cohort.cluster is not None, automatic_variance(units.count))
        if not outcome.imputes(estimator):
            # Only its fit tells whether a mixed model falls back on another covariance, and so takes the jackknife.
            methods |= taken | ({"jackknife"} if estimator in MODEL_BASED else set())
        elif "jackknife" in taken and not by_its_model(outcome, estimator):
            completed_trials = leading_trials(outcome)
    of_one_set = sum(refits[method] for method in methods) + completed_trials * refits["jackknife"]
    return of_one_set * len(outcome.covariate_sets)


def may_be_long(trial: Trial, plan: Plan) -> bool:
    """Whether it is worth fitting the models in order to time their refits."""
    if plan.report.blind:
        return False
    all_cohorts = [cohort for outcome in plan.resolved_outcomes() for cohort in cohorts(trial, outcome)]
    replicates = plan.bootstrap.replicates
    seconds = [most_refits(cohort, replicates) * most_seconds_per_refit(cohort) for cohort in all_cohorts]
    return sum(seconds) > LONG_SECONDS
