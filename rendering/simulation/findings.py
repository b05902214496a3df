"""What a simulation found, in sentences: for the report's first page and for the terminal."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...schemas.scenario.results import SimulationResults
from ..formatting import rounded
from ..text import listing
from ..vocabulary import VARIANCES
from .words import (
    decimals,
    in_sentence,
    method_name,
    percent,
    percent_range,
    planned_percent,
    rows_of,
    setting_label,
    setting_names,
    with_set,
)

# A departure is called clear beyond this many Monte Carlo errors, and a bias only if it also is this share of the SD.
CLEAR_ERRORS, CLEAR_BIAS = 3, 0.1
FEW_TRIALS = 1000

SIZE_PROBLEMS = {
    "biased": "stays biased however large the trial",
    "too large": "needs too many patients to check by simulation",
    "not reached": "fell short of the power at every size that was tried",
    "not estimable": "has no large-sample variance",
}


def headlines(findings: SimulationResults) -> list[tuple[str, str]]:
    """A lead and its sentences, for each setting."""
    if findings.question == "power":
        return [*_sizes(findings), *_power(findings)]
    describe = {"precision": _precision, "bias": _bias, "coverage": _coverage}[findings.question]
    return [(f"{setting_label(name)}.", describe(findings, name)) for name in setting_names(findings)]


def clearly_biased(row: Any) -> bool:
    return bool(abs(row.bias) > max(CLEAR_ERRORS * row.bias_mcse, CLEAR_BIAS * row.sd))


def _one_variance(findings: SimulationResults, **wanted: object) -> list[Any]:
    """A row for each covariate set and estimator, with the first variance that it has."""
    first = findings.methods.variances_of
    return [row for row in rows_of(findings.summary, **wanted) if row.variance == first(row.estimator)[0]]


def _precision(findings: SimulationResults, setting: str) -> str:
    sds = {}
    for row in sorted(_one_variance(findings, setting=setting), key=lambda row: row.sd):
        under_each = [findings.errors[setting, name, row.estimator] for name in findings.methods.covariate_sets]
        alike = all(np.array_equal(under_each[0], errors) for errors in under_each)
        name = in_sentence(findings, row.estimator) if alike else method_name(findings, row)
        sds[name] = rounded(row.sd, decimals(findings))
    listed = "; ".join(f"{name}, {sd}" for name, sd in sds.items())
    return f"Standard deviations of the estimates, the most precise first: {listed}."


def _bias(findings: SimulationResults, setting: str) -> str:
    covariate_set = findings.methods.covariate_sets[0]
    rows = _one_variance(findings, setting=setting, covariate_set=covariate_set)
    names = {row.estimator: in_sentence(findings, row.estimator) for row in rows}
    biased = [f"{names[row.estimator]} ({rounded(row.bias, 2)})" for row in rows if clearly_biased(row)]
    others = [names[row.estimator] for row in rows if not clearly_biased(row)]
    return (
        f"Biased {with_set(covariate_set)}: {listing(biased) if biased else 'none'}. "
        f"No clear bias: {listing(others) if others else 'none'}."
    )


def _coverage(findings: SimulationResults, setting: str) -> str:
    rows = rows_of(findings.summary, setting=setting)
    ranges = (
        f"{VARIANCES[name].name} {percent_range([row.coverage for row in rows if row.variance == name])}"
        for name in findings.methods.variances
    )
    level = planned_percent(findings.methods.confidence)
    return f"Coverage of {level} intervals, over the estimators: {'; '.join(ranges)}."


def _power(findings: SimulationResults) -> Iterator[tuple[str, str]]:
    for patients in dict.fromkeys(findings.summary["patients"]):
        rows = _one_variance(findings, patients=patients)
        powers = [row.power for row in rows if row.truth]
        power = f"the power was {percent_range(powers)} and " if powers else ""
        type_i = percent_range([row.power for row in rows if not row.truth])
        yield f"With {patients:,} patients.", f"Over the estimators, {power}the type I error was {type_i}."


def _sizes(findings: SimulationResults) -> Iterator[tuple[str, str]]:
    if findings.sample_sizes is None:
        return
    for covariate_set in findings.methods.covariate_sets:
        rows = rows_of(findings.sample_sizes, covariate_set=covariate_set)
        sizes = (
            f"{in_sentence(findings, row.estimator)}, "
            + (f"none confirmed ({row.status})" if row.status in SIZE_PROBLEMS else f"{row.patients:,}")
            for row in rows
        )
        lead = f"Patients for {planned_percent(rows[0].target_power)} power, {with_set(covariate_set)}:"
        yield lead, f"{'; '.join(sizes)}."


def warnings(findings: SimulationResults) -> list[str]:
    """What should change how the figures are read."""
    found = []
    if findings.trials < FEW_TRIALS:
        found.append(
            f"With only {findings.trials:,} trials, a power or a coverage has a Monte Carlo error of up to "
            f"{rounded(50 / math.sqrt(findings.trials), 1)} percentage points. Use --trials {FEW_TRIALS} or more."
        )
    for setting in setting_names(findings):
        worst = max(rows_of(findings.summary, setting=setting), key=lambda row: row.failed)
        if worst.failed:
            refused = f" ({worst.refused:,} had too few data for any analysis)" if worst.refused else ""
            found.append(
                f"{setting_label(setting)}: up to {worst.failed:,} of {findings.trials:,} trials gave no estimate or "
                f"no interval{refused}. They count against power, and are left out of the other figures."
            )
    if findings.question == "power":
        found += [*_excess_errors(findings), *_size_problems(findings)]
    return found


def _excess_errors(findings: SimulationResults) -> Iterator[str]:
    level = 1 - findings.methods.confidence
    limit = level + CLEAR_ERRORS * math.sqrt(level * (1 - level) / findings.trials)
    too_high = f"The type I error is clearly above {planned_percent(level)}"
    nulls = rows_of(findings.summary, truth=0)
    if excess := [row for row in nulls if row.power > limit]:
        worst = max(excess, key=lambda row: row.power)
        yield (
            f"{too_high} in {len(excess)} of {len(nulls)} analyses with no effect, so their power is not a fair "
            f"figure. The highest is {percent(worst.power)}: {method_name(findings, worst)}, "
            f"{VARIANCES[worst.variance].name} variance, {worst.patients:,} patients."
        )
    sizes = [] if findings.sample_sizes is None else rows_of(findings.sample_sizes)
    if names := [
        f"{method_name(findings, row)} ({percent(row.type_i_error)})" for row in sizes if row.type_i_error > limit
    ]:
        yield (
            f"{too_high} at the size found for {listing(names)}, so the power there is flattered. If the trial "
            'is small and the variance is the sandwich, use "small_sample" in its place.'
        )


def _size_problems(findings: SimulationResults) -> Iterator[str]:
    for status, problem in SIZE_PROBLEMS.items() if findings.sample_sizes is not None else ():
        if names := [method_name(findings, row) for row in rows_of(findings.sample_sizes, status=status)]:
            yield f"No size is confirmed for an estimator that {problem}: {'; '.join(names)}."
