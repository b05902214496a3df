"""The parts of Prefect's engine, server and senders that its makers do not document, and so may change in any release.

What only makes a run tidier is skipped if it has changed. What a run cannot do without fails with a clear message.
Each function imports what it needs, since Prefect reads its settings as it loads.
"""

import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.metadata import version
from typing import Any

from ..schemas.failure import Failure

TESTED_RELEASE = "3.9.8"
# The names under which Prefect and its background senders log.
LOGGERS = ("prefect", "prefect._internal", "EventsWorker", "APILogWorker")
PATIENCE_SECONDS = 15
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
def server_app(ephemeral: bool) -> Any:
    """Prefect's API, for uvicorn to serve. An ephemeral one has no scheduler and no UI."""
    from prefect.server.api.server import create_app

    return create_app(ephemeral=ephemeral)


async def migrate_database() -> None:
    with _required():
        from prefect.server.database import provide_database_interface

        await provide_database_interface().create_db()


@_required()
def settings_of_the_environment() -> AbstractContextManager[Any]:
    """Within it, Prefect's settings are those that the environment has now, and not those that it had at import."""
    from prefect.context import SettingsContext
    from prefect.settings import Profile, Settings

    return SettingsContext(profile=Profile(name="trialflow", settings={}), settings=Settings())


def forget_settings() -> None:
    """Have Prefect read its global settings again. Settings of the caller's that it cannot use are theirs to meet."""
    with suppress(Exception):
        sys.modules["prefect.context"].refresh_global_settings_context()


def shared_client(prepare: Callable[[Any], None]) -> AbstractContextManager[Any]:
    """Within it, Prefect's requests all go through one httpx client, which `prepare` is given first."""
    with _optional():
        from prefect.context import SyncClientContext

        # Not through `httpx_settings`: `get_client` shares a context's client only if that was given none.
        shared = SyncClientContext()
        prepare(shared.client._client)
        return shared
    return nullcontext()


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
