"""Where a flow's jobs run: in its own process, or on the cluster that --dask names."""

from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from typing import TYPE_CHECKING

from ..schemas.failure import Failure

if TYPE_CHECKING:
    from .jobs import Executor


def refuse_missing_dask(dask: str | None) -> None:
    """Cheap, and imports neither Prefect nor Dask."""
    if dask and find_spec("prefect_dask") is None:
        raise Failure("--dask needs prefect-dask, which is not installed. Install trialflow with its extra [dask].")


def executor_for(dask: str | None) -> AbstractContextManager["Executor"]:
    """For use inside a flow. `dask` is a scheduler's address, "local", or None for no cluster."""
    refuse_missing_dask(dask)
    if dask:
        from .cluster import on_dask

        return on_dask(dask)
    from .jobs import InProcess

    return nullcontext(InProcess())
