"""The parts of Prefect's engine, server and senders that its makers do not document, and so may change in any release.

What only makes a run tidier is skipped if it has changed. What a run cannot do without fails with a clear message.
Each function imports what it needs, since Prefect reads its settings as it loads.
"""

import asyncio
import json
import logging
import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any
from uuid import UUID

from ..schemas.refusal import Failure
from ..schemas.wording import valid_text

if TYPE_CHECKING:
    import httpx

TESTED_RELEASE = "3.9.8"
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
# Set, to the server's folder, in each process whose PREFECT_API_URL names trialflow's own server.
OWN_SERVER = "TRIALFLOW_OWN_SERVER"
# The working folders that Prefect makes for a run and then deletes: a process worker's, a job's and a runner's.
TEMPORARY_FOLDER = re.compile(r"tmp\w+prefect|prefect-flow-run-\w+|runner_storage")
# The names under which Prefect and its background senders log.
_LOGGERS = ("prefect", "prefect._internal", "EventsWorker", "APILogWorker")
PATIENCE_SECONDS = 15
SILENCE_SECONDS = 4
TIMEOUT_SECONDS = 30
_FIRST_SENT = "trialflow_first_sent"
_DETACH_LATEST_ARTIFACTS = """
    UPDATE artifact SET flow_run_id = NULL
    WHERE id IN (SELECT latest_id FROM artifact_collection) AND created < datetime('now', '-89 days')
"""
# How a module, an attribute or an argument that has gone shows itself.
_CHANGES = (ImportError, AttributeError, TypeError)


@contextmanager
def _optional() -> Iterator[None]:
    with suppress(*_CHANGES):
        yield


@contextmanager
def _required() -> Iterator[None]:
    try:
        yield
    except _CHANGES as change:
        raise Failure(
            f"trialflow cannot work with Prefect {version('prefect')} ({change}). "
            f"Install the release that it was tested with: pip install prefect=={TESTED_RELEASE}"
        ) from None


@_required()
def load() -> None:
    """Import all of Prefect. That sets up its logging, and takes over the root logger, which is then put back."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    import prefect.main  # noqa: F401

    root.handlers[:] = handlers
    root.setLevel(level)


def no_settings_files_for_own_server() -> ExitStack:
    """Prefect has no switch for the .env, prefect.toml and pyproject.toml of the working folder.

    pydantic-settings reads them, as Prefect loads and at each change of a setting. Closing the result undoes this.
    """
    patches = ExitStack()
    if OWN_SERVER in os.environ:
        from unittest.mock import patch

        with _optional():
            for reader in ("DotEnvSettingsSource._read_env_files", "ConfigFileSourceMixin._read_files"):
                patches.enter_context(patch(f"pydantic_settings.sources.{reader}", lambda *_, **__: {}))
    return patches


def keep_off_the_terminal() -> Callable[[], None]:
    """Prefect's log goes to its server, and not through the progress bars. Returns what undoes that."""
    before = {logger: (logger.handlers, logger.propagate) for logger in map(logging.getLogger, _LOGGERS)}
    for logger in before:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    # A log line that the server did not take would be reported there too.
    reporting, logging.raiseExceptions = logging.raiseExceptions, False

    def undo() -> None:
        logging.raiseExceptions = reporting
        for logger, (handlers, propagate) in before.items():
            logger.handlers, logger.propagate = handlers, propagate

    return undo


def raised_on_sigterm() -> list[type[BaseException]]:
    """Within a flow, Prefect's handler takes the place of ours. A process that has not loaded Prefect has no flow."""
    with _optional():
        return [sys.modules["prefect.exceptions"].TerminationSignal] if "prefect.exceptions" in sys.modules else []
    return []


def is_inside_a_flow() -> bool:
    """Or inside a task. It does not load Prefect to find out."""
    context = sys.modules.get("prefect.context")
    return bool(context and (context.FlowRunContext.get() or context.TaskRunContext.get()))


@_required()
def server_app(ephemeral: bool) -> Any:
    """Prefect's API, for uvicorn to serve. An ephemeral one has no scheduler and no UI."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=ephemeral)


async def migrate_database() -> None:
    with _required():
        from prefect.server.database import provide_database_interface

        await provide_database_interface().create_db()


async def vacuum_database() -> None:
    """Run the tasks of Prefect's vacuum service, which delete runs after 90 days and events after 7.

    Prefect would schedule the first only on a full server, and would take a study's latest results with their run.
    """
    with _optional():
        from prefect.server.database import provide_database_interface
        from prefect.server.services import db_vacuum

        database = provide_database_interface()
        async with database.session_context(begin_transaction=True) as session:
            connection = await session.connection()
            await connection.exec_driver_sql(_DETACH_LATEST_ARTIFACTS)
        await db_vacuum.vacuum_old_flow_runs(db=database)
        await db_vacuum.vacuum_orphaned_logs(db=database)
        await db_vacuum.vacuum_old_events(db=database)


def settings_for(api_url: str) -> AbstractContextManager[Any]:
    """Within it, Prefect has no telemetry, and otherwise the settings of the environment as it is now."""
    from prefect.context import SettingsContext
    from prefect.settings import Profile, Settings

    settings = Settings()
    no_telemetry: dict[Any, bool] = {
        "cloud.enable_orchestration_telemetry": False,
        "telemetry.enable_resource_metrics": False,
    }
    with _required():
        settings = settings.copy_with_update({"api.url": api_url, **no_telemetry})
        return SettingsContext(profile=Profile(name="trialflow", settings={}), settings=settings)


class CircuitBreaker:
    """A request that has gone unanswered for `SILENCE_SECONDS` is not retried, and others then fail for as long.

    Prefect retries each request with waits that double. That suits a busy server, but with a lost one every request
    takes up to a minute, and the end of a flow makes several.
    """

    def __init__(self) -> None:
        self._open_until = 0.0

    @property
    def event_hooks(self) -> dict[str, list[Callable[..., None]]]:
        return {"request": [self._sending], "response": [self._answered]}

    def guard(self, client: "httpx.Client") -> None:
        for event, hooks in self.event_hooks.items():
            client.event_hooks[event] += hooks
        client.timeout = TIMEOUT_SECONDS

    def _sending(self, request: "httpx.Request") -> None:
        import httpx

        now = time.monotonic()
        silence = now - request.extensions.setdefault(_FIRST_SENT, now)
        if silence > SILENCE_SECONDS:
            self._open_until = now + min(silence, TIMEOUT_SECONDS)
        if now < self._open_until:
            # Prefect retries the subclasses of this error, but not the class itself.
            raise httpx.TransportError("The server does not answer.", request=request)

    def _answered(self, response: "httpx.Response") -> None:
        # Any other server error is a proxy's, on behalf of a server that is away.
        is_busy = "json" in response.headers.get("content-type", "") or "retry-after" in response.headers
        if is_busy or not response.is_server_error:
            response.request.extensions.pop(_FIRST_SENT, None)


def guarded_client() -> AbstractContextManager[Any]:
    """Within it, Prefect's requests all go through one httpx client, which has a `CircuitBreaker`."""
    with _optional():
        from prefect.context import SyncClientContext

        # Not through `httpx_settings`: `get_client` shares a context's client only if that was given none.
        shared = SyncClientContext()
        CircuitBreaker().guard(shared.client._client)
        _send_only_valid_text(shared.client._client)
        return shared
    return nullcontext()


def _send_only_valid_text(client: Any) -> None:
    """A path in a parameter or a message may hold bytes that are not UTF-8, which httpx cannot send."""
    build_request = client.build_request

    def build_valid_request(*arguments: Any, **keywords: Any) -> "httpx.Request":
        body = json.dumps(keywords.get("json"), ensure_ascii=False)
        keywords["json"] = json.loads(valid_text(body))
        return build_request(*arguments, **keywords)

    client.build_request = build_valid_request


def states_of(task_runs: Iterable[str]) -> list[Any]:
    """For a task's `wait_for`. Each state holds only a task run's id, and draws an edge from it in the UI's graph."""
    with _optional():
        from prefect.client.schemas.objects import StateDetails
        from prefect.states import Completed

        return [Completed(data=True, state_details=StateDetails(task_run_id=UUID(run))) for run in task_runs]
    return []


def dask_client(scheduler: Any, connect_seconds: float, greeting_seconds: float) -> Any:
    """A client that can `submit` a task with no task runner."""
    with _required():
        from prefect_dask.client import PrefectDaskClient

    class Client(PrefectDaskClient):
        def start(self, **options: Any) -> None:
            # Once it is connected, Dask would wait for the scheduler's greeting with no limit.
            super().start(callback_timeout=greeting_seconds, **options)

    return Client(scheduler, timeout=connect_seconds, set_as_default=False)


def submit(client: Any, task: Any, job: Any, wait_for: list[Any]) -> Any:
    return client.submit(task, parameters={"job": job}, wait_for=wait_for, pure=False)


@_required()
def parameter_schema(flow: Any) -> Any:
    """As Prefect's own deployments have it."""
    return flow.parameters.model_dump_for_openapi()


@_required()
def schedule_runs(client: Any, deployment: UUID, since: str) -> None:
    """Have the server make a deployment's scheduled runs now, without waiting for its scheduler."""
    client.request("POST", "/deployments/{id}/schedule", path_params={"id": deployment}, json={"start_time": since})


@_required()
def cron_times(expression: str, timezone: str | None, number: int) -> list[datetime]:
    """The next times, as the server's own scheduler reckons them."""
    from prefect.server.schemas.schedules import CronSchedule

    return list(asyncio.run(CronSchedule(cron=expression, timezone=timezone).get_dates(number)))


def execute(flow: Any, flow_run: Any) -> None:
    """Carry out a flow run that the server has already made. It turns away one that was cancelled meanwhile."""
    with _required():
        from prefect.exceptions import PrefectSignal
        from prefect.flow_engine import run_flow

        with suppress(PrefectSignal):
            run_flow(flow, flow_run=flow_run, return_type="state")


@_optional()
def send_events_to(api_url: str) -> None:
    """Left alone, the sender of task runs stays with the first server that it met, even after that has ended."""
    from prefect.events.clients import PrefectEventsClient
    from prefect.events.worker import EventsWorker
    from prefect.settings import get_current_settings

    # Prefect's hosted service has a sender of its own.
    if not api_url.startswith(get_current_settings().cloud.api_url):
        EventsWorker.set_client_override(PrefectEventsClient, api_url=api_url, reconnection_attempts=3)


@_optional()
def start_log_sender() -> None:
    """It keeps the settings that it starts under, and a process cannot end while it retries."""
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_REQUEST_TIMEOUT, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 1, PREFECT_API_REQUEST_TIMEOUT: PATIENCE_SECONDS}):
        APILogWorker.instance()


def finish_sending() -> None:
    """Wait for the task runs and log lines that are queued, which would be lost if the server stopped now."""
    # Under a running event loop, as in a notebook, Prefect's calls would only return coroutines.
    thread = threading.Thread(target=_drain_senders, daemon=True)
    thread.start()
    thread.join()


@_optional()
def _drain_senders() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.set_client_override(None)
    services = list(EventsWorker._instances.values())  # type: ignore[misc]
    EventsWorker.drain_all(timeout=PATIENCE_SECONDS)
    for service in services:
        if isinstance(service, EventsWorker):
            _drop_queue(service._queue)
    APILogWorker.drain_all(timeout=PATIENCE_SECONDS)


def _drop_queue(events: queue.Queue[Any]) -> None:
    """At exit Prefect waits, with no limit, while each event that is left times out on a server that hangs."""
    with suppress(queue.Empty):
        while events.get_nowait() is not None:
            pass
        # It is the sign to stop, and comes last.
        events.put_nowait(None)
