"""The words and displays of the toy kind in `median`, as rendering/kinds/ would hold them."""

from trialflow.rendering.facts import Presenter
from trialflow.rendering.parts.results import primary_tables
from trialflow.rendering.vocabulary import Assumptions, EstimatorWords, OutcomeWords, ScaleWords

AT_RANDOM = "Within each arm, outcomes are taken to be missing completely at random."
PRESENTER = Presenter(
    estimators={"unadj": EstimatorWords("Unadjusted", "Each arm's observed median.", "It resists outliers.")},
    words=lambda outcome: OutcomeWords(
        subject="the median", measures={"difference": ScaleWords("difference in medians", outcome.unit or "")}
    ),
    assumptions=lambda facts, outcome: Assumptions(AT_RANDOM, [AT_RANDOM]),
    primary=primary_tables,
)
