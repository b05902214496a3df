"""The estimand, and the methods as they ran or, before there are data, as they are foreseen."""

from collections.abc import Callable, Iterator, Sequence

from ...schemas.compliers import IN_COMPLIERS
from ...schemas.hypotheses import Hypothesis
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.imputation import assumption_of
from ...schemas.rows import ConclusionRow, EstimateRow, FitRow
from ...schemas.wording import as_tuple
from .. import accounts, claims, comparisons
from ..document import Block, Column, Fields, Paragraph, Row, Section, Table
from ..facts import Facts
from ..formatting import as_given
from ..names import Names
from ..scales import Scale, contrast_scale
from ..text import Text, capitalized, fill, join, listing, sentence
from ..vocabulary import (
    COVARIATE_SET_DEFINITIONS,
    MULTIPLICITY,
    WITHOUT_INDICATORS,
    EstimatorWords,
    working_models,
)
from . import notes
from .assumptions import assumptions_in_full
from .edition import edition
from .events import strategies
from .findings import better_direction
from .inference import inference

_OUTCOMES_PER_ROW = 8  # a row cannot run over a page
_NOT_PRIMARY = " Not used by the primary estimator."
_IF_BALANCED = " It allows for the strata only where the rule under “Strata” permits."
_NO_INDICATOR = (
    "Every covariate, with no indicator of missingness. The table of covariate columns says why there is none."
)
_EVENTS_UNKNOWN = (
    "Not known to the analysis, which uses each outcome as the data give it, in the arm that the data give"
)
_LEAVING_AS_EVENT = "None is recorded, so leaving stands for one, and later outcomes are imputed from the reference arm"
_RESPONSES = {
    "missingness": "whether the outcome was observed,",
    "completeness": "having the outcome and every covariate,",
    "propensity": "the arm",
    "outcome": "the outcome",
}


def methods(facts: Facts) -> Section:
    blocks: list[Block] = [
        estimand(facts),
        Section("Primary analyses", [*analyses(facts), edition(facts)]),
        *named_comparisons(facts),
        Section("Estimators and covariate sets", definitions(facts)),
        Section("Variances, intervals and tests", inference(facts)),
        Section("Assumptions", assumptions_in_full(facts)),
    ]
    return Section("Estimands and methods", blocks, "9.7")


def named_comparisons(names: Names) -> list[Section]:
    defined = [(names.contrast(name), comparisons.definition(names, names.comparison(name))) for name in names.named]
    blocks: list[Block] = [Paragraph(words, f"{title}.") for title, words in defined]
    if sentences := list(comparisons.in_full(names)):
        blocks.append(Paragraph(" ".join(sentences)))
    return [Section("Comparisons", blocks)] if blocks else []


def estimand(facts: Facts) -> Table:
    stated = facts.plan.estimand
    populations = join("\n", (population(facts.within(name)) for name in facts.populations))
    first_variables, *more_variables = (
        join("\n", (variable(facts, outcome) for outcome in some))
        for _, some in notes.in_parts(facts.outcomes, _OUTCOMES_PER_ROW)
    )
    measures = _each_once(facts, facts.outcomes, lambda outcome: capitalized(contrast_scale(facts, outcome).name))
    attributes: list[tuple[str, str | None, Text]] = [
        ("Population", stated.population, populations),
        ("Treatments", stated.treatments, treatments(facts)),
        ("Variable", stated.variable, first_variables),
        *(("", "", variables) for variables in more_variables),
        ("Intercurrent events", stated.intercurrent_events, intercurrent_events(facts)),
        ("Summary measure", stated.summary, measures),
    ]
    title = "Attributes of the estimand, after ICH E9(R1)"
    analysed = "As it will be analysed" if facts.foreseen else "As analysed"
    columns = [Column(heading, "left") for heading in ("Attribute", "In the plan", analysed)]
    rows = [[name, given or ("Not stated" if name else ""), words] for name, given, words in attributes]
    if any(given for _, given, _ in attributes):
        return Table(title, facts.population, columns, list(map(Row, rows)), key="estimand")
    return Table(
        title,
        facts.population,
        columns[::2],
        [Row(row[::2]) for row in rows],
        ["The plan states no estimand."],
        key="estimand",
    )


def _each_once(names: Names, outcomes: Sequence[Outcome], text_of: Callable[[Outcome], Text]) -> Text:
    """A text that all the outcomes share, or else each text after those that it is true of. A blank is left out."""
    groups = notes.grouped(names, outcomes, lambda outcome: [str(text_of(outcome))])
    if all(group.shared for group in groups):
        groups = notes.with_the_others(groups)
    return join("\n", (join(" ", [group.lead, group.shared]) for group in groups if group.shared))


def population(facts: Facts) -> Text:
    filters = [step.met for step in (*facts.summary.flow, *facts.members.steps) if step.kind == "filter"]
    patients = fill("{population}: {size} patients", population=facts.population_name, size=facts.size())
    return join(", for whom ", [facts.population_name if facts.foreseen else patients, listing(filters)])


def treatments(names: Names) -> str:
    plain = f"{listing(map(names.arm, names.compared_arms))}, compared with {names.arm(names.reference)}"
    return "; ".join([*([plain] if names.compared_arms else []), *map(names.contrast, names.named)])


def intercurrent_events(names: Names) -> Text:
    return _each_once(names, names.outcomes, lambda outcome: _handling_of_events(names, outcome))


def _handling_of_events(names: Names, outcome: Outcome) -> Text:
    planned = strategies(names, outcome)
    if outcome.measures[0] != IN_COMPLIERS:
        if not planned and outcome.imputes(outcome.primary) and assumption_of(outcome) != "mar":
            return _LEAVING_AS_EVENT
        return planned or _EVENTS_UNKNOWN
    return join(". ", ["Not receiving the allocated treatment: the principal stratum of compliers", planned])


def variable(names: Names, outcome: Outcome) -> str:
    columns = as_tuple(outcome.column)
    details = [outcome.type.replace("_", " "), f"in {outcome.unit}" if outcome.unit else ""]
    details.append(f"column{'s' if len(columns) > 1 else ''} {listing(map(str, columns))}")
    details += names.kind(outcome).variable(names, outcome)
    details.append(better_direction(outcome))
    return f"{names.heading(outcome)} ({join('; ', details)})"


def _kind(outcome: Outcome) -> tuple[str, str, bool]:
    """The methods describe apart the outcomes of each kind, those of each transform, and those that are imputed."""
    return outcome.kind, outcome.transform.mean.name, bool(outcome.imputations)


def analyses(facts: Facts) -> list[Block]:
    """Outcomes of one kind and primary estimator are described together, and what they share is said once."""
    blocks: list[Block] = []
    for group in notes.grouped(facts, facts.outcomes, lambda outcome: [(_kind(outcome), outcome.primary)]):
        if group.lead:
            blocks.append(Paragraph("", group.lead))
        blocks.append(_described_together(facts, group.outcomes))
    return blocks


def _described_together(facts: Facts, outcomes: Sequence[Outcome]) -> Fields:
    items = {outcome.name: dict(_analysis(facts.of(outcome), outcome)) for outcome in outcomes}
    headings = dict.fromkeys(heading for lines in sorted(items.values(), key=len, reverse=True) for heading in lines)

    def merged(heading: str) -> Text:
        return _each_once(facts, outcomes, lambda outcome: items[outcome.name].get(heading, ""))

    return Fields([(heading, merged(heading)) for heading in headings])


def why_primary(names: Names, outcome: Outcome) -> str:
    """Blank for a sensitivity analysis, unless the plan gives a reason."""
    if outcome.primary_reason:
        return f"The plan's reason: {sentence(outcome.primary_reason)}"
    if outcome.role == "sensitivity":
        return ""
    tables = [names.plan.analysis, *(given for given in names.plan.outcomes if given.name == outcome.name)]
    chosen = any("primary" in table.model_fields_set for table in tables)
    choice = "The plan names it." if chosen else "The plan keeps the default."
    return f"{choice} {names.kind(outcome).estimators[outcome.primary].merit}"


def _analysis(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    presenter = facts.presenter(outcome)
    yield "Estimator", f"{notes.analysis_name(facts, outcome)}."
    if reason := why_primary(facts, outcome):
        yield "Why it is primary", reason
    covariates = accounts.covariates_in_words(facts, accounts.account_of(facts, outcome))
    yield "Covariates", "None." if covariates == "none" else sentence(covariates)
    yield from presenter.method_items(facts, outcome)
    may_lose_strata = facts.foreseen and accounts.account_of(facts, outcome).strata == "variance"
    yield "Variance", f"{capitalized(notes.variance_name(facts, outcome))}.{_IF_BALANCED if may_lose_strata else ''}"
    yield "Measures", _measures(facts, outcome)
    yield "Hypothesis", what_is_tested(facts, outcome)
    if outcome.test:
        yield "Test", claims.named_test_in_full(facts, outcome)
    if cap := presenter.account(facts, outcome).weight_cap:
        yield "Weights", f"{capitalized(cap)}.{'' if working_models(outcome.traits) else _NOT_PRIMARY}"
    if outcome.subgroups:
        bootstrapped = facts.rows(EstimateRow, outcome=outcome.name, variance="bootstrap")
        but = ", but for the bootstrap," if bootstrapped and not outcome.wants_bootstrap(in_subgroup=True) else ""
        yield "Subgroups", f"The whole analysis{but} within each level of {facts.variables(outcome.subgroups)}."


def terms(facts: Facts, outcome: Outcome, covariates: list[str]) -> str:
    """What a model is fitted on: its covariates by name, unless they are those of the primary analysis."""
    primary = accounts.account_of(facts, outcome)
    named_above = [listed for listed in (accounts.adjusted_for(primary), accounts.weighted_by(primary)) if listed]
    if named_above and all(listed == covariates for listed in named_above):
        return "the covariates"
    return facts.variables(covariates) if covariates else "an intercept"


def regression_terms(facts: Facts, outcome: Outcome, estimator: str) -> str:
    """Of an estimator that is one regression of all arms."""
    covariates = accounts.adjusted_for(accounts.account_of(facts, outcome, estimator))
    return f"the arm and {terms(facts, outcome, covariates)}" if covariates else "the arm"


def unless_primary(outcome: Outcome, estimator: str) -> str:
    """To end the account of an estimator's own model."""
    return "" if estimator == outcome.primary else _NOT_PRIMARY


def model_items(facts: Facts, outcome: Outcome) -> list[tuple[str, Text]]:
    """Each model that some estimator rests on: its form and, for a working model, its response and terms."""
    fits = facts.in_primary_set(FitRow, outcome)
    estimators = dict.fromkeys([outcome.primary, *accounts.estimators_of(facts, outcome)])
    items: list[tuple[str, Text]] = []
    for model, form in notes.models(facts, outcome, estimators).items():
        user = next(name for name in estimators if model in notes.models(facts, outcome, [name]))
        account = accounts.account_of(facts, outcome, user)
        words = f"{capitalized(form)}."
        if model in ("propensity", "outcome") or model == account.weighting:
            covariates = accounts.weighted_by(account) if model == account.weighting else accounts.adjusted_for(account)
            words = f"{capitalized(form)}: {_RESPONSES[model]} on {terms(facts, outcome, covariates)}."
            if unfitted := [facts.arm(row.arm) for row in fits.where(model=model, fitted=False)]:
                words += f" Not fitted for {listing(unfitted)}, where no outcome is missing."
        items.append((f"{capitalized(model)} model", words + unless_primary(outcome, user)))
    return items


def _measures(facts: Facts, outcome: Outcome) -> Text:
    """Under the estimator that is reported for each."""
    roles = {outcome.measures[0]: " (primary)"} if len(outcome.measures) > 1 else {}
    sentences = []
    for source, measures in notes.measures_by_source(outcome).items():
        named = listing(contrast_scale(facts, outcome, measure).name + roles.get(measure, "") for measure in measures)
        estimator = "" if source == outcome.primary else f", by the estimator “{notes.name_of(facts, source, outcome)}”"
        sentences.append(f"{capitalized(str(named))}{estimator}.")
    return join(" ", sentences)


def what_is_tested(facts: Facts, outcome: Outcome) -> str:
    conclusions = facts.rows(ConclusionRow, outcome=outcome.name)
    is_controlled = facts.is_monitored(outcome) or any(claims.is_controlled(facts, outcome, row) for row in conclusions)
    if facts.prints_every_p or is_controlled:
        is_spared = any(claims.is_outside_margin(facts, outcome, row.compared) for row in conclusions)
        spared = " The margin does not apply to the interaction, for which no conclusion is drawn." if is_spared else ""
        return hypothesis(facts, outcome, contrast_scale(facts, outcome)) + spared
    return "None is tested: the plan asks for its estimate and interval alone."


def hypothesis(names: Names, outcome: Outcome, scale: Scale) -> str:
    """`scale` is that of the primary measure. With no results, it is `planned_scale`."""
    side = Hypothesis.of(outcome).side
    level = 100 - 100 * outcome.confidence
    adjusted = f" Adjusted by {MULTIPLICITY[outcome.multiplicity]}." if outcome.multiplicity != "none" else ""
    if in_graph := [name for name, node in names.plan.hypotheses.items() if node.outcome == outcome.name]:
        sought = f", and only a {outcome.better} result can reject" if outcome.better and not side else ""
        adjusted = f" For {listing(in_graph)}, the graph of hypotheses gives only a share of that level{sought}."
    planned = names.comparisons_of(outcome)
    if outcome.multiplicity != "none" and any(comparison.nominal for comparison in planned):
        adjusted += " The interaction is outside that family, and its p-value is nominal."
    ending = " over all looks." if names.is_monitored(outcome) else f".{adjusted}"
    if not side:
        null = "between the two sides" if any(comparison.name for comparison in planned) else "from the reference"
        if any(comparison.weighted for comparison in planned):
            null += f", or a weighted contrast of {scale.null}"
        return f"No difference {null}, tested two-sided at the {as_given(level)}% level{ending}"
    beyond = f"{'above' if side > 0 else 'below'} {scale.limit(outcome)}"
    one_sided = f"one-sided at the {as_given(level / 2)}% level{ending}"
    if names.is_monitored(outcome):
        return f"Non-inferiority: the {scale.name} is {beyond}, tested {one_sided}"
    return f"Non-inferiority: shown if the {scale.name} is significantly {beyond}, {one_sided}"


def definitions(facts: Facts) -> list[Block]:
    blocks: list[Block] = []
    defined: set[tuple[str, str]] = set()
    for group in notes.grouped(facts, facts.outcomes, lambda outcome: [_kind(outcome)]):
        entries = _estimators_defined(facts, group.outcomes)
        if group.lead:
            rest = "" if defined.isdisjoint(entries) else "Estimators that are not defined here are as above."
            blocks.append(Paragraph(rest, group.lead))
        blocks += [Paragraph(words, lead) for lead, words in entries if (lead, words) not in defined]
        defined.update(entries)
    return [*blocks, *_covariate_sets(facts)]


def _estimators_defined(facts: Facts, outcomes: Sequence[Outcome]) -> list[tuple[str, str]]:
    """The lead and the words of a paragraph on each estimator that ran for these outcomes, which are of one kind."""
    entries = []
    source = ""
    for estimator, words in facts.kind(outcomes[0]).estimators.items():
        if users := [outcome for outcome in outcomes if estimator in accounts.estimators_of(facts, outcome)]:
            comparator = outcomes[0].ESTIMATORS[estimator].comparator
            if not comparator:
                source = facts.words(outcomes[0]).source
            ending = " (comparator)." if comparator else "."
            goes_by = {notes.name_of(facts, estimator, outcome) for outcome in users}
            entries += [(name + ending, definition) for name, definition in _defined(words, goes_by)]
    return [("", source), *entries] if source else entries


def _defined(estimator: EstimatorWords, names: set[str]) -> Iterator[tuple[str, str]]:
    """The estimator's definition under each of the names that it goes by, or once if they all mean the same."""
    if not estimator.special_definition:
        yield next(iter(names)) if len(names) == 1 else estimator.name, estimator.definition
        return
    if estimator.name in names:
        yield estimator.name, estimator.definition
    for name in sorted(names - {estimator.name}):
        yield name, estimator.special_definition


def _covariate_sets(facts: Facts) -> Iterator[Paragraph]:
    """Those that some model used, where a missing covariate makes them differ."""
    by_name = {}
    for outcome in facts.outcomes:
        if accounts.uses_a_set(facts, outcome) and notes.lacks_covariates(facts, outcome):
            for key in outcome.covariate_sets:
                name = accounts.set_name(facts, key, outcome)
                by_name[name] = _NO_INDICATOR if name == WITHOUT_INDICATORS else COVARIATE_SET_DEFINITIONS[key]
    yield from (Paragraph(definition, f"{capitalized(name)}.") for name, definition in by_name.items())
