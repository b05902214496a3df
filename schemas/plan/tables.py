"""The tables of an analysis plan, and their keys."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Annotated, ClassVar, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny

from ..keys import FRONT_MATTER, LAYOUT, NUMBER, WORDING, DisplayNumber, FilePath, Inert, Name, PlanTable, refuse_key
from ..kinds import Analysis, read_outcome
from ..kinds.common import Outcome
from ..kinds.imputation import with_imputation
from ..limits import REPLICATES, ROWS
from ..registry import FORMAT, Registry
from ..wording import Label, Labels, as_toml, as_tuple, find_name, fold, label_key, quote_key, spell
from .editions import DEFAULTS, Edition
from .formulas import FormulaError, columns_of, lineage_by, parse

# Free text for the report.
Statement = Annotated[str | None, FRONT_MATTER]
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|"}


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('must be an encoding such as "utf-8", "utf-16" or "windows-1252"') from None
    return name


def _separator(text: str) -> str:
    text = SEPARATOR_NAMES.get(text.lower(), text)
    if len(text) != 1 or text.isalnum() or text in '"\r\n\0':
        raise ValueError('must be one character, such as ",", ";", "\\t" or "|"')
    return text


def _some_columns(columns: dict[str, str]) -> dict[str, str]:
    if not columns:
        raise ValueError("must name at least one column")
    return columns


def _ascending(limits: tuple[float, float]) -> tuple[float, float]:
    if not limits[0] < limits[1]:
        raise ValueError("must give the lowest possible value and then the highest, like [0, 100]")
    return limits


def _formula(text: str) -> str:
    try:
        parse(text)
    except FormulaError as error:
        raise refuse_key(str(error)) from None
    return text


def _date(value: object) -> date:
    """pydantic alone would take a number for a count of seconds."""
    try:
        return date.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
    except ValueError:
        raise refuse_key("must be a date with the year first, such as 2024-03-31.") from None


Formula = Annotated[str, AfterValidator(_formula)]
# False is kept as None, so that a switch which is off is no setting where two plans are compared.
Switch = Annotated[bool | None, AfterValidator(lambda is_on: is_on or None)]


class Study(PlanTable):
    id: Name
    title: Annotated[str, FRONT_MATTER] = ""
    registration: Statement = None
    recruitment: Statement = None
    follow_up: Statement = None
    ending: Statement = None
    protocol_version: Statement = None
    analysis_plan_version: Statement = None
    data_cut: Annotated[Annotated[date, BeforeValidator(_date)] | None, FRONT_MATTER] = None
    # These two only describe the recruitment, so a lock leaves them free.
    randomized: Annotated[Name | None, WORDING] = None
    target: Annotated[Annotated[int, Field(ge=1, le=ROWS), NUMBER] | None, WORDING] = None


@dataclass(frozen=True)
class OtherThan:
    """A condition that every value meets but these.

    It is no `PlanTable`, so that it stays one value under its column's name where plans are compared.
    """

    other_than: Labels

    def __str__(self) -> str:
        return as_toml({"other_than": as_tuple(self.other_than)})


Where = dict[str, Labels | OtherThan]


def listed_in(condition: Labels | OtherThan) -> tuple[Label, ...]:
    """The values that one condition of a `where` names, whether to keep them or to leave them out."""
    return as_tuple(condition.other_than if isinstance(condition, OtherThan) else condition)


class File(PlanTable):
    path: FilePath
    where: Where = {}
    visit: Name | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[int, Field(ge=1, le=ROWS), NUMBER] | None = None
    sheet: Name | Annotated[int, Field(ge=1), NUMBER] | None = None

    @property
    def row_columns(self) -> tuple[str, ...]:
        """The columns that say which rows to take."""
        return (*self.where, *([] if self.visit is None else [self.visit]))


class Join(File):
    columns: Annotated[dict[str, Name], AfterValidator(_some_columns)]


class Data(File):
    id: Name | None = None
    population: Annotated[str | None, WORDING] = None
    missing_values: dict[str, Labels] = {}
    join: tuple[Join, ...] = ()
    lose_at_most: Annotated[Annotated[int, Field(ge=0), NUMBER] | None, Inert.SAFEGUARD] = None


def _unless_alone(listed: object) -> object:
    return listed[0] if isinstance(listed, list | tuple) and len(listed) == 1 else listed


def _one_column_of_arms(column: object) -> object:
    if isinstance(column, list):
        raise refuse_key(
            "takes one column. In a factorial trial it holds each patient's combination, written as in "
            '"aspirin=Yes, heparin=No". A [variables.NAME] can derive it, with formula and merge.'
        )
    return column


ColumnOfArms = Annotated[Name | None, BeforeValidator(_one_column_of_arms)]


class Treatment(PlanTable):
    # A factorial trial lists one of each for each factor.
    column: Annotated[Name | tuple[Name, ...], BeforeValidator(_unless_alone)]
    reference: Annotated[Labels, BeforeValidator(_unless_alone)]
    arms: tuple[Label, ...] | None = None
    labels: Annotated[dict[str, Name], WORDING] = {}
    strata: tuple[Name, ...] = ()
    cluster: Name | None = None
    minimization: tuple[Name, ...] = ()
    received: ColumnOfArms = None

    @property
    def columns(self) -> tuple[str, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,)

    @property
    def references(self) -> dict[str, Label]:
        """By column."""
        return dict(zip(self.columns, as_tuple(self.reference), strict=False))

    @property
    def is_factorial(self) -> bool:
        return len(self.columns) > 1


def _weights_by_arm(weights: object) -> object:
    """TOML reads the bare key 2.5 as a table called 2."""
    if isinstance(weights, list) or (isinstance(weights, dict) and any(isinstance(w, dict) for w in weights.values())):
        example = '{ Placebo = -1, "2.5" = 0, "10 mg" = 1 }'
        raise refuse_key(f"must give each arm a number, like {example}. An arm with a dot or a space needs quotes.")
    return weights


class NamedComparison(PlanTable):
    label: Annotated[Name | None, WORDING] = None
    arm: Labels | None = None
    against: Labels | None = None
    weights: Annotated[dict[str, Annotated[float, NUMBER]] | None, BeforeValidator(_weights_by_arm)] = None


class Covariates(PlanTable):
    numeric: tuple[Name, ...] = ()
    categorical: tuple[Name, ...] = ()
    labels: Annotated[dict[str, Name], WORDING] = {}

    @property
    def names(self) -> tuple[str, ...]:
        return self.numeric + self.categorical


# A scale may be open at one end, as in [0, inf].
Limit = Annotated[float, Field(allow_inf_nan=True), NUMBER]


class Variable(PlanTable):
    """A column's entry in the data dictionary."""

    aliases: tuple[Name, ...] = ()
    label: Annotated[Name | None, WORDING] = None
    unit: Annotated[Name | None, WORDING] = None
    levels: tuple[Label, ...] | None = None
    labels: Annotated[dict[str, Name], WORDING] = {}
    merge: dict[str, Labels] = {}
    range: Annotated[tuple[Limit, Limit], AfterValidator(_ascending)] | None = None
    formula: Formula | None = None

    @property
    def replaced(self) -> list[tuple[Label, str]]:
        """Each level that `merge` replaces, with its new level."""
        return [(old, new) for new, olds in self.merge.items() for old in as_tuple(olds)]

    def level_key(self, decimal: str | None = None) -> Callable[[Label], str]:
        """`label_key`, except that the exact spelling counts where `levels` lists two that it would make one."""
        listed = Counter(label_key(level, decimal) for level in self.levels or ())

        def key(label: Label) -> str:
            shared = label_key(label, decimal)
            return f"{shared}\0{spell(label)}" if listed.get(shared, 0) > 1 else shared

        return key


NO_ENTRY = Variable()


class Population(PlanTable):
    """Some of the patients of `[data]`."""

    label: Annotated[Name | None, WORDING] = None
    where: Where = {}
    as_received: Switch = None


class Event(PlanTable):
    """An intercurrent event, such as stopping treatment."""

    label: Annotated[Name | None, WORDING] = None
    first_visit: Name | None = None
    where: Where = {}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.where) if self.first_visit is None else (self.first_visit,)


class Disposition(PlanTable):
    column: Name
    completed: Labels
    ongoing: Labels = ()
    screening: Name | None = None


class RecordsFile(File):
    """Any number of rows for each patient of a population. With no `path`, the rows are the patients themselves."""

    visit: ClassVar[None] = None  # type: ignore[misc]
    path: FilePath = ""
    population: Name | None = None
    formulas: dict[Name, Formula] = {}

    @property
    def used_columns(self) -> tuple[str, ...]:
        """What is read from the rows that `where` keeps: columns, or the names of `formulas`."""
        raise NotImplementedError

    @property
    def ordered_columns(self) -> tuple[str, ...]:
        """Those whose values are put in order by a column with an N after its name, if the file has one."""
        return ()

    @property
    def source_columns(self) -> tuple[str, ...]:
        """All that it needs of its file, or of the patients' data."""
        in_formulas = (name for formula in self.formulas.values() for name in columns_of(formula))
        named = dict.fromkeys((*self.where, *self.used_columns, *in_formulas))
        return tuple(name for name in named if not find_name(name, list(self.formulas)))


Threshold = Annotated[float, Field(ge=0, le=100), NUMBER]


class Harms(RecordsFile):
    """A file with a row for each adverse event."""

    path: FilePath
    term: Name
    group: Name | None = None
    arm: ColumnOfArms = None
    kinds: dict[str, Where] = {}
    label: Annotated[Name, WORDING] = "Adverse events"
    by_term: tuple[Name, ...] | None = None
    most_terms: Annotated[int, Field(ge=1, le=1000), NUMBER] = 20
    at_least_percent: Threshold | None = None
    dictionary: Annotated[Name | None, WORDING] = None
    grade: Name | None = None
    grades: tuple[Label, ...] | None = None
    exposure: Name | None = None

    @property
    def used_columns(self) -> tuple[str, ...]:
        tested = (name for where in self.kinds.values() for name in where)
        return (self.term, *filter(None, [self.group, self.grade]), *tested)


Statistic = Literal["n", "mean", "sd", "median", "q1", "q3", "min", "max"]


class DescriptiveTable(RecordsFile):
    """Summaries of some columns, or counts of the terms that occur, in each arm."""

    type: Literal["summary", "occurrences"] = "summary"
    title: Annotated[Name | None, WORDING] = None
    number: Annotated[DisplayNumber | None, WORDING] = None
    footnotes: Annotated[tuple[Name, ...], WORDING] = ()
    part: Annotated[Literal["patients", "results", "safety"] | None, LAYOUT] = None
    by: tuple[Name, ...] = ()
    across: Name | None = None
    numeric: tuple[Name, ...] = ()
    categorical: tuple[Name, ...] = ()
    pick: Annotated[dict[Literal["highest", "lowest"], Name], Field(max_length=1)] = {}
    statistics: Annotated[tuple[Statistic, ...], LAYOUT] = get_args(Statistic)
    figure: Annotated[bool, LAYOUT] = False
    group: Name | None = None
    term: Name | None = None
    at_least_percent: Threshold | None = None

    @property
    def dividers(self) -> tuple[str, ...]:
        return (*self.by, *filter(None, [self.across]))

    @property
    def described(self) -> tuple[str, ...]:
        return self.numeric + self.categorical

    @property
    def used_columns(self) -> tuple[str, ...]:
        return (*self.dividers, *self.described, *self.pick.values(), *filter(None, [self.group, self.term]))

    @property
    def ordered_columns(self) -> tuple[str, ...]:
        return self.dividers + self.categorical

    @property
    def place(self) -> str:
        """The part of the report that it is in."""
        return self.part or ("safety" if self.path else "patients")


def _listed(names: object) -> object:
    return [names] if isinstance(names, str) else names


class Listing(RecordsFile):
    """Patients' own rows, which no run's folder holds."""

    title: Annotated[Name | None, WORDING] = None
    number: Annotated[DisplayNumber | None, WORDING] = None
    columns: Annotated[tuple[Name, ...], BeforeValidator(_listed), Field(min_length=1)]

    @property
    def used_columns(self) -> tuple[str, ...]:
        return self.columns


def table_heading(name: str) -> str:
    """What `Plan.records` calls one of `[tables]`."""
    return f"tables.{quote_key(name)}"


def listing_heading(name: str) -> str:
    return f"listings.{quote_key(name)}"


class Bootstrap(PlanTable):
    replicates: Annotated[int, Field(ge=0, le=REPLICATES), NUMBER] = 10_000
    seed: Annotated[int, Field(ge=0), NUMBER] = 20240101
    weights: Literal["multinomial", "exponential"] = "multinomial"


def _one_arm(arm: object) -> object:
    if isinstance(arm, list):
        raise refuse_key("takes one arm. To pool arms, write a [comparisons.NAME], and name it here in comparison.")
    return arm


class OneContrast(PlanTable):
    """The keys that pick out one primary contrast."""

    outcome: Name
    arm: Annotated[Label | None, BeforeValidator(_one_arm)] = None
    comparison: Name | None = None


class Looks(OneContrast):
    spending: Literal["obrien_fleming", "pocock"]
    planned_se: Annotated[float, Field(gt=0), NUMBER]
    futility_below: Annotated[float, Field(gt=0, lt=1), NUMBER] | None = None


Share = Annotated[float, Field(ge=0, le=1), NUMBER]


class GraphHypothesis(OneContrast):
    """One primary contrast's place in the graph of hypotheses."""

    weight: Share = 0.0
    passes: dict[str, Share] = {}


class Estimand(PlanTable):
    population: Statement = None
    treatments: Statement = None
    variable: Statement = None
    intercurrent_events: Statement = None
    summary: Statement = None


class DisplayControl(PlanTable):
    number: DisplayNumber | None = None
    title: Name | None = None
    footnotes: tuple[Name, ...] = ()
    show: bool = True


class Report(PlanTable):
    paper: Annotated[Literal["letter", "a4"], LAYOUT] = "letter"
    blind: bool = False
    formats: Annotated[tuple[Literal["pdf", "html", "docx", "rtf", "clinicaltrials_gov"], ...], LAYOUT] = (
        "pdf",
        "html",
        "docx",
    )
    sponsor: Statement = None
    logo: Annotated[FilePath | None, FRONT_MATTER] = None
    signatories: Annotated[tuple[str, ...], FRONT_MATTER] = ()
    appendix: Annotated[bool, LAYOUT] = True
    p_values: Annotated[Literal["all", "confirmatory"], WORDING] = "all"
    displays: Annotated[dict[str, DisplayControl], LAYOUT] = {}


class Plan(PlanTable):
    is_rehearsal: ClassVar[bool] = False

    format: Literal[1] = 1
    edition: Edition = 1
    study: Study
    data: Data
    # Only a blind report can do without it.
    treatment: Treatment | None = None
    comparisons: dict[str, NamedComparison] = {}
    covariates: Covariates = Covariates()
    variables: dict[str, Variable] = {}
    populations: dict[str, Population] = {}
    events: dict[str, Event] = {}
    disposition: Disposition | None = None
    harms: Harms | None = None
    tables: dict[str, DescriptiveTable] = {}
    listings: dict[str, Listing] = {}
    outcomes: tuple[Annotated[SerializeAsAny[Outcome], BeforeValidator(read_outcome)], ...] = ()
    analysis: Analysis = Analysis()
    bootstrap: Bootstrap = Bootstrap()
    looks: Looks | None = None
    hypotheses: dict[str, GraphHypothesis] = {}
    estimand: Estimand = Estimand()
    report: Report = Report()
    registry: Annotated[Registry, FRONT_MATTER] = Registry()

    @property
    def minimization_factors(self) -> tuple[str, ...]:
        return self.treatment.minimization if self.treatment else ()

    @property
    def stratifiers(self) -> tuple[str, ...]:
        """The columns that `stratify_by` or `random` names, and that the plan does not otherwise read."""
        declared = (*(self.treatment.strata if self.treatment else ()), *self.covariates.names)
        named = [name for outcome in self.outcomes for name in outcome.stratify_by or ()]
        if not self.clustered:
            named += filter(None, (getattr(table, "random", None) for table in (self.analysis, *self.outcomes)))
        return tuple(dict.fromkeys(name for name in named if name not in declared))

    def strata_of(self, outcome: Outcome) -> tuple[str, ...]:
        """The columns within which the outcome's stratified models and tests compare the arms."""
        if outcome.stratify_by is not None:
            return outcome.stratify_by
        return self.treatment.strata if self.treatment else ()

    @property
    def clustered(self) -> bool:
        return self.treatment is not None and self.treatment.cluster is not None

    @property
    def records(self) -> dict[str, RecordsFile]:
        """The tables that take many rows for a patient, each by its heading without the brackets."""
        records: dict[str, RecordsFile] = {"harms": self.harms} if self.harms else {}
        records |= {table_heading(name): table for name, table in self.tables.items()}
        return records | {listing_heading(name): listing for name, listing in self.listings.items()}

    def with_formulas(self, formulas: dict[str, str]) -> "Plan":
        """As one of `records` sees it, whose own formulas are then derived variables like any other."""
        if not formulas:
            return self
        variables = {name: entry for name, entry in self.variables.items() if not find_name(name, list(formulas))}
        for name, formula in formulas.items():
            variables[name] = self.variable(name).model_copy(update={"formula": formula})
        return self.model_copy(update={"variables": variables})

    @property
    def treatment_columns(self) -> tuple[str, ...]:
        """The arm as randomized, or each factor."""
        return self.treatment.columns if self.treatment else ()

    @property
    def arm_columns(self) -> tuple[str, ...]:
        """The arm as randomized and as received, which a blind report never reads."""
        of_treatment = [*self.treatment.columns, self.treatment.received] if self.treatment else []
        return tuple(filter(None, [*of_treatment, self.harms.arm if self.harms else None]))

    @property
    def invented_columns(self) -> tuple[str, ...]:
        """Those that a rehearsal makes up, and reads from no file."""
        return ()

    @property
    def hides_arms(self) -> bool:
        """Whether a run of it never reads the true arms, and so counts as blind."""
        return self.report.blind or self.is_rehearsal

    def listing_number(self, name: str) -> str:
        """The default is the listing's place in ICH E3's series."""
        return self.listings[name].number or f"16.2.{list(self.listings).index(name) + 1}"

    def is_as_received(self, population: str | None) -> bool:
        """Whether a population's patients count in the arm whose treatment they received. A blind run has no arms."""
        listed = self.populations.get(population or "")
        return bool(listed and listed.as_received) and not self.report.blind

    def variable(self, name: str) -> Variable:
        """The dictionary's entry for a column, named as the rest of the plan names it."""
        entries = tuple(self.variables)
        positions = find_name(name, entries)
        if len(positions) != 1:
            return NO_ENTRY
        if (entry := entries[positions[0]]) == name:
            return self.variables[entry]
        # Where case tells two columns apart, the entry of one says nothing of the other.
        used = [*self.covariates.names, *(column for outcome in self.outcomes for column in outcome.columns)]
        return NO_ENTRY if entry in used and name in used else self.variables[entry]

    def level_key(self, outcome: Outcome) -> Callable[[Label], str]:
        """What two spellings of a level share, in the outcome's column of labels."""
        return self.variable(next(iter(outcome.label_columns), outcome.main_column)).level_key()

    def formula_of(self, name: str) -> str | None:
        """None for a column of a file."""
        if name in self.variables:
            return self.variables[name].formula
        return self.variable(name).formula if any(entry.formula for entry in self.variables.values()) else None

    def label_of(self, name: str) -> str | None:
        """The label that the plan itself gives a column."""
        covariates = self.covariates.names
        if name in covariates:
            for key, label in self.covariates.labels.items():
                if [covariates[at] for at in find_name(key, covariates)] == [name]:
                    return label
        return self.variable(name).label

    @property
    def takes_looks(self) -> bool:
        return self.looks is not None and not self.report.blind

    def monitored(self) -> Outcome:
        """The resolved outcome that `[looks]` names."""
        name = self.looks and self.looks.outcome
        return self._resolved(next(outcome for outcome in self.outcomes if outcome.name == name))

    def resolved_outcomes(self) -> tuple[Outcome, ...]:
        """Each outcome with `[analysis]`, its column's entry in the dictionary and every default filled in."""
        return tuple(map(self._resolved, self.outcomes))

    def _resolved(self, written: Outcome) -> Outcome:
        variable = self.variable(written.main_column)
        given = written.inherited(self.analysis) | {key: getattr(written, key) for key in written.model_fields_set}
        described = {"label": variable.label, "unit": variable.unit, "range": variable.range}
        described |= {key: self.variable(column).unit for key, column in written.further_units.items()}
        of_plan = {"adjust_for": self.covariates.names, "edition": self.edition, **DEFAULTS[self.edition]}
        if "adjust_for" not in given:
            of_plan["strata_as_covariates"] = self._further_strata() or None
        draft = written.model_copy(update=of_plan | described | given)
        outcome = draft.model_copy(update=draft.defaults() | given)
        estimators = outcome.estimators
        if self.clustered and "estimators" not in given:
            estimators = tuple(name for name in estimators if not outcome.ESTIMATORS[name].model_only)
        events = [name for name, event in self.events.items() if event.where or outcome.visit_names]
        # The primary estimator is always computed, and the factors of a minimization are always adjusted for.
        completed = {
            "estimators": tuple(dict.fromkeys((*estimators, outcome.primary))),
            "adjust_for": tuple(dict.fromkeys((*outcome.adjust_for, *self.minimization_factors))),
            "strategies": dict.fromkeys(events, "treatment_policy") | written.strategies,
            "rare_below": outcome.rare_below or None,
        }
        outcome = outcome.model_copy(update=completed).settled()
        behind = lineage_by(self.formula_of, outcome.columns) if outcome.impute else []
        return with_imputation(outcome, written.model_fields_set, list(map(fold, behind)))

    @property
    def posts_results(self) -> bool:
        """To the registry, which takes only results by arm."""
        return FORMAT in self.report.formats and not self.report.blind

    @property
    def display_numbers(self) -> list[str]:
        """Those that the plan gives to tables and figures."""
        numbered: list[DisplayControl | DescriptiveTable] = [*self.report.displays.values(), *self.tables.values()]
        return [display.number for display in numbered if display.number]

    def _further_strata(self) -> tuple[str, ...]:
        """The columns of the strata that the edition may add to the covariates."""
        if self.edition < 2 or self.treatment is None or self.clustered:
            return ()
        return tuple(name for name in self.treatment.strata if not find_name(name, self.covariates.names))
