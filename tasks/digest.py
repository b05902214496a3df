"""Moved."""

from .cache import digest as digest
