"""Child processes that end with their parent, even one that was killed: its end closes their standard input."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from ...audit.software import PACKAGE

PATIENCE_SECONDS = 20

# By its path, since the parent may have found the package through a `sys.path` of its own.
_BOOT = """\
import gc, importlib.util as util, runpy, sys
gc.set_threshold(200_000)
folder, module = sys.argv.pop(1), sys.argv.pop(1)
spec = util.spec_from_file_location("trialflow", folder + "/__init__.py", submodule_search_locations=[folder])
spec.loader.exec_module(sys.modules.setdefault("trialflow", util.module_from_spec(spec)))
runpy.run_module("trialflow.flows." + module, run_name="__main__")
"""


def start(module: str, arguments: Sequence[str], environment: Mapping[str, str], **options: Any) -> subprocess.Popen:
    """Run a module of `flows`. It gets a process group of its own, so that Ctrl-C reaches only the parent."""
    command = [sys.executable, "-P", "-c", _BOOT, str(PACKAGE), module, *arguments]
    options |= {"start_new_session": True, "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, **options)


class Answer:
    """What a child writes, read in a thread. On Windows a pipe cannot be polled, and a read ignores Ctrl-C."""

    def __init__(self, read: Callable[[], bytes]) -> None:
        self._content: Future[bytes] = Future()
        self.has_come = self._content.done
        threading.Thread(target=lambda: self._content.set_result(read()), daemon=True).start()

    def wait(self) -> bytes:
        while not self.has_come():
            wait([self._content], timeout=0.1)
        return self._content.result()


def stop(child: subprocess.Popen) -> None:
    """Ask the child to finish, and kill it if it does not."""
    assert child.stdin is not None
    try:
        # A line as well as the close: a process forked from this one would hold the pipe open.
        with suppress(OSError, ValueError), child.stdin:
            child.stdin.write(b"\n")
        with suppress(subprocess.TimeoutExpired):
            child.wait(PATIENCE_SECONDS)
    finally:
        child.kill()
        child.wait()


def when_released(finish: Callable[[], object], patience: float = PATIENCE_SECONDS) -> None:
    """In the child: call `finish` once the parent asks or dies, and exit regardless if that takes too long."""
    # On Windows, a library that looks at standard input as it loads would hang for as long as that is being read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        finish()
        threading.Event().wait(patience)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def interrupt_when_released() -> None:
    """In a child that makes a run: unwind as on Ctrl-C, so that the ledger hears of it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":
        # There, to send a process SIGTERM is to kill it.
        when_released(lambda: signal.raise_signal(signal.SIGINT), patience=10)
    else:
        when_released(lambda: os.kill(os.getpid(), signal.SIGTERM), patience=10)
