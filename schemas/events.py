"""Moved."""

from .rows import EventRow as EventRow
from .trial import event_column as event_column
