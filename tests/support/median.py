"""A toy kind of outcome, the difference in medians: all that a new kind needs, with each layer's part in turn."""

from dataclasses import dataclass

import numpy as np

from trialflow.analysis.fitted import Kind, Method, Specification
from trialflow.intake.kinds.common import OutcomeValues
from trialflow.schemas.kinds.common import Outcome
from trialflow.stats.estimators import Estimator
from trialflow.stats.inference.measures import DIFFERENCE, Contrast
from trialflow.stats.inference.model import Check, Fit, Quantity
from trialflow.stats.working_models import WorkingModels


# schemas/kinds/: its keys in the plan.
class MedianOutcome(Outcome):
    kind = "median"
    TYPES = ("median",)
    ESTIMATORS = {"unadj": Estimator(weights_for_missingness=False)}  # noqa: RUF012
    MEASURES = {"difference": DIFFERENCE}  # noqa: RUF012
    UNSUITED = {"tipping_point": "a median has no tipping point"}  # noqa: RUF012

    primary: str = "unadj"
    estimators: tuple[str, ...] = ("unadj",)


# intake/kinds/: cells to numbers.
def read_median(outcome, given):
    return OutcomeValues(given.read_numbers(outcome.column))


# stats/: patient weights to quantities.
@dataclass(frozen=True)
class MedianModel:
    outcome: np.ndarray
    by_arm: tuple[np.ndarray, ...]  # the positions of each arm's observed patients, from the lowest outcome up
    working_models = WorkingModels()

    @property
    def quantities(self):
        return tuple(Quantity("median", a) for a in range(len(self.by_arm)))

    def fit(self, weights, working, start):
        """In each arm, the lowest outcome at which the weights reach half of their total."""
        medians = []
        for rows in self.by_arm:
            reached = weights[:, rows].cumsum(axis=1)
            middle = (reached >= reached[:, -1:] / 2).argmax(axis=1)
            medians.append(np.where(reached[:, -1] > 0, self.outcome[rows[middle]], np.nan))
        return Fit({"unadj": np.column_stack(medians)}, working)

    def influence(self, fit):
        return {}

    def classical(self, fit):
        return {}

    def cross_check(self, fit, refitted):
        theirs = [np.quantile(self.outcome[rows], 0.5, method="inverted_cdf") for rows in self.by_arm]
        return [Check("unadj", float(np.abs(fit.values["unadj"][0] - theirs).max()))]


# analysis/kinds/: the models to fit, and the contrasts of their quantities.
def specifications(cohort, matrices):
    order = np.argsort(cohort.responses)
    order = order[cohort.observed[order]]
    model = MedianModel(cohort.responses, tuple(order[cohort.arm[order] == a] for a in cohort.arms.numbers))
    sets = cohort.outcome.covariate_sets
    # It uses no covariate, so one model serves every set.
    used = {"adjustment": matrices[sets[0]]}
    return [Specification(cohort, model, Method(contrast), sets[0], ("unadj",), used, sets, cohort.observed)]


def contrast(fitted, estimator, comparison, measure, visit):
    """Each arm's median stands in the place of the arm's number."""
    return Contrast(measure, comparison.arms, comparison)


def resampling(specification, fit):
    """The jackknife is not consistent for a median."""
    return {"bootstrap"}


KIND = Kind(specifications, resampling)
