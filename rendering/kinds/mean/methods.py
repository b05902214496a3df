"""Moved."""

from .words import SLOPES as SLOPES
