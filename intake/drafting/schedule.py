"""Which of a long file's visits were scheduled after baseline, and in what order they came."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ...schemas.wording import is_number
from ..cells.visit_times import END_OF, NUMBER, VisitTime, numbered, stated_times, words_of
from .guesses import DataFile, Guess

# Columns that may tell the order, the surest first.
VISIT_NUMBERS = ("avisitn", "visit_?(n|num|number|no|order)")
STUDY_DAYS = ("ady", "visitdy", "(study|rel|visit)_?days?")
ELAPSED = ("days?|weeks?|months?|time",)
DATES = ("adt", "((visit|assessment)_?)?date|date_of_(visit|assessment)")

# These are matched against `words_of` a name.
BASELINE = r"\b(base.?line|bl|bsl|randomi[sz]ation)\b|^randomi[sz]ed$|^(visit|time|[vt])? ?0+$"
BEFORE_DOSE = r"\bpre.?(dose|treat|interv|op|test|rand)|^pre$"
AFTERWARDS = r"\b(post|after|since|from)"
BEFORE_ENTRY = r"screen|enrol|consent|eligib|\b(run|lead).?in\b|wash.?out|^-\d"
# Patients have these at different times, even where the name holds one, or the rows sum up other visits.
UNSCHEDULED = (
    r"\bun.?sch|unplanned|\b(uns|usv|extra|additional|ad.?hoc|as.needed|prn|re.?test|repeat|locf|wocf)\b"
    r"|m(in|ax)imum|\b(last(?! visit)|worst|any|overall|average)\b|safety.f"
)
# So with these, unless the name holds a time, as "Week 24 (end of treatment)" does.
WHEN_IT_HAPPENS = (
    rf"{END_OF}|terminat|withdr|discontinu|premature|drop.?out|completion|close.?out|adverse|concomitant|deviation"
    r"|(study|treatment).end|last.visit|on.treatment|\b(exit|safety|s?aes?|logs?|con.?meds?|relapse|rescue|death|other)\b"
    r"|^(visit )?(99|888|99[89]|9999)$"
)
# The words that put visits in order where nothing else does.
STAGES = (r"\b(mid|interim|during|discharge)", r"\b(post|after)", r"\b(follow|fu\b)", r"\bfinal")
# A visit with no time in its name, and under this share of a full visit's patients, was hardly due for all.
LEAST_ATTENDANCE = 0.2
# Fewer patients than this may all be unchanged from baseline by chance.
FEWEST_UNCHANGED = 10
# A column tells the order of the visits if this share of the steps between a patient's visits agree with it.
LEAST_AGREEMENT = 0.9


@dataclass(frozen=True)
class Schedule:
    """Visits are spelt as in the file, and listed in order."""

    order: list[str]  # all but the unscheduled ones
    baselines: list[str]
    visits: list[str]  # those after baseline
    order_is_known: bool
    possible_baseline: str | None  # the first visit, where none is marked and its name does not rule that out


def read_schedule(
    data: DataFile,
    visit: Guess,
    patient: Guess,
    names: Mapping[str, str] | None = None,
    repeating: Collection[str] = (),
) -> Schedule:
    """Judge the visits by their names, by ADaM's flags and numbers, by days or dates, and by how the rows run.

    Args:
        data: The rows, which `visit` and `patient` belong to.
        visit: The column of the visits.
        patient: The column of the identifiers.
        names: What to judge each visit by, if not its own spelling or value label.
        repeating: The visits that a patient may have any number of times.
    """
    names = names or dict(zip(visit.levels.spellings, visit.levels.printed(), strict=True))
    words = {label: words_of(name) for label, name in names.items()}
    times = dict(zip(names, stated_times(list(names.values())), strict=True))
    rows = pd.DataFrame({"patient": patient.levels.codes, "visit": visit.levels.codes})[visit.recorded]
    rows["visit"] = rows["visit"].map(dict(enumerate(visit.levels.spellings)))
    too_early = {label for label in names if _names_time_before_entry(words[label], times[label])}
    irregular = {*repeating, *_seldom_attended(rows[~rows["visit"].isin(too_early)])}
    scheduled = [
        label
        for label in names
        if not re.search(UNSCHEDULED, words[label])
        and (times[label] or not (label in irregular or re.search(WHEN_IT_HAPPENS, words[label])))
    ]
    rows = rows[rows["visit"].isin(scheduled)]
    at_baseline = {label for label in scheduled if _names_baseline(words[label], times[label])}
    at_baseline |= _marked_as_baseline(data, rows)
    too_early |= _before_treatment(data, rows, words, times)

    order, order_is_known = _in_order(data, rows, names, times, at_baseline, too_early)
    baselines = _first_run([label for label in order if label not in too_early - at_baseline], at_baseline)
    later = order[order.index(baselines[-1]) + 1 :] if baselines else order
    visits = [label for label in later if label not in at_baseline | too_early]
    first_time = times[visits[0]] if visits else None
    may_be_baseline = bool(visits) and not baselines and (first_time is None or first_time.days == 1)
    return Schedule(order, baselines, visits, order_is_known, visits[0] if may_be_baseline else None)


def _seldom_attended(rows: pd.DataFrame) -> list[str]:
    """The fullest visit is no measure of the others, since it may hold everyone who was screened."""
    attendance = rows.groupby("visit")["patient"].nunique()
    return list(attendance.index[attendance < LEAST_ATTENDANCE * attendance.nlargest(2).min()])


def _names_baseline(words: str, time: VisitTime | None) -> bool:
    if re.search(AFTERWARDS, words) or (time and time.days > 0 and time.days != 1):
        return False
    # The sample before the dose of a later cycle is no baseline.
    before_first_dose = re.search(BEFORE_DOSE, words) and set(NUMBER.findall(words)) <= {"0", "1"}
    # "Day 0, 6 hours" holds a second time.
    at_zero = time and time.days == 0 and not NUMBER.search(" ".join(time.clock))
    return bool(re.search(BASELINE, words) or before_first_dose or at_zero)


def _names_time_before_entry(words: str, time: VisitTime | None) -> bool:
    return bool(time and time.days < 0) or bool(re.search(BEFORE_ENTRY, words) and not re.search(AFTERWARDS, words))


def _marked_as_baseline(data: DataFile, rows: pd.DataFrame) -> set[str]:
    """The visits at which ABLFL flags most patients, or at which nobody has changed from baseline."""
    marked: set[str] = set()
    if data.has("ABLFL", "Y"):
        # A patient whose first dose was late has the flag at a visit that is after baseline for the others.
        flagged = rows.assign(flag=data.rows_with({"ABLFL": "Y"})[rows.index]).groupby(["visit", "patient"])["flag"]
        share = flagged.any().groupby("visit").mean()
        marked.update(share.index[share > 0.5])
    if (change := data.find("chg", "change")) and change.kind == "numeric":
        sizes = _numbers(change).abs().groupby(rows["visit"]).agg(["max", "count"])
        marked.update(sizes.index[(sizes["max"] == 0) & (sizes["count"] >= FEWEST_UNCHANGED)])
    return marked


def _before_treatment(
    data: DataFile, rows: pd.DataFrame, words: Mapping[str, str], times: Mapping[str, VisitTime | None]
) -> set[str]:
    """The visits up to the day of the first dose, which is day 1 in ADaM, unless they say that they follow it."""
    if (study_day := data.find(*STUDY_DAYS)) is None:
        return set()
    typical = _numbers(study_day).groupby(rows["visit"]).median()
    first_day = 1 if study_day.simple_name in ("ady", "visitdy") else 0
    early = set(typical.index[typical < first_day])
    if typical.max() > first_day:
        for label in typical.index[typical == first_day]:
            time = times[label]
            if not re.search(rf"{AFTERWARDS}|\d ?(h|min)", words[label]) and not (time and time.unit.usual < 1):
                early.add(label)
    return early


def _in_order(
    data: DataFile,
    rows: pd.DataFrame,
    names: Mapping[str, str],
    times: Mapping[str, VisitTime | None],
    at_baseline: set[str],
    too_early: set[str],
) -> tuple[list[str], bool]:
    """The visits, and whether their order is more than a guess. Names that can be compared overrule the rest."""
    by_rows, rows_agree = _as_rows_run(rows)
    by_numbers = next(_by_columns(data, rows, by_rows), None) or _by_leading_number(by_rows, names)
    order = by_numbers or by_rows
    numbers = {label: numbered(names[label]) for label in order}
    clocks = {label: time.clock for label in order if (time := times[label])}
    days = {label: time.days for label in order if (time := times[label])}
    order = _sorted_within(order, {label: numbers[label][0] for label in order}, lambda label: numbers[label][1])
    order = _sorted_within(order, clocks, days.__getitem__)
    if by_numbers:
        return order, True
    # Rows that were sorted by the visit's name say nothing of time.
    alphabetical = by_rows in (sorted(by_rows), sorted(by_rows, key=str.casefold))
    if rows_agree and not alphabetical and order == by_rows and not at_baseline.intersection(order[-1:]):
        return order, True
    later = [label for label in order if label not in at_baseline | too_early]
    earlier = sorted((label for label in order if label not in later), key=at_baseline.__contains__)
    by_name = _by_names_alone(later, names, times)
    return [*earlier, *(by_name or later)], by_name is not None


def _by_leading_number(visits: list[str], names: Mapping[str, str]) -> list[str] | None:
    """For the likes of "Visit 1" and "Visit 2 (baseline)", if every name begins so."""
    starts = {label: re.match(r"(?:visit|v) ?(\d+(\.\d+)?)", words_of(names[label])) for label in visits}
    numbers = {label: float(start[1]) for label, start in starts.items() if start}
    return _by_rank(visits, numbers)


def _by_rank(visits: list[str], ranks: Mapping[str, float]) -> list[str] | None:
    """None unless each visit has a rank of its own."""
    return sorted(visits, key=ranks.__getitem__) if len(set(ranks.values())) == len(visits) else None


def _by_names_alone(
    visits: list[str], names: Mapping[str, str], times: Mapping[str, VisitTime | None]
) -> list[str] | None:
    """The order of the visits, if their names settle it. Those of one pattern are in order already."""
    if len({numbered(names[label])[0] for label in visits}) <= 1:
        return visits
    timed = sorted(((time, label) for label in visits if (time := times[label])), key=lambda pair: pair[0].days)
    if len(timed) == len(visits):
        # After week 6, a "3-month follow-up" comes later from whichever start it counts.
        clocks = [clock for clock, _ in groupby(time.clock for time, _ in timed)]
        is_settled = len(clocks) == 1 or (len(clocks) == 2 and not clocks[0])
        return [label for _, label in timed] if is_settled else None
    stages = {
        label: at for label in visits for at, stage in enumerate(STAGES) if re.search(stage, words_of(names[label]))
    }
    return _by_rank(visits, stages)


def _as_rows_run(rows: pd.DataFrame) -> tuple[list[str], bool]:
    """The order of the patients' rows, and whether the patients agree on it."""
    place = rows.drop_duplicates().groupby("patient").cumcount()
    # A patient who missed a visit has the later ones too early, so the latest place is the true one.
    places = place.groupby(rows["visit"], sort=False).agg(["max", "mean"])
    order = list(places.sort_values(["max", "mean"]).index)
    return order, _patients_agree(rows, order, place)


def _by_columns(data: DataFile, rows: pd.DataFrame, by_rows: list[str]) -> Iterator[list[str]]:
    """The order by each column of numbers, days or dates that gives one."""
    for pattern in (*VISIT_NUMBERS, *STUDY_DAYS, *DATES, *ELAPSED):
        if (column := data.find(pattern)) is None:
            continue
        values = _days_since_first(column, rows) if pattern in DATES else _numbers(column)
        typical = values.groupby(rows["visit"]).median().reindex(by_rows)
        order = list(typical.sort_values(kind="stable").index)
        if typical.notna().all() and typical.nunique() > 1 and _patients_agree(rows, order, values):
            yield order


def _patients_agree(rows: pd.DataFrame, order: list[str], values: pd.Series) -> bool:
    """Whether the values seldom fall between a patient's visits, taken in this order."""
    placed = rows.assign(place=rows["visit"].map({label: at for at, label in enumerate(order)}), value=values)
    steps = placed.dropna().sort_values(["place", "value"]).groupby("patient")["value"].diff().dropna()
    return bool((steps >= 0).sum() >= LEAST_AGREEMENT * len(steps))


def _sorted_within(order: list[str], families: Mapping[str, object], key: Callable[[str], Any]) -> list[str]:
    """Each family's visits are sorted among the places that the family holds."""
    members: dict[object, list[str]] = {}
    for label in order:
        if label in families:
            members.setdefault(families[label], []).append(label)
    moved = {old: new for labels in members.values() for old, new in zip(labels, sorted(labels, key=key), strict=True)}
    return [moved.get(label, label) for label in order]


def _first_run(order: list[str], members: set[str]) -> list[str]:
    """A later baseline, such as that of an extension, does not put the visits before it ahead of randomization."""
    run: list[str] = []
    for label in order:
        if label in members:
            run.append(label)
        elif run:
            break
    return run


def _numbers(column: Guess) -> pd.Series:
    return pd.Series(column.levels.by_cell(float(key) if is_number(key) else np.nan for key in column.levels.keys))


def _days_since_first(column: Guess, rows: pd.DataFrame) -> pd.Series:
    """Only ISO dates are read, since no other form tells the day from the month."""
    dates = pd.to_datetime([*(text[:10] for text in column.levels.spellings), ""], format="%Y-%m-%d", errors="coerce")
    by_row = pd.Series(dates[column.levels.codes]).loc[rows.index]
    return (by_row - by_row.groupby(rows["patient"]).transform("min")).dt.days
