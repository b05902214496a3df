"""What the report was made from, how its fits were checked, and how to make it again."""

import math
from collections.abc import Iterator, Sequence

from ...schemas.descriptive import TableCheckRow
from ...schemas.imputation import POOLING
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.conventional import conventional_estimators
from ...schemas.named_tests import NAMED_TESTS
from ...schemas.plan.tables import table_heading
from ...schemas.provenance import Provenance
from ...schemas.rows import CheckRow, EstimateRow
from ..accounts import set_name
from ..document import Block, Bullets, Column, Fields, Paragraph, Row, Section, Signatures, Table
from ..facts import Facts, Rows
from ..formatting import count, extended, number, timestamp, tiny, versions
from ..names import Names
from ..text import Text, capitalized, fill, join, listing, sentence
from ..vocabulary import TRIGGERS, working_models
from .notes import in_sentence, name_of

_OF_CONVENTIONAL = (
    "For {names}, the check is not a refit. Other code confirms that each estimate solves its equations, and works out "
    "its standard error or its 95% limits again. A difference is on the scale of the model's coefficients, or is a "
    "share of the standard error."
)
_OF_IMPUTATION = (
    "With multiple imputation, the fits that are checked are those of the first completed trial, and of the weighted "
    "estimate. Other code also pools each imputed primary contrast again, and its difference is in standard errors. "
    "The random draws themselves are not checked."
)


def provenance_sections(facts: Facts, run: Provenance) -> list[Section]:
    return [
        Section("Independent check", [*_checks(facts), *_recounts(facts)], "16.1.9"),
        Section("Steps", _steps(run), "16.1.9"),
        Section("Provenance", [_run(facts, run), _files(facts, run)], "16.1.9"),
    ]


def sign_off(names: Names, run: Provenance) -> Section:
    signatories = names.plan.report.signatories
    subject = f"For the report of study {names.plan.study.id}, run {run.run_id}."
    return Section("Sign-off", [Paragraph(subject), Signatures(signatories)] if signatories else [])


def _run(facts: Facts, run: Provenance) -> Fields:
    bootstrapped = facts.rows(EstimateRow, variance="bootstrap")
    seed = str(facts.plan.bootstrap.seed) if bootstrapped else "None: there was no bootstrap"
    imputation_seeds = [str(outcome.imputation_seed) for outcome in facts.outcomes if outcome.imputations]
    items = [
        ("Run", run.run_id),
        ("Started", f"{timestamp(run.started)}, {TRIGGERS.get(run.trigger, run.trigger)}"),
        ("User", run.user),
        ("Reason", run.reason),
        ("Software", f"trialflow {run.version} on {run.platform}"),
        ("Source SHA-256", run.source_sha256),
        ("Libraries", versions(run.libraries)),
        ("Seed", "" if facts.blind else seed),
        ("Imputation seed", "" if facts.blind else str(listing(dict.fromkeys(imputation_seeds)))),
        ("Plan's edition", str(facts.plan.edition)),
        ("Hidden by the plan", ", ".join(name for name, one in facts.plan.report.displays.items() if not one.show)),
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
    return Table(
        "Data files", f"Run {run.run_id}", columns, rows, [note] if facts.summary.fingerprint else [], key="files"
    )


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
    return [Table("Steps of the run", f"Run {run.run_id}", columns, rows, [note], key="steps")] if rows else []


def _checks(facts: Facts) -> list[Block]:
    """What the independent check compared, and first what it did not."""
    fits = facts.rows(CheckRow)
    if not fits:
        return [
            Paragraph(
                f"No model was fitted, so there was {'no fit' if facts.rows(TableCheckRow) else 'nothing'} to check."
            )
        ]
    unchecked, compared = _unchecked(fits), _compared(fits)
    blocks: list[Block] = []
    if unchecked:
        totals = extended(context="checks", uncompared=len(unchecked), fits=len(fits))
        opening = fill(
            "Of {fits} fits, {unchecked} could not be checked:",
            fits=count(totals, "fits"),
            unchecked=count(totals, "uncompared"),
        )
        reasons = [
            fill("{}: {}", join("; ", dict.fromkeys(_fit_name(facts, row) for row in rows)), sentence(note))
            for note, rows in unchecked.by("note").items()
        ]
        blocks += [Paragraph(opening), Bullets(reasons)]
    modelled = [outcome for outcome in facts.outcomes if conventional_estimators(outcome)]
    if compared:
        worst = max(compared, key=lambda row: row.difference)
        printed = extended(worst, model=worst.quantity)
        verdict = fill(
            "{agreed} with an independent {check}: the largest difference was {difference}, where {tolerance} is "
            "allowed. {covers} covers the estimates, not their variances. A step that comes from the cache was "
            "checked when it was first computed, and is not fitted again.",
            check="check" if modelled else "refit",
            covers="Except as follows, the check" if modelled else "The check",
            agreed="Each of the other fits agreed" if unchecked else "Every model and weighted regression agreed",
            difference=tiny(printed, "difference"),
            tolerance=tiny(printed, "tolerance"),
        )
        blocks.append(Paragraph(verdict))
    if modelled:
        names = (name_of(facts, name, outcome) for outcome in modelled for name in conventional_estimators(outcome))
        blocks.append(Paragraph(_OF_CONVENTIONAL.format(names=listing(f"“{name}”" for name in dict.fromkeys(names)))))
    if any(outcome.imputations for outcome in facts.outcomes):
        blocks.append(Paragraph(_OF_IMPUTATION))
    return [*blocks, _differences(facts, fits)]


def _recounts(facts: Facts) -> list[Block]:
    """Of the harms and the plan's tables. A disagreement would have stopped the run."""
    checks = facts.rows(TableCheckRow)
    if not checks:
        return []
    titles = {table_heading(name): table.title or name for name, table in facts.plan.tables.items()}
    rows = []
    for check in checks:
        printed = extended(check, model=check.records)
        rows.append(Row([titles.get(check.records, "Harms"), count(printed, "compared"), tiny(printed, "difference")]))
    note = fill(
        "Other code worked out the counts, percentages, rates and summaries again, from the selected rows, and "
        "agreed. A difference is a share of the number, or of the largest value in its cell, and {tolerance} is "
        "allowed. The reading and selection of the rows, and any differences in risk, are not checked.",
        tolerance=tiny(extended(context=TableCheckRow.table, tolerance=checks[0].tolerance), "tolerance"),
    )
    columns = [Column("Table", "left"), Column("Numbers compared"), Column("Largest difference")]
    title = "Differences from a second computation of the tables"
    return [Table(title, facts.within("").population, columns, rows, [note], key="table_checks")]


def unchecked_primaries(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Text]:
    """A warning for each outcome whose primary estimator, or a model that it rests on, was not compared."""
    for outcome in outcomes:
        of_outcome = facts.rows(CheckRow, outcome=outcome.name, subgroup="")
        of_primary = of_outcome.where(estimator=outcome.primary)
        # An estimator that needs complete covariates is fitted once, whichever set is primary.
        of_primary = of_primary.where(covariate_set=outcome.covariate_sets[0]) or of_primary
        rested_on = working_models(outcome.traits)
        models = of_outcome.where(estimator="", covariate_set=outcome.covariate_sets[0])
        rows = _unchecked(of_primary) or _unchecked(Rows(row for row in models if row.quantity in rested_on))
        if rows:
            subject = f"primary estimator ({in_sentence(name_of(facts, outcome.primary, outcome))})"
            if not rows[0].estimator:
                subject = f"{listing(f'{model} model' for model in rows.by('quantity'))} of the {subject}"
            extent = " in every analysis" if rows[0].estimator and _compared(of_primary) else ""
            reasons = join(" ", map(sentence, rows.by("note")))
            yield f"{facts.outcome(outcome.name)}: The {subject} could not be checked independently{extent}. {reasons}"


def _unchecked(rows: Rows[CheckRow]) -> Rows[CheckRow]:
    return Rows(row for row in rows if math.isnan(row.difference))


def _compared(rows: Rows[CheckRow]) -> Rows[CheckRow]:
    return Rows(row for row in rows if not math.isnan(row.difference))


def _quantity(facts: Facts, rows: Rows[CheckRow]) -> str:
    outcomes = (outcome for outcome in facts.outcomes if rows.where(outcome=outcome.name))
    first = rows[0]
    if first.quantity == POOLING:
        return "Pooling of the imputations"
    if first.quantity in NAMED_TESTS:
        return capitalized(NAMED_TESTS[first.quantity].name)
    return name_of(facts, first.estimator, *outcomes) if first.estimator else f"{capitalized(first.quantity)} model"


def _fit_name(facts: Facts, row: CheckRow) -> str:
    subgroup = [facts.subgroup(row.subgroup)] if row.subgroup else []
    outcomes = (outcome for outcome in facts.outcomes if outcome.name == row.outcome)
    details = [in_sentence(_quantity(facts, Rows([row]))), *subgroup, set_name(facts, row.covariate_set, *outcomes)]
    return f"{facts.outcome(row.outcome)} ({', '.join(details)})"


def _differences(facts: Facts, every_fit: Rows[CheckRow]) -> Table:
    rows = []
    for quantity, fits in every_fit.by("quantity").items():
        compared = _compared(fits)
        largest = max((row.difference for row in compared), default=math.nan)
        row = extended(
            context="checks",
            model=quantity,
            compared=len(compared),
            uncompared=len(fits) - len(compared),
            difference=largest,
        )
        counts = [count(row, "compared"), count(row, "uncompared")]
        rows.append(Row([_quantity(facts, fits), *counts, tiny(row, "difference") if compared else ""]))
    scales = dict.fromkeys(facts.words(outcome).check_scale for outcome in facts.outcomes)
    note = (
        "Over all outcomes, subgroups and covariate sets. A model's difference is in probability, and an "
        f"estimator's {' or '.join(scales)}."
    )
    note += " A test's is in its p-value." if any(outcome.test for outcome in facts.outcomes) else ""
    columns = [Column("Fit", "left"), Column("Compared"), Column("Not compared"), Column("Largest difference")]
    return Table("Differences from the independent refits", facts.population, columns, rows, [note], key="checks")
