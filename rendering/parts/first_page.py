"""The first page: all that a reader who goes no further must know."""

from collections.abc import Iterator, Sequence

from ...schemas.cuts import CutStanding
from ...schemas.displays import display_name
from ...schemas.kinds.common import Outcome
from ...schemas.provenance import Provenance
from ...schemas.rows import ArmMeanRow, ConclusionRow, EstimateRow
from .. import claims, rehearsal
from ..document import Block, Column, Fields, Paragraph, Row, RowStyle, Section, Table
from ..facts import Facts, Rows
from ..formatting import count, plain_date
from ..names import Names
from ..scales import confidence, contrast_scale
from ..text import Text, capitalized, fill, join
from . import confirmatory, looks, notes, warnings
from .assumptions import assumptions_in_brief
from .changed_harms import changed_harms
from .cut import cut_date
from .findings import better_direction, in_brief, outcome_sentence
from .harms import harms_summary
from .recruitment import recruitment_in_brief
from .standing import standing_in_brief
from .unestimable import unestimable_in_brief

# Beyond this many contrasts, sentences would crowd the page, and a table takes their place.
_MOST_IN_WORDS = 4
_MOST_IN_A_SENTENCE = 3
_MOST_BEFORE_WARNINGS = 9
_NO_OUTCOME = "This report describes the trial. Its plan has no outcome, so it tests no hypothesis."
_CI = "CI: confidence interval."


def first_page(facts: Facts, provenance: Provenance | None) -> Section:
    contrasts = [max(len(facts.of(outcome).compared), 1) for outcome in facts.leading]
    in_words = sum(contrasts) <= _MOST_IN_WORDS and max(contrasts, default=0) <= _MOST_IN_A_SENTENCE
    # Only a sentence can give the monitored outcome's verdict, which comes from its boundary.
    worded = [
        outcome for outcome in facts.outcomes if (in_words and outcome in facts.leading) or facts.is_monitored(outcome)
    ]
    findings: list[Block] = [
        Paragraph(outcome_sentence(facts.of(outcome), outcome), facts.heading(outcome), finding=True)
        for outcome in worded
    ]
    boxed = warnings.boxed(warnings.for_the_first_page(facts))
    harms = [*harms_summary(facts), *changed_harms(facts, provenance.cut.earlier_harms if provenance else ())]
    blocks: list[Block] = [*rehearsal.notice(facts.plan), _study(facts, provenance)]
    if facts.blind:
        blocks.append(Paragraph("This report is blind: it pools all patients, and estimates no effect of treatment."))
        rest = [outcome for outcome in facts.outcomes if outcome not in worded]
        blocks += [*findings, *harms, *boxed, *_follow_up(facts, rest)]
    elif not facts.planned_outcomes:
        blocks += [Paragraph(_NO_OUTCOME), *harms, *boxed]
    else:
        secondary = [outcome for outcome in facts.in_role("secondary") if outcome not in (*facts.leading, *worded)]
        tabled = [outcome for outcome in facts.leading if outcome not in worded]
        main: list[Block] = [*_contrasts(facts, tabled)]
        # A long table could push the rest off the page, so it goes after the harms and the warnings.
        early = _number_of_contrasts(facts, tabled) <= _MOST_BEFORE_WARNINGS
        blocks += [*findings, *_by_arm(facts, worded), *(main if early else []), *harms, *boxed]
        blocks += [*([] if early else main), *_contrasts(facts, secondary), *unestimable_in_brief(facts)]
        blocks += [*map(Paragraph, filter(str, [_how_to_read(facts)])), *looks.path_figure(facts)]
    return Section("Summary", blocks, "14.2")


def _number_of_contrasts(names: Names, outcomes: Sequence[Outcome]) -> int:
    return sum(len(names.of(outcome).compared) for outcome in outcomes)


def _study(facts: Facts, provenance: Provenance | None) -> Fields:
    everyone = facts.within("")
    study = facts.plan.study
    versions = {"Protocol": study.protocol_version, "Analysis plan": study.analysis_plan_version}
    named = facts.of(*facts.leading).populations
    made = f"made on {plain_date(provenance.started)}" if provenance else ""
    kind = "Rehearsal" if facts.plan.is_rehearsal else "Blind" if facts.blind else "Unblinded"
    items: list[tuple[str, Text]] = [
        ("Report", join(", ", [kind, made])),
        ("Sponsor", facts.plan.report.sponsor or ""),
        ("Registration", study.registration or ""),
        ("Versions", join(". ", (f"{name}: {version}" for name, version in versions.items() if version))),
        ("Population", _population(everyone)),
        ("Randomized", recruitment_in_brief(everyone)),
        ("Arms", join("; ", [_arm(everyone, arm) for arm in facts.arms])),
        ("Analysed in", join("; ", (_population(facts.within(name)) for name in named if any(named)))),
        ("Data cut", cut_date(facts.plan, provenance.cut if provenance else CutStanding())),
        ("Plan", standing_in_brief(provenance.standing) if provenance else ""),
    ]
    return Fields([(name, value) for name, value in items if str(value)])


def _population(facts: Facts) -> Text:
    patients = fill("{size} patients{in_clusters}", size=facts.size(), in_clusters=facts.in_clusters())
    return fill("{}: {}", facts.population_name, patients)


def _arm(facts: Facts, arm: str) -> Text:
    role = ", reference" if arm == facts.reference else ""
    return fill("{arm} (N={size}{role})", arm=facts.arm(arm), size=facts.size(arm), role=role)


def _how_to_read(facts: Facts) -> Text:
    """What the main results assume, and how far they can be pressed."""
    sentences: list[Text] = [looks.allowance(facts), assumptions_in_brief(facts)]
    shown = [*facts.leading, *facts.in_role("secondary")]
    if not facts.prints_every_p:
        sentences.append(confirmatory.IN_BRIEF)
    elif facts.plan.hypotheses:
        sentences.append("The results give the graph of hypotheses. Any test outside it is nominal.")
    elif _number_of_contrasts(facts, facts.leading) > 1 and all(outcome.multiplicity == "none" for outcome in shown):
        sentences.append("The p-values are not adjusted for the number of comparisons.")
    tests = Rows(
        row
        for outcome in shown
        for row in facts.rows(ConclusionRow, outcome=outcome.name)
        if claims.may_claim(facts, outcome, row)
    )
    if tests.where(hypothesis="superiority", shown=False, tested=True):
        sentences.append("A difference that is not shown may still exist: the interval says how large it could be.")
    return join(" ", [*sentences, *(_robustness(facts, outcome) for outcome in facts.leading)])


def _findings(facts: Facts, outcome: Outcome) -> dict[str, int]:
    """For each comparison, the side of the boundary on which its contrast was shown to lie. 0 if on neither."""
    return {row.compared: row.direction if row.shown else 0 for row in facts.rows(ConclusionRow, outcome=outcome.name)}


def _robustness(facts: Facts, outcome: Outcome) -> str:
    planned = {
        compared: side
        for compared, side in _findings(facts, outcome).items()
        if claims.may_claim(facts, outcome, facts.conclusion(outcome, compared))
    }

    def differs(variant: Outcome) -> bool:
        return any(planned.get(compared, side) != side for compared, side in _findings(facts, variant).items())

    differing = list(filter(differs, facts.variants(outcome)))
    untested = facts.rows(ConclusionRow, outcome=outcome.name, tested=False)
    if not differing or untested or facts.is_monitored(outcome):
        return ""
    name = facts.outcome(outcome.name)
    return f"A sensitivity analysis of {name} reaches another conclusion: {facts.outcome_names(differing)}."


def _follow_up(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Table]:
    if outcomes:
        rows = [Row([facts.heading(outcome), outcome_sentence(facts.of(outcome), outcome)]) for outcome in outcomes]
        columns = [Column("Outcome", "left"), Column("Follow-up", "left")]
        table = Table("Follow-up of the outcomes", facts.of(*outcomes).population, columns, rows, key="follow_up")
        yield warnings.where_it_stands_alone(table, warnings.concerning(facts, outcomes))


def _arm_rows(facts: Facts, outcome: Outcome, with_population: bool, narrow: bool = False) -> list[list[Text]]:
    """The kind's own rows. The first also has the outcome's qualifiers, and who lacks it in each arm."""
    view = facts.of(outcome)
    rows = [list(row.cells) for row in view.presenter(outcome).arm_rows(view, outcome)]
    rows = rows or [[facts.outcome(outcome.name), *("" for _ in view.arms)]]
    rows[0][0] = fill("{}{}", rows[0][0], facts.qualifiers(outcome, role=False, population=with_population))
    for at, arm in enumerate(view.arms, 1):
        in_arm = notes.counts_with_imputed(facts, outcome, arm)
        missing = fill("{count} missing", count=count(in_arm, "missing")) if view.counts(outcome).missing else ""
        imputed = fill("{count} imputed", count=count(in_arm, "imputed")) if notes.has_imputed(facts, outcome) else ""
        counts = join(", ", [fill("N={size}", size=view.size(arm)) if with_population else "", missing, imputed])
        if str(counts):
            rows[0][at] = join("\n" if with_population or narrow else " ", [rows[0][at], fill("({})", counts)])
    # The first row says where the outcome's population leaves out an arm.
    absent = ["Left out", *[""] * len(rows)]
    return [
        [label, *(dict(zip(view.arms, cells, strict=True)).get(arm, blank) for arm in facts.arms)]
        for (label, *cells), blank in zip(rows, absent, strict=False)
    ]


def _within(names: Names, cells: Sequence[Text], arms: Sequence[str]) -> list[Text]:
    """A row's label, and its cells for these arms."""
    return [cells[0], *(cells[1 + names.arms.index(arm)] for arm in arms)]


def _arm_notes(facts: Facts, outcomes: Sequence[Outcome], contrasts: bool) -> list[Text]:
    rows: list[ArmMeanRow | EstimateRow] = [
        row for outcome in outcomes for row in facts.of_primary(ArmMeanRow, outcome) if row.arm in facts.arms
    ]
    rows += [row for outcome in outcomes for row in facts.primary(outcome).where(comparison="") if contrasts]
    return notes.notes_by_outcome_and_arm(facts, rows)


def _by_arm(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Table]:
    """To follow sentences that give the contrasts."""
    if not outcomes:
        return
    view = facts.of(*outcomes)
    by_outcome = [_arm_rows(facts, outcome, len(view.populations) > 1) for outcome in outcomes]
    # Where outcomes have several rows, each one's first stands out.
    first: RowStyle = "strong" if 1 < len(by_outcome) < sum(map(len, by_outcome)) else "plain"
    rows = [Row(cells, "plain" if at else first) for lines in by_outcome for at, cells in enumerate(lines)]
    for part, arms in notes.in_parts(view.arms, notes.ARMS_PER_TABLE + 1):
        table = Table(
            f"Results in each arm{part}",
            view.population,
            notes.arm_columns(view, arms, "Outcome"),
            [Row(_within(facts, row.cells, arms), row.style) for row in rows],
            [join(" ", [notes.methods_note(facts, outcomes), _CI]), *_arm_notes(facts, outcomes, contrasts=False)],
            key="results_by_arm",
        )
        yield warnings.where_it_stands_alone(table, warnings.concerning(facts, outcomes))


def _contrasts(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Table]:
    """Outcomes of one role. A single contrast stands beside the arms' results, and several stand under them."""
    if not outcomes:
        return
    yield from _arms_and_contrasts(facts, outcomes)
    yield from _named_comparisons(facts, [outcome for outcome in outcomes if facts.of(outcome).named])


def _named_comparisons(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Table]:
    if not outcomes:
        return
    rows, shown = [], []
    for outcome in outcomes:
        view, scale = facts.of(outcome), contrast_scale(facts, outcome)
        measure = join("; ", [f"{scale.label}, {confidence(outcome)}", better_direction(outcome)])
        rows.append(Row([fill("{}: {}", facts.heading(outcome, role=False), measure)], "heading"))
        for name in view.named:
            shown.append(row := facts.primary(outcome).one(compared=name))
            rows.append(
                Row([view.versus(name, scale.relation), scale.with_interval(row), in_brief(facts, outcome, row)])
            )
    key = [notes.methods_note(facts, outcomes), notes.provisos(facts, outcomes), notes.untested(facts, outcomes)]
    table = Table(
        f"{capitalized(outcomes[0].role)} outcomes: named comparisons",
        facts.of(*outcomes).population,
        [Column("Comparison", "left"), Column("Estimate (CI)"), Column("Conclusion")],
        rows,
        [join(" ", [*key, looks.unmonitored(facts, several=True), _CI]), *notes.notes_by_outcome_and_arm(facts, shown)],
        key=display_name("summary_comparisons", outcomes[0].role),
    )
    yield warnings.where_it_stands_alone(table, warnings.concerning(facts, outcomes))


def _arms_and_contrasts(facts: Facts, outcomes: Sequence[Outcome]) -> Iterator[Table]:
    view = facts.of(*outcomes)
    view = view.only(view.compared_arms)
    beside = len(facts.arms) == 2 and all(facts.of(outcome).compared_arms for outcome in outcomes)
    warned = [outcome for outcome in outcomes if outcome not in facts.leading and warnings.about(facts, outcome)]
    levels = {confidence(outcome) for outcome in outcomes}
    key = [
        notes.direction(view, outcomes),
        notes.methods_note(facts, outcomes),
        notes.provisos(view, outcomes),
        notes.untested(facts, outcomes),
        looks.unmonitored(facts, several=True),
        _CI,
    ]
    key.append("† Its results come with a warning, which stands under their own table." if warned else "")
    for part, arms in notes.arms_in_parts(view):
        rows = []
        for outcome in outcomes:
            lines = _arm_rows(facts, outcome, len(view.populations) > 1, narrow=beside)
            first, *others = (_within(facts, cells, arms) for cells in lines)
            first[0] = fill("{}{}", first[0], " †" if outcome in warned else "")
            scale = contrast_scale(facts, outcome)
            primary = facts.primary(outcome).where(comparison="")
            measure = scale.heading + (f", {confidence(outcome)}" if len(levels) > 1 or not beside else "")
            measure += f"; {better_direction(outcome)}" if outcome.better else ""
            if beside:
                contrast = fill("{}\n{}", scale.with_interval(primary[0]), measure)
                rows += [Row([*first, contrast, in_brief(facts, outcome, primary[0])])]
                rows += [Row([*cells, "", ""]) for cells in others]
            else:
                by_arm = {
                    row.arm: fill("{}\n{}", scale.with_interval(row), in_brief(facts, outcome, row)) for row in primary
                }
                rows += [Row(first, "strong"), *map(Row, others)]
                by_arm[facts.reference] = fill("Reference")
                rows += [Row([measure, *(by_arm.get(arm, "") for arm in arms)])] if primary else []
        columns = notes.arm_columns(view, arms, "Outcome")
        if beside:
            columns += [Column(f"Contrast\n({next(iter(levels)) if len(levels) == 1 else 'CI'})"), Column("Conclusion")]
        title = f"{capitalized(outcomes[0].role)} outcomes{part}"
        footnotes = [join(" ", key), *_arm_notes(facts, outcomes, contrasts=True)]
        table = Table(title, view.population, columns, rows, footnotes, key=display_name("summary", outcomes[0].role))
        yield warnings.where_it_stands_alone(table, warnings.concerning(facts, outcomes))
