"""The document of `trialflow qualify`. Whatever failed comes first."""

import math
from collections.abc import Iterator
from typing import NamedTuple, get_args

from ..schemas.kinds import OUTCOMES
from ..schemas.kinds.common import InferenceKey
from ..schemas.qualification import TOLERANCE, ComparedCase, ComparedRow, ComparedTable, Qualification, Value
from ..schemas.wording import count
from .document import Block, Bullets, Column, Document, Fields, Paragraph, Row, Section, Signatures, Table, numbered
from .formatting import MINUS, as_given, timestamp, versions
from .text import listing

DIFFERENCES_SHOWN_FIRST = 10
_SIMULATED = "Simulated data"
_STATISTICS = {
    "estimate": "Estimate",
    "se": "Standard error",
    "df": "df",
    "ci_low": "Lower limit",
    "ci_high": "Upper limit",
    "p_value": "p-value",
    "p_adjusted": "Adjusted p-value",
    "statistic": "Statistic",
}
_KINDS = {
    "mean": "a continuous, binary or count outcome",
    "ordinal": "an ordinal outcome",
    "survival": "a time to event",
    "visits": "repeated visits",
}


class _Difference(NamedTuple):
    where: str
    statistic: str
    value: Value


def qualification_document(record: Qualification) -> Document:
    installation = record.installation
    sections = [
        _summary(record),
        Section("What was done", [_steps(record), *_cases(record)]),
        _limits(record),
        _machine(record),
        _sign_off(record),
        _all_values(record),
    ]
    return Document(
        title=f"trialflow {installation.version} on {installation.host}",
        kicker="Installation qualification",
        header=f"Installation qualification · {'Passed' if record.passed else 'FAILED'} · {_SIMULATED}",
        footer=f"{installation.host} · {timestamp(record.started)} · Source {installation.source_sha256[:12]}",
        created=record.started,
        sections=numbered(sections),
    )


def verdict(record: Qualification) -> tuple[str, str]:
    """In a word or two, and then in a sentence."""
    compared = count(len(record.values), "value")
    if record.passed:
        return "Qualification passed.", f"All {compared} agree with R's within tolerance, and every step succeeded."
    differing = len(list(_differences(record)))
    values = f"Of {compared} compared with R's, {differing:,} differed or could not be found."
    if not differing:
        values = f"The {compared} that were compared agree with R's." if record.values else "No value was compared."
    steps = f"{count(len(record.failed_steps), 'step')} failed."
    return "Qualification FAILED.", f"{steps} {values}" if record.failed_steps else values


def failure_lines(record: Qualification) -> Iterator[str]:
    """For the terminal."""
    yield from _step_failures(record)
    for where, statistic, value in list(_differences(record))[:DIFFERENCES_SHOWN_FIRST]:
        yield f"{where}: {statistic}: expected {_digits(value.expected)}, found {_digits(value.found)}."


def _summary(record: Qualification) -> Section:
    installation = record.installation
    word, sentence = verdict(record)
    blocks: list[Block] = [Paragraph(sentence, word, finding=True)]
    if not record.passed:
        advice = "Do not rely on this installation until each failure is explained or put right."
        blocks = [Bullets([sentence, *_step_failures(record), advice], warning=word), *_first_differences(record)]
    purpose = (
        "No real patient is described. trialflow's results for simulated trials that ship with it are compared with "
        "those that R gave. R's results were stored beforehand, and were not computed again here."
    )
    fields = [
        ("Date", timestamp(record.started)),
        ("Machine", f"{installation.host}, {installation.system}"),
        ("Software", f"trialflow {installation.version}"),
        ("Source hash", installation.source_sha256),
    ]
    return Section("Summary", [*blocks, Paragraph(purpose, "All the data are simulated."), Fields(fields)])


def _step_failures(record: Qualification) -> list[str]:
    return [f'The step "{step.name}" failed. {" ".join(step.problems)}' for step in record.failed_steps]


def _differences(record: Qualification) -> Iterator[_Difference]:
    for case in record.cases:
        for table in case.tables:
            for row in table.rows:
                where = f"{case.name}, {table.name}: {_row_name(row)}"
                for column, value in row.differences.items():
                    yield _Difference(where, _STATISTICS.get(column, column), value)


def _first_differences(record: Qualification) -> list[Table]:
    differences = list(_differences(record))
    if not differences:
        return []
    rows = [
        Row([where, statistic, _digits(value.expected), _digits(value.found), _tolerance(value), _verdict_on(value)])
        for where, statistic, value in differences[:DIFFERENCES_SHOWN_FIRST]
    ]
    numbers = [Column(heading, "right") for heading in ("Expected", "Found", "Tolerance")]
    columns = [Column("Case and result", "left"), Column("Value"), *numbers, Column("Verdict")]
    notes = [f"These are the first {len(rows)} of {len(differences):,}. The last section marks them all."]
    return [Table("Values that failed", _SIMULATED, columns, rows, notes if len(rows) < len(differences) else [])]


def _steps(record: Qualification) -> Table:
    rows = []
    for step in record.steps:
        cells = [step.name, "\n".join([*step.problems, *step.findings]), "FAILED" if step.problems else "Done"]
        rows.append(Row(cells, "strong" if step.problems else "plain"))
    return Table("Steps", _SIMULATED, [Column("Step", "left"), Column("Finding", "left"), Column("Ending")], rows)


def _cases(record: Qualification) -> list[Table]:
    rows = []
    for case in record.cases:
        failed = sum(not value.agrees for value in case.values)
        types = ", ".join(case.types).replace("_", " ")
        outcomes = f"{types}, at repeated visits" if set(case.kinds.values()) == {"visits"} else types
        cells = [case.name, outcomes, f"{len(case.values):,}", f"{failed:,}", "FAIL" if failed else "Pass"]
        rows.append(Row(cells, "strong" if failed else "plain"))
    counts = [Column("Values", "right"), Column("Failed", "right")]
    columns = [Column("Case", "left"), Column("Outcomes", "left"), *counts, Column("Verdict")]
    return [Table("Agreement with R, by case", _SIMULATED, columns, rows)] if rows else []


def _limits(record: Qualification) -> Section:
    limits = [
        "Your own plans and data, and whether a method suits your trial.",
        "Any other machine or environment. Qualify again after a change to trialflow, Python, a library or the system.",
        *_not_compared(record),
        "The words and figures of a report. A replay shows only that they come out the same again.",
        "Data files other than CSV, interim looks, locks, signatures, archives, the service, Dask and simulations.",
        "Your own controls, such as access, backups and training. This document claims no regulatory compliance.",
    ]
    return Section("What this does not cover", [Bullets(limits)])


def _not_compared(record: Qualification) -> Iterator[str]:
    """Worked out from the cases, so that it stays true as they are added to."""
    if not record.cases:
        yield "Agreement with R of any number."
        return
    tables = sorted({table.name for case in record.cases for table in case.tables})
    yield f"Any number that the last section does not list. It draws only on the result tables {listing(tables)}."

    estimates = [
        (case, row) for case in record.cases for table in case.tables if table.name == "estimates" for row in table.rows
    ]
    variances = {"auto", *(row.key.get("variance") for _, row in estimates)}
    if other_variances := [name for name in get_args(InferenceKey) if name not in variances]:
        yield f"Agreement with R of these variances: {listing(other_variances)}."
    estimators = {(case.kinds.get(row.key.get("outcome", "")), row.key.get("estimator")) for case, row in estimates}
    for kind in OUTCOMES:
        if other_estimators := [name for name in kind.ESTIMATORS if (kind.kind, name) not in estimators]:
            yield f"For {_KINDS.get(kind.kind, kind.kind)}, agreement with R of {listing(other_estimators)}."


def _machine(record: Qualification) -> Section:
    installation = record.installation
    fields = [
        ("Machine", installation.host),
        ("System", installation.system),
        ("Threads", str(installation.threads)),
        ("User", installation.user),
        ("Python", installation.interpreter),
        ("trialflow", f"{installation.version}, in {installation.package_folder}"),
        ("Source SHA-256", installation.source_sha256),
        ("Versions", versions(installation.libraries)),
    ]
    about_the_hash = (
        "The hash is of trialflow's code, its templates, the cases and R's stored results. Every run prints the hash "
        "of the source that made it, so a report can be matched to this document."
    )
    return Section("Machine and software", [Fields(fields), Paragraph(about_the_hash)])


def _sign_off(record: Qualification) -> Section:
    subject = (
        f"For the qualification of trialflow {record.installation.version} on {record.installation.host}, begun "
        f"{timestamp(record.started)}, which {'passed' if record.passed else 'FAILED'}."
    )
    return Section("Sign-off", [Paragraph(subject), Signatures(["Performed by", "Reviewed by"])])


def _all_values(record: Qualification) -> Section:
    if not record.cases:
        return Section("Every value", [])
    rule = (
        f"Expected values are R's, and found values are this installation's. A value passes if the two differ by no "
        f"more than its tolerance, and a result passes if all its values do. For an estimate or a limit, the "
        f"tolerance is {as_given(TOLERANCE)} of R's standard error, on the log scale for a measure named as a ratio. "
        f"For any other number, and in a table with no standard errors, it is {as_given(TOLERANCE)} of R's value, or "
        "of 1 if that is zero. Where R's stored row states an error of its own, as for the mixed model, whose fit in "
        "R stops just short of the maximum, that is added. Values are compared in full, and printed to eight "
        "significant digits. A blank means that R's file has no number there."
    )
    tables = [_values_table(case, table) for case in record.cases for table in case.tables]
    return Section("Every value", [Paragraph(rule), *tables])


def _values_table(case: ComparedCase, table: ComparedTable) -> Table:
    statistics = list(dict.fromkeys(column for row in table.rows for column in row.values))
    rows = []
    for row in table.rows:
        cells = [_stacked(row.values[column]) if column in row.values else "" for column in statistics]
        rows.append(Row([_row_name(row)], "heading"))
        cells = ["FAIL" if row.differences else "Pass", "Expected\nFound\nTolerance", *cells]
        rows.append(Row(cells, "strong" if row.differences else "plain"))
    numbers = [Column(_STATISTICS.get(column, column), "right") for column in statistics]
    named_by = dict.fromkeys(column for row in table.rows for column, text in row.key.items() if text)
    order = [column.replace("_", " ") for column in table.rows[0].key if column in named_by]
    subtitle = f"{_SIMULATED}. Each result is named by its {listing(order)}."
    return Table(f"{case.name}: {table.name}", subtitle, [Column("Verdict"), Column("", "right"), *numbers], rows)


def _row_name(row: ComparedRow) -> str:
    return " · ".join(filter(None, row.key.values()))


def _stacked(value: Value) -> str:
    lines = [_digits(value.expected), _digits(value.found), _tolerance(value)]
    return "\n".join(lines if value.agrees else [*lines, _verdict_on(value)])


def _verdict_on(failed: Value) -> str:
    return "MISSING" if failed.found is None or math.isnan(failed.found) else "DIFFERS"


def _digits(number: float | None) -> str:
    if number is None:
        return "no row"
    return "NaN" if math.isnan(number) else f"{number:.8g}".replace("-", MINUS)


def _tolerance(value: Value) -> str:
    return f"±{value.tolerance:.1e}".replace("-", MINUS)
