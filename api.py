"""`trialflow.estimate`: the pipeline's validation and analysis, on a data frame, with no Prefect and no files."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .analysis.errors import AnalysisWarning
from .analysis.feasibility import refuse_infeasible
from .analysis.fitted import Record
from .analysis.refits import Refits, warning_of
from .analysis.steps import Steps, fit_and_tabulate
from .analysis.tables import validated
from .analysis.workload import may_be_long
from .intake.frames import trial_from_frame
from .schemas.kinds import Analysis, OutcomeKeys
from .schemas.plan.checks import COVARIATE_LISTS, build_plan
from .schemas.plan.tables import Plan
from .schemas.refusal import Refusal
from .schemas.results import Results, result_table
from .schemas.trial import Trial, TrialSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The result of `estimate`. A notebook shows it as a table.

    Attributes:
        plan: The plan that the arguments amount to.
        summary: The number of patients, the arms, how the cells were read, and the data's fingerprint.
        estimates: The rows of `estimates.csv`: one for each subgroup, covariate set, estimator, contrast and variance.
    """

    plan: Plan
    summary: TrialSummary
    estimates: pd.DataFrame
    _rows: dict[str, list[Record]]

    @cached_property
    def tables(self) -> Results:
        """Every result table as a data frame, such as `tables.counts`. `trialflow.schemas.rows` has the columns."""
        # On first use: building and validating them all takes longer than a small trial's whole analysis.
        return validated(self._rows)

    @property
    def primary(self) -> pd.DataFrame:
        """The primary estimator's contrasts, with the headline variance."""
        return self.estimates[self.estimates["primary"]].reset_index(drop=True)

    @property
    def warnings(self) -> list[str]:
        """What should change how the result is read. `tables.warnings` has the lesser notes too."""
        serious = [row for row in self._rows["warnings"] if row["level"] == "warning"]
        messages = [": ".join(filter(None, [row["subgroup"], row["message"]])) for row in serious]
        return [*self.summary.warnings, *messages]

    def plot(self) -> "Figure":
        """The forest plot, as a Matplotlib figure."""
        from .rendering.notebook import forest_plot

        return forest_plot(self.plan, self.summary, self.tables)

    def _repr_html_(self) -> str:
        from .rendering.notebook import html_table

        return html_table(self.plan, self.summary, self.tables)

    def __repr__(self) -> str:
        shown = self.estimates[self.estimates["headline"] & (self.estimates["subgroup"] == "")]
        columns = ["covariate_set", "estimator", "arm", "comparator", "measure", "variance", "estimate", "se"]
        columns = [*columns[:2], "visit", *columns[2:]] if (shown["visit"] != "").any() else columns
        if (named := shown["comparison"] != "").any():
            # A comparison's name says more than the lists of its arms.
            shown = shown.assign(arm=shown["arm"].mask(named, ""), comparator=shown["comparator"].mask(named, ""))
            columns.insert(columns.index("measure"), "comparison")
        table = shown[[*columns, "ci_low", "ci_high", "p_value"]].to_string(index=False)
        tested = (row for row in self._rows["conclusions"] if row["test"])
        tests = [
            f"Planned test ({row['test']}) of {row['comparison'] or row['arm']}: p_value {row['p_value']:.6g}"
            for row in tested
        ]
        return "\n".join([table, *tests, *(f"Warning: {warning}" for warning in self.warnings)])


def estimate(
    frame: Any,
    outcome: Hashable | list[Hashable],
    treatment: Hashable | list[Hashable],
    reference: Any,
    *,
    edition: int | None = None,
    numeric: Iterable[Hashable] = (),
    categorical: Iterable[Hashable] = (),
    replicates: int | None = None,
    seed: int | None = None,
    weights: str | None = None,
    id: Hashable | None = None,
    visit: Hashable | None = None,
    type: str = "continuous",
    event: Any = None,
    no_event: Any = None,
    strata: Iterable[Hashable] | None = None,
    cluster: Hashable | None = None,
    minimization: Iterable[Hashable] | None = None,
    received: Hashable | None = None,
    arms: Iterable[Any] | None = None,
    labels: Mapping[Any, str] | None = None,
    missing_values: Mapping[Hashable, Any] | None = None,
    variables: Mapping[Hashable, Mapping[str, Any]] | None = None,
    populations: Mapping[str, Mapping[str, Any]] | None = None,
    events: Mapping[str, Mapping[str, Any]] | None = None,
    comparisons: Mapping[str, Mapping[str, Any]] | Iterable[Any] | None = None,
    **analysis: Any,
) -> Estimate:
    """Analyse one outcome of a trial.

    Each argument is the plan key of that name, with the same default.

    Args:
        frame: A data frame of pandas, Polars or Arrow, or any other that converts to pandas. It is not changed.
        outcome: The outcome's column, or a list with a column for each visit. `visits` then defaults to their names.
        treatment: The column of the arm as randomized, or a list with one for each factor of a factorial trial.
        reference: The arm that the others are compared with, or a list with each factor's reference level.
        edition: 2 for today's defaults. Without it the call is of edition 1, and keeps the numbers that it always gave.
        numeric: The columns of the numeric baseline covariates.
        categorical: The columns of the categorical baseline covariates.
        replicates: The number of bootstrap replicates: 10,000 by default, or 0 for no bootstrap.
        seed: The bootstrap's seed. The default is fixed, so that a call can be repeated.
        weights: The bootstrap's weights: "multinomial" (the default) or "exponential".
        id: The column that identifies a patient.
        visit: The column that names the visit, if the frame has a row for each patient and visit.
        type: The outcome's type, such as "continuous", "binary" or "count".
        event: The value, or the list of values, that means an event.
        no_event: The value, or the list of values, that means no event.
        strata: The columns that the randomization was stratified by.
        cluster: The column of the clusters, if whole clusters were randomized.
        minimization: The columns of the factors, if patients were allocated by minimization.
        received: The column of the treatment received: one of the arms, or blank for none.
        arms: Every arm, in print order.
        labels: The text to print for each arm.
        missing_values: For each column, the codes that mean missing, such as `{"SBP": [999]}`.
        variables: The data dictionary: for each column, the keys of its `[variables.NAME]`.
        populations: For each name that `population` may give, the keys of its `[populations.NAME]`.
        events: For each intercurrent event that `strategies` may name, the keys of its `[events.NAME]`.
        comparisons: For each name, the keys of its `[comparisons.NAME]`. Or a list that chooses the comparisons, as
            the outcome's key does, in which such a mapping may stand for its names.
        **analysis: Any key of `[analysis]`, such as `primary` or `confidence`, and any other key of `[[outcomes]]`
            except `name` and `column`.

    Returns:
        The estimates, with every other result table.

    Raises:
        Refusal: With every problem in the arguments or the data.
        Disagreement: If the independent check finds another answer.

    Warns:
        AnalysisWarning: For each of the result's `warnings`, and before resampling that will take over 10 minutes.
    """
    if "covariates" in analysis:
        raise Refusal("estimate() has no argument covariates. Name them in numeric=[...] and categorical=[...].")
    for key in (*COVARIATE_LISTS, "auxiliary", "impute"):
        if key in analysis:
            analysis[key] = _names(analysis[key])
    for key in analysis.keys() & {"status", "exposure", "random"}:
        analysis[key] = _name(analysis[key])
    wide = _names(outcome) if _is_several(outcome) else None
    if wide is not None:
        analysis.setdefault("visits", wide)
    named, chosen = _comparisons(comparisons)
    outcome_keys = {
        "name": str(outcome) if wide is None else "outcome",
        "column": str(outcome) if wide is None else wide,
        "type": type,
        "event": event,
        "no_event": no_event,
        "comparisons": chosen,
    }
    for key in OutcomeKeys.model_fields:
        if key in analysis and key not in outcome_keys and key not in Analysis.model_fields:
            outcome_keys[key] = analysis.pop(key)
    keys = {
        "edition": edition,
        "study": {"id": "estimate"},
        "data": {"path": "data frame", "id": _name(id), "visit": _name(visit), "missing_values": missing_values},
        "treatment": {
            "column": _names(treatment) if _is_several(treatment) else _name(treatment),
            "reference": reference,
            "arms": arms,
            "labels": labels,
            "strata": _names(strata),
            "cluster": _name(cluster),
            "minimization": _names(minimization),
            "received": _name(received),
        },
        "covariates": {"numeric": _names(numeric), "categorical": _names(categorical)},
        "comparisons": named,
        "variables": variables,
        "populations": populations,
        "events": events,
        "outcomes": [outcome_keys],
        "analysis": analysis,
        "bootstrap": {"replicates": replicates, "seed": seed, "weights": weights},
    }
    plain = _as_toml(keys)
    plan = build_plan(plain, "estimate()")
    # A key of [analysis] that does not suit an outcome passes it by. With only one outcome that must be refused, as it
    # is when the outcome itself has the key.
    build_plan(plain | {"outcomes": [plain["outcomes"][0] | plain["analysis"]]}, "estimate()")
    trial = trial_from_frame(plan, frame)
    refuse_infeasible(trial, plan)
    _, rows = fit_and_tabulate(trial, plan, Steps(announce=partial(_warn_if_long, trial, plan)))
    result = Estimate(plan, trial.summary, result_table("estimates", rows["estimates"]), rows)
    for warning in result.warnings:
        warnings.warn(warning, AnalysisWarning, stacklevel=2)
    return result


def _warn_if_long(trial: Trial, plan: Plan, refits: Refits) -> None:
    if refits.calls and may_be_long(trial, plan) and (warning := warning_of(refits)):
        warnings.warn(warning, AnalysisWarning, stacklevel=1)


def _comparisons(given: Any) -> tuple[Any, list[Any] | None]:
    """The plan's `[comparisons]`, and the outcome's key."""
    if given is None or isinstance(given, Mapping):
        return given, None
    named: dict[str, Any] = {}
    chosen: list[Any] = []
    for entry in given if pd.api.types.is_list_like(given) else [given]:
        named |= entry if isinstance(entry, Mapping) else {}
        chosen += entry if isinstance(entry, Mapping) else [entry]
    return named, chosen


def _is_several(columns: Any) -> bool:
    """A tuple names one column of a frame with several levels of heading."""
    return pd.api.types.is_list_like(columns) and not isinstance(columns, tuple)


def _name(column: object) -> str | None:
    return None if column is None else str(column)


def _names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    return [str(column) for column in columns] if pd.api.types.is_list_like(columns) else [str(columns)]


def _as_toml(value: Any) -> Any:
    """Plain values, as a plan file would give them. None leaves a key at its default."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(member) for key, member in value.items() if member is not None}
    if pd.api.types.is_list_like(value):
        return [_as_toml(member) for member in value]
    return value.item() if isinstance(value, np.generic) else value
