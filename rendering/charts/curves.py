"""Moved."""

from .over_time import CurvesChart as CurvesChart
from .over_time import Steps as Steps
from .over_time import draw_curves as draw_curves
