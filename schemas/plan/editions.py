"""The editions of a plan. One key selects the defaults, so that they can improve while an old plan keeps its numbers.

What an edition changes in a method is decided where the method is, from `Outcome.edition`.
"""

from typing import Annotated, Any, Literal

from ..keys import NUMBER

Edition = Annotated[Literal[1, 2], NUMBER]
LATEST_EDITION = 2
SHAPE = "1 or 2, which are the editions that this release of trialflow knows"

# By edition: the defaults of an outcome's keys, where they are not those of its fields.
DEFAULTS: dict[int, dict[str, Any]] = {1: {}, 2: {"inference": "small_sample", "rare_below": 10}}
# From edition 2, a column of the strata is also a covariate if its levels average this many patients.
PATIENTS_PER_LEVEL = 20
