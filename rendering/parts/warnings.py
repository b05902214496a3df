"""Where each warning and note is printed. The terminal gets all the warnings, with their advice on the plan."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from ...schemas.hypotheses import NOT_SECURE
from ...schemas.kinds.common import Outcome
from ...schemas.plan.columns import lineage
from ...schemas.plan.tables import Harms, listing_heading
from ...schemas.rows import WarningRow
from ...schemas.trial import HARMS, DataWarning
from ...schemas.wording import fold
from ..claims import may_claim
from ..document import Block, Bullets, Column, Figure, Row, Table
from ..facts import Facts, Rows
from ..names import Names
from ..text import Text, capitalized, fill, join, listing, sentence
from .notes import in_parts
from .provenance import unchecked_primaries

# A message says what happened, and may then say what to do, in sentences that begin with one of these words.
_ADVICE = re.compile(r'"[^"]*"|(?<=\.) (?P<advice>If|To|Check|Save|With \[).*', re.DOTALL)
_PLAN_KEY = re.compile(r'"[^"]*"|(?P<key>\[\[?[a-z][^\]]*\]\]?(?: \d+)? (?:where|labels|levels|merge|formula))\b')
_LAST_SENTENCE = re.compile(r'(?<=\.) (?=[A-Z][^."]*\.$)')
_MOST_OF_A_TOPIC = 2
_NOTES_PER_ROW = 6  # a row cannot run over a page
_Display = TypeVar("_Display", bound=Table | Figure)


def for_readers(message: str) -> str:
    """Without the advice and the plan's keys, which are of no use to someone who cannot change the plan."""
    stated = _ADVICE.sub(lambda match: "" if match["advice"] else match[0], message)
    return sentence(_PLAN_KEY.sub(lambda match: "the plan" if match["key"] else match[0], stated))


def for_the_terminal(facts: Facts) -> list[str]:
    """Those of the analysis. The data's own are in the summary."""
    return _merged(facts, _as_claimed(facts, facts.rows(WarningRow, level="warning")), str)


def for_the_first_page(facts: Facts) -> list[Text]:
    """Those that could change how its main results are read. Only a warning about other outcomes alone is left out."""
    of_data = [
        for_readers(warning.message)
        for warning in facts.summary.data_warnings
        # A listing is no part of the report, and has its own warnings under it.
        if warning.of_records not in map(listing_heading, facts.plan.listings)
        if facts.blind
        or any(_bears_on(facts, warning, outcome) for outcome in facts.leading)
        or not any(_bears_on(facts, warning, outcome) for outcome in facts.outcomes)
        or warning in _of_records(facts, HARMS)
    ]
    many = _summed_up(facts)
    rows = Rows(row for row in _about(facts, facts.leading) if row.topic not in many)
    topics = [
        f"{_whose(facts, of_topic)}: {topic} The results give the details."
        for topic, of_topic in _about(facts, facts.leading).by("topic").items()
        if topic in many
    ]
    of_trial = _merged(facts, facts.rows(WarningRow, outcome="", level="warning"))
    unchecked = unchecked_primaries(facts, facts.leading)
    return [*facts.of_cut, *dict.fromkeys(of_data), *of_trial, *unchecked, *_merged(facts, rows), *topics]


def _about(facts: Facts, outcomes: Sequence[Outcome]) -> Rows[WarningRow]:
    rows = (row for outcome in outcomes for row in facts.rows(WarningRow, outcome=outcome.name, level="warning"))
    return _as_claimed(facts, rows)


def _as_claimed(facts: Facts, rows: Iterable[WarningRow]) -> Rows[WarningRow]:
    """A warning speaks of no conclusion that the report does not draw."""

    def worded(row: WarningRow) -> WarningRow:
        if not (compared := json.loads(row.conclusions)):
            return row
        outcome = facts.planned(row.outcome)
        if any(may_claim(facts, outcome, facts.conclusion(outcome, one)) for one in compared):
            return row
        return replace(row, message=row.unclaimed, topic=capitalized(row.topic.removeprefix(NOT_SECURE)))

    return Rows(row for row in map(worded, rows) if row.message)


def _summed_up(facts: Facts) -> set[str]:
    """The topics with so many messages that the first page gives the topic, and each outcome's tables their own."""
    by_topic = _about(facts, facts.leading).by("topic")
    return {topic for topic, rows in by_topic.items() if topic and len(rows.by("message")) > _MOST_OF_A_TOPIC}


def about(facts: Facts, outcome: Outcome) -> list[Text]:
    """All that bear on one outcome's results, for its own displays."""
    of_analysis = _with_shared_endings(list(map(for_readers, _about(facts, [outcome]).by("message"))))
    return [*_of_data_and_trial(facts, [outcome]), *unchecked_primaries(facts, [outcome]), *of_analysis]


def concerning(facts: Facts, outcomes: Sequence[Outcome]) -> list[Text]:
    """The same for a display of several outcomes, in which each warning says whose it is."""
    of_analysis = _merged(facts, _about(facts, outcomes))
    return [*_of_data_and_trial(facts, outcomes), *unchecked_primaries(facts, outcomes), *of_analysis]


def about_records(facts: Facts, name: str) -> list[Text]:
    """For the displays of one of `Plan.records`."""
    return [*facts.of_cut, *dict.fromkeys(for_readers(warning.message) for warning in _of_records(facts, name))]


def about_columns(facts: Facts, columns: Sequence[str]) -> list[Text]:
    """For a display that describes the patients by these columns."""
    bearing = (warning for warning in facts.summary.data_warnings if _reaches(facts, warning, columns))
    return [*facts.of_cut, *dict.fromkeys(for_readers(warning.message) for warning in bearing)]


def _of_data_and_trial(facts: Facts, outcomes: Sequence[Outcome]) -> list[Text]:
    of_data = (
        for_readers(warning.message)
        for warning in facts.summary.data_warnings
        if any(_bears_on(facts, warning, outcome) for outcome in outcomes)
    )
    of_trial = _merged(facts, facts.rows(WarningRow, outcome="", level="warning"))
    return [*facts.of_cut, *dict.fromkeys(of_data), *of_trial]


def _of_records(facts: Facts, name: str) -> list[DataWarning]:
    if (file := facts.plan.records.get(name)) is None:
        return []
    columns = _population_columns(facts, file.population)
    if isinstance(file, Harms):
        columns += filter(None, [file.arm, file.exposure])
    elif not file.path:
        columns += [*file.source_columns, *file.formulas]
    return [
        warning
        for warning in facts.summary.data_warnings
        if warning.of_records == name or _reaches(facts, warning, columns)
    ]


def _bears_on(names: Names, warning: DataWarning, outcome: Outcome) -> bool:
    treatment = names.plan.treatment
    events = (names.plan.events[name] for name in outcome.strategies)
    columns = [*outcome.columns, *outcome.modelled_covariates, *outcome.subgroups, *names.plan.strata_of(outcome)]
    columns += [*treatment.strata, *filter(None, [treatment.cluster])] if treatment else []
    columns += [*(name for event in events for name in event.columns), *_population_columns(names, outcome.population)]
    return outcome.name in warning.outcomes or _reaches(names, warning, columns)


def _population_columns(names: Names, population: str | None) -> list[str]:
    plan = names.plan
    received = plan.treatment.received if plan.treatment and plan.is_as_received(population) else None
    return [*plan.populations[population].where, *filter(None, [received])] if population else []


def _reaches(names: Names, warning: DataWarning, columns: Iterable[str]) -> bool:
    """Whether it is about these columns, their formulas' columns, the arm, or who is among the patients."""
    if warning.of_records or warning.outcomes:
        return False
    plan = names.plan
    of_everyone = [*plan.data.row_columns, *plan.treatment_columns]
    used = set(map(fold, lineage(plan, [*columns, *of_everyone])))
    return not warning.columns or not used.isdisjoint(map(fold, warning.columns))


def boxed(warnings: Sequence[Text]) -> list[Block]:
    return [Bullets(warnings, warning="Warnings" if len(warnings) > 1 else "Warning")] if warnings else []


def beside(blocks: Iterable[Block], warnings: Sequence[Text]) -> list[Block]:
    """With the warnings under each display. Where they are several, the later displays point back to the first."""
    warned: list[Block] = []
    pointer = ""
    for block in blocks:
        if not warnings or not isinstance(block, Table | Figure):
            warned.append(block)
        elif pointer:
            warned.append(where_it_stands_alone(block, warnings, pointer))
        else:
            alone = where_it_stands_alone(block, warnings)
            warned.append(replace(alone, notes=alone.standalone_notes))
            pointer = pointer_to(block) if len(warnings) > 1 else ""
    return warned


def pointer_to(display: Table | Figure) -> str:
    return f"The warnings under “{display.title}” apply here too."


def where_it_stands_alone(display: _Display, warnings: Sequence[Text], pointer: str = "") -> _Display:
    """With the warnings in the display's own file. The report has them nearby, where `pointer` says."""
    if not warnings:
        return display
    in_full = [*display.notes, *(fill("Warning: {warning}", warning=warning) for warning in warnings)]
    return replace(
        display, notes=[*display.notes, *filter(None, [pointer])], standalone_notes=in_full, warnings=warnings
    )


def _merged(names: Names, warnings: Rows[WarningRow], worded: Callable[[str], str] = for_readers) -> list[str]:
    """Each message once, after the outcomes that it concerns."""
    messages = [
        str(join(": ", [_whose(names, rows), worded(message)])) for message, rows in warnings.by("message").items()
    ]
    return _with_shared_endings(messages)


def _with_shared_endings(messages: Sequence[str]) -> list[str]:
    """Messages that end with the same explanation are joined, and it is given once."""
    by_ending: dict[str, list[str]] = {}
    for message in messages:
        *start, ending = _LAST_SENTENCE.split(message)
        by_ending.setdefault(ending, []).extend(start)
    return [" ".join([*starts, ending]) for ending, starts in by_ending.items()]


def _whose(names: Names, rows: Rows[WarningRow]) -> str:
    outcomes = list(rows.by("outcome"))
    if len(outcomes) == len(names.outcomes) > 1:
        return "Every outcome"
    return str(listing(map(names.outcome, outcomes)))


def notes_table(facts: Facts) -> Iterator[Table]:
    """Each note once, beside all that it applies to. The minor ones are summed up by their topics."""
    noted = facts.rows(WarningRow, level="note")
    notes: dict[tuple[str, ...], list[str]] = {}
    for message, rows in noted.where(minor=False).by("message").items():
        notes.setdefault(_where(facts, rows), []).append(for_readers(message))
    for topic, rows in noted.where(minor=True).by("topic").items():
        if topic:
            notes.setdefault(_where(facts, rows), []).append(topic)
    body = [
        Row([" ".join(some), "\n".join(places)])
        for where, messages in notes.items()
        for _, some in in_parts(_with_shared_endings(messages), _NOTES_PER_ROW)
        for _, places in in_parts(where, _NOTES_PER_ROW)
    ]
    if body:
        key = (
            "None of these was judged able to move a primary estimator's result for all patients. Within subgroups, "
            "only the notes that bear on that estimator are listed. A model separates when its terms predict some "
            "patients' response perfectly, and is rank-deficient when its patients cannot tell some terms apart."
        )
        yield Table(
            "Notes on the fits",
            facts.population,
            [Column("Note", "left"), Column("Applies to", "left")],
            body,
            [key],
            key="notes",
        )


def _where(facts: Facts, rows: Rows[WarningRow]) -> tuple[str, ...]:
    """A line for each set of outcomes, with the subgroups in which all of them have the note."""
    subgroups: dict[str, list[str]] = {}
    for subgroup, of_subgroup in rows.by("subgroup").items():
        subgroups.setdefault(_whose(facts, of_subgroup) or "Every outcome", []).append(subgroup)
    lines = []
    for whose, names in subgroups.items():
        within = listing(facts.subgroup(name) if name else "the whole trial" for name in names)
        lines.append(f"{whose}, within {within}" if any(names) else whose)
    return tuple(lines)
