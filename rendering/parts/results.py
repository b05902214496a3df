"""The results by role: under each outcome its primary analysis, sensitivity analyses and subgroups."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from ...schemas.displays import display_name
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.conventional import WITHOUT_SE
from ...schemas.rows import ArmMeanRow, EstimateRow
from .. import accounts, claims, clustered, comparisons
from ..document import Block, Column, Figure, Row, Section, Table
from ..facts import Facts, Rows
from ..formatting import count, share
from ..names import Names
from ..scales import Scale, WithInterval, confidence, contrast_scale, scale_for
from ..text import Text, capitalized, fill, join
from ..vocabulary import ROLES
from . import looks, notes, warnings
from .estimators import all_estimators, crude_contrast, estimator_panels, has_alternatives, side_by_side, variances_note
from .findings import unadjusted_p
from .forests import forest_figures
from .planned_tests import planned_tests
from .subgroups import subgroups
from .unestimable import unestimable_table

# Where a role has more outcomes than this, the estimators are compared in the table alone.
_MOST_PLOTTED = 6
_TWO_SIDED = "P-values are two-sided, for no difference."
_OF_MARGINS = "What is observed pools the level's patients. An estimate is the plain average of its arms' estimates."
_LACKING = "The primary estimator does not give these measures."
_WARNED_ABOVE = "The warnings under the outcomes' own tables apply here too."


def results_section(facts: Facts) -> Section:
    by_role = [
        Section(f"{capitalized(role)} outcomes", _of_role(facts, role)) for role in ROLES if role != "sensitivity"
    ]
    by_role.insert(2, Section("Sensitivity analyses", _unattached(facts)))
    by_role = [section for section in by_role if section.blocks]
    unestimable = Section("Outcomes with too few data", list(unestimable_table(facts)))
    blocks = by_role[0].blocks if len(by_role) == 1 else by_role
    monitoring = [
        replace(section, blocks=warnings.beside(section.blocks, warnings.about(facts, facts.plan.monitored())))
        for section in looks.looks_sections(facts)
    ]
    of_all = warnings.concerning(facts, facts.outcomes)
    tests = [warnings.where_it_stands_alone(display, of_all, _WARNED_ABOVE) for display in planned_tests(facts)]
    return Section("Results", [*monitoring, *blocks, unestimable, Section("Planned tests", tests)], "14.2")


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


def _sensitivity_table(facts: Facts, title: str, outcomes: Sequence[Outcome], of_outcome: str = "") -> list[Block]:
    return warnings.beside([side_by_side(facts, title, outcomes, of_outcome)], warnings.concerning(facts, outcomes))


def variants_table(facts: Facts, outcome: Outcome) -> list[Block]:
    """Its sensitivity analyses beside it, if it has any."""
    if not (variants := facts.variants(outcome)):
        return []
    # The monitored outcome's plain test could contradict its boundary.
    analyses = variants if facts.is_monitored(outcome) else [outcome, *variants]
    return _sensitivity_table(facts, f"{facts.outcome(outcome.name)}: sensitivity analyses", analyses, outcome.name)


def _section(facts: Facts, outcome: Outcome, figures: bool) -> Section:
    view = facts.of(outcome)
    name = facts.outcome(outcome.name)
    blocks = [
        block for block in view.presenter(outcome).primary(view, outcome) if figures or not isinstance(block, Figure)
    ]
    blocks += clustered.fitted_paragraphs(view, outcome)
    drawn = outcome.subgroups or any(isinstance(block, Figure) for block in blocks)
    few = len(facts.in_role(outcome.role)) <= _MOST_PLOTTED
    if figures and few and not drawn and not facts.is_monitored(outcome):
        title = f"{name}: the contrast by estimator"
        key, panels = display_name("estimators_plot", outcome.name), estimator_panels(view, outcome)
        blocks += forest_figures(key, title, view.population, panels, variances_note(view, outcome))
    if has_alternatives(view, outcome):
        blocks.append(all_estimators(view, outcome))
    later = [
        *facts.blocks("sensitivity", outcome),
        *looks.omitted_sensitivity(facts, outcome),
        *subgroups(view, outcome),
    ]
    warned = warnings.beside([*blocks, *later], warnings.about(facts, outcome))
    blocks = [*warned[: len(blocks)], *variants_table(facts, outcome), *warned[len(blocks) :]]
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

    def name(row: ArmMeanRow | EstimateRow) -> str:
        if isinstance(row, EstimateRow):
            return notes.contrast_name(facts, outcome, row)
        return f"{facts.arm(row.arm)}, {arm_scale.name if arm_scale else ''}"

    def of_arms(arms: Sequence[str]) -> list[Row]:
        rows = [*_counts(facts, outcome, arms), *observed(arms)]
        if arm_scale and by_arm:
            rows += _arm_estimates(outcome, arm_scale, [by_arm.one(arm=arm) for arm in arms])
        return rows

    def footnotes(view: Facts, arms: Sequence[str]) -> list[Text]:
        shown: list[ArmMeanRow | EstimateRow] = [row for row in by_arm if row.arm in arms]
        shown += (row for row in contrasts if row.compared in view.compared)
        account = accounts.account_of(facts, outcome)
        sentences = [notes.estimator_note(facts, outcome), notes.ABBREVIATIONS, key]
        if view.compared:
            meanings = notes.meanings((account, measure) for measure in contrasts.by("measure"))
            sentences[1:1] = [notes.provisos(view, [outcome]), meanings]
            sentences += [_on_p_values(facts, outcome), notes.untested(facts, [outcome])]
        sentences.append(notes.LOG_SE if outcome.measure.logarithmic and (view.compared or by_arm) else "")
        return [join(" ", sentences), *looks.this_cut_alone(facts, outcome), *notes.row_notes(shown, name)]

    title = f"{facts.outcome(outcome.name)}: {outcome.role} analysis"
    by_measure = contrasts.where(comparison="").by("measure")
    of_reference = footnotes(facts.only(facts.compared_arms), facts.arms)
    for part, arms in notes.arms_in_parts(facts):
        rows = of_arms(arms)
        if by_measure:
            rows += _primary_contrast(facts, outcome, by_measure[outcome.measures[0]], arms)
        if others := [measure for measure in by_measure if measure != outcome.measures[0]]:
            rows.append(_against_reference(facts, outcome, "Other measures"))
            rows += [_other_contrast(facts, outcome, by_measure[measure], arms) for measure in others]
        yield Table(
            title + part,
            facts.population,
            notes.arm_columns(facts, arms),
            rows,
            of_reference,
            key=display_name("analysis", outcome.name),
        )
    has_estimates = facts.of_primary(ArmMeanRow, outcome)
    of_margins = [*([_OF_MARGINS] if has_estimates else []), *footnotes(facts.only([]), list(facts.margins))]
    yield from notes.tables_by_factor(
        facts, title, "", of_arms, of_margins, display_name("analysis_by_factor", outcome.name)
    )
    yield from _named_table(facts, outcome, title, contrasts, footnotes(facts.only(facts.named), []))


def _named_table(
    facts: Facts, outcome: Outcome, title: str, contrasts: Rows[EstimateRow], footnotes: Sequence[Text]
) -> Iterator[Table]:
    """The named comparisons among one estimator's `contrasts`, with a row for each measure."""
    if not facts.named:
        return
    lines = []
    for name in facts.named:
        lines.append(Row([facts.versus(name, "against")], "heading"))
        for row in contrasts.where(compared=name):
            scale = scale_for(facts, contrast_scale(facts, outcome, row.measure), name)
            estimate = scale.value(row) if row.variance in WITHOUT_SE else scale.with_se(row)
            p_value = unadjusted_p(facts, outcome, row) if row.primary else scale.p_value(row)
            crude = _crude(facts, outcome, row)
            label = fill("{}; crude {}", scale.heading, crude) if crude else scale.heading
            lines.append(Row([label, estimate, scale.interval(row), p_value], "strong" if row.primary else "plain"))
    estimate = "Estimate" if contrasts[0].variance in WITHOUT_SE else "Estimate (SE)"
    columns = [Column("Comparison and measure", "left"), *map(Column, [estimate, confidence(outcome), "p-value"])]
    shown = list(map(facts.comparison, facts.named))
    labelled = (one for one in shown if one.weighted and one.label and not one.interacting)
    formulas = [f"{facts.contrast(one.name)}: {one.formula(facts.arm)}." for one in labelled]
    has_ratio = any(outcome.measure_named(measure).logarithmic for measure in contrasts.by("measure"))
    key = []
    if not all(comparison.weighted for comparison in shown):
        key.append("Each comparison is its first side minus, or for a ratio relative to, its second.")
    if has_ratio and not any(notes.LOG_SE in str(note) for note in footnotes):
        key.append(notes.LOG_SE)
    # The footnotes already say so of a primary measure that is a ratio.
    key += comparisons.on_ratios(shown, has_ratio and not outcome.measure.logarithmic)
    if outcome.test and any(unadjusted_p(facts, outcome, row) for row in contrasts.where(primary=True)):
        key.append("In bold rows the p-value is that of the planned test.")
    remarks = list(filter(str, [join(" ", [*key, *formulas]), *footnotes]))
    yield Table(
        f"{title}, named comparisons",
        facts.population,
        columns,
        lines,
        remarks,
        key=display_name("comparisons", outcome.name),
    )


def other_measures(
    facts: Facts, outcome: Outcome, by_arm: Callable[[str, Sequence[str]], Iterable[Row]] = lambda *_: ()
) -> Iterator[Table]:
    """The plan's measures that the primary estimator lacks. `by_arm` gives an estimator's rows for some arms."""
    two_sided = _TWO_SIDED if facts.prints_every_p else ""
    for source, measures in notes.measures_by_source(outcome).items():
        # A comparator's own measure is in the table of estimators.
        if source == outcome.primary or outcome.ESTIMATORS[source].comparator:
            continue
        estimates = facts.of_primary(EstimateRow, outcome, source, headline=True)
        contrasts = Rows(row for row in estimates if row.measure in measures)
        footnotes = [
            join(" ", [_LACKING, notes.estimator_note(facts, outcome, source), "CI: confidence interval.", two_sided]),
            *looks.this_cut_alone(facts, outcome),
            *notes.row_notes(contrasts, lambda row: notes.contrast_name(facts, outcome, row)),
        ]
        title = f"{facts.outcome(outcome.name)}: other measures"
        for part, arms in notes.arms_in_parts(facts):
            rows = list(by_arm(source, arms))
            if by_measure := contrasts.where(comparison="").by("measure"):
                rows.append(_against_reference(facts, outcome, "Each arm"))
                rows += [_other_contrast(facts, outcome, alike, arms) for alike in by_measure.values()]
            if rows:
                yield Table(
                    title + part,
                    facts.population,
                    notes.arm_columns(facts, arms),
                    rows,
                    footnotes,
                    key=display_name("other_measures", outcome.name),
                )
        of_named = join(" ", [*comparisons.in_brief(facts, [outcome]), "SE: standard error."])
        yield from _named_table(facts, outcome, title, contrasts, [of_named, *footnotes])


def _against_reference(names: Names, outcome: Outcome, subject: str) -> Row:
    return Row([f"{subject} against {names.arm(names.reference)}, with {confidence(outcome)}"], "heading")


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
    yield Row([f"{label} ({scale.se_name})", *(scale.with_se(row) for row in rows)])
    yield Row([f"{confidence(outcome)} of the {scale.name}", *map(scale.interval, rows)])


def _primary_contrast(facts: Facts, outcome: Outcome, rows: Rows[EstimateRow], arms: Sequence[str]) -> Iterator[Row]:
    scale = contrast_scale(facts, outcome)

    def cells(text: Callable[[EstimateRow], Text], otherwise: str = "") -> list[Text]:
        return [otherwise if arm == facts.reference else join("", map(text, rows.where(arm=arm))) for arm in arms]

    yield Row([f"{scale.heading}: each arm {scale.relation} {facts.arm(facts.reference)}"], "heading")
    if rows[0].variance in WITHOUT_SE:
        yield Row(["Estimate", *cells(scale.value, "Reference")], "strong")
    else:
        yield Row([f"Estimate ({scale.se_name})", *cells(scale.with_se, "Reference")], "strong")
    yield Row([confidence(outcome), *cells(scale.interval)], "strong")
    if any(map(str, p_values := cells(lambda row: unadjusted_p(facts, outcome, row)))):
        yield Row([join(", ", ["p-value", claims.name_of_test(facts, outcome)]), *p_values], "strong")
    if any(map(str, crude := cells(lambda row: _crude(facts, outcome, row)))):
        yield Row([notes.CRUDE, *crude])


def _on_p_values(facts: Facts, outcome: Outcome) -> str:
    if not any(unadjusted_p(facts, outcome, row) for row in facts.primary(outcome)):
        return ""
    by_test = f" The conclusion rests on the {claims.named_test_in_brief(facts, outcome)}." if outcome.test else ""
    return _TWO_SIDED + by_test


def _other_contrast(facts: Facts, outcome: Outcome, rows: Rows[EstimateRow], arms: Sequence[str]) -> Row:
    scale = contrast_scale(facts, outcome, rows[0].measure)

    def cell(row: EstimateRow) -> Text:
        crude = _crude(facts, outcome, row)
        beside = fill("crude {crude}", crude=crude) if crude else ""
        return join("; ", [scale.with_interval(row), scale.p_statement(row), beside])

    return Row([scale.heading, *(join("", map(cell, rows.where(arm=arm))) for arm in arms)])


def _crude(facts: Facts, outcome: Outcome, row: EstimateRow) -> Text:
    return crude_contrast(facts, outcome, row.measure, row.compared) if outcome.primary == "unadj" else ""
