"""Signs that a plan has the order of events wrong: a later record taken for a baseline one, or visits out of order."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise, product

import numpy as np

from ...schemas.kinds.common import Outcome
from ...schemas.limits import VISITS
from ...schemas.plan.columns import baseline_columns, origins
from ...schemas.plan.tables import Plan
from ...schemas.wording import find_name, fold, quote, quote_all
from ..cells.column import Cells, Findings
from ..cells.visit_times import numbered, stated_times
from .long_files import value_codes, varies
from .selection import Selection

SAYS_BASELINE = re.compile(r"(?<![a-z])(bl|base|baseline|pre)(?![a-z])")
# So many patients with a later value and no baseline, and none the other way round, is not how patients leave a trial.
FEWEST_REVERSED = 5


def check_timing(plan: Plan, selection: Selection, findings: Findings) -> None:
    baseline = sorted(baseline_columns(plan))
    later = {event.first_visit: "says when an intercurrent event came" for event in plan.events.values()}
    later |= {plan.disposition.column: "says how follow-up ended"} if plan.disposition else {}
    for name, meaning in later.items():
        if name and find_name(name, baseline):
            cure = "Use for covariates and strata only what was recorded before randomization."
            findings.refuse(f"{quote(name)} {meaning}, so it is not a baseline value. {cure}")
    known = {name: selection.columns[name] for name in baseline if name in selection.columns}
    for outcome in plan.outcomes:
        _refuse_visits_as_baseline(plan, outcome, selection, known)
        _warn_of_swapped_columns(plan, outcome, selection, known)
        _warn_of_visits_out_of_order(outcome, findings)


def _refuse_visits_as_baseline(plan: Plan, outcome: Outcome, selection: Selection, baseline: dict[str, Cells]) -> None:
    """A join can bring in, under a new name, the very cells that an outcome reads at one of its visits."""
    read = origins(plan, outcome.columns_by_visit)
    names = [name for name in read if name in selection.long and name not in baseline]
    for name, cells in product(names, baseline.values()):
        long = selection.long[name]
        if (cells.source.file, cells.column.name) != (long.cells.source.file, long.cells.column.name):
            continue
        visits = outcome.visit_names
        shared = [visit for visit in visits if np.isin(long.at([visit]).rows, cells.rows[cells.rows > 0]).any()]
        same_sheet = cells.request.file.sheet == long.cells.request.file.sheet
        if shared and same_sheet and varies(long.visits.patient, value_codes(long.cells), long.visits.patients).any():
            cells.refuse_column(
                f"is taken for a baseline value, but is also the outcome {quote(outcome.name)} at the visit "
                f"{quote_all(shared)}. If that visit is the baseline, remove it from visits. Otherwise correct the "
                "join's where."
            )


def _warn_of_swapped_columns(plan: Plan, outcome: Outcome, selection: Selection, baseline: dict[str, Cells]) -> None:
    """`sbp6 - sbp0` does not say which of its columns came first, but their names or their gaps may."""
    for column in filter(plan.formula_of, outcome.columns):
        inputs = [name for name in origins(plan, [column]) if name in selection.columns]
        others = [name for name in inputs if name not in baseline]
        at_baseline = [name for name in inputs if name in baseline]
        for name in at_baseline:
            if earlier := [other for other in others if _named_later(name, other)]:
                sign = f"its name suggests that it was recorded after {quote(earlier[0])}"
            elif others and all(_lost_later(baseline[name], selection.columns[other]) for other in others):
                sign = f"it is missing for patients who have {quote_all(others)}, as a later measurement would be"
            else:
                continue
            baseline[name].warn(
                f"is taken for a baseline value, and is also in the formula of the outcome "
                f"{quote(outcome.label or outcome.name)}, but {sign}. If it was recorded after randomization, "
                "adjusting for it biases the estimate: take it out of [covariates]."
            )


def _named_later(name: str, other: str) -> bool:
    if SAYS_BASELINE.search(fold(name)):
        return False
    return bool(SAYS_BASELINE.search(fold(other))) or _out_of_order([name, other])


def _lost_later(cells: Cells, other: Cells) -> bool:
    has_this, has_other = value_codes(cells) >= 0, value_codes(other) >= 0
    return bool((has_other & ~has_this).sum() >= FEWEST_REVERSED and not (has_this & ~has_other).any())


def _warn_of_visits_out_of_order(outcome: Outcome, findings: Findings) -> None:
    if not outcome.visit_names:
        return
    for key, names in (("visits", outcome.visit_names), ("columns", outcome.columns)):
        if _out_of_order(names):
            findings.warn_of_outcome(
                outcome,
                f"The outcome {quote(outcome.label or outcome.name)} lists its {key} as {quote_all(names, VISITS)}, "
                "which is not the order in time that their names suggest. The analysis takes them to have happened in "
                "the order listed.",
            )
            return


def _out_of_order(names: Sequence[str]) -> bool:
    """Whether a name comes before an earlier one, as Visit 10 before Visit 2, or Month 3 before Week 6."""
    numbers_fall = any(
        words == next_words and numbers > next_numbers
        for (words, numbers), (next_words, next_numbers) in pairwise(map(numbered, names))
    )
    times = filter(None, stated_times(names))
    return numbers_fall or any(time.is_after(following) for time, following in combinations(times, 2))
