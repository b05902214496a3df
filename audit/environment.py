"""All that it takes to run this release again: its own source, kept in the store, and every distribution it needs."""

from .store import Store


def distributions() -> dict[str, str]:
    """The installed version of each, by name."""
    return {}


def keep_own_source(store: Store) -> None:
    """Once for each `source_hash`."""
