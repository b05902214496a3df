"""Intercurrent events (ICH E9(R1)): the rules for `[events.NAME]`, and for an outcome's `strategies`."""

from ...keys import PlanProblem
from ...kinds.common import Outcome
from ...wording import event_table, quote, suggest
from ..tables import Plan
from .common import Problems, condition_rules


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


def strategy_rules(plan: Plan, outcome: Outcome) -> Problems:
    for name, strategy in outcome.strategies.items():
        if name not in plan.events:
            cure = suggest(name, plan.events) or f" Add {event_table(name)}."
            yield PlanProblem(f"strategies names {quote(name)}, which is not one of [events].{cure}", "events")
        elif strategy != "treatment_policy" and not outcome.REPLACEABLE:
            yield PlanProblem(
                f"the strategy {quote(strategy)} replaces an outcome's value, which means nothing for the type "
                f"{quote(outcome.type)}. Derive this outcome's columns with the event taken into account, and remove "
                "the strategy.",
                "type",
            )
        elif plan.events[name].first_visit is not None and not outcome.visit_names:
            yield PlanProblem(
                f"it has no visits, so first_visit in {event_table(name)} cannot say whether the event came before "
                "it. Give the outcome its visits, or define an event with where.",
                "visits",
            )
    yield from _composite_value(outcome)


def _composite_value(outcome: Outcome) -> Problems:
    value, composite = outcome.composite_value, "composite" in outcome.strategies.values()
    if value is not None and not composite:
        yield PlanProblem('composite_value would have no effect: no strategy is "composite". Remove it.', "strategies")
    elif composite and outcome.REPLACEABLE:
        if value is None:
            text = 'the strategy "composite" needs composite_value, the outcome of a patient who has the event.'
            yield PlanProblem(text, "composite_value")
            return
        try:
            outcome.as_number(value)
        except ValueError as needed:
            yield PlanProblem(f"composite_value = {quote(value)} must be {needed}.", "type order")
