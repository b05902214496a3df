"""`p_values = "confirmatory"`. A `Scale` prints no p-value unless it is told to, and this clears up after it."""

from collections.abc import Sequence
from dataclasses import replace

from ..document import Block, Row, Section, Table

IN_BRIEF = "P-values and conclusions are given only where the plan controls the chance of a false positive."
IN_FULL = (
    "As the plan asks, a p-value is given only for a hypothesis whose type I error is controlled: one that a "
    "procedure for multiplicity tested, or else a sole primary contrast. With interim looks, only the boundary's test "
    "is controlled. Every other result has its interval alone, which is not adjusted and is no test of a hypothesis."
)


def without_empty_p_columns(section: Section) -> Section:
    return replace(section, blocks=list(map(_tidied, section.blocks)))


def _tidied(block: Block) -> Block:
    if isinstance(block, Section):
        return without_empty_p_columns(block)
    if not isinstance(block, Table):
        return block
    body = [row for row in block.rows if row.style != "heading"]
    kept = [
        at
        for at, column in enumerate(block.columns)
        if not str(column.heading).endswith("p-value") or any(str(row.cells[at]) for row in body)
    ]
    rows = [_within(row, kept) for row in block.rows]
    return replace(block, columns=[block.columns[at] for at in kept], rows=rows)


def _within(row: Row, kept: Sequence[int]) -> Row:
    return (
        row if row.style == "heading" else replace(row, cells=[cell for at, cell in enumerate(row.cells) if at in kept])
    )
