"""The tables of a draft that any kind of file may call for: outcomes, populations and disposition."""

import re
from collections.abc import Sequence

import numpy as np

from ...schemas import limits
from ...schemas.wording import count, fold, quote, quote_all
from ..cells.labels import yes_or_no
from .draft import Draft, as_labels, decide, keys, off
from .guesses import Guess, by_name
from .schedule import Schedule

# By the name of its table: each population's label, and the names that its flag may have.
POPULATIONS = {
    "itt": ("Intention to treat", "itt(_?fl(ag)?)?"),
    "modified_itt": ("Modified intention to treat", "m_?itt(_?fl(ag)?)?"),
    "full_analysis": ("Full analysis set", "fas(_?fl(ag)?)?"),
    "efficacy": ("Efficacy", "efffl"),
    "per_protocol": ("Per protocol", "(pp|pps|pprot|per_?protocol)(_?fl(ag)?)?"),
    "completers": ("Completers", "complfl"),
    "safety": ("Safety", "saffl|safety(_(set|population|fl|flag))?"),
}
DISPOSITIONS = ("dcreascd", "dcdecod", "dsdecod", "disposition|(end_of_study|eos|study|completion)_(status|reason)")
COMPLETED, ONGOING = r"completed?( (the )?(study|trial))?", r"ongoing|on study|continuing"
MOST_ORDINAL_LEVELS = 11


def outcome(name: str, column: str, kind: str, *lines: str, label: str = "") -> list[str]:
    described = keys(label=label) if label else off(keys(label=""))
    return ["[[outcomes]]", *keys(name=name, column=column, type=kind), *lines, *described, *off(keys(unit=""))]


def measured(name: str, column: str, values: Guess, *lines: str, label: str = "") -> list[str]:
    """A continuous or binary outcome."""
    if values.is_binary and not values.is_yes_or_no:
        lines = (f"# event = []  # DECIDE: one of {quote_all(values.levels.spellings)}.", *lines)
    return outcome(name, column, "binary" if values.is_binary else "continuous", *lines, label=label)


def may_be_ordinal(values: Guess) -> bool:
    few = 2 < len(values.levels.keys) <= MOST_ORDINAL_LEVELS
    return few and (values.kind == "categorical" or all(key.lstrip("-").isdecimal() for key in values.levels.keys))


def order(values: Guess) -> list[str]:
    """It stays off, since no file says which end is better, and the wrong one would reverse the effect."""
    levels = as_labels(values.every_level or values.levels.spellings)
    return [*decide("every level of the scale, from worst to best. These may be in reverse."), *off(keys(order=levels))]


def time_to_event(name: str, time: str, status: str, values: Guess, label: str = "") -> list[str]:
    if values.simple_name == "cnsr":
        event = ["event = 0  # In ADaM, 0 is an event and a positive number is a censoring."]
    else:
        statuses = quote_all(as_labels(values.levels.spellings))
        event = [
            *decide(f"which of {statuses} marks the event. List any others in no_event or competing."),
            "# event = []",
        ]
    horizon = "# horizon = 0  # DECIDE: the time at which to compare risks and restricted means, if any."
    return outcome(name, time, "time_to_event", *keys(status=status), *event, horizon, label=label)


def at_visits(visits: Sequence[str], column: Guess, schedule: Schedule, merged: Sequence[str] = ()) -> list[str]:
    """The other visits in `column` are named as left out, but for those that were `merged` into one of `visits`."""
    visits = visits[: limits.VISITS]
    left_out = [name for name in column.levels.spellings if name not in (*visits, *merged)]
    doubts = ["the visits after randomization, in order. The last is primary, unless primary_visit names another."]
    if left_out:
        doubts.append(f"Left out: {quote_all(left_out, 30)}.")
    if unnamed := np.count_nonzero(~column.recorded):
        doubts.append(f"Left out for naming no visit: {count(int(unnamed), 'row')}.")
    if visits and visits[0] == schedule.possible_baseline:
        doubts.append(f"No visit is marked as the baseline. If {quote(visits[0])} is, remove it.")
    listed = keys(visits=as_labels(visits))
    if not schedule.order_is_known:
        # The wrong order would make the wrong visit primary.
        doubts.append("The file does not show their order in time.")
        listed = off(listed)
    return [
        *decide(" ".join(doubts)),
        *listed,
        'primary = "ps_reg"  # DECIDE: it allows for dropout that depends on earlier visits. So does "mmrm".',
    ]


def unknown_at_visits(columns: Sequence[Guess], visits: list[str]) -> list[str]:
    remark = decide(f"the outcome's column. These were recorded at visits: {quote_all((c.name for c in columns), 30)}.")
    return off([*remark, *outcome("primary", "", "continuous", *visits)])


def add_populations(draft: Draft, columns: Sequence[Guess]) -> None:
    flags: dict[str, Guess] = {}
    for name, (label, pattern) in POPULATIONS.items():
        candidates = [column for column in columns if re.fullmatch(pattern, column.simple_name)]
        for flag in candidates:
            meaning = yes_or_no(flag.levels)
            members = [flag.levels.spellings[level] for level, value in meaning.items() if value]
            if len(members) == 1 and len(meaning) == len(flag.levels.keys) and flag.name not in draft.where:
                remark = decide(f"an outcome uses all patients, unless it has the likes of population = {quote(name)}.")
                where = {flag.name: as_labels(members)[0]}
                table = [f"[populations.{name}]", *keys(label=label, where=where)]
                draft.others.append(table if flags else [*remark, *table])
                flags[name] = flag
                break
    draft.offered = [column for column in draft.offered if column not in flags.values()]


def add_disposition(draft: Draft, columns: Sequence[Guess]) -> None:
    for column in filter(None, (by_name(columns, [pattern]) for pattern in DISPOSITIONS)):
        if column.kind == "categorical" and (lines := disposition(column.name, column)):
            draft.others.append(lines)
            draft.offered = [other for other in draft.offered if other.name != column.name]
            return


def disposition(name: str, status: Guess) -> list[str]:
    """Empty unless one of the levels of `status` says that the patient completed."""

    def matching(pattern: str) -> list[str]:
        pairs = zip(status.levels.spellings, status.levels.printed(), strict=True)
        return [level for level, text in pairs if re.fullmatch(pattern, fold(text).replace("_", " "))]

    if not matching(COMPLETED):
        return []
    remark = decide(
        "check that this is the end of the trial, not of treatment. Any other value is a reason for leaving."
    )
    lines = keys(column=name, completed=matching(COMPLETED), ongoing=matching(ONGOING) or None)
    return [*remark, "[disposition]", *lines]
