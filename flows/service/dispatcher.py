"""The service's loop: it takes what is due, one run at a time, and outlives whatever happens to a run.

Prefect's own runner will not do: it exits after three failed polls, and makes up every run that an outage missed.
"""

import gc
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import httpx
from prefect.client.schemas.objects import FlowRun, State
from prefect.exceptions import ObjectNotFound

from ...audit.attempts import enter_abandoned
from ...audit.ledger import Ledger
from ..run.index import write_index
from ..run.notices import notify
from ..server.session import Server
from .deployments import Deployments, Pause
from .drops import Drop, Watcher
from .study import Expectation

POLL_SECONDS = 1
_PAUSES = {
    Pause.NONE: "The pause was lifted in Prefect's UI.",
    Pause.SCHEDULE: "The schedule is paused in Prefect's UI. Drops, and runs asked for there, go on.",
    Pause.ALL: "A deployment is paused in Prefect's UI, so the schedule and the drops are held until it is resumed.",
}


@dataclass(frozen=True)
class Messenger:
    study: str
    blocks: tuple[str, ...]
    say: Callable[[str], None]

    def alert(self, what: str, body: str) -> None:
        for problem in notify(self.blocks, f"trialflow: {self.study} {what}", body):
            self.say(problem)


@dataclass
class Dispatcher:
    ledger: Ledger
    deployments: Deployments
    watcher: Watcher | None
    expectation: Expectation | None
    server: Server | None
    messenger: Messenger
    pause: Pause = Pause.NONE

    def run(self) -> None:
        say = self.messenger.say
        answering = True
        while True:
            if self.server and self.server.process.poll() is not None:
                raise self.server.failure("has stopped")
            try:
                if not answering:
                    self.deployments.close_leftovers()
                    say("Prefect's server answers again.")
                answering = True
                self._turn()
            except ObjectNotFound:
                say("A flow run or a deployment was deleted in Prefect. The deployments are registered again.")
                with suppress(httpx.HTTPError):
                    self.deployments.register()
            except httpx.HTTPError:
                if answering:
                    say("Prefect's server does not answer. Runs and drops will wait for it.")
                answering = False
            # The command line makes collections rare, which suits a short run, but each poll leaves some cycles.
            gc.collect(1)
            time.sleep(POLL_SECONDS)

    def _turn(self) -> None:
        """At most one of each, so that a busy schedule cannot hold up the drops."""
        if due := self.deployments.claim_due(self._current_pause()):
            self._dispatch(due, "Scheduled run" if due.auto_scheduled else "Run asked for in Prefect")
            # It may have come during that run.
            self._current_pause()
        if self.watcher and (drop := self.watcher.next_drop(paused=self.pause is Pause.ALL)):
            self._run_drop(self.watcher, drop)
        if self.expectation and not (self.watcher and self.watcher.is_settling):
            self._tell_if_overdue(self.expectation)

    def _current_pause(self) -> Pause:
        pause = self.deployments.pause()
        if pause is not self.pause:
            self.messenger.say(_PAUSES[pause])
        self.pause = pause
        return pause

    def _run_drop(self, watcher: Watcher, drop: Drop) -> None:
        state = self._dispatch(self.deployments.claim_drop(drop.path, drop.sha256), f"Drop {drop.delivery.drop}")
        if state.name not in ("Completed", "Refused", "Overtaken"):
            with suppress(OSError):
                watcher.enter_arrival(drop, "Its run ended before it had read the data.")
            write_index(self.ledger)
        with suppress(OSError):
            watcher.conclude(drop)

    def _dispatch(self, flow_run: FlowRun, title: str) -> State:
        self.messenger.say(f"{title}: started")
        state = self.deployments.run_in_subprocess(flow_run, self.ledger.store).state
        assert state is not None
        self.messenger.say(f"{title}: {str(state.name).lower()}\n{state.message or ''}".strip())
        if state.is_crashed():
            # The flow could do none of these itself.
            with suppress(OSError):
                enter_abandoned(self.ledger.store)
            write_index(self.ledger)
            self.messenger.alert("failed", f"{title}\n{state.message}")
        return state

    def _tell_if_overdue(self, expectation: Expectation) -> None:
        with suppress(OSError):
            if message := expectation.overdue(datetime.now(UTC)):
                self.messenger.say(message)
                self.messenger.alert("has had no new data", message)
