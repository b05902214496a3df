"""A draft for a REDCap export, which has a row for each record, event and instance of a repeating form."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from ...schemas.wording import count, fold, quote, quote_all, variable_table
from ..patients.arms import NO_ARM
from . import guesses, plain, tables
from .draft import Draft, Where, decide, join, keys, left_out_by, off
from .guesses import DataFile, Guess
from .schedule import Schedule, read_schedule

# The export with labels heads these columns "Event Name", "Repeat Instrument" and "Repeat Instance".
EVENT, INSTRUMENT, INSTANCE = (f"(redcap_)?{name}" for name in ("event_name", "repeat_instrument", "repeat_instance"))
# Raw exports write week_4_arm_2, and those with labels "Week 4 (Arm 2: Exercise)". A raw name is cut to a fixed
# length, and gets a letter if another then has the same.
ARM_OF_EVENT = re.compile(
    r"(?P<stem>.*?)(?:_arm_(?P<raw>\d+)(?P<letter>[a-z]*)| \(Arm (?P<labelled>\d+): ?(?P<title>.*)\))?"
)


@dataclass(frozen=True)
class Course:
    """The events of one of REDCap's arms."""

    schedule: Schedule
    entry: str  # the event whose rows are the patients
    later: list[str]


def claims(data: DataFile) -> bool:
    names = [guesses.simple(name) for name in data.source.header]
    if data.find("redcap_(event_name|repeat_instrument)") or (data.find(INSTRUMENT) and data.find(INSTANCE)):
        return True
    if data.find(EVENT):
        # Any long file may have this heading, but REDCap gives the arm at only one event.
        arm = plain.likely_arm(data)
        return "event_name" in names[1:3] and not (arm and arm.recorded.all() and guesses.identifier(data))
    # A project with no events and no repeats shows only in the status that ends each form.
    ends_with_status = data.columns and guesses.FORM_STATUS.fullmatch(names[-1])
    return bool(ends_with_status and guesses.identifier(data) is None and _record(data).is_unique)


def _record(data: DataFile) -> Guess:
    """The identifier is the project's first field, whatever its name, unless another program has moved it."""
    layout = [column.name for column in map(data.find, (EVENT, INSTRUMENT, INSTANCE)) if column]
    columns = [column for column in data.columns if column.name not in layout]
    leading = [column for column in columns[:2] if column.recorded.all() and not data.repeats(column.name, *layout)]
    if leading and leading[0].is_unique and not all(column.is_unique for column in leading):
        return leading[1]  # the first column numbers the rows
    if leading and leading[0] is columns[0]:
        return columns[0]
    return guesses.identifier(data) or data.columns[0]


def make_draft(data: DataFile) -> Draft:
    """The main rows are those of one event, so that `where` can test the arm, which only that event records."""
    record = _record(data)
    single: Where = {repeats.name: ""} if (repeats := data.find(INSTRUMENT)) else {}
    rows = data.where(single)
    event = rows.find(EVENT)
    courses = _courses(rows, event, rows.column(record.name)) if event else []
    if event and courses:
        entries = [course.entry for course in courses]
        draft = plain.begin(data, record, single | {event.name: _one_or_more(entries)}, screened=True)
        draft.data = [*_doubt_of_entry(rows, record, {event.name: entries}), *draft.data]
        if draft.arm is None and len(courses) > 1:
            draft.data += decide("no column names the arm, so REDCap's arms were taken for those of the randomization.")
            draft.joins.append(join(data, draft.where, {"redcap_arm": event.name}))
            draft.arm = replace(draft.main.column(event.name), name="redcap_arm", label="")
    else:
        draft = plain.begin(data, record, single, screened=True)
    draft.data = [*_doubt_of_headings(data), *left_out_by(data, single), *draft.data]
    plain.add_patient_tables(draft, draft.main.columns)
    if event and courses:
        _add_outcome(draft, rows, single, event, courses)
    else:
        plain.add_outcome(draft)
    return draft


def _one_or_more(events: list[str]) -> str | list[str]:
    return events if len(events) > 1 else events[0]


def _doubt_of_entry(rows: DataFile, record: Guess, at_entry: Where) -> list[str]:
    everyone, entered = (len(data.column(record.name).levels.keys) for data in (rows, rows.where(at_entry)))
    lost = f" Left out for having no such row: {count(everyone - entered, 'record')}." if everyone > entered else ""
    return decide(f"the event at which every randomized patient has a row, with the arm and the covariates.{lost}")


def _doubt_of_headings(data: DataFile) -> list[str]:
    """Two fields may have one label, and a plan cannot tell their columns apart."""
    fields = Counter(name for name in data.source.header if not guesses.ADMINISTRATIVE.fullmatch(guesses.simple(name)))
    if repeated := [name for name, columns in fields.items() if columns > 1 and name.strip()]:
        return decide(f"several columns are headed {quote_all(repeated)}. To use one, export the raw data.")
    return []


def _courses(rows: DataFile, event: Guess, record: Guess) -> list[Course]:
    """One for each of REDCap's arms that holds randomized patients. Empty if no record has a second event."""
    if record.is_unique:
        return []
    by_arm: dict[int, list[str]] = {}
    for name in event.levels.spellings:
        parts = _parts(name)
        if not NO_ARM.fullmatch(fold(parts["title"])):
            by_arm.setdefault(int(parts["raw"] or parts["labelled"] or 0), []).append(name)
    arm = plain.likely_arm(rows)
    courses = [_course(rows.where({event.name: by_arm[number]}), event, record, arm) for number in sorted(by_arm)]
    # A project may screen in an arm of its own.
    allocated = [course for course in courses if arm and plain.recorded_at(rows, event, arm, [course.entry])]
    return allocated or [course for course in courses if course.later] or courses


def _course(rows: DataFile, event: Guess, record: Guess, arm: Guess | None) -> Course:
    """It enters at the event where the arm is recorded, else at the baseline, else at the first."""
    event = rows.column(event.name)
    names = event.levels.spellings
    # The rows of a repeating event have an instance, but no instrument.
    repeating = plain.recorded_at(rows, event, instance, names) if (instance := rows.find(INSTANCE)) else []
    stems = {name: _parts(name)["stem"] for name in names}
    schedule = read_schedule(rows, event, rows.column(record.name), stems, repeating)
    order = schedule.order or names
    with_arm = plain.recorded_at(rows, event, arm, order) if arm else []
    entry = min(with_arm or order, key=lambda name: name not in schedule.baselines)
    return Course(schedule, entry, [name for name in schedule.visits if order.index(name) > order.index(entry)])


def _parts(event: str) -> dict[str, str]:
    parts = ARM_OF_EVENT.fullmatch(event)
    assert parts is not None
    return parts.groupdict("")


def _visit_name(event: str) -> str:
    """What the same event of different arms has in common."""
    parts = _parts(event)
    return parts["stem"] + parts["letter"]


def _add_outcome(draft: Draft, rows: DataFile, single: Where, event: Guess, courses: list[Course]) -> None:
    follow_up = rows.where({event.name: [name for course in courses for name in course.later]})
    columns = plain.free_columns(follow_up, [column.name for column in (draft.identifier, draft.arm) if column])
    numeric = [column for column in columns if column.kind == "numeric"]
    repeated = [column for column in numeric if _baseline_events(rows, event, column, courses)]
    only_one = next((group[0] for group in (repeated, numeric) if len(group) == 1), None)
    chosen = plain.likely_outcome(columns) or only_one
    later = [plain.recorded_at(rows, event, chosen, course.later) if chosen else course.later for course in courses]
    by_visit = [{_visit_name(name): name for name in names} for names in later]
    # A visit needs an event in every arm, or the outcome would be missing there for a whole arm.
    shared = {
        visit: [events[visit] for events in by_visit]
        for visit in by_visit[0]
        if all(visit in events for events in by_visit)
    }
    schedule = courses[0].schedule
    if len(courses) > 1:
        visits = tables.at_visits(list(shared), event, schedule, [name for names in shared.values() for name in names])
        remark = decide("each of REDCap's arms has its own events. Merge those that are the same visit.")
        draft.variables.append([*remark, variable_table(event.name), *(keys(merge=shared) or ["# merge = {}"])])
    else:
        visits = tables.at_visits(later[0], event, schedule)
    if chosen is None or not shared:
        draft.joins.append(off(join(rows, single, {"outcome": "COLUMN"}, event.name)))
        draft.outcomes.append(tables.unknown_at_visits(columns, visits))
        return
    name = f"{chosen.name}_later"
    remark = decide(f"the outcome. {quote(chosen.name)} is a guess.")
    draft.joins.append([*remark, *join(rows, single, {name: chosen.name}, event.name)])
    draft.outcomes.append(tables.measured(chosen.name, name, chosen, *visits))
    if chosen not in repeated:
        return
    baselines = _baseline_events(rows, event, chosen, courses)
    if baselines == [course.entry for course in courses]:
        base = chosen
        draft.baseline.add(base.name)
    else:
        base = plain.join_baseline(draft, rows, single | {event.name: _one_or_more(baselines)}, chosen, baselines[0])
    plain.offer_change(draft, name, base.name)


def _baseline_events(rows: DataFile, event: Guess, values: Guess, courses: list[Course]) -> list[str]:
    """The event of each arm that holds the column's value at baseline. Empty unless every arm has one."""
    held = [plain.recorded_at(rows, event, values, [course.entry, *course.schedule.baselines]) for course in courses]
    return [names[-1] for names in held] if all(held) else []
