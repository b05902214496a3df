"""Moved."""

from .vocabulary import EstimatorWords as EstimatorWords
