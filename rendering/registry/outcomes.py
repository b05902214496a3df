"""The upload's outcome measures: each primary and secondary outcome, with its values by arm."""

from collections.abc import Iterator, Mapping

from ...schemas.kinds.common import Outcome
from ...schemas.wording import quote, quote_all
from ..facts import Facts
from ..parts import notes
from ..parts.findings import better_direction
from ..parts.unestimable import why_unestimable
from ..text import Text, capitalized, sentence
from .analyses import analyses
from .arm_values import ARM_VALUES
from .upload import ByArm, Element, Upload, element, fitting

_POSTED_ROLES = ("primary", "secondary")


def outcome_measures(upload: Upload) -> Element:
    planned = upload.facts.planned_outcomes
    posted = [outcome for role in _POSTED_ROLES for outcome in planned if outcome.role == role]
    if untimed := [outcome.name for outcome in posted if not outcome.time_frame]:
        upload.ask(f"The time frame of {quote_all(untimed, len(untimed))}: time_frame in [[outcomes]].")
    if not any(outcome.role == "primary" for outcome in planned):
        upload.ask("A primary outcome, since the plan has none.")
    if exploratory := [outcome.name for outcome in planned if outcome.role == "exploratory"]:
        upload.ask(f"The exploratory outcomes {quote_all(exploratory)}, if they were registered.")
    measures = element("outcomeMeasures")
    measures.extend(_measure(upload, outcome, f"Outcome{number}") for number, outcome in enumerate(posted, 1))
    return measures


def _measure(upload: Upload, outcome: Outcome, table: str) -> Element:
    facts = upload.facts.of(outcome)
    by_arm = _by_arm(upload, facts, outcome)
    if mark := facts.marks.get(outcome.name):
        upload.ask(f"Whether {quote(outcome.name)} is {outcome.role} or post hoc: the report marks it “{mark}”.")
    return element(
        "outcomeMeasure",
        ciPctLevel=by_arm.level,
        dispersionType=by_arm.dispersion,
        measureRows=upload.measure_rows(table, by_arm, by_arm.analysed) if by_arm.values else [],
        measureDescription=fitting(_description(facts, outcome, by_arm), 999),
        parameterType=by_arm.measure_type,
        populationAnalysisDescription=fitting(_population(upload, facts, outcome, by_arm.analysed), 350),
        timeFrame=outcome.time_frame,
        title=upload.within(255, facts.outcome(outcome.name), "outcome title"),
        unitOfMeasure=upload.within(40, by_arm.unit, "unit"),
        measureType=capitalized(outcome.role),
        outcomeMeasureAnalyses=analyses(upload, outcome, table) if outcome in facts.outcomes else [],
        outcomeReportingGroups=[
            upload.group("outcomeReportingGroup", table, arm, subjectsAnalyzed=by_arm.analysed[arm])
            for arm in facts.arms
        ],
    )


def _by_arm(upload: Upload, facts: Facts, outcome: Outcome) -> ByArm:
    name = quote(outcome.name)
    if outcome not in facts.outcomes or outcome.kind not in ARM_VALUES:
        why = ", which the report could not estimate" if outcome in facts.unestimable else ""
        upload.ask(f"The type, unit and values of {name}{why}.")
        return ByArm("", "", "", {arm: facts.counts(outcome, arm).observed for arm in facts.arms}, {})
    by_arm = ARM_VALUES[outcome.kind](facts, outcome)
    if not by_arm.unit:
        upload.ask(f"The unit of {name}: unit in [[outcomes]].")
    if not by_arm.dispersion:
        upload.ask(f"A dispersion of {name}, since the registry does not take a geometric standard deviation.")
    return by_arm


def _description(facts: Facts, outcome: Outcome, by_arm: ByArm) -> Iterator[Text]:
    yield sentence(outcome.description or "")
    yield by_arm.description
    if outcome in facts.unestimable:
        yield "Not estimable, for want of data."
        yield why_unestimable(facts, outcome)
    # For a time to event it is said of the contrast, which is not what the arms' values are.
    if outcome.type != "time_to_event" and outcome.type != "ordinal":
        yield sentence(capitalized(better_direction(outcome)))
    if facts.is_monitored(outcome) and by_arm.values:
        yield "The arms' values do not allow for the interim looks."
    for event, strategy in outcome.strategies.items():
        yield f"{facts.plan.events[event].label or event}: {strategy.replace('_', ' ')} strategy."


def _population(upload: Upload, facts: Facts, outcome: Outcome, analysed: Mapping[str, int]) -> Iterator[Text]:
    counts, total = notes.counts_with_imputed(facts, outcome), sum(analysed.values())
    name = upload.within(150, facts.population_name, "name of the population")
    yield f"{name}: {counts.patients:,} participants{facts.in_clusters()}."
    if counts.missing:
        yield f"The outcome was missing{outcome.or_set_aside} for {counts.missing:,}."
    if counts.missing and outcome.imputes(outcome.primary):
        yield f"The analysis imputes it {outcome.imputations:,} times."
    if counts.imputed:
        yield f"It was imputed in the data for {counts.imputed:,}."
    if total == counts.patients:
        yield "All the participants are analyzed." if counts.missing else ""
    elif total == counts.observed:
        yield f"The arms' values are of the {total:,} who have it."
    else:
        yield f"The arms' values are estimated from the {total:,} who have it at any visit."
