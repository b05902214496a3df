"""Which patients meet a `where` that selects among them, such as a population's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...schemas.plan.columns import reveals
from ...schemas.plan.tables import Plan, Where
from ...schemas.refusal import Problem
from ...schemas.trial import PopulationSummary
from ...schemas.wording import population_table, quote_all
from ..cells.column import Cells, Findings
from .filters import Meeting, meeting


class Condition(NamedTuple):
    test: Meeting
    on_outcome: tuple[str, ...] = ()

    @property
    def met(self) -> np.ndarray:
        return self.test.rows


class Members(NamedTuple):
    flags: np.ndarray
    conditions: tuple[Condition, ...] = ()


def conditions(where: Where, columns: Mapping[str, Cells], table: str) -> Iterator[tuple[Cells, Condition]]:
    """`table` is the plan's, for messages. A column that could not be read has its own problem, and is passed over."""
    for name in (name for name in where if name in columns):
        cells = columns[name]
        test = meeting(cells, where[name], f"{table} where")
        if not test.rows.any():
            cells.warn(f"has no row with {test.values}, which {table} where lists. Check the spelling.")
        yield cells, Condition(test)


def read_populations(plan: Plan, columns: Mapping[str, Cells], findings: Findings) -> dict[str, Members]:
    patients = max((len(cells.rows) for cells in columns.values()), default=0)
    found = {}
    for name, population in plan.populations.items():
        table = population_table(name)
        own = tuple(
            condition._replace(on_outcome=_own_outcomes(plan, name, cells, columns, table))
            for cells, condition in conditions(population.where, columns, table)
        )
        found[name] = Members(np.all([np.ones(patients, dtype=bool), *(each.met for each in own)], axis=0), own)
        if patients and not found[name].flags.any():
            findings.problems.append(Problem(f"{table} holds no patient. Correct its where."))
    return found


def _own_outcomes(
    plan: Plan, population: str, cells: Cells, columns: Mapping[str, Cells], table: str
) -> tuple[str, ...]:
    """The outcomes that are analysed in this population, although it is chosen by their own values."""
    names = tuple(
        outcome.name
        for outcome in plan.resolved_outcomes()
        if outcome.population == population
        if any(
            own.request is cells.request and own.column.name == cells.column.name
            for own in filter(None, map(columns.get, outcome.columns))
        )
        or any(reveals(plan, cells.name, column) for column in outcome.columns)
    )
    if names:
        cells.warn(
            f"is an outcome ({quote_all(names)}), and {table} where selects its patients by it. Selecting on an "
            "outcome loses the protection of randomization, and can bias the comparison. Check that the protocol "
            "asks for it."
        )
    return names


def summarize_populations(
    populations: Mapping[str, Members],
    arms: Mapping[str, np.ndarray],
    labels: Mapping[str, str],
    cluster: np.ndarray | None,
) -> dict[str, PopulationSummary]:
    """`arms` has flags for each arm's patients, and under a blank for everyone."""

    def summary(members: Members) -> PopulationSummary:
        left, steps = arms[""], []
        for test, on_outcome in members.conditions:
            lost, left = left & ~test.rows, left & test.rows
            by_arm = {label: int((lost & arms[arm]).sum()) for arm, label in labels.items()}
            step = test.step(int(left.sum()), int(lost.sum()))
            steps.append(replace(step, removed_by_arm=by_arm, on_outcome=on_outcome))
        rows = {arm: members.flags & flags for arm, flags in arms.items()}
        clusters = {} if cluster is None else {arm: len(pd.unique(cluster[flags])) for arm, flags in rows.items()}
        return PopulationSummary({arm: int(flags.sum()) for arm, flags in rows.items()}, clusters, tuple(steps))

    return {name: summary(members) for name, members in {"": Members(arms[""]), **populations}.items()}
