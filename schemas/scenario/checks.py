"""A mapping to a valid scenario, or to a refusal that says what makes no sense in it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from ..kinds import Analysis, OutcomeKeys
from ..layout import Layout
from ..plan.checks import LAYOUT as PLAN_LAYOUT
from ..plan.tables import NamedComparison
from ..refusal import Refusal
from ..wording import as_tuple, quote, quote_all, repeats, suggest
from . import tables as schema
from .arms import arm_problems, question_problems
from .looks import keys_of_a_plans_looks, look_problems
from .methods import UNNAMED, method_problems, plan_of
from .tables import FEWEST_CLUSTERS, OUTCOME_TYPES, Design, Missingness, Scenario

LAYOUT = Layout(
    "scenario",
    tables={
        (): Scenario,
        ("design",): schema.Design,
        ("outcome",): schema.ScenarioOutcome,
        ("outcome", "missing"): schema.OutcomeMissingness,
        ("covariates",): schema.ScenarioCovariate,
        ("covariates", "missing"): Missingness,
        ("arms",): schema.ScenarioArm,
        ("comparisons",): NamedComparison,
        ("hypotheses",): schema.ScenarioHypothesis,
        ("outcomes",): OutcomeKeys,
        ("analysis",): schema.ScenarioAnalysis,
        ("looks",): schema.ScenarioLooks,
    },
    repeated={("covariates",), ("outcomes",), ("arms",)},
    named={"comparisons", "hypotheses"},
    lists={*PLAN_LAYOUT.lists, "variances", "depends_on"} - {"arms"},
    shapes={
        **PLAN_LAYOUT.shapes,
        "format": "1, the only version of the scenario's format that this release of trialflow reads",
        "allocation": "the share of patients given the treatment, such as 0.5, or 0.667 for 2:1",
        "fractions": "a list of the interim looks' fractions, each above 0 and below 1, such as [0.5, 0.75]",
        "power": "a fraction from 0.5 to 0.999, such as 0.9",
        **dict.fromkeys(("rate", "treatment_rate", "icc"), "a fraction from 0 to 0.95, such as 0.2 for 20%"),
        **dict.fromkeys(("control_risk", "prevalence"), "a fraction from 0.001 to 0.999, such as 0.2 for 20%"),
        **dict.fromkeys(("strength", "treatment_strength", "curvature"), "a correlation, between -1 and 1"),
    },
)

MOST_EXPLAINED = 0.999
# In standard deviations, or in risk. Beyond these lies a slip in the units, and no trial.
SMALLEST_EFFECT, LARGEST_EFFECT = 1e-4, 1000
# Each key of `[design]` that serves another.
_SERVES = {
    "block_size": "strata",
    "preferred_probability": "minimization",
    "cluster_size_cv": "cluster_size",
    "icc": "cluster_size",
}


def build_scenario(mapping: Mapping[str, Any], name: str) -> Scenario:
    if "study" in mapping and "data" in mapping:
        raise Refusal(f"{name}: is an analysis plan, not a scenario. A scenario has [design] and [outcome].")
    if pasted := keys_of_a_plans_looks(mapping.get("looks")):
        raise Refusal(f"{name}: {pasted}")
    try:
        scenario = Scenario.model_validate(LAYOUT.plain(mapping))
    except ValidationError as invalid:
        problems = LAYOUT.problems(invalid)
    else:
        # Those of the first stage that has any, since each stage relies on the ones before it.
        problems = (
            list(arm_problems(scenario))
            or [*_outcome_keys(scenario.pairs[0]), *_analysis_keys(scenario)]
            or [*_lists(scenario), *_effects(scenario), *_missing_outcomes(scenario), *_covariates(scenario)]
            or list(_design(scenario))
            or list(look_problems(scenario))
            or [_in_scenarios_terms(problem, scenario) for problem in _analysis(scenario)]
        )
    if problems:
        raise Refusal(*(f"{name}: {problem}" for problem in dict.fromkeys(problems)))
    return scenario


def _outcome_keys(scenario: Scenario) -> Iterator[str]:
    """The keys that the type of outcome needs, and those that it has no use for."""
    outcome, noun = scenario.outcome, scenario.outcome.noun
    outcome_type = OUTCOME_TYPES[outcome.type]
    for key in sorted(outcome.model_fields_set - {"type", "missing", *outcome_type.needs, *outcome_type.may_have}):
        yield f"[outcome] {key} does not apply to {noun}. Remove it, or change the type."
    for key in outcome_type.needs:
        if getattr(outcome, key) is None:
            yield f"[outcome] lacks the key {quote(key)}, which {noun} needs. Add it."


def _analysis_keys(scenario: Scenario) -> Iterator[str]:
    """Where `[analysis]`, `[[outcomes]]` and `[outcome]` are at odds."""
    given = scenario.analysis.model_fields_set
    if {"inference", "variances"} <= given:
        yield "[analysis] has both inference and variances. Keep variances to compare several, or inference for one."
    if {"measure", "measures"} <= given:
        yield "[analysis] has both measure and measures. Keep one."
    if not scenario.outcomes:
        return
    if len(scenario.outcomes) > 1:
        yield "there is more than one [[outcomes]] table. Give each a scenario of its own."
    for key in sorted(given - {"variances", "replicates", *Analysis.model_fields}):
        yield f"[analysis] {key} is for a scenario with no [[outcomes]]. Set it in that table, as a plan would."
    if scenario.outcomes[0].get("type", scenario.outcome.type) != scenario.outcome.type:
        yield (
            f"[[outcomes]] has another type than [outcome], which is {quote(scenario.outcome.type)}. Give both the "
            f"same. The types that can be simulated are {quote_all(OUTCOME_TYPES)}."
        )


def _lists(scenario: Scenario) -> Iterator[str]:
    design = scenario.design
    for where, listed in (
        ("[design] patients", design.patients),
        ("[analysis] variances", scenario.analysis.variances),
    ):
        if listed == ():
            yield f"{where} is empty. List at least one."
        yield from _repeats(where, listed or ())
    yield from _repeats("[[covariates]]", (covariate.name for covariate in scenario.covariates))
    if len(design.patients) > schema.MOST_SIZES:
        yield f"[design] patients lists more than {schema.MOST_SIZES} sizes. Split them between scenarios."
    if len(scenario.covariates) > schema.MOST_COVARIATES:
        yield f"there are more than {schema.MOST_COVARIATES} [[covariates]]. Leave out the weakest."
    yield from _names("[design] strata", design.strata, scenario)
    yield from _names("[design] minimization", design.minimization, scenario)
    if design.matched_on:
        yield from _names("[design] matched_on", (design.matched_on,), scenario)


def _repeats(where: str, listed: Iterable[Any]) -> Iterator[str]:
    if repeated := repeats(listed, str):
        yield f"{where} has {quote_all(repeated)} more than once. Give each once."


def _names(where: str, listed: tuple[str, ...], scenario: Scenario) -> Iterator[str]:
    known = [covariate.name for covariate in scenario.covariates]
    yield from _repeats(where, listed)
    for name in listed:
        if name not in known:
            yield f"{where} names {quote(name)}, which is not among the [[covariates]].{suggest(name, known)}"


def _effects(scenario: Scenario) -> Iterator[str]:
    places = [f"arm {quote(arm.name)}: effect" for arm in scenario.arms] or ["[outcome] effect"]
    for place, pair in zip(places, scenario.pairs, strict=True):
        yield from (problem.replace("[outcome] effect", place) for problem in _effect(pair))


def _effect(scenario: Scenario) -> Iterator[str]:
    effect, sd, control_risk = scenario.outcome.effect or 0.0, scenario.outcome.sd, scenario.outcome.control_risk
    if control_risk and not 0.001 <= round(risk := control_risk + effect, 12) <= 0.999:
        yield (
            f"[outcome] effect is a difference in risk, and makes the risk under treatment {risk:g}. "
            "Keep control_risk + effect from 0.001 to 0.999."
        )
    elif sd and not 1e-6 <= sd <= 1e9:
        yield "[outcome] sd must be from 0.000001 to 1,000,000,000. Give it, and the effect, in another unit."
    elif sd and abs(effect) > LARGEST_EFFECT * sd:
        yield f"[outcome] effect is over {LARGEST_EFFECT:,} times sd. Give both in the outcome's own unit."
    if 0 < abs(effect) < SMALLEST_EFFECT * (sd or 1):
        yield "[outcome] effect is too small for any trial to detect. Check its unit, or write 0 for no effect."


def _missing_outcomes(scenario: Scenario) -> Iterator[str]:
    missing = scenario.outcome.missing
    yield from _mechanism("[outcome.missing]", missing, max(missing.rates), scenario)
    if missing.mechanism == "completely_at_random" and missing.treatment_odds_ratio is not None:
        yield '[outcome.missing] treatment_odds_ratio has no effect when "completely_at_random". Name a mechanism.'


def _mechanism(where: str, missing: Missingness, rate: float, scenario: Scenario) -> Iterator[str]:
    mechanism = f"mechanism = {quote(missing.mechanism)}"
    if missing.mechanism == "completely_at_random":
        if missing.odds_ratio is not None:
            yield f"{where} odds_ratio has no effect with {mechanism}. Remove it, or name another mechanism."
    elif rate == 0:
        yield f"{where} has {mechanism}, but a rate of 0. Give a rate, or remove the mechanism."
    elif missing.odds_ratio is None:
        yield f"{where} needs an odds_ratio with {mechanism}: how strongly being missing depends on its cause."
    if missing.mechanism == "at_random" and not missing.depends_on:
        yield f"{where} needs depends_on with {mechanism}: the covariates on which being missing depends."
    elif missing.mechanism != "at_random" and missing.depends_on:
        yield f'{where} depends_on has no effect with {mechanism}. Remove it, or use "at_random".'
    else:
        yield from _names(f"{where} depends_on", missing.depends_on, scenario)


def _covariates(scenario: Scenario) -> Iterator[str]:
    incomplete = {covariate.name for covariate in scenario.covariates if covariate.missing.rate}
    for covariate in scenario.covariates:
        where = f"covariate {quote(covariate.name)}:"
        yield from _mechanism(f"{where} missing", covariate.missing, covariate.missing.rate, scenario)
        if causes := [name for name in covariate.missing.depends_on if name in incomplete]:
            yield (
                f"{where} missing depends_on names {quote_all(causes)}, which can be missing too, so this would not "
                'be at random. Name complete covariates, or use "not_at_random" for a covariate\'s own value.'
            )
        categorical = [key for key in ("prevalence", "levels", "shares") if getattr(covariate, key) is not None]
        if len(categorical) > 1:
            yield f"{where} {' and '.join(categorical)} each give its levels. Keep one of them."
        elif categorical and covariate.curvature:
            yield f"{where} a categorical covariate can have no curvature. Remove curvature or {categorical[0]}."
        if covariate.shares is not None and not 2 <= len(covariate.shares) <= schema.MOST_LEVELS:
            yield f"{where} shares must list the relative sizes of 2 to {schema.MOST_LEVELS} levels, such as [3, 2, 1]."
    if (explained := max(scenario.explained(arm) for arm in (0, 1))) > MOST_EXPLAINED:
        yield (
            f"the covariates would explain {explained:.0%} of the outcome's variance. They are independent, so the "
            "squares of their strengths and curvatures add up: keep the sum below 1."
        )


def _design(scenario: Scenario) -> Iterator[str]:
    """For a scenario whose `[design]` names only covariates that it has."""
    design = scenario.design
    for key, served in _SERVES.items():
        if key in design.model_fields_set and not getattr(design, served):
            yield f"[design] {key} has no effect without {served}. Add that, or remove this."
    ways = [key for key in ("strata", "matched_on", "minimization") if getattr(design, key)]
    others = [key for key in ("randomization", "cluster_size") if key in design.model_fields_set]
    if ways and len(both := ways + others) > 1:
        yield f"[design] {both[0]} is a way of randomizing patients, and cannot be combined with {both[1]}. Keep one."
    elif ways:
        yield from _balanced_on(ways[0], scenario)
        yield from () if scenario.arms else _allocation(ways[0], design)
    elif design.cluster_size:
        yield from _clusters(design.cluster_size, scenario)


def _balanced_on(key: str, scenario: Scenario) -> Iterator[str]:
    names = as_tuple(getattr(scenario.design, key))
    factors = [covariate for covariate in scenario.covariates if covariate.name in names]
    for factor in factors:
        named = f"[design] {key} names {quote(factor.name)}"
        if factor.missing.rate:
            yield f"{named}, which can be missing. Randomization needs it for every patient: remove its missing table."
        if key != "matched_on" and not factor.is_categorical:
            yield f"{named}, which is not categorical. Give that covariate prevalence, levels or shares."


def _allocation(key: str, design: Design) -> Iterator[str]:
    share, size = design.allocation, design.block_size
    if key != "strata" and share != 0.5:
        yield f"[design] {key} needs two equal arms. Remove allocation, or use strata."
    elif key == "strata" and not (0 < (treated := round(size * share)) < size and abs(treated / size - share) < 0.005):
        yield (
            f"[design] blocks of {size} cannot give an allocation of {share:g}. Set block_size so that each block "
            "has a whole number of treated patients, such as 6 for 2:1."
        )


def _clusters(size: int, scenario: Scenario) -> Iterator[str]:
    design = scenario.design
    if design.icc is None:
        yield "[design] cluster_size needs icc, the intracluster correlation, such as 0.05. Add it."
    elif (total := design.icc + scenario.explained(0)) >= 1:
        yield (
            f"[design] icc and the share of the variance that the covariates explain add up to {total:.0%}. "
            "Keep the sum below 100%."
        )
    if min(design.patients) < FEWEST_CLUSTERS * size:
        yield (
            f"[design] {min(design.patients):,} patients make fewer than {FEWEST_CLUSTERS} clusters of {size:,}. "
            "Raise patients, which counts the patients of all clusters together."
        )


def _analysis(scenario: Scenario) -> list[str]:
    try:
        plan = plan_of(scenario)
    except ValidationError as invalid:
        return LAYOUT.problems(invalid)
    return method_problems(scenario, plan) or list(question_problems(scenario, plan))


def _in_scenarios_terms(problem: str, scenario: Scenario) -> str:
    """A plan's messages name a plan's tables."""
    table = "[[outcomes]]" if scenario.outcomes else "[analysis]"
    places = {
        "[[outcomes]] 1": table,
        f"outcome {quote(UNNAMED)}:": table,
        "[treatment] cluster": "[design] cluster_size",
        "in [covariates]": "among the [[covariates]]",
    }
    for in_plan, in_scenario in places.items():
        problem = problem.replace(in_plan, in_scenario)
    return problem
