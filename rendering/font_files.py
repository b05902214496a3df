"""Moved."""

from .fonts import font_files as font_files
