"""Time to event."""

from ...kind import Kind
from .cautions import cautions
from .models import account, arm_results, contrasts, resampling, specifications, weights
from .tables import summary, tables, tests

SURVIVAL = Kind(
    specifications,
    contrasts,
    arm_results,
    resampling,
    account=account,
    summary=summary,
    weights=weights,
    cautions=cautions,
    tests=tests,
    tables=tables,
)
