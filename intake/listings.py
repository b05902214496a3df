"""The rows of the plan's `[listings]`. A run only checks that they can be made: they are patient-level."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..readers.sources import Source
from ..schemas.descriptive import ListedRows
from ..schemas.plan.tables import Listing, Plan, listing_heading
from ..schemas.refusal import Refusal
from ..schemas.wording import label_key, spell, tidy
from .cells.column import Cells, Findings
from .cells.labels import factorize_cells
from .patients.identifiers import identifier_order
from .patients.open_file import OpenFile
from .patients.prepared import prepared_selection
from .patients.selection import Selection
from .patients.variables import Variables, read_variables
from .records import PlacedRows, place_rows


def check_listing(opened: OpenFile, selection: Selection, variables: Variables) -> None:
    """Record its problems and warnings, and keep nothing of it."""
    _cells_of(opened, selection, variables)


def listed_rows(plan: Plan, sources: Sequence[Source]) -> dict[str, ListedRows]:
    """By the listing's name. The sources are those of a run, which `assemble` has passed."""
    findings = Findings()
    selection = prepared_selection(plan, sources, findings)
    variables = read_variables(plan, selection, findings)
    read = {name: _cells_of(selection.records[listing_heading(name)], selection, variables) for name in plan.listings}
    if findings.problems:
        raise Refusal(*dict.fromkeys(findings.problems))
    listings = {}
    for name, placed in read.items():
        assert placed is not None
        warnings = [warning.message for warning in findings.warnings if warning.of_records == listing_heading(name)]
        listings[name] = _listed(*placed, tuple(dict.fromkeys(warnings)))
    return listings


def _cells_of(opened: OpenFile, selection: Selection, variables: Variables) -> tuple[PlacedRows, list[Cells]] | None:
    listing = opened.request.file
    assert isinstance(listing, Listing)
    rows = place_rows(opened, selection, variables)
    return None if rows is None else (rows, list(filter(None, map(rows.cells, listing.columns))))


def _listed(rows: PlacedRows, columns: list[Cells], warnings: tuple[str, ...]) -> ListedRows:
    """By arm and identifier. A patient's rows stay in the file's order."""
    assert rows.ids is not None
    rank = np.argsort(identifier_order(rows.ids))
    order = np.lexsort([rank[rows.patient], rows.arm[rows.patient]])
    patient = rows.patient[order]
    labels = [rows.arms.labels[name] for name in rows.arms.names.values()] if rows.arms else []
    return ListedRows(
        arms=[labels[arm] for arm in rows.arm[patient]] if labels else None,
        ids=rows.ids.take(patient).to_pylist(),
        cells=pd.DataFrame({cells.name: _texts(cells)[order] for cells in columns}),
        labels={cells.name: cells.label or tidy(cells.column.label) or cells.name for cells in columns},
        patients=int(rows.members.sum()),
        conditions=tuple(step.met for step in rows.flow[1:-1]),
        file=rows.flow[0].description,
        warnings=warnings,
    )


def _texts(cells: Cells) -> np.ndarray:
    """Each cell as the file has it, or its value label."""
    places, values = factorize_cells(cells.column)
    labels = {label_key(code): label for code, label in (cells.column.value_labels | cells.variable.labels).items()}
    # Fifteen digits are all that a spreadsheet keeps, and they drop the noise of binary arithmetic.
    texts = [value if isinstance(value, str) else spell(float(f"{value:.15g}")) for value in values]
    if labels:
        texts = [labels.get(label_key(text), text) for text in texts]
    return np.array([text.strip() for text in texts], dtype=object)[places]
