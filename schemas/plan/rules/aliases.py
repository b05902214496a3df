"""The rules of `[variables.NAME] aliases`: a heading leads to one column, whichever of its headings a file has."""

from collections.abc import Iterator

from ...keys import PlanProblem, Problems
from ...wording import fold, quote, repeats, variable_table
from ..columns import lineage, named_columns
from ..tables import Plan, Variable


def alias_rules(plan: Plan) -> Problems:
    aliased = {entry: variable for entry, variable in plan.variables.items() if variable.aliases}
    if not aliased:
        return
    joined_from = {fold(new): old for join in plan.data.join for new, old in join.columns.items()}
    columns = _columns_by_heading(plan)
    for entry, variable in aliased.items():
        for fault in _faults(entry, variable, joined_from.get(fold(entry), entry), columns):
            yield PlanProblem(f"{variable_table(entry)} {fault}", "columns")
    owners: dict[str, str] = {}
    for entry, variable in aliased.items():
        for alias in variable.aliases:
            owner = owners.setdefault(fold(alias), entry)
            # Two joins may take one column, such as AVAL, from different rows.
            sources = [joined_from.get(fold(name)) for name in (owner, entry)]
            share_a_heading = all(sources) and len({fold(source or "") for source in sources}) == 1
            if owner != entry and not share_a_heading:
                tables = f"{variable_table(owner)} and {variable_table(entry)}"
                yield PlanProblem(f"{tables} both have the alias {quote(alias)}. Keep it for one of them.", "columns")


def _columns_by_heading(plan: Plan) -> dict[str, list[str]]:
    """The plan's names under each folded name or heading. The arm is among them, even where a run is blind to it."""
    names = [*named_columns(plan), *lineage(plan, plan.arm_columns), *plan.variables]
    pairs = [(name, name) for name in names]
    pairs += [(new, heading) for join in plan.data.join for new, old in join.columns.items() for heading in (new, old)]
    columns: dict[str, list[str]] = {}
    for name, heading in pairs:
        columns.setdefault(fold(heading), []).append(name)
    return columns


def _faults(entry: str, variable: Variable, heading: str, columns: dict[str, list[str]]) -> Iterator[str]:
    if variable.formula:
        yield "has a formula, so it is read from no file and can have no aliases. Give them to the formula's columns."
        return
    for repeat in repeats(variable.aliases, fold):
        yield f"aliases lists {quote(repeat)} twice. Remove one: case does not count."
    for alias in variable.aliases:
        others = [name for name in columns.get(fold(alias), ()) if fold(name) != fold(entry)]
        if fold(alias) == fold(heading):
            yield f"aliases lists {quote(alias)}, which is the column's own heading. Remove it: case does not count."
        elif others:
            joined = "" if fold(others[0]) == fold(alias) else f", joined as {quote(others[0])}"
            yield (
                f"aliases lists {quote(alias)}, which is another of the plan's columns{joined}. A heading can stand "
                "for only one column: remove the alias."
            )
