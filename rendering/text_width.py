"""Moved."""

from .fonts import wrapped as wrapped
