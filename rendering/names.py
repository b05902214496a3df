"""All that a sentence needs from the plan, with no result: the outcomes, each kind's words, and the names of things.

Two things never get one name. `Names` begins as the view of all the outcomes, whose populations may differ. `of` and
`within` give the other views.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any, Generic, NamedTuple, Self, TypeVar

from ..schemas.comparisons import ArmsCompared, Margin, PlannedComparison, against_reference
from ..schemas.kinds.common import Outcome
from ..schemas.plan.columns import named_columns
from ..schemas.plan.tables import Plan, Treatment
from ..schemas.planned_comparisons import TrialArms
from ..schemas.rows import OfComparison
from ..schemas.wording import Label, is_number, label_key, spell
from .text import listing, plain
from .vocabulary import ROLES, VARIANCES, EstimatorWords, OutcomeWords, VarianceWords

# Rows and columns that the report adds beside the levels and the arms.
_TAKEN = ("missing", "all patients")

OfKind = TypeVar("OfKind", bound=Outcome)


@dataclass(frozen=True, kw_only=True)
class KindWords(Generic[OfKind]):
    """The members of a `Presenter` that need only the plan."""

    # For each of `Outcome.ESTIMATORS`, in the order in which the methods define them.
    estimators: Mapping[str, EstimatorWords]
    # What one outcome and its measures are called.
    words: Callable[[OfKind], OutcomeWords]
    # Its own variances, and its own account of any shared one.
    variances: Mapping[str, VarianceWords] = field(default_factory=dict)
    # The estimand's variable, beyond its type, unit and column.
    variable: Callable[["Names", OfKind], Iterable[str]] = lambda names, outcome: ()
    # What takes its place for an outcome that has `imputations`.
    after_imputation: Self | None = None

    def for_outcome(self, outcome: Outcome) -> Self:
        return self.after_imputation if self.after_imputation and outcome.imputations else self


class Labels(NamedTuple):
    """The names that a data file can add to the plan's, as `TrialSummary` has them."""

    arms: Mapping[str, str]  # in print order
    reference: str
    columns: Mapping[str, str]
    units: Mapping[str, str]
    margins: tuple[Margin, ...] = ()
    # By outcome. One that is absent has each arm against the reference.
    comparisons: Mapping[str, ArmsCompared] = {}


def planned_columns(plan: Plan) -> tuple[dict[str, str], dict[str, str]]:
    """The labels and the units that the plan gives its columns."""
    labels = {name: label for name in named_columns(plan) if (label := plan.label_of(name))}
    return labels, {name: unit for name in named_columns(plan) if (unit := plan.variable(name).unit)}


def planned_arms(plan: Plan, treatment: Treatment, listed: Sequence[Label] | None) -> TrialArms:
    """Of a trial that is not factorial. With none `listed`, there is only the reference."""
    [(column, planned_reference)] = treatment.references.items()
    given = plan.variable(column).labels | treatment.labels
    labels = {label_key(code): label for code, label in given.items()}
    arms = {label_key(arm): spell(arm) for arm in listed or [planned_reference]}
    reference = arms.get(label_key(planned_reference), spell(planned_reference))
    return TrialArms(plan, {arm: labels.get(key, arm) for key, arm in arms.items()}, reference)


def _planned_labels(plan: Plan) -> Labels:
    """A plan that does not list its arms knows only the reference, and a factorial one knows none."""
    if (treatment := plan.treatment) is None or treatment.is_factorial:
        return Labels({}, "", *planned_columns(plan))
    listed = planned_arms(plan, treatment, treatment.arms)
    comparisons = {outcome.name: listed.compared_in(outcome) for outcome in plan.resolved_outcomes() if treatment.arms}
    return Labels(listed.labels, listed.reference, *planned_columns(plan), comparisons=comparisons)


class Names:
    def __init__(self, plan: Plan, kinds: Mapping[str, KindWords[Any]], labels: Labels | None = None) -> None:
        labels = labels or _planned_labels(plan)
        self.plan = plan
        self.blind = plan.report.blind
        self.prints_every_p = plan.report.p_values == "all"
        # `Facts` takes out of `outcomes` those that have too few data for an estimate.
        self.outcomes = self.planned_outcomes = plan.resolved_outcomes()
        self.populations = _populations(self.outcomes) or ("",)
        self.arms = () if self.blind else tuple(labels.arms)
        self.reference = labels.reference
        self.margins = {margin.name: margin for margin in labels.margins}
        usual = ArmsCompared(self.arms, against_reference(self.arms, self.reference))
        given = {} if self.blind else labels.comparisons
        self._compared = {outcome.name: given.get(outcome.name, usual) for outcome in self.outcomes}
        self._comparisons = {one.compared: one for _, planned in self._compared.values() for one in planned}
        # Each is an arm, which is set against the reference, or the name of a comparison.
        self.compared = list(self._comparisons)
        self._trial_arms, self._trial_margins = self.arms, labels.margins
        self.cluster = plan.treatment.cluster if plan.treatment else None
        self.strata = plan.treatment.strata if plan.treatment else ()
        # By outcome, such as "not prespecified". They come from the run, so no figure's drawing has them.
        self.marks: Mapping[str, str] = {}
        self._kinds = kinds
        self._words = {outcome.name: self.kind(outcome).words(outcome) for outcome in self.outcomes}
        self._columns = labels.columns
        self._arms = distinct((arm, _arm_name(labels.arms[arm])) for arm in self.arms)
        self._arms |= {name: margin.label for name, margin in self.margins.items()}
        self._titles = distinct((name, planned.title(self.arm)) for name, planned in self._comparisons.items())
        self._population_names = population_names(plan)
        self._measured = dict(self._outcome_labels())
        self._outcomes = distinct((outcome.name, self._at_visit(outcome)) for outcome in self.outcomes)
        self._variables = distinct(
            (name, with_unit(self._label(name, name), labels.units.get(name)))
            for name in filter(None, (*plan.covariates.names, *self.strata, *plan.stratifiers, self.cluster))
        )

    @property
    def leading(self) -> list[Outcome]:
        """The outcomes that the first page reports in full."""
        return self.in_role(min((outcome.role for outcome in self.outcomes), key=ROLES.index, default=""))

    def within(self, *populations: str) -> Self:
        """The view of these populations. A blank is that of `[data]`."""
        view = copy(self)
        view.populations = populations
        return view

    def of(self, *outcomes: Outcome) -> Self:
        """The view for a display of these outcomes, which has only their arms and comparisons."""
        view = self.within(*_populations(outcomes))
        compared = [self._compared[outcome.name] for outcome in outcomes]
        view.arms = tuple(arm for arm in self._trial_arms if any(arm in arms for arms, _ in compared))
        view.compared = list(dict.fromkeys(one.compared for _, planned in compared for one in planned))
        view.margins = {margin.name: margin for margin in self._trial_margins if view.arms == self._trial_arms}
        return view

    def only(self, compared: Iterable[str]) -> Self:
        """The view for a display of some of the comparisons."""
        view = copy(self)
        view.compared = list(compared)
        return view

    @property
    def named(self) -> list[str]:
        """Those of `compared` that are named comparisons."""
        return [compared for compared in self.compared if self.comparison(compared).name]

    @property
    def compared_arms(self) -> list[str]:
        """The rest, which are set against the reference."""
        return [compared for compared in self.compared if not self.comparison(compared).name]

    @property
    def first_arm(self) -> str:
        """The one that models and diagnostics measure from: the reference, unless the population leaves it out."""
        return self.reference if self.reference in self.arms else self.arms[0]

    def arms_in(self, group: str) -> tuple[str, ...]:
        """Those of a margin, or else the one arm."""
        return next((margin.arms for margin in self._trial_margins if margin.name == group), (group,))

    def comparison(self, compared: str) -> PlannedComparison:
        return self._comparisons[compared]

    def comparisons_of(self, outcome: Outcome) -> tuple[PlannedComparison, ...]:
        return self._compared[outcome.name].comparisons

    def contrast(self, compared: str) -> str:
        """A named comparison's title, or the name of the arm that is set against the reference."""
        return self._titles[compared]

    def sides(self, compared: str) -> list[str]:
        return self.comparison(compared).side_names(self.arm)

    def row_name(self, row: Any) -> str:
        """Of a row that holds a contrast, or an arm's own result."""
        return self.contrast(row.compared) if isinstance(row, OfComparison) else self.arm(row.arm)

    def each(self) -> list[tuple[Self, Outcome]]:
        """Every outcome, after its own view."""
        return [(self.of(outcome), outcome) for outcome in self.outcomes]

    def planned(self, name: str) -> Outcome:
        """The outcome of that name."""
        return next(outcome for outcome in self.planned_outcomes if outcome.name == name)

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

    def is_monitored(self, outcome: Outcome) -> bool:
        return self.plan.takes_looks and self.plan.monitored().name == outcome.name

    def kind(self, outcome: Outcome) -> KindWords[Any]:
        return self._kinds[outcome.kind].for_outcome(outcome)

    def words(self, outcome: Outcome) -> OutcomeWords:
        return self._words[outcome.name]

    def variances(self, outcome: Outcome) -> dict[str, VarianceWords]:
        """In print order."""
        return {**VARIANCES, **self.kind(outcome).variances}

    def arm(self, arm: str) -> str:
        return self._arms.get(arm, arm) or "All patients"

    def outcome(self, name: str) -> str:
        """With its primary visit, which is the one that the shared displays show."""
        return self._outcomes.get(name, name)

    def outcome_names(self, outcomes: Iterable[Outcome]) -> str:
        return str(listing(self.outcome(outcome.name) for outcome in outcomes))

    def at_every_visit(self, outcome: Outcome) -> str:
        """The outcome's name, for a display of all its visits."""
        return distinct(self._measured.items())[outcome.name]

    def visit(self, visit: str) -> str:
        """By its label in the dictionary. A bare number would be misread in a sentence."""
        columns = filter(None, (file.visit for file in (self.plan.data, *self.plan.data.join)))
        labels = (pair for column in columns for pair in self.plan.variable(column).labels.items())
        named = {label for code, label in labels if label_key(code) == label_key(visit)}
        return named.pop() if len(named) == 1 else f"Visit {visit}" if is_number(visit) else visit

    def visit_or_average(self, outcome: Outcome, visit: str) -> str:
        """For a row of the outcome's results."""
        return "Average" if outcome.averaged_visits and visit == outcome.reported_visit else self.visit(visit)

    def averaged_visits(self, outcome: Outcome) -> str:
        """A run of three or more is named by its ends."""
        visits, places = list(map(self.visit, outcome.averaged_visits)), outcome.primary_positions
        is_run = len(places) > 2 and places[-1] - places[0] == len(places) - 1
        return f"{visits[0]} to {visits[-1]}" if is_run else str(listing(visits))

    def _at_visit(self, outcome: Outcome) -> str:
        label = self._measured[outcome.name]
        if outcome.averaged_visits:
            return f"{label} averaged over {self.averaged_visits(outcome)}"
        visit = self.visit(outcome.reported_visit)
        return label if label.casefold().endswith(visit.casefold()) else f"{label} at {visit}"

    def heading(self, outcome: Outcome, role: bool = True, population: bool = True) -> str:
        """The outcome's name with its role and population, where those tell it from other outcomes."""
        return self.outcome(outcome.name) + self.qualifiers(outcome, role, population)

    def qualifiers(self, outcome: Outcome, role: bool, population: bool) -> str:
        """To follow its name. The role or the population is left out where a heading above already gives it."""
        name = self.of(outcome).population_name
        details: list[str] = (
            [outcome.role] if role and any(other.role != "primary" for other in self.planned_outcomes) else []
        )
        if (
            population
            and len(_populations(self.planned_outcomes)) > 1
            and f"({name})" not in self.outcome(outcome.name)
        ):
            details.append(f"population: {name}")
        if outcome.name in self.marks:
            details.append(self.marks[outcome.name])
        return f" [{'; '.join(details)}]" if details else ""

    def variable(self, name: str, role: str = "covariate") -> str:
        return self.outcome(name) if role == "outcome" else self._variables.get(name, name)

    def variables(self, names: Iterable[str]) -> str:
        return str(listing(map(self.variable, names))) or "none"

    def column(self, name: str) -> str:
        """Where a reader must find the column in the file, its name stands beside its label."""
        return with_name(self._columns.get(name), name)

    def any_of(self, column: str, levels: Iterable[Label]) -> str:
        """Values of a column that the plan lists, each beside its label."""
        labels = self.plan.variable(column).labels
        return " or ".join(with_name(labels.get(level), level) or "blank" for level in map(spell, levels))

    @property
    def population_name(self) -> str:
        (population,) = self.populations
        return self._population_names[population]

    def _outcome_labels(self) -> Iterable[tuple[str, str]]:
        """One outcome that is analysed in several populations is named with each."""
        labels = {
            outcome.name: outcome.label or self._label(outcome.main_column, outcome.name) for outcome in self.outcomes
        }
        for outcome in self.outcomes:
            label = labels[outcome.name]
            several = len(_populations(other for other in self.outcomes if labels[other.name] == label)) > 1
            yield outcome.name, f"{label} ({self.of(outcome).population_name})" if several else label

    def _label(self, column: str, name: str) -> str:
        """A label from the plan replaces the name. One from the file may say little, so the name stays beside it."""
        return self.plan.label_of(column) or with_name(self._columns.get(column), name)


def _populations(outcomes: Iterable[Outcome]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(outcome.population or "" for outcome in outcomes))


def population_names(plan: Plan) -> dict[str, str]:
    """That of `[data]` is under a blank."""
    filtered = "Patients selected by the plan" if plan.data.where else "All patients in the data"
    named = ((name, _population_name(plan, name)) for name in plan.populations)
    return distinct([("", plan.data.population or filtered), *named])


def _population_name(plan: Plan, name: str) -> str:
    label = plan.populations[name].label or name
    says_so = re.search(r"as[ -](treated|received)", label, re.IGNORECASE)
    return f"{label}, as treated" if plan.is_as_received(name) and not says_so else label


def _arm_name(label: str) -> str:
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
