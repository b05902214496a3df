"""The rules that hold between a scenario's keys."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from ....stats.inference.intervals import JACKKNIFE_LIMIT
from ...limits import fewest_replicates
from ...wording import quote, quote_all, suggest
from .. import tables as schema
from ..tables import ESTIMATORS, OUTCOME_TYPES, Missingness, Scenario
from .design import design_problems
from .outcomes import OUTCOME_RULES

MOST_EXPLAINED = 0.999


def scenario_problems(given: Scenario) -> list[str]:
    """Those of the first stage that has any, since each stage relies on the ones before it."""
    scenario = given.resolved()
    return (
        list(_keys(given))
        or [problem for rule in (_lists, _outcome, _covariates, _methods) for problem in rule(scenario)]
        or list(design_problems(scenario))
        or list(_sizes(scenario))
    )


def _keys(scenario: Scenario) -> Iterator[str]:
    """The keys that the type of outcome needs, and those that it has no use for."""
    outcome, methods, own = scenario.outcome, scenario.analysis, OUTCOME_TYPES[scenario.outcome.type]
    noun = f"a {outcome.type.replace('_', '-')} outcome"
    idle = {
        "outcome": outcome.model_fields_set - {"type", "missing", *own.needs, *own.may_have},
        "analysis": methods.model_fields_set - {"variances", "replicates", "measure", *own.analysed_as.model_fields},
    }
    for table, keys in idle.items():
        yield from (f"[{table}] {key} does not apply to {noun}. Remove it, or change the type." for key in sorted(keys))
    for key in (key for key in own.needs if getattr(outcome, key) is None):
        yield f"[outcome] lacks the key {quote(key)}, which {noun} needs. Add it."
    if "measure" in methods.model_fields_set and methods.measure not in own.measures:
        choices = quote_all(own.measures)
        yield f"[analysis] measure cannot be {quote(methods.measure)} for {noun}. Choose from {choices}."
    planned = own.analysed_as.model_construct(type=outcome.type)
    if unsuited := [name for name in scenario.resolved().analysis.estimators if not planned.suits("estimators", name)]:
        yield f"[analysis] estimators has {quote_all(unsuited)}, which cannot analyse {noun}. Remove it."
    if methods.inference and "variances" in methods.model_fields_set:
        yield "[analysis] has both inference and variances. Keep variances to compare several, or inference for one."


def _lists(scenario: Scenario) -> Iterator[str]:
    methods = scenario.analysis
    needed: dict[str, tuple[Any, ...]] = {
        "[design] patients": scenario.design.patients,
        **{f"[analysis] {key}": getattr(methods, key) for key in ("estimators", "covariate_sets", "variances")},
    }
    yield from (f"{where} is empty. List at least one." for where, listed in needed.items() if not listed)
    for where, listed in (needed | {"[[covariates]]": tuple(each.name for each in scenario.covariates)}).items():
        yield from _repeats(where, listed)
    if len(scenario.design.patients) > schema.MOST_SIZES:
        yield f"[design] patients lists more than {schema.MOST_SIZES} sizes. Split them between scenarios."
    if len(scenario.covariates) > schema.MOST_COVARIATES:
        yield f"there are more than {schema.MOST_COVARIATES} [[covariates]]. Leave out the weakest."


def _repeats(where: str, listed: Iterable[Any]) -> Iterator[str]:
    if repeated := [value for value, times in Counter(listed).items() if times > 1]:
        yield f"{where} has {quote_all(repeated)} more than once. Give each once."


def _names(where: str, listed: tuple[str, ...], scenario: Scenario) -> Iterator[str]:
    known = [each.name for each in scenario.covariates]
    yield from _repeats(where, listed)
    for name in listed:
        if name not in known:
            yield f"{where} names {quote(name)}, which is not among the [[covariates]].{suggest(name, known)}"


def _outcome(scenario: Scenario) -> Iterator[str]:
    outcome = scenario.outcome
    yield from OUTCOME_RULES[OUTCOME_TYPES[outcome.type].analysed_as.kind](scenario)
    missing = outcome.missing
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
    incomplete = {each.name for each in scenario.covariates if each.missing.rate}
    for each in scenario.covariates:
        where = f"covariate {quote(each.name)}:"
        yield from _mechanism(f"{where} missing", each.missing, each.missing.rate, scenario)
        if causes := [name for name in each.missing.depends_on if name in incomplete]:
            yield (
                f"{where} missing depends_on names {quote_all(causes)}, which can be missing too, so this would not "
                'be at random. Name complete covariates, or use "not_at_random" for a covariate\'s own value.'
            )
        categorical = [key for key in ("prevalence", "levels", "shares") if getattr(each, key) is not None]
        if len(categorical) > 1:
            yield f"{where} {' and '.join(categorical)} each give its levels. Keep one of them."
        elif categorical and each.curvature:
            yield f"{where} a categorical covariate can have no curvature. Remove curvature or {categorical[0]}."
        if each.shares is not None and not 2 <= len(each.shares) <= schema.MOST_LEVELS:
            yield f"{where} shares must list the relative sizes of 2 to {schema.MOST_LEVELS} levels, such as [3, 2, 1]."
    if (explained := max(scenario.explained(arm) for arm in (0, 1))) > MOST_EXPLAINED:
        yield (
            f"the covariates would explain {explained:.0%} of the outcome's variance. They are independent, so the "
            "squares of their strengths and curvatures add up: keep the sum below 1."
        )


def _methods(scenario: Scenario) -> Iterator[str]:
    methods = scenario.analysis
    for key in ("adjust_for", "missingness_covariates", "censoring_covariates"):
        yield from _names(f"[analysis] {key}", getattr(methods, key) or (), scenario)
    for key in ("strata", "minimization"):
        yield from _names(f"[design] {key}", getattr(scenario.design, key), scenario)
    if scenario.design.matched_on:
        yield from _names("[design] matched_on", (scenario.design.matched_on,), scenario)
    traits = [ESTIMATORS[name] for name in methods.estimators]
    if traits and "model" in methods.variances and not any(each.model_variance for each in traits):
        yield '[analysis] asks for the "model" variance, which none of its estimators has. Choose another variance.'
    elif methods.variances and (lacking := [name for name in methods.estimators if not methods.variances_of(name)]):
        cure = "model" if ESTIMATORS[lacking[0]].model_only else "sandwich"
        yield f'[analysis] variances has none for {quote_all(lacking)}. Add "{cure}".'
    least = fewest_replicates(methods.confidence)
    if "bootstrap" not in methods.variances:
        if "replicates" in methods.model_fields_set:
            yield '[analysis] replicates has no effect without "bootstrap" among the variances. Add it, or remove this.'
    elif methods.replicates < least:
        yield f"[analysis] replicates must be at least {least:,} for an interval at confidence = {methods.confidence}."
    suitable = ("linear",) if scenario.outcome.type == "continuous" else ("linear", "logistic", "poisson")
    if methods.outcome_model not in (None, *suitable):
        yield f'[analysis] outcome_model = "{methods.outcome_model}" does not suit a continuous outcome. Use "linear".'
    weighted = [each for each in traits if each.weights_for_missingness]
    used = {
        **dict.fromkeys(("outcome_model", "slopes"), any(each.regresses for each in weighted)),
        **dict.fromkeys(("missingness_covariates", "truncate_weights"), bool(weighted)),
    }
    for key in used:
        if methods.estimators and getattr(methods, key) is not None and not used[key]:
            yield f"[analysis] {key} has no effect on any of the estimators listed. Remove it, or add one that uses it."


def _sizes(scenario: Scenario) -> Iterator[str]:
    design, methods = scenario.design, scenario.analysis
    units = round(max(design.patients) / (design.cluster_size or 1))
    if "jackknife" in methods.variances and units > JACKKNIFE_LIMIT:
        yield (
            f"the jackknife would refit each trial {units:,} times. Above {JACKKNIFE_LIMIT:,} patients or clusters "
            'the sandwich serves as well: remove "jackknife", or put the large sizes in a scenario of their own.'
        )
    smallest, rates = min(design.patients), scenario.outcome.missing.rates
    expected = smallest * min((1 - design.allocation) * (1 - rates[0]), design.allocation * (1 - rates[1]))
    columns = max(_columns(scenario, methods.adjust_for, name) for name in methods.covariate_sets)
    needed = max(2, columns, _columns(scenario, methods.missingness_covariates or (), "mim"))
    if expected < needed:
        yield (
            f"with {smallest:,} patients an arm would have about {expected:.1f} observed outcomes, and the analysis "
            f"needs {needed}: 2, and one for each covariate column. Raise [design] patients, or use fewer covariates."
        )


def _columns(scenario: Scenario, names: tuple[str, ...] | None, covariate_set: str) -> int:
    used = [each for each in scenario.covariates if names is None or each.name in names]
    used = [each for each in used if covariate_set != "fully_observed" or not each.missing.rate]
    levels = (max(len(each.level_sizes) - 1, 1) for each in used)
    # Pooling the rare levels leaves no more of them than this.
    most = min(scenario.design.patients) // (scenario.analysis.rare_below or 1)
    indicators = sum(covariate_set == "mim" and each.missing.rate > 0 for each in used)
    return sum(min(own, max(most, 1)) for own in levels) + indicators
