"""A simulation scenario: a two-arm trial's design, how its data arise, and the methods to try on them."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from ..keys import NUMBER, Name, PlanTable, refuse_unless_among
from ..kinds.common import CovariateSet, Outcome
from ..kinds.mean import MeanOutcome, OutcomeModel, Slopes
from ..kinds.survival import SurvivalOutcome
from ..kinds.weighted import MissingnessForm

FEWEST_TRIALS, MOST_TRIALS = 2, 100_000
FEWEST_PATIENTS, MOST_PATIENTS = 10, 100_000
FEWEST_CLUSTERS = 4
MOST_SIZES, MOST_COVARIATES, MOST_LEVELS = 10, 30, 200
DEFAULT_SEED, LARGEST_SEED = 20240101, 2**63 - 1


class OutcomeType(NamedTuple):
    """What a scenario may say of a type of outcome. `simulation/outcomes/` draws it."""

    analysed_as: type[Outcome]
    # Its keys in `[outcome]`.
    needs: tuple[str, ...]
    may_have: tuple[str, ...] = ()
    # The first is the default.
    measures: tuple[str, ...] = ("difference",)
    default_estimators: tuple[str, ...] = ("unadj", "reg", "ps", "ps_reg")
    # What a plan would say of it, unless `[analysis]` says otherwise.
    plan_keys: dict[str, Any] = {}


OUTCOME_TYPES = {
    "continuous": OutcomeType(MeanOutcome, ("effect", "sd")),
    "binary": OutcomeType(MeanOutcome, ("effect", "control_risk"), plan_keys={"outcome_model": "logistic"}),
    "time_to_event": OutcomeType(
        SurvivalOutcome,
        ("hazard_ratio", "control_median", "follow_up"),
        ("shape", "accrual"),
        tuple(SurvivalOutcome.MEASURES),
        ("unadj", "ps"),
    ),
}
# Estimators that share a name have the same variances.
ESTIMATORS = {**SurvivalOutcome.ESTIMATORS, **MeanOutcome.ESTIMATORS}


def _among(choices: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        refuse_unless_among(name, choices)
        return name

    return AfterValidator(check)


EstimatorName = Annotated[str, _among(ESTIMATORS)]
Variance = Literal["sandwich", "jackknife", "bootstrap", "model", "small_sample"]
Time = Annotated[float, Field(ge=1e-6, le=1e9), NUMBER]
Positive = Annotated[float, Field(gt=0), NUMBER]
Size = Annotated[int, Field(ge=FEWEST_PATIENTS, le=MOST_PATIENTS), NUMBER]
Share = Annotated[float, Field(ge=0.001, le=0.999), NUMBER]
Rate = Annotated[float, Field(ge=0, le=0.95), NUMBER]
Correlation = Annotated[float, Field(gt=-1, lt=1), NUMBER]
OddsRatio = Annotated[float, Field(ge=0.01, le=100), NUMBER]


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class Missingness(PlanTable):
    rate: Rate
    mechanism: Literal["completely_at_random", "at_random", "not_at_random"] = "completely_at_random"
    # Of being missing: per standard deviation of a numeric variable, or for having a binary one.
    odds_ratio: OddsRatio | None = None
    depends_on: tuple[str, ...] = ()


class OutcomeMissingness(Missingness):
    treatment_rate: Rate | None = None
    treatment_odds_ratio: OddsRatio | None = None

    @property
    def rates(self) -> tuple[float, float]:
        return self.rate, self.rate if self.treatment_rate is None else self.treatment_rate

    @property
    def odds_ratios(self) -> tuple[float, float]:
        return self.odds_ratio or 1.0, self.treatment_odds_ratio or self.odds_ratio or 1.0


class Design(PlanTable):
    patients: Annotated[tuple[Size, ...], BeforeValidator(_listed)]
    allocation: Share = 0.5
    randomization: Literal["simple", "fixed"] = "simple"
    strata: tuple[str, ...] = ()
    block_size: Annotated[int, Field(ge=2, le=100), NUMBER] = 4
    matched_on: Name | None = None
    minimization: tuple[str, ...] = ()
    preferred_probability: Annotated[float, Field(gt=0.5, le=1), NUMBER] = 0.8
    cluster_size: Annotated[int, Field(ge=2, le=1000), NUMBER] | None = None
    cluster_size_cv: Annotated[float, Field(ge=0, le=2), NUMBER] = 0.0
    icc: Rate | None = None
    power: Annotated[float, Field(ge=0.5, le=0.999), NUMBER] = 0.8


class ScenarioOutcome(PlanTable):
    """Each type takes the keys that `OUTCOME_TYPES` lists."""

    type: Annotated[str, _among(OUTCOME_TYPES)] = "continuous"
    effect: Annotated[float, NUMBER] | None = None
    sd: Positive | None = None
    control_risk: Share | None = None
    hazard_ratio: Annotated[float, Field(ge=0.01, le=100), NUMBER] | None = None
    control_median: Time | None = None
    shape: Annotated[float, Field(ge=0.2, le=5), NUMBER] = 1.0
    follow_up: Time | None = None
    accrual: Annotated[float, Field(ge=0, le=1e9), NUMBER] = 0.0
    missing: OutcomeMissingness = OutcomeMissingness(rate=0)


class ScenarioCovariate(PlanTable):
    name: Name
    strength: Correlation
    treatment_strength: Correlation | None = None
    curvature: Correlation = 0.0
    # One of these three makes it categorical. Otherwise it is standard normal.
    prevalence: Share | None = None
    levels: Annotated[int, Field(ge=2, le=MOST_LEVELS), NUMBER] | None = None
    shares: tuple[Annotated[float, Field(ge=1e-6, le=1e6), NUMBER], ...] | None = None
    missing: Missingness = Missingness(rate=0)

    @property
    def level_sizes(self) -> tuple[float, ...]:
        """Relative to each other. Empty unless it has `levels` or `shares`."""
        return self.shares or (1.0,) * (self.levels or 0)

    @property
    def strengths(self) -> tuple[float, float]:
        return self.strength, self.strength if self.treatment_strength is None else self.treatment_strength


class Methods(PlanTable):
    """But for `variances`, `replicates` and `measure`, these are keys of a plan's `[analysis]`."""

    estimators: tuple[EstimatorName, ...] = ("unadj", "reg", "ps", "ps_reg")
    covariate_sets: tuple[CovariateSet, ...] = ("mim", "fully_observed")
    variances: tuple[Variance, ...] = ("sandwich",)
    inference: Variance | None = None
    measure: str = "difference"
    replicates: Annotated[int, Field(ge=1, le=10_000), NUMBER] = 999
    adjust_for: tuple[str, ...] | None = None
    missingness_model: MissingnessForm = "interacted"
    missingness_covariates: tuple[str, ...] | None = None
    outcome_model: OutcomeModel | None = None
    confidence: Annotated[float, Field(ge=0.5, lt=1), NUMBER] = 0.95
    truncate_weights: Annotated[float, Field(gt=1), NUMBER] | None = None
    slopes: Slopes | None = None
    horizon: Time | None = None
    censoring_covariates: tuple[str, ...] | None = None
    rare_below: Annotated[int, Field(ge=2), NUMBER] | None = None

    def variances_of(self, estimator: str) -> tuple[Variance, ...]:
        traits = ESTIMATORS[estimator]
        has = {"model": traits.model_variance}
        return tuple(variance for variance in self.variances if has.get(variance, not traits.model_only))

    @property
    def rows(self) -> list[tuple[CovariateSet, EstimatorName, Variance]]:
        return [
            (covariate_set, estimator, variance)
            for covariate_set in self.covariate_sets
            for estimator in self.estimators
            for variance in self.variances_of(estimator)
        ]


class Scenario(PlanTable):
    format: Literal[1] = 1
    title: str = ""
    trials: Annotated[int, Field(ge=FEWEST_TRIALS, le=MOST_TRIALS), NUMBER] = 2000
    seed: Annotated[int, Field(ge=0, le=LARGEST_SEED), NUMBER] = DEFAULT_SEED
    paper: Literal["letter", "a4"] = "letter"
    design: Design
    outcome: ScenarioOutcome
    covariates: tuple[ScenarioCovariate, ...] = ()
    analysis: Methods = Methods()

    def resolved(self) -> "Scenario":
        """With the defaults of `[analysis]` that depend on other keys, which are those of a plan."""
        own, methods = OUTCOME_TYPES[self.outcome.type], self.analysis
        keys: dict[str, Any] = {"estimators": own.default_estimators, "measure": own.measures[0]}
        keys |= methods.model_dump(include=methods.model_fields_set & {*keys, "variances"})
        if "variances" not in keys:
            by_model = any(ESTIMATORS[name].model_only for name in keys["estimators"])
            keys["variances"] = tuple(
                dict.fromkeys([methods.inference or "sandwich", *(["model"] if by_model else [])])
            )
        if methods.adjust_for is not None:
            lacking = (name for name in self.design.minimization if name not in methods.adjust_for)
            keys["adjust_for"] = (*methods.adjust_for, *lacking)
        return self.model_copy(update={"analysis": methods.model_copy(update=keys)})

    def explained(self, arm: int) -> float:
        """The share of the outcome's variance in the arm that is due to the covariates."""
        return sum(covariate.strengths[arm] ** 2 + covariate.curvature**2 for covariate in self.covariates)
