"""A draft for a file that follows no standard, with a row for each patient or for each patient and visit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...schemas import limits
from ...schemas.wording import fold, quote
from ..patients.arms import NO_ARM
from . import guesses, tables
from .draft import Draft, Where, decide, formula, join, keys, left_out_by, off
from .guesses import DataFile, Guess, by_name
from .schedule import read_schedule

# In order of preference: a flag for the patients who were randomized.
RANDOMIZED = ("randfl", "ittfl", "fasfl")
OUTCOMES = ("chg", "aval", r"(primary_)?(outcome|endpoint)\w*", "change|response|y", r"\w+_(chg|change)")
ORDINAL_SCALES = r"(mrs|(modified_)?rankin|gose?)_?(\d+\w*|final|score)"
# Each has the stem that the two columns of one measure share.
AT_BASELINE = r"(?:bl|base|baseline)_(\w+)|(\w+?)_(?:bl|base|baseline|0)|(\w*[a-z])0"
TIME = r"(?:(\w+?)_)?(?:(?:fu|surv)?time|days|months|duration)"
STATUS = r"(?:(\w+?)_)?(?:status|event|cnsr|cens|censor|censored|death|dead)"
BIRTH, ENTRY = "dob|(date_of_)?birth_?(date)?", r"rand\w*(date|dt)|date_(of_)?(rand|enrol)\w*|enrol\w*_date"
MOST_FORMULAS = 3


def begin(data: DataFile, identifier: Guess | None, where: Where | None = None, *, screened: bool = False) -> Draft:
    """The randomized patients, their arm, and the columns that could be covariates.

    Args:
        data: The main file.
        identifier: Its column of the patients.
        where: The conditions that choose the main rows, which the caller explains.
        screened: Whether such a file holds everyone who was screened, so that no arm means not randomized.
    """
    where = dict(where or {})
    rows = data.where(where)
    randomized: Where = {}
    remarks = []
    if flag := by_name((column for column in rows.columns if "y" in column.levels.keys), RANDOMIZED):
        randomized[flag.name] = "Y"
        remarks = decide(f"the randomized patients. {quote(flag.name)} is a guess.")
    flagged = rows.where(randomized)
    draft = Draft(flagged, identifier, likely_arm(flagged))
    if draft.arm and (arms := _true_arms(draft, draft.arm, blank_is_unrandomized=screened and not flag)):
        randomized[draft.arm.name] = arms
        draft.main = rows.where(randomized)
        draft.arm = draft.main.column(draft.arm.name)
        remarks += decide("anyone outside these arms is taken never to have been randomized.")
    draft.where = where | randomized
    draft.data = [*remarks, *left_out_by(rows, randomized)]
    draft.offered = free_columns(draft.main, [column.name for column in (identifier, draft.arm) if column])
    return draft


def likely_arm(data: DataFile) -> Guess | None:
    columns = [column for column in data.columns if not guesses.FORM_STATUS.fullmatch(column.simple_name)]
    return by_name((column for column in columns if 2 <= len(column.levels.keys) <= limits.ARMS), guesses.ARMS)


def _true_arms(draft: Draft, arm: Guess, blank_is_unrandomized: bool) -> list[str]:
    """The values of the arm that `where` must keep. Empty if there is nobody to leave out."""
    names = zip(arm.levels.spellings, arm.levels.printed(), strict=True)
    arms = [spelling for spelling, name in names if not NO_ARM.fullmatch(fold(name))]
    # A long file may give the arm in only one of a patient's rows, and `where` tests each row by itself.
    # Any other blank that stays is for `check` to refuse.
    drops_blanks = blank_is_unrandomized and np.array_equal(draft.without_arm, ~arm.recorded)
    kept = arms if drops_blanks or arm.recorded.all() else [*arms, ""]
    return kept if arms and not draft.main.rows_with({arm.name: kept}).all() else []


def free_columns(data: DataFile, taken: Sequence[str]) -> list[Guess]:
    return [
        column
        for column in data.columns
        if column.name not in taken
        and column.kind != "other"
        and not guesses.ADMINISTRATIVE.fullmatch(column.simple_name)
        and not by_name([column], guesses.IDENTIFIERS + guesses.PERSONAL)
    ]


def make_draft(data: DataFile) -> Draft:
    draft = begin(data, guesses.identifier(data))
    main, identifier = draft.main, guesses.identifier(draft.main)
    could_be_visits = (column for column in main.columns if 1 < len(column.levels.keys) <= limits.LEVELS)
    if identifier is None or identifier.is_unique:
        add_patient_tables(draft, main.columns)
        add_outcome(draft)
    elif visit := by_name(could_be_visits, guesses.VISITS):
        varying = [column for column in draft.offered if column.varies_within(identifier) and column is not visit]
        keep_constant_columns(draft, visit)
        _add_outcome_at_visits(draft, identifier, visit, varying)
    else:
        draft.data += decide(
            "a patient has several rows here. If they are visits, name their column in visit. Otherwise keep one row "
            "with where, like { PERIOD = 1 }."
        )
        add_outcome(draft)
    return draft


def keep_constant_columns(draft: Draft, visit: Guess) -> None:
    """For a main file with a row for each visit."""
    assert draft.identifier is not None
    identifier = draft.main.column(draft.identifier.name)
    draft.data = [*keys(visit=visit.name), *draft.data]
    if draft.arm and draft.arm.varies_within(identifier):
        arm = quote(draft.arm.name)
        draft.data += decide(f"{arm} changes between a patient's rows, so it is not the arm as randomized.")
    constant = [column for column in draft.main.columns if not column.varies_within(identifier)]
    draft.offered = [column for column in draft.offered if column in constant]
    add_patient_tables(draft, constant)


def add_patient_tables(draft: Draft, columns: Sequence[Guess]) -> None:
    """`columns` have one value for each patient."""
    tables.add_populations(draft, columns)
    tables.add_disposition(draft, columns)
    birth, entry = by_name(columns, [BIRTH]), by_name(columns, [ENTRY])
    if birth and entry and birth.is_date and entry.is_date and not draft.main.find("age"):
        derived = formula("age", "days({birth}, {entry}) / 365.25", birth=birth.name, entry=entry.name)
        draft.variables.append(off([*decide("age at entry, if it is a covariate."), *derived]))


def _stem(pattern: str, column: Guess) -> str | None:
    match = re.fullmatch(pattern, column.simple_name)
    return match and next(filter(None, match.groups()), "")


def _baseline_of(later: Guess, columns: Sequence[Guess]) -> Guess | None:
    """`sbp0` for `sbp6`, and `pain_bl` for `pain`, `pain_12` or `pain_chg`."""
    if _stem(AT_BASELINE, later) is not None:
        return None
    for column in columns:
        stem = _stem(AT_BASELINE, column)
        if stem and column.kind == "numeric" and re.fullmatch(rf"{stem}(_\w+|\d+[a-z]?)?", later.simple_name):
            return column
    return None


def likely_outcome(columns: Sequence[Guess], baseline: Sequence[Guess] = ()) -> Guess | None:
    """By its name, or as the only one of `columns` to have its value at baseline among `baseline`."""
    measured = [column for column in columns if column.kind == "numeric" or column.is_binary]
    paired = [column for column in measured if _baseline_of(column, baseline)]
    return by_name(measured, OUTCOMES) or (paired[0] if len(paired) == 1 else None)


def add_outcome(draft: Draft) -> None:
    """For a file with one row for each patient."""
    columns = draft.offered
    ordinal = by_name((column for column in columns if tables.may_be_ordinal(column)), [*OUTCOMES, ORDINAL_SCALES])
    chosen = likely_outcome(columns)
    used = list(filter(None, [chosen or ordinal]))
    if chosen:
        maybe = [*decide('if the values are ranks, set type = "ordinal".'), *tables.order(chosen)]
        draft.outcomes.append(tables.measured(chosen.name, chosen.name, chosen, *(maybe if chosen is ordinal else [])))
    elif ordinal:
        draft.outcomes.append(tables.outcome(ordinal.name, ordinal.name, "ordinal", *tables.order(ordinal)))
    statuses = {_stem(STATUS, column): column for column in reversed(columns) if 2 <= len(column.levels.keys) <= 4}
    numeric = [column for column in columns if column.kind == "numeric"]
    for time in numeric:
        if time not in used and (stem := _stem(TIME, time)) is not None and (status := statuses.pop(stem, None)):
            table = tables.time_to_event(time.name, time.name, status.name, status)
            draft.outcomes.append(off(table) if used else table)
            used += [time, status]
    pairs = [
        (later, base) for later in numeric if not by_name([later], OUTCOMES) and (base := _baseline_of(later, columns))
    ]
    for later, base in pairs[:MOST_FORMULAS]:
        offer_change(draft, later.name, base.name)
    draft.described += used
    draft.offered = [column for column in columns if column not in used]


def offer_change(draft: Draft, later: str, baseline: str) -> None:
    remark = decide("the change from baseline, if the protocol analyses it. Name it as an outcome's column.")
    change = formula(f"{later}_change", "{later} - {baseline}", later=later, baseline=baseline)
    draft.variables.append(off([*remark, *change]))


def _add_outcome_at_visits(draft: Draft, identifier: Guess, visit: Guess, varying: list[Guess]) -> None:
    main = draft.main
    schedule = read_schedule(main, visit, identifier)
    if (chosen := likely_outcome(varying, draft.offered)) is None and len(varying) == 1:
        chosen = varying[0] if varying[0].kind == "numeric" or varying[0].is_binary else None
    recorded = recorded_at(main, visit, chosen, schedule.visits) if chosen else []
    visits = tables.at_visits(recorded or schedule.visits, visit, schedule)
    if chosen is None or not recorded:
        draft.outcomes.append(tables.unknown_at_visits(varying, visits))
        return
    draft.outcomes.append(tables.measured(chosen.name, chosen.name, chosen, *visits))
    draft.described.append(chosen)
    if base := _baseline_of(chosen, draft.offered):
        draft.baseline.add(base.name)
    elif baselines := varying_at(main, visit, chosen, schedule.baselines):
        base = join_baseline(draft, main, {visit.name: baselines[-1]}, chosen, baselines[-1])
    if base and chosen.kind == "numeric" and not re.search("ch(an)?ge?$", chosen.simple_name):
        offer_change(draft, chosen.name, base.name)


def recorded_at(data: DataFile, visit: Guess, values: Guess, visits: Sequence[str]) -> list[str]:
    """Those of the visits at which anyone has a value."""
    recorded = data.column(values.name).recorded
    return [name for name in visits if recorded[data.rows_with({visit.name: name})].any()]


def varying_at(data: DataFile, visit: Guess, values: Guess, visits: Sequence[str]) -> list[str]:
    """Those of the visits at which the patients' values differ, as a covariate's must."""
    return [name for name in visits if len(data.where({visit.name: name}).column(values.name).levels.keys) > 1]


def join_baseline(draft: Draft, data: DataFile, where: Where, outcome: Guess, visit: str) -> Guess:
    """Make a covariate of the outcome's value at the baseline visit, whose rows `where` selects."""
    base = replace(outcome, name=f"{outcome.name}_baseline", label="", remark=f"at the visit {quote(visit)}")
    draft.joins.append(join(data, where, {base.name: outcome.name}))
    draft.offered.append(base)
    draft.baseline.add(base.name)
    return base
