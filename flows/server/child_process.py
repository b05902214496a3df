"""Child processes that end with their parent, even one that was killed: its end closes their standard input."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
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
    """Run a module of `flows`. It gets a session of its own, so that Ctrl-C reaches only the parent."""
    command = [sys.executable, "-P", "-c", _BOOT, str(PACKAGE), module, *arguments]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, start_new_session=True, **options)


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

    def watch() -> None:
        os.read(0, 1)
        finish()
        threading.Event().wait(patience)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def interrupt_when_released() -> None:
    """In a child that makes a run: unwind as on Ctrl-C, so that the ledger hears of it."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    when_released(lambda: os.kill(os.getpid(), signal.SIGTERM), patience=10)
