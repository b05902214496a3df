"""The wrong results of earlier releases that this one corrects, undone so that a replay can hold a run to the rest.

No row is excused as a whole. Each correction is taken back exactly, so any other difference in its rows still fails.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import pandas as pd

from ...analysis.cohorts import cohorts
from ...audit.manifest import ESTIMATES_NAME
from ...audit.rendition import compare_table
from ...schemas.plan.tables import Plan
from ...schemas.results import SCHEMAS, Results
from ...schemas.trial import Trial
from ...schemas.wording import count, quote_all
from ...stats.inference.units import NEARLY_WHOLE

_OF_A_SCORE_TEST = ["estimate", "ci_low", "ci_high", "p_value", "df"]


def without_corrections(
    plan: Plan,
    trial: Trial,
    results: Results,
    analyse: Callable[[Trial], Results],
    recorded: pd.DataFrame,
    columns: list[str],
) -> tuple[Results, list[str]]:
    """Today's `results` as the run's release would have given them, and a finding for each correction that matters.

    Args:
        plan: The run's plan.
        trial: Its trial.
        results: What `analyse` gives for that trial.
        analyse: The run's analysis.
        recorded: The run's own estimates.
        columns: Those of them that a replay compares.
    """
    if plan.edition > 1:
        # It came with the corrections.
        return results, []

    def differing(candidate: Results) -> frozenset[tuple[str, ...]]:
        estimates, _ = _without_score_tests(candidate.estimates, recorded)
        return compare_table("estimates", recorded, estimates, columns).changed_rows

    findings = []
    if (as_corrected := differing(results)) and _cuts_through_strata(plan, trial):
        uncorrected = analyse(replace(trial, strata_always_reduce=True))
        if len(as_it_was := differing(uncorrected)) < len(as_corrected):
            results = uncorrected
            correction = (
                "strata reduce a variance, or shape the bootstrap's draws, only among patients who are whole strata "
                f"or {NEARLY_WHOLE:.0%} of the trial"
            )
            finding = _finding(correction, sorted(as_corrected - as_it_was))
            findings.append(f"{finding} The run's intervals there may be too narrow: run the plan again to use them.")
    estimates, tested = _without_score_tests(results.estimates, recorded)
    if tested:
        correction = "a ratio with too few events for its variance takes its limits and p-value from a score test"
        findings.append(_finding(correction, tested))
    if findings:
        findings.append("The comparisons below are made without what was corrected.")
    tables = {"estimates": estimates}
    return replace(results, **tables), findings


def _cuts_through_strata(plan: Plan, trial: Trial) -> bool:
    return not all(cohort.balanced for outcome in plan.resolved_outcomes() for cohort in cohorts(trial, outcome))


def _without_score_tests(replayed: pd.DataFrame, recorded: pd.DataFrame) -> tuple[pd.DataFrame, list[tuple[str, ...]]]:
    """With blanks where a score test has filled the run's blanks, and the keys of those rows."""
    key = list(SCHEMAS["estimates"].unique or ())
    # A repeated row is for the comparison to report.
    once = recorded.drop_duplicates(key)[[*key, *_OF_A_SCORE_TEST]]
    before = replayed[key].merge(once, how="left", on=key, indicator=True).set_index(replayed.index)
    is_tested = replayed["se"].isna() & replayed["p_value"].notna()
    filled = is_tested & before["_merge"].eq("both") & before["p_value"].isna()
    blanked = {name: replayed[name].mask(filled & before[name].isna()) for name in _OF_A_SCORE_TEST}
    return replayed.assign(**blanked), list(replayed.loc[filled, key].itertuples(index=False, name=None))


def _finding(correction: str, rows: Iterable[tuple[str, ...]]) -> str:
    analyses = [f"{outcome} {subgroup}".strip() for outcome, subgroup, *_ in rows]
    return (
        f"Corrected since this run: {correction}. That is why this release differs in {count(len(analyses), 'row')} "
        f"of {ESTIMATES_NAME}, for {quote_all(dict.fromkeys(analyses))}."
    )
