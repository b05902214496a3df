"""The keys of a time-to-event outcome, the rules between them, and its tables."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ModelWrapValidatorHandler, TypeAdapter, ValidationError, model_validator

from ...stats.conventional.traits import CONVENTIONAL, conventional_for
from ...stats.estimators import ESTIMATORS, Estimator
from ...stats.inference.measures import DIFFERENCE, RATIO, direct
from ..keys import LABELS, NUMBER, Name, PlanProblem, Problems, refuse_key
from ..rows import Count, Probability, ResultRow, limits_in_order
from ..wording import Label, Labels, as_tuple, fold, quote
from .common import IMPUTATION_KEYS, Outcome, RestOfPlan, Settings

HAZARD_RATIO = "hazard_ratio"
OF_RESTRICTED_MEANS = ("rmst_difference", "rmst_ratio")
_COMPARATOR = Estimator(
    weights_for_missingness=False, comparator=True, model_variance=True, model_only=True, within_strata=True
)
Time = Annotated[float, Field(gt=0, allow_inf_nan=False), NUMBER]
_TIMES = TypeAdapter(Annotated[tuple[Time, ...], Field(min_length=1)])


class FollowUpRow(ResultRow, table="follow_up"):
    """How an arm's follow-up ended. A patient with no time or no status is among the censored."""

    outcome: str
    arm: str
    patients: Count
    events: Count
    competing: Count
    censored: Count
    median_follow_up: float  # by the reverse Kaplan-Meier method
    time_at_risk: float  # the sum of the times


class QuartileRow(ResultRow, table="quartiles", check=limits_in_order):
    """A quartile of an arm's Kaplan-Meier curve. With competing events there are none, and with clusters no limits."""

    outcome: str
    arm: str
    level: str  # "q1", "median" or "q3"
    estimate: float
    ci_low: float
    ci_high: float


class AtRiskRow(ResultRow, table="at_risk"):
    """How many of an arm's patients were still followed at a round time."""

    outcome: str
    arm: str
    time: float
    at_risk: Count


class LandmarkRow(ResultRow, table="landmarks", key=("outcome", "arm", "time"), check=limits_in_order):
    """An arm's unweighted curve at one of the times of `horizon`. Only a blind run has rows for all arms together."""

    outcome: str
    arm: str
    time: float
    at_risk: Count
    risk: Probability  # NaN if the curve ends earlier
    ci_low: float  # there are no limits with clusters, or for a risk of 0 or 1
    ci_high: float


class CurveRow(ResultRow, table="curves", check=limits_in_order):
    """A step of an arm's curve, for the figure. Its time can be one patient's, so no file of a run may list it."""

    outcome: str
    arm: str
    estimator: str  # blank for the unweighted curve
    time: float
    risk: float  # of the event by that time
    censored: bool  # the figure marks a censoring here
    ci_low: float = math.nan  # as in `landmarks`, and of the unweighted curve alone
    ci_high: float = math.nan


def _from_the_horizon(_: object) -> None:
    raise refuse_key("is not a key. List every time in horizon.")


class SurvivalOutcome(Outcome):
    kind = "survival"
    TYPES = ("time_to_event",)
    ESTIMATORS = {
        **{name: replace(ESTIMATORS[name], weights_for_missingness=False) for name in ("unadj", "ps", "overlap")},
        "cox": replace(_COMPARATOR, independent_increments=True),
        "adjusted_logrank": replace(_COMPARATOR, regresses=True, common_slopes=True),
        **conventional_for("time_to_event"),
    }
    MEASURES = {
        measure.name: measure
        for measure in (
            direct(HAZARD_RATIO, logarithmic=True),
            DIFFERENCE,
            replace(RATIO, undefined="An arm has no events by the horizon."),
            replace(DIFFERENCE, name="rmst_difference"),
            replace(RATIO, name="rmst_ratio"),
        )
    }
    COVARIATE_KEYS = ("censoring_covariates",)
    UNSUITED = {
        "tipping_point": "it shifts missing outcomes, and a censored time is not missing but cut short",
        **dict.fromkeys(IMPUTATION_KEYS, "a censored time is not missing but cut short, and so is not imputed"),
    }
    SHAPES = {
        "event": LABELS,
        "no_event": LABELS,
        "competing": LABELS,
        "horizon": "a time above 0, or a list of different such times",
    }

    status: Name | None = None
    event: Labels | None = None
    no_event: Labels | None = None
    competing: Labels | None = None
    # The time of the contrasts. A plan may give a list, and the rest of that become `other_horizons`.
    horizon: Time | None = None
    other_horizons: Annotated[tuple[float, ...] | None, BeforeValidator(_from_the_horizon)] = None
    censoring_covariates: tuple[str, ...] = ()
    ties: Literal["efron", "breslow"] = "efron"

    @model_validator(mode="wrap")
    @classmethod
    def _with_several_horizons(cls, keys: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A list that will not do is left in place, for `horizon` to refuse."""
        try:
            first, *others = times = _TIMES.validate_python(keys.get("horizon") if isinstance(keys, dict) else None)
        except ValidationError:
            return validate(keys)
        if len(set(times)) < len(times):
            return validate(keys)
        return validate(keys | {"horizon": first}).model_copy(update={"other_horizons": tuple(sorted(others)) or None})

    @property
    def landmarks(self) -> list[float]:
        """Every time of the plan's `horizon`, in order."""
        return sorted([self.horizon, *(self.other_horizons or ())]) if self.horizon else []

    @property
    def statuses(self) -> dict[str, tuple[Label, ...]]:
        """The values of `status` that each key lists."""
        return {key: as_tuple(getattr(self, key)) for key in ("no_event", "event", "competing")}

    @property
    def label_columns(self) -> dict[str, tuple[Label, ...]]:
        return {} if self.status is None else {self.status: sum(self.statuses.values(), ())}

    @property
    def other_covariates(self) -> dict[str, tuple[str, ...]]:
        return {"censoring": self.censoring_covariates} if self.censoring_covariates else {}

    @property
    def event_is_good(self) -> bool:
        """`better` is said of the primary measure, and a longer restricted mean goes with fewer events."""
        return self.better == ("lower" if self.measures[0] in OF_RESTRICTED_MEANS else "higher")

    def _against(self, name: str) -> str:
        """Why it cannot have this measure or estimator, if it cannot."""
        if name in self.ESTIMATORS and not self.ESTIMATORS[name].comparator:
            return ""
        if name in self.ESTIMATORS or name == HAZARD_RATIO:
            if self.censoring_covariates:
                return (
                    "uses all of follow-up, and censoring weights have no bound at its end. Remove it, or give it an "
                    "outcome with no censoring_covariates."
                )
            if name != HAZARD_RATIO and self.measures and HAZARD_RATIO not in self.measures:
                return f'gives only a "{HAZARD_RATIO}". Add that to measures, or remove the estimator.'
            return ""
        if name in OF_RESTRICTED_MEANS and self.competing is not None:
            return "is not defined with competing events. Remove it, or count those under event."
        return "" if self.horizon else "needs a horizon. Add one, in the unit of the time."

    def gives(self, estimator: str, measure: str) -> bool:
        return measure == HAZARD_RATIO or not self.ESTIMATORS[estimator].comparator

    def suits(self, key: str, name: str) -> bool:
        return super().suits(key, name) and not self._against(name)

    def inherited(self, analysis: Settings) -> dict[str, Any]:
        # Which estimators suit it depends on the measures, which may be inherited too.
        measures = self.measures or super().inherited(analysis).get("measures", ())
        return Outcome.inherited(self.model_copy(update={"measures": measures}), analysis)

    def defaults(self) -> dict[str, Any]:
        usual = (name for name in self.ESTIMATORS if name not in ("overlap", *CONVENTIONAL))
        return {
            "measures": tuple(name for name in self.MEASURES if not self._against(name)),
            "estimators": tuple(name for name in usual if not self._against(name)),
        }

    def settled(self) -> Self:
        # Censoring weights with no horizon leave no measure, and the other rules need one to say so.
        return self.model_copy(update={"measures": self.measures or (DIFFERENCE.name,)})

    def problems(self, plan: RestOfPlan) -> Problems:
        yield from self._status_problems(plan)
        if self.censoring_covariates and not self.horizon:
            text = "censoring_covariates needs a horizon, since the weights serve only the risk and restricted mean."
            yield PlanProblem(f"{text} Add one, in the unit of the time.", "horizon")
            return
        for name in (*self.measures, *self.estimators):
            if reason := self._against(name):
                yield PlanProblem(f"{quote(name)} {reason}", "horizon measures competing censoring_covariates")
        if self.traits.comparator and HAZARD_RATIO in self.measures[1:]:
            text = f'the first of measures is primary, and {quote(self.primary)} gives only a "{HAZARD_RATIO}".'
            yield PlanProblem(f"{text} Put that first, or choose another primary.", "measures")
        if self.measures[0] == DIFFERENCE.name:
            yield from self.margin_of_shares()

    def _status_problems(self, plan: RestOfPlan) -> Problems:
        if self.status is None:
            yield PlanProblem("a time to event needs status, the column that says how each time ended.", "status")
            return
        if fold(self.status) == fold(self.column):
            yield PlanProblem("status names the column of the times. Name the one that says how each ended.")
        if self.event is None:
            yield PlanProblem(
                f"a time to event needs event, the value of {quote(self.status)} that marks one. It has no default: "
                "ADaM's CNSR has 0 for an event, and most other files have 1.",
                "event",
            )
        if self.competing == ():
            yield PlanProblem("competing is empty. List at least one value, or remove the key.")
        yield from plan.shared_labels(self.statuses)

    def unused_keys(self) -> dict[str, str]:
        return {} if {"cox", "cox_adjusted"} & set(self.estimators) else {"ties": 'is "cox" or "cox_adjusted"'}
