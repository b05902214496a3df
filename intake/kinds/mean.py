"""Cells to a continuous, binary or count outcome."""

import numpy as np

from ...schemas.kinds.mean import MeanOutcome
from ...schemas.wording import YES_OR_NO, as_tuple, quote, spell
from ..cells.column import Cells
from ..cells.labels import Levels, note_levels, read_labels, warn_of_near_misses, yes_or_no
from ..cells.missing_codes import missing_cure
from ..cells.validation import Checked, Requirement
from .common import UNLISTED, OutcomeCells, OutcomeValues, warn_of_flag, warn_of_guess


def _event_cure(column: Checked, wrong: np.ndarray) -> str:
    assert column.levels is not None
    cure = f"List each value under event or no_event in the outcome {quote(column.outcome)}"
    if len(column.levels.keys) > 2:
        return f"{cure}.\n{missing_cure(column.cells, wrong)}"
    # Only the protocol says which is the event, and the wrong one would reverse the effect.
    names = column.levels.printed() if column.levels.value_labels else column.levels.spellings
    choices = "  or  ".join(f"event = [{quote(name)}]" for name in names)
    return f"{cure}. Take the event from the protocol:  {choices}" if len(names) == 2 else f"{cure}."


BINARY = Requirement(
    lambda values: values.isin([0, 1]), "is binary in the plan, but {cells} neither event nor no_event", _event_cure
)
COUNT = Requirement(
    lambda values: (values >= 0) & (values == np.floor(values)),
    "is a count in the plan, but {cells} negative or not whole",
    'Correct them, or set type = "continuous". ',
)


def read_mean(outcome: MeanOutcome, given: OutcomeCells) -> OutcomeValues:
    if outcome.type == "continuous":
        return OutcomeValues(_read_continuous(outcome, given))
    if outcome.type == "count":
        return OutcomeValues(given.read_numbers(outcome.column, COUNT, role="a count"))
    values, levels = _read_binary(given.cells[outcome.column], outcome)
    given.require(outcome.column, values, BINARY, levels=levels)
    return OutcomeValues(values)


def _read_continuous(outcome: MeanOutcome, given: OutcomeCells) -> np.ndarray:
    if outcome.scale is None:
        return given.read_numbers(outcome.column)
    floor = outcome.transform.floor
    fault = f"is analysed on the {outcome.scale} scale, but {{cells}} not above {spell(floor)}"
    cure = 'If the protocol adds a constant, derive that outcome with a formula such as "x + 1". Or remove scale.\n'
    values = given.read_numbers(outcome.column, Requirement(lambda values: values > floor, fault, cure))
    return outcome.transform.forward(np.where(values > floor, values, np.nan))


def _read_binary(cells: Cells, outcome: MeanOutcome) -> tuple[np.ndarray, Levels]:
    named = outcome.codes
    levels = read_labels(cells, named, apart=False)
    warn_of_near_misses(cells, levels, named, "list every value under event or no_event")
    meaning = _named(cells, levels, outcome) if named else yes_or_no(levels)
    for value, words in ((1.0, "an event"), (0.0, "no event")):
        chosen = sorted(level for level in meaning if meaning[level] == value)
        note_levels(cells, levels, chosen, f"read as {words} in {quote(outcome.name)}")
    if set(meaning.values()) == {1.0}:
        warn_of_flag(cells, levels, "no event")
    return levels.by_cell(meaning.get(level, UNLISTED) for level in range(len(levels.keys))), levels


def _named(cells: Cells, levels: Levels, outcome: MeanOutcome) -> dict[int, float]:
    events = set(levels.find_all(as_tuple(outcome.event)))
    non_events = set(levels.find_all(as_tuple(outcome.no_event)))
    if both := sorted(events & non_events):
        cells.findings.refuse(f"{cells.title}: event and no_event both stand for ", f"{levels.quoted(both)}. Keep one.")
    meaning = dict.fromkeys(events, 1.0) | dict.fromkeys(non_events, 0.0)
    rest = [level for level in range(len(levels.keys)) if level not in meaning]
    if (outcome.event is None or outcome.no_event is None) and len(rest) == 1:
        other = float(outcome.event is None)
        # One key settles a column of two values. If its label never occurs it may be misspelt, and settles nothing.
        if meaning or YES_OR_NO.get(levels.keys[rest[0]]) == other:
            meaning[rest[0]] = other
            warn_of_guess(cells, levels, outcome.codes, rest[0], "an event" if other else "no event")
    return meaning
