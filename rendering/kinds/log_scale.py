"""An outcome on the log scale in the report: geometric means and their ratio."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from ...schemas.kinds.common import Outcome
from ...schemas.kinds.mean import MeanOutcome
from ...schemas.rows import ArmMeanRow
from ..document import Block, Row, Table
from ..facts import Facts
from ..formatting import decimals_for, number
from ..parts.results import primary_tables
from ..presenter import Own, ScaleWords
from ..scales import Scale
from ..text import fill
from .mean import MEAN
from .mean.results import arm_rows, as_observed

_KEY = "The outcome's logarithm was analysed. The geometric standard deviation (SD) is a factor."


def geometric_scale(facts: Facts, outcome: Outcome) -> Scale:
    """Of the geometric means, whose standard errors are those of their logarithms."""
    rows = [row for row in facts.of_primary(ArmMeanRow, outcome) if row.se > 0]
    decimals = decimals_for(min((row.estimate * row.se for row in rows), default=0.0))
    se_decimals = decimals_for(min((row.se for row in rows), default=0.0))
    chosen = decimals if outcome.decimals is None else outcome.decimals
    return Scale("geometric mean", outcome.unit or "", chosen, se_decimals, ratio=True)


def _observed(facts: Facts, outcome: Outcome, arms: Sequence[str]) -> Iterator[Row]:
    scale, counts = geometric_scale(facts, outcome), [facts.counts(outcome, arm) for arm in arms]
    cells = (fill("{} ({})", scale.value(row, "mean"), number(row, "sd", 2)) for row in counts)
    yield Row([as_observed(facts, outcome, "geometric mean (geometric SD)"), *cells])


def primary(facts: Facts, outcome: MeanOutcome) -> Iterator[Table]:
    return primary_tables(facts, outcome, partial(_observed, facts, outcome), geometric_scale(facts, outcome), _KEY)


def in_logarithms(outcome: Own) -> Own:
    """A tipping point shifts the missing outcomes' logarithms."""
    return outcome.model_copy(update={"unit": "log units", "decimals": 2})


def sensitivity(facts: Facts, outcome: MeanOutcome) -> Iterator[Block]:
    yield from MEAN.blocks["sensitivity"](facts, in_logarithms(outcome))


LOG_SCALE = replace(
    MEAN,
    measure=lambda outcome, name: ScaleWords("ratio of geometric means"),
    subject=lambda outcome: "the geometric mean",
    primary=primary,
    blocks={"sensitivity": sensitivity},
    stat_labels={"mean": "Geometric mean", "sd": "Geometric standard deviation"},
    caveat=lambda facts, outcome: MEAN.caveat(facts, in_logarithms(outcome)),
    arm_rows=lambda facts, outcome: arm_rows(facts, outcome, geometric_scale(facts, outcome)),
    variable=lambda facts, outcome: ["analysed on the log scale"],
    check_scale="in standard deviations of the outcome's logarithm",
)
