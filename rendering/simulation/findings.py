"""What a simulation found, in words: the names and numbers of every display, and the sentences of the summary."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...schemas.scenario.results import SimulationResults
from ..formatting import decimals_for, planned_percent, rounded
from ..kinds import PRESENTERS
from ..parts import notes
from ..text import capitalized, listing
from ..vocabulary import COVARIATE_SETS, VARIANCES, EstimatorWords

# A departure is called clear beyond this many Monte Carlo errors, and a bias only if it also is this share of the SD.
CLEAR_ERRORS, CLEAR_BIAS = 3, 0.1
FEW_TRIALS = 1000
IN_BRACKETS = "Monte Carlo standard errors are in brackets."

SIZE_PROBLEMS = {
    "biased": "stays biased however large the trial",
    "too large": "needs too many patients to check by simulation",
    "not reached": "fell short of the power at every size that was tried",
    "not estimable": "has no large-sample variance",
}


def rows_of(table: pd.DataFrame, **wanted: object) -> list[Any]:
    return [row for row in table.itertuples(index=False) if all(getattr(row, key) == wanted[key] for key in wanted)]


def setting_names(findings: SimulationResults) -> list[str]:
    return list(dict.fromkeys(findings.summary["setting"]))


def estimator_words(findings: SimulationResults, estimator: str) -> EstimatorWords:
    return PRESENTERS[findings.outcome.kind].estimators[estimator]


def in_sentence(findings: SimulationResults, estimator: str) -> str:
    """An estimator's name, in lower case unless it is a person's."""
    name = estimator_words(findings, estimator).name
    return notes.in_sentence(name)


def method_name(findings: SimulationResults, row: Any) -> str:
    """Within a sentence. The covariate set is named only if the study has several."""
    name = in_sentence(findings, row.estimator)
    return f"{name} {with_set(row.covariate_set)}" if len(findings.outcome.covariate_sets) > 1 else name


def with_set(covariate_set: str) -> str:
    return f"with {'the ' if covariate_set == 'mim' else ''}{COVARIATE_SETS[covariate_set]}"


def setting_label(setting: str) -> str:
    return setting if "=" in setting else capitalized(setting)


def subtitle(findings: SimulationResults) -> str:
    return f"Simulated data: {findings.trials:,} trials in each setting"


def decimals(findings: SimulationResults) -> int:
    """For all that is in the outcome's unit."""
    return decimals_for(float(findings.summary["sd"].median()), digits=3)


def percent(share: float) -> str:
    return rounded(share, 0) if math.isnan(share) else f"{rounded(100 * share, 1)}%"


def percent_range(shares: list[float]) -> str:
    known = sorted(share for share in shares if not math.isnan(share)) or [math.nan]
    return " to ".join(dict.fromkeys(map(percent, (known[0], known[-1]))))


def with_error(row: Any, field: str, places: int, times: float = 1) -> str:
    """A figure, and in brackets its Monte Carlo error."""
    value, error = getattr(row, field) * times, getattr(row, f"{field}_mcse") * times
    return rounded(value, places) + ("" if math.isnan(error) else f" ({rounded(error, places)})")


def headlines(findings: SimulationResults) -> list[tuple[str, str]]:
    """A lead and its sentences for each setting, for the report's first page and for the terminal."""
    if findings.question == "power":
        return [*_sizes(findings), *_power(findings)]
    describe = {"precision": _precision, "bias": _bias, "coverage": _coverage}[findings.question]
    return [(f"{setting_label(name)}.", describe(findings, name)) for name in setting_names(findings)]


def clearly_biased(row: Any) -> bool:
    return bool(abs(row.bias) > max(CLEAR_ERRORS * row.bias_mcse, CLEAR_BIAS * row.sd))


def clearly_above(rejected: float, level: float, trials: int) -> bool:
    """Whether a share of rejections exceeds the significance level by more than Monte Carlo error explains."""
    return rejected > level + CLEAR_ERRORS * math.sqrt(level * (1 - level) / trials)


def of_rough_chances(findings: SimulationResults) -> Iterator[str]:
    if findings.trials < FEW_TRIALS:
        yield f"With only {findings.trials:,} trials in each setting, these chances are rough."


def _one_variance(findings: SimulationResults, **wanted: object) -> list[Any]:
    """A row for each covariate set and estimator, with the first variance that it has."""
    first = findings.methods.variances_of
    return [row for row in rows_of(findings.summary, **wanted) if row.variance == first(row.estimator)[0]]


def _precision(findings: SimulationResults, setting: str) -> str:
    sds = {}
    for row in sorted(_one_variance(findings, setting=setting), key=lambda row: row.sd):
        under_each = [findings.errors[setting, name, row.estimator] for name in findings.outcome.covariate_sets]
        alike = all(np.array_equal(under_each[0], errors) for errors in under_each)
        name = in_sentence(findings, row.estimator) if alike else method_name(findings, row)
        sds[name] = rounded(row.sd, decimals(findings))
    listed = "; ".join(f"{name}, {sd}" for name, sd in sds.items())
    return f"Standard deviations of the estimates, the most precise first: {listed}."


def _bias(findings: SimulationResults, setting: str) -> str:
    covariate_set = findings.outcome.covariate_sets[0]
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
    level = planned_percent(findings.outcome.confidence)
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
    for covariate_set in findings.outcome.covariate_sets:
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
    cautions = []
    if findings.trials < FEW_TRIALS:
        cautions.append(
            f"With only {findings.trials:,} trials, a power or a coverage has a Monte Carlo error of up to "
            f"{rounded(50 / math.sqrt(findings.trials), 1)} percentage points. Use --trials {FEW_TRIALS} or more."
        )
    for setting in setting_names(findings):
        worst = max(rows_of(findings.summary, setting=setting), key=lambda row: row.failed)
        if worst.failed:
            refused = f" ({worst.refused:,} had too few data for any analysis)" if worst.refused else ""
            cautions.append(
                f"{setting_label(setting)}: up to {worst.failed:,} of {findings.trials:,} trials gave no estimate or "
                f"no interval{refused}. They count against power, and are left out of the other figures."
            )
    if findings.question == "power":
        cautions += [*_excess_errors(findings), *_size_problems(findings)]
    return cautions


def _excess_errors(findings: SimulationResults) -> Iterator[str]:
    level = 1 - findings.outcome.confidence
    too_high = f"The type I error is clearly above {planned_percent(level)}"
    nulls = rows_of(findings.summary, truth=0)
    if excess := [row for row in nulls if clearly_above(row.power, level, findings.trials)]:
        worst = max(excess, key=lambda row: row.power)
        yield (
            f"{too_high} in {len(excess)} of {len(nulls)} analyses with no effect, so their power is not a fair "
            f"figure. The highest is {percent(worst.power)}: {method_name(findings, worst)}, "
            f"{VARIANCES[worst.variance].name} variance, {worst.patients:,} patients."
        )
    sizes = [] if findings.sample_sizes is None else rows_of(findings.sample_sizes)
    if names := [
        f"{method_name(findings, row)} ({percent(row.type_i_error)})"
        for row in sizes
        if clearly_above(row.type_i_error, level, findings.trials)
    ]:
        yield (
            f"{too_high} at the size found for {listing(names)}, so the power there is flattered. If the trial "
            'is small and the variance is the sandwich, use "small_sample" in its place.'
        )


def _size_problems(findings: SimulationResults) -> Iterator[str]:
    if findings.sample_sizes is None:
        return
    for status, problem in SIZE_PROBLEMS.items():
        if names := [method_name(findings, row) for row in rows_of(findings.sample_sizes, status=status)]:
            yield f"No size is confirmed for an estimator that {problem}: {'; '.join(names)}."
