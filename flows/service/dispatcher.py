"""The service's loop, and its two deployments on the Prefect server, whose flow runs it executes one at a time.

Prefect's own runner will not do: it exits after three failed polls, and makes up every run that an outage missed.
"""

import os
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from ...audit.attempts import enter_abandoned
from ...audit.store import Store
from ...schemas.refusal import Refusal
from ...tasks import prefect_internals
from ...version import __version__
from ..deployed import report
from ..run.notices import notify, study_tag
from ..server import child_process
from ..server.session import Server
from .drops import Watcher

POLL_SECONDS = 1
CANCELLATION_CHECK_SECONDS = 2


def cron_schedule(expression: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=expression, timezone=timezone)
    except ValueError:
        raise Refusal(
            f'--cron "{expression}" is not a cron expression. Give minute, hour, day, month and weekday: '
            '"0 6 * * MON" is every Monday at 06:00.'
        ) from None


class Deployments:
    def __init__(
        self,
        client: SyncPrefectClient,
        study: str,
        name: str,
        parameters: dict[str, Any],
        schedule: CronSchedule | None,
    ) -> None:
        self._client = client
        self._name = name
        self._parameters = parameters
        self._schedule = schedule
        self._tags = [study_tag(study)]
        self.register()

    def register(self) -> None:
        schedules = [DeploymentScheduleCreate(schedule=self._schedule, active=True)] if self._schedule else []
        began = datetime.now(UTC).isoformat()
        self._reports = self._create("reports", "Runs on the schedule, and those asked for here.", schedules)
        self._drops = self._create("drops", "A run for each data drop.", [])
        # Registering deletes the future runs, and one that fell due before the scheduler came round would be lost.
        prefect_internals.schedule_runs(self._client, self._reports, began)

    def close_leftovers(self) -> None:
        """Flow runs that were under way when an earlier service was killed."""
        unfinished = FlowRunFilter.model_validate(
            {
                "deployment_id": {"any_": [self._reports, self._drops]},
                "state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}},
            }
        )
        for flow_run in self._client.read_flow_runs(flow_run_filter=unfinished):
            self._set(flow_run.id, Crashed(message="The service stopped during this run."))

    def claim_due(self) -> FlowRun | None:
        """The next flow run whose time has come. All the overdue runs of the schedule count as one."""
        due = self._client.get_scheduled_flow_runs_for_deployments([self._reports, self._drops], datetime.now(UTC))
        ticks = [flow_run for flow_run in due if flow_run.auto_scheduled]
        skipped = ticks[:-1] if self._schedule else ticks
        for flow_run in skipped:
            self._set(flow_run.id, Cancelled(name="Skipped", message="Its time had passed: a later run stands for it."))
        if len(skipped) > 1:
            # The server lists only so many at a time.
            return self.claim_due()
        for flow_run in due:
            if flow_run in skipped:
                continue
            if self._client.set_flow_run_state(flow_run.id, Pending()).status == SetStateStatus.ACCEPT:
                return self._client.read_flow_run(flow_run.id)
        return None

    def claim_drop(self, path: str, sha256: str) -> FlowRun:
        parameters = {"data": path, "drop_sha256": sha256}
        return self._client.create_flow_run_from_deployment(self._drops, parameters=parameters, state=Pending())

    def run_in_subprocess(self, flow_run: FlowRun, store: Store) -> FlowRun:
        """Run it in a process of its own, and return it as it ended."""
        child = child_process.start("service.launch", [str(store.out), str(flow_run.id)], os.environ)
        cancelled = False
        try:
            while not (cancelled or self._has_ended(child)):
                cancelled = self._is_cancelling(flow_run.id)
        finally:
            child_process.stop(child)
        state = self._client.read_flow_run(flow_run.id).state
        assert state is not None
        # A run that was sealed before the cancellation reached it stays completed.
        if state.is_cancelling() or (cancelled and not state.is_completed()):
            self._set(flow_run.id, Cancelled())
        elif not state.is_final():
            message = f"Its process ended early, with status {child.returncode}. Was it short of memory?"
            if child.returncode == 0:
                message = "The server did not hear how this run ended. `trialflow history` says whether it completed."
            self._set(flow_run.id, Crashed(message=message))
        return self._client.read_flow_run(flow_run.id)

    def _is_cancelling(self, flow_run_id: UUID) -> bool:
        # The run can finish without the server, and is not stopped because that is away.
        with suppress(httpx.HTTPError):
            return self._client.read_flow_run(flow_run_id).state_type == StateType.CANCELLING
        return False

    def _create(self, kind: str, description: str, schedules: list[DeploymentScheduleCreate]) -> UUID:
        return self._client.create_deployment(
            self._client.create_flow(report),
            name=f"{self._name} {kind}",
            version=__version__,
            description=description,
            entrypoint=f"{report.fn.__module__}.{report.fn.__name__}",
            parameters=self._parameters,
            parameter_openapi_schema=prefect_internals.parameter_schema(report),
            schedules=schedules,
            tags=self._tags,
            paused=False,
        )

    @staticmethod
    def _has_ended(child: subprocess.Popen) -> bool:
        with suppress(subprocess.TimeoutExpired):
            child.wait(CANCELLATION_CHECK_SECONDS)
        return child.returncode is not None

    def _set(self, flow_run_id: UUID, state: State) -> None:
        self._client.set_flow_run_state(flow_run_id, state, force=True)


@dataclass
class Dispatcher:
    """It takes what is due, and outlives whatever happens to a run."""

    study: str
    blocks: tuple[str, ...]
    store: Store
    deployments: Deployments
    watcher: Watcher | None
    server: Server | None
    say: Callable[[str], None]

    def run(self) -> None:
        answering = True
        while True:
            if self.server and self.server.process.poll() is not None:
                raise self.server.failure("has stopped")
            try:
                if not answering:
                    self.deployments.close_leftovers()
                    self.say("Prefect's server answers again.")
                answering = True
                self._turn()
            except ObjectNotFound:
                self.say("A flow run or a deployment was deleted in Prefect. The deployments are registered again.")
                with suppress(httpx.HTTPError):
                    self.deployments.register()
            except httpx.HTTPError:
                if answering:
                    self.say("Prefect's server does not answer. Runs and drops will wait for it.")
                answering = False
            time.sleep(POLL_SECONDS)

    def _turn(self) -> None:
        """At most one of each, so that a busy schedule cannot hold up the drops."""
        if due := self.deployments.claim_due():
            self._dispatch(due, "Scheduled run" if due.auto_scheduled else "Run asked for in Prefect")
        if self.watcher and (drop := self.watcher.next_drop()):
            self._dispatch(self.deployments.claim_drop(str(drop.path), drop.sha256), f"Drop {drop.path.name}")
            self.watcher.conclude(drop)

    def _dispatch(self, flow_run: FlowRun, title: str) -> None:
        self.say(f"{title}: started")
        state = self.deployments.run_in_subprocess(flow_run, self.store).state
        assert state is not None
        self.say(f"{title}: {str(state.name).lower()}\n{state.message or ''}".strip())
        if state.is_crashed():
            # The flow could do neither itself.
            with suppress(OSError):
                enter_abandoned(self.store)
            subject = f"trialflow: {self.study} failed"
            for problem in notify(self.blocks, subject, f"{title}\n{state.message}"):
                self.say(problem)
