"""Loaded by each worker of `--dask local` as it starts, since it shares the user's terminal."""

import logging
import signal
from typing import Any

from .events import LOGGERS


def dask_setup(worker: Any) -> None:
    import prefect.main  # noqa: F401

    # Prefect's log goes to its server, and not through the progress bars.
    for logger in map(logging.getLogger, LOGGERS):
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    # Ctrl-C is for the parent, which then closes the cluster in good order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
