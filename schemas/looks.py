"""Interim looks: what is kept of each, and their result tables."""

from pydantic import BaseModel, ConfigDict

from ..stats.inference.looks import LEAST_GAIN, LookTest
from .rows import Count, ResultRow, limits_in_order

__all__ = ["LEAST_GAIN", "Look", "LookRow", "MonitoredContrast", "MonitoringRow"]


class MonitoredContrast(BaseModel):
    """The monitored contrast in one cut of the data. It has a number for each patient, so only the store holds it."""

    model_config = ConfigDict(frozen=True)

    fingerprint: str
    patients: int
    estimate: float  # θ̂, on the scale of `se`
    se: float
    # Each patient's identifier, or each cluster's label, with its arm and its term in the variance.
    units: tuple[str, ...]
    arms: tuple[int, ...]
    terms: tuple[float, ...] | None  # None for a model's own variance


class Look(BaseModel):
    model_config = ConfigDict(frozen=True)

    cut: MonitoredContrast
    test: LookTest


class LookRow(ResultRow, table="looks", key=("look",), check=limits_in_order):
    """An interim look so far. The estimate and its limits are on the scale of `se`: for a ratio, its logarithm."""

    look: int
    patients: Count
    estimate: float
    information: float
    z: float
    boundary: float
    ci_low: float
    ci_high: float
    crossed: bool
    fraction: float  # of the planned information
    last: bool


class MonitoringRow(ResultRow, table="monitoring"):
    """What a run's data are to the monitored outcome."""

    outcome: str
    # "new_look" or "same_look"; or, for no look, "too_little_information", "no_estimate" or "after_last_look".
    status: str
    gain: float  # the share of the planned information that the cut adds
    combined: bool  # false where a model's own variance is taken to give independent increments
