"""Moved."""

from .common import MissingnessForm as MissingnessForm
from .common import WeightedOutcome as WeightedOutcome
