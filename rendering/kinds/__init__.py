"""Each kind of outcome's part in the report, by `Outcome.kind`."""

from typing import Any

from ..presenter import Presenter
from .log_scale import LOG_SCALE
from .mean import MEAN
from .ordinal import ORDINAL
from .survival import SURVIVAL
from .visits import LOG_VISITS, VISITS

PRESENTERS: dict[str, Presenter[Any]] = {
    "mean": MEAN,
    "log_mean": LOG_SCALE,
    "ordinal": ORDINAL,
    "survival": SURVIVAL,
    "visits": VISITS,
    "log_visits": LOG_VISITS,
}
