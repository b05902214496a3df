"""The keys of an ordinal outcome, the rules between them, and its table of levels."""

from dataclasses import replace
from typing import Any, Self

from ...stats.estimators import ESTIMATORS, Estimator
from ...stats.inference.measures import direct
from ...stats.ordinal.measures import NET_BENEFIT, WIN_ODDS
from ..keys import PlanProblem, Problems
from ..rows import Count, ResultRow
from ..wording import Label, label_key, quote_all
from .common import RestOfPlan, Settings, WeightedOutcome

PROPORTIONAL_ODDS = "proportional_odds"
MOST_LEVELS = 50
_OF_MEANS = ("unadj", "reg", "ps", "ps_reg", "overlap", "aipw", "complete_case", "complete_case_ipw", "ancova")


class LevelRow(ResultRow, table="levels"):
    """One level of an ordinal outcome in one arm, from the worst level to the best."""

    outcome: str
    arm: str
    level: str
    count: Count
    observed: Count
    estimate: float  # the level's share of all the arm's patients, by the primary estimator
    median: bool  # it is the median of the arm's observed levels


class OrdinalOutcome(WeightedOutcome):
    kind = "ordinal"
    TYPES = ("ordinal",)
    ESTIMATORS = {name: replace(ESTIMATORS[name], model_variance=False) for name in _OF_MEANS} | {
        PROPORTIONAL_ODDS: Estimator(
            regresses=True,
            weights_for_missingness=False,
            comparator=True,
            model_variance=True,
            model_only=True,
            independent_increments=True,
            conditional=True,
        )
    }
    MEASURES = {measure.name: measure for measure in (WIN_ODDS, NET_BENEFIT, direct("odds_ratio", logarithmic=True))}
    UNSUITED = {"tipping_point": "the levels of an ordinal outcome have no scale on which to shift them"}
    SHAPES = {"order": 'a list of the levels from worst to best, like ["Died", "Unchanged", "Improved"]'}
    REPLACEABLE = True

    order: tuple[Label, ...] = ()

    @property
    def number_columns(self) -> tuple[str, ...]:
        return ()

    @property
    def label_columns(self) -> dict[str, tuple[Label, ...]]:
        return {self.column: self.order}

    def as_number(self, value: Label) -> float:
        levels = [label_key(level) for level in self.order]
        if label_key(value) not in levels:
            raise ValueError(f"one of the levels of order: {quote_all(self.order)}")
        return float(levels.index(label_key(value)))

    def gives(self, estimator: str, measure: str) -> bool:
        return (measure == "odds_ratio") == (estimator == PROPORTIONAL_ODDS)

    def defaults(self) -> dict[str, Any]:
        return {"measures": (WIN_ODDS.name, NET_BENEFIT.name), "better": "higher"}

    def suits(self, key: str, name: str) -> bool:
        # An odds ratio in [analysis] is the marginal one of a binary outcome.
        return super().suits(key, name) and name != "odds_ratio"

    def inherited(self, analysis: Settings) -> dict[str, Any]:
        # `order` says which way is better.
        return {key: value for key, value in super().inherited(analysis).items() if key != "better"}

    def settled(self) -> Self:
        """The odds ratio goes with `proportional_odds`, and comes first if that is primary."""
        if PROPORTIONAL_ODDS not in self.estimators:
            return self
        first = ["odds_ratio"] if self.primary == PROPORTIONAL_ODDS else []
        return self.model_copy(update={"measures": tuple(dict.fromkeys([*first, *self.measures, "odds_ratio"]))})

    def problems(self, plan: RestOfPlan) -> Problems:
        if not 2 <= len(self.order) <= MOST_LEVELS:
            text = f"order must list the outcome's levels from worst to best: at least 2, and at most {MOST_LEVELS}."
            yield PlanProblem(text, "order")
        if self.better == "lower":
            yield PlanProblem('order runs from worst to best, so better cannot be "lower". Remove it.')
        if "odds_ratio" in self.measures and PROPORTIONAL_ODDS not in self.estimators:
            text = f'an ordinal outcome has an "odds_ratio" only from "{PROPORTIONAL_ODDS}". Add that to estimators.'
            yield PlanProblem(text, "estimators")
        elif self.measures[:1] == ("odds_ratio",) and self.primary != PROPORTIONAL_ODDS:
            text = f'the first of measures is primary, and only "{PROPORTIONAL_ODDS}" gives an "odds_ratio".'
            yield PlanProblem(f"{text} Make that primary, or put another measure first.", "primary")
        if self.measures[:1] == (NET_BENEFIT.name,):
            yield from self.margin_of_shares("a net benefit")
