"""The rules that derived variables must meet before any data is read."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from ...keys import PlanProblem
from ...wording import find_name, fold, quote, quote_all, variable_table
from ..columns import analysed_names, lineage, origins
from ..formulas import columns_of
from ..tables import File, Plan
from .common import Problems


def formula_rules(plan: Plan) -> Problems:
    if formulas := {name: entry.formula for name, entry in plan.variables.items() if entry.formula}:
        faults = [*_cycle(formulas), *_names(plan, formulas), *_filters(plan)]
        yield from (PlanProblem(fault, "formula id columns") for fault in faults)
    yield from (PlanProblem(fault, "formula id columns") for fault in _blind(plan))


def _cycle(formulas: dict[str, str]) -> Iterator[str]:
    names = list(formulas)
    graph = {
        name: [names[at] for each in columns_of(formulas[name]) for at in find_name(each, names)] for name in names
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        yield (
            f"{variable_table(cycle[0])} formula depends on itself: {' uses '.join(map(quote, cycle))}. A derived "
            "variable needs a name of its own, which differs from a column's by more than case."
        )


def _names(plan: Plan, formulas: dict[str, str]) -> Iterator[str]:
    identifier = [] if plan.data.id is None else [plan.data.id]
    for name, formula in formulas.items():
        table = variable_table(name)
        if find_name(name, [*identifier, *(new for join in plan.data.join for new in join.columns)]):
            yield f"{table} has a formula, but bears the name of the identifier or a joined column. Rename it."
        if not columns_of(formula):
            yield f"{table} formula uses no column. A column's name goes in backticks, and not in quotes."
        if any(find_name(column, identifier) for column in columns_of(formula)):
            yield (
                f"{table} formula uses the identifier. The report prints each formula, and must identify no "
                "patient. Use another column, or list the patients in a where."
            )


def _filters(plan: Plan) -> Iterator[str]:
    """A file's rows are chosen before any other file is joined to them."""

    def file_of(column: str) -> File:
        return next((join for join in plan.data.join if find_name(column, list(join.columns))), plan.data)

    for file in (plan.data, *plan.data.join):
        for name in filter(plan.formula_of, file.row_columns):
            if foreign := [column for column in origins(plan, [name]) if file_of(column) is not file]:
                yield (
                    f"{quote(name)} chooses rows of {quote(file.path)}, but its formula takes {quote_all(foreign)} "
                    "from another file. Use that file's own columns, or select the patients with [populations]."
                )


def _blind(plan: Plan) -> Iterator[str]:
    if not (plan.report.blind and plan.treatment):
        return
    arm = plan.treatment.column
    unblinding = set(map(fold, lineage(plan, plan.arm_columns)))
    # The arm in any other role or condition has a rule of its own.
    names = [name for name in analysed_names(plan) if fold(name) != fold(arm)]
    for name in dict.fromkeys([*names, *filter(None, (event.first_visit for event in plan.events.values()))]):
        if unblinding.intersection(map(fold, lineage(plan, [name]))):
            yield f"{quote(name)} could reveal the arm {quote(arm)}, which a blind report never reads. Do not use it."
