"""The sections on the trial's design, its hypotheses, its patients and the definitions of its variables."""

from collections.abc import Iterator

from ...schemas.kinds.common import Outcome
from ...schemas.looks import LEAST_GAIN
from ...schemas.plan.columns import named_columns
from ...schemas.plan.tables import Plan, Where
from ...schemas.rows import ConclusionRow
from ...schemas.wording import as_tuple, quote, quote_all
from .. import claims
from ..document import Block, Column, Fields, Paragraph, Row, Section, Table
from ..facts import Facts
from ..formatting import planned_percent
from ..names import Names
from ..parts import inference, looks, methods, records
from ..parts.events import event_name
from ..parts.patients import reading
from ..parts.planned_tests import graph_figure
from ..scales import confidence, contrast_scale
from ..text import Text, capitalized, join, listing
from .levels import file_name, in_words, is_identifying


def stated(*items: tuple[str, Text | None]) -> list[Block]:
    """Those that have a value."""
    given = [(name, value) for name, value in items if value and str(value)]
    return [Fields(given)] if given else []


def met(plan: Plan, where: Where) -> str:
    return str(listing(words for words, _ in in_words(plan, where)))


def study_methods(facts: Facts) -> Section:
    blocks: list[Block] = [Section("Design and randomization (items 9 and 10)", _design(facts))]
    if facts.outcomes and not facts.blind:
        blocks += [
            Section("Hypotheses and intervals (items 12, 16 and 18)", [_hypotheses(facts)]),
            Section("Multiplicity (item 17)", _multiplicity(facts)),
            Section("Interim looks (item 13)", _looks(facts)),
        ]
    return Section("Study methods", blocks)


def _design(names: Names) -> list[Block]:
    study = names.plan.study
    by_factor: dict[str, list[str]] = {}
    for margin in names.margins.values():
        by_factor.setdefault(margin.factor, []).append(margin.label)
    factors = (f"{names.column(factor)}: {listing(levels)}" for factor, levels in by_factor.items())
    arms = (names.arm(arm) + (" (the reference)" if arm == names.reference else "") for arm in names.arms)
    unit = f"Clusters: {names.variable(names.cluster)}" if names.cluster else "Patients"
    minimization = names.plan.minimization_factors
    return stated(
        ("Arms", join("; ", arms)),
        ("Factors", join("; ", factors)),
        ("Randomized", "" if names.blind else unit),
        ("Stratified by", names.variables(names.strata) if names.strata else ""),
        ("Minimization on", names.variables(minimization) if minimization else ""),
        ("Target", f"{study.target:,} patients" if study.target else ""),
        ("Recruitment", study.recruitment),
        ("Follow-up", study.follow_up),
    )


def _hypotheses(facts: Facts) -> Table:
    rows = []
    for view, outcome in facts.each():
        measure = f"{contrast_scale(view, outcome).heading}, with its {confidence(outcome)}"
        rows.append(Row([facts.heading(outcome), methods.treatments(view), measure, _tested(view, outcome)]))
    columns = [
        Column(heading, "left") for heading in ("Outcome", "Comparison", "Primary measure", "Null hypothesis or aim")
    ]
    return Table("What is tested", "For each outcome", columns, rows, ["CI: confidence interval."])


def _tested(facts: Facts, outcome: Outcome) -> str:
    test = f" The test is the {claims.named_test_in_brief(facts, outcome)}." if outcome.test else ""
    return methods.what_is_tested(facts, outcome) + test


def _multiplicity(facts: Facts) -> list[Block]:
    paragraphs = inference.multiplicity(facts)
    if len(facts.rows(ConclusionRow)) == 1 and not paragraphs:
        paragraphs = [Paragraph("The plan has one primary contrast, so there is nothing to adjust for.")]
    blocks: list[Block] = [*(Paragraph(paragraph.text) for paragraph in paragraphs), *inference.p_values(facts)]
    return [*blocks, graph_figure(facts)] if facts.plan.hypotheses else blocks


def _looks(facts: Facts) -> list[Block]:
    if not facts.plan.takes_looks:
        return [Paragraph("The plan has no interim look, so no p-value or interval allows for one.")]
    timing = (
        "The number and dates of the looks are not fixed. A cut of the data is a look if it adds at least "
        f"{planned_percent(LEAST_GAIN)} of the planned information. The last look is the first that has all of that "
        "information, or the one that the statistician declares to be the last."
    )
    [section] = looks.looks_sections(facts)
    method = [block for block in section.blocks if isinstance(block, Paragraph)]
    omitted = looks.omitted_sensitivity(facts, facts.plan.monitored())
    return [*method, Paragraph(f"{timing} {looks.allowance(facts)}"), *omitted]


def trial_population(facts: Facts) -> Section:
    return Section(
        "Patients",
        [
            Section("Analysis populations (item 20)", [_populations(facts)]),
            Section("Flow, withdrawals and baseline (items 21 and 23 to 25)", _flow(facts)),
        ],
    )


def _populations(facts: Facts) -> Table:
    plan = facts.plan
    rows = []
    for name in ("", *plan.populations):
        conditions = met(plan, plan.populations[name].where if name else plan.data.where)
        among = f"Those of “{facts.within('').population_name}”" if name else f"The patients of {file_name(plan.data)}"
        definition = f"{among}{f' for whom {conditions}' if conditions else ''}."
        uses = [facts.outcome(outcome.name) for outcome in facts.outcomes if (outcome.population or "") == name]
        uses += [plan.harms.label] if plan.harms and (plan.harms.population or "") == name else []
        described = (plan.tables | plan.listings).items()
        uses += (table.title or key for key, table in described if (table.population or "") == name)
        counted = records.counted_by(facts, plan.is_as_received(name))
        rows.append(Row([facts.within(name).population_name, join(" ", [definition, counted]), join("; ", uses)]))
    received = plan.treatment.received if plan.treatment else None
    notes = [f"The treatment received is in the column {facts.column(received)}."] if received else []
    columns = [Column(heading, "left") for heading in ("Population", "Definition", "Used for")]
    return Table("Analysis populations", "As the plan defines them", columns, rows, notes)


def _flow(names: Names) -> list[Block]:
    plan, disposition = names.plan, names.plan.disposition
    withdrawals = screening = ""
    if disposition:
        ongoing = met(plan, {disposition.column: disposition.ongoing}) if disposition.ongoing != () else ""
        withdrawals = (
            f"A patient completed the trial if {met(plan, {disposition.column: disposition.completed})}"
            f"{f', and is still in it if {ongoing}' if ongoing else ''}. Any other value is a reason for leaving, and "
            "the patients are counted by reason."
        )
        if disposition.screening:
            screening = (
                f"Those who were not randomized are counted by the reason in {names.column(disposition.screening)}."
            )
    baseline = f"{names.variables(plan.covariates.names)}. They are described, and the arms are not tested for balance."
    return stated(
        ("Flow", "A CONSORT diagram counts the patients from the data to the analysis."),
        ("Screening", screening),
        ("Withdrawals", withdrawals),
        ("Baseline", baseline if plan.covariates.names else ""),
    )


def definitions(facts: Facts) -> Section:
    blocks: list[Block] = []
    if facts.blind:
        blocks += (Paragraph(f"{methods.variable(facts, outcome)}.") for outcome in facts.outcomes)
    elif facts.outcomes:
        blocks.append(methods.estimand(facts))
    blocks += stated(*_events(facts))
    blocks += (table for table in reading(facts.within("")).displays if table.key == "formulas")
    if rows := [Row([facts.column(column), words]) for column, words in _handling(facts.plan)]:
        columns = [Column("Column", "left"), Column("Rule", "left")]
        blocks.append(Table("The columns' roles, sources and recoding", "Before any analysis", columns, rows))
    return Section("Estimands and variables (items 15 and 26)", blocks)


def _events(names: Names) -> Iterator[tuple[str, str]]:
    for name, event in names.plan.events.items():
        if event.first_visit:
            words = f"The column {names.column(event.first_visit)} has the first visit that it affects."
        else:
            words = f"A patient has it if {met(names.plan, event.where)}."
        yield capitalized(event_name(names, name)), f"An intercurrent event. {words}"


def _roles(plan: Plan) -> Iterator[tuple[str, str]]:
    """Everywhere else, the arms and the covariates go by their labels."""
    if treatment := plan.treatment:
        role = "A factor" if treatment.is_factorial else "The arm"
        for column in treatment.columns:
            labels = plan.variable(column).labels | treatment.labels
            coding = listing(f"{quote(code)} is “{label}”" for code, label in labels.items())
            yield column, f"{role} as randomized{f', in which {coding}' if labels else ''}."
    for file in (plan.data, *plan.data.join):
        if file.visit:
            yield file.visit, f"The visit of each row of {file_name(file)}."
    yield from ((column, "A numeric covariate.") for column in plan.covariates.numeric)
    yield from ((column, "A categorical covariate.") for column in plan.covariates.categorical)


def _handling(plan: Plan) -> Iterator[tuple[str, str]]:
    """Each column, with its role or a rule that decides its values."""
    yield from _roles(plan)
    for file in plan.data.join:
        rows = f", in the rows in which {met(plan, file.where)}" if file.where else ""
        yield from ((new, f"It is {old} of {file_name(file)}{rows}.") for new, old in file.columns.items())
    for column, codes in plan.data.missing_values.items():
        if not is_identifying(plan, column):
            yield column, f"Read as missing: {quote_all(as_tuple(codes), len(as_tuple(codes)))}."
    for column in named_columns(plan):
        merged = {new: as_tuple(olds) for new, olds in plan.variable(column).merge.items()}
        if merged and is_identifying(plan, column):
            yield column, "Some values are merged. They are identifiers, which are not printed."
        elif merged:
            yield (
                column,
                " ".join(f"Merged into “{new}”: {quote_all(olds, len(olds))}." for new, olds in merged.items()),
            )
