"""`trialflow check`: read and validate, with no result and without Prefect."""

import argparse
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..analysis.workload import may_be_long
from ..flows.run.options import RunOptions
from ..flows.run.verdict import valid_inputs
from ..intake.kinds import COUNTS
from ..readers.plan_file import parse_plan, read_plan_bytes
from ..schemas.modes import REHEARSAL
from ..schemas.plan.columns import formulas_used
from ..schemas.plan.editions import LATEST_EDITION, PATIENTS_PER_LEVEL
from ..schemas.plan.notes import decisions
from ..schemas.plan.tables import Plan
from ..schemas.trial import HARMS, UNCODED, FlowStep, Interpretation, Trial, TrialSummary
from ..schemas.wording import count, find_name, tidy
from ..tasks.progress import TIMING, Work, current_progress
from .options import add_modes, add_out, add_plan
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_plan(parser)
    add_out(parser)
    add_modes(parser)


def execute(arguments: argparse.Namespace) -> int:
    content = read_plan_bytes(arguments.plan)
    options = RunOptions(
        arguments.plan, arguments.data, arguments.out, blind=arguments.blind, rehearsal=arguments.rehearsal
    )
    plan = parse_plan(content, arguments.plan.name, options.mode)
    trial = valid_inputs(options, plan, content).trial
    summary = trial.summary
    sections = [
        [f"{REHEARSAL}."] if plan.is_rehearsal else [],
        [f"{plan.study.id}: the plan and its data are valid.{' The report is blind.' if plan.report.blind else ''}"],
        list(_edition(plan, summary)),
        list(_flow(summary.flow)),
        list(_formulas(plan, summary)),
        list(_populations(plan, summary)),
        list(_counts(plan, trial)),
        list(_comparisons(summary)),
        *(list(_records(name, trial)) for name in trial.records),
        list(_interpretations(decisions(plan, summary))),
        *map(_warning, [*summary.warnings, *_long_work(plan, trial)]),
        [f"Fingerprint: {summary.fingerprint}"],
    ]
    print(printable("\n\n".join("\n".join(lines) for lines in sections if lines)))
    return 0


def _edition(plan: Plan, summary: TrialSummary) -> Iterator[str]:
    if "edition" in plan.model_fields_set:
        yield f"Edition {plan.edition}"
    else:
        yield f"Edition 1, since the plan names none. A new plan should begin with: edition = {LATEST_EDITION}"
    if plan.report.blind:
        return
    candidates = (name for outcome in plan.resolved_outcomes() for name in outcome.strata_as_covariates or ())
    levels = "as judged up to the first look, its levels average" if plan.looks else "its levels average"
    for name in dict.fromkeys(candidates):
        if name in summary.large_strata:
            yield f"  {name}, of the strata, is also a covariate of each outcome with no adjust_for"
        else:
            yield f"  {name}, of the strata, is no covariate: {levels} under {PATIENTS_PER_LEVEL} patients"


def _long_work(plan: Plan, trial: Trial) -> Iterator[str]:
    if not may_be_long(trial, plan):
        return
    progress = current_progress()
    progress.say("The analysis is large, so a few of its refits are being timed. No result is shown or kept.")
    # Only now, since they load the models.
    from ..analysis.refits import warning_of
    from ..analysis.steps import refits_ahead
    from ..tasks.cache import digest
    from ..tasks.errors import as_failure

    try:
        with progress.following(Work(TIMING)):
            warning = warning_of(refits_ahead(trial, plan, digest))
    except Exception as error:
        raise as_failure(error, "The timing of the refits") from None
    if warning:
        yield warning


def _warning(warning: str) -> list[str]:
    """A further line is to be pasted into the plan, so it stays whole."""
    sentences, *to_paste = warning.split("\n")
    return [*textwrap.wrap(f"Warning: {sentences}", 100, subsequent_indent="  "), *to_paste]


def _flow(steps: Sequence[FlowStep]) -> Iterator[str]:
    for step in steps:
        if step.kind == "read":
            yield f"Read {step.description}: {count(step.remaining, step.unit)}"
        elif step.kind == "filter":
            yield f"  {step.description}: {count(step.removed, step.unit)} removed, {step.remaining:,} left"
        else:
            yield f"Joined {step.description}: {count(step.remaining, 'patient')} with a row, {step.removed:,} without"
        yield from (f"  {detail}" for detail in step.details)


def _formulas(plan: Plan, summary: TrialSummary) -> Iterator[str]:
    names = list(summary.derived)
    for name, formula in formulas_used(plan).items():
        yield f"Derived {name} = {tidy(formula)}"
        yield from (f"  {summary.derived[names[at]]}" for at in find_name(name, names)[:1])


def _populations(plan: Plan, summary: TrialSummary) -> Iterator[str]:
    for name, population in plan.populations.items():
        counted = summary.populations[name]
        label = f" ({population.label})" if population.label else ""
        yield f"Population {name}{label}: {count(counted.patients[''], 'patient')}"
        for step in counted.steps:
            yield f"  {step.description}: {count(step.removed, 'patient')} removed, {step.remaining:,} left"


def _counts(plan: Plan, trial: Trial) -> Iterator[str]:
    summary = trial.summary
    groups = [(summary.arm_labels[arm], np.asarray(trial.arm == arm)) for arm in summary.arms]
    groups.append(("All", np.ones(summary.patients, dtype=bool)))

    def row(title: str, flags: pd.Series | np.ndarray, population: str | None = None) -> list[str]:
        by_arm = (flags[np.asarray(trial.arm_in(population) == arm)] for arm in summary.arms)
        return [title, *(f"{some.sum():,}" for some in (*by_arm, flags))]

    rows = [["", *(label for label, _ in groups)], ["Patients", *(f"{members.sum():,}" for _, members in groups)]]
    if trial.cluster is not None:
        rows.append(["Clusters", *(f"{trial.cluster[members].nunique():,}" for _, members in groups)])
    for name in plan.populations:
        rows.append(row(f"Population {name}{', as treated' * plan.is_as_received(name)}", trial.members(name), name))
    for name, column in trial.disposition.items():
        labels = column.cat.remove_unused_categories().cat.categories
        rows += [row(f"Disposition, {name}: {label}", column == label) for label in labels]
    for outcome in plan.resolved_outcomes():
        observed = trial.outcomes[outcome.name].notna()
        counted = {"observed": observed, "missing": ~observed}
        if outcome.kind in COUNTS:
            counted |= COUNTS[outcome.kind](outcome, trial)
        members = trial.members(outcome.population)
        for title, flags in counted.items():
            rows.append(row(f"{outcome.name}: {title}", flags & members, outcome.population))
    rows += [row(f"{name}: missing", values.isna()) for name, values in trial.covariates.items() if values.hasnans]
    return _aligned(rows)


def _comparisons(summary: TrialSummary) -> Iterator[str]:
    """Each named one's arms, and the outcomes that do not have every arm."""
    planned = (comparison for compared in summary.comparisons.values() for comparison in compared.comparisons)
    label_of = summary.arm_labels.__getitem__
    for name, comparison in {comparison.name: comparison for comparison in planned if comparison.name}.items():
        sides = " against ".join("; ".join(map(label_of, arms)) for arms in comparison.groups)
        yield f"Comparison {name}: {comparison.formula(label_of) if comparison.weighted else sides}"
    for outcome, compared in summary.comparisons.items():
        if absent := [label_of(arm) for arm in summary.arms if arm not in compared.arms]:
            yield f"The population of {outcome} leaves out {'; '.join(absent)}"


def _records(name: str, trial: Trial) -> Iterator[str]:
    yield from _flow(trial.summary.records[name].flow)
    records = trial.records[name]
    events = records.rows
    if "term" not in events:
        yield f"  [{name}] describes {count(events['patient'].nunique(), 'patient')}"
        return
    terms = events["term"][events["term"] != UNCODED]
    yield f"  {count(terms.nunique(), 'coded term')}; {count(len(events) - len(terms), 'uncoded event')}"
    rows = [
        [
            name.capitalize() if name == HARMS else f"[{name}]",
            *(trial.summary.arm_labels.get(arm, "All") for arm in records.patients),
        ]
    ]
    rows.append(["Patients", *(f"{size:,}" for size in records.patients.values())])
    for kind, of_kind in [("Any", events), *((kind, events[flags]) for kind, flags in records.flags.items())]:
        by_arm = [of_kind["patient"][of_kind["arm"] == arm] for arm in records.patients]
        cells = [f"{patients.nunique():,} [{len(patients):,}]" for patients in by_arm]
        rows.append([f"{kind}: patients [events]", *cells])
    yield from _aligned(rows)


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for title, *cells in rows:
        yield "  ".join([title.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])


def _interpretations(notes: list[Interpretation]) -> Iterator[str]:
    for file in dict.fromkeys(note.file for note in notes):
        yield f"How {file} was read"
        for note in notes:
            if note.file == file:
                cells = "" if note.cells is None else f" ({count(note.cells, 'cell')})"
                yield f"  {note.column + ': ' if note.column else ''}{note.description}{cells}"
