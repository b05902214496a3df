"""A stretch of time in which flows can run: on the server in PREFECT_API_URL, or else on one started for them.

Prefect reads its settings and decides on telemetry when it is imported, so import flows inside the session.
"""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from urllib.parse import urlsplit

from ...audit.store import Store
from ...schemas.failure import Failure
from ...schemas.refusal import Refusal
from ...tasks import prefect_internals
from .startup import NO_TELEMETRY, Server, own_server

# A session changes the process's environment while it lasts.
_ONE_AT_A_TIME = threading.RLock()


def users_server() -> str | None:
    """Only the variable counts. A profile may point at a server, even a hosted one, that the user has forgotten."""
    return os.environ.get("PREFECT_API_URL", "").strip() or None


@contextmanager
def head_start(out: Path) -> Iterator[Server | None]:
    """A server that starts while the inputs are read, where `out` has had one before.

    A refusal does not wait for it, and leaves nothing new behind. Any fault is met again, and reported, by the session.
    """
    with ExitStack() as stack:
        server = None
        with suppress(OSError, Failure, Refusal):
            if users_server() is None and (Store(out.expanduser()).root / "prefect").is_dir():
                server = stack.enter_context(own_server(Store.create(out)))
        yield server


@contextmanager
def prefect_session(
    store: Store,
    preload: Sequence[str] = (),
    port: int = 0,
    password: str | None = None,
    full: bool = False,
    started: Server | None = None,
) -> Iterator[Server | None]:
    """Point Prefect at the user's server, or start one. Yields the server that it started, if any.

    Args:
        store: Where a server of its own keeps its database.
        preload: Modules to import while that server starts.
        port: That server's port, or 0 for any that is free.
        password: That server's "user:password". By default it is random.
        full: Whether that server also has the scheduler and the UI.
        started: The server that `head_start` gave, in place of a new one.
    """
    with _ONE_AT_A_TIME, ExitStack() as stack:
        server = started
        if server is None and users_server() is None:
            server = stack.enter_context(own_server(store, password, port, full))
        stack.enter_context(_environment(server.client_environment() if server else _users_environment()))
        stack.enter_context(_prefect_configured())
        if server:
            for module in takewhile(lambda _: server.is_starting(), preload):
                import_module(module)
            server.wait_until_ready()
        else:
            _check_users_server()
        from .circuit_breaker import CircuitBreaker

        prefect_internals.send_events_to(os.environ["PREFECT_API_URL"])
        prefect_internals.start_log_sender()
        stack.callback(prefect_internals.finish_sending)
        try:
            stack.enter_context(prefect_internals.shared_client(CircuitBreaker().guard))
            yield server
        except Exception as error:
            if _is_connection_error(error):
                raise server.failure("stopped answering") if server else _unreachable(error) from None
            raise


@contextmanager
def as_the_caller_had_it() -> Iterator[None]:
    """For use as a library. Several libraries set variables as they load, and Prefect keeps a session's settings."""
    with _ONE_AT_A_TIME:
        first, before = "prefect.context" not in sys.modules, dict(os.environ)
        try:
            yield
        finally:
            for name in os.environ.keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)
            if first:
                prefect_internals.forget_settings()


def _users_environment() -> dict[str, str]:
    return {**os.environ, **NO_TELEMETRY, "PREFECT_API_URL": users_server() or ""}


@contextmanager
def _environment(wanted: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in {*os.environ, *wanted} if os.environ.get(name) != wanted.get(name)}

    def apply(values: Mapping[str, str | None]) -> None:
        for name in before:
            if (value := values.get(name)) is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    apply(wanted)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def _prefect_configured() -> Iterator[None]:
    """Prefect with the settings now in the environment, and with its log going to the server but not the terminal."""
    root, logger = logging.getLogger(), logging.getLogger("prefect")
    handlers, level = list(root.handlers), root.level
    try:
        with _handlers_kept_open():
            import prefect.main  # noqa: F401
        settings = prefect_internals.settings_of_the_environment()
    except ValueError as error:
        raise Failure(f"Prefect cannot use its settings. Correct them, or unset PREFECT_API_URL. {error}") from None
    # Importing Prefect takes over the root logger. Its own loggers get that handler instead.
    taken = [handler for handler in root.handlers if handler not in handlers]
    root.handlers[:] = handlers
    root.setLevel(level)
    if taken:
        logger.handlers += taken
        logger.propagate = False
    with settings, _off_the_terminal():
        yield


@contextmanager
def _handlers_kept_open() -> Iterator[None]:
    """Prefect configures logging as it loads, and that closes every handler that the logging module knows of."""
    known = getattr(logging, "_handlerList", [])
    callers, known[:] = list(known), []
    try:
        yield
    finally:
        known[:0] = callers


@contextmanager
def _off_the_terminal() -> Iterator[None]:
    before = {
        logger: (logger.handlers, logger.propagate) for logger in map(logging.getLogger, prefect_internals.LOGGERS)
    }
    for logger in before:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    # A log line that the server did not take would be reported there too.
    reporting, logging.raiseExceptions = logging.raiseExceptions, False
    try:
        yield
    finally:
        logging.raiseExceptions = reporting
        for logger, (handlers, propagate) in before.items():
            logger.handlers, logger.propagate = handlers, propagate


def _check_users_server() -> None:
    from prefect import get_client

    from .circuit_breaker import CircuitBreaker

    # A busy server gets Prefect's retries, and a silent one does not.
    settings = {"timeout": 20, "event_hooks": CircuitBreaker().event_hooks}
    try:
        with get_client(sync_client=True, httpx_settings=settings) as client:
            client.read_flows(limit=1)
    except Exception as error:
        raise _unreachable(error) from None


def _unreachable(error: Exception) -> Failure:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status in (401, 403):
        cause = "refused the password. Set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY)"
    elif status in (429, 503):
        cause = f"stayed busy or unavailable (status {status}) through every retry. Run again later"
    elif status or isinstance(error, ValueError | RuntimeError):
        cause = "did not answer as Prefect's API does. The address looks like http://HOST:4200/api; check it"
    else:
        cause = "cannot be reached. Check the address and that the server is running"
    return Failure(
        f"The server in PREFECT_API_URL ({shown_address(users_server() or '')}) {cause}, "
        "or unset PREFECT_API_URL to run without a server."
    )


def shown_address(address: str) -> str:
    """Without any password in it."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return "not a valid address"
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _is_connection_error(error: Exception) -> bool:
    import httpx

    return isinstance(error, httpx.HTTPError) or isinstance(error.__cause__, httpx.HTTPError)
