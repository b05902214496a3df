"""Intercurrent events (ICH E9(R1)): where an outcome holds them, and the result table that counts them."""

from .rows import Count, ResultRow


def event_column(name: str) -> str:
    """Among an outcome's own columns: the place of the first visit that the event affects, or NaN."""
    return f"event {name}"


class EventRow(ResultRow, table="intercurrent_events", key=("outcome", "event", "arm", "visit")):
    """The patients of an arm whom an intercurrent event first affects at a visit, or with a blank `visit` at any."""

    outcome: str
    event: str
    strategy: str
    arm: str
    visit: str
    patients: Count
    count: Count
