"""The rules that the data dictionary, `[variables.NAME]`, must meet before any data is read."""

from collections.abc import Iterator
from typing import NamedTuple

from ...keys import PlanProblem
from ...wording import Label, find_name, fold, is_number, label_key, quote, quote_all, spell, tidy, variable_table
from ..columns import IDENTIFIER, missing_codes, named_columns, numeric_columns, roles
from ..tables import Plan, Variable
from .common import Problems, repeats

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
    renamed = {fold(old): new for join in plan.data.join for new, old in join.columns.items()}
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
        for key in sorted(variable.model_fields_set - {"label"}):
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
