"""Prefect records task runs and log lines through senders that work in the background, one set for each process."""

import threading

from prefect.events.clients import PrefectEventsClient
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

# The names under which they and Prefect log.
LOGGERS = ("prefect", "prefect._internal", "EventsWorker", "APILogWorker")
PATIENCE_SECONDS = 15


def send_to(api_url: str) -> None:
    """Left alone, the sender stays with the first server that it met, and spends seconds on each event if that dies."""
    # Prefect's hosted service has a sender of its own.
    if "prefect.cloud" not in api_url:
        EventsWorker.set_client_override(PrefectEventsClient, api_url=api_url, reconnection_attempts=3)


def finish_sending() -> None:
    """Wait for what is queued, which would be lost if the server stopped now."""

    def drain() -> None:
        EventsWorker.drain_all(timeout=PATIENCE_SECONDS)
        APILogWorker.drain_all(timeout=PATIENCE_SECONDS)

    EventsWorker.set_client_override(None)
    # Under a running event loop, as in a notebook, these calls would only return coroutines.
    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    thread.join()
