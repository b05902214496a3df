"""The part of a simulation's report that says how the data were made, and how they were analysed."""

from ...schemas.scenario.results import SimulationResults
from ...schemas.scenario.tables import Design, Missingness, Scenario, ScenarioCovariate
from ..document import Block, Column, Fields, Paragraph, Row, Section, Table
from ..formatting import as_given
from ..text import capitalized, listing
from ..vocabulary import COVARIATE_SET_DEFINITIONS, COVARIATE_SETS, VARIANCES
from .outcomes import OUTCOME_WORDS
from .words import estimator_words, outcome_type, planned_percent


def design_section(findings: SimulationResults) -> Section:
    scenario = findings.scenario
    data = _scenario(scenario) if scenario else [Paragraph(text) for text in findings.description[1:]]
    return Section("Design", [Section("The simulated data", data), Section("The analysis", _methods(findings))])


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


def _clusters(design: Design) -> list[tuple[str, str]]:
    if not design.cluster_size:
        return []
    varying = (
        f" on average (coefficient of variation {as_given(design.cluster_size_cv)})" if design.cluster_size_cv else ""
    )
    correlation = f"an intracluster correlation of {as_given(design.icc or 0)}"
    return [("Clusters", f"Of {design.cluster_size:,} patients{varying}, with {correlation}.")]


def _scenario(scenario: Scenario) -> list[Block]:
    design, missing, words = scenario.design, scenario.outcome.missing, OUTCOME_WORDS[scenario.outcome.type]
    lacking = "None."
    if any(missing.rates):
        control, treatment = map(planned_percent, missing.rates)
        odds = " under control and ".join(dict.fromkeys(map(as_given, missing.odds_ratios)))
        odds += " under treatment" if missing.odds_ratios[0] != missing.odds_ratios[1] else ""
        lacking = f"{control} under control and {treatment} under treatment, {_mechanism(missing, odds)}."
    fields = [
        ("Patients", f"{listing(f'{size:,}' for size in design.patients)}, in both arms together."),
        *_clusters(design),
        ("Randomization", _randomization(design)),
        *words.fields(scenario),
        (words.missing, lacking),
    ]
    blocks: list[Block] = [Fields(fields)]
    if missing.odds_ratio or any(each.missing.odds_ratio for each in scenario.covariates):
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
    def cells(each: ScenarioCovariate) -> list[str]:
        missing = each.missing
        how = f"{planned_percent(missing.rate)}, {_mechanism(missing, as_given(missing.odds_ratio or 1))}"
        kind = "Standard normal" if each.prevalence is None else f"Binary, {planned_percent(each.prevalence)}"
        if sizes := each.level_sizes:
            kind = f"{len(sizes)} levels of {'equal' if len(set(sizes)) == 1 else 'unequal'} size"
        return [each.name, kind, *map(as_given, (*each.strengths, each.curvature)), how if missing.rate else "None"]

    subject = OUTCOME_WORDS[scenario.outcome.type].score
    control, treatment = (f"{scenario.explained(arm):.0%}" for arm in (0, 1))
    numbers = map(Column, ("Strength,\ncontrol", "Strength,\ntreatment", "Curvature"))
    return Table(
        "Covariates",
        "Simulated data",
        [Column("Covariate", "left"), Column("Distribution", "left"), *numbers, Column("Missingness", "left")],
        [Row(cells(each)) for each in scenario.covariates],
        [
            f"Strength is a covariate's correlation with {subject}, and curvature is that of its square. The "
            f"covariates are independent, and explain {control} of the variance under control and {treatment} under "
            "treatment."
        ],
    )


def _methods(findings: SimulationResults) -> list[Block]:
    methods = findings.methods
    adjusted = "Every covariate" if methods.adjust_for is None else str(listing(methods.adjust_for)) or "No covariate"
    replicates = {"bootstrap": f" ({methods.replicates:,} replicates, percentile intervals)"}
    variances = listing(VARIANCES[name].name + replicates.get(name, "") for name in methods.variances)
    fields = [
        ("Adjusted for", f"{adjusted}."),
        *OUTCOME_WORDS[outcome_type(findings)].models(methods),
        ("Variances", f"{capitalized(str(variances))}."),
    ]
    if methods.rare_below:
        rule = (
            f"A level, or a covariate's missing values, gets a column only with {methods.rare_below} patients or more."
        )
        fields.append(("Rare levels", rule))
    if methods.truncate_weights is not None:
        fields.append(("Weights", f"Truncated at {as_given(methods.truncate_weights)} times the usual weight."))
    return [
        Paragraph("Each simulated trial is analysed by the code that analyses a real one."),
        Fields(fields),
        *(
            Paragraph(estimator_words(findings, key).definition, f"{estimator_words(findings, key).name}.")
            for key in methods.estimators
        ),
        *(
            Paragraph(COVARIATE_SET_DEFINITIONS[key], f"{capitalized(COVARIATE_SETS[key])}.")
            for key in methods.covariate_sets
        ),
    ]
