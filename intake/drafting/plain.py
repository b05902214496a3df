"""A draft for a file that follows no standard, with a row for each patient or for each patient and visit."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...schemas import limits
from ...schemas.wording import fold, quote
from ..patients.unrandomized import NO_ARM
from . import guesses as known
from . import tables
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
    plan = Draft(flagged, identifier, likely_arm(flagged))
    if plan.arm and (arms := _true_arms(plan, plan.arm, blank_is_unrandomized=screened and not flag)):
        randomized[plan.arm.name] = arms
        plan.main = rows.where(randomized)
        plan.arm = plan.main.column(plan.arm.name)
        remarks += decide("anyone outside these arms is taken never to have been randomized.")
    plan.where, plan.data = where | randomized, [*remarks, *left_out_by(rows, randomized)]
    plan.offered = free_columns(plan.main, [column.name for column in (identifier, plan.arm) if column])
    return plan


def likely_arm(data: DataFile) -> Guess | None:
    columns = [column for column in data.columns if not known.FORM_STATUS.fullmatch(column.simple_name)]
    return by_name((column for column in columns if 2 <= len(column.levels.keys) <= limits.ARMS), known.ARMS)


def _true_arms(plan: Draft, arm: Guess, blank_is_unrandomized: bool) -> list[str]:
    """The values of the arm that `where` must keep. Empty if there is nobody to leave out."""
    names = zip(arm.levels.spellings, arm.levels.printed(), strict=True)
    arms = [spelling for spelling, name in names if not NO_ARM.fullmatch(fold(name))]
    # A long file may give the arm in only one of a patient's rows, and `where` tests each row by itself.
    # Any other blank that stays is for `check` to refuse.
    drops_blanks = blank_is_unrandomized and np.array_equal(plan.without_arm, ~arm.recorded)
    kept = arms if drops_blanks or arm.recorded.all() else [*arms, ""]
    return kept if arms and not plan.main.rows_with({arm.name: kept}).all() else []


def free_columns(data: DataFile, taken: Sequence[str]) -> list[Guess]:
    return [
        column
        for column in data.columns
        if column.name not in taken
        and column.kind != "other"
        and not known.ADMINISTRATIVE.fullmatch(column.simple_name)
        and not by_name([column], known.IDENTIFIERS + known.PERSONAL)
    ]


def draft(data: DataFile) -> Draft:
    plan = begin(data, known.identifier(data))
    main, identifier = plan.main, known.identifier(plan.main)
    if identifier is None or identifier.is_unique:
        add_patient_tables(plan, main.columns)
        add_outcome(plan)
    elif visit := by_name((each for each in main.columns if 1 < len(each.levels.keys) <= limits.LEVELS), known.VISITS):
        varying = [column for column in plan.offered if column.varies_within(identifier) and column is not visit]
        keep_constant_columns(plan, visit)
        _add_outcome_at_visits(plan, identifier, visit, varying)
    else:
        plan.data += decide(
            "a patient has several rows here. If they are visits, name their column in visit. Otherwise keep one row "
            "with where, like { PERIOD = 1 }."
        )
        add_outcome(plan)
    return plan


def keep_constant_columns(plan: Draft, visit: Guess) -> None:
    """For a main file with a row for each visit."""
    assert plan.identifier is not None
    identifier = plan.main.column(plan.identifier.name)
    plan.data = [*keys(visit=visit.name), *plan.data]
    if plan.arm and plan.arm.varies_within(identifier):
        plan.data += decide(
            f"{quote(plan.arm.name)} changes between a patient's rows, so it is not the arm as randomized."
        )
    constant = [column for column in plan.main.columns if not column.varies_within(identifier)]
    plan.offered = [column for column in plan.offered if column in constant]
    add_patient_tables(plan, constant)


def add_patient_tables(plan: Draft, columns: Sequence[Guess]) -> None:
    """`columns` have one value for each patient."""
    tables.add_populations(plan, columns)
    tables.add_disposition(plan, columns)
    birth, entry = by_name(columns, [BIRTH]), by_name(columns, [ENTRY])
    if birth and entry and birth.is_date and entry.is_date and not plan.main.find("age"):
        derived = formula("age", "days({}, {}) / 365.25", birth.name, entry.name)
        plan.variables.append(off([*decide("age at entry, if it is a covariate."), *derived]))


def _stem(pattern: str, column: Guess) -> str | None:
    found = re.fullmatch(pattern, column.simple_name)
    return found and next(filter(None, found.groups()), "")


def _baseline_of(later: Guess, columns: Sequence[Guess]) -> Guess | None:
    """`sbp0` for `sbp6`, and `pain_bl` for `pain`, `pain_12` or `pain_chg`."""
    for column in (column for column in columns if column.kind == "numeric" and _stem(AT_BASELINE, later) is None):
        if (stem := _stem(AT_BASELINE, column)) and re.fullmatch(rf"{stem}(_\w+|\d+[a-z]?)?", later.simple_name):
            return column
    return None


def likely_outcome(columns: Sequence[Guess], baseline: Sequence[Guess] = ()) -> Guess | None:
    """By its name, or as the only one of `columns` to have its value at baseline among `baseline`."""
    measured = [column for column in columns if column.kind == "numeric" or column.is_binary]
    paired = [column for column in measured if _baseline_of(column, baseline)]
    return by_name(measured, OUTCOMES) or (paired[0] if len(paired) == 1 else None)


def add_outcome(plan: Draft) -> None:
    """For a file with one row for each patient."""
    columns = plan.offered
    ordinal = by_name((column for column in columns if tables.may_be_ordinal(column)), [*OUTCOMES, ORDINAL_SCALES])
    chosen = likely_outcome(columns)
    used = list(filter(None, [chosen or ordinal]))
    if chosen:
        maybe = [*decide('if the values are ranks, set type = "ordinal".'), *tables.order(chosen)]
        plan.outcomes.append(tables.measured(chosen.name, chosen.name, chosen, *(maybe if chosen is ordinal else [])))
    elif ordinal:
        plan.outcomes.append(tables.outcome(ordinal.name, ordinal.name, "ordinal", *tables.order(ordinal)))
    statuses = {_stem(STATUS, each): each for each in reversed(columns) if 2 <= len(each.levels.keys) <= 4}
    for time in (column for column in columns if column.kind == "numeric" and column not in used):
        if (stem := _stem(TIME, time)) is not None and (status := statuses.pop(stem, None)):
            table = tables.time_to_event(time.name, time.name, status.name, status)
            plan.outcomes.append(off(table) if used else table)
            used += [time, status]
    pairs = [(each, base) for each in columns if each.kind == "numeric" and (base := _baseline_of(each, columns))]
    for later, base in [pair for pair in pairs if not by_name(pair[:1], OUTCOMES)][:MOST_FORMULAS]:
        offer_change(plan, later.name, base.name)
    plan.described += used
    plan.offered = [column for column in columns if column not in used]


def offer_change(plan: Draft, later: str, baseline: str) -> None:
    remark = decide("the change from baseline, if the protocol analyses it. Name it as an outcome's column.")
    plan.variables.append(off([*remark, *formula(f"{later}_change", "{} - {}", later, baseline)]))


def _add_outcome_at_visits(plan: Draft, identifier: Guess, visit: Guess, varying: list[Guess]) -> None:
    main = plan.main
    schedule = read_schedule(main, visit, identifier)
    if (chosen := likely_outcome(varying, plan.offered)) is None and len(varying) == 1:
        chosen = varying[0] if varying[0].kind == "numeric" or varying[0].is_binary else None
    recorded = recorded_at(main, visit, chosen, schedule.visits) if chosen else []
    visits = tables.at_visits(recorded or schedule.visits, visit, schedule)
    if chosen is None or not recorded:
        plan.outcomes.append(tables.unknown_at_visits(varying, visits))
        return
    plan.outcomes.append(tables.measured(chosen.name, chosen.name, chosen, *visits))
    plan.described.append(chosen)
    if base := _baseline_of(chosen, plan.offered):
        plan.baseline.add(base.name)
    elif baselines := varying_at(main, visit, chosen, schedule.baselines):
        base = join_baseline(plan, main, {visit.name: baselines[-1]}, chosen, baselines[-1])
    if base and chosen.kind == "numeric" and not re.search("ch(an)?ge?$", chosen.simple_name):
        offer_change(plan, chosen.name, base.name)


def recorded_at(data: DataFile, visit: Guess, values: Guess, visits: Sequence[str]) -> list[str]:
    """Those of the visits at which anyone has a value."""
    recorded = data.column(values.name).recorded
    return [name for name in visits if recorded[data.rows_with({visit.name: name})].any()]


def varying_at(data: DataFile, visit: Guess, values: Guess, visits: Sequence[str]) -> list[str]:
    """Those of the visits at which the patients' values differ, as a covariate's must."""
    return [name for name in visits if len(data.where({visit.name: name}).column(values.name).levels.keys) > 1]


def join_baseline(plan: Draft, data: DataFile, where: Where, outcome: Guess, visit: str) -> Guess:
    """Make a covariate of the outcome's value at the baseline visit, whose rows `where` selects."""
    base = replace(outcome, name=f"{outcome.name}_baseline", label="", remark=f"at the visit {quote(visit)}")
    plan.joins.append(join(data, where, {base.name: outcome.name}))
    plan.offered.append(base)
    plan.baseline.add(base.name)
    return base
