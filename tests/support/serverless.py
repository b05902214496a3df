"""Whole runs with no Prefect server, for tests of what a run computes, caches, seals and replays."""

import logging
from contextlib import contextmanager, nullcontext

import pytest


@contextmanager
def without_a_server():
    """Inside, a run is made as ever, but in this process, and its flow and its tasks are plain functions."""
    from prefect import Flow, Task

    from trialflow.flows.run import flow, launch
    from trialflow.tasks import jobs

    with pytest.MonkeyPatch.context() as patch:
        for wrapper in (Flow, Task):
            patch.setattr(wrapper, "__call__", lambda self, *arguments, **_: self.fn(*arguments))
        patch.setattr(launch, "prefect_session", lambda *_, **__: nullcontext())
        patch.setattr(launch, "_launch_in_child", launch._launch_here)
        for name in ("tag_run", "publish_summary"):
            patch.setattr(flow, name, lambda *_: None)
        patch.setattr(jobs, "get_run_logger", lambda: logging.getLogger(__name__))
        yield


@pytest.fixture
def serverless():
    """For a test that makes its runs through `trialflow.run` or the command line's `main`."""
    with without_a_server():
        yield
