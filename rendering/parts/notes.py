"""Titles and footnotes that let each table and figure stand alone."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from ...schemas.kinds.common import Outcome
from ...schemas.rows import AccountRow, ConclusionRow, EstimateRow, MissingRow
from ...schemas.trial import FlowStep
from ...schemas.wording import uncapitalized
from .. import accounts
from ..document import Column, Row, Table
from ..facts import Facts
from ..formatting import NOT_ESTIMABLE, count, extended
from ..rows import WithInterval
from ..scales import contrast_scale
from ..text import Text, capitalized, fill, join, listing, sentence
from ..vocabulary import COVARIATE_SETS, WORKING_MODELS, working_models

ARMS_PER_TABLE = 4
ABBREVIATIONS = "CI: confidence interval. SE: standard error."
CRUDE = "Crude, from the observed outcomes"
LOG_SE = "The SE of a ratio is that of its logarithm."
_MEANINGS = {
    "marginal": "A marginal ratio compares the arms as wholes, and not patients who have the same covariates.",
    "conditional": "A conditional ratio compares patients who are alike in the model's covariates or strata.",
}
_PROPER = ("Cox", "Mantel", "Kaplan")
_Item = TypeVar("_Item")
_Estimate = TypeVar("_Estimate", bound=WithInterval)


def in_parts(items: Sequence[_Item], most: int) -> Iterator[tuple[str, Sequence[_Item]]]:
    """Even runs of at most so many items, each with what to add to the title: `, part 1 of 2`."""
    parts = math.ceil(len(items) / most)
    for index in range(parts):
        yield part_of(index, parts), items[index * len(items) // parts : (index + 1) * len(items) // parts]


def arms_in_parts(facts: Facts) -> Iterator[tuple[str, list[str]]]:
    """The arms of each table of contrasts: the reference is in every part."""
    for part, compared in in_parts(facts.compared, ARMS_PER_TABLE - 1):
        yield part, [arm for arm in facts.arms if arm in compared or arm == facts.summary.reference]


def tables_by_arm(
    facts: Facts, title: str, stub: str, rows: Callable[[Sequence[str]], list[Row]], notes: Sequence[Text]
) -> list[Table]:
    """A column for each arm and one for all patients, in as many tables as it takes."""
    return [
        Table(
            title + part,
            facts.population,
            [Column(stub, "left"), *(Column(facts.arm_with_size(arm, "\n")) for arm in arms)],
            rows(arms),
            notes,
        )
        for part, arms in in_parts([*facts.arms, ""], ARMS_PER_TABLE + 1)
    ]


def part_of(index: int, parts: int) -> str:
    return f", part {index + 1} of {parts}" if parts > 1 else ""


def outcome_names(facts: Facts, outcomes: Iterable[Outcome]) -> Text:
    return listing(facts.outcome(outcome.name) for outcome in outcomes)


def name_of(facts: Facts, estimator: str, *outcomes: Outcome) -> str:
    """The estimator's name as it was applied to these outcomes."""
    special = (facts.presenter(outcome).estimator_name(facts, outcome, estimator) for outcome in outcomes)
    return next(filter(None, special), facts.presenter(outcomes[0]).estimators[estimator].name)


def lacks_covariates(facts: Facts, outcome: Outcome) -> bool:
    """Whether any of its covariates has a missing value, so that the covariate set matters."""
    used = outcome.modelled_covariates
    return any(row.missing and row.variable in used for row in facts.rows(MissingRow, role="covariate", arm=""))


def analysis_name(facts: Facts, outcome: Outcome, estimator: str = "") -> str:
    """Of the primary estimator unless another is named, with its covariate set and strata where those play a part."""
    account = accounts.account_of(facts, outcome, estimator)
    name = name_of(facts, account.estimator, outcome)
    if account.covariate_set == "mim":
        set_matters = account.indicators
    else:
        set_matters = accounts.uses_the_set(outcome, account) and lacks_covariates(facts, outcome)
    with_set = f", with the {COVARIATE_SETS[account.covariate_set]}" if set_matters else ""
    return name + with_set + accounts.stratification(facts, account)


def variance_name(facts: Facts, outcome: Outcome, estimator: str = "") -> str:
    """The headline variance of the primary estimator, unless another is named."""
    return accounts.variance_in_words(facts, outcome, accounts.account_of(facts, outcome, estimator))


def models(facts: Facts, outcome: Outcome, estimators: Iterable[str]) -> dict[str, str]:
    """The form of each working model that these estimators rest on."""
    traits = [outcome.ESTIMATORS[name] for name in estimators]
    used = {model for estimator in traits for model in working_models(estimator)}
    forms = {"propensity": "logistic" if len(facts.arms) == 2 else "multinomial logistic"}
    forms.update(facts.presenter(outcome).model_forms(facts, outcome))
    # A kind's own models serve all but its comparators.
    own = (
        []
        if all(estimator.comparator for estimator in traits)
        else [name for name in forms if name not in WORKING_MODELS]
    )
    return {model: forms[model] for model in (*WORKING_MODELS, *own) if model in used or model in own}


def model_note(facts: Facts, outcome: Outcome, estimators: Sequence[str]) -> Text:
    """The forms of these estimators' working models."""
    sentences = [f"{capitalized(model)} model: {form}." for model, form in models(facts, outcome, estimators).items()]
    weighted = any(accounts.account_of(facts, outcome, name).weighting for name in estimators)
    if weighted and (cap := facts.presenter(outcome).weight_cap(outcome)):
        sentences.append(f"Weights are {cap}.")
    return join(" ", sentences)


def estimator_note(facts: Facts, outcome: Outcome, estimator: str = "") -> Text:
    """The whole account of one analysis: by the primary estimator, unless another is named."""
    account = accounts.account_of(facts, outcome, estimator)
    return join(
        " ",
        [
            f"Estimator: {in_sentence(analysis_name(facts, outcome, estimator))}.",
            _patients_used(facts, outcome, account),
            sentence(f"Covariates: {accounts.covariates_in_words(facts, account)}"),
            model_note(facts, outcome, [account.estimator]),
            f"Variance: {variance_name(facts, outcome, estimator)}.",
        ],
    )


def _patients_used(facts: Facts, outcome: Outcome, account: AccountRow) -> Text:
    """Nothing if the estimate rests on them all."""
    if account.patients == facts.counts(outcome).patients:
        return ""
    on_missing = facts.presenter(outcome).estimators[account.estimator].on_missing
    used = fill(
        "It uses {used} of the {size} patients.", used=count(account, "patients"), size=facts.of(outcome).size()
    )
    return join(" ", [used, on_missing])


def counts_with_imputed(facts: Facts, outcome: Outcome, arm: str = "") -> Any:
    """An arm's counts, with its `observed` outcomes parted into the `measured` and those `imputed` in the data."""
    counts, imputed = facts.counts(outcome, arm), facts.summary.imputed.get(outcome.name, {}).get(arm, 0)
    return extended(counts, imputed=imputed, measured=counts.observed - imputed)


def has_imputed(facts: Facts, outcome: Outcome) -> bool:
    return outcome.name in facts.summary.imputed


def untested(facts: Facts, outcomes: Iterable[Outcome]) -> str:
    """For a display of these outcomes' primary contrasts."""
    if not any(facts.rows(ConclusionRow, outcome=outcome.name, tested=False) for outcome in outcomes):
        return ""
    return "Where the fixed sequence stopped before a contrast, it was not tested, and its p-value is nominal."


def provisos(facts: Facts, outcomes: Iterable[Outcome]) -> Text:
    """What must stand beside these outcomes' contrasts."""
    measures = (facts.presenter(outcome).measure(outcome, outcome.measures[0]) for outcome in outcomes)
    return join(" ", dict.fromkeys(words.proviso for words in measures))


def meanings(accounts_and_measures: Iterable[tuple[AccountRow, str]]) -> Text:
    """What "marginal" and "conditional" mean, for a display that calls one of these measures so."""
    used = {accounts.marginal_or_conditional(*pair) for pair in accounts_and_measures}
    return join(" ", (meaning for word, meaning in _MEANINGS.items() if word in used))


def methods_note(facts: Facts, outcomes: Sequence[Outcome] = ()) -> Text:
    """The estimator and variance of these outcomes' primary results, or else of all, in brief."""
    used = shared(
        outcomes or facts.outcomes,
        lambda o: f"{in_sentence(analysis_name(facts, o))}; variance: {variance_name(facts, o)}",
    )
    if len(used) == 1:
        return f"Estimator: {next(iter(used))}."
    return join(
        " ",
        (
            fill("Estimator for {whose}: {method}.", whose=whose, method=method)
            for whose, method in attributed(facts, used)
        ),
    )


def shared(outcomes: Iterable[Outcome], words: Callable[[Outcome], Text]) -> dict[str, list[Outcome]]:
    """Each different text, with the outcomes that it is true of."""
    by_text: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        by_text.setdefault(str(words(outcome)), []).append(outcome)
    return by_text


def attributed(facts: Facts, texts: dict[str, list[Outcome]]) -> list[tuple[Text, str]]:
    """Each text after its outcomes' names. If the commonest has many, it comes last, for "the others"."""
    commonest = max(texts, key=lambda text: len(texts[text]))
    unnamed = len(texts[commonest]) > 2
    named = [(outcome_names(facts, own), text) for text, own in texts.items() if text != commonest or not unnamed]
    return [*named, ("the others", commonest)] if unnamed else named


def in_sentence(name: str) -> str:
    """An estimator's name within a sentence."""
    return name if name.startswith(_PROPER) else uncapitalized(name)


def name_and_role(facts: Facts, outcome: Outcome, row: EstimateRow) -> str:
    """For a display of several estimators, in which each line says what sets it apart."""
    account = accounts.account_of(facts, outcome, row.estimator, row.covariate_set)
    role = (
        "primary" if is_primary(outcome, row) else "comparator" if outcome.ESTIMATORS[row.estimator].comparator else ""
    )
    stratified = "stratified" if account.strata == "model" else ""
    details = join("; ", [role, stratified, accounts.marginal_or_conditional(account, row.measure)])
    return name_of(facts, row.estimator, outcome) + (f" ({details})" if str(details) else "")


def is_primary(outcome: Outcome, row: EstimateRow) -> bool:
    return (row.estimator, row.covariate_set) == (outcome.primary, outcome.covariate_sets[0])


def direction(facts: Facts, outcomes: Sequence[Outcome] = ()) -> Text:
    """Of the primary contrasts of these outcomes, or else of all."""
    relations = {contrast_scale(facts, outcome).relation for outcome in outcomes or facts.outcomes}
    reference = facts.arm_with_size(facts.summary.reference)
    if relations == {"minus", "relative to"}:
        return fill("Each arm minus, or for a ratio relative to, the reference, {reference}.", reference=reference)
    return fill(
        "Each arm {relation} the reference, {reference}.",
        relation=relations.pop() if len(relations) == 1 else "against",
        reference=reference,
    )


def own_reference(facts: Facts, outcome: Outcome) -> Text:
    """The reference's size, which `direction` cannot give in a display of several populations."""
    if len(facts.populations) == 1:
        return ""
    return fill("against {reference}", reference=facts.of(outcome).arm_with_size(facts.summary.reference))


def main_analysis(outcome: Outcome) -> str:
    """What a title calls the analysis by the primary estimator."""
    return f"{outcome.role} analysis"


def exclusions(facts: Facts) -> list[FlowStep]:
    """The filters that took patients out of the arms analysed, and so may hide missing outcomes."""
    labels = facts.summary.arm_labels.values()
    of_populations = (step for name in facts.populations for step in facts.summary.populations[name].steps)
    return [
        step
        for step in (*facts.summary.flow, *of_populations)
        if step.kind == "filter" and step.removed
        if not step.removed_by_arm or any(step.removed_by_arm.get(label) for label in labels)
    ]


def selected_on_outcome(facts: Facts) -> Iterator[str]:
    for step in exclusions(facts):
        if step.on_outcome:
            yield (
                f"Patients were selected on the outcome itself ({listing(map(facts.outcome, step.on_outcome))}). Those "
                "excluded are not counted as missing, and randomization no longer protects the comparison."
            )


def contrast_name(facts: Facts, outcome: Outcome, row: EstimateRow) -> str:
    return f"{facts.arm(row.arm)}, {facts.presenter(outcome).measure(outcome, row.measure).name}"


def row_notes(rows: Iterable[_Estimate], name: Callable[[_Estimate], str]) -> list[Text]:
    """The rows' own notes, each once, after the names of the rows that it concerns."""
    concerned: dict[str, dict[str, None]] = {}
    unknown = False
    for row in rows:
        unknown |= any(math.isnan(value) for value in (row.estimate, row.se, row.ci_low, row.ci_high))
        if row.note:
            concerned.setdefault(row.note, {})[name(row)] = None
    notes: list[Text] = [f"{NOT_ESTIMABLE}: not estimable."] if unknown else []
    return notes + [fill("{}: {}", join("; ", names), sentence(note)) for note, names in concerned.items()]
