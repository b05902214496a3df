"""Moved."""

from .rendition import compare_table as compare_table
