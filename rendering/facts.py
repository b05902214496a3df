"""What the parts of a report draw on: the result tables as rows, and the names of things."""

import re
from collections import Counter
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from ..schemas.plan import Plan, ResolvedOutcome
from ..schemas.results import Results
from ..schemas.trial import TrialSummary
from .formatting import count, extended
from .text import Text, fill


class Rows(list[Any]):
    """Rows with their columns as attributes. A report makes thousands of small look-ups, where pandas is slow."""

    @classmethod
    def of(cls, frame: Any, context: str) -> "Rows":
        names = list(frame.columns)
        records = zip(*(frame[name].tolist() for name in names), strict=True)
        return cls(SimpleNamespace(context=context, **dict(zip(names, record, strict=True))) for record in records)

    def where(self, **wanted: Any) -> "Rows":
        return Rows(row for row in self if wanted.items() <= vars(row).items())

    def one(self, **wanted: Any) -> Any:
        """The matching row. Taking the first of several would print a wrong number that looks right."""
        (row,) = self.where(**wanted)
        return row

    def by(self, *columns: str) -> dict[Any, "Rows"]:
        """In order of first appearance, keyed by the value of one column or the tuple of several."""
        groups: dict[Any, Rows] = {}
        for row in self:
            key = tuple(getattr(row, column) for column in columns)
            groups.setdefault(key if len(key) > 1 else key[0], Rows()).append(row)
        return groups


class Facts:
    def __init__(self, plan: Plan, summary: TrialSummary, results: Results) -> None:
        self.plan, self.summary, self.results = plan, summary, results
        self.blind = plan.report.blind
        self.outcomes = plan.resolved_outcomes()
        self.arms = () if self.blind else summary.arms
        self.compared = [arm for arm in self.arms if arm != summary.reference]
        self.cluster = plan.treatment.cluster if plan.treatment else None
        self.strata = plan.treatment.strata if plan.treatment else ()
        self._tables: dict[str, Rows] = {}
        labels = summary.variable_labels
        self._arms = _distinct((arm, _readable(summary.arm_labels.get(arm, arm))) for arm in self.arms)
        self._outcomes = _distinct((o.name, o.label or _named(labels.get(o.column), o.name)) for o in self.outcomes)
        self._variables = _distinct((name, _named(labels.get(name), name)) for name in plan.covariates.names)

    def rows(self, table: str, **wanted: Any) -> Rows:
        if table not in self._tables:
            self._tables[table] = Rows.of(getattr(self.results, table), table)
        return self._tables[table].where(**wanted)

    def primary(self, outcome: ResolvedOutcome) -> Rows:
        """The outcome's primary contrasts, in the order of the arms."""
        rows = self.rows("estimates", outcome=outcome.name, primary=True)
        return Rows(rows.one(arm=arm) for arm in self.compared)

    def fitted(self, table: str, outcome: ResolvedOutcome) -> Rows:
        """The whole trial's rows of the primary estimator and covariate set."""
        fit = {"estimator": outcome.primary, "covariate_set": outcome.covariate_sets[0]}
        return self.rows(table, outcome=outcome.name, subgroup="", **fit)

    def counts(self, outcome: ResolvedOutcome, arm: str = "", subgroup: str = "") -> Any:
        return self.rows("counts").one(outcome=outcome.name, arm=arm, subgroup=subgroup)

    def arm(self, arm: str) -> str:
        return self._arms.get(arm, arm) or "All patients"

    def outcome(self, name: str) -> str:
        return self._outcomes.get(name, name)

    def variable(self, name: str, role: str = "covariate") -> str:
        return self.outcome(name) if role == "outcome" else self._variables.get(name, name)

    def level(self, variable: str, level: str) -> str:
        return self.summary.level_labels.get(variable, {}).get(level, level)

    def subgroup(self, subgroup: str) -> str:
        row = self.rows("analyses", subgroup=subgroup)[0]
        return f"{self.variable(row.variable)}: {self.level(row.variable, row.level)}"

    def size(self, arm: str = "") -> Text:
        patients = self.counts(self.outcomes[0], arm).patients
        return count(extended(context="population", arm=arm, patients=patients), "patients")

    def arm_with_size(self, arm: str, separator: str = " ") -> Text:
        return fill("{}{}(N={})", self.arm(arm), separator, self.size(arm))

    def versus(self, arm: str, measure: str) -> Text:
        """The direction of a contrast, with both arms' sizes."""
        relation = "minus" if measure == "difference" else "relative to"
        return fill("{} {} {}", self.arm_with_size(arm), relation, self.arm_with_size(self.summary.reference))

    @property
    def population_name(self) -> str:
        filtered = bool(self.plan.data.where)
        return self.plan.data.population or (
            "Patients selected by the plan" if filtered else "All patients in the data"
        )

    @property
    def population(self) -> Text:
        """The subtitle of every table and figure."""
        return fill("Population: {} (N={})", self.population_name, self.size())


def _readable(label: str) -> str:
    """A bare code would be misread in a sentence: "1 minus 0"."""
    return f"Arm {label}" if re.fullmatch(r"[A-Za-z]|[-+]?[\d.]+", label) else label


def _named(label: str | None, name: str) -> str:
    """A file's label may say little ("Analysis Value"), and models' terms go by the name."""
    return name if not label else label if label.casefold() == name.casefold() else f"{label} ({name})"


def _distinct(labels: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Where two things have one label, each gets its own name too."""
    listed = list(labels)
    uses = Counter(label for _, label in listed)
    return {name: label if uses[label] == 1 else f"{label} [{name}]" for name, label in listed}
