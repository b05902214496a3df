"""Whether a plan's lists are within their limits. It is asked first, since the other checks slow down with size."""

from collections.abc import Iterator, Mapping
from typing import Any

from . import plan_limits as limits


def oversized(keys: Mapping[str, Any]) -> Iterator[str]:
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


def _entries(keys: Mapping[str, Any], *path: str) -> list[Any]:
    value: Any = keys
    for key in path:
        value = value.get(key) if isinstance(value, Mapping) else None
    if isinstance(value, Mapping):
        return list(value.values())
    return value if isinstance(value, list) else []
