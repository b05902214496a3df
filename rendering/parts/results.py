"""The results by role: under each outcome its primary analysis, sensitivity analyses and subgroups."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from ...schemas.kinds.common import Outcome
from ...schemas.rows import ArmMeanRow, ConclusionRow, EstimateRow
from .. import accounts
from ..document import Block, Column, Figure, Row, Section, Table
from ..facts import Facts
from ..formatting import count, extended, share
from ..rows import Rows, WithInterval
from ..scales import Scale, confidence, contrast_scale
from ..text import Text, capitalized, fill, join
from ..vocabulary import MULTIPLICITY, ROLES
from . import looks, notes, warnings
from .estimators import all_estimators, crude_contrast, estimator_panels, has_alternatives, side_by_side, variances_note
from .forests import forest_figures
from .subgroups import subgroups

# Where a role has more outcomes than this, the estimators are compared in the table alone.
_MOST_PLOTTED = 6
_TWO_SIDED = "P-values are two-sided, for no difference."
_LACKING = "The primary estimator does not give these measures."
_WARNED_ABOVE = "The warnings under the outcomes' own tables apply here too."


def results(facts: Facts) -> Section:
    by_role = [
        Section(f"{capitalized(role)} outcomes", _of_role(facts, role)) for role in ROLES if role != "sensitivity"
    ]
    by_role.insert(2, Section("Sensitivity analyses", _unattached(facts)))
    by_role = [section for section in by_role if section.blocks]
    blocks = by_role[0].blocks if len(by_role) == 1 else by_role
    monitoring = [
        replace(section, blocks=warnings.beside(section.blocks, warnings.about(facts, facts.plan.monitored())))
        for section in looks.looks_sections(facts)
    ]
    of_all = warnings.concerning(facts, facts.outcomes)
    tests = [warnings.where_it_stands_alone(table, of_all, _WARNED_ABOVE) for table in conclusions(facts)]
    return Section("Results", [*monitoring, *blocks, Section("Planned tests", tests)], "14.2")


def sensitivity_in_full(facts: Facts) -> Section:
    """For the appendix. The results have these outcomes side by side."""
    outcomes = [outcome for outcome in facts.in_role("sensitivity") if outcome not in facts.leading]
    return Section(
        "Sensitivity analyses in full", [_section(facts, outcome, figures=False) for outcome in outcomes], "14.2"
    )


def _of_role(facts: Facts, role: str) -> list[Block]:
    return [_section(facts, outcome, figures=True) for outcome in facts.in_role(role)]


def _unattached(facts: Facts) -> list[Block]:
    """The sensitivity analyses that belong to no one outcome."""
    if facts.leading[0].role == "sensitivity":
        return _of_role(facts, "sensitivity")
    attached = [variant for outcome in facts.outcomes for variant in facts.variants(outcome)]
    outcomes = [outcome for outcome in facts.in_role("sensitivity") if outcome not in attached]
    return _sensitivity_table(facts, "Sensitivity analyses", outcomes) if outcomes else []


def _sensitivity_table(facts: Facts, title: str, outcomes: Sequence[Outcome]) -> list[Block]:
    return warnings.beside([side_by_side(facts, title, outcomes)], warnings.concerning(facts, outcomes))


def _section(facts: Facts, outcome: Outcome, figures: bool) -> Section:
    view, name = facts.of(outcome), facts.outcome(outcome.name)
    blocks = [
        block for block in view.presenter(outcome).primary(view, outcome) if figures or not isinstance(block, Figure)
    ]
    drawn = outcome.subgroups or any(isinstance(block, Figure) for block in blocks)
    if (
        figures
        and not drawn
        and len(facts.in_role(outcome.role)) <= _MOST_PLOTTED
        and not looks.is_monitored(facts, outcome)
    ):
        note = variances_note(view, outcome)
        blocks += forest_figures(
            f"{name}: the contrast by estimator", view.population, estimator_panels(view, outcome), note
        )
    if has_alternatives(view, outcome):
        blocks.append(all_estimators(view, outcome))
    compared: list[Block] = []
    if variants := facts.variants(outcome):
        # The monitored outcome's plain test could contradict its boundary.
        analyses = variants if looks.is_monitored(facts, outcome) else [outcome, *variants]
        compared = _sensitivity_table(facts, f"{name}: sensitivity analyses", analyses)
    later = [
        *facts.blocks("sensitivity", outcome),
        *looks.omitted_sensitivity(facts, outcome),
        *subgroups(view, outcome),
    ]
    warned = warnings.beside([*blocks, *later], warnings.about(facts, outcome))
    blocks = [*warned[: len(blocks)], *compared, *warned[len(blocks) :]]
    return Section(facts.heading(outcome, role=False, population=False), blocks)


def primary_tables(
    facts: Facts,
    outcome: Outcome,
    observed: Callable[[Sequence[str]], Iterable[Row]] = lambda arms: (),
    arm_scale: Scale | None = None,
    key: Text = "",
) -> Iterator[Table]:
    """The primary estimator's results, with a column for each arm.

    `observed` gives the kind's rows for some arms, to follow their counts, and `key` explains their abbreviations.
    The arms' own estimates are shown if there is an `arm_scale`.
    """
    by_arm = facts.of_primary(ArmMeanRow, outcome) if arm_scale else Rows[ArmMeanRow]()
    contrasts = facts.of_primary(EstimateRow, outcome, headline=True)
    by_measure = contrasts.by("measure")

    def name(row: ArmMeanRow | EstimateRow) -> str:
        if isinstance(row, EstimateRow):
            return notes.contrast_name(facts, outcome, row)
        return f"{facts.arm(row.arm)}, {arm_scale.name if arm_scale else ''}"

    shown: list[ArmMeanRow | EstimateRow] = [*by_arm, *contrasts]
    account = accounts.account_of(facts, outcome)
    sentences = [
        notes.estimator_note(facts, outcome),
        notes.provisos(facts, [outcome]),
        notes.meanings((account, measure) for measure in by_measure),
        notes.ABBREVIATIONS,
        key,
        _TWO_SIDED,
        notes.untested(facts, [outcome]),
        notes.LOG_SE if outcome.measure.logarithmic else "",
    ]
    footnotes = [
        join(" ", sentences),
        *([looks.THIS_CUT_ALONE] if looks.is_monitored(facts, outcome) else []),
        *notes.row_notes(shown, name),
    ]
    for part, arms in notes.arms_in_parts(facts):
        rows = [*_counts(facts, outcome, arms), *observed(arms)]
        if arm_scale and by_arm:
            rows += _arm_estimates(outcome, arm_scale, [by_arm.one(arm=arm) for arm in arms])
        rows += _primary_contrast(facts, outcome, by_measure[outcome.measures[0]], arms)
        if others := [measure for measure in by_measure if measure != outcome.measures[0]]:
            rows.append(_against_reference(facts, outcome, "Other measures"))
            rows += [_other_contrast(facts, outcome, by_measure[measure], arms) for measure in others]
        yield Table(
            f"{facts.outcome(outcome.name)}: {notes.main_analysis(outcome)}{part}",
            facts.population,
            [Column("", "left"), *(Column(facts.arm_with_size(arm, "\n")) for arm in arms)],
            rows,
            footnotes,
        )


def other_measures(
    facts: Facts, outcome: Outcome, by_arm: Callable[[str, Sequence[str]], Iterable[Row]] = lambda *_: ()
) -> Iterator[Table]:
    """The plan's measures that the primary estimator lacks. `by_arm` gives an estimator's rows for some arms."""
    by_source: dict[str, list[str]] = {}
    for measure in outcome.measures:
        by_source.setdefault(outcome.source_of(measure), []).append(measure)
    for source, measures in by_source.items():
        # A comparator's own measure is in the table of estimators.
        if source == outcome.primary or outcome.ESTIMATORS[source].comparator:
            continue
        fit = {"subgroup": "", "estimator": source, "covariate_set": outcome.covariate_sets[0]}
        contrasts = Rows(
            row for row in facts.estimated(EstimateRow, outcome, **fit, headline=True) if row.measure in measures
        )
        footnotes = [
            join(" ", [_LACKING, notes.estimator_note(facts, outcome, source), "CI: confidence interval.", _TWO_SIDED]),
            *([looks.THIS_CUT_ALONE] if looks.is_monitored(facts, outcome) else []),
            *notes.row_notes(contrasts, lambda row: notes.contrast_name(facts, outcome, row)),
        ]
        for part, arms in notes.arms_in_parts(facts):
            rows = [*by_arm(source, arms), _against_reference(facts, outcome, "Each arm")]
            rows += [
                _other_contrast(facts, outcome, of_measure, arms) for of_measure in contrasts.by("measure").values()
            ]
            columns = [Column("", "left"), *(Column(facts.arm_with_size(arm, "\n")) for arm in arms)]
            yield Table(
                f"{facts.outcome(outcome.name)}: other measures{part}", facts.population, columns, rows, footnotes
            )


def _against_reference(facts: Facts, outcome: Outcome, subject: str) -> Row:
    return Row([f"{subject} against {facts.arm(facts.summary.reference)}, with {confidence(outcome)}"], "heading")


def _counts(facts: Facts, outcome: Outcome, arms: Sequence[str]) -> Iterator[Row]:
    counts = [notes.counts_with_imputed(facts, outcome, arm) for arm in arms]
    if facts.cluster:
        yield Row(["Clusters", *(count(row, "units") for row in counts)])
    if notes.has_imputed(facts, outcome):
        yield Row(["Outcome observed, n (%)", *(share(row, "measured", "patients") for row in counts)])
        yield Row(["Outcome imputed in the data, n (%)", *(share(row, "imputed", "patients") for row in counts)])
    elif facts.counts(outcome).missing:
        yield Row(["Outcome observed, n (%)", *(share(row, "observed", "patients") for row in counts)])
    if facts.counts(outcome).missing:
        yield Row(["Outcome missing, n (%)", *(share(row, "missing", "patients") for row in counts)])


def _arm_estimates(outcome: Outcome, scale: Scale, rows: Sequence[WithInterval]) -> Iterator[Row]:
    label = join(", ", [f"Estimated {scale.name}", scale.unit])
    yield Row([f"{label} ({scale.se_name})", *(_with_se(scale, row) for row in rows)])
    yield Row([f"{confidence(outcome)} of the {scale.name}", *map(scale.interval, rows)])


def _with_se(scale: Scale, row: WithInterval) -> Text:
    return scale.value(row) if math.isnan(row.estimate) else fill("{} ({})", scale.value(row), scale.se(row))


def _primary_contrast(facts: Facts, outcome: Outcome, rows: Rows[EstimateRow], arms: Sequence[str]) -> Iterator[Row]:
    scale, reference = contrast_scale(facts, outcome), facts.summary.reference

    def cells(text: Callable[[EstimateRow], Text], otherwise: str = "") -> list[Text]:
        return [otherwise if arm == reference else text(rows.one(arm=arm)) for arm in arms]

    yield Row([f"{scale.heading}: each arm {scale.relation} {facts.arm(reference)}"], "heading")
    yield Row([f"Estimate ({scale.se_name})", *cells(lambda row: _with_se(scale, row), "Reference")], "strong")
    yield Row([confidence(outcome), *cells(scale.interval)], "strong")
    yield Row(["p-value", *cells(lambda row: _p_value(facts, outcome, scale, row))], "strong")
    if any(crude := cells(lambda row: _crude(facts, outcome, row))):
        yield Row([notes.CRUDE, *crude])


def _p_value(facts: Facts, outcome: Outcome, scale: Scale, row: EstimateRow) -> Text:
    tested = facts.rows(ConclusionRow, outcome=outcome.name).one(arm=row.arm).tested
    return scale.p_value(row) if tested else fill("{p} (nominal)", p=scale.p_value(row))


def _other_contrast(facts: Facts, outcome: Outcome, rows: Rows[EstimateRow], arms: Sequence[str]) -> Row:
    scale = contrast_scale(facts, outcome, rows[0].measure)

    def cell(row: EstimateRow) -> Text:
        crude = _crude(facts, outcome, row)
        return join(
            "; ",
            [scale.with_interval(row), scale.p_statement(row), fill("crude {crude}", crude=crude) if crude else ""],
        )

    return Row([scale.heading, *(join("", map(cell, rows.where(arm=arm))) for arm in arms)])


def _crude(facts: Facts, outcome: Outcome, row: EstimateRow) -> Text:
    return crude_contrast(facts, outcome, row.measure, row.arm) if outcome.primary == "unadj" else ""


def conclusions(facts: Facts) -> list[Table]:
    """Needed only where the test is not the plain one of the primary tables."""
    tested = [(view, outcome) for view, outcome in facts.each() if not looks.is_monitored(facts, outcome)]
    tests = Rows(row for _, outcome in tested for row in facts.rows(ConclusionRow, outcome=outcome.name))
    methods = [MULTIPLICITY[method] for method in tests.by("multiplicity") if method != "none"]
    margins = bool(tests.where(hypothesis="non_inferiority"))
    if not methods and not margins:
        return []
    rows = []
    for view, outcome in tested:
        scale = contrast_scale(facts, outcome)
        heading = f"{facts.heading(outcome)}: {scale.label}, {confidence(outcome)}"
        rows.append(Row([join("; ", [heading, notes.own_reference(facts, outcome)])], "heading"))
        for estimate in facts.primary(outcome):
            row = tests.one(outcome=outcome.name, arm=estimate.arm)
            claim = "Non-inferiority" if outcome.margin else "Difference"
            verdict = "Not testable" if math.isnan(row.p_value) else f"{claim} {'shown' if row.shown else 'not shown'}"
            verdict = verdict if row.tested else "Not tested"
            null: Text = "No difference"
            if outcome.margin:
                null = fill(
                    "{} {}",
                    "At most" if outcome.better == "higher" else "At least",
                    scale.planned(row, "boundary", unit=False),
                )
            adjusted = (
                "Not adjusted" if row.multiplicity == "none" else scale.p_value(row, "p_adjusted") if row.tested else ""
            )
            planned = scale.p_value(extended(row, p_hypothesis=row.p_value), "p_hypothesis")
            cells = [view.arm_with_size(row.arm), scale.with_interval(estimate), null, planned]
            rows.append(Row([*cells, adjusted, verdict] if methods else [*cells, verdict]))
    headings = ["Estimate (CI)", "Null hypothesis", "p-value"]
    headings += ["Adjusted\np-value", "Conclusion"] if methods else ["Conclusion"]
    key: list[Text] = [
        "CI: confidence interval.",
        *(f"P-values are adjusted by {method}; intervals are not." for method in methods),
    ]
    key += [notes.untested(facts, facts.outcomes), notes.provisos(facts, facts.outcomes)]
    if margins:
        key.append("A p-value for non-inferiority is twice the one-sided value, so that it agrees with the interval.")
    return [
        Table(
            "Conclusions of the planned tests",
            facts.population,
            [Column("Arm", "left"), *map(Column, headings)],
            rows,
            [
                join(" ", [notes.direction(facts), notes.methods_note(facts)]),
                join(" ", key),
                *notes.row_notes(
                    facts.rows(EstimateRow, primary=True),
                    lambda row: f"{facts.outcome(row.outcome)}, {facts.arm(row.arm)}",
                ),
            ],
        )
    ]
