"""The part of a simulation's report that says how the data were made, and how they were analysed."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...schemas.kinds.common import Outcome
from ...schemas.kinds.mean import MeanOutcome
from ...schemas.kinds.survival import SurvivalOutcome
from ...schemas.scenario.results import SimulationResults
from ...schemas.scenario.tables import Design, Missingness, Scenario, ScenarioCovariate
from ..document import Block, Column, Fields, Paragraph, Row, Section, Table
from ..formatting import as_given, planned_percent
from ..kinds.mean.words import SLOPES
from ..text import capitalized, listing
from ..vocabulary import COVARIATE_SET_DEFINITIONS, COVARIATE_SETS, VARIANCES
from .findings import estimator_words
from .looks import looks_fields

Labelled = list[tuple[str, str]]
_MISSINGNESS_FORMS = {
    "interacted": "Logistic, fitted in each arm, on",
    "additive": "Logistic, on the arm and",
    "covariates": "Logistic, without the arm, on",
}


_CONDITIONAL = (
    "The truth here is the marginal ratio. A regression's ratio is conditional on its covariates, and lies further "
    "from 1 if they predict the outcome. That shows as bias and low coverage, but its power and type I error stand. "
    "Its sample size is for the ratio that it tends to."
)


class OutcomeWords(NamedTuple):
    # The outcome and its effect, and the models that analyse it, from the plan's outcome of that kind.
    fields: Callable[[Scenario], Labelled]
    models: Callable[[Any], Labelled]
    # What a covariate's strength is a correlation with.
    score: str
    # What the estimates, and so their bias and spread, are estimates of.
    scale: Callable[[Any], str] = lambda outcome: "treatment minus control"
    missing: str = "Missing outcomes"


def _of_mean(scenario: Scenario, description: str) -> Labelled:
    effect = f"{as_given(scenario.outcome.effect or 0)}: the mean under treatment minus the mean under control."
    return [("Outcome", description), ("Effect", effect)]


def _continuous(scenario: Scenario) -> Labelled:
    sd = as_given(scenario.outcome.sd or 0)
    return _of_mean(scenario, f"Continuous, with a standard deviation of {sd} in each arm.")


def _binary(scenario: Scenario) -> Labelled:
    risk = planned_percent(scenario.outcome.control_risk or 0)
    return _of_mean(scenario, f"Binary, with a risk of {risk} under control.")


def _models_of_mean(outcome: MeanOutcome) -> Labelled:
    names = outcome.missingness_covariates
    terms = "the covariate set's columns" if names is None else str(listing(names)) or "no covariate"
    return [
        ("Missingness model", f"{_MISSINGNESS_FORMS[outcome.missingness_model]} {terms}."),
        ("Outcome model", f"{capitalized(outcome.outcome_model)}, if any, {SLOPES[outcome.slopes]}."),
    ]


def _measure_of_risks(outcome: MeanOutcome) -> str:
    ratios = {"ratio": "the logarithm of the risk ratio", "odds_ratio": "the logarithm of the odds ratio"}
    return ratios.get(outcome.measures[0], "treatment minus control")


_OF_TIMES = {
    "hazard_ratio": "the logarithm of the hazard ratio",
    "difference": "the difference in risk by time {horizon}",
    "ratio": "the logarithm of the ratio of risks by time {horizon}",
    "rmst_difference": "the difference in restricted mean survival to time {horizon}",
    "rmst_ratio": "the logarithm of the ratio of restricted means to time {horizon}",
}


def _measure_of_times(outcome: SurvivalOutcome) -> str:
    return _OF_TIMES[outcome.measures[0]].format(horizon=as_given(outcome.horizon or 0))


def _time_to_event(scenario: Scenario) -> Labelled:
    outcome = scenario.outcome
    ratio, median, follow_up = (
        as_given(x or 0) for x in (outcome.hazard_ratio, outcome.control_median, outcome.follow_up)
    )
    family = "exponential" if outcome.shape == 1 else f"Weibull with shape {as_given(outcome.shape)}"
    who = (
        f"Patients enter evenly over a time of {as_given(outcome.accrual)}, and the last"
        if outcome.accrual
        else "Each patient"
    )
    return [
        ("Outcome", f"A time to event, {family}, with a median of {median} under control."),
        ("Effect", f"A marginal hazard ratio of {ratio}, treatment relative to control."),
        ("Follow-up", f"{who} is followed for {follow_up}. The dropout rates below are for that length of time."),
    ]


def _models_of_times(outcome: SurvivalOutcome) -> Labelled:
    names = outcome.censoring_covariates
    return [
        ("Measure", f"Estimates, biases and standard deviations are of {_measure_of_times(outcome)}."),
        ("Censoring weights", f"From a Cox model in each arm, on {listing(names)}." if names else "None."),
    ]


OUTCOME_WORDS = {
    "time_to_event": OutcomeWords(
        _time_to_event, _models_of_times, "a score that is higher for an earlier event", _measure_of_times, "Dropout"
    ),
    "continuous": OutcomeWords(_continuous, _models_of_mean, "the outcome"),
    "binary": OutcomeWords(
        _binary, _models_of_mean, "a normal score that is cut to give the outcome", _measure_of_risks
    ),
}


def design_section(findings: SimulationResults) -> Section:
    scenario = findings.scenario
    data = _scenario(scenario) if scenario else [Paragraph(text) for text in findings.description[1:]]
    parts: list[Block] = [Section("The simulated data", data), Section("The analysis", _methods(findings))]
    if findings.looks:
        parts.append(Section("The looks", [Fields(looks_fields(findings))]))
    return Section("Design", parts)


def _randomization(design: Design) -> str:
    share, unit = planned_percent(design.allocation), "cluster" if design.cluster_size else "patient"
    if design.strata:
        return (
            f"Permuted blocks of {design.block_size} within strata of {listing(design.strata)}, with {share} treated."
        )
    if design.matched_on:
        return f"Patients are matched in pairs on {design.matched_on}, and one of each pair is treated."
    if design.minimization:
        return (
            f"Minimization on {listing(design.minimization)}. Each patient gets the arm that improves the balance with "
            f"probability {planned_percent(design.preferred_probability)}."
        )
    if design.randomization == "fixed":
        return f"In every trial {share} of the {unit}s are treated, to the nearest {unit}."
    return f"Each {unit} is treated with probability {share}."


def _of_several_arms(scenario: Scenario) -> dict[str, str]:
    """In place of what is said of two."""
    design, arms = scenario.design, len(scenario.arm_names)
    randomization = f"Each {'cluster' if design.cluster_size else 'patient'} is equally likely to get each arm."
    if design.strata:
        randomization = f"Permuted blocks of {design.block_size} within strata of {listing(design.strata)}."
    elif design.randomization == "fixed":
        randomization = f"In every trial the {arms} arms are as nearly equal as they can be."
    effects = listing(f"{as_given(arm.hazard_ratio or arm.effect or 0)} for {arm.name}" for arm in scenario.arms)
    measure = "marginal hazard ratio to" if scenario.outcome.type == "time_to_event" else "mean minus that of"
    return {"Randomization": randomization, "Effect": f"Each arm's {measure} the control is {effects}."}


def _clusters(design: Design) -> list[tuple[str, str]]:
    if not design.cluster_size:
        return []
    varying = (
        f" on average (coefficient of variation {as_given(design.cluster_size_cv)})" if design.cluster_size_cv else ""
    )
    correlation = f"an intracluster correlation of {as_given(design.icc or 0)}"
    return [("Clusters", f"Of {design.cluster_size:,} patients{varying}, with {correlation}.")]


def _scenario(scenario: Scenario) -> list[Block]:
    design, missing = scenario.design, scenario.outcome.missing
    words = OUTCOME_WORDS[scenario.outcome.type]
    lacking = "None."
    if any(missing.rates):
        control, treatment = map(planned_percent, missing.rates)
        odds = " under control and ".join(dict.fromkeys(map(as_given, missing.odds_ratios)))
        odds += " under treatment" if missing.odds_ratios[0] != missing.odds_ratios[1] else ""
        lacking = f"{control} under control and {treatment} under treatment, {_mechanism(missing, odds)}."
    together = "all" if scenario.arms else "both"
    fields = [
        ("Patients", f"{listing(f'{size:,}' for size in design.patients)}, in {together} arms together."),
        *_clusters(design),
        ("Randomization", _randomization(design)),
        *words.fields(scenario),
        (words.missing, lacking),
    ]
    if scenario.arms:
        fields = list((dict(fields) | _of_several_arms(scenario)).items())
    blocks: list[Block] = [Fields(fields)]
    if missing.odds_ratio or any(covariate.missing.odds_ratio for covariate in scenario.covariates):
        meaning = "An odds ratio is that of being missing, for one standard deviation more of a numeric variable"
        blocks.append(Paragraph(f"{meaning} or for having a binary one."))
    return [*blocks, _covariates(scenario) if scenario.covariates else Paragraph("There are no covariates.")]


def _mechanism(missing: Missingness, odds: str) -> str:
    if missing.mechanism == "completely_at_random":
        return "completely at random"
    if missing.mechanism == "at_random":
        return f"at random given {listing(missing.depends_on)} (odds ratio {odds})"
    return f"not at random, by its own value (odds ratio {odds})"


def _covariates(scenario: Scenario) -> Table:
    def cells(covariate: ScenarioCovariate) -> list[str]:
        missing = covariate.missing
        how = f"{planned_percent(missing.rate)}, {_mechanism(missing, as_given(missing.odds_ratio or 1))}"
        kind = "Standard normal" if covariate.prevalence is None else f"Binary, {planned_percent(covariate.prevalence)}"
        if sizes := covariate.level_sizes:
            kind = f"{len(sizes)} levels of {'equal' if len(set(sizes)) == 1 else 'unequal'} size"
        return [
            covariate.name,
            kind,
            *map(as_given, (*covariate.strengths, covariate.curvature)),
            how if missing.rate else "None",
        ]

    subject = OUTCOME_WORDS[scenario.outcome.type].score
    control, treatment = (f"{scenario.explained(arm):.0%}" for arm in (0, 1))
    numbers = map(Column, ("Strength,\ncontrol", "Strength,\ntreatment", "Curvature"))
    return Table(
        "Covariates",
        "Simulated data",
        [Column("Covariate", "left"), Column("Distribution", "left"), *numbers, Column("Missingness", "left")],
        [Row(cells(covariate)) for covariate in scenario.covariates],
        [
            f"Strength is a covariate's correlation with {subject}, and curvature is that of its square. The "
            f"covariates are independent, and explain {control} of the variance under control and {treatment} under "
            "treatment."
        ],
    )


def _imputation(outcome: Outcome) -> str:
    matched = outcome.imputation_model == "matching" or outcome.type != "continuous"
    drawn = "predictive mean matching" if matched else "normal draws from a linear regression"
    observed = "" if all(map(outcome.imputes, outcome.estimators)) else " Complete cases use the observed outcomes."
    return (
        f"Each trial's missing outcomes are imputed {outcome.imputations:,} times, within each arm and from the "
        f"covariates, by {'logistic regression' if outcome.type == 'binary' else drawn}. The estimators analyse the "
        f"completed trials, and Rubin's rules pool them.{observed}"
    )


def _methods(findings: SimulationResults) -> list[Block]:
    methods, outcome = findings.methods, findings.outcome
    adjusted = "Every covariate" if methods.adjusts_for_all else str(listing(outcome.adjust_for)) or "No covariate"
    replicates = {"bootstrap": f" ({methods.replicates:,} replicates, percentile intervals)"}
    variances = listing(VARIANCES[name].name + replicates.get(name, "") for name in methods.variances)
    fields = [
        ("Edition", f"{outcome.edition}."),
        ("Adjusted for", f"{adjusted}."),
        *OUTCOME_WORDS[outcome.type].models(outcome),
        ("Variances", f"{capitalized(str(variances))}."),
    ]
    if outcome.imputations:
        fields.append(("Multiple imputation", _imputation(outcome)))
    if outcome.stratify_by is not None:
        fields.append(("Strata of the analysis", f"{listing(outcome.stratify_by) or 'None'}."))
    if any(map(methods.is_conditional, outcome.estimators)):
        fields.append(("Conditional ratios", _CONDITIONAL))
    if "score" in methods.variances:
        fields.append(("Score limits", "They have no standard error, so the one that their width implies is given."))
    if outcome.rare_below:
        rule = (
            f"A level, or a covariate's missing values, gets a column only with {outcome.rare_below} patients or more."
        )
        fields.append(("Rare levels", rule))
    if isinstance(outcome, MeanOutcome) and outcome.truncate_weights is not None:
        fields.append(("Weights", f"Truncated at {as_given(outcome.truncate_weights)} times the usual weight."))
    blocks: list[Block] = [
        Paragraph("Each simulated trial is analysed by the code that analyses a real one."),
        Fields(fields),
    ]
    for estimator in outcome.estimators:
        words = estimator_words(findings, estimator)
        blocks.append(Paragraph(words.definition, f"{words.name}."))
    for name in outcome.covariate_sets:
        blocks.append(Paragraph(COVARIATE_SET_DEFINITIONS[name], f"{capitalized(COVARIATE_SETS[name])}."))
    return blocks
