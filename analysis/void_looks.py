"""Looks whose data were wrong: which look stands under each number, and what every later report says of them."""

from collections.abc import Iterator, Sequence

from ..schemas.kinds.common import Outcome
from ..schemas.looks import Look
from ..schemas.refusal import Problem, Refusal


def standing_looks(taken: Sequence[Look]) -> tuple[Look, ...]:
    """The last that was taken under each number. A void look stands until it is repeated."""
    return tuple(taken[places[-1]] for places in _places_by_number(taken))


def looks_as_spent(taken: Sequence[Look]) -> list[Look]:
    """The first under each number. A void look keeps its information and its boundary, whatever its repeat has."""
    return [look for look in taken if not look.repeats]


def _places_by_number(taken: Sequence[Look]) -> list[list[int]]:
    by_number: list[list[int]] = []
    for place, look in enumerate(taken):
        if look.repeats:
            by_number[look.repeats - 1].append(place)
        else:
            by_number.append([place])
    return by_number


def look_to_repeat(looks: Sequence[Look], final: bool) -> int:
    """The number of the latest of the standing `looks` that is void."""
    number = max((number for number, look in enumerate(looks, 1) if look.void), default=0)
    if not number:
        raise Refusal(
            Problem("Every void look has been repeated. If that repeat's data were wrong too, void it first.")
        )
    if final and not looks[number - 1].test.last:
        raise Refusal(Problem(f"Look {number} keeps its boundary when it is repeated, so leave out --final."))
    return number


def void_look_warnings(outcome: Outcome, taken: Sequence[Look]) -> Iterator[str]:
    by_number = _places_by_number(taken)
    for number, places in enumerate(by_number, 1):
        void = [place for place in places if taken[place].void]
        if not void:
            continue
        standing = taken[places[-1]]
        wrong = ", and then ".join(_result(outcome, taken[place]) for place in void)
        against = f"Against its boundary of {standing.test.boundary:.2f}, the void data gave {wrong}"
        if standing.void:
            yield (
                f"Look {number} is void, since its data were wrong. {against}. The error of look {number} stays spent. "
                f"To judge the corrected data against that boundary, run them by hand with --repeat-look."
            )
        else:
            yield (
                f"Look {number} was repeated, since its first data were wrong and are void. {against}, and the "
                f"corrected data gave {_result(outcome, standing)}."
            )
        for later, (*_, its_place) in enumerate(by_number[number:], number + 1):
            look = taken[its_place]
            combined_with_it = look.cut.terms and number not in look.too_alike
            if not look.void and combined_with_it and any(_was_used(place, its_place, look) for place in void):
                yield f"Look {later} was taken before look {number} was voided, so its estimate draws on the void data."


def _was_used(place: int, later_place: int, later: Look) -> bool:
    return place < later_place and place not in later.left_out


def _result(outcome: Outcome, look: Look) -> str:
    numbers = f"{outcome.measure.from_theta(look.test.estimate):.3g} (z={look.test.z:.2f}".replace("-", "−")
    return f"an estimate of {numbers}, {'crossed' if look.test.crossed else 'not crossed'})"
