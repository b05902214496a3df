"""Warnings about the look that a run's data are."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...schemas.hypotheses import NOT_MONITORED
from ...schemas.kinds.common import Outcome
from ...schemas.looks import Look, is_combined
from ...schemas.results import Results
from ...stats.inference.looks import LEAST_GAIN, STRICTEST, LookTest, SequentialDesign, has_fallen
from . import TESTS_OF_NO_DIFFERENCE

# With fewer degrees of freedom than this, edition 1's z is far enough from normal to deserve a warning.
FEWEST_DEGREES = 30


def reversal_by_edition_2(design: SequentialDesign, as_spent: Sequence[Look], z: float, crossed: bool) -> str:
    """A warning if edition 2's rule, applied to the same cuts, would conclude otherwise.

    Args:
        design: The plan's.
        as_spent: The looks that set the boundaries, up to the run's own.
        z: That of the single test of the run's cut.
        crossed: Whether the run's look crossed its boundary.
    """
    tests: list[LookTest] = []
    for look in as_spent:
        gain = design.gain([test.information for test in tests], look.cut.alone.information)
        is_look = look.test.last or gain >= LEAST_GAIN
        if is_look:
            tests.append(design.test(tests, look.cut.alone, look.test.last))
    rule = "The conclusion is not secure: edition 2's rule for looks, which tests each cut by itself,"
    if not is_look:
        return f"{rule} would find too little new information here for a look." if crossed else ""
    boundary = min(tests[-1].boundary, STRICTEST)
    if design.crosses(z, boundary) == crossed:
        return ""
    sign = {0: "±", 1: "", -1: "−"}[design.side]
    numbers = f"z={z:.3f}, boundary {sign}{boundary:.3f}".replace("-", "−")
    return f"{rule} {'would not' if crossed else 'would'} find the boundary crossed ({numbers})."


def of_little_information(look: Look, as_spent: Sequence[Look]) -> Iterator[str]:
    """Only `--final` or `--repeat-look` makes a look of such a cut."""
    if look.too_alike:
        earlier = " and ".join(f"look {number}" for number in look.too_alike)
        yield (
            f"This cut adds less than {LEAST_GAIN:.0%} of the planned information to {earlier}. Its estimate is not "
            f"combined with that of {earlier}, since a small correction of the data could then move the result far."
        )
    *before, now = (spent.test.information for spent in as_spent)
    if before and has_fallen(before[-1], now):
        yield (
            f"The information fell after look {len(before)}, so this look's boundary is Bonferroni's for the error "
            "that was left, which is stricter than usual."
        )


def monitored_key(results: Results, outcome: Outcome) -> dict[str, str]:
    """The columns that tell the monitored contrast's rows."""
    rows = results.conclusions
    [key] = rows[(rows["outcome"] == outcome.name) & (rows["note"] != NOT_MONITORED)].to_dict("records")
    return {column: key[column] for column in ("outcome", "arm", "comparison")}


def of_estimate(results: Results, outcome: Outcome) -> Iterator[str]:
    if caution := outcome.interim_caution:
        yield caution
    estimates = results.estimates
    key = monitored_key(results, outcome)
    primary = estimates[estimates["primary"] & estimates[list(key)].eq(key).all(axis=1)].iloc[0]
    if is_combined(outcome) and (freedom := primary["df"]) < FEWEST_DEGREES:
        yield (
            f"The boundary takes z to be normal, but its standard error has only {freedom:.0f} degrees of freedom, so "
            "a crossing by chance is more likely than the plan allows."
        )


def of_conventional_tests(results: Results, outcome: Outcome, look: Look) -> Iterator[str]:
    """The root of a conventional test's chi-square is its z. It is a test of no difference, and not of a margin."""
    if outcome.margin:
        return
    if outcome.test:
        yield from _of_repeated_interval(look.test)
        return
    wanted = monitored_key(results, outcome) | {"subgroup": "", "covariate_set": outcome.covariate_sets[0]}
    tests = results.tests[results.tests[list(wanted)].eq(wanted).all(axis=1)].dropna(subset="statistic")
    for test, chi_square in zip(tests["test"], tests["statistic"], strict=True):
        if test in TESTS_OF_NO_DIFFERENCE and (np.sqrt(chi_square) >= look.test.boundary) != look.test.crossed:
            yield (
                f"The {TESTS_OF_NO_DIFFERENCE[test]} test disagrees with the conclusion: its statistic "
                f"{'would not' if look.test.crossed else 'would'} cross this look's boundary. The conclusion rests on "
                "the primary estimate's own z."
            )


def _of_repeated_interval(look: LookTest) -> Iterator[str]:
    """The log-rank test decides the look, and the interval is the primary estimator's."""
    low, high = look.interval
    side_excluded = int(low > 0) - int(high < 0)
    if side_excluded != (np.sign(look.z) if look.crossed else 0):
        yield (
            "The log-rank test and the repeated interval disagree at this look. The conclusion rests on the test, as "
            "the plan says."
        )
