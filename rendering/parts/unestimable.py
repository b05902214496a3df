"""The outcomes that have too few data for any estimate. No other part of the results knows of them."""

from collections.abc import Iterator

from ...schemas.kinds.common import Outcome
from ...schemas.rows import AnalysisRow
from ..document import Column, Paragraph, Row, Table
from ..facts import Facts
from ..formatting import count
from ..text import fill, listing

NOT_ESTIMATED = "Not estimable, for want of data."


def unestimable_in_brief(facts: Facts) -> Iterator[Paragraph]:
    if facts.unestimable:
        named = listing(facts.heading(outcome) for outcome in facts.unestimable)
        yield Paragraph(f"{named}. The results give the reasons.", "Not estimable, for want of data:")


def why_unestimable(facts: Facts, outcome: Outcome) -> str:
    """To stand after its name."""
    reason = facts.rows(AnalysisRow, outcome=outcome.name).one(subgroup="").note
    return reason.replace(f'Outcome "{outcome.name}"', "It")


def unestimable_table(facts: Facts) -> Iterator[Table]:
    rows = []
    for outcome in facts.unestimable:
        counts = (facts.counts(outcome, arm) for arm in facts.of(outcome).arms)
        observed = listing(
            fill(
                "{observed} of {size} with {arm}",
                observed=count(row, "observed"),
                size=count(row, "patients"),
                arm=facts.arm(row.arm),
            )
            for row in counts
        )
        rows.append(Row([facts.heading(outcome), observed, why_unestimable(facts, outcome)]))
    if rows:
        columns = [Column(heading, "left") for heading in ("Outcome", "Patients with the outcome", "Reason")]
        note = "No model was fitted to these outcomes, in any arm or subgroup."
        yield Table(
            "Outcomes that could not be estimated",
            facts.of(*facts.unestimable).population,
            columns,
            rows,
            [note],
            key="unestimable",
        )
