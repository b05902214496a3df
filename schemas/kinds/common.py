"""The keys that the kinds of outcome share, and what a kind of outcome must say about its own."""

from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from ...stats.estimators import Estimator
from ...stats.inference.measures import Measure
from ..keys import NUMBER, WORDING, Name, PlanProblem, PlanTable, Problems, at_most, refuse_key, refuse_unless_among
from ..limits import IMPUTATIONS
from ..named_tests import TestKey
from ..wording import Label, quote_all
from .transform import IDENTITY, Transform

CovariateSet = Literal["mim", "imputed", "fully_observed"]
Strategy = Literal["treatment_policy", "hypothetical", "composite"]
MissingnessForm = Literal["interacted", "additive", "covariates"]
InferenceKey = Literal["auto", "sandwich", "jackknife", "bootstrap", "model", "small_sample", "anchored"]
IMPUTATION_KEYS = ("imputations", "imputation_model", "auxiliary", "impute", "delta", "imputation_seed")
# The estimators that leave out the patients with no outcome, even where the others analyse imputed ones.
OBSERVED_ONLY = ("complete_case", "complete_case_ipw")


def _none_or_several(patients: int) -> int:
    if patients < 0 or patients == 1:
        raise ValueError("must be at least 2, or 0 to pool and fill nothing")
    return patients


class Settings(PlanTable):
    """The keys of `[analysis]` that every kind of outcome has."""

    primary: str = "ps"
    primary_reason: Annotated[str | None, WORDING] = None
    estimators: tuple[str, ...] = ("unadj", "reg", "ps", "ps_reg")
    # The first covariate set and the first measure are the primary ones.
    covariate_sets: tuple[CovariateSet, ...] = ("mim", "fully_observed")
    adjust_for: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    inference: InferenceKey = "auto"
    confidence: Annotated[float, Field(ge=0.5, lt=1), NUMBER] = 0.95
    subgroups: tuple[str, ...] = ()
    tipping_point: bool = False
    multiplicity: Literal["none", "holm", "fixed_sequence", "bonferroni", "hochberg", "dunnett"] = "none"
    margin: Annotated[float, Field(gt=0), NUMBER] | None = None
    better: Literal["higher", "lower"] | None = None
    rare_below: Annotated[int, AfterValidator(_none_or_several), NUMBER] | None = None
    population: Name | None = None
    imputations: Annotated[int, Field(ge=2, le=IMPUTATIONS), NUMBER] | None = None
    imputation_model: Literal["mixed_model", "matching", "normal"] | None = None
    auxiliary: tuple[Name, ...] = ()
    impute: tuple[Name, ...] = ()
    delta: dict[str, Annotated[float, NUMBER]] = {}
    imputation_seed: Annotated[int, Field(ge=0), NUMBER] = 20240101

    @classmethod
    def choices(cls, key: str) -> Collection[str]:
        """The names that `primary`, `estimators` or `measures` may hold."""
        raise NotImplementedError

    @field_validator("primary", "estimators", "measures")
    @classmethod
    def _among_the_choices(cls, value: str | tuple[str, ...], info: ValidationInfo) -> str | tuple[str, ...]:
        for name in (value,) if isinstance(value, str) else value:
            refuse_unless_among(name, cls.choices(info.field_name or ""))
        return value


def _not_a_key(_: object) -> None:
    raise refuse_key("belongs in the data dictionary, under [variables.NAME] for the outcome's column.")


def _of_the_whole_plan(_: object) -> None:
    raise refuse_key("is one key for the whole plan. Put it at the top, before any table.")


def _from_the_edition(_: object) -> None:
    raise refuse_key("follows from the plan's edition. To choose an outcome's covariates, list them in adjust_for.")


class Outcome(Settings):
    """One `[[outcomes]]` table. A kind of outcome extends it, and is listed in `OUTCOMES`.

    As the plan gives it, only the keys in `model_fields_set` mean anything. `Plan.resolved_outcomes` fills in the
    others, and the analysis and the report see only resolved outcomes.
    """

    # Its name in each layer's registry.
    kind: ClassVar[str]
    # The values of `type` that it serves.
    TYPES: ClassVar[tuple[str, ...]]
    # The keys that mark a table as its own, where another kind serves the same types.
    MARKS: ClassVar[tuple[str, ...]] = ()
    ESTIMATORS: ClassVar[Mapping[str, Estimator]]
    MEASURES: ClassVar[Mapping[str, Measure]]
    # Those of its own keys that `[analysis]` may set too.
    INHERITED: ClassVar[tuple[str, ...]] = ()
    # Those of its own keys that list covariates.
    COVARIATE_KEYS: ClassVar[tuple[str, ...]] = ()
    # Keys of `Settings` that mean nothing for it, with the reason.
    UNSUITED: ClassVar[Mapping[str, str]] = {}
    # What its own keys must be, for messages, where their types are too involved to say so.
    SHAPES: ClassVar[Mapping[str, str]] = {}
    # Whether it is one value for each patient, or visit, which the strategy for an intercurrent event can replace.
    REPLACEABLE: ClassVar[bool] = False

    name: Name
    column: Name
    label: Annotated[str | None, WORDING] = None
    unit: Annotated[str | None, WORDING] = None
    decimals: Annotated[Annotated[int, Field(ge=0, le=10), NUMBER] | None, WORDING] = None
    # For the registry alone.
    time_frame: Annotated[Annotated[Name, at_most(255)] | None, WORDING] = None
    description: Annotated[Annotated[Name, at_most(999)] | None, WORDING] = None
    type: str = "continuous"
    role: Literal["primary", "secondary", "sensitivity", "exploratory"] = "primary"
    sensitivity_of: Annotated[Name | None, WORDING] = None
    # By intercurrent event. Once resolved, it has each of the plan's events that can affect it.
    strategies: dict[str, Strategy] = {}
    composite_value: Label | None = None
    # The columns within whose levels a stratified model or test compares the arms. None for `[treatment] strata`.
    stratify_by: tuple[Name, ...] | None = None
    # It decides the conclusion, in place of the primary estimate's own test.
    test: TestKey | None = None
    # Arms and named comparisons, in the order of printing and of testing. None for all that the trial has.
    comparisons: tuple[Label, ...] | None = None
    # The lowest and highest possible value, from the data dictionary.
    range: Annotated[tuple[float, float] | None, BeforeValidator(_not_a_key)] = None
    edition: Annotated[int, BeforeValidator(_of_the_whole_plan)] = 1  # the plan's
    # The columns of the strata that join `adjust_for` if they are among `TrialSummary.large_strata`.
    strata_as_covariates: Annotated[tuple[str, ...] | None, BeforeValidator(_from_the_edition)] = None

    @classmethod
    def claims(cls, keys: Mapping[str, Any]) -> bool:
        """Whether an `[[outcomes]]` table with these keys is of this kind."""
        return keys.get("type", "continuous") in cls.TYPES and all(key in keys for key in cls.MARKS)

    @classmethod
    def choices(cls, key: str) -> Collection[str]:
        return cls.MEASURES if key == "measures" else cls.ESTIMATORS

    @property
    def traits(self) -> Estimator:
        """Of the primary estimator."""
        return self.ESTIMATORS[self.primary]

    @property
    def measure(self) -> Measure:
        """The primary one."""
        return self.measure_named(self.measures[0])

    def measure_named(self, name: str) -> Measure:
        return self.MEASURES[name]

    @property
    def transform(self) -> Transform:
        """What its values go through before any model sees them."""
        return IDENTITY

    @property
    def visit_names(self) -> tuple[str, ...]:
        """Its visits in order, as the result tables spell them."""
        return ()

    @property
    def reported_visit(self) -> str:
        """The visit of its primary contrasts, as the result tables spell it. Blank for an outcome with no visits."""
        return ""

    @property
    def primary_positions(self) -> tuple[int, ...]:
        """The places among its visits, in order, of the one or several that its primary contrasts concern."""
        return (0,)

    @property
    def averaged_visits(self) -> tuple[str, ...]:
        """Those whose contrasts the primary one averages, if it does. `reported_visit` then names that average."""
        return ()

    @property
    def precision_measure(self) -> str:
        """The measure by which the estimators' variances are compared."""
        return self.measures[0]

    @property
    def main_column(self) -> str:
        """The column whose entry in the data dictionary describes it."""
        return self.column

    @property
    def number_columns(self) -> tuple[str, ...]:
        """The data's columns that it reads as numbers."""
        return (self.column,)

    @property
    def further_units(self) -> dict[str, str]:
        """Those of its columns that are not in its own unit, by the field that takes the dictionary's unit for each."""
        return {}

    @property
    def label_columns(self) -> dict[str, tuple[Label, ...]]:
        """The data's columns that it reads as labels, each with the labels that the plan names."""
        return {}

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.number_columns, *self.label_columns)

    @property
    def columns_by_visit(self) -> dict[str, tuple[Label, ...]]:
        """Those of its columns that it reads from a file with a row for each patient and visit, with the visits."""
        return {}

    @property
    def other_covariates(self) -> dict[str, tuple[str, ...]]:
        """The covariates of each model that has its own, by the model's name."""
        return {}

    @property
    def modelled_covariates(self) -> tuple[str, ...]:
        """Those of any of its models, each once."""
        return tuple(dict.fromkeys(sum(self.other_covariates.values(), self.adjust_for)))

    def added_strata(self, large_strata: Collection[str]) -> tuple[str, ...]:
        """The columns of the strata that are its covariates by the edition's default."""
        return tuple(name for name in self.strata_as_covariates or () if name in large_strata)

    def wants_bootstrap(self, in_subgroup: bool) -> bool:
        return self.edition < 2 or self.inference == "bootstrap" or (self.role == "primary" and not in_subgroup)

    def imputes(self, estimator: str) -> bool:
        """Whether that estimator analyses the trials that multiple imputation completes."""
        return self.imputations is not None and estimator not in OBSERVED_ONLY

    def as_number(self, value: Label) -> float:
        """A value that the plan gives a `REPLACEABLE` outcome, as it is analysed. `ValueError` says what it must be."""
        raise NotImplementedError

    def gives(self, estimator: str, measure: str) -> bool:
        """Whether that estimator has that measure."""
        return True

    def source_of(self, measure: str) -> str:
        """The estimator whose estimate of a measure is reported: the primary one if it can, and `unadj` at the last."""
        return next((name for name in (self.primary, *self.estimators) if self.gives(name, measure)), "unadj")

    @property
    def unlisted_measures(self) -> tuple[str, ...]:
        """The measures that none of its estimators gives."""
        return tuple(measure for measure in self.measures if self.source_of(measure) not in self.estimators)

    @property
    def imputes_from_reference(self) -> bool:
        """Whether the primary estimator does, and so has the information-anchored variance."""
        return False

    def suits(self, key: str, name: str) -> bool:
        """Whether it takes this estimator or measure from `[analysis]`. One that it does not take passes it by."""
        return name in self.choices(key)

    def defaults(self) -> dict[str, Any]:
        """The defaults that depend on other keys, `measures` among them."""
        return {"measures": tuple(self.MEASURES)}

    def problems(self, plan: "RestOfPlan") -> Iterable[PlanProblem]:
        """What is wrong between its keys, beyond the rules for every outcome."""
        return ()

    def margin_of_shares(
        self, what: str = "a difference of risks", cure: str = ". Write 10 percentage points as 0.1."
    ) -> Problems:
        """For a primary measure that lies between −1 and 1."""
        if self.margin and self.margin >= 1:
            text = f"margin = {self.margin:g} is {what} (the first of measures), so it must be below 1{cure}"
            yield PlanProblem(text, "measures")

    @property
    def or_set_aside(self) -> str:
        """To follow "missing", where the hypothetical strategy adds to the missing outcomes."""
        return ", or set aside after an event," if "hypothetical" in self.strategies.values() else ""

    @property
    def interim_caution(self) -> str:
        """A warning for each interim look at it, if it needs one."""
        return ""

    def unused_keys(self) -> dict[str, str]:
        """The keys that would have no effect on it. Each has words to follow "none of the estimators"."""
        return {}

    def settled(self) -> Self:
        """The last step in resolving it, for a kind whose keys depend on its final estimators or measures."""
        return self

    def inherited(self, analysis: Settings) -> dict[str, Any]:
        """The keys of `[analysis]` that mean something for it."""
        takes = {*Settings.model_fields, *self.INHERITED} - set(self.UNSUITED)
        if self.role in ("sensitivity", "exploratory"):
            # It makes no claim of its own, so it must not cost the others any of their significance level.
            takes.remove("multiplicity")
        keys = {key: getattr(analysis, key) for key in analysis.model_fields_set & takes}
        if "primary" in keys and not self.suits("primary", keys["primary"]):
            del keys["primary"]
        primary = self.primary if "primary" in self.model_fields_set else keys.get("primary", self.primary)
        unsuited = not self.suits("primary", analysis.primary)
        if unsuited and keys.get("inference") == "model" and not self.ESTIMATORS[primary].model_variance:
            # It was meant for the estimator that passed this outcome by.
            del keys["inference"]
        written = {key: getattr(self, key) for key in self.model_fields_set}
        if keys.get("inference") == "anchored" and not self.model_copy(update=keys | written).imputes_from_reference:
            del keys["inference"]
        if primary != analysis.primary:
            # It is the reason for another estimator than this outcome's.
            keys.pop("primary_reason", None)
        for key in ("estimators", "measures"):
            if listed := keys.get(key):
                keys[key] = tuple(name for name in listed if self.suits(key, name))
                if not keys[key]:
                    del keys[key]
        return keys


class RestOfPlan(NamedTuple):
    """All that a kind's rules know besides the resolved outcome."""

    outcomes: tuple[Outcome, ...]  # as written
    covariates: tuple[str, ...]
    level_key: Callable[[Label], str]  # what two spellings of a level share, in the outcome's column of labels

    def shared_labels(self, by_key: dict[str, tuple[Label, ...]]) -> Problems:
        """Each of these keys gives its labels a meaning, and a label may have only one."""
        for (first, these), (second, those) in combinations(by_key.items(), 2):
            if both := [label for label in those if self.level_key(label) in map(self.level_key, these)]:
                yield PlanProblem(f"{first} and {second} both list {quote_all(both)}. Keep it in one.")


class WeightedOutcome(Outcome):
    """An outcome whose estimators may weight by the probability of being observed."""

    INHERITED: ClassVar[tuple[str, ...]] = ("missingness_model", "missingness_covariates", "truncate_weights")
    COVARIATE_KEYS = ("missingness_covariates",)

    missingness_model: MissingnessForm = "interacted"
    missingness_covariates: tuple[str, ...] | None = None
    truncate_weights: Annotated[float, Field(gt=1), NUMBER] | None = None

    @property
    def other_covariates(self) -> dict[str, tuple[str, ...]]:
        return {} if self.missingness_covariates is None else {"missingness": self.missingness_covariates}

    def unused_keys(self) -> dict[str, str]:
        weighted = [self.ESTIMATORS[name] for name in self.estimators if self.ESTIMATORS[name].weights_for_missingness]
        unused = {}
        if not weighted:
            unused["truncate_weights"] = "is weighted"
        if not weighted and self.missingness_model != "interacted":
            unused["missingness_model"] = "weights by the chance of an observed outcome"
        if all(traits.complete_covariates for traits in weighted):
            unused["missingness_covariates"] = "uses them"
        return unused
