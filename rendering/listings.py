"""The files of the plan's `[listings]`. They are patient-level, and so are no part of a report."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ..schemas import limits
from ..schemas.descriptive import ListedRows
from ..schemas.modes import REHEARSAL
from ..schemas.plan.tables import Plan
from ..schemas.wording import count
from .document import Column, Document, Row, Section, Table
from .names import distinct, population_names
from .parts.notes import part_of
from .parts.records import formula_sentences
from .parts.warnings import for_readers
from .text import listing
from .users_text import users_text
from .writers.layout import fitted_to_pages
from .writers.pdf import pdf_bytes
from .writers.pieces import stretches
from .writers.rtf import rtf_bytes
from .writers.spreadsheet import as_rehearsed, csv_bytes

CONFIDENTIAL = "Patient-level data"


def listing_files(
    plan: Plan, name: str, rows: ListedRows, run_id: str, created: str, warnings: list[str], with_pdf: bool
) -> Iterator[tuple[str, bytes]]:
    """Each file's name and content. A PDF of many more rows than a table may have comes in volumes."""
    spreadsheet = csv_bytes(_frame(plan, rows))
    yield f"{name}.csv", as_rehearsed(spreadsheet) if plan.is_rehearsal else spreadsheet
    whole = _table(plan, name, rows, warnings)
    study = f"{REHEARSAL} · " * plan.is_rehearsal + f"Study {plan.study.id}"
    document = Document(
        title=whole.title,
        kicker=f"{study} · {CONFIDENTIAL}",
        header=f"{study} · {CONFIDENTIAL}",
        footer=f"Run {run_id}" + (" · Blind" if plan.report.blind else ""),
        created=created,
        sections=[],
        paper=plan.report.paper,
        author=plan.report.sponsor or "",
        names=users_text(plan, rows),
    )
    parts = _in_parts(whole)
    yield f"{name}.rtf", rtf_bytes(document, _by_arm(parts))
    if not with_pdf:
        return
    volumes = list(zip(*(stretches(part.rows, limits.TABLE_ROWS) for part in parts), strict=True))
    for number, of_parts in enumerate(volumes, 1):
        volume = f", volume {number} of {len(volumes)}" if len(volumes) > 1 else ""
        in_volume = zip(parts, of_parts, strict=True)
        tables = _by_arm([replace(part, title=part.title + volume, rows=some) for part, some in in_volume])
        file = f"{name}.pdf" if number == 1 else f"{name}.{number}.pdf"
        yield file, pdf_bytes(replace(document, sections=[Section("", tables)], displays_only=True))


def _frame(plan: Plan, rows: ListedRows) -> pd.DataFrame:
    treatment = {} if rows.arms is None else {"arm": rows.arms}
    return pd.concat([pd.DataFrame(treatment | {str(plan.data.id): rows.ids}), rows.cells], axis=1)


def _table(plan: Plan, name: str, rows: ListedRows, warnings: list[str]) -> Table:
    listed = plan.listings[name]
    columns = [Column(label, "left") for label in ("Patient", *distinct(rows.labels.items()).values())]
    lines = []
    for at, cells in enumerate(rows.cells.itertuples(index=False, name=None)):
        if rows.arms and (at == 0 or rows.arms[at] != rows.arms[at - 1]):
            lines.append(Row([rows.arms[at]], "heading"))
        lines.append(Row([rows.ids[at], *cells]))
    conditions = f", in which {listing(rows.conditions)}" if rows.conditions else ""
    size = f"{count(len(rows.ids), 'row')} of {count(len(set(rows.ids)), 'patient')}"
    notes = [f"The whole listing has {size}, from {rows.file}{conditions}."]
    if plan.is_rehearsal:
        notes.append(f"{REHEARSAL}.")
    elif not plan.report.blind:
        by_treatment = plan.is_as_received(listed.population)
        notes.append(f"Patients are listed {'by the treatment received' if by_treatment else 'as randomized'}.")
    notes += formula_sentences(listed.formulas)
    return Table(
        listed.title or name,
        f"Population: {population_names(plan)[listed.population or '']} (N={rows.patients:,})",
        columns,
        lines or [Row(["None", *[""] * len(rows.labels)])],
        [" ".join(notes), *(f"Warning: {warning}" for warning in (*warnings, *map(for_readers, rows.warnings)))],
        plan.listing_number(name),
        noun="Listing",
    )


def _in_parts(whole: Table) -> list[Table]:
    """If the columns must be divided, each row is numbered, so that a patient's several rows can be matched."""
    parts = fitted_to_pages(whole)
    if len(parts) > 1:
        numbers = itertools.count(1)
        rows = [
            row if row.style == "heading" else Row([f"{row.cells[0]} [{next(numbers)}]", *row.cells[1:]])
            for row in whole.rows
        ]
        parts = fitted_to_pages(
            replace(whole, columns=[Column("Patient [row]", "left"), *whole.columns[1:]], rows=rows)
        )
    return [replace(part, title=whole.title + part_of(at, len(parts))) for at, part in enumerate(parts)]


def _by_arm(parts: list[Table]) -> list[Table]:
    """A table for each arm, so that its name is in the title of every page. The notes follow the last."""
    tables = [
        replace(part, title=f"{part.title}: {arm}" if arm else part.title, rows=rows, notes=())
        for part in parts
        for arm, rows in part.groups
    ]
    tables[-1] = replace(tables[-1], notes=parts[-1].notes)
    return [replace(table, number=table.number + (f"/{at + 1}" if at else "")) for at, table in enumerate(tables)]
