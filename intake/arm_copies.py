"""Columns that would show the true arms to a run that was asked to keep from them."""

from collections.abc import Iterator, Sequence

from ..readers.sources import Source
from ..readers.table import RawColumn
from ..schemas.plan.columns import baseline_columns, behind_the_arm, requests
from ..schemas.plan.rules.records import CDISC_ARM
from ..schemas.plan.tables import Plan
from ..schemas.refusal import Problem, Refusal
from ..schemas.wording import fold, quote, spell, variable_table
from .cells.labels import factorize_cells

# A shorter name, such as A, No or High, may be a value of any column.
FEWEST_LETTERS = 5


def refuse_copies_of_the_arm(plan: Plan, sources: Sequence[Source]) -> None:
    """Before anything is stored or any cell quoted. A copy under another heading and in other codes cannot be told."""
    if problems := list(_copies(plan, sources)):
        raise Refusal(*dict.fromkeys(problems))


def _copies(plan: Plan, sources: Sequence[Source]) -> Iterator[Problem]:
    of_the_arm = behind_the_arm(plan)
    # What the plan takes for baseline may name a treatment, as a preference or an earlier therapy does.
    baseline = set(map(fold, baseline_columns(plan))) - of_the_arm
    for request, source in zip(requests(plan), sources, strict=True):
        for name, heading in request.headings:
            column = source.columns.get(heading)
            if column is None or fold(name) in baseline:
                continue
            title = f"{source.file.name}: column {quote(heading)}"
            cure = "A blind run or a rehearsal must not read the arm. Take the column out of the plan"
            if fold(column.name) in of_the_arm or CDISC_ARM.fullmatch(fold(column.name)):
                yield Problem(f"{title} is, by its heading, the arm. {cure}.")
            elif plan.variable(name).levels is None and _holds_the_arms(plan, column):
                entry = variable_table(name)
                yield Problem(
                    f"{title} holds the names of arms. {cure} or, if it does not reveal the allocation, list its "
                    f"values in {entry} levels."
                )


def _holds_the_arms(plan: Plan, column: RawColumn) -> bool:
    """All that the plan names of the arms, or of one factor's levels."""
    if plan.treatment is None or (column.text is None and not column.value_labels):
        return False
    texts = (value for value in factorize_cells(column)[1] if isinstance(value, str))
    held = set(map(fold, (*texts, *column.value_labels.values())))
    for reference in plan.treatment.references.values():
        names = {fold(spell(label)) for label in plan.treatment.arms or (reference,)}
        if names <= held and any(sum(map(str.isalpha, name)) >= FEWEST_LETTERS for name in names - {"false"}):
            return True
    return False
