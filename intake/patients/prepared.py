"""The patients with every column that the plan reads: the files', a rehearsal's and the formulas'."""

from collections.abc import Sequence

from ...readers.sources import Source
from ...schemas.plan.tables import Plan
from ..cells.column import Findings
from .invented import add_invented
from .selection import Selection, add_derived, select_patients


def prepared_selection(plan: Plan, sources: Sequence[Source], findings: Findings) -> Selection:
    selection = select_patients(plan, sources, findings)
    # First, since a formula may use the arm.
    add_invented(plan, selection)
    add_derived(plan, selection)
    return selection
