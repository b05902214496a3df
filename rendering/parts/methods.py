"""The estimand, and the methods as they ran."""

from collections.abc import Iterator

from ...schemas.outcomes.common import Outcome
from ...schemas.plan_spelling import as_tuple
from ...schemas.rows import ConclusionRow, FitRow
from .. import accounts
from ..document import Block, Column, Fields, Paragraph, Row, Section, Table
from ..facts import Facts
from ..formatting import as_given
from ..rows import Rows
from ..scales import contrast_scale
from ..text import Text, capitalized, fill, join, listing, sentence
from ..vocabulary import (
    COVARIATE_SET_DEFINITIONS,
    MULTIPLICITY,
    WITHOUT_INDICATORS,
    EstimatorWords,
    working_models,
)
from . import looks, notes
from .assumptions import assumptions_in_full
from .events import strategies
from .inference import inference

_OUTCOMES_PER_ROW = 8  # a row cannot run over a page
NOT_PRIMARY = " Not used by the primary estimator."
_NO_INDICATOR = (
    "Every covariate, with no indicator of missingness. The table of covariate columns says why there is none."
)
_EVENTS_UNKNOWN = (
    "Not known to the analysis, which uses each outcome as the data give it, in the arm that the data give"
)
_RESPONSES = {
    "missingness": "whether the outcome was observed,",
    "completeness": "having the outcome and every covariate,",
    "propensity": "the arm",
    "outcome": "the outcome",
}


def methods(facts: Facts) -> Section:
    return Section(
        "Estimands and methods",
        [
            _estimand(facts),
            Section("Primary analyses", _analyses(facts)),
            Section("Estimators and covariate sets", _definitions(facts)),
            *facts.sections("methods"),
            Section("Variances, intervals and tests", inference(facts)),
            Section("Assumptions", assumptions_in_full(facts)),
        ],
        "9.7",
    )


def _estimand(facts: Facts) -> Table:
    stated = facts.plan.estimand
    measures = notes.shared(facts.outcomes, lambda outcome: capitalized(contrast_scale(facts, outcome).name))
    attributes: list[tuple[str, str | None, Text]] = [
        ("Population", stated.population, join("\n", (_population(facts.within(name)) for name in facts.populations))),
        (
            "Treatments",
            stated.treatments,
            fill("{}, compared with {}", listing(map(facts.arm, facts.compared)), facts.arm(facts.summary.reference)),
        ),
        *(
            (
                "" if at else "Variable",
                "" if at else stated.variable,
                join("\n", (_variable(facts, each) for each in some)),
            )
            for at, (_, some) in enumerate(notes.in_parts(facts.outcomes, _OUTCOMES_PER_ROW))
        ),
        ("Intercurrent events", stated.intercurrent_events, _intercurrent_events(facts)),
        ("Summary measure", stated.summary, _each_once(facts, measures)),
    ]
    title, headings = "Attributes of the estimand, after ICH E9(R1)", ["Attribute", "In the plan", "As analysed"]
    rows = [[name, given or ("Not stated" if name else ""), analysed] for name, given, analysed in attributes]
    if any(given for _, given, _ in attributes):
        return Table(title, facts.population, [Column(each, "left") for each in headings], list(map(Row, rows)))
    columns = [Column(each, "left") for each in headings[::2]]
    return Table(title, facts.population, columns, [Row(row[::2]) for row in rows], ["The plan states no estimand."])


def _each_once(facts: Facts, texts: dict[str, list[Outcome]]) -> Text:
    """A text that all the outcomes share, or else each text after those that it is true of."""
    if len(texts) == 1:
        return next(iter(texts))
    return join("\n", (fill("For {}: {}", whose, text) for whose, text in notes.attributed(facts, texts)))


def _population(facts: Facts) -> Text:
    filters = [step.met for step in (*facts.summary.flow, *facts.members.steps) if step.kind == "filter"]
    return join(", for whom ", [fill("{}: {} patients", facts.population_name, facts.size()), listing(filters)])


def _intercurrent_events(facts: Facts) -> Text:
    def said(outcome: Outcome) -> Text:
        own = facts.presenter(outcome).intercurrent_events(facts, outcome)
        return _or_unknown(join(" ", [strategies(facts, outcome), own]))

    return _each_once(facts, notes.shared(facts.outcomes, said))


def _or_unknown(words: Text) -> Text:
    return words if str(words) else _EVENTS_UNKNOWN


def _variable(facts: Facts, outcome: Outcome) -> str:
    columns = as_tuple(outcome.column)
    details = [outcome.type.replace("_", " "), f"in {outcome.unit}" if outcome.unit else ""]
    details.append(f"column{'s' if len(columns) > 1 else ''} {listing(map(str, columns))}")
    details += facts.presenter(outcome).variable(facts, outcome)
    details.append(f"{outcome.better} is better" if outcome.better else "")
    return f"{facts.heading(outcome)} ({'; '.join(filter(None, details))})"


def _analyses(facts: Facts) -> list[Block]:
    """Outcomes of one kind and primary estimator are described together, and what they share is said once."""
    blocks: list[Block] = []
    for outcomes in Rows(facts.outcomes).by("kind", "primary").values():
        if len(outcomes) < len(facts.outcomes):
            blocks.append(Paragraph("", fill("For {}:", notes.outcome_names(facts, outcomes))))
        items = {outcome.name: dict(_analysis(facts.of(outcome), outcome)) for outcome in outcomes}
        names = dict.fromkeys(name for own in sorted(items.values(), key=len, reverse=True) for name in own)
        blocks.append(Fields([(name, _merged(facts, outcomes, items, name)) for name in names]))
    return blocks


def _merged(facts: Facts, outcomes: list[Outcome], items: dict[str, dict[str, Text]], name: str) -> Text:
    """One item of these outcomes' accounts. If some lack it, those that have it are named."""
    having = [outcome for outcome in outcomes if name in items[outcome.name]]
    texts = notes.shared(having, lambda outcome: items[outcome.name][name])
    if len(having) == len(outcomes):
        return _each_once(facts, texts)
    return join("\n", (fill("For {}: {}", notes.outcome_names(facts, own), text) for text, own in texts.items()))


def _analysis(facts: Facts, outcome: Outcome) -> list[tuple[str, Text]]:
    presenter = facts.presenter(outcome)
    chosen = "primary" in facts.plan.analysis.model_fields_set or any(
        "primary" in each.model_fields_set for each in facts.plan.outcomes if each.name == outcome.name
    )
    reason = "The plan names it." if chosen else "The plan keeps the default."
    reason += f" {presenter.estimators[outcome.primary].merit}"
    if outcome.primary_reason:
        reason = f"The plan's reason: {sentence(outcome.primary_reason)}"
    covariates = accounts.covariates_in_words(facts, accounts.account_of(facts, outcome))
    items: list[tuple[str, Text]] = [
        ("Estimator", f"{notes.analysis_name(facts, outcome)}."),
        *([("Why it is primary", reason)] if outcome.role != "sensitivity" or outcome.primary_reason else []),
        ("Covariates", "None." if covariates == "none" else sentence(covariates)),
        *presenter.method_items(facts, outcome),
        ("Variance", f"{capitalized(notes.variance_name(facts, outcome))}."),
        ("Measures", _measures(facts, outcome)),
        ("Hypothesis", _hypothesis(facts, outcome)),
    ]
    if cap := presenter.weight_cap(outcome):
        unused = "" if working_models(outcome.traits) else NOT_PRIMARY
        items.append(("Weights", f"{capitalized(cap)}.{unused}"))
    if outcome.subgroups:
        items.append(
            ("Subgroups", f"The whole analysis within each level of {accounts.names(facts, outcome.subgroups)}.")
        )
    return items


def terms(facts: Facts, outcome: Outcome, covariates: list[str]) -> str:
    """What a model is fitted on: its covariates by name, unless they are those of the primary analysis."""
    primary = accounts.account_of(facts, outcome)
    named_above = [each for each in (accounts.adjusted_for(primary), accounts.weighted_by(primary)) if each]
    if named_above and all(each == covariates for each in named_above):
        return "the covariates"
    return accounts.names(facts, covariates) if covariates else "an intercept"


def regression_terms(facts: Facts, outcome: Outcome, estimator: str) -> str:
    """Of an estimator that is one regression of all arms."""
    covariates = accounts.adjusted_for(accounts.account_of(facts, outcome, estimator))
    return f"the arm and {terms(facts, outcome, covariates)}" if covariates else "the arm"


def unless_primary(outcome: Outcome, estimator: str) -> str:
    """To end the account of an estimator's own model."""
    return "" if estimator == outcome.primary else NOT_PRIMARY


def model_items(facts: Facts, outcome: Outcome) -> list[tuple[str, Text]]:
    """Each model that some estimator rests on: its form and, for a working model, its response and terms."""
    fits = facts.rows(FitRow, outcome=outcome.name, covariate_set=outcome.covariate_sets[0])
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
    by_source: dict[str, list[str]] = {}
    for measure in outcome.measures:
        role = " (primary)" if measure == outcome.measures[0] and len(outcome.measures) > 1 else ""
        by_source.setdefault(outcome.source_of(measure), []).append(contrast_scale(facts, outcome, measure).name + role)
    sentences = []
    for source, measures in by_source.items():
        estimator = "" if source == outcome.primary else f", by the estimator “{notes.name_of(facts, source, outcome)}”"
        sentences.append(f"{capitalized(str(listing(measures)))}{estimator}.")
    return join(" ", sentences)


def _hypothesis(facts: Facts, outcome: Outcome) -> Text:
    if looks.is_monitored(facts, outcome):
        return looks.hypothesis(facts, outcome)
    level = 100 - 100 * outcome.confidence
    adjusted = f" Adjusted by {MULTIPLICITY[outcome.multiplicity]}." if outcome.multiplicity != "none" else ""
    if not outcome.margin:
        return f"No difference from the reference, tested two-sided at the {as_given(level)}% level.{adjusted}"
    scale = contrast_scale(facts, outcome)
    return fill(
        "Non-inferiority: shown if the {} is significantly {} {}, one-sided at the {}% level.{}",
        *(scale.name, "above" if outcome.better == "higher" else "below"),
        *(scale.planned(facts.rows(ConclusionRow, outcome=outcome.name)[0], "boundary"), as_given(level / 2), adjusted),
    )


def _definitions(facts: Facts) -> list[Block]:
    blocks: list[Block] = []
    said: set[tuple[str, str]] = set()
    for presenter, outcomes in facts.kinds():
        users = {
            key: [outcome for outcome in outcomes if key in accounts.estimators_of(facts, outcome)]
            for key in presenter.estimators
        }
        comparator = {key: own[0].ESTIMATORS[key].comparator for key, own in users.items() if own}
        entries = [("", presenter.source)] if presenter.source and not all(comparator.values()) else []
        for key in comparator:
            ending = " (comparator)." if comparator[key] else "."
            names = {notes.name_of(facts, key, outcome) for outcome in users[key]}
            entries += [(name + ending, words) for name, words in _defined(presenter.estimators[key], names)]
        repeated = not said.isdisjoint(entries)
        if len(outcomes) < len(facts.outcomes):
            rest = "Estimators that are not defined here are as above." if repeated else ""
            blocks.append(Paragraph(rest, fill("For {}:", notes.outcome_names(facts, outcomes))))
        blocks += [Paragraph(words, lead) for lead, words in entries if (lead, words) not in said]
        said.update(entries)
    return [*blocks, *_covariate_sets(facts)]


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
    definitions = {}
    for outcome in facts.outcomes:
        used = any(accounts.uses_the_set(outcome, account) for account in accounts.accounts_of(facts, outcome))
        if used and notes.lacks_covariates(facts, outcome):
            for key in outcome.covariate_sets:
                name = accounts.set_name(facts, key, outcome)
                definitions[name] = _NO_INDICATOR if name == WITHOUT_INDICATORS else COVARIATE_SET_DEFINITIONS[key]
    yield from (Paragraph(definition, f"{capitalized(name)}.") for name, definition in definitions.items())
