"""What a report, the terminal and a notification say of a cut of the data."""

from collections.abc import Iterator

from ...schemas.cuts import CutStanding, Losses
from ...schemas.plan.tables import Plan
from ..formatting import count, extended, timestamp
from ..text import Text, fill, listing, sentence

_DATED_BY = {
    "option": "as given for this run",
    "plan": "as the plan states",
    "name": "from the name under which the data arrived",
    "earlier_run": "as in an earlier run on these data",
}
_DATE_DOUBTS = {
    "same_date": "The data files have changed since the last cut, but their date has not: both are dated {date}.",
    "other_date": "The date of the data cut has changed from {before} to {date}, but the data have not.",
    "earlier_date": "This cut is dated {date}, which is earlier than the cut that arrived before it ({before}).",
}


def cut_date(plan: Plan, cut: CutStanding) -> str:
    planned = str(plan.study.data_cut or "")
    if not cut.date:
        return planned and f"{planned}, {_DATED_BY['plan']}"
    overruled = f". The plan states {planned}" if planned not in ("", cut.date) else ""
    return f"{cut.date}, {_DATED_BY[cut.dated_by]}{overruled}"


def cut_warnings(cut: CutStanding) -> list[Text]:
    """None holds a result or a cell, unless somebody wrote one in the reason for voiding the cut."""
    return list(_warnings(cut))


def _warnings(cut: CutStanding) -> Iterator[Text]:
    if cut.voided_at:
        reason = cut.void_reason and f": {cut.void_reason}"
        yield sentence(f"These data were entered as void at {timestamp(cut.voided_at)}{reason}")
    if cut.replaced_at:
        yield (
            f"This report is on an older cut of the data, which a later one has replaced: {cut.replaced_by}, which "
            f"arrived at {timestamp(cut.replaced_at)}."
        )
    for losses in cut.losses:
        yield _losses(losses, cut.limit_passed if losses.gone else None)
    if cut.date_doubt:
        yield _DATE_DOUBTS[cut.date_doubt].format(date=cut.date, before=cut.date_before)


def _losses(losses: Losses, limit_passed: int | None) -> Text:
    row = extended(losses, context="losses", variable=losses.earlier_run)
    phrases = {
        "gone": ("{} is gone from the data", "{} are gone from the data"),
        "changed_arm": ("{} has changed arm", "{} have changed arm"),
        "lost_outcome": ("{} had a recorded outcome that is now missing",) * 2,
    }
    counted = [
        fill(one if getattr(losses, name) == 1 else several, count(row, name))
        for name, (one, several) in phrases.items()
        if getattr(losses, name)
    ]
    return fill(
        "Of the {before} patients in run {run}, {at_least}{counted}.{unmatched}{limit}",
        before=count(row, "patients_before"),
        run=losses.earlier_run,
        at_least="" if losses.matched else "at least ",
        counted=listing(counted),
        unmatched="" if losses.matched else " The two runs' patients could not be matched one by one.",
        limit="" if limit_passed is None else f" The plan allows a loss of at most {limit_passed:,}.",
    )
