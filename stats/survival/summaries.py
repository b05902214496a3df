"""Moved."""

from .curves import kaplan_meier as kaplan_meier
from .curves import median_follow_up as median_follow_up
from .curves import quantile as quantile
