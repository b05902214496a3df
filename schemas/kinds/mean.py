"""The keys of a continuous, binary or count outcome, and the rules between them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from ...stats import estimators
from ...stats.inference.measures import Measure
from ..keys import LABELS, PlanProblem, takes_only
from ..wording import YES_OR_NO, Label, Labels, as_tuple, is_number, label_key, quote, quote_all, spell
from .transform import IDENTITY, TRANSFORMS, ScaleKey, Transform
from .weighted import WeightedOutcome

if TYPE_CHECKING:
    from ..plan.tables import Plan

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


class MeanOutcome(WeightedOutcome):
    kind = "mean"
    TYPES = tuple(FAMILIES)
    ESTIMATORS = estimators.ESTIMATORS | {
        MANTEL_HAENSZEL: estimators.Estimator(
            weights_for_missingness=False,
            comparator=True,
            model_variance=True,
            model_only=True,
            independent_increments=True,
            within_strata=True,
        )
    }
    MEASURES = IDENTITY.measures
    INHERITED = (*WeightedOutcome.INHERITED, "outcome_model", "slopes")
    SHAPES = {"event": LABELS, "no_event": LABELS}
    REPLACEABLE = True

    event: Labels | None = None
    no_event: Labels | None = None
    outcome_model: OutcomeModel = "linear"
    slopes: Slopes = "by_arm"
    scale: ScaleKey = None

    @property
    def transform(self) -> Transform:
        return TRANSFORMS[self.scale]

    def measure_named(self, name: str) -> Measure:
        return self.transform.measures.get(name) or self.MEASURES[name]

    @property
    def traits(self) -> estimators.Estimator:
        own = super().traits
        return replace(own, common_slopes=True) if own.regresses and self.slopes == "common" else own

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
    def number_columns(self) -> tuple[str, ...]:
        return () if self.type == "binary" else (self.column,)

    @property
    def label_columns(self) -> dict[str, tuple[Label, ...]]:
        return {self.column: as_tuple(self.event) + as_tuple(self.no_event)} if self.type == "binary" else {}

    def suits(self, key: str, name: str) -> bool:
        if key == "measures":
            return name in self.transform.measures
        return super().suits(key, name) and (name != MANTEL_HAENSZEL or self.type == "binary")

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

    def defaults(self, plan: "Plan") -> dict[str, Any]:
        family = FAMILIES[self.type]
        # A binary column's range is that of its codes, and says nothing of a risk.
        limits = None if self.type == "binary" else self.range
        measures = tuple(self.transform.measures) if self.scale else family.measures
        return {"outcome_model": family.model, "measures": measures, "range": limits}

    def problems(self, plan: "Plan") -> Iterator[PlanProblem]:
        for_binary = {
            'the measure "odds_ratio"': "odds_ratio" in self.measures,
            'outcome_model = "logistic"': self.outcome_model == "logistic",
            f'"{MANTEL_HAENSZEL}"': MANTEL_HAENSZEL in self.estimators,
            "event": self.event is not None,
            "no_event": self.no_event is not None,
        }
        for what in (what for what, present in for_binary.items() if present and self.type != "binary"):
            yield PlanProblem(
                f'{what} is for a binary outcome, and this one is {self.type}. Set type = "binary", or keep the '
                "key to the outcomes that it suits.",
                "type",
            )
        if self.scale and self.type != "continuous":
            text = f"scale = {quote(self.scale)} is for a continuous outcome, and this one is {self.type}. Remove it."
            yield PlanProblem(text, "type")
        for name in self.measures:
            if name not in self.transform.measures:
                yield PlanProblem(
                    f"on the {self.scale} scale, measures {takes_only(name, self.transform.measures)}", ""
                )
        if self.type == "continuous" and self.outcome_model == "poisson":
            text = 'outcome_model = "poisson" is for a count or a binary outcome. Set type, or use "linear".'
            yield PlanProblem(text, "type")
        if self.tipping_point and self.primary == MANTEL_HAENSZEL:
            yield PlanProblem(
                f'tipping_point shifts each arm\'s risk, which "{MANTEL_HAENSZEL}" does not estimate. Choose another '
                "primary, or set tipping_point = false on this outcome.",
                "primary",
            )
        key = plan.variable(self.column).level_key()
        events = {key(label) for label in as_tuple(self.event)}
        if both := [label for label in as_tuple(self.no_event) if key(label) in events]:
            yield PlanProblem(f"event and no_event both list {quote_all(both)}. Keep it in one.", "")
        if self.type == "binary" and self.measures[:1] == ("difference",) and self.margin and self.margin >= 1:
            yield PlanProblem(
                f"margin = {self.margin:g} is a difference of risks (the first of measures), so it must be below 1: "
                "write 10 percentage points as 0.1, or put a ratio first in measures.",
                "measures",
            )

    def unused_keys(self) -> dict[str, str]:
        unused = super().unused_keys()
        if any(self.ESTIMATORS[name].regresses and self.ESTIMATORS[name].weighted for name in self.estimators):
            return unused
        if self.outcome_model not in ("linear", FAMILIES[self.type].model):
            unused["outcome_model"] = "fits that model (reg, ps_reg and aipw do)"
        if self.slopes == "common":
            unused["slopes"] = "has a choice of slopes (reg, ps_reg and aipw do)"
        return unused
