"""Cells to a time to event. The value is the time, and the column "status" says how it ended."""

import re

import numpy as np
import pandas as pd

from ...schemas.kinds.survival import SurvivalOutcome
from ...schemas.trial import Trial
from ...schemas.wording import YES_OR_NO, fold, quote
from ..cells.column import Cells
from ..cells.labels import Levels, note_levels, read_labels, warn_of_near_misses
from ..cells.validation import Requirement
from ..derived.arithmetic import TOLERANCE, as_typed
from .common import UNLISTED, OutcomeCells, OutcomeValues, warn_of_flag, warn_of_guess

# In the order of `SurvivalOutcome.statuses`, which is that of the statistics' codes 0, 1 and 2.
MEANINGS = ("censored", "an event", "a competing event")
CENSORED, EVENT, COMPETING = range(3)
# Not "cens" or "censor", which many files use for the event itself.
CENSORING_FLAG = r"(?!.*not?[_. ])(.*[_. ])?censored"
# The square root of a double's precision.
TIED_WITHIN = 2.0**-26
# R's tolerance is never below TIED_WITHIN itself, which in so large a unit would merge times that really differ.
SMALLEST_USUAL_MEAN = 1e-3

# Rounding may leave an exit less an equal entry just below 0.
NOT_NEGATIVE = Requirement(
    lambda times: times >= -TIED_WITHIN,
    "is a time to event in the plan, but {cells} negative",
    "Correct them: a time runs from randomization. ",
)
LISTED = Requirement(
    lambda codes: codes >= 0,
    "is the status of a time to event, but {cells} of unknown meaning",
    "List each value under event, no_event or competing in the outcome {outcome}. ",
)


def read_survival(outcome: SurvivalOutcome, given: OutcomeCells) -> OutcomeValues:
    """A patient who lacks the time or the status has neither. The analysis takes them as censored at 0."""
    assert outcome.status is not None
    time = given.read_numbers(outcome.column, NOT_NEGATIVE, role="a time")
    cells = given.cells[outcome.status]
    named = outcome.label_columns[outcome.status]
    levels = read_labels(cells, named, few=True, apart=False)
    warn_of_near_misses(cells, levels, named, "list every value under event, no_event or competing")
    meanings = _meanings(outcome, cells, levels)
    for code, words in enumerate(MEANINGS):
        chosen = np.flatnonzero(meanings == code).tolist()
        note_levels(cells, levels, chosen, f"read as {words} in {quote(outcome.name)}")
    if EVENT in meanings and CENSORED not in meanings:
        warn_of_flag(cells, levels, "a censoring")
    status = levels.by_cell(meanings)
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
        for level in levels.find_all(labels):
            if meanings[level] not in (UNLISTED, code):
                summary = f"{cells.title}: two of event, no_event and competing stand for "
                cells.findings.refuse(summary, f"{quote(levels.spellings[level])}. Keep one.")
            meanings[level] = code
    is_cnsr = "cnsr" in map(fold, (cells.name, cells.planned_heading, cells.column.name))
    zero_is_event = (meanings[levels.find(0)] == EVENT).any()
    if is_cnsr and not zero_is_event and (meanings[levels.find(1)] == EVENT).any():
        cells.warn("has 1 as the event in the plan, but ADaM's CNSR is 0 for an event. Check that it is not reversed.")
    says_yes = [YES_OR_NO.get(key) == 1 for key in levels.keys]
    if re.fullmatch(CENSORING_FLAG, fold(cells.name)) and (meanings[says_yes] == EVENT).any():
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


def merge_near_ties(times: np.ndarray, horizon: float | None) -> np.ndarray:
    """Make equal the times that differ only by rounding error, by the rule of `aeqSurv` in R's survival package.

    Neighbours are tied if they differ by no more than TIED_WITHIN · max(1, the mean of the different times),
    or TIED_WITHIN times that mean if it is below SMALLEST_USUAL_MEAN.
    Each run of tied times becomes the horizon, if that is among them, and otherwise its smallest. Any other time keeps
    its every bit.
    """
    recorded = np.isfinite(times)
    if not recorded.any():
        return times
    different = np.unique(times[recorded])
    mean = np.abs(different).mean()
    tolerance = TIED_WITHIN * (mean if mean < SMALLEST_USUAL_MEAN else max(mean, 1.0))
    points = different if horizon is None else np.union1d(different, [horizon])
    starts = np.append(True, np.diff(points) > tolerance)
    run = np.cumsum(starts) - 1
    smallest = points[starts]
    # As 0.6, and not 0.5999999999999943, so that its patients are still at risk at a round time of 0.6.
    shared = np.where(np.bincount(run) > 1, as_typed(smallest, within=TOLERANCE), smallest)
    if horizon is not None:
        shared[run[points.searchsorted(horizon)]] = horizon
    merged = times.copy()
    merged[recorded] = shared[run[points.searchsorted(times[recorded])]]
    return merged
