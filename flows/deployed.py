"""The flow behind a deployment: `trialflow serve`'s, or one on a work pool."""

from contextlib import suppress
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed, Failed

from ..audit.attempts import entry_of, new_run_id
from ..audit.store import Store
from ..schemas.failure import Failure
from ..schemas.refusal import Refusal
from ..tasks.errors import loggable_errors
from .admission import Overtaken, admitted
from .analysis import FLOW_OPTIONS, carry_out
from .notifications import notify as send
from .orders import Order
from .reasons import reason_without_cells


@flow(name="trialflow report", **FLOW_OPTIONS)
def report(
    plan: str,
    data: str | None = None,
    out: str = "reports",
    reason: str = "",
    dask: str | None = None,
    notify: list[str] | None = None,
    drop_sha256: str = "",
) -> State:
    """Read a trial's plan and data, analyse them, and write an audited report.

    Args:
        plan: The path of the analysis plan.
        data: A file in place of the plan's main one, or a folder that holds every file.
        out: The folder where runs go.
        reason: Why this run was made, for the audit trail.
        dask: The address of a Dask scheduler, or "local".
        notify: Notification blocks, each as type/name.
        drop_sha256: Set by `trialflow serve` for a data drop. Leave it blank.
    """
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    trigger = "drop" if drop_sha256 else "schedule" if context.flow_run.auto_scheduled else "manual"
    order = Order(Path(plan), Path(data) if data else None, Path(out), reason, trigger, drop_sha256)
    run_id = new_run_id()
    with loggable_errors():
        context.client.set_flow_run_name(context.flow_run.id, run_id)
        state = _attempt(order, run_id, dask)
        if not state.is_cancelled():
            entry = None
            with suppress(OSError, Failure):
                entry = entry_of(Store(order.out), run_id)
            subject = f"trialflow: {entry.study if entry else order.plan.name} {str(state.name).lower()}"
            head = f"\nLedger head: {entry.sha256}" if entry else ""
            state.message = f"{state.message}{head}"
            for problem in send(notify or [], subject, f"Run {run_id} ({trigger})\n{state.message}"):
                get_run_logger().warning(problem)
                state.message += f"\n{problem}"
        return state


def _attempt(order: Order, run_id: str, dask: str | None) -> State:
    try:
        with admitted(order, run_id) as ticket:
            finished = carry_out(ticket.store, ticket.request, dask)
    except Overtaken as overtaken:
        return Cancelled(name="Overtaken", message=str(overtaken))
    except Failure as failure:
        return Failed(message=str(failure))
    except Refusal as refusal:
        store = Store(order.out)
        entry = entry_of(store, run_id)
        if entry is None:
            # The plan or the output folder is at fault, or the disk is full.
            return Failed(name="Refused", message=reason_without_cells(refusal, set()))
        return Failed(name="Refused", message=f"{entry.detail}\nIn full: {store.details(run_id)}")
    return Completed(message=str(finished.folder))
