"""How a run tells its watcher what it is doing. A flow's parameters are only text, so this travels beside them."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta

from ..schemas.wording import duration

# It is no step, but can be as long as one.
TIMING = "timing_the_refits"
_TITLES = {"cross_check": "Cross-check", "compare": "Compare with last run"}
# A watcher of no steps hears only of those that take longer.
QUIET_SECONDS = 60


def step_title(step: str) -> str:
    return _TITLES.get(step) or step.replace("_", " ").capitalize()


class Work:
    """The calls of a step that are being computed, and how far each has come.

    Args:
        step: Its name.
        expected: The seconds that each call should take, or None for each where they were not timed.
            By default there is one such call.
    """

    def __init__(self, step: str, expected: Sequence[float | None] = (None,)) -> None:
        self.step = step
        self.expected = expected
        self._weights = [seconds or 1.0 for seconds in expected]
        self._shares = [0.0] * len(expected)
        self._began = self._moved = time.monotonic()

    def reach(self, call: int, share: float) -> None:
        """That share of the call is done."""
        self._shares[call] = share
        self._moved = time.monotonic()

    @property
    def share_done(self) -> float:
        done = sum(weight * share for weight, share in zip(self._weights, self._shares, strict=True))
        return done / sum(self._weights)

    @property
    def seconds_taken(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        """At the pace so far, or else as was expected. It is 0 where neither tells, or both have been outlasted."""
        share = self.share_done
        whole = (self._moved - self._began) / share if share else sum(filter(None, self.expected))
        return max(whole - self.seconds_taken, 0)

    @property
    def outlook(self) -> str:
        left = self.seconds_left
        return f"about {duration(left)} left" if left else ""

    def __str__(self) -> str:
        share = self.share_done
        taken = timedelta(seconds=round(self.seconds_taken))
        so_far = f"{share:.2%} done in {taken}" if share else f"running for {taken}"
        return f"{step_title(self.step)}: {', '.join(filter(None, [so_far, self.outlook]))}"


class Progress:
    """Shows only the steps that are long. The terminal's display overrides that."""

    # The seconds between two calls of `report`.
    interval = 5.0

    def expect(self, step: str, calls: int) -> None:
        """So many more calls of the step are about to be made."""

    def advance(self, step: str, cached: bool) -> None:
        """One of them has finished."""

    def report(self, work: Work) -> None:
        if work.seconds_taken + work.seconds_left > QUIET_SECONDS:
            self.say(str(work))

    def say(self, text: str) -> None:
        """Why the run is held up, which even a watcher of no steps should hear."""
        # A log on a full disk must not stop the run.
        with suppress(OSError):
            print(text, file=sys.stderr, flush=True)

    @contextmanager
    def following(self, work: Work) -> Iterator[None]:
        """Reports on it until the block ends, from a thread, since one fit can outlast the interval."""
        ended = threading.Event()

        def follow() -> None:
            while not ended.wait(self.interval):
                self.report(work)

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()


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
