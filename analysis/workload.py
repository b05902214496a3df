"""Whether resampling may be long, from the trial's size alone.

No model is loaded here, so `trialflow check` stays quick for a trial of ordinary size.
"""

from ..schemas.models import reported_estimators, resampling
from ..schemas.plan.tables import Plan
from ..schemas.trial import Trial
from ..stats.inference.units import automatic_variance
from .cohorts import Cohort, cohorts

LONG_SECONDS = 600


def most_seconds_per_refit(cohort: Cohort) -> float:
    """A generous bound, for any kind of outcome on one core. Most models take a tenth of it, or less.

    Each visit has regressions on the covariates and the earlier visits, which cost patients × columns². A mixed
    model's covariance costs about as much again as 100 patients for each visit.
    """
    visits, arms = len(cohort.outcome.visit_names) or 1, len(cohort.arms.names)
    columns = sum(len(covariate.levels) if covariate.levels else 2 for covariate in cohort.covariates.values())
    width = (columns + visits + 10) * arms / 2
    return 5e-9 * (cohort.arm.size + 100 * visits) * visits * width**2


def most_refits(cohort: Cohort, replicates: int) -> int:
    """Those that the plan calls for, under all of the outcome's covariate sets."""
    outcome, units = cohort.outcome, cohort.units()
    refits = {"jackknife": units.count, "bootstrap": replicates * outcome.wants_bootstrap(bool(cohort.subgroup))}
    methods: set[str] = set()
    for estimator in reported_estimators(outcome):
        methods |= resampling(outcome, estimator, cohort.cluster is not None, automatic_variance(units.count))
    return sum(refits[method] for method in methods) * len(outcome.covariate_sets)


def may_be_long(trial: Trial, plan: Plan) -> bool:
    """Whether it is worth fitting the models in order to time their refits."""
    if plan.report.blind:
        return False
    all_cohorts = [cohort for outcome in plan.resolved_outcomes() for cohort in cohorts(trial, outcome)]
    replicates = plan.bootstrap.replicates
    seconds = [most_refits(cohort, replicates) * most_seconds_per_refit(cohort) for cohort in all_cohorts]
    return sum(seconds) > LONG_SECONDS
