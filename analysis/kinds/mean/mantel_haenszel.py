"""The Mantel–Haenszel comparator of a binary outcome. It has a model of its own, since it gives no arm's risk."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....stats.inference.measures import Contrast
from ....stats.inference.model import Quantity
from ....stats.mean.mantel_haenszel import MANTEL_HAENSZEL, MEASURES, MantelHaenszelModel
from ...contrasts import classical_test_row
from ...fitted import FittedCohort, FittedModel, Record, Specification

_NO_STRATUM = "No stratum has observed outcomes in both arms."
_NO_TEST = "No stratum holds both arms and both outcomes, so there is no test."
_ZERO_CELLS = {
    "ratio": "One arm has no events in the strata that hold both arms.",
    "odds_ratio": "The Mantel–Haenszel odds ratio is 0, infinite or undefined: every stratum has an empty cell.",
}


def specification(main: Specification) -> Specification:
    """It uses no covariates, so one model serves every set."""
    cohort = main.cohort
    stratum = np.zeros_like(cohort.arm) if cohort.stratum is None else cohort.stratum
    model, sets = MantelHaenszelModel(cohort.arm, cohort.responses, stratum), cohort.outcome.covariate_sets
    return replace(main, model=model, estimators=(MANTEL_HAENSZEL,), listed_under=sets, variant=MANTEL_HAENSZEL)


def _model(fitted: FittedModel) -> MantelHaenszelModel:
    assert isinstance(fitted.specification.model, MantelHaenszelModel)
    return fitted.specification.model


def contrasts(fitted: FittedModel, measures: tuple[str, ...]) -> list[Contrast]:
    model, values = _model(fitted), fitted.estimates[MANTEL_HAENSZEL].value

    def contrast(arm: int, name: str) -> Contrast:
        position, reason = model.quantities.index(Quantity(name, arm)), ""
        if np.isnan(values[position]):
            reason = _ZERO_CELLS[name] if model.tables(arm).n1.size else _NO_STRATUM
        possible = (-1.0, 1.0) if name == "difference" else (0.0, np.inf)
        return Contrast(MEASURES[name], (position,), arm, not_estimable=reason, possible=possible)

    return [contrast(arm, name) for arm in fitted.cohort.arms.compared for name in measures]


def tests(result: FittedCohort) -> Iterator[Record]:
    arms = result.cohort.arms
    for key, fitted, estimator in result.listed:
        if estimator == MANTEL_HAENSZEL:
            for a in arms.compared:
                statistic = _model(fitted).tables(a).chi_square()
                yield key | classical_test_row(arms, a, "cochran_mantel_haenszel", statistic, _NO_TEST)
