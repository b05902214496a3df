"""The tables and figures of a simulation's results."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ...schemas.scenario.results import SimulationResults
from ..document import Column, Figure, Row, Table
from ..formatting import as_given, decimals_for, planned_percent, rounded
from ..text import capitalized
from ..vocabulary import COVARIATE_SETS, VARIANCES
from .charts import FOOT, TAIL, Group, Violin, draw_coverage, draw_violins
from .design import OUTCOME_WORDS
from .findings import (
    CLEAR_BIAS,
    CLEAR_ERRORS,
    IN_BRACKETS,
    clearly_biased,
    decimals,
    estimator_words,
    rows_of,
    setting_label,
    setting_names,
    subtitle,
    with_error,
)

# Inches: what a page holds besides a figure's title and notes.
TALLEST_FIGURE = 7.6
_STAR = (
    f"* The bias exceeds both {CLEAR_ERRORS} Monte Carlo errors and {CLEAR_BIAS} standard deviations of the estimates."
)
_ESTIMATOR = Column("Estimator", "left")


def _groups(
    findings: SimulationResults, settings: Sequence[str], content: Callable[[list[Any]], Any]
) -> list[list[Group]]:
    """A group for each setting and covariate set, shared out among figures that each fit a page."""
    pages: list[list[Group]] = [[]]
    for setting in settings:
        for name in findings.outcome.covariate_sets:
            rows = partial(rows_of, findings.summary, setting=setting, covariate_set=name)
            labelled = [
                (estimator_words(findings, key).name, content(rows(estimator=key)))
                for key in findings.outcome.estimators
            ]
            group = Group(f"{setting_label(setting)}; {COVARIATE_SETS[name]}", labelled)
            if sum(placed.height for placed in [*pages[-1], group]) + FOOT > TALLEST_FIGURE:
                pages.append([])
            pages[-1].append(group)
    return pages


def _figures(
    findings: SimulationResults, pages: list[list[Group]], draw: Callable[..., Any], title: str, shows: str, note: str
) -> list[Figure]:
    alt = f"{shows} The tables of performance have the figures."
    figures = []
    for number, groups in enumerate(pages, 1):
        part = title if len(pages) == 1 else f"{title} ({number} of {len(pages)})"
        figures.append(Figure(part, subtitle(findings), alt, partial(draw, groups), [note]))
    return figures


def violin_figures(findings: SimulationResults) -> list[Figure]:
    places = decimals(findings)

    def violin(rows: list[Any]) -> Violin:
        errors = findings.errors[rows[0].setting, rows[0].covariate_set, rows[0].estimator]
        row = min(rows, key=lambda row: row.failed)
        return Violin(errors, rounded(row.bias, places), rounded(row.sd, places))

    # The trials with no effect are there for the type I error, and would only repeat the picture.
    settings = list(dict.fromkeys(row.setting for row in rows_of(findings.summary) if row.truth))
    pages = _groups(findings, settings or setting_names(findings), violin)
    note = (
        "A violin's width shows how often each error occurred, and leaves out the furthest "
        f"{planned_percent(TAIL)} on each side. The bar spans the quartiles, and the dot is the mean. SD is the "
        "standard deviation of the estimates."
    )
    shows = "Violin plots of each estimator's estimate minus the truth."
    return _figures(findings, pages, draw_violins, "Errors of the estimates", shows, note)


def coverage_figures(findings: SimulationResults) -> list[Figure]:
    def by_variance(rows: list[Any]) -> dict[str, tuple[float, float]]:
        return {row.variance: (100 * row.coverage, 196 * row.coverage_mcse) for row in rows}

    pages = _groups(findings, setting_names(findings), by_variance)
    names: dict[str, str] = {name: capitalized(VARIANCES[name].name) for name in findings.methods.variances}
    draw = partial(draw_coverage, nominal=100 * findings.outcome.confidence, names=names)
    title = f"Coverage of {planned_percent(findings.outcome.confidence)} intervals"
    note = "The dashed line is the intended coverage. Each bar is a 95% Monte Carlo interval."
    return _figures(findings, pages, draw, title, "How often each kind of interval held the truth.", note)


def _by_method(
    findings: SimulationResults, rows: list[Any], cells: Callable[[Any], list[str]], prefix: str = ""
) -> list[Row]:
    """Rows under a heading for each covariate set, and for each variance if there are several."""
    lines = []
    for covariate_set in findings.outcome.covariate_sets:
        for variance in findings.methods.variances:
            heading = f"{prefix}{COVARIATE_SETS[covariate_set]}; {VARIANCES[variance].name} variance"
            if under_heading := [row for row in rows if (row.covariate_set, row.variance) == (covariate_set, variance)]:
                lines.append(Row([capitalized(heading)], "heading"))
                lines += [Row([estimator_words(findings, row.estimator).name, *cells(row)]) for row in under_heading]
    return lines


def _bias(row: Any, places: int) -> str:
    return with_error(row, "bias", places) + ("*" if clearly_biased(row) else "")


def overview_table(findings: SimulationResults) -> Table:
    """The bias or the coverage under the first covariate set, with the settings side by side."""
    settings, places = setting_names(findings), decimals(findings)
    of_bias = findings.question == "bias"

    def cells(first: Any) -> list[str]:
        rows = rows_of(
            findings.summary, covariate_set=first.covariate_set, estimator=first.estimator, variance=first.variance
        )
        return [_bias(row, places) if of_bias else with_error(row, "coverage", 1, 100) for row in rows]

    level = planned_percent(findings.outcome.confidence)
    of_first_setting = rows_of(findings.summary, setting=settings[0], covariate_set=findings.outcome.covariate_sets[0])
    return Table(
        "Bias" if of_bias else f"Percentage of {level} intervals that held the truth",
        subtitle(findings),
        [_ESTIMATOR, *(Column(setting_label(name)) for name in settings)],
        _by_method(findings, of_first_setting, cells),
        [f"{IN_BRACKETS} {_STAR}" if of_bias else IN_BRACKETS],
    )


def _effect(findings: SimulationResults, effect: float) -> str:
    return f"{as_given(effect, digits=6)} ({OUTCOME_WORDS[findings.outcome.type].scale(findings.outcome)})"


def performance_table(findings: SimulationResults, setting: str) -> Table:
    rows, places = rows_of(findings.summary, setting=setting), decimals(findings)
    truth, confidence = rows[0].truth, findings.outcome.confidence

    def cells(row: Any) -> list[str]:
        return [
            _bias(row, places),
            with_error(row, "sd", places),
            rounded(row.mean_se, places),
            *(with_error(row, field, 1, 100) for field in ("coverage", "power")),
            f"{row.failed:,}",
        ]

    headings = ("Bias", "SD", "Mean SE", "Coverage, %", "Power, %" if truth else "Type I error, %", "Failed")
    notes = [
        f"{IN_BRACKETS} SD is the standard deviation of the estimates, and SE their standard error. Intervals are "
        f"{planned_percent(confidence)}, and tests two-sided at {planned_percent(1 - confidence)}. A failed trial "
        "has no estimate or no interval: it counts as showing no effect, and is left out of the other columns."
    ]
    if any(map(clearly_biased, rows)):
        notes.append(_STAR)
    return Table(
        f"Performance: {setting}",
        f"Simulated data: {findings.trials:,} trials of {rows[0].patients:,} patients. The true effect is "
        f"{_effect(findings, truth)}.",
        [_ESTIMATOR, *map(Column, headings)],
        _by_method(findings, rows, cells),
        notes,
    )


def power_table(findings: SimulationResults) -> Table:
    nulls = rows_of(findings.summary, truth=0)
    with_effect = {_method_and_size(row): row for row in rows_of(findings.summary) if row.truth}

    def cells(null: Any) -> list[str]:
        rows = [with_effect[_method_and_size(null)], null] if with_effect else [null]
        return [with_error(row, "power", 1, 100) for row in rows]

    lines = []
    for patients in dict.fromkeys(row.patients for row in nulls):
        of_size = [row for row in nulls if row.patients == patients]
        lines += _by_method(findings, of_size, cells, f"{setting_label(f'N={patients:,}')}; ")
    level = planned_percent(1 - findings.outcome.confidence)
    return Table(
        "Power and type I error" if with_effect else "Type I error",
        subtitle(findings),
        [_ESTIMATOR, *([Column("Power, %")] if with_effect else []), Column("Type I error, %")],
        lines,
        [f"{IN_BRACKETS} N counts both arms. Tests are two-sided at {level}."],
    )


def _method_and_size(row: Any) -> tuple[object, ...]:
    return row.covariate_set, row.estimator, row.variance, row.patients


def size_table(findings: SimulationResults, sizes: pd.DataFrame) -> Table:
    places = decimals_for(float(sizes["large_sample_variance"].min()), digits=3)

    def cells(row: Any) -> list[str]:
        variance = rounded(row.large_sample_variance, places) + ("†" if row.variance_source == "sandwich" else "")
        planned = "–" if pd.isna(row.large_sample_patients) else f"{row.large_sample_patients:,}"
        first, power, type_i = (
            "–" if pd.isna(getattr(row, field)) else with_error(row, field, 1, 100)
            for field in ("large_sample_power", "power", "type_i_error")
        )
        confirmed = capitalized(row.status) if pd.isna(row.patients) else f"{row.patients:,}"
        return [variance, planned, first, confirmed, power, type_i]

    lines = []
    for covariate_set in findings.outcome.covariate_sets:
        lines.append(Row([capitalized(COVARIATE_SETS[covariate_set])], "heading"))
        rows = rows_of(sizes, covariate_set=covariate_set)
        lines += [Row([estimator_words(findings, row.estimator).name, *cells(row)]) for row in rows]
    first, level = rows_of(sizes)[0], planned_percent(1 - findings.outcome.confidence)
    notes = [
        f"N counts both arms, and patients whose outcome will be missing. Tests are two-sided at {level}. "
        + IN_BRACKETS,
        "v is the limit of N times the estimate's variance. Where the simulated power at the N that it "
        "gives fell short by more than two Monte Carlo errors, N was raised until it did not.",
    ]
    if used := [VARIANCES[name].name for name in dict.fromkeys(sizes["variance"]) if name]:
        notes[-1] += f" Variance of the simulated tests: {', '.join(used)}."
    if (sizes["variance_source"] == "sandwich").any():
        notes.append("† From the estimated variance in very large simulated trials, since no formula applies.")
    headings = ("v", "N from v", "Its\npower, %", "Confirmed\nN", "Its\npower, %", "Its type I\nerror, %")
    return Table(
        f"Patients needed for {planned_percent(first.target_power)} power",
        f"Simulated data: {findings.trials:,} trials at each size. "
        f"The effect to detect is {_effect(findings, first.effect)}.",
        [_ESTIMATOR, *map(Column, headings)],
        lines,
        notes,
    )
