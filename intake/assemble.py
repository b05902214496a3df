"""A plan and its files as read, to a valid trial."""

from collections.abc import Sequence

from ..readers.source import Source
from ..schemas.data import validate_trial
from ..schemas.plan import Plan
from ..schemas.trial import Trial
from .variables import build_trial


def assemble(plan: Plan, sources: Sequence[Source]) -> Trial:
    """The cell rules say what is wrong in the user's terms; the schema then vouches for the table that they built."""
    trial = build_trial(plan, sources)
    validate_trial(plan, trial)
    return trial
