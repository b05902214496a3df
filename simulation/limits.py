"""Moved."""

from .sample_size import large_trial as large_trial
