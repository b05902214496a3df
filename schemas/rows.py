"""The rows of the result tables that belong to no one kind of outcome. None holds a patient's own value.

Text is blank, never NaN, where it does not apply. A NaN number is one that cannot be estimated, and the row's `note`
says why. A blank `subgroup` is the whole trial, and a blank `arm` is all arms together. `visit` is blank for an
outcome with no visits. `comparison` is blank for an arm against the reference. For a named one, `arm` and `comparator`
list its two sides. In a factorial trial, the tables that describe each arm have its margins too. A new column goes
after those of the last release.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, dataclass_transform

# Every table's row, by the table's name.
ROWS: dict[str, type["ResultRow"]] = {}
# With `visit`, these say which estimate a row holds.
ESTIMATE_KEY = ("outcome", "subgroup", "covariate_set", "estimator", "arm", "comparator", "measure", "variance")
# Where a risk has no variance, Wilson's limits are two formulas for one number, and may cross in the last digits.
_ROUNDING = 1e-12


class Bounds(NamedTuple):
    """The least and the most that a column may hold. NaN passes."""

    low: float
    high: float = math.inf


Count = Annotated[int, Bounds(0)]
Probability = Annotated[float, Bounds(0, 1)]
Percent = Annotated[float, Bounds(0, 100)]
# A standard error or a standard deviation. It is 0 where the outcome does not vary.
Spread = Annotated[float, Bounds(0)]
# From a table's columns, by name, to a flag for each row that passes.
RowCheck = Callable[[Any], Any]


def limits_in_order(table: Any) -> Any:
    """ci_low ≤ ci_high. Either may be NaN or infinite, and they may be equal.

    The estimate need not lie between them: percentile limits can miss it, and limits are clipped to what is possible.
    """
    return ~(table["ci_low"] > table["ci_high"] + _ROUNDING)


def patients_add_up(table: Any) -> Any:
    return table["observed"] + table["missing"] == table["patients"]


@dataclass_transform(frozen_default=True, kw_only_default=True)
class ResultRow:
    """A subclass that names a `table` defines it.

    Its fields are the columns, no two rows share their `key`, and every row passes its `check`.
    """

    table: ClassVar[str]
    key: ClassVar[tuple[str, ...]]
    checks: ClassVar[tuple[RowCheck, ...]]

    def __init_subclass__(cls, table: str = "", key: tuple[str, ...] = (), check: RowCheck | None = None) -> None:
        dataclass(frozen=True, kw_only=True)(cls)
        if table:
            cls.table = table
            cls.key = key
            cls.checks = (check,) if check else ()
            ROWS[table] = cls


class OfEstimator(ResultRow):
    outcome: str
    subgroup: str
    covariate_set: str
    estimator: str


class OfComparison(ResultRow):
    """A subclass has the columns `arm` and, after its own, `comparison`."""

    @property
    def compared(self) -> str:
        """What an outcome's `comparisons` calls it."""
        return self.comparison or self.arm  # type: ignore[attr-defined]


class OfContrast(OfComparison):
    outcome: str
    arm: str
    comparator: str
    measure: str


class OfCovariateSet(ResultRow):
    """These describe the whole trial, and not its subgroups."""

    outcome: str
    covariate_set: str


class EstimateRow(
    OfEstimator, OfComparison, table="estimates", key=(*ESTIMATE_KEY, "visit", "comparison"), check=limits_in_order
):
    """A contrast by one estimator and variance: the rows of `estimates.csv`."""

    arm: str
    comparator: str
    measure: str
    variance: str
    estimate: float
    se: Spread  # for a ratio, that of its logarithm
    ci_low: float
    ci_high: float
    p_value: Probability
    headline: bool  # its variance is the one that `inference` chooses
    primary: bool  # the whole trial's headline row of the primary estimator, set and measure
    df: float
    failed: Count  # resamples with no estimate
    note: str
    visit: str = ""
    comparison: str = ""


class ArmMeanRow(OfEstimator, table="arm_means", check=limits_in_order):
    """An arm's own estimate, for all of the patients, with the headline variance."""

    arm: str
    variance: str
    estimate: float
    se: Spread
    ci_low: float
    ci_high: float
    note: str
    quantity: str = "mean"  # or another of its kind's, such as "risk"
    visit: str = ""


class AccountRow(OfEstimator, table="accounts", key=ESTIMATE_KEY[:4]):
    """What an estimator's fitted model did. The report names covariates and strata from this table alone."""

    adjusted_for: str  # the covariates of its regression or propensity model, as a JSON list
    weighting: str  # the model behind any other weights: "missingness", "completeness", "censoring" or blank
    weighted_by: str  # that model's covariates, as a JSON list
    indicators: bool  # one of those models has an indicator of a missing covariate
    strata: str  # "model" if it compares arms within strata, "variance" if only that allows for them, or blank
    conditional: bool  # its odds ratio or hazard ratio is that within a stratum, or given the covariates
    patients: Count  # whose data enter the estimate
    variance: str  # the headline
    fallback: str = ""  # what stood in for a conventional model: "firth", or another estimator
    within_variance: str = ""  # under multiple imputation, the headline of each completed trial


class AnalysisRow(ResultRow, table="analyses", key=("outcome", "subgroup")):
    """An outcome in the whole trial, or in one level of a subgroup."""

    outcome: str
    subgroup: str
    variable: str
    level: str
    patients: Count
    units: Count
    analysed: bool  # if not, `note` has the reason, and there are no estimates
    headline_variance: str
    stratified: bool  # the headline variance took the reduction for strata
    note: str


class CountRow(ResultRow, table="counts", check=patients_add_up):
    """An arm's patients, and their outcomes as observed."""

    outcome: str
    subgroup: str
    arm: str
    patients: Count
    units: Count
    observed: Count
    missing: Count
    events: float  # the sum of a binary or count outcome
    mean: float
    sd: Spread
    visit: str = ""


class ProportionRow(ResultRow, table="proportions", key=("outcome", "arm"), check=limits_in_order):
    """An arm's observed proportion, where a comparator is primary. With clusters it has no limits."""

    outcome: str
    arm: str
    observed: Count
    events: Count
    estimate: Probability
    ci_low: float  # Clopper and Pearson's
    ci_high: float


class CrudeRow(OfContrast, table="crude"):
    """The contrast of the observed outcomes' plain means, which a reader can work out from the counts."""

    estimate: float
    comparison: str = ""


class BaselineRow(ResultRow, table="baseline", check=patients_add_up):
    """A numeric covariate in an arm, with a blank `level`, or one level of a categorical one.

    Summaries of so few values that they would give those values away are NaN.
    """

    arm: str
    variable: str
    level: str
    patients: Count
    observed: Count
    missing: Count
    count: float
    percent: Percent  # from 0 to 100, of `observed`
    mean: float
    sd: Spread
    median: float
    q1: float
    q3: float


class ByMissingnessRow(ResultRow, table="by_missingness", check=patients_add_up):
    """As `baseline`, for those who have an outcome and those who lack it. There are none if either group is tiny."""

    outcome: str
    group: str  # "observed" or "missing"
    variable: str
    level: str
    patients: Count
    observed: Count
    missing: Count
    count: float
    percent: Percent
    mean: float
    sd: Spread
    median: float
    q1: float
    q3: float


# A patient whose status is "unknown" has a missing cell.
STATUSES = ("completed", "ongoing", "left", "unknown")


class DispositionRow(ResultRow, table="disposition", key=("status", "reason", "arm")):
    """How many of an arm's patients have one of `STATUSES`, or left for one reason."""

    status: str
    reason: str  # blank for any
    arm: str
    patients: Count
    count: Count


class EventRow(ResultRow, table="intercurrent_events", key=("outcome", "event", "arm", "visit")):
    """The patients of an arm whom an intercurrent event first affects at a visit, or with a blank `visit` at any."""

    outcome: str
    event: str
    strategy: str
    arm: str
    visit: str
    patients: Count
    count: Count


class HarmRow(ResultRow, table="harms", key=("kind", "group", "term", "arm", "grade"), check=limits_in_order):
    """An arm's patients with an adverse event: the rows of `harms.csv`. A blank kind, group or term is any."""

    kind: str
    group: str
    term: str
    arm: str  # blank only in a blind run
    patients: Count
    affected: Count
    events: Count
    difference: float  # in risk, from the reference
    ci_low: float
    ci_high: float
    grade: str = ""  # blank for any. With one, `affected` counts each patient at their worst
    rate: float = math.nan  # events per 100 units of the arm's exposure


class MissingRow(ResultRow, table="missing"):
    """How many of an arm's patients lack a variable."""

    variable: str  # an outcome goes by its name
    role: str  # "covariate" or "outcome"
    arm: str
    patients: Count
    missing: Count


class PatternRow(ResultRow, table="patterns"):
    """Whether an incomplete variable is missing in one of the commonest patterns."""

    pattern: int  # 1 is the commonest
    patients: Count
    variable: str
    role: str
    missing: bool


class ColumnRow(OfCovariateSet, table="columns"):
    """A covariate column that was built."""

    use: str  # "adjustment", or the name of a model that has covariates of its own
    column: str
    variable: str
    dropped: str  # the reason, or blank


class CoefficientRow(OfCovariateSet, table="coefficients"):
    """A working model's log odds per unit of a term. NaN where separation or rank leaves no finite value."""

    model: str  # "missingness" or "propensity"
    arm: str  # blank if one fit serves all; for the propensity, the arm against the reference
    term: str
    estimate: float
    se: Spread


class FitRow(OfCovariateSet, table="fits"):
    """How one regression behaved."""

    model: str  # such as "missingness", "propensity" or "outcome"
    arm: str
    patients: Count
    fitted: bool  # false where no outcome was missing
    separated: bool
    rank_deficient: bool
    to_one: Count  # patients whose probability of an observed outcome, or of some arm, has the limit 1
    to_zero: Count  # and those for whom it has the limit 0


class ProbabilityRow(OfCovariateSet, table="probabilities"):
    """A bin of the histogram of the estimated probability of an observed outcome."""

    arm: str
    low: float
    high: float
    count: Count


class WeightRow(OfCovariateSet, table="weights"):
    """An estimator's weights among an arm's observed patients."""

    estimator: str
    arm: str
    observed: Count
    largest: float  # relative to the arm's mean weight
    effective: float  # the effective sample size
    truncated: Count


class BalanceRow(OfCovariateSet, table="balance"):
    """A column's standardized difference between two arms' observed patients."""

    estimator: str  # the primary one, whose weights these are
    arm: str
    column: str
    before: float
    after: float
    comparator: str


class PrecisionRow(OfCovariateSet, OfComparison, table="precision"):
    """An estimator's variance against that of `unadj` in the same set."""

    estimator: str
    arm: str
    variance: str
    relative_variance: float
    patients: float  # the size of an unadjusted trial that would be as precise
    visit: str = ""
    comparison: str = ""


class BootstrapRow(OfContrast, table="bootstrap"):
    """A bin of the histogram of a primary contrast's replicates, on the measure's own scale."""

    low: float
    high: float
    count: Count
    visit: str = ""
    comparison: str = ""


class CheckRow(ResultRow, table="checks"):
    """One comparison of the independent check."""

    outcome: str
    subgroup: str
    covariate_set: str
    quantity: str
    difference: float  # NaN where the two could not be compared
    tolerance: float
    note: str
    estimator: str  # blank for a working model


class ConclusionRow(OfContrast, table="conclusions"):
    """The planned test of a primary contrast."""

    hypothesis: str  # "superiority" or "non_inferiority"
    boundary: float  # the contrast under the null hypothesis
    p_value: Probability  # for non-inferiority, twice the one-sided value
    multiplicity: str  # the plan's key, or "graph" for one of `[hypotheses]`
    p_adjusted: Probability  # NaN without multiplicity
    shown: bool  # the null is rejected, after any adjustment
    secure: bool = True  # false where a warning undermines `shown`
    visit: str = ""
    tested: bool = True  # false where a fixed sequence or a graph left it no share of α
    direction: int = 0  # ±1: the side of the boundary on which its test puts the contrast. 0 with no test
    note: str = ""  # why the outcome is not estimable, or its named test has no p-value
    test: str = ""  # the plan's `test`. Blank for the primary estimate's own
    comparison: str = ""


class HypothesisRow(OfContrast, table="hypotheses", key=("name",)):
    """One of `[hypotheses]`. The table `conclusions` has its p-values."""

    name: str
    weight: Probability
    alpha: Probability  # the two-sided level that it had when it was rejected, or else at the end
    step: Count  # its place in the order of rejection. 0 if it was not rejected
    visit: str = ""
    comparison: str = ""


class InteractionRow(OfContrast, table="interactions"):
    """The test that a primary contrast is equal across a variable's recorded levels."""

    variable: str
    levels: Count  # how many the test covers
    statistic: float  # Welch's F where there is a `denominator_df`, and otherwise Wald's
    df: int
    p_value: Probability
    note: str
    tested: str  # those levels, as a JSON list
    left_out: Count  # recorded levels with no estimate or no variance
    visit: str = ""
    denominator_df: float = math.nan
    comparison: str = ""


class TippingMapRow(OfContrast, table="tipping_map", check=limits_in_order):
    """A primary contrast at one point of a grid of shifts. An arm with no missing outcome has only the shift 0."""

    shift_arm: float  # in the outcome's unit, or in risk
    shift_comparator: float
    estimate: float
    se: Spread
    ci_low: float
    ci_high: float
    p_value: Probability  # of the hypothesis in `conclusions`
    shown: bool
    visit: str = ""
    comparison: str = ""


class TippingPointRow(OfContrast, table="tipping_points"):
    """The smallest shift of the compared arm's missing outcomes that changes a conclusion."""

    shift: float  # NaN where no possible shift does
    level: float  # the largest p-value that rejects the null
    shown: bool  # with no shift
    note: str
    mean_of_missing: float  # what those outcomes would then average
    beyond_observed: bool  # that lies outside every observed outcome
    visit: str = ""
    comparison: str = ""


class ExtremeRow(OfContrast, table="extremes", check=limits_in_order):
    """A binary outcome's primary contrast with every missing outcome filled in."""

    case: str  # "arm_events": as events on the first side and none on the second; or "comparator_events"
    variance: str
    estimate: float
    se: Spread
    ci_low: float
    ci_high: float
    p_value: Probability
    shown: bool
    note: str
    comparison: str = ""


class WarningRow(ResultRow, table="warnings"):
    """A hard case that an analysis met, in words."""

    outcome: str
    subgroup: str
    level: str  # "warning", if it could move the primary result, or "note"
    message: str
    minor: bool = False  # the report gives only the note's topic, if it has one
    topic: str = ""  # a sentence that stands for every message of its sort
    conclusions: str = "[]"  # as JSON, the compared arms and comparisons whose conclusions the message speaks of
    unclaimed: str = ""  # its words for a report that draws none of those. Blank if it then has nothing to say


class ClassicalTestRow(OfEstimator, OfComparison, table="tests"):
    """The test that customarily goes with a comparator, such as the log-rank test beside Cox's model."""

    arm: str
    comparator: str
    test: str
    statistic: float  # a chi-square on one degree of freedom
    p_value: Probability
    note: str = ""
    comparison: str = ""
