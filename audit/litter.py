"""Moved."""

from .other_programs import is_litter as is_litter
