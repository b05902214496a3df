"""Whom `[data] where` left out: how many of each arm, and whether by their outcome."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...schemas import limits
from ...schemas.plan.columns import reveals
from ...schemas.plan.tables import Plan
from ...schemas.trial import Enrolment, FlowStep
from ...schemas.wording import fold
from ..cells.column import Cells, Findings
from ..cells.free_text import REASONS, read_coded
from ..cells.labels import read_labels
from .arms import ArmLevels
from .identifiers import patient_codes
from .selection import Selection
from .unrandomized import NO_ARM


def patient_flow(plan: Plan, selection: Selection, arms: ArmLevels | None) -> tuple[FlowStep, ...]:
    flow = list(selection.flow)
    for step, tested in selection.tested.items():
        flow[step] = replace(flow[step], on_outcome=_own_outcomes(plan, selection, tested))
    if arms and selection.arm_of_rows and selection.passed is not None:
        names, arm = _arm_labels(plan, selection.arm_of_rows, arms)
        passed, arm = _by_patient(selection, selection.passed, arm)
        for step in range(len(plan.data.where)):
            counts = np.bincount(arm[passed == step] % len(names), minlength=len(names))
            found = zip(names, counts.tolist(), strict=True)
            by_arm = {name: patients for name, patients in found if patients or name in arms.labels.values()}
            flow[step + 1] = replace(flow[step + 1], removed_by_arm=by_arm)
    return tuple(flow)


def enrolment(plan: Plan, selection: Selection, arms: ArmLevels | None, findings: Findings) -> Enrolment:
    if findings.problems or selection.passed is None:
        return Enrolment()
    names, arm = [""], np.full(len(selection.passed), -1)
    if arms and selection.arm_of_rows:
        names, arm = _arm_labels(plan, selection.arm_of_rows, arms)
    passed, arm = _by_patient(selection, selection.passed, arm)
    # The arms that are analysed come first among the names.
    outside = (passed >= 0) & (passed < len(plan.data.where)) & ~np.isin(arm, range(len(arms.names) if arms else 0))
    reasons, reason = _screening(plan, selection, outside)
    without_arm: Counter[str] = Counter()
    other_arms: Counter[str] = Counter()
    for (step, own_arm, own_reason), patients in Counter(
        zip(passed[outside], arm[outside], reason[outside], strict=True)
    ).items():
        label = names[own_arm]
        if label and own_reason < 0 and not NO_ARM.fullmatch(fold(label)):
            other_arms[label] += patients
        else:
            without_arm[reasons[own_reason] or label or selection.flow[step + 1].unmet] += patients
    return Enrolment(
        *(dict(sorted(each.items(), key=lambda item: (-item[1], item[0]))) for each in (without_arm, other_arms))
    )


def _screening(plan: Plan, selection: Selection, outside: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The reasons for not being randomized, with a blank last, and each patient's place among them."""
    reason = np.full(len(outside), -1)
    if plan.disposition is None or (name := plan.disposition.screening) is None:
        return [""], reason
    cells = selection.columns[name]
    if cells.request.file is not plan.data or name not in cells.source.columns:
        cells.refuse_column("must be a column of the main file, since [disposition] screening names it.")
        return [""], reason
    cells = replace(cells, column=cells.source.columns[name], rows=cells.source.rows)
    patient = np.arange(len(cells.rows)) if selection.everyone is None else patient_codes(selection.everyone)
    rows = np.flatnonzero(outside[patient])
    if (levels := read_coded(cells.take(rows), selection.everyone, REASONS)) is None:
        return [""], reason
    np.maximum.at(reason, patient[rows], levels.codes)
    return [*levels.printed(), ""], reason


def _own_outcomes(plan: Plan, selection: Selection, tested: list[Cells]) -> tuple[str, ...]:
    names: list[str] = []
    for outcome, own in ((each, selection.of(each)[name]) for each in plan.outcomes for name in each.columns):
        same = any(cells.request is own.request and cells.column.name == own.column.name for cells in tested)
        if same or any(cells.request is own.request and reveals(plan, cells.name, own.name) for cells in tested):
            own.warn(
                f"is an outcome, and {own.request.table} where selects rows by it. Selecting on an outcome loses the "
                "protection of randomization, and can bias the comparison. Check that the protocol asks for it."
            )
            names.append(outcome.name)
    return tuple(dict.fromkeys(names))


def _arm_labels(plan: Plan, cells: Cells, arms: ArmLevels) -> tuple[list[str], np.ndarray]:
    """The labels, with a blank last, and each row's place among them: -1 for no arm."""
    assert plan.treatment is not None
    # Nothing in a row that was left out is held against the data.
    declared = plan.treatment.arms or (plan.treatment.reference,)
    levels = read_labels(replace(cells, findings=Findings()), declared)
    known = {arms.levels.keys[level]: arms.labels[name] for level, name in arms.names.items()}
    # So many different values are not arms, and may be free text.
    others = levels.printed() if len(levels.keys) <= limits.ARMS else [""] * len(levels.keys)
    labels = [known.get(key, other) for key, other in zip(levels.keys, others, strict=True)]
    names = list(dict.fromkeys([*known.values(), *filter(None, labels)]))
    return [*names, ""], np.array([*(names.index(label) if label else -1 for label in labels), -1])[levels.codes]


def _by_patient(selection: Selection, passed: np.ndarray, arm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A patient leaves with the last of their rows, and has the arm that any of their rows gives."""
    if (ids := selection.everyone) is None:
        return passed, arm
    patient = patient_codes(ids)
    furthest, their_arm = np.full((2, patient.max() + 1), -1)
    np.maximum.at(furthest, patient, passed)
    np.maximum.at(their_arm, patient, arm)
    return furthest, their_arm
