"""The flow behind a deployment: `trialflow serve`'s, or one on a work pool."""

import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote_to_bytes

from prefect import flow, get_client, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed, Failed

from ..audit.attempts import entry_of, new_run_id
from ..audit.store import Store
from ..schemas.modes import REHEARSAL
from ..schemas.refusal import Failure, Refusal
from ..schemas.wording import valid_text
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
    latest_drop: bool = False,
    data_cut: str = "",
    blind: bool = False,
    rehearsal: bool = False,
) -> State:
    """Read a trial's plan and data, analyse them, and write an audited report.

    Args:
        plan: The path of the analysis plan.
        data: A file in place of the plan's main one, or a folder or a zip that holds every file.
        out: The folder where runs go. On a work pool, give an absolute path.
        reason: Why this run was made, for the audit trail.
        dask: The address of a Dask scheduler, or "local".
        notify: Notification blocks, each as type/name.
        drop_sha256: Set by `trialflow serve` for a data drop. Leave it blank.
        final: Make this the last look of the plan's `[looks]`.
        latest_drop: Without `data`, analyse the study's latest cut in place of the plan's own data.
        data_cut: The date of the data, in place of the plan's.
        blind: Make the blind report, as if the plan had `[report] blind = true`.
        rehearsal: Make the whole report with invented arms, and never read the true ones.

    Returns:
        The flow run's state: Completed, with the run's folder on its message's first line; Refused; Failed; or
        Overtaken, if a drop changed as it was read. No message quotes a cell.
    """
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    trigger = "drop" if drop_sha256 else "schedule" if context.flow_run.auto_scheduled else "manual"
    files = _path(plan), _path(data) if data else None, _path(out)
    options = RunOptions(
        *files,
        reason,
        trigger,
        drop_sha256,
        final,
        data_cut=data_cut,
        latest_drop=latest_drop,
        blind=blind,
        rehearsal=rehearsal,
    )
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
    study = entry.study if entry else valid_text(options.plan.name)
    subject = f"trialflow: {study}{' rehearsal' if options.rehearsal else ''} {str(state.name).lower()}"
    head = f"\nLedger head: {entry.sha256}" if entry else ""
    drop = f"\nDrop: {entry.drop}" if entry and entry.drop else ""
    state.message = f"{state.message}{drop}{head}"
    for problem in notices.notify(blocks, subject, f"Run {run_id} ({options.trigger})\n{state.message}"):
        get_run_logger().warning(problem)
        state.message += f"\n{problem}"


def as_parameter(path: Path) -> str:
    """An absolute path. Prefect takes only valid text, so one with other bytes goes as a URI, which escapes them."""
    return str(path) if valid_text(str(path)) == str(path) else path.as_uri()


def _path(text: str) -> Path:
    if text.startswith("file:///"):
        return Path(os.fsdecode(unquote_to_bytes(text.removeprefix("file://"))))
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
        return Failed(message=valid_text(str(failure)))
    except Refusal as refusal:
        store = Store(options.out)
        entry = entry_of(store, run_id)
        if entry is None:
            # The plan or the output folder is at fault, or the disk is full.
            return Failed(name="Refused", message=valid_text(refusal.summary))
        stray = "\nThat is no cut of the trial's data: the plan's identifier and arm were not found in it."
        message = f"{entry.detail}{stray if entry.refused_as == 'no_cut' else ''}\nIn full: {store.details(run_id)}"
        return Failed(name="Refused", message=valid_text(message))
    counts = [f"Patients: {completed.entry.patients:,}", f"Warnings: {len(completed.warnings):,}"]
    counts += [REHEARSAL] if options.rehearsal else []
    notes = [*completed.of_cut, *admitted_run.warnings]
    return Completed(message=valid_text("\n".join([str(completed.folder), *counts, *notes])))
