"""The rules of `[treatment]` and `[populations]`: who was randomized how, and who is analysed."""

from ... import limits
from ...keys import PlanProblem
from ...kinds.common import Outcome
from ...wording import find_name, fold, label_key, population_table, quote, quote_all
from ..tables import Plan
from .common import Problems, condition_rules, population_rules, repeats


def design_rules(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    yield from _treatment(plan)
    yield from _minimization(plan)
    yield from _populations(plan, outcomes)


def _treatment(plan: Plan) -> Problems:
    treatment = plan.treatment
    if treatment is None:
        if not plan.report.blind:
            yield PlanProblem(
                "the plan has no [treatment]. Give its column and reference; only a blind report "
                "([report] blind = true) can do without.",
                "treatment blind report",
            )
        return
    arm_key = plan.variable(treatment.column).level_key()
    if "" in [label_key(arm) for arm in (treatment.reference, *(treatment.arms or ()))]:
        yield PlanProblem("[treatment] an arm cannot be blank.", "reference")
    for repeat in repeats(treatment.labels.values(), fold):
        yield PlanProblem(f"[treatment] labels gives two arms the label {quote(repeat)}. Tell them apart.", "")
    for repeat in repeats(treatment.labels, arm_key):
        yield PlanProblem(f"[treatment] labels names the arm {quote(repeat)} twice. Remove one.", "")
    if treatment.arms is None:
        return
    keys = {arm_key(arm) for arm in treatment.arms}
    arms = quote_all(treatment.arms)
    if not 2 <= len(treatment.arms) <= limits.ARMS:
        yield PlanProblem(
            f"[treatment] arms lists {len(treatment.arms)}; a trial has from 2 to {limits.ARMS} arms.", ""
        )
    for repeat in repeats(treatment.arms, arm_key):
        yield PlanProblem(f"[treatment] arms lists {quote(repeat)} twice (case and spaces aside). Remove one.", "")
    if arm_key(treatment.reference) not in keys:
        yield PlanProblem(
            f"[treatment] reference = {quote(treatment.reference)} is not one of arms: {arms}.", "reference"
        )
    for name in treatment.labels:
        if arm_key(name) not in keys:
            yield PlanProblem(f"[treatment] labels names {quote(name)}, which is not one of arms: {arms}.", "")


def _minimization(plan: Plan) -> Problems:
    for name in plan.minimization_factors if plan.treatment else ():
        if plan.treatment and find_name(name, plan.treatment.strata):
            text = f"[treatment] lists {quote(name)} in both strata and minimization. Keep it in the one that was used."
            yield PlanProblem(text, "")
        if find_name(name, plan.covariates.numeric):
            yield PlanProblem(
                f"{quote(name)} is a factor of the minimization, and so categorical, but [covariates] numeric lists "
                "it. Name in minimization the column of the groups that were balanced.",
                "",
            )


def _populations(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    for outcome in outcomes:
        yield from population_rules(plan, f"outcome {quote(outcome.name)}:", outcome.population)
    for name, population in plan.populations.items():
        yield from condition_rules(plan, population_table(name), population.where)
