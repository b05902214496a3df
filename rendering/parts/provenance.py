"""What the report was made from, and how to make it again."""

from ...schemas.provenance import Provenance
from ..document import Column, Fields, Paragraph, Row, Section, Signatures, Table
from ..facts import Facts
from ..formatting import count, extended, number, timestamp
from ..names import Names
from ..rows import Rows
from ..text import capitalized
from .checks import checks

_TRIGGERS = {"manual": "by hand", "schedule": "on a schedule", "drop": "on the arrival of new data"}


def provenance(facts: Facts, run: Provenance) -> list[Section]:
    return [
        Section("Independent check", checks(facts), "16.1.9"),
        Section("Steps", _steps(run), "16.1.9"),
        Section("Provenance", [_run(facts, run), _files(facts, run)], "16.1.9"),
    ]


def sign_off(names: Names, run: Provenance) -> Section:
    signatories = names.plan.report.signatories
    subject = f"For the report of study {names.plan.study.id}, run {run.run_id}."
    return Section("Sign-off", [Paragraph(subject), Signatures(signatories)] if signatories else [])


def _run(facts: Facts, run: Provenance) -> Fields:
    bootstrap = facts.plan.bootstrap
    seed = str(bootstrap.seed) if bootstrap.replicates else "None: there was no bootstrap"
    items = [
        ("Run", run.run_id),
        ("Started", f"{timestamp(run.started)}, {_TRIGGERS.get(run.trigger, run.trigger)}"),
        ("User", run.user),
        ("Reason", run.reason),
        ("Software", f"trialflow {run.version} on {run.platform}"),
        ("Source SHA-256", run.source_sha256),
        ("Libraries", ", ".join(f"{name} {version}" for name, version in run.libraries.items())),
        ("Seed", "" if facts.blind else seed),
        ("Plan SHA-256", run.plan_sha256),
        ("Data fingerprint", facts.summary.fingerprint),
        ("To reproduce", run.command),
    ]
    return Fields([(name, value) for name, value in items if value])


def _files(facts: Facts, run: Provenance) -> Table:
    rows = []
    for file in dict.fromkeys(run.inputs):
        size = count(extended(file, context="inputs", variable=file.name), "size")
        saved = timestamp(file.modified) if file.modified else "Not known"
        rows.append(Row([f"{file.name}\n{file.sha256}", size, saved]))
    columns = [Column("File and its SHA-256", "left"), Column("Bytes", "right"), Column("Last saved")]
    note = (
        "The hashes are of whole files. The data fingerprint is of the values analysed, however the files were "
        "saved or sorted."
    )
    return Table("Data files", f"Run {run.run_id}", columns, rows, [note] if facts.summary.fingerprint else [])


def _steps(run: Provenance) -> list[Table]:
    rows = []
    for step, records in Rows(run.steps).by("step").items():
        cached = sum(record.cached for record in records)
        seconds = sum(record.seconds for record in records)
        totals = extended(context="steps", variable=step, calls=len(records), cached=cached, seconds=seconds)
        name = capitalized(step.replace("_", " "))
        rows.append(Row([name, count(totals, "calls"), count(totals, "cached"), number(totals, "seconds", 1)]))
    columns = [Column("Step", "left"), Column("Tasks"), Column("From the cache"), Column("Seconds")]
    note = "The steps that came before this report was written. audit.jsonl lists each task."
    return [Table("Steps of the run", f"Run {run.run_id}", columns, rows, [note])] if rows else []
