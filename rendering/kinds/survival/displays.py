"""The tables and curves of a time to event."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from ....schemas.displays import display_name
from ....schemas.kinds.survival import (
    HAZARD_RATIO,
    OF_RESTRICTED_MEANS,
    AtRiskRow,
    CurveRow,
    FollowUpRow,
    LandmarkRow,
    QuartileRow,
    SurvivalOutcome,
)
from ....schemas.rows import ArmMeanRow, ClassicalTestRow
from ....schemas.wording import spell
from ... import accounts
from ...charts.over_time import CurvesChart, Steps, draw_curves
from ...document import Block, Column, Figure, Row, Table
from ...facts import Facts
from ...formatting import (
    NOT_ESTIMABLE,
    as_given,
    count,
    decimals_for,
    extended,
    number,
    p_statement,
    planned_percent,
    share,
    with_limits,
)
from ...names import with_unit
from ...parts import looks, notes
from ...parts.results import other_measures, primary_tables
from ...scales import Scale, confidence, scale_of, with_decimals
from ...text import Text, fill, join, sentence
from ...vocabulary import chance
from .words import curve_limits

_TESTS = {
    "log_rank": "Log-rank test",
    "adjusted_log_rank": "Adjusted log-rank test",
    "proportional_hazards": "Test of proportional hazards",
}
_NO_LIMITS = "There are no confidence limits, since the usual ones take patients to be independent."
_QUARTILES = {"q1": "First quartile", "median": "Median", "q3": "Third quartile"}


def time_scale(facts: Facts, outcome: SurvivalOutcome) -> Scale:
    """Three digits of the follow-up's length, or as many more as it takes to tell the quartiles apart."""
    decimals = outcome.decimals
    if decimals is None:
        decimals = decimals_for(max(row.time for row in facts.rows(AtRiskRow, outcome=outcome.name)), 3)
        quartiles = {row.estimate for row in facts.rows(QuartileRow, outcome=outcome.name) if row.estimate > 0}
        finest = max(decimals_for(min(quartiles, default=math.inf), 3, otherwise=0), 1)
        while decimals < finest and not _tells(quartiles, decimals):
            decimals += 1
    return Scale("time", outcome.unit or "", decimals, decimals)


def _tells(times: set[float], decimals: int) -> bool:
    """Whether each time is printed exactly or to two digits, with no half rounded away and no two alike."""
    rounded = {time: round(time, decimals) for time in times}
    inexact = [time for time in times if not math.isclose(time, rounded[time])]
    coarse = any(decimals < decimals_for(time) or (not decimals and time % 1 == 0.5) for time in inexact)
    return not coarse and len(set(rounded.values())) == len(times)


def _quartile(facts: Facts, outcome: SurvivalOutcome, level: str, arms: Sequence[str]) -> Row:
    scale = time_scale(facts, outcome)
    rows = facts.rows(QuartileRow, outcome=outcome.name, level=level)

    def cell(row: QuartileRow) -> Text:
        if facts.cluster or all(map(math.isnan, (row.estimate, row.ci_low, row.ci_high))):
            return scale.value(row)
        return with_limits(*(scale.value(row, stat) for stat in ("estimate", "ci_low", "ci_high")))

    label = ", ".join(filter(None, [f"{_QUARTILES[level]} time", outcome.unit]))
    return Row(
        [label if facts.cluster else f"{label} ({confidence(outcome)})", *(cell(rows.one(arm=arm)) for arm in arms)]
    )


def _events(facts: Facts, outcome: SurvivalOutcome, arms: Sequence[str], label: str) -> Row:
    rows = facts.rows(FollowUpRow, outcome=outcome.name)
    return Row([label, *(share(rows.one(arm=arm), "events", "patients") for arm in arms)])


def _observed(facts: Facts, outcome: SurvivalOutcome, arms: Sequence[str]) -> Iterator[Row]:
    rows = [facts.rows(FollowUpRow).one(outcome=outcome.name, arm=arm) for arm in arms]
    unit = f", {outcome.unit}" if outcome.unit else ""
    scale = time_scale(facts, outcome)
    yield _events(facts, outcome, arms, "Events, n (%)")
    if outcome.competing is not None:
        yield Row(["Competing events, n (%)", *(share(row, "competing", "patients") for row in rows)])
    yield Row(["Censored, n (%)", *(share(row, "censored", "patients") for row in rows)])

    def follow_up(row: FollowUpRow) -> Text:
        total = number(row, "time_at_risk", decimals_for(row.time_at_risk, 3, otherwise=0))
        return fill("{}; {}", scale.value(row, "median_follow_up"), total)

    yield Row([f"Follow-up{unit}: median; total", *map(follow_up, rows)])
    for level in facts.rows(QuartileRow, outcome=outcome.name).by("level"):
        yield _quartile(facts, outcome, level, arms)


def _at_horizon(
    facts: Facts, outcome: SurvivalOutcome, estimator: str, arms: Sequence[str], **wanted: str
) -> Iterator[Row]:
    for quantity, rows in facts.of_primary(ArmMeanRow, outcome, estimator, **wanted).by("quantity").items():
        scale = with_decimals(scale_of(facts.words(outcome).measures[quantity]), outcome, rows)
        # `measure` tells a risk from a restricted mean in ard.csv.
        cells = (scale.with_interval(extended(rows.one(arm=arm), measure=quantity)) for arm in arms)  # type: ignore[arg-type]
        yield Row([f"{scale.heading}, with {confidence(outcome)}", *cells])


def _tests(facts: Facts, outcome: SurvivalOutcome, columns: Sequence[str]) -> Iterator[Row]:
    """With a cell for each arm or comparison. The table of estimators has the hazard ratios that go with them."""
    for test, rows in facts.in_primary_set(ClassicalTestRow, outcome, subgroup="").by("test").items():
        named = {row.compared: extended(row, measure=test, chi_square=row.statistic) for row in rows}
        cells = {
            compared: fill("χ² {statistic}, {p}", statistic=number(row, "chi_square", 2), p=p_statement(row))
            for compared, row in named.items()
        }
        account = accounts.account_of(facts, outcome, rows[0].estimator)
        within = accounts.stratification(facts, account) or (", not stratified" if facts.strata else "")
        if not cells.keys().isdisjoint(columns):
            yield Row([_TESTS[test] + within, *(cells.get(column, "") for column in columns)])


def _named_tests(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Table]:
    rows = []
    for name in facts.named:
        if tests := list(_tests(facts, outcome, [name])):
            rows += [Row([facts.versus(name, "against")], "heading"), *tests]
    if rows and facts.prints_every_p:
        yield Table(
            f"{facts.outcome(outcome.name)}: conventional tests of the named comparisons",
            facts.population,
            [Column("Comparison and test", "left"), Column("Result")],
            rows,
            ["Each side's patients are one group.", *looks.this_cut_alone(facts, outcome)],
            key=display_name("comparison_tests", outcome.name),
        )


def _estimated(facts: Facts, outcome: SurvivalOutcome, arms: Sequence[str]) -> Iterator[Row]:
    yield _events(facts, outcome, arms, "Events, n (%)")
    if estimated := list(_at_horizon(facts, outcome, outcome.primary, arms)):
        yield from (Row(["Estimated in each arm"], "heading"), *estimated)


def _descriptions(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Table]:
    """The follow-up as observed and, unless the report is blind, the conventional tests."""
    footnotes = [_key(facts, outcome), *looks.this_cut_alone(facts, outcome)]
    for part, arms in [("", [""])] if facts.blind else notes.arms_in_parts(facts):
        rows = list(_observed(facts, outcome, arms))
        title = "events and follow-up"
        if facts.prints_every_p and (conventional := list(_tests(facts, outcome, arms))):
            rows += [Row([f"Each arm against {facts.arm(facts.reference)}"], "heading"), *conventional]
            title = "events, follow-up and conventional tests"
        columns = notes.arm_columns(facts, arms)
        yield Table(
            f"{facts.outcome(outcome.name)}: {title}{part}",
            facts.population,
            columns,
            rows,
            footnotes,
            key=display_name("events", outcome.name),
        )


def _key(facts: Facts, outcome: SurvivalOutcome) -> str:
    sentences = ["Median follow-up is by the reverse Kaplan–Meier method."]
    if outcome.competing is None:
        limits = "" if facts.cluster else ", with Brookmeyer and Crowley's confidence intervals (CI)"
        sentences.append(f"Quartiles are those of the Kaplan–Meier curve{limits}.")
    times = [row.median_follow_up for row in facts.rows(FollowUpRow, outcome=outcome.name)]
    for row in facts.rows(QuartileRow, outcome=outcome.name):
        times += [row.estimate] if facts.cluster else [row.estimate, row.ci_low, row.ci_high]
    if any(map(math.isnan, times)):
        sentences.append(f"{NOT_ESTIMABLE}: not estimable.")
    if facts.prints_every_p and (adjusted := accounts.accounts_of(facts, outcome).where(estimator="adjusted_logrank")):
        covariates = accounts.covariates_in_words(facts, adjusted[0])
        sentences.append(sentence(f"Covariates of the adjusted log-rank test: {covariates}"))
    if outcome.primary == "cox_adjusted" and not facts.blind:
        sentences.append("The test of proportional hazards is of the two arms compared, with no covariates.")
    if facts.counts(outcome).missing:
        sentences.append("A patient with no time or no status is censored at time 0.")
    return " ".join(sentences)


def _steps(rows: Sequence[CurveRow], rising: bool) -> Steps:
    def height(risk: float) -> float:
        return 100 * (risk if rising else 1 - risk)

    has_band = not all(math.isnan(row.ci_low) for row in rows)
    band = [(height(row.ci_low), height(row.ci_high)) for row in rows] if has_band else []
    return Steps([row.time for row in rows], [height(row.risk) for row in rows], [row.censored for row in rows], band)


def _curve_name(outcome: SurvivalOutcome) -> str:
    return "Kaplan–Meier" if outcome.competing is None else "Aalen–Johansen"


def _landmarks(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Table]:
    every = facts.rows(LandmarkRow, outcome=outcome.name)
    if not every:
        return
    scale = Scale(chance(outcome.event_is_good), "%", 1, times=100, thresholds=(1,))

    def cell(row: LandmarkRow) -> Text:
        named = extended(row, level=spell(row.time))
        risk: Text = scale.value(named, "risk")
        if not math.isnan(row.ci_low):
            risk = with_limits(risk, scale.value(named, "ci_low"), scale.value(named, "ci_high"))
        return fill("{risk}; {patients} at risk", risk=risk, patients=count(named, "at_risk"))

    with_interval = "" if facts.cluster else f" ({confidence(outcome)})"
    key = [
        f"The percentage who had the event by each time{with_interval}, from the {_curve_name(outcome)} curve, with no "
        "weights and no covariates.",
        f"The horizon of the contrasts is {as_given(outcome.horizon or 0)}."
        if _has_contrast_at_horizon(facts, outcome)
        else "",
        _NO_LIMITS if facts.cluster else f"Confidence intervals (CI) are {curve_limits(outcome)}.",
    ]
    if not facts.cluster and any(row.risk in (0, 1) for row in every):
        key.append("That scale has no limits for 0% or 100%.")
    if any(math.isnan(row.risk) for row in every):
        key.append(f"{NOT_ESTIMABLE}: not estimable, since follow-up ends earlier.")
    title = f"{facts.outcome(outcome.name)}: {scale.name} at each landmark"
    for part, arms in notes.in_parts(facts.arms or [""], notes.ARMS_PER_TABLE):
        rows = [
            Row([as_given(time), *(cell(at_time.one(arm=arm)) for arm in arms)])
            for time, at_time in every.by("time").items()
        ]
        columns = notes.arm_columns(facts, arms, with_unit("Time", outcome.unit))
        yield Table(
            title + part, facts.population, columns, rows, [join(" ", key)], key=display_name("landmarks", outcome.name)
        )


def _has_contrast_at_horizon(facts: Facts, outcome: SurvivalOutcome) -> bool:
    """Whether the table of landmarks must say which of its times that is."""
    return bool(outcome.other_horizons) and not facts.blind and set(outcome.measures) != {HAZARD_RATIO}


def _curves(facts: Facts, outcome: SurvivalOutcome) -> Figure:
    arms = facts.arms or [""]
    rising = outcome.competing is not None
    unweighted = _curve_name(outcome)
    panels = []
    for estimator, rows in facts.rows(CurveRow, outcome=outcome.name).by("estimator").items():
        curves = {arm: _steps(of_arm, rising) for arm, of_arm in rows.by("arm").items() if arm in arms}
        panels.append((notes.name_of(facts, estimator, outcome) if estimator else unweighted, curves))
    at_risk = facts.rows(AtRiskRow, outcome=outcome.name).by("arm")
    counts = {arm: [count(extended(row, level=spell(row.time)), "at_risk") for row in at_risk[arm]] for arm in arms}
    ticks = [row.time for row in at_risk[""]]
    y_label = "Had the event (%)" if rising else "Free of the event (%)"
    named = {arm: (facts.arm(arm), counts[arm]) for arm in arms}
    chart = CurvesChart(panels, named, ticks, with_unit("Time", outcome.unit), y_label, rising, outcome.horizon)
    any_censored = any(any(curve.censored) for curve in panels[0][1].values())
    key = ["The short strokes mark censored times." if any_censored else ""]
    if any(curve.band for curve in panels[0][1].values()):
        key.append(
            f"Shading is the {unweighted} curve's pointwise {planned_percent(outcome.confidence)} confidence interval."
        )
    key += ["The vertical line is the horizon." if outcome.horizon else ""]
    described = (f"{facts.arm(arm)}: {join(', ', counts[arm])}." for arm in arms)
    return Figure(
        f"{facts.outcome(outcome.name)}: {'cumulative incidence' if rising else 'time to the event'}",
        facts.population,
        " ".join([f"{unweighted} curves. At risk at times {'; '.join(map(as_given, ticks))}.", *described]),
        partial(draw_curves, chart),
        [join(" ", key)] if any(key) else [],
        [patients for arm in arms for patients in counts[arm]],
        key=display_name("curves", outcome.name),
    )


def primary(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Block]:
    rivals = outcome.competing is not None and outcome.horizon
    key = f"The {chance(outcome.event_is_good)} is the cumulative incidence, which allows for the competing events."
    key = key if rivals and not outcome.traits.comparator else ""
    yield from primary_tables(facts, outcome, partial(_estimated, facts, outcome), key=key)
    yield from other_measures(facts, outcome, partial(_at_horizon, facts, outcome))
    yield _curves(facts, outcome)
    yield from _landmarks(facts, outcome)
    yield from _descriptions(facts, outcome)
    yield from _named_tests(facts, outcome)


def when_blind(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Block]:
    if facts.blind:
        yield from _descriptions(facts, outcome)
        yield _curves(facts, outcome)
        yield from _landmarks(facts, outcome)


def arm_rows(facts: Facts, outcome: SurvivalOutcome) -> Iterator[Row]:
    yield _events(facts, outcome, facts.arms, f"{facts.outcome(outcome.name)}: events, n (%)")
    wanted = "rmst" if outcome.measures[0] in OF_RESTRICTED_MEANS else "risk"
    yield from _at_horizon(facts, outcome, outcome.primary, facts.arms, quantity=wanted)
