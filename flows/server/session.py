"""A stretch of time in which flows can run: on the server in PREFECT_API_URL, or else on one started for them.

trialflow's own server is on loopback, with a password, and has its database in the store.
Prefect reads its settings and decides on telemetry when it is imported, so import flows inside the session.
"""

import os
import secrets
import shutil
import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from urllib.parse import urlsplit

from ...audit.store import Store
from ...schemas.refusal import Failure, Refusal
from ...schemas.wording import valid_text
from ...tasks import prefect_internals
from ...tasks.prefect_internals import NO_TELEMETRY, OWN_SERVER
from . import child_process, proxies

# Prefect's senders and loggers belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()

# SQLite turns a writer away now and then.
RETRIES = 4
FULL_DISK_BYTES = 20_000_000
# The status after SIGKILL, which Windows lacks.
_KILLED = -9
_SETTINGS_FILES = (".env", "prefect.toml", "pyproject.toml")

_EVERY_SERVER = {
    # Relative to the server's working folder, since a path with ? or % in it would be misread as a URL.
    "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    # By default each of a task's three events is a transaction of its own.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_FOR_ONE_RUN = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
}


@dataclass(frozen=True)
class Server:
    password: str  # as Prefect wants it: "user:password"
    home: Path
    process: subprocess.Popen

    def client_environment(self) -> dict[str, str]:
        """This process's environment, with nothing of the user's own Prefect left in it."""
        return _own_environment(self.home) | {
            OWN_SERVER: str(self.home),
            "PREFECT_API_URL": f"{self.address}/api",
            "PREFECT_API_AUTH_STRING": self.password,
            "PREFECT_CLIENT_CSRF_SUPPORT_ENABLED": "false",
            "PREFECT_CLIENT_MAX_RETRIES": str(RETRIES),
            **proxies.switched_off(),
        }

    @cached_property
    def address(self) -> str:
        """The server gives it at once, before it loads Prefect."""
        return self._expect("http://", self._next_line())

    def is_starting(self) -> bool:
        return not self._readiness.has_come()

    def wait_until_ready(self) -> None:
        self._expect("ready", self._readiness)

    @cached_property
    def _readiness(self) -> child_process.Answer:
        _ = self.address  # the line before it
        return self._next_line()

    def _next_line(self) -> child_process.Answer:
        assert self.process.stdout is not None
        return child_process.Answer(self.process.stdout.readline)

    def _expect(self, opening: str, answer: child_process.Answer) -> str:
        line = answer.wait().decode(errors="replace").strip()
        if not line.startswith(opening):
            raise Failure(line) if line else self.failure("did not start")
        return line

    def failure(self, what: str) -> Failure:
        return _own_failure(self.home, what, self.process.poll())


def _own_failure(home: Path, what: str, status: int | None = None) -> Failure:
    cause = ""
    if not home.is_dir():
        cause = " Its folder has gone."
    elif shutil.disk_usage(home).free < FULL_DISK_BYTES:
        cause = " The disk is full, or nearly so. Free some space."
    elif status == _KILLED:
        cause = " It was killed. Was the machine short of memory?"
    return Failure(valid_text(f"trialflow's Prefect server {what}.{cause} Its log is {home / 'server.log'}"))


@contextmanager
def own_server(store: Store, password: str | None = None, port: int = 0, full: bool = False) -> Iterator[Server]:
    """It is still starting when this yields. `full` adds the scheduler and the UI, which one run has no use for."""
    home, password = store.folder("prefect"), password or f"trialflow:{secrets.token_urlsafe(24)}"
    with (home / "server.log").open("ab") as log:
        settings = {
            "PREFECT_API_AUTH_STRING": password,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        }
        process = child_process.start(
            "server.process",
            [str(home), str(port), "full" if full else "one-run"],
            _own_environment(home) | _EVERY_SERVER | ({} if full else _FOR_ONE_RUN) | settings,
            # Prefect would read a .env or a prefect.toml in the user's working folder.
            cwd=home,
            stdout=subprocess.PIPE,
            stderr=log,
        )
    with process:
        try:
            yield Server(password, home, process)
        finally:
            child_process.stop(process)


def _own_environment(home: Path) -> dict[str, str]:
    others = {name: value for name, value in os.environ.items() if not name.upper().startswith("PREFECT_")}
    return others | NO_TELEMETRY | {"PREFECT_HOME": str(home), "PREFECT_PROFILES_PATH": str(home / "profiles.toml")}


def users_server() -> str | None:
    """Only the variable counts. A profile may point at a server, even a hosted one, that the user has forgotten."""
    if OWN_SERVER in os.environ:
        return None
    return os.environ.get("PREFECT_API_URL", "").strip() or None


def _needs_a_server() -> bool:
    """A process that was started within a session shares that session's."""
    return users_server() is None and OWN_SERVER not in os.environ


@contextmanager
def head_start(out: Path) -> Iterator[Server | None]:
    """A server that starts while the inputs are read, where `out` has had one before.

    A refusal does not wait for it, and leaves nothing new behind. Any fault is met again, and reported, by the session.
    """
    with ExitStack() as stack:
        server = None
        with suppress(OSError, Failure, Refusal):
            if _needs_a_server() and (Store(out.expanduser()).root / "prefect").is_dir():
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
        if server is None and _needs_a_server():
            server = stack.enter_context(own_server(store, password, port, full))
        environment = server.client_environment() if server else {**os.environ, **NO_TELEMETRY}
        api_url = environment["PREFECT_API_URL"].strip()
        # Any other process is trialflow's own, and its children must find the same server.
        if server or not prefect_internals.is_inside_a_flow():
            stack.callback(_set_environment, dict(os.environ))
            _set_environment(environment)
        stack.enter_context(prefect_internals.no_settings_files_for_own_server())
        stack.enter_context(_loaded_prefect(api_url))
        stack.callback(prefect_internals.keep_off_the_terminal())
        if server:
            for module in takewhile(lambda _: server.is_starting(), preload):
                import_module(module)
            server.wait_until_ready()
        elif users_server():
            _check_users_server()
        prefect_internals.send_events_to(api_url)
        prefect_internals.start_log_sender()
        stack.callback(prefect_internals.finish_sending)
        try:
            stack.enter_context(prefect_internals.guarded_client())
            yield server
        except Exception as error:
            if not _is_connection_error(error):
                raise
            if users_server():
                raise _unreachable(error) from None
            status = server.process.poll() if server else None
            raise _own_failure(Path(environment[OWN_SERVER]), "stopped answering", status) from None


def _loaded_prefect(api_url: str) -> AbstractContextManager[object]:
    try:
        # Prefect reads its settings as this loads. A key that stands where it expects a table is an AttributeError.
        import_module("prefect.context")
        prefect_internals.load()
        return prefect_internals.settings_for(api_url)
    except (ValueError, OSError, AttributeError) as error:
        if not users_server():
            raise
        raise Failure(
            f"Prefect cannot use its settings.{_settings_files()} Correct them, or unset PREFECT_API_URL. {error}"
        ) from None


def _settings_files() -> str:
    """A sentence to add to a message about the user's own server."""
    present = [name for name in _SETTINGS_FILES if os.path.lexists(name)]
    return f" Prefect reads settings from {', '.join(present)} in the working folder." if present else ""


def _set_environment(wanted: Mapping[str, str]) -> None:
    for name in os.environ.keys() - wanted.keys():
        del os.environ[name]
    os.environ.update(wanted)


def _check_users_server() -> None:
    from prefect import get_client

    # A busy server gets Prefect's retries, and a silent one does not.
    settings = {"timeout": 20, "event_hooks": prefect_internals.CircuitBreaker().event_hooks}
    try:
        client = get_client(sync_client=True, httpx_settings=settings)
    except Exception as error:
        # httpx sets up the proxies here, before any request.
        raise _unreachable(error, was_asked=False) from None
    try:
        with client:
            client.read_flows(limit=1)
    except Exception as error:
        raise _unreachable(error) from None


def _unreachable(error: Exception, was_asked: bool = True) -> Failure:
    status = getattr(getattr(error, "response", None), "status_code", None)
    if not was_asked:
        cause = "cannot be reached with the present settings. Correct them"
    elif status in (401, 403):
        cause = "refused the password. Set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY)"
    elif status in (429, 503):
        cause = f"stayed busy or unavailable (status {status}) through every retry. Run again later"
    elif status or isinstance(error, ValueError | RuntimeError):
        cause = "did not answer as Prefect's API does. The address looks like http://HOST:4200/api; check it"
    else:
        cause = "cannot be reached. Check the address and that the server is running"
    return Failure(
        f"The server in PREFECT_API_URL ({shown_address(users_server() or '')}) {cause}, "
        f"or unset PREFECT_API_URL to run without a server.{_settings_files()}{proxies.advice(error)}"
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
