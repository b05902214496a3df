"""Whether a time to event was followed as far as its horizon. It loads no model, so that a refusal is quick."""

from collections.abc import Iterator

import numpy as np

from ...schemas.kinds.survival import SurvivalOutcome
from ...schemas.wording import spell
from ..cohorts import Cohort, Obstacle


def beyond_follow_up(cohort: Cohort) -> list[int]:
    """The arms whose curve is not known at the horizon: it ends earlier, with a censoring, and so above 0."""
    assert isinstance(cohort.outcome, SurvivalOutcome)
    horizon, found = cohort.outcome.horizon or 0.0, []
    for a in range(len(cohort.arms.names)):
        time, status = cohort.responses[cohort.arm == a], cohort.columns["status"][cohort.arm == a]
        if (end := np.nanmax(time)) < horizon and (status[time == end] == 0).any():
            found.append(a)
    return found


def horizon_obstacles(cohort: Cohort) -> Iterator[Obstacle]:
    """A subgroup that falls short keeps its hazard ratio, and loses only the measures at the horizon."""
    assert isinstance(cohort.outcome, SurvivalOutcome)
    for a in [] if cohort.subgroup else beyond_follow_up(cohort):
        end = float(np.nanmax(cohort.responses[cohort.arm == a]))
        yield Obstacle(
            f'Outcome "{cohort.outcome.name}" has horizon = {spell(cohort.outcome.horizon or 0)}, which is beyond '
            f'the last follow-up in arm "{cohort.arms.labels[a]}".',
            f"Its curve is not known after {spell(end)}. Check that the horizon is in the unit of the time, or choose "
            "an earlier one.",
        )
