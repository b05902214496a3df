"""Progress on standard error: bars on a terminal, and a line for each step in a log."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from ..tasks.progress import Progress, reporting_to

_TITLES = {
    "cross_check": "Cross-check",
    "compare": "Compare with last run",
}


class _Counted(Progress):
    def __init__(self) -> None:
        self.expected: Counter[str] = Counter()
        self.finished: Counter[str] = Counter()
        self.cached: Counter[str] = Counter()

    def expect(self, step: str, calls: int) -> None:
        self.expected[step] += calls
        self.show(step)

    def advance(self, step: str, cached: bool) -> None:
        self.finished[step] += 1
        self.cached[step] += cached
        self.show(step)

    def show(self, step: str) -> None:
        if self.finished[step] == self.expected[step]:
            count = f"{self.finished[step]}/{self.expected[step]}"
            print(f"{_title(step):<22} {count:>7}  {self.origin(step)}".rstrip(), file=sys.stderr)

    def origin(self, step: str) -> str:
        cached = self.cached[step]
        return "" if not cached else "cached" if cached == self.expected[step] else f"{cached} cached"


class _Bars(_Counted):
    def __init__(self, display: bars.Progress) -> None:
        super().__init__()
        self._display = display
        self._rows: dict[str, bars.TaskID] = {}
        self._starting = display.add_task("Check and start", total=1, origin="")

    def show(self, step: str) -> None:
        self._display.update(self._starting, completed=1)
        if step not in self._rows:
            self._rows[step] = self._display.add_task(_title(step), origin="")
        self._display.update(
            self._rows[step], total=self.expected[step], completed=self.finished[step], origin=self.origin(step)
        )


@contextmanager
def showing_progress() -> Iterator[None]:
    """Any `CachedRunner` made inside this block reports here."""
    console = Console(stderr=True)
    if not (sys.stderr.isatty() and console.is_interactive):
        with reporting_to(_Counted()):
            yield
        return
    display = bars.Progress(
        bars.SpinnerColumn(finished_text="[green]✓"),
        bars.TextColumn("{task.description:<22}"),
        bars.BarColumn(bar_width=24),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("[dim]{task.fields[origin]}"),
        console=console,
        redirect_stdout=False,
    )
    with display, reporting_to(_Bars(display)):
        yield


def _title(step: str) -> str:
    return _TITLES.get(step) or step.replace("_", " ").capitalize()
