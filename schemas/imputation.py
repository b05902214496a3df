"""What multiple imputation reads of a trial besides its outcome, and its result tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from ..stats.imputation.traits import CYCLES as CYCLES
from .clusters import random_column
from .kinds.common import Outcome
from .plan.tables import Variable
from .rows import Count, OfContrast, Probability, ResultRow, Spread, limits_in_order

# In the table `covariances`: the estimator of the mixed model that imputes.
IMPUTER = "imputation"
# In the table `checks`.
POOLING = "pooling"
# So many completed trials have their headline variance worked out in full, where that takes resampling.
LEADING = 10


@dataclass(frozen=True)
class Input:
    """A column of the data that an imputation reads. Its values are among the outcome's own columns, under `keys`."""

    name: str
    type: Literal["continuous", "ordinal", "binary", "categorical"]
    # For each of its columns of values, the place of the first visit that rests on it. 0 where there are no visits.
    places: tuple[int, ...]
    # What the codes 0, 1, … stand for. There are none if its values are its own numbers.
    labels: tuple[str, ...] = ()
    value_labels: dict[str, str] = field(default_factory=dict)
    variable: Variable = field(default_factory=Variable)

    @property
    def keys(self) -> list[str]:
        return [f"input {self.name} {place} of {len(self.places)}" for place in self.places]


@dataclass(frozen=True)
class ImputationInputs:
    auxiliary: tuple[Input, ...] = ()
    # Those of `impute`, and the other columns of the outcome's formula.
    drawn: tuple[Input, ...] = ()
    fixed: tuple[Input, ...] = ()
    # The variables that lead from those to the outcome, each after the ones that it uses.
    formulas: dict[str, Variable] = field(default_factory=dict)


def shifts_its_draws(outcome: Outcome) -> bool:
    """Whether its tipping point is from the imputations. That needs an estimate which is linear in the outcomes."""
    return outcome.imputes(outcome.primary) and outcome.type == "continuous" and not outcome.traits.model_only


def weighted_estimator(outcome: Outcome) -> str:
    """That of the estimate beside the imputed one: the primary estimator if it weights, or else the default."""
    return outcome.primary if outcome.traits.weights_for_missingness else type(outcome).model_fields["primary"].default


class ImputationRow(ResultRow, table="imputations", key=("outcome",)):
    """How an outcome was imputed."""

    outcome: str
    imputations: Count
    model: str
    seed: str  # as text, since it may be too long for a number
    predictors: str  # the covariates and subgroup variables under the primary covariate set, as a JSON list
    types: str  # how each auxiliary column, and each of `impute`, was read, as a JSON object
    cycles: Count  # of chained equations. 0 where one pass served every arm, and for the mixed model


class PooledRow(OfContrast, table="pooled"):
    """Rubin's rules for a primary contrast. Its variances, and the error of its estimate, are on the link's scale."""

    estimator: str
    visit: str
    within: Spread
    between: Spread
    df: float
    missing_information: Probability
    estimate_error: Spread  # the Monte Carlo standard error
    p_value_error: Spread  # the same, of the p-value of the planned hypothesis
    comparison: str = ""


class WeightedRow(OfContrast, table="weighted_estimates", check=limits_in_order):
    """An imputed outcome's primary contrast, by weighting its observed values instead."""

    estimator: str
    variance: str
    visit: str
    estimate: float
    se: Spread
    ci_low: float
    ci_high: float
    p_value: Probability
    note: str
    comparison: str = ""


class DistributionRow(ResultRow, table="imputed_values", key=("outcome", "variable", "visit", "arm", "level", "case")):
    """An arm's observed or imputed values. The imputed ones' summaries are averages over the imputations.

    Summaries of so few values that they would give those values away are NaN.
    """

    outcome: str
    variable: str  # one of `impute`, or blank for the outcome
    visit: str
    arm: str
    level: str  # of an ordinal outcome
    case: str  # "observed" or "imputed"
    count: Count
    mean: float  # for a binary outcome or a level, the share
    sd: Spread
    median: float
    q1: float
    q3: float


def imputation_groups(outcome: Outcome, strata: Iterable[str]) -> list[str]:
    """The columns that group the patients in an imputed analysis, and so must predict in its imputation."""
    imputing = [outcome.ESTIMATORS[name] for name in outcome.estimators if outcome.imputes(name)]
    random = random_column(outcome) if imputing else None
    is_stratified = any(traits.within_strata for traits in imputing)
    return [*filter(None, [random]), *(strata if is_stratified else ())]


def leading_trials(outcome: Outcome) -> int:
    """How many of its completed trials are analysed in full, with the jackknife if their variance takes it."""
    return min(outcome.imputations or 0, LEADING)
