"""A plan and its files as read, to a valid trial."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..readers.sources import Source
from ..schemas.plan.columns import derives_from, formulas_used, named_columns
from ..schemas.plan.editions import PATIENTS_PER_LEVEL
from ..schemas.plan.formulas import lineage_by
from ..schemas.plan.notes import THE_PLAN
from ..schemas.plan.tables import DescriptiveTable, Harms, Listing, Plan
from ..schemas.planned_comparisons import TrialArms
from ..schemas.refusal import Refusal
from ..schemas.trial import Enrolment, Trial, TrialSummary
from ..schemas.wording import find_name, fold, quote, quote_all, suggest, tidy, variable_table
from .cells.column import Findings
from .cells.labels import Levels
from .cells.print_order import print_order
from .derived import describe
from .descriptive import read_table
from .harms import read_harms
from .kinds.ignored_keys import ignored_keys
from .listings import check_listing
from .patients.filters import summarize_populations
from .patients.flow import enrolment, patient_flow, warn_of_broken_strata
from .patients.identifiers import identifier_order
from .patients.imputation_inputs import read_imputation_inputs
from .patients.imputed import count_imputed
from .patients.open_file import OpenFile
from .patients.prepared import prepared_selection
from .patients.received import as_allocated
from .patients.recruitment import read_recruitment
from .patients.selection import Selection
from .patients.timing import check_timing
from .patients.variables import Variables, read_variables, refuse_double_roles
from .records import ReadTable, extended_fingerprint, in_order

# By the class of each of `Plan.records`. One that gives None adds nothing to `Trial.records`.
RECORD_READERS: dict[type, Callable[[OpenFile, Selection, Variables], ReadTable | None]] = {
    Harms: read_harms,
    DescriptiveTable: read_table,
    Listing: check_listing,
}
FINGERPRINT_VERSION = 1
NamedValues = tuple[str, str, np.ndarray | Levels]  # role, name, values


def assemble(plan: Plan, sources: Sequence[Source], large_strata: tuple[str, ...] | None = None) -> Trial:
    """Select the patients, join their files, read each column for its role, and validate the result.

    Args:
        plan: The plan.
        sources: The main file, each join and each file of records, as `read_sources` gives them.
        large_strata: What the study's first look settled for `TrialSummary.large_strata`, if it has had one.

    Raises:
        Refusal: With every problem in the data.
    """
    findings = Findings()
    selection = prepared_selection(plan, sources, findings)
    refuse_double_roles(plan, sources[0], selection, findings)
    check_timing(plan, selection, findings)
    variables = read_variables(plan, selection, findings)
    tables = {}
    for name, opened in selection.records.items():
        if table := RECORD_READERS[type(opened.request.file)](opened, selection, variables):
            tables[name] = table
    enrolled = enrolment(plan, selection, variables.arms, findings)
    recruitment = read_recruitment(plan, selection)
    _account_for_keys(plan, sources, findings)
    _warn_of_outcomes_from_the_arm(plan, findings)
    if not findings.problems:
        read_imputation_inputs(plan, selection, variables, findings)
    if findings.problems:
        raise Refusal(*dict.fromkeys(findings.problems))
    gaps = {outcome.name: variables.gaps(outcome) for outcome in plan.resolved_outcomes()}
    if large_strata is None:
        large_strata = _large_strata(variables)
    findings.warnings += ignored_keys(plan, gaps, large_strata)
    trial = _trial(plan, selection, variables, tables, enrolled, large_strata, findings)
    return replace(trial, summary=replace(trial.summary, recruitment=recruitment)) if recruitment else trial


def _large_strata(variables: Variables) -> tuple[str, ...]:
    return tuple(
        name for name, levels in variables.strata.items() if levels.codes.size >= PATIENTS_PER_LEVEL * len(levels.keys)
    )


def _account_for_keys(plan: Plan, sources: Sequence[Source], findings: Findings) -> None:
    """A dictionary may describe more columns than the plan uses, but none that does not exist."""
    used = named_columns(plan)
    used += lineage_by(lambda name: plan.variable(name).formula, plan.invented_columns)
    unused = [name for name in plan.variables if not find_name(name, used)]
    existing = [name for source in sources for name in source.header]
    existing += [name for join in plan.data.join for name in join.columns]
    headers_known = all(source.header for source in sources)
    for name in unused:
        exists = any(find_name(heading, existing) for heading in (name, *plan.variables[name].aliases))
        if headers_known and not exists and not plan.formula_of(name):
            cure = suggest(name, [*used, *existing]) or " Correct the name, or remove the table."
            findings.refuse(f"{variable_table(name)} describes a column that no file has.", cure)
    if unused:
        note = f"[variables] had no effect for {quote_all(unused)}, which the analysis does not use"
        findings.note(THE_PLAN, "", note)
    for name in formulas_used(plan):
        if find_name(name, sources[0].header):
            note = "The file's column of this name was not used, since the plan gives a formula"
            findings.note(sources[0].file.name, name, note)


def _warn_of_outcomes_from_the_arm(plan: Plan, findings: Findings) -> None:
    for outcome in plan.outcomes:
        if any(derives_from(plan, name, arm) for name in outcome.columns for arm in plan.treatment_columns):
            findings.warn_of_outcome(
                outcome,
                f"The formula of the outcome {quote(outcome.label or outcome.name)} uses the arm, so the formula "
                "itself may make the arms differ. Check that the protocol asks for it.",
            )


def _trial(
    plan: Plan,
    selection: Selection,
    variables: Variables,
    tables: dict[str, ReadTable],
    enrolled: Enrolment,
    large_strata: tuple[str, ...],
    findings: Findings,
) -> Trial:
    arms, ids = variables.arms, selection.ids
    standard = _in_standard_order(variables)
    order = _value_order(standard) if ids is None else identifier_order(ids)
    # By name, since that is the order in which they extend the fingerprint.
    records = {name: in_order(table, order) for name, (table, _) in sorted(tables.items())}

    def frame(numbers: dict[str, np.ndarray], labels: dict[str, Levels]) -> pd.DataFrame:
        columns = {name: values[order] for name, values in numbers.items()}
        columns |= {name: levels.categorical(order) for name, levels in labels.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(order)), copy=False)

    factors = variables.strata | variables.categorical
    level_labels = {
        name: {text: label for text, label in zip(levels.spellings, levels.printed(), strict=True) if text != label}
        for name, levels in factors.items()
    }
    level_order = {
        name: tuple(levels.spellings[level] for level in print_order(selection.columns[name], levels))
        for name, levels in factors.items()
    }
    variable_labels = {name: tidy(cells.column.label) for name, cells in selection.read.items() if cells.column.label}
    names = named_columns(plan)
    variable_labels |= {name: label for name in names if (label := plan.label_of(name))}
    cluster = next((levels.codes for levels in variables.cluster.values()), None)
    # These add warnings, so they come before the summary.
    flow = patient_flow(plan, selection, arms)
    warn_of_broken_strata(plan, flow, arms, findings)
    imputed = count_imputed(plan, selection, variables, findings)
    summary = TrialSummary(
        patients=len(order),
        arms=tuple(arms.names.values()) if arms else (),
        reference=arms.reference if arms else "",
        arm_labels=arms.labels if arms else {},
        variable_labels=variable_labels,
        level_labels={name: labels for name, labels in level_labels.items() if labels},
        flow=flow,
        interpretations=tuple(dict.fromkeys(findings.interpretations)),
        data_warnings=tuple(dict.fromkeys(findings.warnings)),
        fingerprint=reduce(extended_fingerprint, records.values(), _fingerprint(ids, standard, order)),
        variable_units={name: unit for name in names if (unit := plan.variable(name).unit)},
        level_order=level_order,
        derived={name: describe(cells) for name, cells in selection.derived.items()},
        populations=summarize_populations(variables.populations, len(order), arms, cluster),
        enrolment=enrolled,
        records={name: summary for name, (_, summary) in tables.items()},
        has_durations=any(cells.column.time_unit for cells in selection.read.values()),
        imputed=imputed,
        large_strata=large_strata,
        as_allocated=as_allocated(variables.received, arms) if arms and variables.received is not None else {},
        margins=arms.margins if arms else (),
    )
    clusters = [pd.Series(levels.categorical(order), name=name) for name, levels in variables.cluster.items()]
    return Trial(
        ids=None if ids is None else pd.Series(ids.take(order), dtype="str", name=plan.data.id),
        arm=pd.Series(arms.categorical(order), name=", ".join(plan.treatment_columns)) if arms else None,
        covariates=frame(variables.numeric, variables.categorical),
        outcomes=frame({name: read.value for name, read in variables.outcomes.items()}, {}),
        strata=frame({}, variables.strata),
        stratifiers=frame({}, variables.stratifiers),
        cluster=clusters[0] if clusters else None,
        summary=_with_comparisons(plan, summary) if arms else summary,
        populations=frame({name: members.flags for name, members in variables.populations.items()}, {}),
        disposition=frame({}, variables.disposition),
        records=records,
        imputation_inputs=variables.imputation_inputs,
        outcome_columns={name: frame(read.columns, {}) for name, read in variables.outcomes.items()},
        arms_received={
            name: pd.Series(pd.Categorical.from_codes(members.arm[order], pd.Index(summary.arms, dtype="str")))
            for name, members in variables.populations.items()
            if members.arm is not None
        },
    )


def _with_comparisons(plan: Plan, summary: TrialSummary) -> TrialSummary:
    arms = TrialArms.of(plan, summary)
    comparisons = {}
    problems: list[str] = []
    for outcome in plan.resolved_outcomes():
        try:
            sizes = summary.populations[outcome.population or ""].patients
            comparisons[outcome.name] = arms.compared_in(outcome, sizes)
        except Refusal as refusal:
            problems += refusal.problems
    if problems:
        raise Refusal(*dict.fromkeys(problems))
    monitored = ""
    if plan.looks:
        outcome = plan.monitored()
        monitored = arms.meant_by("[looks]", plan.looks, outcome, comparisons[outcome.name].comparisons).compared
    return replace(summary, comparisons=comparisons, monitored=monitored)


def _in_standard_order(variables: Variables) -> list[NamedValues]:
    """By name within each role, so that the order in which a plan lists its columns changes nothing."""
    outcomes = variables.outcomes
    further = {f"{name} {key}": values for name in outcomes for key, values in outcomes[name].columns.items()}
    # Numbers come first, so that an order by value seldom depends on what the levels are called.
    groups: dict[str, Mapping[str, np.ndarray | Levels]] = {
        "outcome": {name: read.value for name, read in outcomes.items()},
        "outcome column": further,
        "numeric": variables.numeric,
        "arm": {"": variables.arms.levels} if variables.arms else {},
        "categorical": variables.categorical,
        "stratum": variables.strata | variables.stratifiers,
        "cluster": variables.cluster,
        "population": {name: members.flags * 1.0 for name, members in variables.populations.items()},
        "disposition": variables.disposition,
        "received": {} if variables.received is None else {"": variables.received * 1.0},
    }
    return [
        (role, fold(name), group[name])
        for role, group in groups.items()
        for name in sorted(group, key=lambda name: (fold(name), name))
    ]


def _value_order(variables: Sequence[NamedValues]) -> np.ndarray:
    columns = [values.codes if isinstance(values, Levels) else values for _, _, values in variables]
    table = pa.table({str(number): column for number, column in enumerate(columns)})
    return pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy().astype(np.intp)


def _fingerprint(ids: pa.Array | None, variables: Sequence[NamedValues], order: np.ndarray) -> str:
    """Of the patients' data. Like their order, it owes nothing to how the files were saved."""
    digest = hashlib.sha256(json.dumps([FINGERPRINT_VERSION, len(order)]).encode())
    if ids is not None:
        lower = pc.utf8_lower(ids.take(order))
        lengths = pc.binary_length(lower).to_numpy().astype("<i8")
        digest.update(lengths.tobytes())
        digest.update(memoryview(lower.buffers()[2])[: lengths.sum()])
    for role, name, values in variables:
        if isinstance(values, Levels):
            digest.update(json.dumps([role, name, values.keys]).encode())
            digest.update(values.codes[order].astype("<i4").data)
        else:
            digest.update(json.dumps([role, name]).encode())
            ordered = values[order].astype("<f8", copy=False)
            # Formats differ in the bits of their NaN.
            ordered[np.isnan(ordered)] = np.inf
            digest.update(ordered.data)
    return digest.hexdigest()
