"""Warnings that the missing outcomes may bias a comparison: the arms differ in them, or their patients died."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...schemas.trial import Trial
from ...schemas.visit_tables import under_strategies
from ...schemas.wording import count
from ...stats.arrays import Flags
from ...stats.inference.measures import Comparison
from ...stats.inference.shares import equal_shares_p_value
from ..cohorts import Cohort
from ..fitted import Caution
from .deaths import died
from .models import could_move

# Exact, since 0.3 − 0.2 falls short of 0.1 in floating point.
WIDE_GAP = Fraction(1, 10)
BEYOND_CHANCE = 0.05


def of_unequal_missingness(cohort: Cohort, comparison: Comparison) -> Iterator[Caution]:
    """Each side's patients are one group."""
    sides = [np.isin(cohort.arm, arms) for arms in comparison.groups]
    missing, patients = [int((~cohort.observed[rows]).sum()) for rows in sides], [int(rows.sum()) for rows in sides]
    first, second = map(Fraction, missing, patients)
    if abs(first - second) < WIDE_GAP:
        return
    units = cohort.units()
    side_of_unit = np.select([rows[units.first_patients] for rows in sides], [0, 1], 2)
    if equal_shares_p_value(~cohort.observed, replace(units, arm=side_of_unit), (0, 1)) >= BEYOND_CHANCE:
        return
    link = " and " if len(comparison.arms) == 2 else ", and for "
    by_arm = link.join(
        f"{lacking:,} of {size:,} patients ({lacking / size:.0%}) in {cohort.arms.quoted(arms)}"
        for lacking, size, arms in zip(missing, patients, comparison.groups, strict=True)
    )
    aside = cohort.outcome.or_set_aside
    yield Caution(
        True,
        f"The outcome{_when(cohort)} is missing{aside} for {by_arm}. Chance is unlikely to explain the gap, and the "
        "data cannot confirm what is assumed of those outcomes.",
        "The arms differ in their share of missing outcomes.",
        undermines=True,
    )


def of_deaths(trial: Trial, cohort: Cohort, arms: tuple[int, ...]) -> Iterator[Caution]:
    """`arms` are those of a comparison or, in a blind run, the one that holds everybody."""
    deaths = cohort.by_arm(died(trial)[cohort.rows] & ~cohort.observed & ~_under_a_strategy(cohort))
    with_deaths = [a for a in arms if deaths[a]]
    if not with_deaths:
        return
    places = [f' in arm "{label}"' for label in cohort.arms.labels] if trial.arm is not None else [""]
    by_arm = " and ".join(count(deaths[a], "patient") + places[a] for a in with_deaths)
    cure = " To say what a death means for the outcome, list it under [events], and give the outcome such a strategy."
    yield Caution(
        True,
        f"The reason for leaving names death for {by_arm}, whose outcome{_when(cohort)} is missing. No composite or "
        "hypothetical strategy covers them, so the analysis treats them like anyone else who lacks the outcome."
        + (cure if cohort.outcome.REPLACEABLE else ""),
        "Some patients with no outcome died, and no composite or hypothetical strategy covers them.",
        undermines=could_move(deaths[with_deaths].max(), cohort.by_arm(cohort.observed)[list(arms)]),
    )


def _under_a_strategy(cohort: Cohort) -> Flags:
    """Those whose outcome an event has replaced or set aside. Treatment policy cannot cover a death (ICH E9(R1))."""
    covered = under_strategies(cohort.outcome, cohort.columns, cohort.arm.size, "hypothetical", "composite")
    return covered[cohort.outcome.primary_positions[-1]]


def _when(cohort: Cohort) -> str:
    if cohort.outcome.averaged_visits:
        return " at one or more of the averaged visits"
    return " at the primary visit" if len(cohort.outcome.visit_names) > 1 else ""
