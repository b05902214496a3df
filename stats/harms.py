"""Moved."""

from .inference.small_sample import risk_difference as risk_difference
