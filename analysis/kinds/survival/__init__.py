"""Time to event."""

from ...fitted import Kind
from .findings import cautions, summary, tables, tests
from .models import patient_values, resampling, specifications

SURVIVAL = Kind(
    specifications,
    resampling,
    summary=summary,
    cautions=cautions,
    tests=tests,
    tables=tables,
    patient_values=patient_values,
)
