"""The patients' cells to a trial: every column read for its role, and every problem gathered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from ..readers.source import Source
from ..schemas import plan_limits as limits
from ..schemas.plan import Plan
from ..schemas.plan_columns import CLUSTER, STRATUM, role_conflicts
from ..schemas.plan_formats import READING_KEYS
from ..schemas.plan_spelling import find_name, quote, quote_all, tidy
from ..schemas.refusal import Refusal
from ..schemas.trial import Trial, TrialSummary
from .arms import Arms, read_arms, read_grouping, refuse_spanning, warn_of_uneven_missingness
from .cells import Cells, Findings
from .fingerprint import fingerprint, in_standard_order, value_order
from .identifiers import identifier_order
from .labels import Levels, read_labels
from .numbers import read_numbers, warn_of_codes
from .outcomes import read_outcome
from .selection import Selection, select_patients

Read = TypeVar("Read")


@dataclass
class Variables:
    """A column with a problem is left out, so that no other problem follows from it."""

    arms: Arms | None = None
    numeric: dict[str, np.ndarray] = field(default_factory=dict)
    categorical: dict[str, Levels] = field(default_factory=dict)
    outcomes: dict[str, np.ndarray] = field(default_factory=dict)
    strata: dict[str, Levels] = field(default_factory=dict)
    cluster: dict[str, Levels] = field(default_factory=dict)


def build_trial(plan: Plan, sources: Sequence[Source]) -> Trial:
    findings = Findings()
    selection = select_patients(plan, sources, findings)
    _refuse_double_roles(plan, sources[0], selection, findings)
    variables = _read(plan, selection.columns, findings)
    _check_together(plan, variables, selection.columns, findings)
    if findings.problems:
        raise Refusal(*dict.fromkeys(findings.problems))
    return _trial(plan, selection, variables, findings)


def _refuse_double_roles(plan: Plan, main: Source, selection: Selection, findings: Findings) -> None:
    """Two names in the plan may turn out to be one column: by their case, or through a join."""

    def identity(name: str) -> object:
        if cells := selection.columns.get(name):
            source, file, column = cells.source, cells.request.file, cells.column
        elif name == plan.data.id and name in main.columns:
            source, file, column = main, plan.data, main.columns[name]
        else:
            return name
        return (source.file, column.name, repr(sorted(file.where.items())), *(getattr(file, k) for k in READING_KEYS))

    findings.problems += [f"{main.file.name}: {problem}" for problem in role_conflicts(plan, identity)]


def _read(plan: Plan, columns: dict[str, Cells], findings: Findings) -> Variables:
    def read(into: dict[str, Read], key: str, column: str, reader: Callable[..., Read], *arguments: object) -> None:
        before = len(findings.problems)
        if column in columns:
            values = reader(columns[column], *arguments)
            if len(findings.problems) == before:
                into[key] = values

    variables = Variables()
    if treatment := plan.treatment:
        if not plan.report.blind and treatment.column in columns:
            variables.arms = read_arms(columns[treatment.column], treatment)
        for name in treatment.strata:
            read(variables.strata, name, name, read_grouping, STRATUM)
        if treatment.cluster is not None:
            read(variables.cluster, treatment.cluster, treatment.cluster, read_grouping, CLUSTER)
    for name in plan.covariates.numeric:
        read(variables.numeric, name, name, _read_numeric)
    subgroups = {name for table in (plan.analysis, *plan.outcomes) for name in table.subgroups}
    for name in plan.covariates.categorical:
        read(variables.categorical, name, name, _read_categorical, name in subgroups)
    for outcome in plan.outcomes:
        read(variables.outcomes, outcome.name, outcome.column, read_outcome, outcome)
    return variables


def _read_numeric(cells: Cells) -> np.ndarray:
    values = read_numbers(cells)
    warn_of_codes(cells, values)
    return values


def _read_categorical(cells: Cells, is_subgroup: bool) -> Levels:
    levels = read_labels(cells, few=True)
    if len(levels.keys) > limits.LEVELS:
        cells.findings.problems.append(
            f"{cells.title} has {len(levels.keys):,} levels; the limit is {limits.LEVELS} for a covariate. If it is "
            "a measurement, move it to [covariates] numeric."
        )
    if is_subgroup and (clash := levels.among(levels.find("(missing)"))).any():
        fault = "is a subgroup, and {cells} spelt like the subgroup of patients who lack it"
        cells.refuse(fault, clash, cells.missing_cure(clash))
    return levels


def _check_together(plan: Plan, variables: Variables, columns: dict[str, Cells], findings: Findings) -> None:
    missing = {name: np.isnan(values) for name, values in variables.numeric.items()}
    missing |= {name: levels.codes < 0 for name, levels in variables.categorical.items()}
    expanded = len(variables.numeric) + sum(len(levels.keys) for levels in variables.categorical.values())
    expanded += sum(bool(lacking.any()) for lacking in missing.values())
    if expanded > limits.COVARIATE_COLUMNS:
        findings.problems.append(
            f"The covariates make {expanded:,} columns, with one for each level and each indicator of missingness; "
            f"the limit is {limits.COVARIATE_COLUMNS}. List fewer in [covariates]."
        )
    arms = variables.arms
    for name, clusters in variables.cluster.items():
        groupings = [(f"stratum of {quote(stratum)}", levels) for stratum, levels in variables.strata.items()]
        refuse_spanning(columns[name], clusters, [("arm", arms.levels), *groupings] if arms else groupings)
    if arms is None:
        return
    for name, lacking in missing.items():
        warn_of_uneven_missingness(columns[name], lacking, arms)
    for outcome in plan.outcomes:
        if (values := variables.outcomes.get(outcome.name)) is not None:
            observed = np.bincount(arms.levels.codes[~np.isnan(values)], minlength=len(arms.names))
            if empty := [name for level, name in arms.names.items() if not observed[level]]:
                findings.problems.append(
                    f"{columns[outcome.column].title}: the outcome {quote(outcome.name)} is missing for everyone in "
                    f"the arm{'s' * (len(empty) > 1)} {quote_all(empty)}, so there is nothing to compare. Check its "
                    "column, where and missing_values."
                )


def _trial(plan: Plan, selection: Selection, variables: Variables, findings: Findings) -> Trial:
    arms, ids = variables.arms, selection.ids
    # Numbers come first, so that an order by value seldom depends on what the levels are called.
    standard = in_standard_order(
        [
            ("outcome", variables.outcomes),
            ("numeric", variables.numeric),
            ("arm", {"": arms.levels} if arms else {}),
            ("categorical", variables.categorical),
            ("stratum", variables.strata),
            ("cluster", variables.cluster),
        ]
    )
    order = value_order(standard) if ids is None else identifier_order(ids)
    index = pd.RangeIndex(len(order))

    def frame(numbers: dict[str, np.ndarray], labels: dict[str, Levels]) -> pd.DataFrame:
        columns = {name: values[order] for name, values in numbers.items()}
        columns |= {name: levels.categorical(order) for name, levels in labels.items()}
        return pd.DataFrame(columns, index=index, copy=False)

    level_labels = {
        name: {
            spelling: levels.value_labels[key]
            for key, spelling in zip(levels.keys, levels.spellings, strict=True)
            if key in levels.value_labels
        }
        for name, levels in (variables.strata | variables.categorical).items()
    }
    variable_labels = {
        name: tidy(cells.column.label) for name, cells in selection.columns.items() if cells.column.label
    }
    for name, label in plan.covariates.labels.items():
        variable_labels[plan.covariates.names[find_name(name, plan.covariates.names)[0]]] = label
    summary = TrialSummary(
        patients=len(order),
        arms=tuple(arms.names.values()) if arms else (),
        reference=arms.reference if arms else "",
        arm_labels=arms.labels if arms else {},
        variable_labels=variable_labels,
        level_labels={name: labels for name, labels in level_labels.items() if labels},
        flow=tuple(selection.flow),
        interpretations=tuple(dict.fromkeys(findings.interpretations)),
        warnings=tuple(dict.fromkeys(findings.warnings)),
        fingerprint=fingerprint(ids, standard, order),
    )
    clusters = [pd.Series(levels.categorical(order), name=name) for name, levels in variables.cluster.items()]
    return Trial(
        ids=None if ids is None else pd.Series(ids.take(order), dtype="str", name=plan.data.id),
        arm=pd.Series(arms.categorical(order), name=plan.treatment.column) if arms and plan.treatment else None,
        covariates=frame(variables.numeric, variables.categorical),
        outcomes=frame(variables.outcomes, {}),
        strata=frame({}, variables.strata),
        cluster=clusters[0] if clusters else None,
        summary=summary,
    )
