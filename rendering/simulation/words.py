"""The names and numbers that every part of a simulation's report prints in the same way."""

import math
from typing import Any

import pandas as pd

from ...schemas.scenario.results import SimulationResults
from ...schemas.scenario.tables import OUTCOME_TYPES
from ..formatting import as_given, decimals_for, rounded
from ..kinds import PRESENTERS
from ..presenter import EstimatorWords
from ..text import capitalized
from ..vocabulary import COVARIATE_SETS


def rows_of(table: pd.DataFrame, **wanted: object) -> list[Any]:
    return [row for row in table.itertuples(index=False) if all(getattr(row, key) == wanted[key] for key in wanted)]


def setting_names(findings: SimulationResults) -> list[str]:
    return list(dict.fromkeys(findings.summary["setting"]))


def outcome_type(findings: SimulationResults) -> str:
    return findings.scenario.outcome.type if findings.scenario else "continuous"


def estimator_words(findings: SimulationResults, estimator: str) -> EstimatorWords:
    return PRESENTERS[OUTCOME_TYPES[outcome_type(findings)].analysed_as.kind].estimators[estimator]


def in_sentence(findings: SimulationResults, estimator: str) -> str:
    """An estimator's name, in lower case unless it is a person's."""
    name = estimator_words(findings, estimator).name
    return name if name.startswith(("Cox", "Mantel")) else name.lower()


def method_name(findings: SimulationResults, row: Any) -> str:
    """Within a sentence. The covariate set is named only if the study has several."""
    name = in_sentence(findings, row.estimator)
    return f"{name} {with_set(row.covariate_set)}" if len(findings.methods.covariate_sets) > 1 else name


def with_set(covariate_set: str) -> str:
    return f"with {'the ' if covariate_set == 'mim' else ''}{COVARIATE_SETS[covariate_set]}"


def group_name(setting: str, covariate_set: str) -> str:
    return f"{setting_label(setting)}; {COVARIATE_SETS[covariate_set]}"


def setting_label(setting: str) -> str:
    return setting if "=" in setting else capitalized(setting)


def subtitle(findings: SimulationResults) -> str:
    return f"Simulated data: {findings.trials:,} trials in each setting"


def decimals(findings: SimulationResults) -> int:
    """For all that is in the outcome's unit."""
    return decimals_for(float(findings.summary["sd"].median()), digits=3)


def percent(share: float) -> str:
    return rounded(share, 0) if math.isnan(share) else f"{rounded(100 * share, 1)}%"


def planned_percent(share: float) -> str:
    return f"{as_given(100 * share)}%"


def percent_range(shares: list[float]) -> str:
    known = sorted(share for share in shares if not math.isnan(share)) or [math.nan]
    return " to ".join(dict.fromkeys(map(percent, (known[0], known[-1]))))


def with_error(row: Any, field: str, places: int, times: float = 1) -> str:
    """A figure, and in brackets its Monte Carlo error."""
    value, error = getattr(row, field) * times, getattr(row, f"{field}_mcse") * times
    return rounded(value, places) + ("" if math.isnan(error) else f" ({rounded(error, places)})")
