"""Which rows meet the conditions of a `where`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...readers.table import from_values
from ...schemas.plan.columns import FileRequest
from ...schemas.plan.tables import OtherThan, listed_in
from ...schemas.refusal import Problem
from ...schemas.trial import FlowStep
from ...schemas.wording import Label, Labels, count, fold, label_key, quote, quote_all, suggest
from ..cells.column import Cells
from ..cells.labels import levels_named, warn_of_near_misses
from ..cells.lookalikes import alike
from ..cells.row_numbers import rows_of
from ..cells.validation import check_filter_column
from .identifiers import identifiers
from .open_file import OpenFile


@dataclass(frozen=True)
class Filtered:
    kept: np.ndarray  # the positions of the rows that meet every condition
    passed: np.ndarray  # how many conditions each row of the file met before it failed one
    steps: list[FlowStep]
    tested: list[Cells]


class Meeting(NamedTuple):
    """Which rows meet one condition, and the condition in words."""

    rows: np.ndarray  # flags
    # As the plan would spell it, in two parts, of which the first quotes no value.
    subject: str
    values: str
    # For a reader: what is true of the rows that meet it, and of the others.
    met: str
    unmet: str
    # What the column holds instead, if no row meets it.
    instead: str = ""

    def step(self, remaining: int, removed: int) -> FlowStep:
        return FlowStep("filter", f"{self.subject} {self.values}", remaining, removed, met=self.met, unmet=self.unmet)


def filter_rows(opened: OpenFile) -> Filtered | None:
    """None where the rows that meet every condition cannot be known."""
    kept = np.arange(len(opened.source.rows))
    passed = np.zeros(len(kept), dtype=np.int16)
    steps: list[FlowStep] = []
    tested: list[Cells] = []
    known = len(kept) > 0
    for name, condition in opened.request.file.where.items():
        if (cells := opened.cells(name, name, kept)) is None:
            known = False
            continue
        test = meeting(cells, condition, f"{opened.request.table} where")
        matching = test.rows
        # The arm of a row that is left out is never held against the data.
        if not is_identifier(cells.request, name) and not opened.is_arm(name):
            check_filter_column(cells)
        if not matching.any():
            after = f" among the {count(len(kept), 'row')} left by the conditions before it" if steps else ""
            opened.findings.problems.append(
                Problem(
                    f"{opened.source.file.name}: no row has {test.subject} ",
                    f"{test.values}{after}.{test.instead} Correct {opened.request.table} where.",
                )
            )
            known = False
            continue
        steps.append(test.step(int(matching.sum()), int((~matching).sum())))
        tested.append(cells)
        kept = kept[matching]
        passed[kept] += 1
    return Filtered(kept, passed, steps, tested) if known else None


def is_identifier(request: FileRequest, name: str) -> bool:
    return request.id is not None and fold(request.columns.get(name, name)) == fold(request.id)


def meeting(cells: Cells, condition: Labels | OtherThan, key: str) -> Meeting:
    """`key` is the plan's key that holds the condition, such as "[data] where"."""
    labels, negated = listed_in(condition), isinstance(condition, OtherThan)
    verbs = ("is not", "is") if negated else ("is", "is not")
    if is_identifier(cells.request, cells.name):
        # The condition is printed in the report, where no identifier may appear.
        listed = count(len(labels), "listed identifier")
        met, unmet = (f"the patient {verb} among {listed}" for verb in verbs)
        return Meeting(
            _matching_identifiers(cells, labels) != negated, f"{cells.name} {verbs[0]} among", listed, met, unmet
        )
    matching, instead = _matching_labels(cells, labels, key, negated)
    name, printed = cells.label or cells.name, _printed(cells, labels)
    values = quote_all(printed, len(printed)) if len(printed) == 1 else f"[{quote_all(printed, len(printed))}]"
    alternatives = " or ".join(quote(label) if label_key(label) else "blank" for label in printed)
    met, unmet = (f"“{name}” {verb} {alternatives}" for verb in verbs)
    return Meeting(
        matching != negated, f"{name} =", f"anything but {values}" if negated else values, met, unmet, instead
    )


def _matching_identifiers(cells: Cells, labels: tuple[Label, ...]) -> np.ndarray:
    listed, ids = (pc.utf8_lower(identifiers(column)) for column in (from_values("", labels), cells.column))
    matching = pc.is_in(ids, listed).to_numpy(zero_copy_only=False)
    if absent := set(listed.filter(pc.invert(pc.is_in(listed, ids))).to_pylist()):
        others = ids.filter(~matching).unique().to_pylist()
        near = [name for group in alike({*absent, *others}) if absent.intersection(group) for name in group]
        if near and (rows := pc.is_in(ids, pa.array(near, ids.type)).to_numpy(zero_copy_only=False)).any():
            cells.warn(
                f"has an identifier in {rows_of(cells, rows)} that looks like one that the plan lists, but was taken "
                "for another. Check the spelling."
            )
    return matching


def _printed(cells: Cells, labels: tuple[Label, ...]) -> list[Label]:
    key = cells.variable.level_key()
    printed = {key(level): text for level, text in cells.variable.labels.items()}
    return [printed.get(key(label), label) for label in labels]


def _matching_labels(cells: Cells, labels: tuple[Label, ...], key: str, negated: bool) -> tuple[np.ndarray, str]:
    """The rows that hold one of the labels, and what to say if there are none."""
    named = [label for label in labels if label_key(label)]
    levels, found = levels_named(cells, named)
    matching = levels.among(level for some in found.values() for level in some)
    if len(named) < len(labels):
        matching |= (levels.codes < 0) | levels.among(levels.find(""))
    held = ""
    if not matching.any() and not negated:
        near = suggest(str(labels[0]), levels.spellings[:1000])
        held = near or (f" The column holds {quote_all(levels.spellings)}." if levels.spellings else "")
    elif unmet := [label for label, some in found.items() if not some]:
        cells.warn(f"has no row with {quote_all(unmet)}, which {key} lists. Check the spelling.")
    warn_of_near_misses(cells, levels, named, f"add it to {key}")
    return matching, held
