"""How a run tells its watcher what it is doing. A flow's parameters are only text, so this travels beside them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Progress:
    """Shows nothing. The terminal's display overrides it."""

    def expect(self, step: str, calls: int) -> None:
        """So many more calls of the step are about to be made."""

    def advance(self, step: str, cached: bool) -> None:
        """One of them has finished."""


_current: ContextVar[Progress] = ContextVar("progress")


def current_progress() -> Progress:
    return _current.get(Progress())


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    token = _current.set(progress)
    try:
        yield
    finally:
        _current.reset(token)
