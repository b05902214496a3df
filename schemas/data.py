"""What the analysis table must be: a pandera schema, built from the plan."""

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaErrors

from . import plan_limits as limits
from .plan import Plan
from .refusal import Refusal
from .trial import Trial


def analysis_table(trial: Trial) -> pd.DataFrame:
    """The whole trial side by side. Names carry their role, since one column may play two."""
    single = {"identifier": trial.ids, "arm": trial.arm, "cluster": trial.cluster}
    columns = {role: values for role, values in single.items() if values is not None}
    for role, frame in (("covariate", trial.covariates), ("outcome", trial.outcomes), ("stratum", trial.strata)):
        columns |= {f"{role} {name}": frame[name] for name in frame}
    return pd.DataFrame(columns, copy=False)


def data_schema(plan: Plan) -> pa.DataFrameSchema:
    """Nothing is coerced: that would cut a count of 1.7 to 1."""
    finite = pa.Check(np.isfinite, error="finite")
    whole = pa.Check(lambda values: values == np.floor(values), error="whole numbers")
    by_type = {"continuous": [finite], "binary": [pa.Check.isin([0, 1])], "count": [finite, whole, pa.Check.ge(0)]}
    columns = {}
    if plan.data.id is not None:
        columns["identifier"] = pa.Column(pd.StringDtype(na_value=np.nan), unique=True)
    if treatment := plan.treatment:
        if not plan.report.blind:
            columns["arm"] = pa.Column("category", _levels(2, limits.ARMS))
        if treatment.cluster is not None:
            columns["cluster"] = pa.Column("category")
        columns |= {f"stratum {name}": pa.Column("category") for name in treatment.strata}
    for name in plan.covariates.numeric:
        columns[f"covariate {name}"] = pa.Column("float64", finite, nullable=True)
    for name in plan.covariates.categorical:
        columns[f"covariate {name}"] = pa.Column("category", _levels(0, limits.LEVELS), nullable=True)
    for outcome in plan.outcomes:
        columns[f"outcome {outcome.name}"] = pa.Column("float64", by_type[outcome.type], nullable=True)
    return pa.DataFrameSchema(columns, strict=True)


def _levels(least: int, most: int) -> pa.Check:
    return pa.Check(
        lambda values: least <= values.nunique() == len(values.cat.categories) <= most,
        error=f"from {least} to {most} levels, which all occur",
    )


def validate_trial(plan: Plan, trial: Trial) -> None:
    try:
        data_schema(plan).validate(analysis_table(trial), lazy=True, inplace=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases[["column", "check"]].drop_duplicates().itertuples(index=False)
        raise Refusal(
            *(f"The analysis table does not meet its schema: {column} fails {check}." for column, check in failures)
        ) from None
