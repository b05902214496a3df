"""A mapping to a valid plan, or to a refusal that lists all that is wrong with it."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from . import plan as schema
from .plan import Plan, Table
from .plan_rules import broken_rules
from .plan_spelling import find_name, nearest, quote, quote_key, suggest
from .refusal import Refusal

Place = tuple[str | int, ...]

TABLES: dict[tuple[str, ...], type[Table]] = {
    (): Plan,
    ("study",): schema.Study,
    ("data",): schema.Data,
    ("data", "join"): schema.Join,
    ("treatment",): schema.Treatment,
    ("covariates",): schema.Covariates,
    ("outcomes",): schema.Outcome,
    ("analysis",): schema.Analysis,
    ("bootstrap",): schema.Bootstrap,
    ("estimand",): schema.Estimand,
    ("report",): schema.Report,
}
REPEATED_TABLES = {("data", "join"), ("outcomes",)}
COVARIATE_LISTS = ("adjust_for", "missingness_covariates", "subgroups")
LISTS = {*COVARIATE_LISTS, "arms", "strata", "numeric", "categorical", "estimators", "covariate_sets", "measures"}
LISTS |= {"formats", "signatories"}
LABEL = "text, a number, true or false"
SHAPES = {
    "reference": LABEL,
    "arms": "a list of labels",
    "event": f"{LABEL}, or a list of these",
    "no_event": f"{LABEL}, or a list of these",
    "where": 'a table of columns and values, like { VISIT = 4, SITE = ["A", "B"] }',
    "missing_values": 'a table of columns and codes, like { SBP = [999, "ND"] }',
    "columns": 'a table of new names and the names in the file, like { SBP24 = "AVAL" }',
    "labels": 'a table of arms and their labels, like { 0 = "Placebo" }',
    "sheet": "a sheet's name, or its number counted from 1",
    "format": "1, the only version of the plan's format that this release of trialflow reads",
}
EXPECTED = {
    "string": "text in quotes",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "bool": "true or false",
    "tuple": "a list",
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def build_plan(mapping: Mapping[str, Any], name: str) -> Plan:
    keys = _plain(mapping)
    _respell_covariates(keys)
    problems: list[str] = []
    faulty: set[str] = set()
    # Each fault is described and then cut out, so that the rules between keys can still be tried on the rest.
    while True:
        try:
            plan = Plan.model_validate(keys)
            break
        except ValidationError as invalid:
            errors: dict[Place, ErrorDetails] = {}
            # Unknown keys first: a misspelt key explains a missing one.
            for error in sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden"):
                errors.setdefault(_place(error["loc"]), error)
            meant: set[Place] = set()
            for place, error in errors.items():
                if error["type"] == "extra_forbidden":
                    text, key = _unknown(place)
                    meant.add((*place[:-1], key))
                    faulty.add(key)
                    problems.append(text)
                elif not (error["type"] == "missing" and place in meant):
                    faulty.add(_path(place)[-1])
                    problems.append(_describe(place, error))
            for place in errors:
                _cut_out(keys, place)
    problems += [text for text, rests_on in broken_rules(plan) if faulty.isdisjoint(rests_on.split())]
    if problems:
        raise Refusal(*(f"{name}: {problem}" for problem in dict.fromkeys(problems)))
    return plan


def build_file(keys: Mapping[str, Any]) -> schema.File:
    """The keys that say how to read one file, where there is no plan yet."""
    try:
        return schema.File.model_validate(keys)
    except ValidationError as invalid:
        errors = {error["loc"][0]: error for error in invalid.errors()}
        raise Refusal(*(_describe(("data", key), error) for key, error in errors.items())) from None


def _plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A copy in plain types, with a lone value where a list is due made into a list."""
    if isinstance(value, Mapping):
        table = {}
        for key, inner in value.items():
            plain = _plain(inner, (*path, str(key)))
            lone = path in TABLES and key in LISTS and isinstance(plain, str)
            table[str(key)] = [plain] if lone else plain
        return table
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if hasattr(value, "tolist"):  # NumPy's and pandas' scalars and arrays, from `estimate`
        value = value.tolist()
    return [_plain(inner, path) for inner in value] if isinstance(value, list | tuple) else value


def _respell_covariates(keys: dict[str, Any]) -> None:
    """Names match whatever their case, so give each the one spelling that the analysis looks up."""

    def entries(table: Any, key: str) -> list[Any]:
        return table[key] if isinstance(table, dict) and isinstance(table.get(key), list) else []

    declared = entries(keys.get("covariates"), "numeric") + entries(keys.get("covariates"), "categorical")
    names = [name for name in declared if isinstance(name, str)]
    for table in (keys.get("analysis"), *entries(keys, "outcomes")):
        for listed in (entries(table, key) for key in COVARIATE_LISTS):
            for position, name in enumerate(listed):
                if isinstance(name, str) and name not in names and len(found := find_name(name, names)) == 1:
                    listed[position] = names[found[0]]


def _path(place: Sequence[str | int]) -> tuple[str, ...]:
    return tuple(part for part in place if isinstance(part, str))


def _place(location: Place) -> Place:
    """The key that an error concerns, without what pydantic adds for the members of lists and unions."""
    for length in range(1, len(location) + 1):
        if _path(location[:length]) not in TABLES:
            return location[:length]
    return location


def _heading(path: tuple[str, ...]) -> str:
    return f"[[{'.'.join(path)}]]" if path in REPEATED_TABLES else f"[{'.'.join(path)}]"


def _table_name(place: Place) -> str:
    if not place:
        return "the top of the plan"
    number = f" {place[-1] + 1}" if isinstance(place[-1], int) else ""
    return _heading(_path(place)) + number


def _unknown(place: Place) -> tuple[str, str]:
    """The message, and the key that was probably meant."""
    key, path = str(place[-1]), _path(place[:-1])
    text = f"{_table_name(place[:-1])} has no key {quote(key)}."
    known = list(TABLES[path].model_fields)
    homes = [_heading(home) for home, table in TABLES.items() if home and key in table.model_fields]
    if homes and not nearest(key, known, cutoff=0.85):
        return f"{text} It belongs under {' or '.join(homes)}.", key
    if near := nearest(key, known):
        return f"{text} Did you mean {quote(near)}?", near
    return f"{text} The nearest is {quote(nearest(key, known, cutoff=0) or '')}; all are: {', '.join(known)}.", key


def _describe(place: Place, error: ErrorDetails) -> str:
    path, kind, value, context = _path(place), error["type"], error["input"], error.get("ctx", {})
    if path in TABLES:
        heading = _heading(path)
        if kind == "missing":
            return f"the plan has no {heading}. Add it, with {' and '.join(_required(path))}."
        return f"{path[-1]} must be a table, under the heading {heading}."
    key = path[-1]
    table = "" if len(path) == 1 else _table_name(place[:-1]) + " "
    if kind == "missing":
        return f"{table}lacks the key {quote(key)}. Add it."
    found = f", not {quote(value)}" if isinstance(value, str | int | float) else ""
    if kind == "value_error":
        return f"{table}{key} {context['error']}{found}."
    if key in SHAPES:
        dotted = (
            isinstance(value, dict) and len(error["loc"]) > len(place) and isinstance(error["loc"][len(place)], str)
        )
        name = f"{error['loc'][len(place)]}.{next(iter(value))}" if dotted and value else ""
        hint = f" A name with a dot needs quotes, like {quote_key(name)}." if name and "table" in SHAPES[key] else ""
        return f"{table}{key} must be {SHAPES[key]}{found}.{hint}"
    if kind == "literal_error":
        choices = _choices(TABLES[path[:-1]].model_fields[key].annotation)
        return f"{table}{key} takes {', '.join(map(quote, choices))}{found}.{suggest(str(value), choices)}"
    for bound, words in BOUNDS.items():
        if bound in context:
            hint = " Write 95% as 0.95." if key == "confidence" else ""
            limit = f"{context[bound]:,}".removesuffix(".0")
            return f"{table}{key} must be {words} {limit}{found}.{hint}"
    expected = EXPECTED.get(kind.split("_")[0], "of another kind")
    return f"{table}{key} must {'list' if key in LISTS and kind == 'string_type' else 'be'} {expected}{found}."


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [annotation]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _required(path: tuple[str, ...]) -> list[str]:
    return [key for key, field in TABLES[path].model_fields.items() if field.is_required()]


def _stand_in(place: Place) -> Any:
    path = _path(place)
    if path in REPEATED_TABLES and isinstance(place[-1], str):
        return []
    if path in TABLES:
        return {key: _stand_in((*place, key)) for key in _required(path)}
    # Each differs from the others, so that stand-ins break no rule among themselves.
    name = " ".join(str(part + 1) if isinstance(part, int) else part for part in place)
    return {name: name} if path[-1] == "columns" else name


def _cut_out(keys: dict[str, Any], place: Place) -> None:
    parent: Any = keys
    for part in place[:-1]:
        parent = parent[part]
    if isinstance(place[-1], int) or place[-1] in _required(_path(place[:-1])):
        parent[place[-1]] = _stand_in(place)
    else:
        del parent[place[-1]]
