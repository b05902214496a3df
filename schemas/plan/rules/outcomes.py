"""The rules of `[[outcomes]]` and `[analysis]` that hold for every kind of outcome."""

from collections.abc import Sequence

from ... import limits
from ...keys import PlanProblem
from ...kinds.common import Outcome
from ...wording import quote, suggest
from ..tables import Plan
from .common import Problems
from .events import strategy_rules


def outcome_rules(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    for outcome in outcomes:
        for rule in (_of_its_kind, strategy_rules, _covariate_lists, _inference, _margin):
            for text, keys in rule(plan, outcome):
                yield PlanProblem(f"outcome {quote(outcome.name)}: {text}", f"{keys} outcomes analysis")
    yield from _idle_keys(plan, outcomes)
    yield from _multiplicity(outcomes)
    yield from _sensitivity(outcomes)


def _of_its_kind(plan: Plan, outcome: Outcome) -> Problems:
    yield from outcome.problems(plan)


def _covariate_lists(plan: Plan, outcome: Outcome) -> Problems:
    covariates = plan.covariates
    rests_on = "covariates numeric categorical"
    for key in ("adjust_for", *outcome.COVARIATE_KEYS):
        for name in getattr(outcome, key) or ():
            if name not in covariates.names:
                cure = suggest(name, covariates.names) or " List it there too."
                yield PlanProblem(f"{key} names {quote(name)}, which is not in [covariates].{cure}", rests_on)
    for name in outcome.subgroups:
        if name not in covariates.categorical:
            cure = suggest(name, covariates.categorical) or " List it in [covariates] categorical."
            yield PlanProblem(f"subgroups names {quote(name)}, which is not a categorical covariate.{cure}", rests_on)


def _inference(plan: Plan, outcome: Outcome) -> Problems:
    if outcome.inference == "model" and not outcome.traits.model_variance:
        having = [name for name, traits in outcome.ESTIMATORS.items() if traits.model_variance]
        cure = f"Set primary = {' or '.join(map(quote, having))}, or choose" if having else "Choose"
        yield PlanProblem(
            f'inference = "model" is a classical variance, and {quote(outcome.primary)} has none. '
            f"{cure} another inference.",
            "primary",
        )
    if outcome.inference == "model" and plan.treatment and plan.treatment.cluster is not None:
        yield PlanProblem('inference = "model" takes no account of [treatment] cluster. Use "auto" or "jackknife".', "")
    for name in outcome.estimators if plan.treatment and plan.treatment.cluster is not None else ():
        if outcome.ESTIMATORS[name].model_only:
            text = f"{quote(name)} takes patients to be independent, so it cannot allow for [treatment] cluster."
            yield PlanProblem(f"{text} Remove it.", "")
    least = limits.fewest_replicates(outcome.confidence)
    if outcome.inference == "bootstrap" and plan.bootstrap.replicates < least:
        yield PlanProblem(
            f'inference = "bootstrap" needs at least {least:,} replicates at confidence = {outcome.confidence}, but '
            f"[bootstrap] replicates = {plan.bootstrap.replicates}. Raise it, or choose another inference.",
            "confidence replicates",
        )


def _margin(_: Plan, outcome: Outcome) -> Problems:
    margin, better = outcome.margin, outcome.better
    if margin is None or not outcome.measures:
        return
    measure = outcome.measures[0]
    if better is None:
        yield PlanProblem('margin needs its direction. Add better = "higher" or better = "lower".', "better")
    elif outcome.measure.logarithmic and not (margin < 1 if better == "higher" else margin > 1):
        yield PlanProblem(
            f"margin = {margin:g} is the worst acceptable {measure} (the first of measures). With better = "
            f'"{better}" it must be {"below" if better == "higher" else "above"} 1.',
            "measures",
        )


def _idle_keys(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    """A key of `[analysis]` is idle only if none of the outcomes that inherit it has a use for it."""
    pairs = list(zip(plan.outcomes, outcomes, strict=True))
    for key, lack in {key: lack for full in outcomes for key, lack in full.unused_keys().items()}.items():
        setters = [full for own, full in pairs if key in own.model_fields_set]
        places = [f"outcome {quote(full.name)}:" for full in setters if key in full.unused_keys()]
        heirs = [full for own, full in pairs if key in own.INHERITED and key not in own.model_fields_set]
        if key in plan.analysis.model_fields_set and heirs and all(key in full.unused_keys() for full in heirs):
            places.append("[analysis]")
        for place in places:
            yield PlanProblem(
                f"{place} {key} would have no effect: none of the estimators {lack}. Remove it, or add such an "
                "estimator.",
                "estimators primary type",
            )


def _multiplicity(outcomes: tuple[Outcome, ...]) -> Problems:
    family = [outcome for outcome in outcomes if outcome.multiplicity != "none"]
    for key in ("multiplicity", "confidence"):
        if len({getattr(outcome, key) for outcome in family}) > 1:
            values = ", ".join(f"{quote(getattr(outcome, key))} for {quote(outcome.name)}" for outcome in family)
            yield PlanProblem(
                f"the outcomes adjusted for multiplicity form one family, but their {key} differs: {values}. "
                'Use one value, or take an outcome out of the family with multiplicity = "none".',
                "multiplicity confidence",
            )


def _sensitivity(outcomes: Sequence[Outcome]) -> Problems:
    names = [outcome.name for outcome in outcomes if outcome.role != "sensitivity"]
    for outcome in outcomes:
        if (named := outcome.sensitivity_of) is None:
            continue
        subject = f"outcome {quote(outcome.name)}: sensitivity_of"
        if outcome.role != "sensitivity":
            yield PlanProblem(f'{subject} needs role = "sensitivity".', "role outcomes")
        elif named not in names:
            text = f"{subject} must name an outcome that has another role, not {quote(named)}.{suggest(named, names)}"
            yield PlanProblem(text, "name role outcomes")
