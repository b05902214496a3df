"""Time to event."""

from ...fitted import Kind
from .findings import cautions, summary, tables, tests
from .models import resampling, specifications

SURVIVAL = Kind(specifications, resampling, summary=summary, cautions=cautions, tests=tests, tables=tables)
