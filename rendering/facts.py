"""What the parts of a report draw on: the result tables as rows, each outcome's presenter, and the names of things.

Two things never get one name. A size is always that of the view's own population: `Facts` begins as the view of all the
outcomes, which prints no arm's N if their populations differ. `of` and `within` give the other views.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import takewhile
from typing import Any, TypeVar

from ..schemas.kinds.common import Outcome
from ..schemas.kinds.transform import IDENTITY
from ..schemas.plan.tables import Plan
from ..schemas.results import Results
from ..schemas.rows import AnalysisRow, BaselineRow, ByMissingnessRow, ColumnRow, CountRow, EstimateRow, ResultRow
from ..schemas.trial import PopulationSummary, TrialSummary
from ..schemas.wording import is_number, label_key
from .document import Block, Section
from .formatting import count, extended
from .presenter import Place, Presenter
from .rows import Rows, typed_rows
from .text import Text, fill, join, plain
from .vocabulary import ROLES, VARIANCES, VarianceWords

# Rows and columns that the report adds beside the levels and the arms.
_TAKEN = ("missing", "all patients")

_Row = TypeVar("_Row", bound=ResultRow)
_OfLevel = TypeVar("_OfLevel", BaselineRow, ByMissingnessRow, AnalysisRow)


class Facts:
    def __init__(
        self, plan: Plan, summary: TrialSummary, results: Results, presenters: Mapping[str, Presenter[Any]]
    ) -> None:
        self.plan, self.summary, self.results = plan, summary, results
        self.blind = plan.report.blind
        self.outcomes = plan.resolved_outcomes()
        self.arms = () if self.blind else summary.arms
        self.compared = [arm for arm in self.arms if arm != summary.reference]
        self.cluster = plan.treatment.cluster if plan.treatment else None
        self.strata = plan.treatment.strata if plan.treatment else ()
        self.presenters = presenters
        # By outcome, such as "not prespecified". They come from the run, so no figure's drawing has them.
        self.marks: Mapping[str, str] = {}
        self._tables: dict[str, Rows[Any]] = {}
        self._by_outcome: dict[str, dict[str, Rows[Any]]] = {}
        # Those that the first page reports in full.
        self.leading = self.in_role(min((outcome.role for outcome in self.outcomes), key=ROLES.index))
        self._arms = distinct((arm, arm_name(summary.arm_labels.get(arm, arm))) for arm in self.arms)
        self.populations = _populations(self.outcomes)
        filtered = "Patients selected by the plan" if plan.data.where else "All patients in the data"
        named = ((name, population.label or name) for name, population in plan.populations.items())
        self._population_names = distinct([("", plan.data.population or filtered), *named])
        self._measured = dict(self._outcome_labels())
        self._outcomes = distinct((outcome.name, self._at_visit(outcome)) for outcome in self.outcomes)
        self._variables = distinct(
            (name, with_unit(self._label(name, name), summary.variable_units.get(name)))
            for name in filter(None, (*plan.covariates.names, *self.strata, self.cluster))
        )

    def within(self, *populations: str) -> "Facts":
        """The view of these populations. A blank is that of `[data]`."""
        view = copy(self)
        view.populations = populations
        return view

    def of(self, *outcomes: Outcome) -> "Facts":
        """The view for a display of these outcomes."""
        return self.within(*_populations(outcomes))

    def each(self) -> list[tuple["Facts", Outcome]]:
        """Every outcome, after its own view."""
        return [(self.of(outcome), outcome) for outcome in self.outcomes]

    def in_role(self, role: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.role == role]

    def variants(self, outcome: Outcome) -> list[Outcome]:
        """The outcomes that are sensitivity analyses of this one: those that say so, or else that share its column."""
        others = [other for other in self.outcomes if other.role != "sensitivity"]
        first = {other.main_column: other.name for other in reversed(others)}
        return [
            variant
            for variant in self.in_role("sensitivity")
            if (variant.sensitivity_of or first.get(variant.main_column)) == outcome.name
        ]

    def before(self, outcome: Outcome) -> list[Outcome]:
        """The outcomes that the plan lists before this one."""
        return list(takewhile(lambda other: other.name != outcome.name, self.outcomes))

    def presenter(self, outcome: Outcome) -> Presenter[Any]:
        return self.presenters[outcome.kind if outcome.transform is IDENTITY else f"log_{outcome.kind}"]

    def kinds(self, outcomes: Sequence[Outcome] = ()) -> list[tuple[Presenter[Any], list[Outcome]]]:
        """Each kind among these outcomes, or else in the plan, with its outcomes."""
        return [(self.presenter(own[0]), own) for own in Rows(outcomes or self.outcomes).by("kind").values()]

    def blocks(self, place: Place, outcome: Outcome) -> list[Block]:
        """What the outcome's kind adds at this place."""
        own = self.presenter(outcome).blocks
        return list(own[place](self.of(outcome), outcome)) if place in own else []

    def sections(self, place: Place) -> list[Section]:
        """The same for every outcome, each under its name."""
        return [Section(self.outcome(outcome.name), self.blocks(place, outcome)) for outcome in self.outcomes]

    def variances(self, outcome: Outcome) -> dict[str, VarianceWords]:
        """In print order."""
        return {**VARIANCES, **self.presenter(outcome).variances}

    def rows(self, row_type: type[_Row], /, **wanted: object) -> Rows[_Row]:
        if row_type.table not in self._tables:
            self._tables[row_type.table] = typed_rows(row_type, getattr(self.results, row_type.table))
        rows = self._tables[row_type.table]
        if "outcome" in wanted:
            if row_type.table not in self._by_outcome:
                self._by_outcome[row_type.table] = rows.by("outcome")
            rows = self._by_outcome[row_type.table].get(str(wanted.pop("outcome")), Rows())
        return rows.where(**wanted)

    def estimated(self, row_type: type[_Row], outcome: Outcome, **wanted: object) -> Rows[_Row]:
        """An outcome's rows of `estimates`, `arm_means` or `precision` at its primary visit, for shared displays."""
        return self.rows(row_type, outcome=outcome.name, visit=outcome.reported_visit, **wanted)

    def of_primary(self, row_type: type[_Row], outcome: Outcome, **wanted: object) -> Rows[_Row]:
        """Of those, the whole trial's by the primary estimator and covariate set."""
        fit = {"estimator": outcome.primary, "covariate_set": outcome.covariate_sets[0]}
        return self.estimated(row_type, outcome, subgroup="", **fit, **wanted)

    def primary(self, outcome: Outcome) -> Rows[EstimateRow]:
        """The outcome's primary contrasts, in the order of the arms."""
        rows = self.estimated(EstimateRow, outcome, primary=True)
        return Rows(rows.one(arm=arm) for arm in self.compared)

    def counts(self, outcome: Outcome, arm: str = "", subgroup: str = "") -> CountRow:
        return self.rows(CountRow).one(outcome=outcome.name, arm=arm, subgroup=subgroup)

    def arm(self, arm: str) -> str:
        return self._arms.get(arm, arm) or "All patients"

    def outcome(self, name: str) -> str:
        """With its primary visit, which is the one that the shared displays show."""
        return self._outcomes.get(name, name)

    def at_every_visit(self, outcome: Outcome) -> str:
        """The outcome's name, for a display of all its visits."""
        return distinct(self._measured.items())[outcome.name]

    def visit(self, visit: str) -> str:
        """By its label in the dictionary. A bare number would be misread in a sentence."""
        columns = filter(None, (file.visit for file in (self.plan.data, *self.plan.data.join)))
        labels = (pair for column in columns for pair in self.plan.variable(column).labels.items())
        named = {label for code, label in labels if label_key(code) == label_key(visit)}
        return named.pop() if len(named) == 1 else f"Visit {visit}" if is_number(visit) else visit

    def _at_visit(self, outcome: Outcome) -> str:
        label, visit = self._measured[outcome.name], self.visit(outcome.reported_visit)
        return label if label.casefold().endswith(visit.casefold()) else f"{label} at {visit}"

    def heading(self, outcome: Outcome, role: bool = True, population: bool = True) -> str:
        """The outcome's name with its role and population, where those tell it from other outcomes."""
        return self.outcome(outcome.name) + self.qualifiers(outcome, role, population)

    def qualifiers(self, outcome: Outcome, role: bool, population: bool) -> str:
        """To follow its name. The role or the population is left out where a heading above already gives it."""
        name = self.of(outcome).population_name
        details: list[str] = [outcome.role] if role and any(other.role != "primary" for other in self.outcomes) else []
        if population and len(_populations(self.outcomes)) > 1 and f"({name})" not in self.outcome(outcome.name):
            details.append(f"population: {name}")
        if outcome.name in self.marks:
            details.append(self.marks[outcome.name])
        return f" [{'; '.join(details)}]" if details else ""

    def variable(self, name: str, role: str = "covariate") -> str:
        return self.outcome(name) if role == "outcome" else self._variables.get(name, name)

    def level(self, variable: str, level: str) -> str:
        return self._levels.get(variable, {}).get(level, level)

    def column(self, name: str) -> str:
        """Where a reader must find the column in the file, its name stands beside its label."""
        return with_name(self.summary.variable_labels.get(name), name)

    def term(self, term: str) -> str:
        """A model's term, such as `sex = 2` or `age observed`, in the labels of its variable and level."""
        return self._terms.get(term, term)

    def in_order(self, rows: Rows[_OfLevel]) -> Rows[_OfLevel]:
        """One variable's rows, in the print order of its levels. Any other level comes last."""
        order = self.summary.level_order.get(rows[0].variable, ())
        position = {level: at for at, level in enumerate(order)}
        return Rows(sorted(rows, key=lambda row: position.get(row.level, len(order))))

    def _outcome_labels(self) -> Iterable[tuple[str, str]]:
        """One outcome that is analysed in several populations is named with each."""
        labels = {o.name: o.label or self._label(o.main_column, o.name) for o in self.outcomes}
        for outcome in self.outcomes:
            label = labels[outcome.name]
            several = len(_populations(other for other in self.outcomes if labels[other.name] == label)) > 1
            yield outcome.name, f"{label} ({self.of(outcome).population_name})" if several else label

    def _label(self, column: str, name: str) -> str:
        """A label from the plan replaces the name. One from the file may say little, so the name stays beside it."""
        return self.plan.label_of(column) or with_name(self.summary.variable_labels.get(column), name)

    @cached_property
    def _levels(self) -> dict[str, dict[str, str]]:
        by_variable = {}
        for variable, rows in self.rows(BaselineRow, arm="").by("variable").items():
            labels = self.summary.level_labels.get(variable, {})
            by_variable[variable] = distinct(
                (level, level_name(labels.get(level, level))) for level in rows.by("level")
            )
        return by_variable

    @cached_property
    def _terms(self) -> dict[str, str]:
        terms = {}
        for term, variable in self.rows(ColumnRow).by("column", "variable"):
            rest = term.removeprefix(variable)
            if rest.startswith(" = "):
                rest = f" = {self.level(variable, rest.removeprefix(' = '))}"
            terms[term] = self.variable(variable) + rest
        return terms

    def subgroup(self, subgroup: str) -> str:
        row = self.rows(AnalysisRow, subgroup=subgroup)[0]
        return f"{self.variable(row.variable)}: {self.level(row.variable, row.level)}"

    @property
    def members(self) -> PopulationSummary:
        (population,) = self.populations
        return self.summary.populations[population]

    def size(self, arm: str = "") -> Text:
        row = extended(context="population", level=self.populations[0], arm=arm, patients=self.members.patients[arm])
        return count(row, "patients")

    def in_clusters(self, arm: str = "") -> Text:
        """To follow a size: " in 12 clusters", or nothing."""
        if not self.cluster:
            return ""
        row = extended(context="population", level=self.populations[0], arm=arm, units=self.members.clusters[arm])
        return fill(
            " in {count} {clusters}",
            count=count(row, "units"),
            clusters="cluster" if self.members.clusters[arm] == 1 else "clusters",
        )

    def arm_with_size(self, arm: str, separator: str = " ") -> Text:
        if len(self.populations) > 1:
            return self.arm(arm)
        return fill("{arm}{separator}(N={size})", arm=self.arm(arm), separator=separator, size=self.size(arm))

    def versus(self, arm: str, relation: str) -> Text:
        """The direction of a contrast, with both arms' sizes."""
        return fill(
            "{arm} {relation} {reference}",
            arm=self.arm_with_size(arm),
            relation=relation,
            reference=self.arm_with_size(self.summary.reference),
        )

    @property
    def population_name(self) -> str:
        (population,) = self.populations
        return self._population_names[population]

    @property
    def population(self) -> Text:
        """The subtitle of every table and figure."""
        named = (
            fill("{population} (N={size})", population=view.population_name, size=view.size())
            for view in map(self.within, self.populations)
        )
        return fill(
            "Population{s}: {populations}", s="s" if len(self.populations) > 1 else "", populations=join("; ", named)
        )


def _populations(outcomes: Iterable[Outcome]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(outcome.population or "" for outcome in outcomes))


def arm_name(label: str) -> str:
    """A bare code would be misread in a sentence: "1 minus 0"."""
    return f"Arm {label}" if re.fullmatch(r"[A-Za-z]|[-+]?[\d.]+", label) else level_name(label)


def level_name(label: str) -> str:
    return f"{label} (as recorded)" if label.casefold() in _TAKEN else label


def with_name(label: str | None, name: str) -> str:
    """For a label that may say little by itself, as a file's "Analysis Value" does."""
    return name if not label else label if label.casefold() == name.casefold() else f"{label} ({name})"


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit and f"({unit})" not in label else label


def distinct(labels: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Each name's label. Where two labels would print alike, each gets its own name too."""
    listed = [(name, label, " ".join(plain(label).split())) for name, label in dict(labels).items()]
    uses = Counter(printed for *_, printed in listed)
    return {name: label if uses[printed] == 1 else f"{label} [{name}]" for name, label, printed in listed}
