"""What a simulation of three or more arms found: how often each hypothesis was rejected."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ...schemas.hypotheses import GRAPH
from ...schemas.named_tests import NAMED_TESTS
from ...schemas.scenario.arms import questions_in
from ...schemas.scenario.methods import plan_of
from ...schemas.scenario.results import ANY, ANY_TRUE, SimulationResults
from ..document import Column, Row, Table
from ..formatting import as_given, planned_percent
from ..text import listing
from ..vocabulary import MULTIPLICITY, VARIANCES
from .findings import clearly_above, in_sentence, of_rough_chances, percent, rows_of, subtitle

_TOTALS = {ANY: "Any hypothesis", ANY_TRUE: "Any true hypothesis"}


def _by_setting(rejections: pd.DataFrame) -> dict[str, list[Any]]:
    return {setting: rows_of(rejections, setting=setting) for setting in rejections["setting"].unique()}


def _name(row: Any) -> str:
    if not row.arm:
        return _TOTALS[row.hypothesis]
    compared = row.comparison or row.arm
    return compared if row.hypothesis == compared else f"{row.hypothesis} ({compared})"


def rejection_headlines(rejections: pd.DataFrame) -> list[tuple[str, str]]:
    headlines = []
    for setting, (*each_hypothesis, _, any_true) in _by_setting(rejections).items():
        chances = listing(f"{percent(row.rejected)} for {_name(row)}" for row in each_hypothesis)
        error = f"That of rejecting any true one was {percent(any_true.rejected)}."
        if not any(row.null_is_true for row in each_hypothesis):
            error = "None of them is true."
        headlines.append((f"{setting}.", f"The chance of rejecting each null hypothesis was {chances}. {error}"))
    return headlines


def rejection_warnings(findings: SimulationResults, rejections: pd.DataFrame) -> Iterator[str]:
    alpha = 1 - findings.outcome.confidence
    for row in rows_of(rejections, hypothesis=ANY_TRUE, arm=""):
        if clearly_above(row.rejected, alpha, row.trials):
            yield (
                f"{row.setting}: a true hypothesis was rejected in {percent(row.rejected)} of trials, clearly more "
                f"than the planned {planned_percent(alpha)}."
            )
        if row.refused:
            yield f"{row.setting}: {row.refused:,} of {row.trials:,} trials had too few data, and so rejected nothing."
    yield from of_rough_chances(findings)


def procedure(findings: SimulationResults) -> str:
    """How each trial's hypotheses were tested."""
    outcome, scenario = findings.outcome, findings.scenario
    assert scenario is not None
    estimator, [variance] = in_sentence(findings, outcome.primary), findings.methods.variances
    test = f"the primary estimator ({estimator}), with the {VARIANCES[variance].name} variance"
    test = f"the {NAMED_TESTS[outcome.test].name}" if outcome.test else test
    method = MULTIPLICITY.get(GRAPH if scenario.hypotheses else outcome.multiplicity)
    named = [comparison for comparison in questions_in(scenario, plan_of(scenario))[0] if comparison.name]
    tested = "Each comparison is tested" if named else "Each arm is tested against the control"
    sentences = [
        f"{tested} by {test}, at a two-sided level of {planned_percent(1 - outcome.confidence)}.",
        *(f"{comparison.name} is {replace(comparison, label='').title(str)}." for comparison in named),
        "An arm that is named by itself is set against the control." if named else "",
        f"P-values are adjusted by {method}." if method else "No p-value is adjusted.",
    ]
    for name, hypothesis in scenario.hypotheses.items():
        shares = listing(f"{as_given(share)} to {target}" for target, share in hypothesis.passes.items())
        sentences.append(f"{name} has the weight {as_given(hypothesis.weight)}, and passes {str(shares) or 'nothing'}.")
    if scenario.hypotheses and outcome.better:
        sentences.append(f"Only a {outcome.better} outcome can reject a hypothesis.")
    return " ".join(filter(None, sentences))


def rejection_table(findings: SimulationResults, rejections: pd.DataFrame) -> Table:
    rows = []
    for setting, of_setting in _by_setting(rejections).items():
        rows.append(Row([setting], "heading"))
        for row in of_setting:
            null = "" if not row.arm else "True" if row.null_is_true else "False"
            cells = [_name(row), null, f"{percent(row.rejected)} ({percent(row.rejected_mcse)})"]
            rows.append(Row(cells, "plain" if row.arm else "strong"))
    columns = [Column("Hypothesis", "left"), Column("The null hypothesis is"), Column("Trials that reject it")]
    note = f"{procedure(findings)} Monte Carlo standard errors are in brackets."
    return Table("The chance of rejecting each hypothesis", subtitle(findings), columns, rows, [note])
