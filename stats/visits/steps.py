"""Moved."""

from .sequential import Course as Course
