"""Moved."""

from .distributions import MOST_PATTERNS as MOST_PATTERNS
from .distributions import draw_patterns as draw_patterns
