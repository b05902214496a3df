"""The rules of `[disposition]` and `[harms]`, which describe the trial's patients and estimate no outcome."""

from ...keys import PlanProblem
from ...wording import as_tuple, fold, label_key, quote, quote_all, suggest, tidy
from ..tables import Disposition, Harms, Plan
from .common import Problems, condition_rules, population_rules, repeats


def conduct_rules(plan: Plan) -> Problems:
    if plan.disposition:
        yield from _disposition(plan, plan.disposition)
    if plan.harms:
        yield from _harms(plan, plan.harms)


def _disposition(plan: Plan, disposition: Disposition) -> Problems:
    yield from _printable(plan, "[disposition]", column=disposition.column, screening=disposition.screening)
    if disposition.completed == ():
        yield PlanProblem("[disposition] completed is empty. Give the value that means completed.", "")
    completed = set(map(label_key, as_tuple(disposition.completed)))
    if both := [label for label in as_tuple(disposition.ongoing) if label_key(label) in completed]:
        yield PlanProblem(f"[disposition] has {quote_all(both)} in both completed and ongoing. Keep one.", "")


def _harms(plan: Plan, harms: Harms) -> Problems:
    if plan.data.id is None:
        yield PlanProblem("[harms] matches events to patients by their identifier. Name its column in [data] id.", "id")
    yield from _printable(plan, "[harms]", term=harms.term, group=harms.group)
    for column in filter(plan.formula_of, (*harms.where, *harms.event_columns)):
        yield PlanProblem(
            f"[harms] reads its file's own columns, and {quote(column)} has a formula. Name a column.", ""
        )
    yield from population_rules(plan, "[harms]", harms.population)
    for name, where in harms.kinds.items():
        yield from condition_rules(plan, f"[harms] kinds {quote(name)}", where)
        if not tidy(name) or not where:
            yield PlanProblem(
                f'[harms] kinds: {quote(name)} needs a name and a condition, like Serious = {{ AESER = "Y" }}.', ""
            )
    for repeat in repeats(harms.kinds, fold):
        yield PlanProblem(f"[harms] kinds has {quote(repeat)} twice. Rename one.", "")
    for name in (name for name in harms.by_term or () if name not in harms.kinds):
        text = f"[harms] by_term names {quote(name)}, which is not one of its kinds."
        yield PlanProblem(text + suggest(name, harms.kinds), "kinds")


def _printable(plan: Plan, table: str, **columns: str | None) -> Problems:
    """The report prints these columns' values, so none may name a patient or a cluster, or unblind."""
    private = dict.fromkeys(plan.arm_columns, "the arm") | {plan.data.id or "": "the identifier"}
    private |= {plan.treatment.cluster or "": "the cluster"} if plan.treatment else {}
    for key, name in columns.items():
        for role in (role for column, role in private.items() if name and fold(column) == fold(name)):
            yield PlanProblem(f"{table} {key} names {role}. Name a column of coded labels.", "")
