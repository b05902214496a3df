"""Counting adverse events: by kind, body system, term and arm."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from ..schemas.harms import Records
from ..stats.harms import risk_difference
from .fitted import Record

NOT_COMPARED = (np.nan, np.nan, np.nan)


def tabulate_harms(harms: Records, confidence: float, clustered: bool) -> list[Record]:
    """The rows of the table `harms`. Newcombe's interval takes patients as independent, so clusters get none."""
    sizes, reference = harms.patients, harms.reference

    @cache
    def contrast(arm: str, affected: int, in_reference: int) -> tuple[float, float, float]:
        if arm == reference or not (sizes[arm] and sizes[reference]):
            return NOT_COMPARED
        found = risk_difference((affected, sizes[arm]), (in_reference, sizes[reference]), confidence)
        return (found[0], np.nan, np.nan) if clustered else found

    rows = []
    for kind, events in {"": harms.events, **{name: harms.events[own] for name, own in harms.kinds.items()}}.items():
        for (group, term), by_arm in sorted(_counts(events).items()):
            for arm, patients in sizes.items():
                affected, number = by_arm.get(arm, (0, 0))
                difference, low, high = contrast(arm, affected, by_arm.get(reference, (0, 0))[0])
                key = {"kind": kind, "group": group, "term": term, "arm": arm, "patients": patients}
                rows.append(
                    key
                    | {"affected": affected, "events": number, "difference": difference, "ci_low": low, "ci_high": high}
                )
    return rows


def _counts(events: pd.DataFrame) -> dict[tuple[str, str], dict[str, tuple[int, int]]]:
    """(group, term) → arm → the patients affected, and their events. The row for any event is there even if empty."""
    counts: dict[tuple[str, str], dict[str, tuple[int, int]]] = {("", ""): {}}
    for columns in ([], ["group"], ["group", "term"]):
        for (arm, *labels), found in _by(events, ["arm", *columns]):
            group, term, *_ = *labels, "", ""
            counts.setdefault((group, term), {})[arm] = found
    return counts


def _by(events: pd.DataFrame, columns: list[str]) -> Iterator[tuple[tuple[str, ...], tuple[int, int]]]:
    table = events.groupby(columns, observed=True)["patient"].agg(["nunique", "size"]).reset_index()
    return ((row[:-2], row[-2:]) for row in table.itertuples(index=False, name=None))
