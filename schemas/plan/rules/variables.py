"""The rules that `[variables.NAME]`, the data dictionary and its formulas, must meet before any data is read."""

from collections.abc import Callable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ...keys import PlanProblem, Problems
from ...wording import (
    Label,
    find_name,
    fold,
    is_number,
    label_key,
    quote,
    quote_all,
    repeats,
    spell,
    tidy,
    variable_table,
)
from ..columns import (
    IDENTIFIER,
    analysed_names,
    behind_the_arm,
    lineage,
    missing_codes,
    named_columns,
    numeric_columns,
    origins,
    renamed_columns,
    roles,
)
from ..formulas import columns_of
from ..tables import File, Plan, Variable

RESTS_ON = "levels merge type column numeric categorical covariates outcomes treatment strata cluster where join id"


class _Uses(NamedTuple):
    """What the rest of the plan says of its columns, worked out once for all of the dictionary's tables."""

    roles: list[tuple[str, str]]
    numeric: set[str]
    missing_codes: dict[str, tuple[Label, ...]]


def dictionary_rules(plan: Plan) -> Problems:
    if not plan.variables:
        return
    used = named_columns(plan)
    renamed = renamed_columns(plan)
    owners: dict[str, str] = {}
    uses = _Uses(roles(plan), numeric_columns(plan), missing_codes(plan))
    for entry, variable in plan.variables.items():
        names = [used[at] for at in find_name(entry, used)]
        faults = [*_levels(variable), *(fault for name in names for fault in _in_its_roles(plan, uses, name, variable))]
        if not names and (new := renamed.get(fold(entry))):
            faults.append(f"describes no column of the plan. A joined column goes by its new name, {quote(new)}.")
        for name in names:
            if owners.setdefault(name, entry) != entry:
                faults.append(f"describes the same column as {variable_table(owners[name])}. Keep one table.")
        yield from (PlanProblem(f"{variable_table(entry)} {fault}", RESTS_ON) for fault in faults)


def _levels(variable: Variable) -> Iterator[str]:
    key = variable.level_key()
    if variable.levels == ():
        yield "levels is empty. List at least one, or remove the key."
    for repeat in repeats(variable.levels or (), spell):
        hint = "" if isinstance(repeat, str) else ' To keep 1.1 and 1.10 apart, quote them: "1.1", "1.10".'
        yield f"levels lists {quote(repeat)} twice. Remove one.{hint}"
    for repeat in repeats(variable.labels, key):
        yield f"labels names the level {quote(repeat)} twice. Remove one, or list both spellings in levels."
    for repeat in repeats(variable.labels.values(), tidy):
        yield f"labels gives two levels the label {quote(repeat)}. Tell them apart, or make them one with merge."
    for repeat in repeats((old for old, _ in variable.replaced), key):
        yield f"merge replaces {quote(repeat)} twice. Keep it under one new level."
    for repeat in repeats(variable.merge, key):
        yield f"merge gives the new level {quote(repeat)} twice. Keep one."
    new_keys = set(map(key, variable.merge))
    for old, new in variable.replaced:
        if key(old) in new_keys - {key(new)}:
            yield f"merge has {quote(old)} as a new level, and {quote(new)} replaces it. Merge in one step."
    for new, olds in variable.merge.items():
        if olds == () or not tidy(new):
            yield f"merge needs a name for each new level and the levels that it replaces, which {quote(new)} lacks."


def _in_its_roles(plan: Plan, uses: _Uses, name: str, variable: Variable) -> Iterator[str]:
    if name in uses.numeric:
        if variable.merge:
            yield "merge is for a column of labels, and the plan reads this one as numbers. Remove it."
        if text := [level for level in variable.levels or () if not is_number(label_key(level))]:
            yield f"levels lists {quote_all(text)}, but the plan reads this column as numbers. List only numbers."
    if {role for column, role in uses.roles if column == name} == {IDENTIFIER}:
        for key in sorted(variable.model_fields_set - {"label", "aliases"}):
            yield f"{key} does not apply to the identifier. Remove it."
    listed = {label_key(level) for level in (*(variable.levels or ()), *(old for old, _ in variable.replaced))}
    if both := [code for code in uses.missing_codes.get(name, ()) if label_key(code) in listed]:
        yield f"has {quote_all(both)} as a level, and [data] missing_values as missing. Keep one meaning."
    if variable.label and plan.label_of(name) != variable.label:
        yield "label differs from the one in [covariates] labels. Keep one."
    if plan.treatment and name == plan.treatment.column:
        key_of = variable.level_key()
        given = {key_of(arm): label for arm, label in plan.treatment.labels.items()}
        if arms := [arm for arm, label in variable.labels.items() if given.get(key_of(arm), label) != label]:
            yield f"labels and [treatment] labels differ for {quote_all(arms)}. Keep one."


def formula_rules(plan: Plan) -> Problems:
    formulas = {name: entry.formula for name, entry in plan.variables.items() if entry.formula}
    for fault in (
        *cycle_among(formulas, variable_table),
        *_names(plan, formulas),
        *_filters(plan),
        *_dates(plan),
        *_blind(plan),
    ):
        yield PlanProblem(fault, "formula id columns")


def cycle_among(formulas: dict[str, str], place_of: Callable[[str], str]) -> Iterator[str]:
    """`place_of` says where in the plan a name's formula stands."""
    names = list(formulas)
    graph = {
        name: [names[at] for used in columns_of(formulas[name]) for at in find_name(used, names)] for name in names
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        yield (
            f"{place_of(cycle[0])} formula depends on itself: {' uses '.join(map(quote, cycle))}. A derived "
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


def _dates(plan: Plan) -> Iterator[str]:
    if plan.study.randomized and fold(plan.study.randomized) in map(fold, plan.arm_columns):
        yield "[study] randomized names the arm. Name the column of the dates of randomization."


def _blind(plan: Plan) -> Iterator[str]:
    if not (plan.report.blind and plan.treatment):
        return
    arms = plan.treatment.columns
    unblinding = behind_the_arm(plan)
    # The arm in any other role or condition has a rule of its own.
    names = [name for name in analysed_names(plan) if fold(name) not in map(fold, arms)]
    for name in dict.fromkeys([*names, *filter(None, (event.first_visit for event in plan.events.values()))]):
        if unblinding.intersection(map(fold, lineage(plan, [name]))):
            arm = quote_all(arms)
            yield f"{quote(name)} could reveal the arm {arm}, which a blind report never reads. Do not use it."
