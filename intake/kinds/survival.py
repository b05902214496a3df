"""Cells to a time to event. The value is the time, and the column "status" says how it ended."""

import re

import numpy as np
import pandas as pd

from ...schemas.kinds.survival import SurvivalOutcome
from ...schemas.refusal import Problem
from ...schemas.trial import Trial
from ...schemas.wording import YES_OR_NO, fold, quote, quote_all
from ..cells.column import Cells
from ..cells.labels import Levels, read_labels, warn_of_near_misses
from ..cells.missing_codes import missing_cure
from ..cells.validation import Checked, Requirement
from .common import UNLISTED, OutcomeCells, OutcomeValues, warn_of_flag, warn_of_guess
from .tied_times import TIED_WITHIN, merge_near_ties

# In the order of `SurvivalOutcome.statuses`, which is that of the statistics' codes 0, 1 and 2.
MEANINGS = ("censored", "an event", "a competing event")
CENSORED, EVENT, COMPETING = range(3)
# Not "cens" or "censor", which many files use for the event itself.
CENSORING_FLAG = r"(?!.*not?[_. ])(.*[_. ])?censored"


def _time_cure(column: Checked, wrong: np.ndarray) -> str:
    return f"Correct them: a time runs from randomization. {missing_cure(column.cells, wrong)}"


def _status_cure(column: Checked, wrong: np.ndarray) -> str:
    cure = f"List each value under event, no_event or competing in the outcome {quote(column.outcome)}."
    return f"{cure} {missing_cure(column.cells, wrong)}"


# Rounding may leave an exit less an equal entry just below 0.
NOT_NEGATIVE = Requirement(
    lambda times: times >= -TIED_WITHIN, "is a time to event in the plan, but {cells} negative", _time_cure
)
LISTED = Requirement(
    lambda codes: codes >= 0, "is the status of a time to event, but {cells} of unknown meaning", _status_cure
)


def read_survival(outcome: SurvivalOutcome, given: OutcomeCells) -> OutcomeValues:
    """A patient who lacks the time or the status has neither. The analysis takes them as censored at 0."""
    assert outcome.status is not None
    time, cells = given.read_numbers(outcome.column, NOT_NEGATIVE, role="a time"), given.cells[outcome.status]
    named = outcome.label_columns[outcome.status]
    levels = read_labels(cells, named, few=True, apart=False)
    warn_of_near_misses(cells, levels, named, "list every value under event, no_event or competing")
    meanings = _meanings(outcome, cells, levels)
    for code, words in enumerate(MEANINGS):
        if chosen := np.flatnonzero(meanings == code).tolist():
            spellings = quote_all(levels.spellings[level] for level in chosen)
            cells.note(f"{spellings} read as {words} in {quote(outcome.name)}", int(levels.among(chosen).sum()))
    if EVENT in meanings and CENSORED not in meanings:
        warn_of_flag(cells, levels, "a censoring")
    status = np.append(meanings, np.nan)[levels.codes]
    given.require(outcome.status, status, LISTED, levels=levels)
    lacking = np.isnan(time) | np.isnan(status)
    merged = merge_near_ties(np.where(lacking, np.nan, np.maximum(time, 0.0)), outcome.horizon)
    if moved := np.count_nonzero((merged != time) & ~lacking):
        note = f"Times that differ only by rounding error were taken as equal in {quote(outcome.name)}"
        given.cells[outcome.column].note(note, int(moved))
    return OutcomeValues(merged, {"status": np.where(lacking, np.nan, status)})


def _meanings(outcome: SurvivalOutcome, cells: Cells, levels: Levels) -> np.ndarray:
    """Each level's code."""
    meanings = np.full(len(levels.keys), UNLISTED)
    for code, labels in enumerate(outcome.statuses.values()):
        for level in (level for label in labels for level in levels.find(label)):
            if meanings[level] not in (UNLISTED, code):
                summary = f"{cells.title}: two of event, no_event and competing stand for "
                cells.findings.problems.append(Problem(summary, f"{quote(levels.spellings[level])}. Keep one."))
            meanings[level] = code
    is_cnsr = "cnsr" in (fold(cells.name), fold(cells.column.name))
    zero_is_event = (meanings[levels.find(0)] == EVENT).any()
    if is_cnsr and not zero_is_event and (meanings[levels.find(1)] == EVENT).any():
        cells.warn("has 1 as the event in the plan, but ADaM's CNSR is 0 for an event. Check that it is not reversed.")
    if (
        re.fullmatch(CENSORING_FLAG, fold(cells.name))
        and (meanings[[YES_OR_NO.get(key) == 1 for key in levels.keys]] == EVENT).any()
    ):
        cells.warn("has a name that says it marks censorings, but the plan takes that mark for the event. Check it.")
    rest = np.flatnonzero(meanings == UNLISTED)
    if outcome.no_event is None and is_cnsr and zero_is_event:
        meanings[[level for level in rest if levels.keys[level].isdecimal()]] = CENSORED
    # An event that never occurs may be misspelt, and then the one other value would be the event itself.
    elif outcome.no_event is None and rest.size == 1 and (meanings == EVENT).any():
        meanings[rest] = CENSORED
        warn_of_guess(cells, levels, sum(outcome.statuses.values(), ()), rest[0], MEANINGS[CENSORED])
    return meanings


def count_endings(outcome: SurvivalOutcome, trial: Trial) -> dict[str, pd.Series]:
    status = trial.outcome_columns[outcome.name]["status"]
    competing = {} if outcome.competing is None else {"competing events": status == COMPETING}
    return {"events": status == EVENT, **competing, "censored": status == CENSORED}
