"""How the variances, intervals and tests of this run were worked out."""

from collections.abc import Iterator

from ...schemas.hypotheses import GRAPH
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.conventional import conventional_estimators
from ...schemas.kinds.survival import HAZARD_RATIO
from ...schemas.models import reported_estimators
from ...schemas.rows import AccountRow, AnalysisRow, ConclusionRow, EstimateRow
from .. import accounts
from ..document import Block, Paragraph
from ..facts import Facts
from ..text import Text, capitalized, join, listing
from ..vocabulary import AUTOMATIC, MULTIPLICITY, VARIANCES, VarianceWords
from . import confirmatory, notes

_IN_ORDER = ", in that order and in the order of the {}, stopping at the first that is not shown or is a harm"
_PROCEDURES = {
    "hochberg": "That method holds the type I error if the tests are independent or positively dependent.",
    "dunnett": (
        "It is the single-step method: each statistic is referred to the largest of a multivariate t, with the "
        "contrasts' estimated correlation and the fewest of their degrees of freedom."
    ),
}
_GRAPH = (
    "The plan's hypotheses share the significance level by the graph {where} (Bretz, Maurer, Brannath and "
    "Posch, 2009), and their p-values are adjusted by that paper's second algorithm. Where the plan says which "
    "direction is better, a p-value in the other direction enters the graph as 1. A contrast outside the graph is "
    "nominal."
)
_SCORE_TESTS = (
    "Where too few events leave a hazard ratio or a ratio of risks with no finite estimate or no variance, a score "
    "test takes its place: the log-rank test, or Miettinen and Nurminen's. The interval holds the ratios that the test "
    "does not reject, so a limit may be 0 or infinite, and any conclusion rests on that test. It is not adjusted for "
    "covariates, and gives no standard error. A footnote marks each such result."
)
_OWN_RULE = " A test that the plan names still decides its conclusion, and adjusted Cox regression has its own rule."
_WITH_CLUSTERS = (
    " Each arm's variance is multiplied by its design effect, from the estimated intracluster correlation, and the "
    "test uses the t distribution with Bell and McCaffrey's degrees of freedom."
)
_SPARSE = "some stratum has fewer than 5 in an arm"
_UNBALANCED = (
    "The headline variance takes no reduction in an analysis where {sparse}, whose patients are neither whole strata "
    "nor at least 95% of the trial, or which counts some patients in another arm than their own."
)
_BELL_MCCAFFREY = (
    "The small-sample variance takes Bell and McCaffrey's degrees of freedom in place of Welch's where they are fewer. "
    "They allow for the clusters' sizes and the estimated intracluster correlation."
)


def inference(facts: Facts) -> list[Block]:
    return [*variances_and_design(facts), *multiplicity(facts), *p_values(facts)]


def variances_and_design(facts: Facts) -> list[Block]:
    unit = "cluster" if facts.cluster else "patient"
    blocks: list[Block] = [*_variances(facts, unit)]
    automatic = [outcome for outcome in facts.outcomes if outcome.inference == "auto"]
    if facts.foreseen:
        is_automatic = AUTOMATIC in map(accounts.variance_of_one_trial, facts.rows(AccountRow))
    else:
        is_automatic = any(map(_has_a_choice_of_variance, automatic))
    if is_automatic:
        when = f"Where it is given as “{VARIANCES[AUTOMATIC].name}”" if facts.foreseen else "Unless the plan chooses"
        choice = f"{when}, it is the jackknife with up to 2,000 {unit}s, and the sandwich with more."
        headlines = {accounts.variance_of_one_trial(accounts.account_of(facts, outcome)) for outcome in automatic}
        if headlines - {"jackknife", "sandwich"} and not facts.foreseen:
            choice += " Some estimators take another, which their tables name."
        if any(outcome.imputations for outcome in automatic):
            choice += " With multiple imputation, that is the variance of each completed trial."
        if any(outcome.subgroups for outcome in facts.outcomes):
            choice += " Each subgroup level has its own choice."
        blocks.append(Paragraph(choice, "The headline variance."))
    if any(_has_ratios(facts, outcome) for outcome in facts.outcomes):
        words = "Standard errors, intervals and tests are worked out on the logarithmic scale."
        blocks.append(Paragraph(words, "Ratios."))
    may_need_one = facts.foreseen and any(map(_has_a_score_test, facts.outcomes))
    if may_need_one or any(map(notes.by_score_test, facts.rows(EstimateRow, headline=True))):
        has_own_rule = any(outcome.test or "cox_adjusted" in outcome.estimators for outcome in facts.outcomes)
        words = _SCORE_TESTS + (_WITH_CLUSTERS if facts.cluster else "") + (_OWN_RULE if has_own_rule else "")
        blocks.append(Paragraph(words, "Few events."))
    return [*blocks, *_design(facts)]


def _has_a_score_test(outcome: Outcome) -> bool:
    """Whether one can stand in for any of its measures."""
    of_risks = outcome.type in ("binary", "time_to_event") and "ratio" in outcome.measures
    return (of_risks or HAZARD_RATIO in outcome.measures) and not all(map(outcome.imputes, outcome.estimators))


def _has_a_choice_of_variance(outcome: Outcome) -> bool:
    return not all(outcome.ESTIMATORS[name].model_only for name in reported_estimators(outcome))


def _has_ratios(facts: Facts, outcome: Outcome) -> bool:
    return any(outcome.measure_named(row.measure).logarithmic for row in facts.estimated(EstimateRow, outcome))


def _variance_words(facts: Facts, outcome: Outcome, variance: str) -> VarianceWords:
    """A kind's account of its model-based variance says nothing of the models that protocols name."""
    words = facts.variances(outcome)[variance]
    users = set(facts.estimated(EstimateRow, outcome, variance=variance).by("estimator"))
    users |= set(accounts.accounts_of(facts, outcome).where(within_variance=variance).by("estimator"))
    if variance != "model" or users.isdisjoint(conventional_estimators(outcome)):
        return words
    if users.issubset(conventional_estimators(outcome)):
        return words._replace(definition="From the estimator's own model, as its definition says.")
    return words._replace(definition=f"{words.definition} Any other model's is as its definition says.")


def _variances(facts: Facts, unit: str) -> list[Paragraph]:
    """Where kinds of outcome differ on a variance, each account names its outcomes."""
    bootstrap = facts.plan.bootstrap
    draws = "resamples of" if bootstrap.weights == "multinomial" else "draws of exponential weights for"
    slots = {
        "unit": unit,
        "replicates": f"{bootstrap.replicates:,}",
        "draws": f"{draws} the {unit}s",
        "seed": bootstrap.seed,
        "least_p": f"2/{bootstrap.replicates + 1:,}",
    }
    users: dict[str, list[Outcome]] = {variance: [] for variance in VARIANCES}
    for outcome in facts.outcomes:
        within = list(filter(None, facts.rows(AccountRow, outcome=outcome.name).by("within_variance")))
        if AUTOMATIC in within:
            within.remove(AUTOMATIC)
            within += ["sandwich", "jackknife"]
        for variance in dict.fromkeys([*facts.estimated(EstimateRow, outcome).by("variance"), *within]):
            users.setdefault(variance, []).append(outcome)

    def defined(variance: str) -> Iterator[Paragraph]:
        for group in notes.grouped(facts, users[variance], lambda outcome: [_variance_words(facts, outcome, variance)]):
            whose = f", for {group.whose}" if group.whose else ""
            yield Paragraph(group.shared.definition.format(**slots), f"{capitalized(group.shared.name)}{whose}.")

    return [paragraph for variance in users for paragraph in defined(variance)]


def _design(facts: Facts) -> list[Paragraph]:
    paragraphs = []
    if facts.cluster:
        paragraphs.append(Paragraph(_clusters(facts, facts.cluster), "Clusters."))
    if facts.strata:
        paragraphs.append(Paragraph(_strata(facts), "Strata."))
    if facts.plan.minimization_factors:
        paragraphs.append(Paragraph(_minimization(facts), "Minimization."))
    return [*paragraphs, *_rare_values(facts)]


def _were(facts: Facts) -> str:
    return "are" if facts.foreseen else "were"


def _clusters(facts: Facts, column: str) -> Text:
    # The estimators whose own models have the clusters in them, and the variances of the others.
    modelled: dict[str, None] = {}
    variances: dict[VarianceWords, None] = {}
    of_kinds = []
    for outcome in facts.outcomes:
        for estimator, variance in facts.estimated(EstimateRow, outcome).by("estimator", "variance"):
            if outcome.ESTIMATORS[estimator].allows_clusters:
                modelled[f"“{notes.name_of(facts, estimator, outcome)}”"] = None
            else:
                variances[facts.variances(outcome)[variance]] = None
                of_kinds.append(facts.words(outcome).with_clusters)
    whole = ", so they are summed over, left out and resampled whole" if variances else ""
    sentences = [f"Clusters ({facts.variable(column)}) {_were(facts)} randomized{whole}.", *of_kinds]
    sentences += [
        f"The {variance.name} variance ignores them." for variance in variances if not variance.follows_design
    ]
    if modelled:
        sentences.append(f"The model's own variance allows for them in {listing(modelled)}.")
    if facts.plan.edition >= 2 and facts.rows(EstimateRow, variance="small_sample"):
        sentences.append(_BELL_MCCAFFREY)
    return join(" ", dict.fromkeys(sentences))


def _rare_values(facts: Facts) -> Iterator[Paragraph]:
    def threshold(outcome: Outcome) -> list[int]:
        modelled = any(map(accounts.covariates_of, accounts.accounts_of(facts, outcome)))
        return [outcome.rare_below] if modelled and outcome.rare_below else []

    for group in notes.grouped(facts, facts.outcomes, threshold):
        opening = f"For {group.whose}, a" if group.whose else "A"
        words = (
            f"{opening} numeric covariate with fewer than {group.shared} missing values is filled with its observed "
            f"mean, and levels of fewer than {group.shared} patients are pooled. Neither rule looks at arms or "
            "outcomes. The table of covariate columns lists what they did."
        )
        yield Paragraph(words, "Rare values.")


def _strata(facts: Facts) -> Text:
    reduced = set[str]()
    unreduced = False
    own_strata: dict[str, str] = {}
    as_random: dict[str, None] = {}
    # The estimators that have their own model's variance, by whether that model is stratified.
    classical: dict[bool, dict[str, None]] = {True: {}, False: {}}
    for outcome in facts.outcomes:
        for account in facts.rows(AccountRow, outcome=outcome.name):
            columns = facts.plan.strata_of(outcome)
            if outcome.ESTIMATORS[account.estimator].within_strata and set(columns) != set(facts.strata):
                own_strata[outcome.name] = f"stratified by {facts.variables(columns)}" if columns else "not stratified"
            elif column := accounts.stratum_as_random(facts, outcome, account):
                as_random[facts.variable(column)] = None
            elif not facts.variances(outcome)[accounts.variance_of_one_trial(account)].follows_design:
                classical[account.strata == "model"][f"“{notes.name_of(facts, account.estimator, outcome)}”"] = None
            elif account.strata:
                reduced.add(accounts.variance_of_one_trial(account))
            else:
                unreduced = True
    sentences = [f"Randomization {'is' if facts.foreseen else 'was'} stratified by {facts.variables(facts.strata)}."]
    if classical[True]:
        sentences.append(f"The arms are compared within the strata by {listing(classical[True])}.")
    for name, how in own_strata.items():
        sentences.append(f"As the plan asks, the models of {facts.outcome(name)} are {how}.")
    if as_random:
        sentences.append(f"A random-intercept model has an intercept for each level of {listing(as_random)}.")
    if classical[False]:
        sentences.append(f"The model's own variance takes no account of the strata in {listing(classical[False])}.")
    if "small_sample" in reduced:
        sentences.append(
            "The small-sample variance takes the reduction that stratification brings, in small strata too. The "
            "sandwich, the jackknife and the bootstrap take it only if every stratum has at least 5 in each arm."
        )
    elif reduced:
        sentences.append(
            "The sandwich and the jackknife take the reduction in variance that stratification brings, and the "
            "bootstrap draws within stratum and arm."
        )
    if facts.foreseen and reduced:
        sparse = "the strata would leave under 9 degrees of freedom" if "small_sample" in reduced else _SPARSE
        sentences.append(_UNBALANCED.format(sparse=sparse))
    elif unreduced:
        where = "as the warnings and notes say" if reduced else "and that is so in every analysis here"
        if any(row.patients < facts.summary.patients for row in facts.rows(AnalysisRow)):
            where = "as the warnings and notes say" if reduced else "and one of those is so in every analysis here"
            where = f"or whose patients are neither whole strata nor nearly the whole trial, {where}"
        sentences.append(f"No reduction is taken in an analysis where some stratum has too few in an arm, {where}.")
    return join(" ", sentences)


def _minimization(facts: Facts) -> Text:
    factors = facts.plan.minimization_factors
    unadjusted = [
        outcome
        for outcome in facts.outcomes
        if not set(factors) <= set(accounts.adjusted_for(accounts.account_of(facts, outcome)))
    ]
    allocated = f"Patients {_were(facts)} allocated by minimization"
    if len(unadjusted) == len(facts.outcomes):
        return f"{allocated}. No outcome's primary estimator has all of its factors."
    exceptions = f", but for that of {facts.outcome_names(unadjusted)}" if unadjusted else ""
    return (
        f"{allocated} on {facts.variables(factors)}. Each outcome's primary "
        f"estimator takes these factors as covariates{exceptions}. The variances take no further reduction for them."
    )


def multiplicity(facts: Facts) -> list[Paragraph]:
    words = []
    for method, rows in facts.rows(ConclusionRow).by("multiplicity").items():
        if method == GRAPH:
            words.append(_GRAPH.format(where="below" if facts.foreseen else "in the results"))
        elif method != "none":
            family = listing(map(facts.outcome, rows.by("outcome")))
            order = _IN_ORDER.format("comparisons" if facts.named else "arms") if method == "fixed_sequence" else ""
            words.append(
                f"P-values are adjusted by {MULTIPLICITY[method]} over the primary contrasts of {family}{order}."
            )
            planned = (
                facts.comparisons_of(outcome) for outcome in facts.outcomes if outcome.name in rows.by("outcome")
            )
            if any(comparison.nominal for of_outcome in planned for comparison in of_outcome):
                words.append("The interaction of the factors is not among them.")
            words += [_PROCEDURES[method]] if method in _PROCEDURES else []
        if method != "none" and any(outcome.name in rows.by("outcome") for outcome in facts.unestimable):
            words.append("A contrast that could not be estimated still counts, with a p-value of 1.")
    if words:
        return [Paragraph(" ".join([*words, "No other p-value, and no interval, is adjusted."]), "Multiplicity.")]
    primary = [outcome.name for outcome in facts.outcomes if outcome.role == "primary"]
    if sum(row.outcome in primary for row in facts.rows(ConclusionRow)) > 1:
        return [Paragraph("There are several primary contrasts, and none is adjusted for the others.", "Multiplicity.")]
    return [Paragraph("No p-value is adjusted.", "Multiplicity.")] if len(facts.rows(ConclusionRow)) > 1 else []


def p_values(facts: Facts) -> list[Paragraph]:
    return [] if facts.prints_every_p else [Paragraph(confirmatory.IN_FULL, "P-values.")]
