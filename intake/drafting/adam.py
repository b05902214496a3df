"""A draft for CDISC ADaM files: patients from ADSL, outcomes from ADTTE and other BDS files, and harms from ADAE."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...readers.sources import NOT_IMPUTED
from ...schemas.refusal import Refusal
from ...schemas.wording import as_toml, count, fold, quote, quote_all, quote_key, suggest, tidy
from . import plain, safety, tables
from .draft import Draft, Where, as_labels, comment, decide, file_keys, formula, join, keys, left_out_by, off
from .guesses import DataFile, Guess
from .schedule import Schedule, read_schedule

# All that is read of the files beside the main one.
COLUMNS = (
    *("USUBJID", "PARAMCD", "PARAM", "AVISIT", "AVISITN", "AVAL", "AVALC", "BASE", "CHG", "CNSR", "ABLFL", "ANL01FL"),
    *("DTYPE", "AEDECOD", "AEBODSYS", "AESOC", "TRTEMFL", "AESER", "AESEV", "ASEV", "AETOXGR", "ATOXGR", "AEREL"),
    *("VISITNUM", "ADY", "ADT"),
    *safety.COLUMNS,
)
# Laboratory values, vital signs, ECGs, exposure, drug levels, other treatments and history are seldom the outcomes.
NOT_EFFICACY = re.compile(r"ad(lb|vs|eg|ex|pc|pp|cm|mh|dv|ds)", re.IGNORECASE)
OF_A_PARAMETER = re.compile(r"avalc?|base|p?chg|cnsr|evntdesc|src\w+|aw\w+|ady|avisit|visit(num)?|\w+seq")
RELATED = r"y|yes|(possibl|probabl|definit|certain|related)\w*( related)?"


def claims(data: DataFile) -> bool:
    has_parameters = data.find("paramcd") and data.find("avisit", "cnsr")
    return bool(data.find("usubjid") and (has_parameters or is_subject_level(data)))


def is_subject_level(data: DataFile) -> bool:
    identifier = data.find("usubjid")
    named = data.name.lower().startswith("adsl") or data.find("trt01p")
    return bool(named and identifier and identifier.is_unique and not data.find("paramcd", "aedecod"))


def make_draft(main: DataFile, beside: Sequence[DataFile], parameters: Sequence[str]) -> Draft:
    files = [data for data in (main, *beside) if data.find("usubjid")]
    chosen = _chosen([data for data in files if data.find("paramcd")], parameters)
    draft = _patients(main, chosen)
    for data, code in chosen:
        _add_parameter(draft, data, code, guessed=not parameters)
    if not chosen:
        plain.add_outcome(draft)
    if idle := [data.name for data in files if data.find("paramcd") and all(data is not used for used, _ in chosen)]:
        draft.joins.append(comment(f"No outcome was drafted from {quote_all(idle)}. For one, add --parameter PARAMCD."))
    if harms := next((data for data in files if data.find("aedecod") and data is not main), None):
        draft.others.append(list(_harms(draft, harms)))
    safety.add_tables(draft, [data for data in files if data is not main])
    return draft


def _codes(data: DataFile) -> list[str]:
    return data.column("PARAMCD").levels.spellings


def _chosen(files: list[DataFile], parameters: Sequence[str]) -> list[tuple[DataFile, str]]:
    """The parameters that were asked for, or else one of each file: a total score if there is one."""
    every = {fold(code): (data, code) for data in reversed(files) for code in _codes(data)}
    if unknown := [code for code in parameters if fold(code) not in every]:
        cure = suggest(unknown[0], (code for _, code in every.values())) or " Check the values of PARAMCD."
        raise Refusal(f"--parameter: no ADaM file here has {quote_all(unknown)}.{cure}")
    if parameters:
        return [every[code] for code in dict.fromkeys(map(fold, parameters))]
    likely = [data for data in files if _codes(data) and not NOT_EFFICACY.match(data.name)] or files[:1]
    codes = [min(_codes(data), key=lambda code: "tot" not in fold(code)) for data in likely if _codes(data)]
    return [every[code] for code in dict.fromkeys(map(fold, codes))]


def _patients(main: DataFile, chosen: list[tuple[DataFile, str]]) -> Draft:
    identifier, visit = main.find("usubjid"), main.find("avisit")
    if identifier and not identifier.is_unique and visit:
        draft = plain.begin(main, identifier, screened=True)
        plain.keep_constant_columns(draft, visit)
    else:
        several = identifier and not identifier.is_unique and chosen
        one_each: Where = {main.column("PARAMCD").name: chosen[0][1]} if several else {}
        draft = plain.begin(main, identifier, one_each, screened=True)
        draft.data += left_out_by(main, one_each)
        tables.add_populations(draft, draft.main.columns)
        _add_disposition(draft)
    if main.find("paramcd"):
        draft.data += decide("a patient with no row in this file is not counted. If there is an ADSL, use it here.")
        draft.offered = [column for column in draft.offered if not OF_A_PARAMETER.fullmatch(column.simple_name)]
    return draft


def _add_disposition(draft: Draft) -> None:
    status, reason = draft.main.find("eosstt"), draft.main.find("dcsreas")
    if not (status and (table := tables.disposition("DISPOSITION" if reason else status.name, status))):
        tables.add_disposition(draft, draft.main.columns)
        return
    draft.others.append(table)
    draft.offered = [column for column in draft.offered if column not in (status, reason)]
    if reason:
        # ADaM leaves the reason blank for a patient who completed, or is still in the trial.
        draft.variables.append(
            formula("DISPOSITION", "first({reason}, {status})", reason=reason.name, status=status.name)
        )


def _add_parameter(draft: Draft, data: DataFile, code: str, guessed: bool) -> None:
    rows = data.where({"PARAMCD": code})
    remarks = []
    if guessed and len(_codes(data)) > 1:
        remarks = decide(
            f"the parameter. {quote(code)} is a guess among {quote_all(_codes(data), 30)}. To choose, draft again with "
            "--parameter PARAMCD for each outcome."
        )
    schedule = _schedule(rows)
    conditions, doubts = _analysis_rows(rows, schedule)
    remarks += doubts
    where: Where = {"PARAMCD": code, **conditions}
    analysed = data.where(where)
    label = tidy(param.levels.spellings[0]) if (param := rows.find_filled("param")) else code
    value = analysed.find_filled("chg", "aval", "avalc")
    if value is None or value.kind == "other":
        draft.joins.append(decide(f"{quote(code)} in {quote(data.name)} has no values that could be an outcome."))
        return
    name = f"{code}_{value.name}"
    columns = {name: value.name}
    status = analysed.find("cnsr")
    visit = rows.column("AVISIT") if schedule else None
    visits: list[str] = []
    if status:
        columns[f"{code}_CNSR"] = status.name
        table = tables.time_to_event(code, name, f"{code}_CNSR", status, label)
    elif schedule and visit:
        visits = plain.recorded_at(analysed, visit, value, schedule.visits)
        changed = f"{label}: change from baseline" if value.simple_name == "chg" else label
        table = tables.measured(code, name, value, *tables.at_visits(visits, visit, schedule), label=changed)
        analysed = analysed.where({visit.name: visits})
    else:
        table = tables.measured(code, name, value, label=label)
    joined = join(data, where, columns, visit.name if visit else None)
    if doubt := _obstacle(analysed, code, value, by_visit=visit is not None):
        draft.joins.append(off([*remarks, *decide(doubt), *joined]))
        draft.outcomes.append(off(table))
        return
    draft.joins.append([*remarks, *joined])
    draft.outcomes.append(table)
    has_baseline = not status and _add_baseline(draft, data, code, label, schedule.baselines if schedule else [])
    if has_baseline and value.simple_name == "aval" and not value.is_binary:
        plain.offer_change(draft, name, f"{code}_BASE")
    if not status and value.simple_name != "chg" and tables.may_be_ordinal(value):
        last = f"{code}_LAST"
        remark = decide(f"if the values of {quote(code)} are ranks, analyse them as ordinal with this table.")
        at_last_visit = where | {"AVISIT": visits[-1]} if visit else where
        draft.joins.append(off([*remark, *join(data, at_last_visit, {last: value.name})]))
        draft.outcomes.append(off([*remark, *tables.outcome(last, last, "ordinal", *tables.order(value), label=label)]))


def _schedule(rows: DataFile) -> Schedule | None:
    """Of a parameter's rows, if they are at visits."""
    if not rows.find_filled("avisit") or rows.find("cnsr"):
        return None
    # A row that was carried forward has the day and the number of the visit that it came from.
    flags = rows.rows_with(_observed(rows))
    if rows.has("ABLFL", "Y"):
        flags |= rows.rows_with({"ABLFL": "Y"})
    observed = rows.where({}, flags)
    return read_schedule(observed, observed.column("AVISIT"), observed.column("USUBJID"))


def _observed(rows: DataFile) -> Where:
    """Values that were carried forward or imputed would hide the missing outcomes. Those beyond a limit do not."""
    if (marks := rows.find("dtype")) is None:
        return {}
    kept = [mark for mark in marks.levels.spellings if mark.upper() in NOT_IMPUTED]
    return {"DTYPE": ["", *kept] if kept else ""}


def _analysis_rows(rows: DataFile, schedule: Schedule | None) -> tuple[Where, list[str]]:
    """The conditions that choose among a parameter's rows, and the doubts about them."""
    conditions, doubts = _observed(rows), []
    if marks := [mark for mark in conditions.get("DTYPE", []) if mark]:
        doubts += decide(f"rows whose DTYPE is {quote_all(marks)} are kept, since they hide no missing value.")
    if rows.has("ANL01FL", "Y"):
        if schedule and _flags_one_visit_each(rows.where({"AVISIT": schedule.visits})):
            doubts += decide("ANL01FL is not used: it flags one visit of each patient, as it would the worst value.")
        else:
            conditions = {"ANL01FL": "Y", **conditions}
    return conditions, [*doubts, *left_out_by(rows, conditions)]


def _flags_one_visit_each(rows: DataFile) -> bool:
    """ADaM leaves the meaning of ANL01FL to the sponsor, who need not use it to choose a row for each visit."""
    flagged = rows.where({"ANL01FL": "Y"})
    return len(flagged.column("AVISIT").levels.keys) > 1 and rows.repeats("USUBJID") and not flagged.repeats("USUBJID")


def _obstacle(analysed: DataFile, code: str, value: Guess, by_visit: bool) -> str:
    """Why these rows cannot be the outcome as they are, if they cannot."""
    if not len(analysed.rows):
        return f"{quote(code)} has no value at a scheduled visit after baseline. List the visits to analyse."
    if analysed.repeats("USUBJID", *(["AVISIT"] if by_visit else [])):
        return f"{quote(code)} needs one row for each patient{' and visit' if by_visit else ''}. Narrow where to that."
    if (text := analysed.find("avalc")) and (number := analysed.find("aval")) and value.simple_name != "avalc":
        limits = [level for level, key in enumerate(text.levels.keys) if re.match(r"[<>≤≥]|[ab](lo?q|ql)", key)]
        if unvalued := np.count_nonzero(text.levels.among(limits) & ~number.recorded):
            return (
                f"{quote(code)} lies beyond a limit by AVALC, and has no AVAL, in {count(int(unvalued), 'row')}. These "
                "would count as missing. Give them the value that the protocol sets."
            )
    return ""


def _add_baseline(draft: Draft, data: DataFile, code: str, label: str, baselines: Sequence[str]) -> bool:
    """It comes from the baseline row. BASE in a later row would be missing for exactly the patients who left."""
    rows = data.where({"PARAMCD": code})
    marks = [("ABLFL", "Y"), *(("AVISIT", visit) for visit in reversed(baselines))]
    where: Where = {"PARAMCD": code}
    where.update([mark for mark in marks if rows.has(*mark)][:1])
    if "ABLFL" not in where and data.where(where).has("ANL01FL", "Y"):
        where["ANL01FL"] = "Y"
    first = data.where(where)
    value = first.find_filled("aval", "base", levels=2)
    if not where.keys() & dict(marks) or value is None or first.repeats("USUBJID"):
        if rows.find_filled("base"):
            doubt = f"no single baseline row of {quote(code)} was found. If its value is a covariate, join it."
            draft.joins.append(decide(doubt))
        return False
    name = f"{code}_BASE"
    draft.joins.append(join(data, where, {name: value.name}))
    base = replace(value, name=name, label=f"{label} at baseline", remark="", kind="numeric", every_level=())
    draft.offered.append(base)
    draft.baseline.add(name)
    return True


def _harms(draft: Draft, events: DataFile) -> Iterator[str]:
    """AETERM is never used: it is free text."""
    yield from ("[harms]", *file_keys(events))
    if events.has("TRTEMFL", "Y"):
        yield from left_out_by(events, {"TRTEMFL": "Y"})
        yield from keys(where={"TRTEMFL": "Y"}, label="Treatment-emergent adverse events")
    else:
        yield from decide("no flag marks the treatment-emergent events, so all count. Narrow them with where.")
    group = events.find_filled("aebodsys", "aesoc")
    yield from keys(term=events.column("AEDECOD").name, group=group.name if group else None)
    treated = draft.main
    if any("[populations.safety]" in table for table in draft.others) and treated.has("SAFFL", "Y"):
        yield 'population = "safety"  # DECIDE: the events of anyone outside it are left out.'
        treated = treated.where({"SAFFL": "Y"})
    else:
        yield from decide("the population of harms. With none, all randomized patients count, treated or not.")
    received = treated.find("trt01a", "actarm")
    if received and draft.arm and np.all(received.recorded) and set(received.levels.keys) <= set(draft.arm.levels.keys):
        yield f"arm = {quote(received.name)}  # the treatment received"
    else:
        yield '# arm = ""  # DECIDE: the column of the treatment received. With none, patients count as randomized.'
    yield from _kinds(events)


def _kinds(events: DataFile) -> Iterator[str]:
    def kind(name: str, column: Guess | None, pattern: str) -> list[str]:
        values = [text for text in column.levels.spellings if re.fullmatch(pattern, fold(text))] if column else []
        return [f"kinds.{quote_key(name)} = {as_toml({column.name: as_labels(values)})}"] if column and values else []

    yield from kind("Serious", events.find("aeser"), "y|yes")
    yield from kind("Severe", events.find("aesev", "asev"), "severe|life.threatening|fatal")
    yield from kind("Grade 3 or higher", events.find("aetoxgr", "atoxgr"), "(grade )?[345]")
    if (relation := events.find("aerel")) and relation.kind == "categorical":
        relations = quote_all(relation.levels.spellings)
        yield from decide(f"which of {relations} count as related, and whether a blank does.")
        yield from off(kind("Related", relation, RELATED))
