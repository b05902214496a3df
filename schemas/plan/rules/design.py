"""The rules of the tables that describe the patients: how they were randomized, who is analysed, what befell them."""

from ....stats.mean.quotients import COMPLIER_DIFFERENCE
from ... import limits
from ...keys import PlanProblem, Problems
from ...kinds.common import Outcome
from ...kinds.mean import MANTEL_HAENSZEL
from ...wording import (
    as_tuple,
    event_table,
    find_name,
    fold,
    label_key,
    population_table,
    quote,
    quote_all,
    repeats,
    suggest,
    tidy,
)
from ..tables import Plan, Treatment
from .data import condition_rules


def treatment_rules(plan: Plan) -> Problems:
    treatment = plan.treatment
    if treatment is None:
        if not plan.report.blind:
            yield PlanProblem(
                "the plan has no [treatment]. Give its column and reference; only a blind report "
                "([report] blind = true) can do without.",
                "treatment blind report",
            )
        return
    if "" in [label_key(arm) for arm in (*as_tuple(treatment.reference), *(treatment.arms or ()))]:
        yield PlanProblem("[treatment] an arm cannot be blank.", "reference")
    if not 0 < len(treatment.columns) == len(as_tuple(treatment.reference)):
        yield PlanProblem(
            "[treatment] needs one reference for each column. A factorial trial lists both in one order, as in "
            'column = ["aspirin", "heparin"] and reference = ["No", "No"].',
            "column reference",
        )
    elif treatment.is_factorial:
        yield from _factorial(treatment)
    else:
        yield from _arms(plan, treatment)


def _factorial(treatment: Treatment) -> Problems:
    for key, instead in {"arms": "levels", "labels": "labels"}.items():
        if getattr(treatment, key):
            yield PlanProblem(
                f"[treatment] {key} does not apply to a factorial trial, whose arms are the combinations of its "
                f"factors. Give each factor's in [variables.NAME] {instead}."
            )


def _arms(plan: Plan, treatment: Treatment) -> Problems:
    [(column, reference)] = treatment.references.items()
    arm_key = plan.variable(column).level_key()
    for repeat in repeats(treatment.labels.values(), fold):
        yield PlanProblem(f"[treatment] labels gives two arms the label {quote(repeat)}. Tell them apart.")
    for repeat in repeats(treatment.labels, arm_key):
        yield PlanProblem(f"[treatment] labels names the arm {quote(repeat)} twice. Remove one.")
    if treatment.arms is None:
        return
    keys = {arm_key(arm) for arm in treatment.arms}
    arms = quote_all(treatment.arms)
    if not 2 <= len(treatment.arms) <= limits.ARMS:
        yield PlanProblem(f"[treatment] arms lists {len(treatment.arms)}; a trial has from 2 to {limits.ARMS} arms.")
    for repeat in repeats(treatment.arms, arm_key):
        yield PlanProblem(f"[treatment] arms lists {quote(repeat)} twice (case and spaces aside). Remove one.")
    if arm_key(reference) not in keys:
        yield PlanProblem(f"[treatment] reference = {quote(reference)} is not one of arms: {arms}.", "reference")
    for name in treatment.labels:
        if arm_key(name) not in keys:
            yield PlanProblem(f"[treatment] labels names {quote(name)}, which is not one of arms: {arms}.")


def complier_rules(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    measure = COMPLIER_DIFFERENCE.name
    for outcome in outcomes:
        if measure in outcome.measures and plan.treatment and plan.treatment.received is None:
            yield PlanProblem(
                f"outcome {quote(outcome.name)}: the measure {quote(measure)} needs [treatment] received, the column "
                "of the treatment that each patient received. Add it, or remove the measure.",
                "received",
            )
        if outcome.measures[:1] == (measure,) and outcome.primary == MANTEL_HAENSZEL:
            yield PlanProblem(
                f"outcome {quote(outcome.name)}: the first of measures is primary, and {quote(outcome.primary)} gives "
                f"no {quote(measure)}. Put another measure first, or choose another primary."
            )
        elif outcome.measures == (measure,) and MANTEL_HAENSZEL in outcome.estimators:
            yield PlanProblem(
                f"outcome {quote(outcome.name)}: {quote(MANTEL_HAENSZEL)} gives no {quote(measure)}. Add another "
                "measure, or remove the estimator."
            )
        if outcome.measures[:1] == (measure,) and outcome.type == "binary":
            yield from (PlanProblem(f"outcome {quote(outcome.name)}: {text}") for text, _ in outcome.margin_of_shares())


def minimization_rules(plan: Plan) -> Problems:
    for name in plan.minimization_factors:
        if plan.treatment and find_name(name, plan.treatment.strata):
            text = f"[treatment] lists {quote(name)} in both strata and minimization. Keep it in the one that was used."
            yield PlanProblem(text)
        if find_name(name, plan.covariates.numeric):
            yield PlanProblem(
                f"{quote(name)} is a factor of the minimization, and so categorical, but [covariates] numeric lists "
                "it. Name in minimization the column of the groups that were balanced."
            )


def population_rules(plan: Plan, outcomes: tuple[Outcome, ...]) -> Problems:
    for outcome in outcomes:
        yield from named_population(plan, f"outcome {quote(outcome.name)}:", outcome.population)
        if plan.is_as_received(outcome.population):
            yield from _as_treated(plan, outcome)
    for name, population in plan.populations.items():
        yield from condition_rules(plan, population_table(name), population.where)
        if population.as_received and plan.treatment and plan.treatment.received is None:
            yield PlanProblem(
                f"{population_table(name)} as_received needs [treatment] received, the column of the treatment that "
                "each patient received. Add it, or remove the key.",
                "received",
            )


def _as_treated(plan: Plan, outcome: Outcome) -> Problems:
    needs_the_randomized_arm = {
        "clusters were randomized": plan.clustered,
        "the effect in compliers compares the arms as randomized": COMPLIER_DIFFERENCE.name in outcome.measures,
        "imputation is within the arms as randomized": bool(outcome.imputations),
    }
    for reason in filter(needs_the_randomized_arm.get, needs_the_randomized_arm):
        yield PlanProblem(
            f"outcome {quote(outcome.name)}: its population has as_received = true, but {reason}. Give the outcome a "
            "population without that key."
        )


def named_population(plan: Plan, place: str, name: str | None) -> Problems:
    """Of any table's `population`."""
    if name is not None and name not in plan.populations:
        cure = suggest(name, plan.populations) or f" Add {population_table(name)}, with its where."
        yield PlanProblem(f"{place} population = {quote(name)} is not one of [populations].{cure}", "populations")


def event_rules(plan: Plan) -> Problems:
    for name, event in plan.events.items():
        if (event.first_visit is None) == (not event.where):
            yield PlanProblem(
                f"{event_table(name)} needs one of first_visit and where{', not both' if event.where else ''}: "
                "first_visit is a column that names the first visit affected, and where selects the patients for "
                "whom the event affects every visit.",
                "first_visit where",
            )
        elif event.first_visit is not None and not any(outcome.visit_names for outcome in plan.outcomes):
            yield PlanProblem(
                f"{event_table(name)} has first_visit, but no outcome has visits. Give an outcome its visits, or "
                "select the event's patients with where.",
                "outcomes visits",
            )
    for name, event in plan.events.items():
        yield from condition_rules(plan, event_table(name), event.where)


def disposition_rules(plan: Plan) -> Problems:
    if (disposition := plan.disposition) is None:
        return
    yield from printable(plan, "[disposition]", column=disposition.column, screening=disposition.screening)
    if disposition.completed == ():
        yield PlanProblem("[disposition] completed is empty. Give the value that means completed.")
    completed = set(map(label_key, as_tuple(disposition.completed)))
    if both := [label for label in as_tuple(disposition.ongoing) if label_key(label) in completed]:
        yield PlanProblem(f"[disposition] has {quote_all(both)} in both completed and ongoing. Keep one.")


def harms_rules(plan: Plan) -> Problems:
    if (harms := plan.harms) is None:
        return
    yield from printable(plan, "[harms]", term=harms.term, group=harms.group, grade=harms.grade)
    if (harms.grade is None) != (not harms.grades):
        yield PlanProblem(
            "[harms] needs both grade and grades, or neither: the column, and its levels from mild to worst.",
            "grade grades",
        )
    for repeat in repeats(harms.grades or (), label_key):
        yield PlanProblem(f"[harms] grades lists {quote(repeat)} twice. Remove one.")
    if "" in map(label_key, harms.grades or ()):
        yield PlanProblem("[harms] grades cannot list a blank. Events with no grade are counted apart.")
    received = plan.treatment and plan.treatment.received
    if harms.arm and received and plan.is_as_received(harms.population) and fold(harms.arm) != fold(received):
        yield PlanProblem(
            f"[harms] arm names {quote(harms.arm)}, but its population is counted by {quote(received)}. Remove arm."
        )
    for name, where in harms.kinds.items():
        yield from condition_rules(plan, f"[harms] kinds {quote(name)}", where)
        if not tidy(name) or not where:
            yield PlanProblem(
                f'[harms] kinds: {quote(name)} needs a name and a condition, like Serious = {{ AESER = "Y" }}.'
            )
    for repeat in repeats(harms.kinds, fold):
        yield PlanProblem(f"[harms] kinds has {quote(repeat)} twice. Rename one.")
    for name in harms.by_term or ():
        if name not in harms.kinds:
            text = f"[harms] by_term names {quote(name)}, which is not one of its kinds."
            yield PlanProblem(text + suggest(name, harms.kinds), "kinds")


def printable(plan: Plan, table: str, **columns: str | None) -> Problems:
    """The report prints these columns' values, so none may name a patient or a cluster, or unblind."""
    private = dict.fromkeys(plan.arm_columns, "the arm") | {plan.data.id or "": "the identifier"}
    private |= {plan.treatment.cluster or "": "the cluster"} if plan.treatment else {}
    for key, name in columns.items():
        for column, role in private.items():
            if name and fold(column) == fold(name):
                yield PlanProblem(f"{table} {key} names {role}. Name a column of coded labels.")
