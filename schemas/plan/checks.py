"""A mapping to a valid plan, or to a refusal that lists all that is wrong with it."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from .. import limits
from ..keys import LABEL, LABELS, PlanTable
from ..kinds import OUTCOMES, Analysis, OutcomeKeys
from ..layout import Layout, Place
from ..refusal import Problem, Refusal
from ..wording import find_name
from . import editions
from . import tables as schema
from .rules import broken_rules
from .tables import Plan

TABLES: dict[tuple[str, ...], type[PlanTable]] = {
    (): Plan,
    ("study",): schema.Study,
    ("data",): schema.Data,
    ("data", "join"): schema.Join,
    ("treatment",): schema.Treatment,
    ("comparisons",): schema.NamedComparison,
    ("covariates",): schema.Covariates,
    ("variables",): schema.Variable,
    ("populations",): schema.Population,
    ("events",): schema.Event,
    ("disposition",): schema.Disposition,
    ("harms",): schema.Harms,
    ("tables",): schema.DescriptiveTable,
    ("listings",): schema.Listing,
    ("outcomes",): OutcomeKeys,
    ("analysis",): Analysis,
    ("bootstrap",): schema.Bootstrap,
    ("looks",): schema.Looks,
    ("hypotheses",): schema.GraphHypothesis,
    ("estimand",): schema.Estimand,
    ("registry",): schema.Registry,
    ("report",): schema.Report,
    ("report", "displays"): schema.DisplayControl,
}
REPEATED_TABLES = {("data", "join"), ("outcomes",)}
COVARIATE_LISTS = ("adjust_for", "subgroups", *(key for kind in OUTCOMES for key in kind.COVARIATE_KEYS))
LISTS = {*COVARIATE_LISTS, "arms", "strata", "numeric", "categorical", "estimators", "covariate_sets", "measures"}
LISTS |= {"formats", "signatories", "levels", "minimization", "by_term", "aliases", "stratify_by", "comparisons"}
LISTS |= {"auxiliary", "impute", "by", "statistics", "footnotes", "grades"}
SHAPES = {
    "reference": f"{LABEL}, or in a factorial trial a list of these",
    "against": LABELS,
    "comparisons": 'a list of arms and names of comparisons, like ["High", "trend"]',
    "arms": "a list of labels",
    **{key: shape for kind in OUTCOMES for key, shape in kind.SHAPES.items()},
    "where": 'a table of columns and values, like { VISIT = 4, SITE = ["A", "B"], TERM = { other_than = "None" } }',
    "missing_values": 'a table of columns and codes, like { SBP = [999, "ND"] }',
    "columns": 'a table of new names and the names in the file, like { SBP24 = "AVAL" }',
    "listings.columns": 'a list of columns, like ["AEDECOD", "ASTDT"]',
    "pick": '{ highest = "COLUMN" } or { lowest = "COLUMN" }',
    "grades": 'a list of labels from the mildest to the worst, like ["MILD", "MODERATE", "SEVERE"]',
    "labels": 'a table of names and their labels, like { 0 = "Placebo" } or { age = "Age (years)" }',
    "levels": 'a list of labels, like ["Mild", "Moderate", "Severe"]',
    "aliases": 'a list of headings in quotes, like ["SBP_6M", "Systolic"]',
    "merge": 'a table of new levels and those that they replace, like { Other = ["B", "C"] }',
    "composite_value": "a number, or a level of the outcome",
    "strategies": 'a table of events, each with "treatment_policy", "hypothetical" or "composite"',
    "passes": "a table of hypotheses and their shares from 0 to 1, like { H2 = 0.5, H3 = 0.5 }",
    "delta": "a table of arms and the amounts to add to their imputed values, like { Active = 2.5 }",
    "completed": LABELS,
    "ongoing": LABELS,
    "kinds": 'a table of names and their conditions, like { Serious = { AESER = "Y" } }',
    "formulas": 'a table of new columns and their formulas, like { RATIO = "AVAL / ANRHI" }',
    "range": "two numbers, the lowest and the highest possible value, like [0, 100]",
    "sheet": "a sheet's name, or its number counted from 1",
    "format": "1, the only version of the plan's format that this release of trialflow reads",
    "edition": editions.SHAPE,
}
LAYOUT = Layout(
    "plan",
    TABLES,
    REPEATED_TABLES,
    LISTS,
    SHAPES,
    named={"comparisons", "variables", "populations", "events", "hypotheses", "tables", "listings", "report.displays"},
)


def build_plan(mapping: Mapping[str, Any], name: str) -> Plan:
    """The plan with the tables and keys in `mapping`, or a `Refusal` whose problems begin with `name`."""
    keys = LAYOUT.plain(mapping)
    if too_long := list(_oversized(keys)):
        raise _refusal(name, too_long)
    _declare_minimization_factors(keys)
    _respell_covariates(keys)
    _respell_stratifiers(keys)
    problems: list[str] = []
    faulty: set[str] = set()
    cut: list[Place] = []
    # Each fault is described and then cut out, so that the rules between keys can still be tried on the rest.
    while True:
        try:
            plan = Plan.model_validate(keys)
            break
        except ValidationError as invalid:
            # A stand-in is text, which a key that needs a number or a choice refuses in its turn.
            faults = [fault for fault in LAYOUT.faults(invalid) if not any(fault.place[: len(p)] == p for p in cut)]
        if not faults:
            raise _refusal(name, problems)
        for fault in faults:
            problems.append(fault.text)
            faulty.add(fault.key)
            _cut_out(keys, fault.place)
            cut.append(fault.place)
    problems += [text for text, rests_on in broken_rules(plan) if faulty.isdisjoint(rests_on.split())]
    if problems:
        raise _refusal(name, problems)
    return plan


def _refusal(name: str, problems: list[str]) -> Refusal:
    # No data has been read, so these quote only the plan.
    return Refusal(*(Problem(f"{name}: {problem}") for problem in dict.fromkeys(problems) if problem))


def build_file(keys: Mapping[str, Any]) -> schema.File:
    """The keys that say how to read one file, where there is no plan yet."""
    try:
        return schema.File.model_validate(keys)
    except ValidationError as invalid:
        raise Refusal(*Layout("command", {(): schema.File}, shapes=SHAPES).problems(invalid)) from None


def _declare_minimization_factors(keys: dict[str, Any]) -> None:
    """They are categorical covariates, whether or not `[covariates]` repeats them."""
    factors = _value_at(keys, "treatment", "minimization")
    covariates = keys.get("covariates", {})
    listed: Any = covariates.get("categorical", []) if isinstance(covariates, dict) else None
    if not all(isinstance(names, list) and all(isinstance(name, str) for name in names) for names in (factors, listed)):
        return
    _respell(factors, listed)
    keys["covariates"] = covariates | {"categorical": listed}


def _respell(listed: list[Any], known: list[str]) -> None:
    """Give each listed name its known spelling. One that has none becomes known."""
    for position, name in enumerate(listed):
        if not isinstance(name, str):
            continue
        if matches := find_name(name, known):
            listed[position] = known[matches[0]]
        else:
            known.append(name)


def _respell_covariates(keys: dict[str, Any]) -> None:
    """Names match whatever their case, so give each the one spelling that the analysis looks up."""
    declared = _list_at(keys, "covariates", "numeric") + _list_at(keys, "covariates", "categorical")
    names = [name for name in declared if isinstance(name, str)]
    for table in (keys.get("analysis"), *_list_at(keys, "outcomes")):
        for key in COVARIATE_LISTS:
            listed = _list_at(table, key)
            for position, name in enumerate(listed):
                if isinstance(name, str) and name not in names and len(matches := find_name(name, names)) == 1:
                    listed[position] = names[matches[0]]


def _respell_stratifiers(keys: dict[str, Any]) -> None:
    """As the strata or the covariates spell them, or else as the first outcome that names them does."""
    declared = [_list_at(keys, "treatment", "strata"), _list_at(keys, "covariates", "numeric")]
    declared.append(_list_at(keys, "covariates", "categorical"))
    names = list(dict.fromkeys(name for listed in declared for name in listed if isinstance(name, str)))
    for table in _list_at(keys, "outcomes"):
        _respell(_list_at(table, "stratify_by"), names)
    for table in (keys.get("analysis"), *_list_at(keys, "outcomes")):
        if isinstance(table, dict) and isinstance(random := table.get("random"), str):
            names += [] if find_name(random, names) else [random]
            table["random"] = names[find_name(random, names)[0]]


def _stand_in(place: Place) -> Any:
    path = LAYOUT.path(place)
    if path in REPEATED_TABLES and isinstance(place[-1], str):
        return []
    if path in TABLES:
        return {key: _stand_in((*place, key)) for key in LAYOUT.required(path)}
    # Each differs from the others, so that stand-ins break no rule among themselves.
    name = " ".join(str(part + 1) if isinstance(part, int) else part for part in place)
    return {name: name} if path[-1] == "columns" else name


def _cut_out(keys: dict[str, Any], place: Place) -> None:
    parent: Any = keys
    for part in place[:-1]:
        parent = parent[part]
    if isinstance(place[-1], int) or place[-1] in LAYOUT.required(LAYOUT.path(place[:-1])):
        parent[place[-1]] = _stand_in(place)
    else:
        del parent[place[-1]]


def _oversized(keys: Mapping[str, Any]) -> Iterator[str]:
    """A problem for each list that is too long. `keys` are not yet validated, so any may have the wrong shape."""
    variables = _entries(keys, "variables")
    formulas = [entry for entry in variables if isinstance(entry, Mapping) and "formula" in entry]
    split = "Split it into several plans."
    lists = (
        ("outcomes", _entries(keys, "outcomes"), limits.OUTCOMES, split),
        ("formulas", formulas, limits.FORMULAS, "Join some of them, or remove those that the analysis does not use."),
        ("tables of [variables]", variables, limits.VARIABLES, "Remove those that the analysis does not use."),
        ("joins", _entries(keys, "data", "join"), limits.JOINS, "One join can bring in several columns."),
        ("populations", _entries(keys, "populations"), limits.POPULATIONS, split),
        ("intercurrent events", _entries(keys, "events"), limits.EVENTS, split),
        ("hypotheses", _entries(keys, "hypotheses"), limits.HYPOTHESES, "Keep those that the trial is to confirm."),
        ("comparisons", _entries(keys, "comparisons"), limits.COMPARISONS, split),
        ("tables", _entries(keys, "tables"), limits.TABLES, split),
        ("listings", _entries(keys, "listings"), limits.TABLES, split),
        ("kinds of harm", _entries(keys, "harms", "kinds"), limits.HARM_KINDS, split),
    )
    for noun, entries, limit, cure in lists:
        if len(entries) > limit:
            yield f"the plan has {len(entries):,} {noun}; the limit is {limit:,}. {cure}"
    # Each stratum is a column to read, and each minimization factor a covariate.
    for key in ("strata", "minimization"):
        if (listed := len(_entries(keys, "treatment", key))) > limits.COVARIATE_COLUMNS:
            yield f"[treatment] {key} lists {listed:,} columns; the limit is {limits.COVARIATE_COLUMNS}."
    covariates = sum(len(_entries(keys, "covariates", key)) for key in ("numeric", "categorical"))
    if covariates > limits.COVARIATE_COLUMNS:
        yield f"[covariates] lists {covariates:,}; the limit is {limits.COVARIATE_COLUMNS} covariate columns."


def _value_at(value: Any, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def _list_at(keys: Any, *path: str) -> list[Any]:
    value = _value_at(keys, *path)
    return value if isinstance(value, list) else []


def _entries(keys: Mapping[str, Any], *path: str) -> list[Any]:
    """Of a list or of a table."""
    value = _value_at(keys, *path)
    return list(value.values()) if isinstance(value, Mapping) else _list_at(value)
