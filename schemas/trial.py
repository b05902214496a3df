"""A trial whose data has passed validation, and what the analysis may take for granted of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .comparisons import ArmsCompared, Margin, against_reference
from .imputation import ImputationInputs
from .refusal import Failure

# The adverse events, among `Trial.records`. Their rows add `group` and `term`, and their flags are the plan's kinds.
HARMS = "harms"
# The term or group of an event that has none. Where the plan names no column for groups, `group` is blank.
UNCODED = "Uncoded"
# What pandas calls "str", which it would look up again for every column.
TEXT_DTYPE = pd.StringDtype(na_value=np.nan)


def event_column(name: str) -> str:
    """Among an outcome's own columns: the place of the first visit that an intercurrent event affects, or NaN."""
    return f"event {name}"


@dataclass(frozen=True)
class FlowStep:
    """What one read, filter or join did to the rows."""

    kind: str  # "read" and "filter" of the main file; "join" for each joined file
    description: str  # the file's name, or the filter as `EFFFL = "Y"`
    remaining: int  # patients (rows of the main file) after the step; for a join, the patients who found a row
    removed: int  # rows that a filter excluded; for a join, the patients who found no row
    details: tuple[str, ...] = ()  # for a join: the rows read, and what each of its filters removed
    # The patients whose last row a filter removed, by the arm's label; blank for those with no arm. Empty when blind.
    # They sum to `removed` only where a patient has one row.
    removed_by_arm: dict[str, int] = field(default_factory=dict)
    on_outcome: tuple[str, ...] = ()  # the names of the outcomes whose own column a filter tests
    unit: str = "row"  # what a read or a filter counts: "patient" where the main file has a row for each visit
    # A filter in a reader's words: what is true of those whom it kept, and of those whom it removed.
    met: str = ""
    unmet: str = ""


@dataclass(frozen=True)
class Interpretation:
    """Something that reading a file decided, for the report. It never quotes an identifier or a refused cell."""

    file: str
    column: str  # blank where it concerns the whole file
    description: str
    cells: int | None = None


@dataclass(frozen=True)
class DataWarning:
    """A doubt about the data, with what it bears on. One that names nothing bears on every result."""

    message: str  # it may quote a label, but never an identifier
    topic: str  # what it is about, with nothing from the cells, for what leaves the machine
    columns: tuple[str, ...] = ()  # as the plan names them
    outcomes: tuple[str, ...] = ()
    of_records: str = ""  # one of `Plan.records`, on which it bears, and on nothing else


@dataclass(frozen=True)
class PopulationSummary:
    """A population's size by arm, with all arms together under a blank."""

    patients: dict[str, int]
    clusters: dict[str, int]  # empty unless clusters were randomized
    steps: tuple[FlowStep, ...]  # its conditions, applied in turn to the patients of `[data]`


@dataclass(frozen=True)
class Enrolment:
    """Those in the main file whom `[data] where` left out, and who have none of the arms that are analysed.

    In a blind run the arms are unknown, and all who were left out are counted as having none.
    """

    without_arm: dict[str, int] = field(default_factory=dict)  # by the reason, or by the condition not met
    other_arms: dict[str, int] = field(default_factory=dict)  # by the arm's label


@dataclass(frozen=True)
class Recruitment:
    """When the patients were randomized. Dates are in ISO form, and only the first and the last are patients' own."""

    first: str
    totals: tuple[tuple[str, int], ...]  # the patients so far, at the ends of months and then on the last date


@dataclass(frozen=True)
class Records:
    """A table with any number of rows for each patient of a population, in an order that owes nothing to its file's."""

    # `patient` is a row of the trial. `arm` is a categorical of the arms in `patients`. Other columns are the table's
    # own, and hold numbers or labels as the trial's do.
    rows: pd.DataFrame
    flags: pd.DataFrame  # the same rows, with a column of flags for each condition that the plan names
    patients: dict[str, int]  # with rows or without, by the arm that they count in, in print order; blank when blind
    reference: str
    # By a column of labels: its levels in print order, with any that the dictionary lists and no row has.
    order: dict[str, tuple[str, ...]] = field(default_factory=dict)
    exposure: dict[str, float] = field(default_factory=dict)  # its patients' total, by arm, if the plan names one


@dataclass(frozen=True)
class RecordsSummary:
    """What a report may know of one of `Trial.records`."""

    flow: tuple[FlowStep, ...]  # from the rows of its file to those that are counted
    switched: int  # patients who are counted in another arm than the one they were randomized to
    column_labels: dict[str, str] = field(default_factory=dict)  # the file's own
    levels: dict[str, dict[str, str]] = field(default_factory=dict)  # by column: each level's label, in print order
    exposure: dict[str, float] = field(default_factory=dict)  # as that of its records


@dataclass(frozen=True)
class TrialSummary:
    """All that a report may know of the data besides the result tables: nothing here is patient-level."""

    patients: int
    arms: tuple[str, ...]  # in print order, spelt as in estimates.csv; empty when blind
    reference: str  # blank when blind
    arm_labels: dict[str, str]  # for every arm: the plan's label, else the file's value label, else the arm
    variable_labels: dict[str, str] = field(default_factory=dict)  # the plan's or the file's, by column
    level_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # covariate -> level -> value label
    flow: tuple[FlowStep, ...] = ()
    interpretations: tuple[Interpretation, ...] = ()
    data_warnings: tuple[DataWarning, ...] = ()
    fingerprint: str = ""
    variable_units: dict[str, str] = field(default_factory=dict)  # by column
    # Covariate -> its levels in print order. The categories' own order decides the fingerprint and the draws.
    level_order: dict[str, tuple[str, ...]] = field(default_factory=dict)
    populations: dict[str, PopulationSummary] = field(default_factory=dict)  # by name; blank for that of `[data]`
    derived: dict[str, str] = field(default_factory=dict)  # what each formula gave, in words, for `trialflow check`
    enrolment: Enrolment = Enrolment()
    records: dict[str, RecordsSummary] = field(default_factory=dict)  # by the name of each of `Trial.records`
    has_durations: bool = False  # some column was stored as times or durations, which a unit of time converts
    # By outcome and then by arm, with all arms under a blank: the patients whose value at the primary visit the data
    # mark as imputed. An outcome with no such value at any visit is absent.
    imputed: dict[str, dict[str, int]] = field(default_factory=dict)
    # The columns of the strata whose levels are large enough for a covariate, or were so at the study's first look.
    large_strata: tuple[str, ...] = ()
    # By arm, the patients who received its treatment. Empty without `[treatment] received`, and when blind.
    as_allocated: dict[str, int] = field(default_factory=dict)
    # Each level of each factor of a factorial trial. Empty when blind.
    margins: tuple[Margin, ...] = ()
    # By the outcome's name. Empty when blind.
    comparisons: dict[str, ArmsCompared] = field(default_factory=dict)
    # The arm or the named comparison that `[looks]` monitors.
    monitored: str = ""
    recruitment: Recruitment | None = None

    def compared_in(self, outcome: str) -> ArmsCompared:
        return self.comparisons.get(outcome) or ArmsCompared(self.arms, against_reference(self.arms, self.reference))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(warning.message for warning in self.data_warnings))


@dataclass(frozen=True)
class Trial:
    """One row per patient, indexed 0..N-1 in the order of the identifiers, or of the values where there are none.

    Columns bear the plan's spelling. Numbers are float64 with NaN for missing. Labels are categoricals of text,
    whose categories all occur, in an order that does not depend on the order of the file's rows.
    """

    ids: pd.Series | None
    arm: pd.Series | None  # categories are `summary.arms`; None when blind
    covariates: pd.DataFrame  # numeric, then categorical
    outcomes: pd.DataFrame  # a column per outcome's `name`; a binary one is 0 or 1
    strata: pd.DataFrame  # no columns when not stratified; never missing
    cluster: pd.Series | None  # never missing
    summary: TrialSummary
    # By the outcome's `name`: whatever else its kind reads of each patient. For a mean, nothing.
    outcome_columns: dict[str, pd.DataFrame]
    populations: pd.DataFrame  # a column of flags for each of the plan's
    disposition: pd.DataFrame  # `status` and `reason`, not all of whose categories occur; or no columns
    records: dict[str, Records]  # by name, such as `HARMS`
    # Only to replay a run of an earlier release, which let the strata reduce the variance in any set of patients.
    strata_always_reduce: bool = False
    # The columns that some outcome's `stratify_by` names, and that are neither strata nor covariates.
    stratifiers: pd.DataFrame = field(default_factory=pd.DataFrame)
    # By the name of each outcome that is imputed. Empty when blind.
    imputation_inputs: dict[str, ImputationInputs] = field(default_factory=dict)
    # By the name of each population that is counted as treated, what takes the place of `arm` in it.
    arms_received: dict[str, pd.Series] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The data's own faults were refused as it was read, by `schemas.data`. One that is left is trialflow's.
        if faults := [*_patient_faults(self), *_record_faults(self)]:
            raise Failure(f"A fault in trialflow made the trial invalid: {'; '.join(faults)}. Please report it.")

    def baseline(self, name: str) -> pd.Series:
        """A column of the strata, a covariate or a stratifier."""
        return next(frame[name] for frame in (self.strata, self.covariates, self.stratifiers) if name in frame)

    def arm_in(self, population: str | None) -> pd.Series | None:
        """The arm in which a population counts each of its patients."""
        return self.arms_received.get(population or "", self.arm)

    def members(self, population: str | None) -> np.ndarray:
        """Flags for the patients of a population, or for everyone."""
        everyone = np.ones(self.summary.patients, dtype=bool)
        return everyone if population is None else self.populations[population].to_numpy(dtype=bool)


def _patient_faults(trial: Trial) -> Iterator[str]:
    """Each names a part of the trial and never a cell. None takes more than a pass over an array of numbers."""
    summary = trial.summary
    complete = {"ids": trial.ids, "arm": trial.arm, "strata": trial.strata, "cluster": trial.cluster}
    measured = {"covariates": trial.covariates, "outcomes": trial.outcomes, "disposition": trial.disposition}
    measured |= {f"outcome_columns[{name}]": frame for name, frame in trial.outcome_columns.items()}
    patients = pd.RangeIndex(summary.patients)
    for name, part in (complete | measured | {"populations": trial.populations}).items():
        if part is not None and not part.index.equals(patients):
            yield f"{name} does not have one row for each patient, in order"
    for name, part in complete.items():
        if part is not None and part.size and pd.isna(part.values).any():
            yield f"{name} has a missing value"
    for name, frame in measured.items():
        yield from _value_faults(name, frame)
    if any(dtype.kind != "b" for dtype in trial.populations.dtypes):
        yield "populations has a column that is not flags"
    if set(trial.outcome_columns) != set(trial.outcomes):
        yield "outcomes and outcome_columns differ in their names"
    if _arms(trial.arm) != summary.arms or summary.reference not in (summary.arms or [""]):
        yield "arm, summary.arms and summary.reference disagree"
    if any(_arms(received) != summary.arms for received in trial.arms_received.values()):
        yield "arms_received and summary.arms disagree"


def _record_faults(trial: Trial) -> Iterator[str]:
    for name, records in trial.records.items():
        part = f"records[{name}]"
        rows = records.rows
        if not rows.index.equals(records.flags.index):
            yield f"{part} does not have flags for each row"
        if not rows["patient"].between(0, trial.summary.patients - 1).all():
            yield f"{part} has a row of no patient"
        if not _arms(rows["arm"]) == tuple(records.patients) == (trial.summary.arms or ("",)) or rows["arm"].hasnans:
            yield f"{part} has an unknown arm"
        yield from _value_faults(part, rows.drop(columns="patient"))


def _value_faults(part: str, frame: pd.DataFrame) -> Iterator[str]:
    for name, column in frame.items():
        values = column.values
        if not isinstance(values, pd.Categorical) and (values.dtype != np.float64 or np.isinf(values).any()):
            yield f"the column {name} of {part} holds neither labels nor finite numbers"


def _arms(column: pd.Series | None) -> tuple[str, ...]:
    return () if column is None else tuple(column.dtype.categories.tolist())
