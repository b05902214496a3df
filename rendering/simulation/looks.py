"""What a simulation with interim looks found: how often its trials crossed a boundary, and when they stopped."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ...schemas.hypotheses import Hypothesis
from ...schemas.named_tests import NAMED_TESTS
from ...schemas.scenario.results import PLANNING_TRIALS, SimulatedLooks, SimulationResults
from ...schemas.scenario.tables import ScenarioLooks
from ..document import Column, Row, Table
from ..formatting import as_given, planned_percent, rounded
from ..parts.looks import SPENDING
from ..text import listing
from .findings import (
    IN_BRACKETS,
    clearly_above,
    in_sentence,
    of_rough_chances,
    percent,
    rows_of,
    subtitle,
    with_error,
)

# A look's mean share of the information may be this far from the one that the scenario asked for, with no warning.
MOST_ASTRAY = 0.1


def _planned(findings: SimulationResults) -> ScenarioLooks:
    assert findings.scenario is not None and findings.scenario.looks is not None
    return findings.scenario.looks


def looks_headlines(findings: SimulationResults, looks: SimulatedLooks) -> Iterator[tuple[str, str]]:
    for patients in dict.fromkeys(looks.monitoring["patients"]):
        rows = rows_of(looks.monitoring, patients=patients)
        followed = f"{_chances(rows, '')}. {_expected_patients(rows)}"
        found = f"The {followed}"
        if _planned(findings).futility_below:
            ignored = _chances(rows, "_ignoring_futility")
            found = f"With the futility rule followed, the {followed} With the rule ignored, the {ignored}."
        yield f"With up to {patients:,} patients.", f"{found} Write planned_se = {rows[0].planned_se:g} in the plan."


def _chances(rows: list[Any], suffix: str) -> str:
    chances = (
        f"{'power' if row.truth else 'type I error'} was {percent(getattr(row, f'power{suffix}'))}" for row in rows
    )
    return " and the ".join(chances)


def _expected_patients(rows: list[Any]) -> str:
    sizes = (f"{rounded(row.expected_patients, 0)} with {'the' if row.truth else 'no'} effect" for row in rows)
    return f"The expected number of patients was {listing(sizes)}."


def looks_warnings(findings: SimulationResults, looks: SimulatedLooks) -> Iterator[str]:
    outcome, alpha = findings.outcome, 1 - findings.outcome.confidence
    yield from of_rough_chances(findings)
    if (Hypothesis.of(outcome).benefit * looks.monitoring["truth"] < 0).any():
        yield (
            f'The scenario\'s effect is a harm, since better = "{outcome.better}". The power is then the chance of '
            "showing that harm, and any futility rule works against it."
        )
    for row in rows_of(looks.monitoring):
        error = row.power_ignoring_futility
        if not row.truth and clearly_above(error, alpha, row.trials):
            yield (
                f"{row.setting}: with no stopping for futility, the type I error is {percent(error)}, clearly above "
                f"the planned {planned_percent(alpha)}."
            )
        by_look = rows_of(looks.stopping, setting=row.setting)
        if missed := [f"look {look.look} in {look.no_look:,}" for look in by_look if look.no_look]:
            yield (
                f"{row.setting}: of {row.trials:,} trials, some could not take a look: {listing(missed)}. The cut had "
                "too few data or too little new information. A trial that lacks its last look counts as not crossing."
            )
        for look, wanted in zip(by_look, _planned(findings).fractions, strict=False):
            if abs(look.fraction - wanted) > MOST_ASTRAY:
                yield (
                    f"{row.setting}: look {look.look} had {percent(look.fraction)} of the planned information on "
                    f"average, where the scenario asks for {planned_percent(wanted)}."
                )


def _timing(findings: SimulationResults) -> str:
    planned, scenario = _planned(findings), findings.scenario
    assert scenario is not None
    shares = listing(map(planned_percent, planned.fractions))
    sizes = listing(f"{size:,}" for size in planned.patients)
    if scenario.outcome.follow_up is None:
        when = f"after {shares} of the patients" if planned.fractions else f"after {sizes} patients"
        held = "A cut has the outcomes of all its patients, but for the missing ones, and nobody else has entered."
        held += " Clusters enter whole, one after another." if scenario.design.cluster_size else ""
    else:
        events = f"at {shares} of the events that the whole trial expects with the scenario's effect"
        when = events if planned.fractions else f"when {sizes} patients have entered"
        held = "A cut has the patients who have entered, censored at its date."
    return f"Interim looks come {when}, and the last look at the end of the trial. {held}"


def looks_fields(findings: SimulationResults) -> list[tuple[str, str]]:
    planned, outcome = _planned(findings), findings.outcome
    test = f"the primary estimator ({in_sentence(findings, outcome.primary)})"
    test = f"the {NAMED_TESTS[outcome.test].name}" if outcome.test else test
    futility = "None."
    if planned.futility_below:
        side = f"a {outcome.better} result" if outcome.better else "the side that is observed"
        futility = (
            f"Stopping is advised if the conditional power, towards {side}, is below "
            f"{planned_percent(planned.futility_below)}. The rule does not bind, and changes no boundary."
        )
    return [
        ("Timing", _timing(findings)),
        (
            "Boundary",
            f"A two-sided level of {planned_percent(1 - outcome.confidence)} is spent by Lan and DeMets's function of "
            f"the {SPENDING[planned.spending]} type, on the information that each cut has. Each look is a test by "
            f"{test}. A trial stops when it crosses on either side, or has the planned information.",
        ),
        ("Futility", futility),
        (
            "planned_se",
            f"The median standard error of {PLANNING_TRIALS} further whole trials with the scenario's effect"
            f"{', on the logarithmic scale' if outcome.measure.logarithmic else ''}. Every trial of that size is "
            "monitored with it.",
        ),
    ]


def monitoring_table(findings: SimulationResults, looks: SimulatedLooks) -> Table:
    has_rule = bool(_planned(findings).futility_below)
    headings = ["planned_se", "Power or\ntype I error, %", "Expected\npatients"]
    rows = []
    for row in rows_of(looks.monitoring):
        cells = [as_given(row.planned_se), with_error(row, "power", 1, 100), with_error(row, "expected_patients", 1)]
        if has_rule:
            cells += [with_error(row, field, 1, 100) for field in ("futility", "power_ignoring_futility")]
        rows.append(Row([row.setting, *cells]))
    note = f"{IN_BRACKETS} N counts both arms. Power and type I error are the chance of crossing on either side."
    if has_rule:
        headings += ["Stopped for\nfutility, %", "Power or type I error,\nrule ignored, %"]
        note += " Only the last column ignores the futility rule. The rule does not bind, so judge the error there."
    columns = [Column("Setting", "left"), *map(Column, headings)]
    return Table("The design over all its looks", subtitle(findings), columns, rows, [note])


def stopping_table(findings: SimulationResults, looks: SimulatedLooks) -> Table:
    reasons = {"efficacy": "Efficacy, %"}
    notes = [
        f"{IN_BRACKETS} The trials that end at a look are given as a percentage of all trials. Patients, information "
        "and boundary are means over the trials that took the look. Information is a percentage of that planned."
    ]
    if findings.outcome.better:
        reasons["harm"] = "Harm, %"
    else:
        notes.append("The scenario does not say which direction is better, so a crossing on either side is efficacy.")
    if _planned(findings).futility_below:
        reasons["futility"] = "Futility, %"
        notes.append("The futility rule is followed.")
    reasons["completed"] = "Completed with\nno crossing, %"
    by_events = looks.stopping["events"].notna().any()

    def cells(look: Any) -> list[str]:
        events = ["–" if pd.isna(look.events) else f"{look.events:,}"] if by_events else []
        means = [rounded(look.patients, 0), percent(look.fraction), rounded(look.boundary, 2)]
        means = ["–"] * len(means) if pd.isna(look.patients) else means
        return [str(look.look), *events, *means, *(with_error(look, reason, 1, 100) for reason in reasons)]

    rows = []
    for setting in looks.monitoring["setting"]:
        rows += [Row([setting], "heading"), *(Row(cells(look)) for look in rows_of(looks.stopping, setting=setting))]
    headings = [*(["Events"] if by_events else []), "Patients", "Information", "Boundary", *reasons.values()]
    columns = [Column("Look", "left"), *map(Column, headings)]
    return Table("The chance of stopping at each look", subtitle(findings), columns, rows, notes)
