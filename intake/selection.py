"""Which rows are the trial's patients, and which row of each joined file belongs to each of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..readers.source import Source
from ..readers.table import from_values
from ..schemas.plan import Join, Label, Plan
from ..schemas.plan_columns import Request, missing_codes, requests
from ..schemas.plan_spelling import as_tuple, count, find_name, fold, label_key, quote, quote_all, suggest
from ..schemas.trial import FlowStep, Interpretation
from .cells import Cells, Findings
from .identifiers import identifiers, numbering, refuse_blank, repeated
from .labels import read_labels


@dataclass
class Selection:
    """The patients in the main file's order. A column that could not be had is absent, with a problem to say why."""

    ids: pa.Array | None = None
    columns: dict[str, Cells] = field(default_factory=dict)
    flow: list[FlowStep] = field(default_factory=list)


@dataclass(frozen=True)
class Reading:
    source: Source
    request: Request
    codes: dict[str, tuple[Label, ...]]
    findings: Findings

    def cells(self, name: str, in_file: str, positions: np.ndarray | None = None) -> Cells | None:
        if (column := self.source.columns.get(in_file)) is None:
            return None
        codes = self.codes.get(name, ())
        cells = Cells(name, column, self.source.rows, self.source, self.request, codes, self.findings)
        return cells if positions is None else cells.take(positions)


def select_patients(plan: Plan, sources: Sequence[Source], findings: Findings) -> Selection:
    codes = missing_codes(plan)
    main, *joins = (Reading(*pair, codes, findings) for pair in zip(sources, requests(plan), strict=True))
    for source in sources:
        findings.problems += source.problems
        findings.warnings += [f"{source.file.name}: {warning}" for warning in source.warnings]
        findings.interpretations += [Interpretation(source.file.name, "", note) for note in source.notes]
    total = len(main.source.rows)
    selection = Selection(flow=[FlowStep("read", main.source.file.name, total, 0)])
    filtered = [_filter(reading) for reading in (main, *joins)]
    if filtered[0] is None:
        return selection
    kept, steps = filtered[0]
    selection.flow += steps
    _bring(selection, main, None if len(kept) == total else kept)
    cells = None if plan.data.id is None else main.cells(plan.data.id, plan.data.id)
    if cells is None:
        return selection
    everyone = identifiers(cells.column)
    ids = selection.ids = everyone.take(kept)
    sound, ignore_case = _check_identifiers(cells if len(kept) == total else cells.take(kept), ids)
    if len(kept) < total and len(patients := everyone.unique()) < total and (lost := len(patients) - len(ids)) > 0:
        # In a file with a row for each visit, the flow's counts of rows do not show this.
        cells.note(f"where left out every row of {count(lost, 'patient')}")
    for reading, rows in zip(joins, filtered[1:], strict=True):
        if rows is not None:
            _join(selection, reading, *rows, everyone=everyone, ignore_case=ignore_case, sound=sound)
    return selection


def _bring(selection: Selection, reading: Reading, positions: np.ndarray | None) -> None:
    for name, in_file in reading.request.columns.items():
        if cells := reading.cells(name, in_file, positions):
            selection.columns[name] = cells
    if (imputed := reading.source.imputed) is None or not reading.request.columns:
        return
    if rows := np.count_nonzero(imputed if positions is None else imputed[positions[positions >= 0]]):
        reading.findings.warnings.append(
            f"{reading.source.file.name}: DTYPE marks {count(int(rows), 'row')} behind "
            f"{quote_all(reading.request.columns, 3)} as imputed. They were analysed as if observed, which hides "
            f'missing values. To leave them out, add DTYPE = "" to {reading.request.table} where.'
        )


def _filter(reading: Reading) -> tuple[np.ndarray, list[FlowStep]] | None:
    """The positions of the rows that meet every condition, or None where they cannot be known."""
    kept = np.arange(len(reading.source.rows))
    steps: list[FlowStep] = []
    known = len(kept) > 0
    for name, value in reading.request.file.where.items():
        labels = as_tuple(value)
        if (cells := reading.cells(name, name, kept)) is None:
            known = False
            continue
        if reading.request.id is not None and fold(name) == fold(reading.request.id):
            listed = identifiers(from_values("", labels))
            matches = pc.is_in(pc.utf8_lower(identifiers(cells.column)), pc.utf8_lower(listed))
            matching, found = matches.to_numpy(zero_copy_only=False), ""
            # The flow is printed in the report, where no identifier may appear.
            condition = f"{name} is among {count(len(labels), 'listed identifier')}"
        else:
            matching, found = _matching(cells, labels)
            condition = f"{name} = {quote(labels[0]) if len(labels) == 1 else f'[{quote_all(labels, len(labels))}]'}"
        if not matching.any():
            after = f" among the {count(len(kept), 'row')} left by the conditions before it" if steps else ""
            reading.findings.problems.append(
                f"{reading.source.file.name}: no row has {condition}{after}.{found} "
                f"Correct {reading.request.table} where."
            )
            known = False
            continue
        steps.append(FlowStep("filter", condition, int(matching.sum()), int((~matching).sum())))
        kept = kept[matching]
    return (kept, steps) if known else None


def _matching(cells: Cells, labels: tuple[Label, ...]) -> tuple[np.ndarray, str]:
    """The rows that hold one of the labels, and what to say if there are none."""
    named = [label for label in labels if label_key(label)]
    levels = read_labels(cells, named, noted=False)
    found = [levels.find(label) for label in named]
    matching = levels.among(level for some in found for level in some)
    if len(named) < len(labels):
        matching |= levels.codes < 0
    if not matching.any():
        near = suggest(str(labels[0]), levels.spellings[:1000])
        return matching, near or (f" The column holds {quote_all(levels.spellings)}." if levels.spellings else "")
    if unmet := [label for label, some in zip(named, found, strict=True) if not some]:
        cells.warn(f"has no row with {quote_all(unmet)}, which {cells.request.table} where lists. Check the spelling.")
    return matching, ""


def _check_identifiers(cells: Cells, ids: pa.Array) -> tuple[bool, bool]:
    """Whether each row is one patient, and whether case can be ignored without making two patients one."""
    blank = refuse_blank(cells, ids)
    twice = repeated(ids) & ~blank
    if twice.any():
        cells.refuse(
            "is the identifier, but {cells} repeated",
            twice,
            "If the file has a row for each visit, keep one visit with [data] where, and bring the others in with "
            "[[data.join]].",
            numbering(ids),
        )
    sound = not (blank.any() or twice.any())
    lower = pc.utf8_lower(ids)
    clashes = int(repeated(lower).sum()) if sound and not lower.equals(ids) else 0
    if clashes:
        cells.warn(f"has {clashes:,} identifiers that differ only in case. They were taken as different patients.")
    return sound, not clashes


def _join(
    selection: Selection,
    reading: Reading,
    kept: np.ndarray,
    steps: list[FlowStep],
    *,
    everyone: pa.Array,
    ignore_case: bool,
    sound: bool,
) -> None:
    request, file = reading.request, reading.source.file.name
    assert request.id is not None and selection.ids is not None and isinstance(request.file, Join)
    if (cells := reading.cells(request.id, request.id, kept)) is None:
        return
    theirs = identifiers(cells.column)
    blank = refuse_blank(cells, theirs)
    ours = selection.ids
    if ignore_case:
        ours, theirs, everyone = map(pc.utf8_lower, (ours, theirs, everyone))
    strangers = ~pc.is_in(theirs, everyone).to_numpy(zero_copy_only=False) & ~blank
    found = pc.index_in(ours, theirs).fill_null(-1).to_numpy()
    twice = repeated(theirs) & pc.is_in(theirs, ours).to_numpy(zero_copy_only=False) & ~blank
    if twice.any():
        cells.refuse(
            f"must give each patient one row for {quote_all(request.file.columns, 3)}, but {{cells}} repeated",
            twice,
            'Narrow [[data.join]] where to one row for each patient (in ADaM, often with ANL01FL = "Y").',
            numbering(theirs),
        )
    lookalikes = strangers & pc.is_in(_bare(theirs), _bare(ours.filter(found < 0))).to_numpy(zero_copy_only=False)
    if lookalikes.any():
        cells.refuse(
            "is the identifier, but {cells} like one in the main file except for leading zeros",
            lookalikes,
            "Identifiers are text, so 001 is not 1. Export both files with the identifier written in the same way.",
        )
    elif (found < 0).all():
        reading.findings.problems.append(
            f"{cells.title} matches no patient of the main file: it holds the likes of {cells.shown(0)}, and the main "
            f"file {quote(selection.ids[0].as_py())}. Check [data] id, and the path and where of [[data.join]]."
        )
        return
    elif strangers.any():
        reading.findings.warnings.append(
            f"{file}: the main file lacks {count(len(theirs.filter(strangers).unique()), 'patient')} of this one, "
            "who were left out. Check that both files come from the same data cut."
        )
    details = [f"{count(len(reading.source.rows), 'row')} read"]
    details += [f"{step.description}: {count(step.removed, 'row')} removed, {step.remaining:,} left" for step in steps]
    matched = int(np.count_nonzero(found >= 0))
    description = f"{file} ({', '.join(request.file.columns)})"
    selection.flow.append(FlowStep("join", description, matched, len(found) - matched, tuple(details)))
    for name in request.file.columns:
        if not find_name(name, list(request.columns)):
            reading.findings.interpretations.append(
                Interpretation(file, name, "Not read: the analysis does not use it")
            )
    if sound and not lookalikes.any():
        _bring(selection, reading, np.where(found < 0, -1, kept[found]))


def _bare(ids: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(ids, "0")
