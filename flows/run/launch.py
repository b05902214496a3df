"""One run, from the command line or from Python."""

from contextlib import ExitStack
from contextvars import Context, copy_context
from pathlib import Path

from ...tasks.executors import refuse_missing_dask
from ..server.session import as_the_caller_had_it, head_start, prefect_session, users_server
from .options import CompletedRun, RunOptions

# Imported while the server starts, when this process would otherwise be idle. A cached run needs only the first.
_ALWAYS_NEEDED = (f"{__package__}.flow", "docx", "fastapi", "matplotlib.font_manager")
_NEEDED_TO_COMPUTE = ("statsmodels.discrete.discrete_model", "matplotlib.figure", "matplotlib.backends.backend_svg")


def run(
    plan: str | Path,
    data: str | Path | None = None,
    out: str | Path = "reports",
    *,
    reason: str = "",
    dask: str | None = None,
    final: bool = False,
) -> Path:
    """Analyse a trial as its plan says, and write an audited report. This is `trialflow run`.

    Args:
        plan: The path of the analysis plan, a TOML file.
        data: A file in place of the plan's main one, or a folder that holds every file that the plan names.
        out: The folder where runs go. It also holds each study's ledger, and the store.
        reason: Why this run was made, for the audit trail.
        dask: The address of a Dask scheduler, or "local" to start one. By default the run uses this process.
        final: Make this the last look of the plan's `[looks]`, which spends all the error that is left.

    Returns:
        The run's folder, `out/<study id>/<run id>`, which holds the report.

    Raises:
        Refusal: If the plan or the data is refused.
        Failure: If the run cannot finish for another reason.
        KeyboardInterrupt: On Ctrl-C. The ledger records the run as interrupted.
    """
    files = Path(plan).expanduser(), None if data is None else Path(data).expanduser(), Path(out)
    options = RunOptions(*files, reason, final=final)
    # Inside a flow of the caller's, this is a subflow on their server, and must not be one on a server of its own.
    context = copy_context() if users_server() else Context()
    with as_the_caller_had_it():
        return context.run(launch, options, dask).folder


def launch(options: RunOptions, dask: str | None = None) -> CompletedRun:
    """Validate and store the inputs in `options`, and only then wait for Prefect. `dask` is as for `run`."""
    refuse_missing_dask(dask)
    with ExitStack() as stack:
        server = stack.enter_context(head_start(options.out))
        # Here, so that `run` can undo what the libraries do to the environment as they load.
        from .admission import admitted

        admitted_run = stack.enter_context(admitted(options))
        preload = _ALWAYS_NEEDED if admitted_run.is_repeat else _ALWAYS_NEEDED + _NEEDED_TO_COMPUTE
        with prefect_session(admitted_run.store, preload, started=server):
            from .flow import run_analysis

            return run_analysis(admitted_run, dask)
