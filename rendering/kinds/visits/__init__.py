"""Outcomes measured at several visits in the report. At the primary visit they are shown as any other mean is."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ....schemas.kinds.visits import MODEL_BASED, VisitsOutcome
from ...document import Block
from ...facts import Facts
from ...presenter import Presenter
from ...text import Text
from ..log_scale import LOG_SCALE, in_logarithms
from ..mean import MEAN
from . import displays, methods, model_based


def _with_visits(part: Presenter[Any], as_shifted: Callable[[Any], Any]) -> Presenter[VisitsOutcome]:
    """`part` presents the outcome at any one visit, and `as_shifted` puts it in the units of a tipping point."""

    def primary(facts: Facts, outcome: VisitsOutcome) -> Iterator[Block]:
        yield from part.primary(facts, outcome)
        yield from model_based.results(facts, outcome)
        yield from displays.over_time(facts, outcome)

    def sensitivity(facts: Facts, outcome: VisitsOutcome) -> Iterator[Block]:
        own = model_based.sensitivity if outcome.primary in MODEL_BASED else part.blocks["sensitivity"]
        yield from own(facts, as_shifted(outcome))

    def caveat(facts: Facts, outcome: VisitsOutcome) -> Text:
        return (model_based.caveat if outcome.primary in MODEL_BASED else part.caveat)(facts, as_shifted(outcome))

    return replace(
        part,
        estimators=methods.ESTIMATORS | model_based.ESTIMATORS,
        assumptions=methods.assumptions,
        primary=primary,
        blocks={"missing_data": displays.attendance, "sensitivity": sensitivity},
        variances={"sandwich": part.variances["sandwich"], **model_based.VARIANCES},
        caveat=caveat,
        variable=methods.variable,
        estimator_name=methods.estimator_name,
        model_forms=methods.model_forms,
        method_items=methods.method_items,
        weight_cap=lambda outcome: "",
        source=methods.SOURCE,
    )


VISITS, LOG_VISITS = _with_visits(MEAN, lambda outcome: outcome), _with_visits(LOG_SCALE, in_logarithms)
