"""What the imputations gave: their precision, the weighted estimate beside them, and the values that were drawn."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ....schemas.displays import display_name
from ....schemas.imputation import DistributionRow, PooledRow, WeightedRow, shifts_its_draws, weighted_estimator
from ....schemas.kinds.common import Outcome
from ....schemas.rows import EstimateRow
from ... import claims
from ...document import Block, Column, Row, Table
from ...facts import Facts, Presenter, Rows
from ...formatting import count, decimals_for, number
from ...parts import notes
from ...parts.patients import median_and_quartiles
from ...scales import Scale, confidence, contrast_scale, planned_scale, with_decimals
from ...text import Text, fill, join
from ..mean import sensitivity as tipping
from ..ordinal import level_names
from . import words

_PRECISION = (
    "The fraction of missing information is the share of the information on the contrast that the missing outcomes "
    "cost. A Monte Carlo error is the standard deviation of a result over other seeds{of_ratio}."
)
_SMALLEST_PRINTED = 0.0001


def _weighted_name(presenter: Presenter[Any], outcome: Outcome) -> str:
    return notes.in_sentence(presenter.estimators[weighted_estimator(outcome)].name)


def _shift(presenter: Presenter[Any], outcome: Outcome) -> tipping.Shift:
    if shifts_its_draws(outcome):
        return tipping.Shift(words.shifted_outcomes(outcome), "the imputation")
    name = f"{_weighted_name(presenter, outcome)}, with no imputation"
    return tipping.FROM_AT_RANDOM._replace(weighted=(weighted_estimator(outcome), name))


def _weighted_scale(facts: Facts, outcome: Outcome, row: WeightedRow) -> Scale:
    """The weighted estimate is marginal, and may be of another measure, where the imputed one is conditional."""
    scale = with_decimals(planned_scale(facts, outcome, row.measure), outcome, [row])
    if row.measure != outcome.measures[0]:
        return scale
    imputed = contrast_scale(facts, outcome)
    name = f"marginal {scale.name}" if imputed.name.startswith("conditional") else imputed.name
    return replace(imputed, name=name)


def caveat(presenter: Presenter[Any], facts: Facts, outcome: Outcome) -> Text:
    """It follows the headline's count of missing outcomes."""
    if not (outcome.imputes(outcome.primary) and facts.counts(outcome).missing):
        return presenter.caveat(facts, outcome)
    sentences: list[Text] = [notes.lacking_an_average(facts, outcome)]
    sentences.append(f"The missing outcomes were imputed {outcome.imputations:,} times{notes.departure(outcome)}.")
    weighted = facts.rows(WeightedRow, outcome=outcome.name)
    if len(weighted) == 1 and not math.isnan(weighted[0].ci_low):
        scale = _weighted_scale(facts, outcome, weighted[0])
        sentences.append(
            fill(
                "Weighting for them instead{at_random}, the {measure} is {estimate} ({confidence} {interval}).",
                at_random=", as missing at random" if notes.departure(outcome) else "",
                measure=scale.name,
                estimate=scale.with_unit(weighted[0]),
                confidence=confidence(outcome),
                interval=scale.interval(weighted[0]),
            )
        )
    return join(" ", [*sentences, tipping.caveat(facts, outcome, _shift(presenter, outcome))])


def sensitivity(presenter: Presenter[Any], facts: Facts, outcome: Outcome) -> Iterator[Block]:
    if not outcome.imputes(outcome.primary):
        yield from presenter.blocks.get("sensitivity", lambda *_: ())(facts, outcome)
        return
    if words.is_anything_missing(facts, outcome):
        yield _imputed_and_weighted(presenter, facts, outcome)
    yield from tipping.sections(facts, outcome, _shift(presenter, outcome))


def _error_of_p(row: PooledRow) -> Text:
    printed = number(row, "p_value_error", decimals_for(row.p_value_error, 1, otherwise=0))
    return replace(printed, text=f"<{_SMALLEST_PRINTED}") if 0 < row.p_value_error < _SMALLEST_PRINTED else printed


def _imputed_and_weighted(presenter: Presenter[Any], facts: Facts, outcome: Outcome) -> Table:
    scale, rows = contrast_scale(facts, outcome), []
    pooled, weighted = facts.rows(PooledRow, outcome=outcome.name), facts.rows(WeightedRow, outcome=outcome.name)
    estimates = facts.estimated(EstimateRow, outcome, primary=True)
    # All three are in the order of the comparisons.
    for estimate, precision, beside in zip(estimates, pooled, weighted, strict=True):
        other = _weighted_scale(facts, outcome, beside)
        differs = f"; {other.label}" if other.name != scale.name else ""
        decimals = decimals_for(scale.times * precision.estimate_error, 1, otherwise=0)
        is_tested = not claims.is_outside_margin(facts, outcome, estimate.compared)
        diagnostics = [
            number(precision, "missing_information", 2),
            number(precision, "estimate_error", decimals, scale.times),
            _error_of_p(precision) if scale.prints_p and is_tested else "",
        ]
        rows += [
            Row([facts.versus(estimate.compared, scale.relation)], "heading"),
            Row(["Imputed", scale.with_interval(estimate), scale.p_value(estimate), *diagnostics], "strong"),
            Row([f"Weighted{differs}", other.with_interval(beside), other.p_value(beside), "", "", ""]),
        ]
    headings = [f"{scale.heading}\n({confidence(outcome)})", "p-value", "Fraction of missing\ninformation"]
    headings += ["Monte Carlo error\nof the estimate", "Monte Carlo error\nof the p-value"]
    variance = facts.variances(outcome)[weighted[0].variance].name
    key = [
        f"Imputed: {notes.in_sentence(notes.analysis_name(facts, outcome))}, from {outcome.imputations:,} imputations.",
        f"Weighted: {_weighted_name(presenter, outcome)}, on the observed outcomes with weights for the missing ones "
        f"(Zhao, Ding and Li), with the {variance} variance. It assumes that they are missing at random"
        + (", and does not use the auxiliary columns." if outcome.auxiliary else "."),
        _PRECISION.format(of_ratio="; a ratio's is that of its logarithm" if scale.ratio else ""),
        claims.not_the_planned_test(facts, [outcome]),
        "The Monte Carlo error of the p-value is for the planned test." if outcome.margin or outcome.test else "",
        "CI: confidence interval.",
    ]
    return Table(
        f"{facts.outcome(outcome.name)}: the imputed estimate, its precision, and the weighted estimate",
        facts.population,
        [Column("Missing outcomes", "left"), *map(Column, headings)],
        rows,
        [join(" ", key), *notes.row_notes(weighted, lambda row: f"Weighted, {facts.row_name(row)}")],
        key=display_name("imputation", outcome.name),
    )


def missing_data(presenter: Presenter[Any], facts: Facts, outcome: Outcome) -> Iterator[Block]:
    yield from presenter.blocks.get("missing_data", lambda *_: ())(facts, outcome)
    values = facts.rows(DistributionRow, outcome=outcome.name)
    if not values:
        return
    sd = "geometric mean (geometric SD)" if outcome.transform.mean.logarithmic else "mean (SD)"
    share = {"binary": "n; % with the event", "ordinal": "n; % at the level"}.get(outcome.type)
    numbers, of_source = (f"n; {mean}, and under them the median (first; third quartile)" for mean in (sd, "mean (SD)"))
    key = [
        f"{share or numbers}.",
        f"For a column that it derives from: {of_source}."
        if outcome.impute and (share or numbers) != of_source
        else "",
        f"Summaries of imputed values are averages over the imputations{', after delta' if outcome.delta else ''}.",
        "The two may differ even if outcomes are missing at random, since the patients differ.",
        "Values that the composite strategy sets are in neither." if "composite" in outcome.strategies.values() else "",
        "A summary of so few values that it would give them away is left out.",
        "" if share and not outcome.impute else "SD: standard deviation.",
    ]
    view = facts.of(outcome)
    for part, arms in notes.in_parts(view.arms, notes.ARMS_PER_TABLE // 2):
        cases = [(arm, case) for arm in arms for case in ("observed", "imputed")]
        columns = [Column(fill("{arm}\n{case}", arm=view.arm_with_size(arm), case=case)) for arm, case in cases]
        yield Table(
            f"{facts.at_every_visit(outcome)}: observed and imputed values{part}",
            view.population,
            [Column("", "left"), *columns],
            list(_distributions(facts, outcome, values, cases)),
            [join(" ", key)],
            key=display_name("imputed_values", outcome.name),
        )


def _distributions(
    facts: Facts, outcome: Any, values: Rows[DistributionRow], cases: Sequence[tuple[str, str]]
) -> Iterator[Row]:
    for (variable, visit, level), rows in values.by("variable", "visit", "level").items():
        names = [facts.column(variable) if variable else "", facts.visit(visit) if visit else ""]
        label = join(", ", [*names, level_names(facts, outcome)[level] if level else ""])
        is_share = not variable and outcome.type in ("binary", "ordinal")
        decimals = decimals_for(min((row.sd for row in rows if row.sd > 0), default=0.0), 3)
        cell = partial(_cell, is_share=is_share, decimals=decimals)
        yield Row([label if str(label) else "Outcome", *(cell(rows.one(arm=arm, case=case)) for arm, case in cases)])


def _cell(row: DistributionRow, is_share: bool, decimals: int) -> Text:
    size = count(row, "count")
    if math.isnan(row.mean):
        return size
    if is_share:
        return fill("{size}; {share}%", size=size, share=number(row, "mean", 1, 100))
    mean, sd = number(row, "mean", decimals), number(row, "sd", decimals)
    quartiles = "" if math.isnan(row.median) else median_and_quartiles(row, decimals)
    return join("\n", [fill("{size}; {mean} ({sd})", size=size, mean=mean, sd=sd), quartiles])
