"""Each kind of outcome's part in the analysis, by `Outcome.kind`."""

from typing import Any

from ..fitted import Kind
from .mean import MEAN
from .ordinal import ORDINAL
from .survival import SURVIVAL
from .visits import VISITS

KINDS: dict[str, Kind[Any]] = {
    "mean": MEAN,
    "ordinal": ORDINAL,
    "survival": SURVIVAL,
    "visits": VISITS,
}
