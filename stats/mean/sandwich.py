"""Moved."""

from .model import classical_covariance as classical_covariance
