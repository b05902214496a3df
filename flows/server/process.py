"""The process of trialflow's own Prefect server. It prints its address and "ready", or why not. It logs to stderr."""

import asyncio
import errno
import logging
import os
import shutil
import socket
import sqlite3
import sys
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from ...disk import replacing, user_cache_folder
from ...schemas.refusal import Failure
from ...tasks.prefect_internals import migrate_database, server_app, vacuum_database
from . import child_process
from .proxies import LOOPBACK

DATABASE = "prefect.db"
VACUUM_SECONDS = 24 * 3600


def run_server(home: Path, port: int, full: bool) -> None:
    started = False

    def finish() -> None:
        if not started:
            os._exit(0)
        server.should_exit = True

    child_process.when_released(finish)
    listener = _listen(port)
    address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
    os.environ["PREFECT_API_URL"] = f"{address}/api"
    _tell(address)
    import uvicorn

    async def run() -> None:
        nonlocal started
        # Two first runs at once would both migrate the database, and both register the block types.
        with FileLock(home / "start.lock"):
            await _prepare_database(home)
            await _vacuum()
            serving = asyncio.create_task(server.serve([listener]))
            while not (server.started or serving.done()):
                await asyncio.sleep(0.01)
        started = server.started
        if started:
            _tell("ready")
        while not serving.done():
            ended, _ = await asyncio.wait([serving], timeout=VACUUM_SECONDS)
            if not ended:
                await _vacuum()
        await serving

    config = uvicorn.Config(server_app(ephemeral=not full), log_config=None, timeout_graceful_shutdown=2)
    server = uvicorn.Server(config)
    asyncio.run(run())


def _tell(line: str) -> None:
    os.write(1, f"{line}\n".encode(errors="replace"))


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise Failure(f"Port {port} {cause}. Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def _vacuum() -> None:
    try:
        await vacuum_database()
    except Exception:
        logging.exception("Old runs were not deleted. That is tried again in a day, and at the next start.")


async def _prepare_database(home: Path) -> None:
    """Migrating an empty database takes seconds, so that is done once for each release of Prefect, and then copied."""
    database, stamp, release = home / DATABASE, home / "migrated-for", version("prefect")
    if _is_usable(database) and stamp.exists() and stamp.read_text() == release:
        return
    fresh = not _is_usable(database) or not stamp.exists() or _is_later(stamp.read_text(), release)
    if fresh:
        # It only feeds Prefect's UI. The record of the runs is the ledger.
        stamp.unlink(missing_ok=True)
        for file in home.glob(f"{DATABASE}*"):
            file.replace(home / f"set-aside-{file.name}")
        (home / "memo_store.toml").unlink(missing_ok=True)
    if not (fresh and _copy_template(release, database)):
        await migrate_database()
        if fresh:
            _save_template(database, release)
    stamp.write_text(release)


def _is_later(release: str, other: str) -> bool:
    def numbers(text: str) -> list[int]:
        return [int(part) for part in text.split(".") if part.isdecimal()]

    return numbers(release) > numbers(other)


def _is_usable(database: Path) -> bool:
    if not os.path.isfile(database):  # noqa: PTH113  (Path.is_file raises where it may not look)
        return False
    try:
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            return connection.execute("SELECT version_num FROM alembic_version").fetchone() is not None
    except sqlite3.DatabaseError as error:
        # A full disk or a busy database says nothing about the file.
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            return False
        raise


def _copy_template(release: str, database: Path) -> bool:
    """Whether that gave a sound database. The template is only a cache, so no fault in it is an error."""
    with suppress(OSError, sqlite3.Error, UnicodeError):
        shutil.copyfile(_template(release), database)
        with closing(sqlite3.connect(database)) as connection:
            sound = connection.execute("PRAGMA quick_check").fetchone() == ("ok",)
        if sound and _is_usable(database):
            return True
    database.unlink(missing_ok=True)
    return False


def _save_template(database: Path, release: str) -> None:
    with suppress(OSError, sqlite3.Error, UnicodeError):
        template = _template(release)
        template.parent.mkdir(parents=True, exist_ok=True)
        with replacing(template) as draft, closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM INTO ?", [str(draft)])


def _template(release: str) -> Path:
    return user_cache_folder() / f"prefect-{release}.db"


if __name__ == "__main__":
    try:
        run_server(Path(sys.argv[1]), int(sys.argv[2]), full=sys.argv[3] == "full")
    except Failure as failure:
        _tell(str(failure))
    except (OSError, sqlite3.Error) as error:
        _tell(f"trialflow's Prefect server cannot use its files in OUT/.store/prefect: {error}.")
    # All is on disk by now, and taking Prefect's objects apart would keep the parent waiting for a second.
    os._exit(0)
