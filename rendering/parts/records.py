"""What the harms and the plan's tables share: which rows were counted, and which terms are listed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from ...schemas.wording import tidy
from ..facts import Facts
from ..formatting import as_given, count, extended, share
from ..text import Text, fill, join, listing

OCCURRENCES_KEY = "Each cell has the patients (%) and [events]. A patient counts once in each row."
_Line = TypeVar("_Line")
# Of one term, by arm: the patients affected, and all the arm's patients.
Risks = Mapping[str, tuple[float, float]]


def selection(facts: Facts, records: str, context: str) -> Text:
    """How the rows of one of `Plan.records` were chosen. `context` is that of its numbers in ard.csv."""
    summary = facts.summary.records[records]
    read, *filters = (extended(step, context=context, variable=step.description) for step in summary.flow)
    conditions = listing(step.met for step in summary.flow[1:-1])
    sentences: list[Text] = []
    if summary.flow[0].unit == "row":
        words = fill(
            "Of the {read} rows of {file}, the {counted} are counted in which {conditions}the patient is in this "
            "population.",
            read=count(read, "remaining"),
            file=summary.flow[0].description,
            counted=count(filters[-1], "remaining"),
            conditions=f"{conditions}, and " if str(conditions) else "",
        )
        sentences.append(words)
    elif str(conditions):
        counted = count(filters[-1], "remaining")
        sentences.append(
            fill("Only the {counted} patients are counted for whom {met}.", counted=counted, met=conditions)
        )
    if summary.switched:
        switched = count(extended(context=context, variable="switched", patients=summary.switched), "patients")
        sentences.append(fill("Patients who received another arm's treatment: {switched}.", switched=switched))
    return join(" ", sentences)


def formula_sentences(formulas: Mapping[str, str]) -> list[str]:
    return [f"{name} = {tidy(formula)}." for name, formula in formulas.items()]


def counted_by(facts: Facts, as_treated: bool) -> str:
    if facts.blind:
        return ""
    return f"Patients are counted {'by the treatment received' if as_treated else 'as randomized'}."


def patients_and_events(row: object, affected: str) -> Text:
    """`23 (28.8%) [31]`, from a row that has `patients` and `events` too."""
    events = count(row, "events")
    return fill("{} [{}]", share(row, affected, "patients"), events) if events.value else events


def commonest(lines: Iterable[_Line], risks: Callable[[_Line], Risks]) -> list[_Line]:
    """By the highest risk in any arm, and then by the number of patients. Ties stay in the order of their names."""

    def frequency(line: _Line) -> tuple[float, float]:
        counts = risks(line).values()
        return max(some / size for some, size in counts if size), sum(some for some, _ in counts)

    return sorted(lines, key=frequency, reverse=True)


def reaching(lines: Sequence[_Line], risks: Callable[[_Line], Risks], percent: float | None) -> list[_Line]:
    """Those whose risk is at least this percentage in some arm. 1 of 20 reaches 5%, however that is rounded."""
    least = (percent or 0) * (1 - 1e-12)
    return [line for line in lines if any(size and 100 * some / size >= least for some, size in risks(line).values())]


def threshold_note(facts: Facts, percent: float, listed: int, terms: int, file: str, where: str = "") -> str:
    return (
        f"A term is listed if it affected at least {as_given(percent)}% of "
        f"{'the patients' if facts.blind else 'an arm'}{where}: {listed:,} of {terms:,} did, and {file} has "
        "them all."
    )
