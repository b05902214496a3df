"""How a run tells its watcher what it is doing. A flow's parameters are only text, so this travels beside them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar


class Progress:
    """Shows no steps. The terminal's display overrides that."""

    def expect(self, step: str, calls: int) -> None:
        """So many more calls of the step are about to be made."""

    def advance(self, step: str, cached: bool) -> None:
        """One of them has finished."""

    def say(self, text: str) -> None:
        """Why the run is held up, which even a watcher of no steps should hear."""
        # A log on a full disk must not stop the run.
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)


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
