"""The service's two deployments on the Prefect server: their schedule, their pauses, and their flow runs."""

import os
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from enum import Enum, auto
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.responses import DeploymentResponse, SetStateStatus
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from ...audit.store import Store
from ...schemas.refusal import Refusal
from ...tasks import prefect_internals
from ...version import __version__
from ..deployed import as_parameter, report
from ..run.notices import study_tag
from ..server import child_process

CANCELLATION_CHECK_SECONDS = 2
CRON_FIELDS = 5
_CRON_CURE = 'Give five fields: minute, hour, day, month and weekday. "0 6 * * MON" is every Monday at 06:00.'


class Pause(Enum):
    NONE = auto()
    SCHEDULE = auto()  # the schedule is switched off
    ALL = auto()  # either deployment is paused. An unblinded run cannot be taken back, so that holds both.


def cron_schedule(expression: str, timezone: str) -> CronSchedule:
    # Prefect takes a sixth field for seconds, where other schedulers take the first.
    if (fields := len(expression.split())) > CRON_FIELDS:
        raise Refusal(
            f'--cron "{expression}" has {fields} fields, which schedulers read in different ways. {_CRON_CURE}'
        )
    try:
        return CronSchedule(cron=expression, timezone=timezone)
    except ValueError:
        raise Refusal(f'--cron "{expression}" is not a cron expression. {_CRON_CURE}') from None


def next_times(schedule: CronSchedule, number: int = 3) -> list[datetime]:
    with suppress(ValueError):
        if times := prefect_internals.cron_times(schedule.cron, schedule.timezone, number):
            return times
    raise Refusal(f'--cron "{schedule.cron}" names a time that never comes. {_CRON_CURE}')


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
        """Any pause that was made in the UI stays."""
        before = self._registered("reports")
        active = before is None or all(schedule.active for schedule in before.schedules)
        schedules = [DeploymentScheduleCreate(schedule=self._schedule, active=active)] if self._schedule else []
        began = datetime.now(UTC).isoformat()
        self._reports = self._create("reports", "Runs on the schedule, and those asked for here.", schedules)
        self._drops = self._create("drops", "A run for each data drop.", [])
        # Registering deletes the future runs, and one that fell due before the scheduler came round would be lost.
        prefect_internals.schedule_runs(self._client, self._reports, began)

    def pause(self) -> Pause:
        reports, drops = map(self._client.read_deployment, (self._reports, self._drops))
        if reports.paused or drops.paused:
            return Pause.ALL
        return Pause.NONE if all(schedule.active for schedule in reports.schedules) else Pause.SCHEDULE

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

    def claim_due(self, pause: Pause = Pause.NONE) -> FlowRun | None:
        """The next flow run whose time has come. All the overdue runs of the schedule count as one."""
        due = self._client.get_scheduled_flow_runs_for_deployments([self._reports, self._drops], datetime.now(UTC))
        ticks = [flow_run for flow_run in due if flow_run.auto_scheduled]
        skipped = ticks[:-1] if self._schedule and pause is Pause.NONE else ticks
        why = "Its time had passed: a later run stands for it." if pause is Pause.NONE else "The service was paused."
        for flow_run in skipped:
            self._set(flow_run.id, Cancelled(name="Skipped", message=why))
        if len(skipped) > 1:
            # The server lists only so many at a time.
            return self.claim_due(pause)
        for flow_run in due:
            if flow_run in skipped:
                continue
            if self._client.set_flow_run_state(flow_run.id, Pending()).status == SetStateStatus.ACCEPT:
                return self._client.read_flow_run(flow_run.id)
        return None

    def claim_drop(self, path: Path, sha256: str) -> FlowRun:
        parameters = {"data": as_parameter(path), "drop_sha256": sha256}
        return self._client.create_flow_run_from_deployment(self._drops, parameters=parameters, state=Pending())

    def run_in_subprocess(self, flow_run: FlowRun, store: Store) -> FlowRun:
        """Run it in a process of its own, and return it as it ended."""
        child = child_process.start("service.run_process", [str(store.out), str(flow_run.id)], os.environ)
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

    def _registered(self, kind: str) -> DeploymentResponse | None:
        with suppress(ObjectNotFound):
            return self._client.read_deployment_by_name(f"{report.name}/{self._name} {kind}")
        return None

    def _create(self, kind: str, description: str, schedules: list[DeploymentScheduleCreate]) -> UUID:
        before = self._registered(kind)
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
            paused=before is not None and before.paused,
        )

    @staticmethod
    def _has_ended(child: subprocess.Popen) -> bool:
        with suppress(subprocess.TimeoutExpired):
            child.wait(CANCELLATION_CHECK_SECONDS)
        return child.returncode is not None

    def _set(self, flow_run_id: UUID, state: State) -> None:
        self._client.set_flow_run_state(flow_run_id, state, force=True)
