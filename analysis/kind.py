"""Moved."""

from .fitted import Kind as Kind
