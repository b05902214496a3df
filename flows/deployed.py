"""The flow behind a deployment: `trialflow serve`'s, or one on a work pool."""

import os
from contextlib import suppress
from pathlib import Path

from prefect import flow, get_client, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed, Failed

from ..audit.attempts import entry_of, new_run_id
from ..audit.store import Store
from ..schemas.refusal import Failure, Refusal
from ..tasks.errors import loggable_errors
from ..tasks.jobs import FLOW_OPTIONS
from ..tasks.prefect_internals import TEMPORARY_FOLDER
from .run import notices
from .run.admission import DropChanged, admitted
from .run.flow import analyse_and_report
from .run.options import RunOptions


@flow(name="trialflow report", **FLOW_OPTIONS)
def report(
    plan: str,
    data: str | None = None,
    out: str = "reports",
    reason: str = "",
    dask: str | None = None,
    notify: list[str] | None = None,
    drop_sha256: str = "",
    final: bool = False,
) -> State:
    """Read a trial's plan and data, analyse them, and write an audited report.

    Args:
        plan: The path of the analysis plan.
        data: A file in place of the plan's main one, or a folder that holds every file.
        out: The folder where runs go. On a work pool, give an absolute path.
        reason: Why this run was made, for the audit trail.
        dask: The address of a Dask scheduler, or "local".
        notify: Notification blocks, each as type/name.
        drop_sha256: Set by `trialflow serve` for a data drop. Leave it blank.
        final: Make this the last look of the plan's `[looks]`.

    Returns:
        The flow run's state: Completed, with the run's folder in its message; Refused; Failed; or Overtaken, if a
        drop changed as it was read. No message quotes a cell.
    """
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    trigger = "drop" if drop_sha256 else "schedule" if context.flow_run.auto_scheduled else "manual"
    options = RunOptions(_path(plan), _path(data) if data else None, _path(out), reason, trigger, drop_sha256, final)
    run_id = new_run_id()
    with loggable_errors():
        context.client.set_flow_run_name(context.flow_run.id, run_id)
        problems = _misplaced(options, context)
        state = Failed(name="Refused", message="\n".join(problems)) if problems else _attempt(options, run_id, dask)
        if not state.is_cancelled():
            _announce(state, options, run_id, notify or [])
        return state


def _announce(state: State, options: RunOptions, run_id: str, blocks: list[str]) -> None:
    """Send the notifications. The state's message gains the ledger's head, and word of any that was not sent."""
    entry = None
    with suppress(OSError, Failure):
        entry = entry_of(Store(options.out), run_id)
    # A run that was refused has not been tagged yet.
    notices.tag_run(entry.study if entry else None, options.trigger)
    subject = f"trialflow: {entry.study if entry else options.plan.name} {str(state.name).lower()}"
    head = f"\nLedger head: {entry.sha256}" if entry else ""
    state.message = f"{state.message}{head}"
    for problem in notices.notify(blocks, subject, f"Run {run_id} ({options.trigger})\n{state.message}"):
        get_run_logger().warning(problem)
        state.message += f"\n{problem}"


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser fails on a user who does not exist)


def _misplaced(options: RunOptions, context: FlowRunContext) -> list[str]:
    """What is wrong with paths that lead into a working folder which ends with the run."""
    temporary = _is_temporary(Path.cwd())
    problems = [
        f'{name} "{path}" is not in the temporary folder where Prefect starts this run. Give its absolute path.'
        for name, path in (("plan", options.plan), ("data", options.data))
        # A pull step may have put it there, and the store keeps what is read.
        if temporary and path and not path.is_absolute() and not path.exists()
    ]
    if _is_temporary(options.out) or (not options.out.is_absolute() and (temporary or _is_in_container(context))):
        problems.append(
            f'out "{options.out}" depends on a working folder that Prefect deletes after the run, so the report and '
            "its ledger would be lost. Set the parameter out to the absolute path of a folder that lasts."
        )
    return problems


def _is_temporary(path: Path) -> bool:
    return any(map(TEMPORARY_FOLDER.fullmatch, path.parts))


def _is_in_container(context: FlowRunContext) -> bool:
    """Every type of work pool but `process` makes a container or a machine for the run."""
    pool = context.flow_run and context.flow_run.work_pool_name
    return bool(pool and get_client(sync_client=True).read_work_pool(pool).type != "process")


def _attempt(options: RunOptions, run_id: str, dask: str | None) -> State:
    try:
        with admitted(options, run_id) as admitted_run:
            completed = analyse_and_report(admitted_run.store, admitted_run.request, dask)
    except DropChanged as change:
        return Cancelled(name="Overtaken", message=str(change))
    except Failure as failure:
        return Failed(message=str(failure))
    except Refusal as refusal:
        store = Store(options.out)
        entry = entry_of(store, run_id)
        if entry is None:
            # The plan or the output folder is at fault, or the disk is full.
            return Failed(name="Refused", message=refusal.summary)
        return Failed(name="Refused", message=f"{entry.detail}\nIn full: {store.details(run_id)}")
    return Completed(message=str(completed.folder))
