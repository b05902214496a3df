"""The words and displays of the toy kind in `median`, as rendering/kinds/ would hold them."""

from trialflow.rendering.parts.results import primary_tables
from trialflow.rendering.presenter import Assumptions, Presenter, ScaleWords
from trialflow.rendering.vocabulary import EstimatorWords

AT_RANDOM = "Within each arm, outcomes are taken to be missing completely at random."
PRESENTER = Presenter(
    estimators={"unadj": EstimatorWords("Unadjusted", "Each arm's observed median.", "It resists outliers.")},
    measure=lambda outcome, name: ScaleWords("difference in medians", outcome.unit or ""),
    subject=lambda outcome: "the median",
    assumptions=lambda facts, outcome: Assumptions(AT_RANDOM, [AT_RANDOM]),
    primary=primary_tables,
)
