"""The keys of a continuous, binary or count outcome that is measured at several visits, and the rules between them."""

from collections.abc import Mapping
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from ...stats import estimators
from ...stats.arrays import Floats
from ...stats.conventional.clustered.traits import GEE, RANDOM_INTERCEPT
from ...stats.conventional.traits import CONVENTIONAL
from ...stats.estimators import Estimator
from ...stats.visits.structures import STRUCTURES, fallback_order
from ..keys import LABELS, Name, PlanProblem, Problems, refuse_key, refuse_unless_among
from ..limits import VISITS
from ..rows import Count, OfCovariateSet, ResultRow, Spread, limits_in_order
from ..wording import Label, Labels, as_tuple, label_key, quote, quote_all, spell
from . import conventional
from .common import Outcome, RestOfPlan, Settings
from .imputation import MIXED_MODEL
from .mean import MANTEL_HAENSZEL, AveragedOutcome, MeanOutcome
from .transform import ScaleKey

Imputation = Literal["mar", "jump_to_reference", "copy_reference", "copy_increments"]

# Zhao, Ding and Li's estimators, visit by visit, and the plain means beside them.
SEQUENTIAL = {name: estimators.ESTIMATORS[name] for name in ("unadj", "reg", "ps", "ps_reg", "complete_case")}
# Those that fit the mixed model.
MODEL_BASED = {
    "mmrm": Estimator(
        regresses=True,
        weights_for_missingness=False,
        common_slopes=True,
        model_variance=True,
        independent_increments=True,
    ),
    "conditional_mean": Estimator(regresses=True, weights_for_missingness=False, common_slopes=True),
}
# Those that analyse each visit by itself, and so only a trial that multiple imputation has completed.
AT_EACH_VISIT = {
    name: traits
    for name, traits in MeanOutcome.ESTIMATORS.items()
    if traits.model_variance and name != GEE and getattr(traits, "variance", "") not in conventional.WITHOUT_SE
}
# The covariances that are not linear in their parameters.
CURVED = tuple(name for name, form in STRUCTURES.items() if not form.linear)
# In the result tables' column `visit`: the average over the visits that `primary_visit` lists.
AVERAGE = "average"
_OWN_MODELS = "an outcome with visits has a model of staying for each arm and visit, on the covariates of adjust_for"


def _structures(value: object) -> object:
    listed = value if isinstance(value, list | tuple) else [value]
    if not listed:
        raise refuse_key("is empty. List at least one, or remove the key.")
    for structure in listed:
        refuse_unless_among(structure, STRUCTURES)
    return value


def visit_column(position: int) -> str:
    """Among an outcome's own columns: its values at a visit."""
    return f"visit {position}"


def primary_value(outcome: Outcome, columns: Mapping[str, Floats]) -> Floats:
    """Each patient's value at the primary visit, or their average over several, which is missing if any of those is."""
    values = [columns[visit_column(t)] for t in outcome.primary_positions]
    return reduce(np.add, values) / len(values)


class VisitRow(ResultRow, table="visits", key=("outcome", "arm", "visit")):
    """An arm's outcomes at one visit, as observed."""

    outcome: str
    arm: str
    visit: str
    patients: Count
    observed: Count
    events: float
    mean: float
    sd: Spread


class DropoutRow(ResultRow, table="dropout", key=("outcome", "arm", "pattern", "visit")):
    """The patients of an arm who share a pattern of attendance."""

    outcome: str
    arm: str
    pattern: str  # "never_seen", "last_seen" (at `visit`), or "gap" for those seen again after missing a visit
    visit: str
    patients: Count
    count: Count
    mean: float  # of their outcomes at the visit where they were last seen


class CovarianceRow(OfCovariateSet, table="covariances"):
    """A cell, on or above the diagonal, of a mixed model's fitted covariance of the visits."""

    estimator: str
    arm: str  # blank if one matrix serves all arms
    structure: str  # the one that was fitted, after any fallback
    visit: str
    other_visit: str
    covariance: float


class LsMeanRow(ResultRow, table="ls_means", key=("outcome", "estimator", "visit", "arm"), check=limits_in_order):
    """An arm's least-squares mean by `mmrm` or `ancova`, under the first covariate set: the rows of `ls_means.csv`."""

    outcome: str
    estimator: str
    visit: str
    arm: str
    estimate: float
    se: Spread  # for a geometric mean, that of its logarithm
    ci_low: float
    ci_high: float
    variance: str  # the headline
    df: float
    quantity: str  # "mean" or "geometric_mean"
    note: str


class VisitsOutcome(AveragedOutcome):
    kind = "visits"
    MARKS: ClassVar[tuple[str, ...]] = ("visits",)
    ESTIMATORS = SEQUENTIAL | MODEL_BASED | {GEE: CONVENTIONAL[GEE]} | AT_EACH_VISIT
    INHERITED = ("covariance", "covariance_by_arm", "one_slope", "imputation", "random")
    COVARIATE_KEYS = ("one_slope",)
    UNSUITED = {
        "missingness_model": _OWN_MODELS,
        "missingness_covariates": _OWN_MODELS,
        "outcome_model": "the regressions of an outcome with visits are linear",
        "truncate_weights": "the weights of an outcome with visits are not truncated",
    }
    SHAPES = {
        "event": LABELS,
        "no_event": LABELS,
        "visits": 'a list of the visits in order, like ["Week 4", "Week 8"]',
        "primary_visit": LABELS,
    }

    # One column of a file with a row for each patient and visit, or a column for each visit.
    column: Name | tuple[Name, ...]  # type: ignore[assignment]
    visits: tuple[Label, ...] = ()
    primary_visit: Labels | None = None
    event: Labels | None = None
    no_event: Labels | None = None
    covariance: Annotated[str | tuple[str, ...], BeforeValidator(_structures)] = "unstructured"
    covariance_by_arm: bool = False
    one_slope: tuple[str, ...] = ()
    imputation: Imputation = "mar"
    primary: str = "ps_reg"
    scale: ScaleKey = None
    random: Name | None = None

    @property
    def visit_names(self) -> tuple[str, ...]:
        return tuple(map(spell, self.visits))

    @property
    def primary_positions(self) -> tuple[int, ...]:
        wanted = [label_key(visit) for visit in as_tuple(self.primary_visit)]
        places = tuple(t for t, visit in enumerate(self.visits) if wanted and label_key(visit) in wanted)
        return places or (len(self.visits) - 1,)

    @property
    def averaged_visits(self) -> tuple[str, ...]:
        places = self.primary_positions
        return tuple(spell(self.visits[t]) for t in places) if len(places) > 1 else ()

    @property
    def reported_visit(self) -> str:
        return AVERAGE if self.averaged_visits else self.visit_names[self.primary_positions[0]]

    @property
    def covariance_order(self) -> tuple[str, ...]:
        """The planned structure, and then those that the fit falls back to."""
        return fallback_order(self.covariance)

    @property
    def value_columns(self) -> tuple[str, ...]:
        # An empty list is refused, but the other rules are still tried, and they need a column.
        return (self.column,) if isinstance(self.column, str) else self.column or (self.name,)

    @property
    def main_column(self) -> str:
        return self.value_columns[0]

    @property
    def parts(self) -> list[MeanOutcome]:
        """Each of its columns, as an outcome with no visits."""
        shared = ("name", "type", "event", "no_event", "range", "measures", "margin", "scale")
        keys = {key: getattr(self, key) for key in shared}
        return [MeanOutcome.model_construct(column=column, **keys) for column in self.value_columns]

    @property
    def columns_by_visit(self) -> dict[str, tuple[Label, ...]]:
        return {self.column: self.visits} if isinstance(self.column, str) else {}

    @property
    def imputes_from_reference(self) -> bool:
        return self.primary == "conditional_mean" and self.imputation != "mar"

    def inherited(self, analysis: Settings) -> dict[str, Any]:
        """Which estimators suit it depends on whether it is imputed, which it may inherit too."""
        imputed = self if self.imputations else self.model_copy(update={"imputations": analysis.imputations})
        return super(VisitsOutcome, imputed).inherited(analysis)

    def suits(self, key: str, name: str) -> bool:
        if name in AT_EACH_VISIT and not (self.imputations and (name != MANTEL_HAENSZEL or self.type == "binary")):
            return False
        return super().suits(key, name) and (name not in MODEL_BASED or self.type == "continuous")

    def problems(self, plan: RestOfPlan) -> Problems:
        yield from self.parts[0].problems(plan)
        yield from conventional.model_problems(self)
        keys = [label_key(visit) for visit in self.visits]
        if not 1 <= len(keys) <= VISITS:
            text = f"visits lists {len(keys)}; an outcome may have from 1 to {VISITS} visits."
            yield PlanProblem(text + (" List those that the analysis needs." if keys else ""), "visits")
        if "" in keys:
            yield PlanProblem("a visit cannot be blank.")
        if not isinstance(self.column, str) and len(self.column) != len(keys):
            yield PlanProblem(
                f"column lists {len(self.column)} and visits lists {len(keys)}. Give one column for each visit, in "
                "the same order.",
                "visits column",
            )
        yield from self._primary_visit_problems(keys)
        # From [analysis], a covariate that this outcome does not adjust for passes it by.
        written = [outcome for outcome in plan.outcomes if outcome.name == self.name]
        listed = [name for outcome in written for name in getattr(outcome, "one_slope", ())]
        if idle := [name for name in listed if name in plan.covariates and name not in self.adjust_for]:
            text = f"one_slope names {quote_all(idle)}, which adjust_for leaves out. List it in both, or in neither."
            yield PlanProblem(text, "adjust_for")
        for name in self.estimators:
            if name in MODEL_BASED and self.type != "continuous":
                text = f'{quote(name)} is for a continuous outcome, and this one is {self.type}. Use "ps_reg".'
                yield PlanProblem(text, "type")

    def _primary_visit_problems(self, keys: list[str]) -> Problems:
        """`keys` are those of `visits`."""
        if self.primary_visit == ():
            yield PlanProblem(
                "primary_visit lists no visit. Name the visits to average, or remove it to take the last."
            )
        for visit in as_tuple(self.primary_visit):
            if label_key(visit) not in keys:
                named = f"lists {quote(visit)}, which" if isinstance(self.primary_visit, tuple) else f"= {quote(visit)}"
                yield PlanProblem(f"primary_visit {named} is not one of visits: {quote_all(self.visits)}.", "visits")
        if self.averaged_visits and AVERAGE in keys:
            yield PlanProblem(
                f"the results call the average over primary_visit {quote(AVERAGE)}, and one of visits has that name "
                "too. Rename that visit: in visits and, for a long file, with merge under its column's [variables].",
                "visits",
            )

    @property
    def interim_caution(self) -> str:
        if not self.imputes_from_reference:
            return ""
        visit = "the last of the averaged visits" if self.averaged_visits else "the primary visit"
        return (
            f"A patient who has not yet reached {visit} is imputed as if they had left, which shrinks the "
            "effect and overstates the information. A look must leave out those who have not had time to reach it."
        )

    def unused_keys(self) -> dict[str, str]:
        unused = {}
        by_mixed_model = self.imputation_model == MIXED_MODEL
        if not (MODEL_BASED.keys() & set(self.estimators) or by_mixed_model):
            keys = ("covariance", "covariance_by_arm", "one_slope")
            fitters = 'imputation_model = "mixed_model" does' if self.imputations else "mmrm and conditional_mean do"
            unused = dict.fromkeys(keys, f"fits the mixed model ({fitters})")
        if "conditional_mean" not in self.estimators and not any(map(self.imputes, self.estimators)):
            unused["imputation"] = "imputes (conditional_mean does)"
        if RANDOM_INTERCEPT not in self.estimators:
            unused["random"] = f'is "{RANDOM_INTERCEPT}"'
        return unused
