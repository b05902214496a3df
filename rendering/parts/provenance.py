"""What the report was made from, and how to make it again."""

import math
from typing import Any

from ...schemas.provenance import Provenance
from ..document import Block, Bullets, Column, Fields, Paragraph, Row, Section, Signatures, Table
from ..facts import Facts, Rows
from ..formatting import count, extended, number, tiny
from ..text import Text, capitalized, fill, join, sentence
from ..vocabulary import COVARIATE_SETS, ESTIMATORS
from .first_page import timestamp

_TRIGGERS = {"manual": "by hand", "schedule": "on a schedule", "drop": "on the arrival of new data"}


def provenance(facts: Facts, run: Provenance) -> Section:
    return Section(
        "Provenance",
        [
            Section("Run, plan and data", [_run(facts, run), _files(facts, run)]),
            Section("Independent check", _checks(facts)),
            Section("Steps", _steps(run)),
        ],
        "16.1.9",
    )


def sign_off(facts: Facts, run: Provenance) -> Section:
    names = facts.plan.report.signatories
    subject = f"For the report of study {facts.plan.study.id}, run {run.run_id}."
    return Section("Sign-off", [Paragraph(subject), Signatures(names)] if names else [])


def _run(facts: Facts, run: Provenance) -> Fields:
    bootstrap = facts.plan.bootstrap
    items = [
        ("Run", run.run_id),
        ("Started", f"{timestamp(run.started)}, {_TRIGGERS.get(run.trigger, run.trigger)}"),
        ("User", run.user),
        ("Reason", run.reason),
        ("Software", f"trialflow {run.version} on {run.platform}"),
        ("Source SHA-256", run.source_sha256),
        ("Libraries", ", ".join(f"{name} {version}" for name, version in run.libraries.items())),
        (
            "Seed",
            "" if facts.blind else str(bootstrap.seed) if bootstrap.replicates else "None: there was no bootstrap",
        ),
        ("Plan SHA-256", run.plan_sha256),
        ("Data fingerprint", facts.summary.fingerprint),
        ("To reproduce", run.command),
    ]
    return Fields([(name, value) for name, value in items if value])


def _files(facts: Facts, run: Provenance) -> Table:
    rows = [
        Row(
            [
                f"{file.name}\n{file.sha256}",
                count(extended(file, context="inputs", variable=file.name), "size"),
                timestamp(file.modified) if file.modified else "Not known",
            ]
        )
        for file in dict.fromkeys(run.inputs)
    ]
    return Table(
        "Data files",
        f"Run {run.run_id}",
        [Column("File and its SHA-256", "left"), Column("Bytes", "right"), Column("Last saved")],
        rows,
        [
            "The hashes are of whole files. The data fingerprint is of the values analysed, however the files were "
            "saved or sorted."
        ]
        * bool(facts.summary.fingerprint),
    )


def _quantity(key: str) -> str:
    return ESTIMATORS[key].name if key in ESTIMATORS else f"{capitalized(key)} model"


def _checks(facts: Facts) -> list[Block]:
    checks = facts.rows("checks")
    if not checks:
        return [Paragraph("No model was fitted, so there was nothing to check.")]
    compared = Rows(row for row in checks if not math.isnan(row.difference))
    verdict: Text = "None of the fits could be compared with statsmodels."
    if compared:
        worst = max(compared, key=lambda row: row.difference)
        verdict = fill(
            "The models and weighted regressions were fitted again with statsmodels. Every comparison agreed: the "
            "largest difference was {}, where {} is allowed. The check covers the estimates, not their variances.",
            *(tiny(extended(worst, model=worst.quantity), stat) for stat in ("difference", "tolerance")),
        )
    rows = []
    for quantity, found in checks.by("quantity").items():
        made = compared.where(quantity=quantity)
        largest = max((row.difference for row in made), default=math.nan)
        row = extended(
            context="checks", model=quantity, compared=len(made), uncompared=len(found) - len(made), difference=largest
        )
        rows.append(
            Row(
                [
                    _quantity(quantity),
                    count(row, "compared"),
                    count(row, "uncompared"),
                    tiny(row, "difference") if made else "",
                ]
            )
        )
    table = Table(
        "Differences from the refits by statsmodels",
        facts.population,
        [Column("Fit", "left"), Column("Compared"), Column("Not compared"), Column("Largest difference")],
        rows,
        [
            "Over all outcomes, subgroups and covariate sets. A model's difference is in probability, and an "
            "estimator's in standard deviations of the outcome."
        ],
    )
    reasons = [
        fill("{}: {}", join("; ", dict.fromkeys(_check_name(facts, row) for row in found)), sentence(note))
        for note, found in Rows(row for row in checks if math.isnan(row.difference)).by("note").items()
    ]
    why: list[Block] = [Paragraph("These could not be compared:"), Bullets(reasons)] if reasons else []
    return [Paragraph(verdict), table, *why]


def _check_name(facts: Facts, row: Any) -> str:
    subgroup = [facts.subgroup(row.subgroup)] if row.subgroup else []
    return f"{facts.outcome(row.outcome)} ({', '.join([*subgroup, COVARIATE_SETS[row.covariate_set]])})"


def _steps(run: Provenance) -> list[Table]:
    rows = []
    for step, records in Rows(run.steps).by("step").items():
        totals = {
            "calls": len(records),
            "cached": sum(r.cached for r in records),
            "seconds": sum(r.seconds for r in records),
        }
        row = extended(context="steps", variable=step, **totals)
        rows.append(
            Row(
                [
                    capitalized(step.replace("_", " ")),
                    count(row, "calls"),
                    count(row, "cached"),
                    number(row, "seconds", 1),
                ]
            )
        )
    columns = [Column("Step", "left"), Column("Tasks"), Column("From the cache"), Column("Seconds")]
    note = "The steps that came before this report was written. audit.jsonl lists each task."
    return [Table("Steps of the run", f"Run {run.run_id}", columns, rows, [note])] if rows else []
