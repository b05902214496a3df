"""The analysis plan."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Label = str | int | float | bool
Labels = Label | tuple[Label, ...]
EstimatorName = Literal[
    "unadj", "reg", "ps", "ps_reg", "overlap", "aipw", "complete_case", "complete_case_ipw", "ancova"
]
CovariateSet = Literal["mim", "imputed", "fully_observed"]
MissingnessForm = Literal["interacted", "additive", "covariates"]
OutcomeModel = Literal["linear", "logistic", "poisson"]
OutcomeType = Literal["continuous", "binary", "count"]
Measure = Literal["difference", "ratio", "odds_ratio"]
Inference = Literal["auto", "sandwich", "jackknife", "bootstrap", "model"]

DEFAULT_MODELS: dict[str, OutcomeModel] = {"continuous": "linear", "binary": "logistic", "count": "poisson"}
DEFAULT_MEASURES: dict[str, tuple[Measure, ...]] = {
    "continuous": ("difference",),
    "binary": ("difference", "ratio", "odds_ratio"),
    "count": ("difference", "ratio"),
}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Study(Table):
    id: str
    title: str = ""


class File(Table):
    path: str
    where: dict[str, Labels] = {}
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    sheet: str | int | None = None


class Join(File):
    columns: dict[str, str]


class Data(File):
    id: str | None = None
    population: str | None = None
    missing_values: dict[str, Labels] = {}
    join: tuple[Join, ...] = ()


class Treatment(Table):
    column: str
    reference: Label
    arms: tuple[Label, ...] | None = None
    labels: dict[str, str] = {}
    strata: tuple[str, ...] = ()
    cluster: str | None = None


class Covariates(Table):
    numeric: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.numeric + self.categorical


class Analysis(Table):
    primary: EstimatorName = "ps"
    estimators: tuple[EstimatorName, ...] = ("unadj", "reg", "ps", "ps_reg")
    covariate_sets: tuple[CovariateSet, ...] = ("mim", "fully_observed")
    adjust_for: tuple[str, ...] | None = None
    missingness_model: MissingnessForm = "interacted"
    missingness_covariates: tuple[str, ...] | None = None
    outcome_model: OutcomeModel | None = None
    measures: tuple[Measure, ...] | None = None
    inference: Inference = "auto"
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    subgroups: tuple[str, ...] = ()
    tipping_point: bool = False
    multiplicity: Literal["none", "holm", "fixed_sequence"] = "none"
    margin: Annotated[float, Field(gt=0)] | None = None
    better: Literal["higher", "lower"] | None = None
    truncate_weights: Annotated[float, Field(gt=1)] | None = None


class Outcome(Analysis):
    name: str
    column: str
    label: str | None = None
    unit: str | None = None
    decimals: Annotated[int, Field(ge=0, le=10)] | None = None
    type: OutcomeType = "continuous"
    event: Labels | None = None
    no_event: Labels | None = None


class ResolvedOutcome(Outcome):
    """An outcome with `[analysis]` and every default filled in. Its first covariate set and measure are primary."""

    adjust_for: tuple[str, ...]
    outcome_model: OutcomeModel
    measures: tuple[Measure, ...]


class Bootstrap(Table):
    replicates: Annotated[int, Field(ge=0, le=1_000_000)] = 10_000
    seed: Annotated[int, Field(ge=0)] = 20240101
    weights: Literal["multinomial", "exponential"] = "multinomial"


class Estimand(Table):
    population: str | None = None
    treatments: str | None = None
    variable: str | None = None
    intercurrent_events: str | None = None
    summary: str | None = None


class Report(Table):
    paper: Literal["letter", "a4"] = "letter"
    blind: bool = False
    formats: tuple[Literal["pdf", "html", "docx", "rtf"], ...] = ("pdf", "html", "docx")
    sponsor: str | None = None
    logo: str | None = None
    signatories: tuple[str, ...] = ()


class Plan(Table):
    format: Literal[1] = 1
    study: Study
    data: Data
    # Only a blind report can do without it.
    treatment: Treatment | None = None
    covariates: Covariates = Covariates()
    outcomes: tuple[Outcome, ...]
    analysis: Analysis = Analysis()
    bootstrap: Bootstrap = Bootstrap()
    estimand: Estimand = Estimand()
    report: Report = Report()

    def resolved_outcomes(self) -> tuple[ResolvedOutcome, ...]:
        return tuple(self._resolve(outcome) for outcome in self.outcomes)

    def _resolve(self, outcome: Outcome) -> ResolvedOutcome:
        keys = self.analysis.model_dump(exclude_unset=True) | outcome.model_dump(exclude_unset=True)
        defaults = {
            "adjust_for": self.covariates.names,
            "outcome_model": DEFAULT_MODELS[outcome.type],
            "measures": DEFAULT_MEASURES[outcome.type],
        }
        resolved = ResolvedOutcome(**defaults | {key: value for key, value in keys.items() if value is not None})
        if resolved.primary in resolved.estimators:
            return resolved
        # The primary estimator is always computed, whether or not `estimators` repeats it.
        return resolved.model_copy(update={"estimators": (*resolved.estimators, resolved.primary)})
