"""Which rows are the trial's patients, and which rows of each joined file belong to each of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...readers.sources import Source
from ...schemas.kinds.common import Outcome
from ...schemas.plan.columns import (
    analysed_names,
    baseline_columns,
    lineage,
    missing_codes,
    origins,
    patient_columns,
    requests,
)
from ...schemas.plan.tables import Join, Plan
from ...schemas.refusal import Problem
from ...schemas.trial import FlowStep, Interpretation
from ...schemas.wording import Label, count, find_name, quote
from ..cells.column import Cells, Findings
from ..derived import at_each_visit, at_visits, derive
from .filters import Filtered, filter_rows
from .identifiers import check_identifiers, identifiers, patient_codes, refuse_lookalikes, refuse_no_match, repeated
from .long_files import LongColumn, read_visits
from .open_file import OpenFile


@dataclass
class Selection:
    """The patients in the main file's order. A column that could not be had is absent, with a problem to say why."""

    ids: pa.Array | None = None
    columns: dict[str, Cells] = field(default_factory=dict)
    # The columns that outcomes read at visits: each with all its rows, and each outcome's cells by the outcome's name.
    long: dict[str, LongColumn] = field(default_factory=dict)
    at_visits: dict[str, dict[str, Cells]] = field(default_factory=dict)
    derived: dict[str, Cells] = field(default_factory=dict)  # what each formula gave, whatever its number of cells
    flow: list[FlowStep] = field(default_factory=list)
    tested: dict[int, list[Cells]] = field(default_factory=dict)  # the columns of each step's `where`, by the step
    # For every row of the main file, kept or not: its identifier, the conditions that it passed, and its arm.
    everyone: pa.Array | None = None
    passed: np.ndarray | None = None
    arm_of_rows: Cells | None = None
    harms: OpenFile | None = None

    @property
    def read(self) -> dict[str, Cells]:
        """Every column, whatever its number of cells."""
        return {name: column.cells for name, column in self.long.items()} | self.columns

    def of(self, outcome: Outcome) -> dict[str, Cells]:
        """The cells as an outcome sees them."""
        by_patient = {name: cells for name, cells in self.columns.items() if name not in outcome.columns_by_visit}
        return by_patient | self.at_visits.get(outcome.name, {})


def select_patients(plan: Plan, sources: Sequence[Source], findings: Findings) -> Selection:
    codes = missing_codes(plan)
    derived: dict[str, Cells] = {}
    main, *joins = (
        OpenFile(*pair, plan, codes, findings, derived) for pair in zip(sources, requests(plan), strict=True)
    )
    for source, request in zip(sources, requests(plan), strict=True):
        findings.problems += source.problems
        for warning in source.warnings:
            findings.warn_of_file(source, request, warning)
        findings.interpretations += [Interpretation(source.file.name, "", note) for note in source.notes]
    total = len(main.source.rows)
    selection = Selection(derived=derived, flow=[FlowStep("read", main.source.file.name, total, 0)])
    selection.harms = joins.pop() if plan.harms else None
    filtered = [filter_rows(opened) for opened in (main, *joins)]
    if filtered[0] is None:
        return selection
    kept = filtered[0].kept
    # With an identifier, the repeated patients give this away.
    if plan.data.id is None and (codes_of := main.source.parameters) is not None and np.unique(codes_of[kept]).size > 1:
        text = "has several parameters (PARAMCD), and each of their rows would count as a patient."
        findings.problems.append(Problem(f"{main.source.file.name} {text} Keep one with [data] where."))
    selection.flow += filtered[0].steps
    selection.tested = {step: [cells] for step, cells in enumerate(filtered[0].tested, 1)}
    if plan.data.where:
        selection.passed, selection.arm_of_rows = filtered[0].passed, main.arm()
    if plan.data.visit is None:
        _bring(selection, main, None if len(kept) == total else kept)
    cells = None if plan.data.id is None else main.cells(plan.data.id, plan.data.id)
    if cells is None:
        return selection
    everyone = selection.everyone = identifiers(cells.column)
    ids = selection.ids = everyone.take(kept)
    cells = cells if len(kept) == total else cells.take(kept)
    once = None if plan.data.visit is None else np.zeros(len(kept), dtype=bool)
    _, sound = check_identifiers(cells, ids, once)
    if plan.data.visit is not None:
        ids = selection.ids = ids.unique()
        selection.flow = _in_patients(selection.flow, patient_codes(everyone), filtered[0].passed)
        if sound:
            _bring_long(selection, main, kept, pc.index_in(everyone.take(kept), ids).to_numpy())
    elif len(kept) < total and len(patients := everyone.unique()) < total and (lost := len(patients) - len(ids)) > 0:
        # In a file with a row for each visit, the flow's counts of rows do not show this.
        cells.note(f"where left out every row of {count(lost, 'patient')}")
    ignore_case = not (sound and _differ_only_in_case(cells, ids))
    for opened, rows in zip(joins, filtered[1:], strict=True):
        if rows is not None:
            _join(selection, opened, rows, everyone=everyone, ignore_case=ignore_case, sound=sound)
    return selection


def add_derived(plan: Plan, selection: Selection) -> None:
    """Give the derived variables their place among the columns, for each patient and at each outcome's visits."""
    names = patient_columns(plan).intersection(lineage(plan, analysed_names(plan)))
    derived = derive(plan, sorted(names), selection.columns.get)
    baseline = baseline_columns(plan)

    def column(name: str, visits: tuple[Label, ...]) -> Cells | None:
        if name in selection.long:
            return at_visits(selection.long[name], visits, name in baseline)
        return at_each_visit(selection.columns[name], visits) if name in selection.columns else None

    for outcome in plan.outcomes:
        for name, visits in outcome.columns_by_visit.items():
            found = derive(plan, [name], partial(column, visits=visits))
            selection.derived.update(found)
            if name in found:
                selection.at_visits.setdefault(outcome.name, {})[name] = found[name]
    selection.derived.update(derived)
    selection.columns.update(derived)


def _in_patients(flow: list[FlowStep], patient: np.ndarray, passed: np.ndarray) -> list[FlowStep]:
    """A long file's steps, counted in patients. A patient leaves with the last of their rows."""
    left = [len(np.unique(patient[passed >= step])) for step in range(len(flow))]
    rows = [f"{count(flow[0].remaining, 'row')} read", *map(_rows_removed, flow[1:])]
    return [
        replace(step, remaining=now, removed=before - now, details=(detail,), unit="patient")
        for step, now, before, detail in zip(flow, left, [left[0], *left[:-1]], rows, strict=True)
    ]


def _rows_removed(step: FlowStep) -> str:
    return f"{count(step.removed, 'row')} removed, {step.remaining:,} left"


def _bring(selection: Selection, opened: OpenFile, positions: np.ndarray | None) -> None:
    for name, in_file in opened.request.columns.items():
        if cells := opened.cells(name, in_file, positions):
            selection.columns[name] = cells


def _bring_long(selection: Selection, opened: OpenFile, positions: np.ndarray, patient: np.ndarray) -> None:
    """From the rows at `positions`, each of which belongs to the patient whose place is in `patient`."""
    plan, request = opened.plan, opened.request
    assert request.file.visit is not None and selection.ids is not None
    uses = [(o.name, name, at) for o in plan.outcomes for name, at in o.columns_by_visit.items()]
    direct = set(uses)
    uses = [(outcome, each, at) for outcome, name, at in uses for each in origins(plan, [name])]
    uses = [use for use in uses if use[1] in request.columns]
    cells = opened.cells(request.file.visit, request.file.visit, positions)
    wanted = list(dict.fromkeys(at for *_, at in uses))
    visits = read_visits(cells, patient, len(selection.ids), wanted) if cells else None
    if visits is None:
        return
    found = {name: opened.cells(name, in_file, positions) for name, in_file in request.columns.items()}
    columns = {name: LongColumn(cells, visits) for name, cells in found.items() if cells}
    for outcome, name, at in uses:
        if name in columns:
            selection.long[name] = columns[name]
            if (outcome, name, at) in direct:
                selection.at_visits.setdefault(outcome, {})[name] = columns[name].at(at)
    needed = patient_columns(plan)
    for name in (name for name in columns if name in needed):
        if cells := columns[name].by_patient(_cure_for_change(plan, name, request.table)):
            selection.columns[name] = cells


def _cure_for_change(plan: Plan, name: str, table: str) -> str:
    for outcome in plan.outcomes:
        if name in origins(plan, set(outcome.columns) - set(outcome.columns_by_visit)):
            return (
                f"The outcome {quote(outcome.name)} reads one value for each patient. If it was measured at each "
                f"visit, list the outcome's visits, or keep one visit with {table} where."
            )
    return "Correct them. If the column is measured at each visit, bring in one visit's value with [[data.join]]."


def _differ_only_in_case(cells: Cells, ids: pa.Array) -> bool:
    lower = pc.utf8_lower(ids)
    clashes = 0 if lower.equals(ids) else int(repeated(lower).sum())
    if clashes:
        cells.warn(f"has {clashes:,} identifiers that differ only in case. They were taken as different patients.")
    return clashes > 0


def _join(
    selection: Selection,
    opened: OpenFile,
    rows: Filtered,
    *,
    everyone: pa.Array,
    ignore_case: bool,
    sound: bool,
) -> None:
    request, file, kept, steps = opened.request, opened.source.file.name, rows.kept, rows.steps
    assert request.id is not None and selection.ids is not None and isinstance(request.file, Join)
    if (cells := opened.cells(request.id, request.id, kept)) is None:
        return
    theirs = identifiers(cells.column)
    ours = selection.ids
    if ignore_case:
        ours, theirs, everyone = map(pc.utf8_lower, (ours, theirs, everyone))
    patient = pc.index_in(theirs, ours).fill_null(-1).to_numpy()
    blank, _ = check_identifiers(cells, theirs, once=(patient >= 0) & (request.file.visit is None))
    strangers = ~pc.is_in(theirs, everyone).to_numpy(zero_copy_only=False) & ~blank
    found = pc.index_in(ours, theirs).fill_null(-1).to_numpy()
    if refuse_lookalikes(cells, theirs, strangers, ours.filter(found < 0)):
        sound = False
    elif (found < 0).all():
        refuse_no_match(cells, selection.ids, "the path and where of [[data.join]]")
        return
    elif strangers.any():
        opened.findings.warn_of_file(
            opened.source,
            request,
            f"the main file lacks {count(len(theirs.filter(strangers).unique()), 'patient')} of this one, "
            "who were left out. Check that both files come from the same data cut.",
        )
    details = [f"{count(len(opened.source.rows), 'row')} read"]
    details += [f"{step.description}: {_rows_removed(step)}" for step in steps]
    matched = int(np.count_nonzero(found >= 0))
    description = f"{file} ({', '.join(opened.plan.label_of(name) or name for name in request.file.columns)})"
    selection.tested[len(selection.flow)] = rows.tested
    selection.flow.append(FlowStep("join", description, matched, len(found) - matched, tuple(details)))
    for name in request.file.columns:
        if not find_name(name, list(request.columns)):
            opened.findings.interpretations.append(Interpretation(file, name, "Not read: the analysis does not use it"))
    if sound:
        if request.file.visit is None:
            _bring(selection, opened, np.where(found < 0, -1, kept[found]))
        else:
            _bring_long(selection, opened, kept[patient >= 0], patient[patient >= 0])
        if selection.passed is not None and opened.arm():
            of_rows = pc.index_in(everyone, theirs).fill_null(-1).to_numpy()
            selection.arm_of_rows = opened.arm(np.where((of_rows < 0) | blank[of_rows], -1, kept[of_rows]))
