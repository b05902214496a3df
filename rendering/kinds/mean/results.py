"""The arms' means, as observed and as estimated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from ....schemas.kinds.common import Outcome
from ....schemas.rows import ArmMeanRow, ClassicalTestRow, EstimateRow
from ... import accounts
from ...document import Column, Row, Table
from ...facts import Facts
from ...formatting import count, fraction, number, p_value, share
from ...parts import notes
from ...parts.patients import mean_and_sd
from ...parts.results import primary_tables
from ...scales import Scale, absolute_scale
from ...text import capitalized
from . import words


def mean_scale(facts: Facts, outcome: Outcome) -> Scale:
    """Of the arms' means: the decimals of their difference, so that a reader can subtract."""
    differences = facts.of_primary(EstimateRow, outcome, measure="difference", headline=True)
    scale = absolute_scale(words.mean(outcome), outcome, differences or facts.of_primary(ArmMeanRow, outcome))
    return replace(scale, thresholds=(1,) if outcome.type == "binary" else ())


def primary(facts: Facts, outcome: Outcome) -> Iterator[Table]:
    key = "" if outcome.type == "binary" else "SD: standard deviation."
    yield from primary_tables(facts, outcome, partial(observed, facts, outcome), mean_scale(facts, outcome), key)
    yield from _stratified_test(facts, outcome)


def _stratified_test(facts: Facts, outcome: Outcome) -> Iterator[Table]:
    tests = facts.rows(ClassicalTestRow, outcome=outcome.name, subgroup="", covariate_set=outcome.covariate_sets[0])
    if not tests:
        return
    within = accounts.stratification(facts, accounts.account_of(facts, outcome, tests[0].estimator))
    strata = f"The test is{within.removeprefix(',')}" if within else "The trial has no strata"
    yield Table(
        f"{facts.outcome(outcome.name)}: Cochran–Mantel–Haenszel test",
        facts.population,
        [Column("Comparison", "left"), Column("Chi-square (1 df)"), Column("p-value")],
        [Row([facts.versus(row.arm, "against"), number(row, "statistic", 2), p_value(row)]) for row in tests],
        [
            f"{strata}. The test uses the observed outcomes, and has no continuity correction. The conclusions rest "
            "on the primary estimate's own test, and not on this one. df: degree of freedom.",
            *dict.fromkeys(row.note for row in tests if row.note),
        ],
    )


def basis(facts: Facts, outcome: Outcome) -> str:
    return "observed or imputed" if notes.has_imputed(facts, outcome) else "observed"


def as_observed(facts: Facts, outcome: Outcome, summary: str) -> str:
    """The label of a plain summary of the outcomes."""
    if notes.has_imputed(facts, outcome):
        return f"{capitalized(summary)}, as observed or imputed"
    return f"Observed {summary}"


def observed(facts: Facts, outcome: Outcome, arms: Sequence[str]) -> Iterator[Row]:
    counts = [facts.counts(outcome, arm) for arm in arms]
    if outcome.type == "binary":
        yield Row([f"Events, n (% of {basis(facts, outcome)})", *(share(row, "events", "observed") for row in counts)])
        return
    if outcome.type == "count":
        yield Row(["Events in all", *(count(row, "events") for row in counts)])
    yield Row(
        [
            as_observed(facts, outcome, "mean (SD)"),
            *(mean_and_sd(row, mean_scale(facts, outcome).decimals) for row in counts),
        ]
    )


def arm_rows(facts: Facts, outcome: Outcome, scale: Scale | None = None) -> Iterator[Row]:
    scale, means = scale or mean_scale(facts, outcome), facts.of_primary(ArmMeanRow, outcome)
    if outcome.type == "binary":
        counts = (facts.counts(outcome, arm) for arm in facts.arms)
        stub = f"{facts.outcome(outcome.name)}: n/N (%) as {basis(facts, outcome)}"
        yield Row([stub, *(fraction(row, "events", "observed") for row in counts)])
        if means:
            yield Row([f"Estimated {scale.label}", *(scale.value(means.one(arm=arm)) for arm in facts.arms)])
    elif means:
        cells = (scale.value(means.one(arm=arm)) for arm in facts.arms)
        yield Row([f"{facts.outcome(outcome.name)}: estimated {scale.label}", *cells])
    else:
        # An estimator that compares the arms may have no estimate for each.
        *_, (label, *described) = (row.cells for row in observed(facts, outcome, facts.arms))
        yield Row([f"{facts.outcome(outcome.name)}: {notes.in_sentence(str(label))}", *described])


def _differs_from_crude(facts: Facts, outcome: Outcome) -> bool:
    """Whether the unadjusted estimator has weights that depend on the covariates."""
    return any(map(accounts.weighted_by, accounts.accounts_of(facts, outcome).where(estimator="unadj")))


def estimator_name(facts: Facts, outcome: Outcome, estimator: str) -> str:
    return words.WEIGHTED_UNADJUSTED if estimator == "unadj" and _differs_from_crude(facts, outcome) else ""
