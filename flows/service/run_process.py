"""The process of one flow run. Whatever a drop does to it, the service lives on, and reports a run left unfinished."""

import io
import os
import sys
from contextlib import suppress
from pathlib import Path
from uuid import UUID

from ...audit.records import utc_now
from ...audit.store import Store
from ...schemas.refusal import Failure
from ...tasks import prefect_internals
from ...tasks.progress import Progress, reporting_to
from ..server import child_process
from ..server.session import prefect_session


class _ServiceLog(Progress):
    def say(self, text: str) -> None:
        with suppress(OSError):
            print(f"{utc_now()}  {text}", flush=True)


def _execute(store: Store, flow_run_id: UUID) -> None:
    with prefect_session(store), reporting_to(_ServiceLog()):
        from prefect import get_client

        from ..deployed import report

        with get_client(sync_client=True) as client:
            flow_run = client.read_flow_run(flow_run_id)
        prefect_internals.execute(report, flow_run)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with suppress(KeyboardInterrupt, Failure):
        child_process.interrupt_when_released()
        _execute(Store(Path(sys.argv[1])), UUID(sys.argv[2]))
    os._exit(0)
