"""Progress on standard error: bars on a terminal, and in a log a line for each step and for every few seconds."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from ..tasks.progress import Progress, Work, reporting_to, step_title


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

    def report(self, work: Work) -> None:
        self.say(str(work))

    def show(self, step: str) -> None:
        if self.finished[step] == self.expected[step]:
            self.say(f"{step_title(step):<22} {self.count(step):>7}  {self.origin(step)}".rstrip())

    def count(self, step: str) -> str:
        return f"{self.finished[step]}/{self.expected[step]}"

    def origin(self, step: str) -> str:
        cached = self.cached[step]
        return "" if not cached else "cached" if cached == self.expected[step] else f"{cached} cached"


class _Bars(_Counted):
    interval = 0.5

    def __init__(self, display: bars.Progress) -> None:
        super().__init__()
        self._display = display
        self._rows: dict[str, bars.TaskID] = {}
        self._starting = display.add_task("Check and start", total=1, count="", remark="")

    def show(self, step: str) -> None:
        self._display.update(self._starting, completed=1)
        if step not in self._rows:
            self._rows[step] = self._display.add_task(step_title(step), count="", remark="")
        row, total = self._rows[step], self.expected[step]
        self._display.update(row, total=total, count=self.count(step))
        # While the step is computed, `report` moves its bar.
        if self.finished[step] == total:
            self._display.update(row, completed=total, remark=self.origin(step))

    def report(self, work: Work) -> None:
        step = work.step
        if step in self._rows and self.finished[step] < self.expected[step]:
            left = len(work.expected) * (1 - work.share_done)
            self._display.update(self._rows[step], completed=self.expected[step] - left, remark=work.outlook)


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
        bars.TextColumn("[progress.download]{task.fields[count]}", justify="right"),
        bars.TimeElapsedColumn(),
        bars.TextColumn("[dim]{task.fields[remark]}"),
        console=console,
        redirect_stdout=False,
    )
    with display, reporting_to(_Bars(display)):
        yield
