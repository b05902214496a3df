"""A trial's adverse events once they are read, and the result table that counts them."""

from dataclasses import dataclass

import pandas as pd

from .rows import Count, ResultRow, limits_in_order

# The name of their table among `Trial.records`.
HARMS = "harms"
UNCODED = "Uncoded"


@dataclass(frozen=True)
class Records:
    """The events of the patients in the population of `[harms]`, in an order that owes nothing to the file's."""

    # A row for each event. `patient` is a row of the trial. `arm`, `group` and `term` are categoricals of text.
    # `arm` is blank when blind, and `group` when the plan names no column for it.
    events: pd.DataFrame
    kinds: pd.DataFrame  # the same rows, with a column of flags for each of the plan's kinds
    patients: dict[str, int]  # by the arm received, in print order
    reference: str


class HarmRow(ResultRow, table="harms", key=("kind", "group", "term", "arm"), check=limits_in_order):
    """An arm's patients with an adverse event: the rows of `harms.csv`. A blank kind, group or term is any."""

    kind: str
    group: str
    term: str
    arm: str  # blank only in a blind run
    patients: Count
    affected: Count
    events: Count
    difference: float  # in risk, from the reference
    ci_low: float
    ci_high: float
