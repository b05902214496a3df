"""The sections on the analyses, the harms and the descriptive tables."""

from collections.abc import Callable

from ...schemas.kinds.common import Outcome
from ...schemas.plan.tables import DescriptiveTable, Harms, Listing
from ...schemas.wording import spell
from .. import accounts
from ..document import Block, Bullets, Column, Paragraph, Row, Section, Table
from ..facts import Facts
from ..formatting import as_given
from ..parts import inference, methods, notes
from ..parts.assumptions import assumptions_in_full
from ..parts.edition import edition
from ..parts.harms import harms
from ..parts.records import formula_sentences
from ..parts.subgroups import interaction_test
from ..text import Text, join, listing
from .design import met, stated
from .levels import file_name

_WITH_GAPS = (
    "These methods are written for a trial in which some outcomes and covariates are missing, and some patients are "
    "censored where that applies. Where none is, no model of being missing or censored is fitted, those weights "
    "are 1, there is no tipping point, and the covariate sets are the same. The report counts the missing values."
)
_WHATEVER_THE_PLAN = (
    "A covariate's column is dropped if it is constant, or a linear combination of those before it.",
    "If a logistic model of the arm or of being missing separates, the limits of its probabilities are used.",
    "If a primary or a monitored outcome has too few data for an estimate, no report is made. Any other such outcome "
    "is reported as not estimable.",
    "The report names every fallback that was used, and warns of any that could move a primary result.",
)
_LEVELS = (
    "The patients who lack a subgroup's variable form a further level. A level with too few data is reported as not "
    "analysed, and is left out of the test of interaction."
)


def analyses(facts: Facts) -> Section:
    if facts.blind or not facts.outcomes:
        return Section("Analysis", [])
    blocks: list[Block] = [
        Section("Each outcome's analysis", [*methods.analyses(facts), edition(facts)]),
        *methods.named_comparisons(facts),
        Section("Sensitivity analyses", _said_once(facts, _sensitivity, "The plan has no sensitivity analysis.")),
        Section("Subgroups", _subgroups(facts)),
        Section("Missing and sparse data", [Paragraph(_WITH_GAPS), Bullets(_WHATEVER_THE_PLAN)]),
        Section("Estimators and covariate sets", methods.definitions(facts)),
        Section("Variances, intervals and tests", inference.variances_and_design(facts)),
        Section("Assumptions", assumptions_in_full(facts)),
    ]
    return Section("Analysis (items 27 and 28)", blocks)


def _said_once(facts: Facts, words: Callable[[Facts, Outcome], Text], otherwise: str) -> list[Block]:
    groups = notes.grouped(facts, facts.outcomes, lambda outcome: [str(words(facts.of(outcome), outcome))])
    return [Paragraph(group.shared, group.lead) for group in groups if group.shared] or [Paragraph(otherwise)]


def _sensitivity(facts: Facts, outcome: Outcome) -> Text:
    sentences = []
    if others := [f"“{notes.name_of(facts, name, outcome)}”" for name in outcome.estimators if name != outcome.primary]:
        sentences.append(f"Reported beside the primary estimator: {listing(others)}.")
    if outcome.covariate_sets[1:] and accounts.uses_a_set(facts, outcome) and outcome.adjust_for:
        sets = (accounts.set_name(facts, name, outcome) for name in outcome.covariate_sets[1:])
        sentences.append(f"Each estimator that uses the covariates is repeated with the {listing(sets)}.")
    if outcome.imputes(outcome.primary):
        sentences.append("An estimate that weights for the missing outcomes is reported beside the imputed one.")
    if outcome.tipping_point and not facts.is_monitored(outcome):
        has_cases = outcome.type == "binary" and not outcome.visit_names
        cases = ", and every missing outcome is filled in for a best and a worst case" if has_cases else ""
        sentences.append(f"A tipping point is sought, as described above{cases}.")
    if variants := facts.variants(outcome):
        sentences.append(f"Further analyses of the same question: {facts.outcome_names(variants)}.")
    return join(" ", sentences)


def _subgroups(facts: Facts) -> list[Block]:
    def words(view: Facts, outcome: Outcome) -> Text:
        if not outcome.subgroups:
            return ""
        scale = ", on the logarithmic scale" if outcome.measure.logarithmic else ""
        test = interaction_test(view, outcome, scale) if view.prints_every_p else "No test of interaction is printed."
        return f"By {view.variables(outcome.subgroups)}. {test}"

    blocks = _said_once(facts, words, "The plan has no subgroup analysis.")
    return [*blocks, Paragraph(_LEVELS)] if any(outcome.subgroups for outcome in facts.outcomes) else blocks


def safety(facts: Facts) -> Section:
    plan = facts.plan.harms
    if plan is None:
        return Section("Harms", [])
    overview = harms(facts).displays[0]
    rows = f", in which {met(facts.plan, plan.where)}" if plan.where else ""
    within = f", within {facts.column(plan.group)}" if plan.group else ""
    coded = f" They are coded in {plan.dictionary}." if plan.dictionary else ""
    grades = f", from mild to worst: {join(', ', map(spell, plan.grades))}" if plan.grades else ""
    received = f" The treatment received is in the column {facts.column(plan.arm)}." if plan.arm else ""
    blocks = stated(
        ("Events", f"{plan.label}: the rows of {file_name(plan)}{rows}."),
        ("Derived", _formulas(plan)),
        ("Population", f"{facts.within(plan.population or '').population_name}.{received}"),
        ("Counting", overview.notes[0]),
        ("Kinds", join("\n", (f"{kind}: {met(facts.plan, where) or 'any'}." for kind, where in plan.kinds.items()))),
        ("Terms", f"{facts.column(plan.term)}{within}.{coded} {_listed_terms(facts, plan)}"),
        ("Worst grade", f"{facts.column(plan.grade)}{grades}." if plan.grade else ""),
        ("Exposure", f"{facts.column(plan.exposure)}, for the rates of events." if plan.exposure else ""),
    )
    return Section("Harms (item 30)", blocks)


def _listed_terms(facts: Facts, plan: Harms) -> str:
    commonest = f"the {plan.most_terms:,} commonest"
    if plan.at_least_percent is None:
        return f"A table lists {commonest}, and harms.csv has them all."
    capped = f", up to {commonest}" if "most_terms" in plan.model_fields_set else ""
    listed = _reaching(facts, plan.at_least_percent)
    return f"The table of all events lists {listed}{capped}, and harms.csv has them all."


def _reaching(facts: Facts, percent: float) -> str:
    return f"the terms that affect at least {as_given(percent)}% of {'the patients' if facts.blind else 'an arm'}"


def _formulas(file: Harms | DescriptiveTable | Listing) -> str:
    return " ".join(formula_sentences(file.formulas))


def descriptive(facts: Facts) -> Section:
    plan = facts.plan
    rows = [
        Row([table.title or name, _source(facts, table), _content(facts, table)]) for name, table in plan.tables.items()
    ]
    for name, listed in plan.listings.items():
        columns = f"Each patient's own rows, outside the report: {listing(map(facts.column, listed.columns))}."
        title = join(": ", [f"Listing {listed.number or ''}".strip(), listed.title or name])
        rows.append(Row([title, _source(facts, listed), columns]))
    headings = [Column(heading, "left") for heading in ("Table or listing", "Data", "What it shows")]
    table = Table("Descriptive tables and listings", "None of them has a test", headings, rows)
    return Section("Descriptive analyses (item 29)", [table] if rows else [])


def _source(facts: Facts, file: DescriptiveTable | Listing) -> Text:
    conditions = f", where {met(facts.plan, file.where)}" if file.where else ""
    source = file_name(file) or "The patients' data"
    return join(" ", [f"{source}{conditions}.", _formulas(file)])


def _content(facts: Facts, table: DescriptiveTable) -> Text:
    def named(*columns: str | None) -> Text:
        return listing(facts.column(column) for column in columns if column)

    by = f", by {named(*table.dividers)}" if table.dividers else ""
    if not table.term:
        return f"Summaries of {named(*table.described)}{by}."
    listed = f" It lists {_reaching(facts, table.at_least_percent)}." if table.at_least_percent else ""
    return f"Patients and events for each {named(table.group, table.term)}{by}.{listed}"
