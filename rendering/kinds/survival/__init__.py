"""A time to event in the report."""

from ...facts import Presenter
from . import displays, words

SURVIVAL = Presenter(
    estimators=words.ESTIMATORS,
    words=words.outcome_words,
    variances=words.VARIANCES,
    variable=words.variable,
    primary=displays.primary,
    assumptions=words.assumptions,
    account=words.account,
    method_items=words.method_items,
    blocks={"patients": displays.when_blind},
    completeness=words.follow_up,
    arm_rows=displays.arm_rows,
)
