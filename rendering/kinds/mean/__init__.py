"""Continuous, binary and count outcomes in the report."""

from ...presenter import Presenter
from . import methods, results, sensitivity, words

MEAN = Presenter(
    estimators=words.ESTIMATORS,
    measure=words.measure,
    subject=words.subject,
    assumptions=methods.assumptions,
    primary=results.primary,
    blocks={"sensitivity": sensitivity.sections},
    variances=words.VARIANCES,
    caveat=sensitivity.caveat,
    arm_rows=results.arm_rows,
    has_events=lambda outcome: outcome.type == "binary",
    variable=methods.variable,
    estimator_name=results.estimator_name,
    model_forms=methods.model_forms,
    method_items=methods.method_items,
    weight_cap=methods.weight_cap,
    source=words.SOURCE,
    with_clusters="The estimates are still means over patients.",
    check_scale="in standard deviations of the outcome",
)
