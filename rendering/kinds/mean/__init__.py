"""Continuous, binary and count outcomes in the report."""

from ...facts import Presenter
from . import evidence, results, sensitivity, words

MEAN = Presenter(
    estimators=words.ESTIMATORS,
    words=words.outcome_words,
    variances=words.VARIANCES,
    variable=words.variable,
    primary=results.primary,
    assumptions=words.assumptions,
    account=words.account,
    method_items=words.method_items,
    blocks={"sensitivity": sensitivity.sections, "missing_data": evidence.page},
    caveat=sensitivity.caveat,
    arm_rows=results.arm_rows,
)
