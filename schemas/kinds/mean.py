"""The keys of a continuous, binary or count outcome, and the rules between them."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ...stats import estimators
from ...stats.conventional.traits import CONVENTIONAL, SHIFT, conventional_for
from ...stats.inference.measures import DIFFERENCE, Measure
from ...stats.mean.quotients import COMPLIER_DIFFERENCE
from ..keys import LABELS, Name, PlanProblem, Problems, takes_only
from ..wording import YES_OR_NO, Label, Labels, as_tuple, is_number, label_key, quote, spell
from . import conventional
from .common import Outcome, RestOfPlan, WeightedOutcome
from .transform import IDENTITY, TRANSFORMS, ScaleKey, Transform

OutcomeModel = Literal["linear", "logistic", "poisson"]
Slopes = Literal["by_arm", "common"]
MANTEL_HAENSZEL = "mantel_haenszel"


class Family(NamedTuple):
    """What follows from a `type`."""

    model: OutcomeModel
    measures: tuple[str, ...]
    possible: tuple[float, float]  # the lowest and highest mean


FAMILIES = {
    "continuous": Family("linear", ("difference",), (-math.inf, math.inf)),
    "binary": Family("logistic", ("difference", "ratio", "odds_ratio"), (0.0, 1.0)),
    "count": Family("poisson", ("difference", "ratio"), (0.0, math.inf)),
}


class AveragedOutcome(Outcome):
    """What follows from `type` and `scale` alone, whether a patient has one value or one at each visit."""

    TYPES = tuple(FAMILIES)
    MEASURES = IDENTITY.measures
    REPLACEABLE = True

    if TYPE_CHECKING:
        # Each kind declares these among its own keys, whose order messages and stored plans keep.
        event: Labels | None = None
        no_event: Labels | None = None
        scale: ScaleKey = None

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.scale]

    def measure_named(self, name: str) -> Measure:
        return self.transform.measures.get(name) or self.MEASURES[name]

    @property
    def counts_events(self) -> bool:
        return self.type != "continuous"

    @property
    def possible(self) -> tuple[float, float]:
        """The lowest and highest mean that it could have, once it is transformed."""
        natural = FAMILIES[self.type].possible
        low, high = self.range or natural
        return self.transform.limit(max(low, natural[0])), self.transform.limit(high)

    @property
    def precision_measure(self) -> str:
        return next(iter(self.transform.measures))

    @property
    def value_columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def number_columns(self) -> tuple[str, ...]:
        return () if self.type == "binary" else self.value_columns

    @property
    def codes(self) -> tuple[Label, ...]:
        """All that `event` and `no_event` list."""
        return as_tuple(self.event) + as_tuple(self.no_event)

    @property
    def label_columns(self) -> dict[str, tuple[Label, ...]]:
        return dict.fromkeys(self.value_columns, self.codes) if self.type == "binary" else {}

    def gives(self, estimator: str, measure: str) -> bool:
        return measure == conventional.measure_of(self, estimator) if estimator in CONVENTIONAL else measure != SHIFT

    def suits(self, key: str, name: str) -> bool:
        if key == "measures":
            return name in self.transform.measures
        return super().suits(key, name) and (name not in CONVENTIONAL or conventional.is_inherited(self, key, name))

    def as_number(self, value: Label) -> float:
        if self.type == "binary":
            return self._as_event(value)
        if isinstance(value, str | bool) or not math.isfinite(value):
            raise ValueError("a number")
        if self.type == "count" and (value < 0 or value % 1):
            raise ValueError("a whole number, and not negative")
        low, high = self.range or (value, value)
        if not low <= value <= high:
            raise ValueError(f"within the column's range, from {spell(low)} to {spell(high)}")
        if value <= self.transform.floor:
            raise ValueError(
                f"above {spell(self.transform.floor)}, since the outcome is analysed on the {self.scale} scale"
            )
        return float(self.transform.forward(float(value)))

    def _as_event(self, value: Label) -> float:
        meanings = {"event": 1.0, "no_event": 0.0}
        named = {label_key(label): meanings[key] for key in meanings for label in as_tuple(getattr(self, key))}
        if all(YES_OR_NO.get(code) == meaning for code, meaning in named.items()):
            meanings |= YES_OR_NO
        # Where the column has other codes, such as 1 for no and 2 for yes, a 1 could mean either.
        elif not any(is_number(code) and float(code) != meaning for code, meaning in named.items()):
            meanings |= {"1": 1.0, "0": 0.0}
        meanings |= {code: meaning for code, meaning in named.items() if code not in ("0", "1", *meanings)}
        if label_key(value) not in meanings:
            codes = " (or 1 or 0)" if "1" in meanings else ", since the column has codes of its own"
            raise ValueError(f'"event" or "no_event"{codes}')
        return meanings[label_key(value)]

    def defaults(self) -> dict[str, Any]:
        # A binary column's range is that of its codes, and says nothing of a risk.
        limits = None if self.type == "binary" else self.range
        measures = tuple(self.transform.measures) if self.scale else FAMILIES[self.type].measures
        return {"measures": conventional.with_models_measures(self, measures), "range": limits}


class MeanOutcome(WeightedOutcome, AveragedOutcome):
    kind = "mean"
    ESTIMATORS = estimators.ESTIMATORS | {
        MANTEL_HAENSZEL: estimators.Estimator(
            weights_for_missingness=False,
            comparator=True,
            model_variance=True,
            model_only=True,
            independent_increments=True,
            within_strata=True,
        ),
        **conventional_for(*FAMILIES),
    }
    MEASURES = {
        **IDENTITY.measures,
        COMPLIER_DIFFERENCE.name: COMPLIER_DIFFERENCE,
        SHIFT: replace(DIFFERENCE, name=SHIFT),
    }
    INHERITED = (*WeightedOutcome.INHERITED, "outcome_model", "slopes", "random")
    SHAPES = {"event": LABELS, "no_event": LABELS}

    event: Labels | None = None
    no_event: Labels | None = None
    outcome_model: OutcomeModel = "linear"
    slopes: Slopes = "by_arm"
    scale: ScaleKey = None
    # The column whose levels have an intercept each in `random_intercept`. None for `[treatment] cluster`.
    random: Name | None = None

    @property
    def traits(self) -> estimators.Estimator:
        traits = super().traits
        return replace(traits, common_slopes=True) if traits.regresses and self.slopes == "common" else traits

    @property
    def precision_measure(self) -> str:
        return self.measures[0] if self.measures[0] == COMPLIER_DIFFERENCE.name else super().precision_measure

    def suits(self, key: str, name: str) -> bool:
        if name == COMPLIER_DIFFERENCE.name:
            return name in self.MEASURES and not self.scale
        if name == SHIFT:
            return self.type != "binary" and not self.scale
        return super().suits(key, name) and (name != MANTEL_HAENSZEL or self.type == "binary")

    def gives(self, estimator: str, measure: str) -> bool:
        if measure == COMPLIER_DIFFERENCE.name:
            return estimator in estimators.ESTIMATORS
        return super().gives(estimator, measure)

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"outcome_model": FAMILIES[self.type].model}

    def problems(self, plan: RestOfPlan) -> Problems:
        for_binary = {
            'the measure "odds_ratio"': "odds_ratio" in self.measures,
            'outcome_model = "logistic"': self.outcome_model == "logistic",
            f'"{MANTEL_HAENSZEL}"': MANTEL_HAENSZEL in self.estimators,
            "event": self.event is not None,
            "no_event": self.no_event is not None,
        }
        for setting, present in for_binary.items():
            if present and self.type != "binary":
                text = f"{setting} is for a binary outcome, and this one is {self.type}."
                yield PlanProblem(f'{text} Set type = "binary", or keep the key to the outcomes that it suits.', "type")
        if self.scale and self.type != "continuous":
            text = f"scale = {quote(self.scale)} is for a continuous outcome, and this one is {self.type}. Remove it."
            yield PlanProblem(text, "type")
        for name in self.measures:
            if self.scale and name not in self.transform.measures:
                yield PlanProblem(f"on the {self.scale} scale, measures {takes_only(name, self.transform.measures)}")
        if self.type == "continuous" and self.outcome_model == "poisson":
            text = 'outcome_model = "poisson" is for a count or a binary outcome. Set type, or use "linear".'
            yield PlanProblem(text, "type")
        if self.tipping_point and self.primary == MANTEL_HAENSZEL and not self.imputations:
            yield PlanProblem(
                f'tipping_point shifts each arm\'s risk, which "{MANTEL_HAENSZEL}" does not estimate. Choose another '
                "primary, or set tipping_point = false on this outcome.",
                "primary",
            )
        yield from conventional.model_problems(self)
        yield from plan.shared_labels({"event": as_tuple(self.event), "no_event": as_tuple(self.no_event)})
        if self.type == "binary" and self.measures[:1] == ("difference",):
            cure = ": write 10 percentage points as 0.1, or put a ratio first in measures."
            yield from self.margin_of_shares(cure=cure)

    def unused_keys(self) -> dict[str, str]:
        unused = super().unused_keys()
        if "random_intercept" not in self.estimators:
            unused["random"] = 'is "random_intercept"'
        if any(self.ESTIMATORS[name].regresses and self.ESTIMATORS[name].weighted for name in self.estimators):
            return unused
        if self.outcome_model not in ("linear", FAMILIES[self.type].model):
            unused["outcome_model"] = "fits that model (reg, ps_reg and aipw do)"
        if self.slopes == "common":
            unused["slopes"] = "has a choice of slopes (reg, ps_reg and aipw do)"
        return unused
