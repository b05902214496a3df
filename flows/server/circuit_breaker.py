"""Giving up on a Prefect server that is gone.

Prefect retries each request with waits that double. That suits a busy server, but with a lost one every request
takes up to a minute, and the end of a flow makes several.
"""

import time
from collections.abc import Callable

import httpx

PATIENCE_SECONDS = 4
TIMEOUT_SECONDS = 30
_FIRST_SENT = "trialflow_first_sent"


class CircuitBreaker:
    """A request that has gone unanswered for `PATIENCE_SECONDS` is not retried, and others then fail for as long."""

    def __init__(self) -> None:
        self._open_until = 0.0

    @property
    def event_hooks(self) -> dict[str, list[Callable[..., None]]]:
        return {"request": [self._sending], "response": [self._answered]}

    def guard(self, client: httpx.Client) -> None:
        for event, hooks in self.event_hooks.items():
            client.event_hooks[event] += hooks
        client.timeout = httpx.Timeout(TIMEOUT_SECONDS)

    def _sending(self, request: httpx.Request) -> None:
        now = time.monotonic()
        silence = now - request.extensions.setdefault(_FIRST_SENT, now)
        if silence > PATIENCE_SECONDS:
            self._open_until = now + min(silence, TIMEOUT_SECONDS)
        if now < self._open_until:
            # Prefect retries the subclasses of this error, but not the class itself.
            raise httpx.TransportError("The server does not answer.", request=request)

    def _answered(self, response: httpx.Response) -> None:
        # Any other server error is a proxy's, on behalf of a server that is away.
        is_busy = "json" in response.headers.get("content-type", "") or "retry-after" in response.headers
        if is_busy or not response.is_server_error:
            response.request.extensions.pop(_FIRST_SENT, None)
