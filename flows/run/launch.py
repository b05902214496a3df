"""One run, from the command line or from Python."""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from ...schemas.refusal import Failure
from ...tasks.executors import refuse_missing_dask
from ...tasks.prefect_internals import is_inside_a_flow
from ..server import child_process
from ..server.session import head_start, prefect_session, users_server
from .options import CompletedRun, RunOptions

# The run's folder, and the warnings about this machine.
_Outcome = tuple[Path, Sequence[str]]
# Imported while the server starts, when this process would otherwise be idle. A cached run needs only the first four.
_PRELOAD = (
    *(f"{__package__}.flow", "docx", "fastapi", "matplotlib.font_manager"),
    *("statsmodels.discrete.discrete_model", "matplotlib.figure", "matplotlib.backends.backend_svg"),
)


def run(
    plan: str | Path,
    data: str | Path | None = None,
    out: str | Path = "reports",
    *,
    reason: str = "",
    dask: str | None = None,
    final: bool = False,
    repeat_look: bool = False,
    data_cut: str | date = "",
    latest_drop: bool = False,
    blind: bool = False,
    rehearsal: bool = False,
) -> Path:
    """Analyse a trial as its plan says, and write an audited report. This is `trialflow run`.

    Args:
        plan: The path of the analysis plan, a TOML file.
        data: A file in place of the plan's main one, or a folder or a zip that holds every file that the plan names.
        out: The folder where runs go. It also holds each study's ledger, and the store.
        reason: Why this run was made, for the audit trail.
        dask: The address of a Dask scheduler, or "local" to start one. By default the run uses this process.
        final: Make this the last look of the plan's `[looks]`, which spends all the error that is left.
        repeat_look: Judge corrected data against the boundary of a void look.
        data_cut: The date of the data, in place of the plan's.
        latest_drop: Without `data`, analyse the study's latest cut in place of the plan's own data.
        blind: Make the blind report, as if the plan had `[report] blind = true`.
        rehearsal: Make the whole report with invented arms, and never read the true ones.

    Returns:
        The run's folder, `out/<study id>/<run id>`, which holds the report. If it has no PDF for lack of Pango, a
        `UserWarning` says so.

    Raises:
        Refusal: If the plan or the data is refused.
        Failure: If the run cannot finish for another reason.
        KeyboardInterrupt: On Ctrl-C. The ledger records the run as interrupted.
    """
    files = Path(plan).expanduser(), None if data is None else Path(data).expanduser(), Path(out)
    options = RunOptions(
        *files,
        reason,
        final=final,
        repeat_look=repeat_look,
        data_cut=str(data_cut or ""),
        latest_drop=latest_drop,
        blind=blind,
        rehearsal=rehearsal,
    )
    if users_server() and is_inside_a_flow():
        # A subflow of the caller's, who has loaded Prefect already.
        folder, of_machine = _launch_here(options, dask)
    else:
        folder, of_machine = _launch_in_child(options, dask)
    for warning in of_machine:
        warnings.warn(warning, stacklevel=2)
    return folder


def launch(options: RunOptions, dask: str | None = None) -> CompletedRun:
    """Validate and store the inputs in `options`, and only then wait for Prefect. `dask` is as for `run`."""
    refuse_missing_dask(dask)
    with ExitStack() as stack:
        server = stack.enter_context(head_start(options.out))
        # Here, so that the server starts while the libraries load.
        from .admission import admitted

        admitted_run = stack.enter_context(admitted(options))
        with prefect_session(admitted_run.store, _PRELOAD, started=server):
            from .flow import run_analysis

            completed = run_analysis(admitted_run, dask)
    return replace(completed, warnings=[*completed.warnings, *admitted_run.warnings], of_machine=admitted_run.warnings)


def _launch_here(options: RunOptions, dask: str | None) -> _Outcome:
    completed = launch(options, dask)
    return completed.folder, completed.of_machine


def _launch_in_child(options: RunOptions, dask: str | None) -> _Outcome:
    """Prefect takes its settings from the environment, and closes every log handler as it loads: not the caller's."""
    request = pickle.dumps((options, dask)).hex()
    with child_process.start("run.launch", [request], os.environ, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        try:
            answer = child_process.Answer(child.stdout.read).wait()
        finally:
            child_process.stop(child)
    if not answer:
        raise Failure(f"The run's process ended early, with status {child.returncode}. Was it short of memory?")
    ending = pickle.loads(answer)
    if isinstance(ending, BaseException):
        raise ending
    return ending


def _answer_parent(request: str) -> None:
    """Standard output carries the run's folder or its error, so whatever a library prints goes to standard error."""
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(2, 1)
        ending: _Outcome | BaseException
        try:
            child_process.interrupt_when_released()
            ending = _launch_here(*pickle.loads(bytes.fromhex(request)))
        except (Exception, KeyboardInterrupt) as error:
            ending = error
        pickle.dump(ending, parent)


if __name__ == "__main__":
    # The parent may be gone, or stop this process as it answers.
    with suppress(BrokenPipeError, KeyboardInterrupt):
        _answer_parent(sys.argv[1])
    os._exit(0)
