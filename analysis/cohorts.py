"""The patients on whom each outcome is analysed, as arrays: the whole trial, and each level of each subgroup."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..schemas.clusters import random_column
from ..schemas.comparisons import Margin, PlannedComparison, against_reference, averaged
from ..schemas.data import MISSING_SUBGROUP
from ..schemas.imputation import ImputationInputs, imputation_groups
from ..schemas.kinds.common import Outcome
from ..schemas.kinds.visits import visit_column
from ..schemas.trial import Trial, TrialSummary
from ..schemas.visit_tables import visit_table
from ..stats.arrays import Flags, Floats, Integers
from ..stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ..stats.inference.measures import Comparison
from ..stats.inference.units import Units, keeps_balance, randomized_units

# By the name of a covariate set, or by the use of one of `Outcome.other_covariates`.
Matrices = dict[str, CovariateMatrix]

# With the default, a plain `Cohort` has the keys that all outcomes share. Python takes a default only from 3.13.
if TYPE_CHECKING:
    AnOutcome = TypeVar("AnOutcome", bound=Outcome, covariant=True, default=Outcome)
else:
    AnOutcome = TypeVar("AnOutcome")


@dataclass(frozen=True)
class Arms:
    """Those of an outcome's population, and how they are compared. A blind trial has one, with no name.

    The statistics number the reference 0, if the population has it, and the others in print order.
    """

    names: tuple[str, ...]
    labels: tuple[str, ...]
    # None for each arm against the first.
    chosen: tuple[PlannedComparison, ...] | None = None
    margins: tuple[Margin, ...] = ()

    @classmethod
    def of(cls, summary: TrialSummary, outcome: str) -> "Arms":
        arms, comparisons = summary.compared_in(outcome)
        names = tuple(sorted(arms, key=lambda arm: arm != summary.reference)) or ("",)
        labels = tuple(summary.arm_labels.get(arm, arm) for arm in names)
        return cls(names, labels, comparisons, summary.margins if arms == summary.arms else ())

    @property
    def numbers(self) -> range:
        return range(len(self.names))

    @property
    def planned(self) -> dict[Comparison, PlannedComparison]:
        chosen = against_reference(self.names, self.names[0]) if self.chosen is None else self.chosen
        return {comparison.numbered(self.names): comparison for comparison in chosen}

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        return tuple(self.planned)

    @property
    def by_themselves(self) -> dict[str, Comparison]:
        """Each arm, and each margin as the average of its arms, by name."""
        sides = {name: [name] for name in self.names} | {margin.name: margin.arms for margin in self.margins}
        return {name: PlannedComparison(averaged(arms), ()).numbered(self.names) for name, arms in sides.items()}

    def key(self, comparison: Comparison) -> dict[str, str]:
        return self.planned[comparison].key

    def subject(self, comparison: Comparison) -> str:
        """As a message names it: `arm "High"`, or `the comparison "High against Low"`."""
        labels = dict(zip(self.names, self.labels, strict=True)) | {one.name: one.label for one in self.margins}
        title = self.planned[comparison].title(labels.__getitem__)
        return f'the comparison "{title}"' if comparison.name else f'arm "{title}"'

    def subject_of(self, row: Mapping[str, str]) -> str:
        """The same, of a row of results."""
        compared = row["comparison"] or row["arm"]
        return next(self.subject(key) for key, planned in self.planned.items() if planned.compared == compared)

    def quoted(self, arms: tuple[int, ...]) -> str:
        """`arm "High"`, or `arms "Low" and "High"`."""
        *others, last = (f'"{self.labels[a]}"' for a in arms)
        return f"arms {', '.join(others)} and {last}" if others else f"arm {last}"


class CohortName(NamedTuple):
    outcome: str
    subgroup: str = ""
    sides_of: str = ""


@dataclass(frozen=True)
class Cohort(Generic[AnOutcome]):
    """One outcome, and the patients of one analysis of it. Every array has an entry for each of those patients."""

    outcome: AnOutcome
    arms: Arms
    arm: Integers
    # NaN where it is missing. Where visits are averaged it is the patient's average, which needs them all.
    responses: Floats
    # Those that any of the outcome's models use, by name.
    covariates: dict[str, Covariate]
    stratum: Integers | None = None
    # Numbered over the whole trial.
    cluster: Integers | None = None
    # Whatever else the outcome's kind read: its `Trial.outcome_columns`.
    columns: dict[str, Floats] = field(default_factory=dict)
    # The subgroup's variable and level. Both are blank for the whole trial.
    variable: str = ""
    level: str = ""
    # False for the patients who lack the subgroup's variable.
    recorded: bool = True
    # Which of the trial's patients these are. None in a simulation.
    rows: Flags | None = None
    # False where stratified randomization did not balance the arms among them. An estimator may still use `stratum`.
    balanced: bool = True
    # The columns of the outcome's `stratify_by`.
    stratifiers: tuple[Covariate, ...] = ()
    # The column of the outcome's `random`. In a cluster trial the clusters serve.
    random: Covariate | None = None
    # What multiple imputation reads: its own columns, and the variables of the outcome's subgroups.
    imputation_inputs: ImputationInputs = field(default_factory=ImputationInputs)
    subgroup_variables: tuple[Covariate, ...] = ()
    # The columns within whose levels some estimator compares the arms, which the imputation must know too.
    groupings: tuple[Covariate, ...] = ()
    # The name of the comparison whose two sides are its arms, if it was regrouped for one.
    sides_of: str = ""
    # Some patients count in another arm than the one that they were randomized to.
    as_treated: bool = False

    @property
    def name(self) -> CohortName:
        return CohortName(self.outcome.name, self.subgroup, self.sides_of)

    @property
    def is_whole(self) -> bool:
        """Whether it is its outcome's whole population, in the trial's own arms."""
        return not (self.subgroup or self.sides_of)

    @cached_property
    def analysis_stratum(self) -> Integers | None:
        """The strata of a stratified model or test. The patients who lack a column's value are one of its levels."""
        if self.outcome.stratify_by is None:
            return self.stratum
        if not self.stratifiers:
            return None
        levels = [np.unique(column.values, return_inverse=True)[1] for column in self.stratifiers]
        return np.unique(levels, axis=1, return_inverse=True)[1].ravel()

    @property
    def subgroup(self) -> str:
        return f"{self.variable}={self.level}" if self.variable else ""

    @property
    def key(self) -> dict[str, str]:
        return {"outcome": self.outcome.name, "subgroup": self.subgroup}

    @property
    def observed(self) -> Flags:
        return ~np.isnan(self.responses)

    @property
    def primary_values(self) -> Floats:
        """The outcomes behind the primary contrasts: `responses`, or a row for each of the visits that are averaged."""
        if not self.outcome.averaged_visits:
            return self.responses
        return np.array([self.columns[visit_column(t)] for t in self.outcome.primary_positions])

    @property
    def groups(self) -> list[tuple[str, Flags]]:
        """The patients of each named arm and of each margin, and then all patients under a blank name."""
        arms = [(name, np.isin(self.arm, alone.arms)) for name, alone in self.arms.by_themselves.items() if name]
        return [*arms, ("", np.ones(self.arm.size, dtype=bool))]

    def outcome_table(self) -> Floats:
        """A new (T, N) array, after the strategies for intercurrent events. An outcome with no visits has one row."""
        return visit_table(self.outcome, self.columns, self.responses)

    def by_arm(self, flags: Flags) -> Integers:
        return np.bincount(self.arm[flags], minlength=len(self.arms.names))

    def units_by_arm(self, flags: Flags) -> Integers:
        """How many patients, or clusters, have a flagged patient."""
        if self.cluster is None:
            return self.by_arm(flags)
        return np.array([np.unique(self.cluster[flags & (self.arm == a)]).size for a in self.arms.numbers])

    def units(self) -> Units:
        return randomized_units(self.arm, self.stratum if self.balanced else None, self.cluster)

    def matrices_needed(self) -> dict[str, tuple[tuple[Covariate, ...], str, int, int | None]]:
        """The arguments of `covariate_matrix` for each of the cohort's `Matrices`."""
        outcome = self.outcome
        complete = any(outcome.ESTIMATORS[name].complete_covariates for name in outcome.estimators)
        sets = outcome.covariate_sets + (("fully_observed",) if complete else ())
        wanted: dict[str, tuple[tuple[str, ...], str]] = {name: (outcome.adjust_for, name) for name in sets}
        wanted |= {use: (names, "mim") for use, names in outcome.other_covariates.items()}
        return {
            use: (tuple(self.covariates[name] for name in names), covariate_set, self.arm.size, outcome.rare_below)
            for use, (names, covariate_set) in wanted.items()
        }

    def matrices(self) -> Matrices:
        return {use: covariate_matrix(*arguments) for use, arguments in self.matrices_needed().items()}


def cohorts(trial: Trial, outcome: Outcome) -> list[Cohort]:
    """The outcome's whole population first, then each level of each subgroup. A blind trial has no subgroups."""
    arms = Arms.of(trial.summary, outcome.name)
    arm = np.zeros(trial.summary.patients, dtype=np.intp)
    counted_in = trial.arm_in(outcome.population)
    if counted_in is not None:
        # An arm that the population leaves out is -1.
        numbers = [arms.names.index(name) if name in arms.names else -1 for name in trial.summary.arms]
        arm = np.array(numbers, dtype=np.intp)[counted_in.array.codes]
    # The randomization balanced the strata among the arms that it made, and among no others.
    is_randomized = counted_in is None or counted_in is trial.arm or counted_in.equals(trial.arm)
    responses = trial.outcomes[outcome.name].to_numpy(dtype=float)
    stratum = trial.strata.groupby(list(trial.strata), observed=True).ngroup().to_numpy() if trial.strata.size else None
    cluster = None if trial.cluster is None else pd.factorize(trial.cluster)[0]

    random = random_column(outcome) if cluster is None else None
    for_imputation = outcome.subgroups if outcome.imputations else ()
    groupings = imputation_groups(outcome, list(trial.strata) if outcome.stratify_by is None else outcome.stratify_by)

    added_strata = outcome.added_strata(trial.summary.large_strata)
    outcome = outcome.model_copy(update={"adjust_for": (*outcome.adjust_for, *added_strata)})
    columns = {
        name: (trial.strata if name in added_strata else trial.covariates)[name] for name in outcome.modelled_covariates
    }

    def is_balanced(rows: Flags) -> bool:
        if stratum is None or trial.strata_always_reduce:
            return True
        return is_randomized and keeps_balance(stratum[arm >= 0], rows[arm >= 0])

    def select(rows: Flags, variable: str = "", level: str = "", recorded: bool = True) -> Cohort:
        return Cohort(
            outcome,
            arms,
            arm[rows],
            responses[rows],
            {name: covariate_of(name, column, rows) for name, column in columns.items()},
            None if stratum is None else stratum[rows],
            None if cluster is None else cluster[rows],
            {
                str(name): column.to_numpy(dtype=float)[rows]
                for name, column in trial.outcome_columns[outcome.name].items()
            },
            variable,
            level,
            recorded,
            rows,
            is_balanced(rows),
            tuple(covariate_of(name, trial.baseline(name), rows) for name in outcome.stratify_by or ()),
            covariate_of(random, trial.baseline(random), rows) if random else None,
            imputation_inputs=trial.imputation_inputs.get(outcome.name, ImputationInputs()),
            subgroup_variables=tuple(covariate_of(name, trial.covariates[name], rows) for name in for_imputation),
            as_treated=not is_randomized,
            groupings=tuple(covariate_of(name, trial.baseline(name), rows) for name in groupings),
        )

    members = trial.members(outcome.population)
    whole = select(members)
    if trial.arm is None:
        return [whole]
    subgroups = []
    for variable in outcome.subgroups:
        levels = trial.covariates[variable].cat.categories
        codes = trial.covariates[variable].cat.codes.to_numpy()
        subgroups += [select(members & (codes == code), variable, level) for code, level in enumerate(levels)]
        lacking = MISSING_SUBGROUP
        while lacking in levels:
            lacking = f"({lacking})"
        if (members & (codes < 0)).any():
            subgroups.append(select(members & (codes < 0), variable, lacking, recorded=False))
    return [whole, *subgroups]


def covariate_of(name: str, column: pd.Series, rows: Flags) -> Covariate:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return Covariate(name, column.to_numpy(dtype=float)[rows])
    codes = column.array.codes[rows]
    return Covariate(name, np.where(codes < 0, np.nan, codes), tuple(column.dtype.categories.tolist()))
