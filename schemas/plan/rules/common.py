"""What the rules of several tables share."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from ...keys import PlanProblem
from ...wording import Label, fold, population_table, quote, suggest
from ..tables import OtherThan, Plan, Where

Problems = Iterator[PlanProblem]


def repeats(labels: Iterable[Label], key: Callable[..., str]) -> list[Label]:
    listed = list(labels)
    if len(listed) < 2:
        return []
    counts = Counter(map(key, listed))
    return list({key(label): label for label in listed if counts[key(label)] > 1}.values())


def condition_rules(plan: Plan, table: str, where: Where) -> Problems:
    """Of any table's `where`."""
    for name, labels in where.items():
        if labels == ():
            yield PlanProblem(f"{table} where: the list for {quote(name)} is empty, so no row could match.", "")
        if labels == OtherThan(()):
            yield PlanProblem(f"{table} where: other_than is empty for {quote(name)}. List what to leave out.", "")
        if plan.report.blind and fold(name) in map(fold, plan.arm_columns):
            yield PlanProblem(f"{table} where filters on the arm, which a blind report never reads. Remove it.", "")


def population_rules(plan: Plan, place: str, name: str | None) -> Problems:
    """Of any table's `population`."""
    if name is not None and name not in plan.populations:
        cure = suggest(name, plan.populations) or f" Add {population_table(name)}, with its where."
        yield PlanProblem(f"{place} population = {quote(name)} is not one of [populations].{cure}", "populations")
