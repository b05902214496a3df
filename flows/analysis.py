"""The flow that takes stored inputs to a sealed run."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from ..analysis.steps import analyse
from ..audit.inputs import validate
from ..audit.manifest import Request, StepEntry
from ..audit.store import Store
from ..rendering.report import draw_figures, headlines, render
from ..schemas.failure import Failure
from ..schemas.plan import Bootstrap, Estimand, Plan, Report, Study
from ..schemas.results import Results
from ..tasks import steps
from ..tasks.errors import as_failure
from ..tasks.executors import executor_for
from ..tasks.runner import CachedRunner
from .admission import Ticket
from .orders import Finished

# Spelt out, so that no setting of the user's can make Prefect store results or repeat a run.
FLOW_OPTIONS: dict[str, Any] = {"persist_result": False, "log_prints": False, "retries": 0}


class _Ending:
    """Prefect stores an exception that leaves a flow, with all that it carries. This it leaves alone."""

    def __init__(self, outcome: Finished | Failure) -> None:
        self.outcome = outcome


def run_analysis(ticket: Ticket, dask: str | None) -> Finished:
    state = analysis_flow(str(ticket.store.out), ticket.run_id, ticket.request, dask, return_state=True)
    ending = getattr(state.data, "result", None)
    if not isinstance(ending, _Ending):
        raise Failure(f"Prefect ended the run in the state {state.name}. {state.message or ''}".strip())
    if isinstance(ending.outcome, Failure):
        raise ending.outcome
    return ending.outcome


@flow(name="trialflow run", flow_run_name="{run_id}", **FLOW_OPTIONS)
def analysis_flow(out: str, run_id: str, request: str, dask: str | None = None) -> State:
    """Analyse the inputs that `request` names in OUT/.store, and write the run's folder."""
    try:
        finished = carry_out(Store(Path(out)), request, dask)
    except Exception as error:
        failure = as_failure(error)
        return Failed(message=str(failure), data=_Ending(failure))
    return Completed(message=str(finished.folder), data=_Ending(finished))


def carry_out(store: Store, stored_request: str, dask: str | None) -> Finished:
    """The body of any flow that makes a run."""
    request = Request.model_validate_json(store.fetch(stored_request))
    with executor_for(dask) as executor:
        runner = CachedRunner(store, executor)
        inputs = runner.always(steps.read, store, request, inputs=[i.sha256 for i in (request.plan, *request.inputs)])
        plan = inputs.plan
        trial = runner.here(validate, _for_validation(plan), inputs.data)
        runner.add_warnings(trial.summary.warnings)
        results = analyse(trial, plan, runner)
    warnings = _warnings(results)
    runner.add_warnings(warnings)
    summary = trial.summary
    figures = runner.here(draw_figures, _for_figures(plan), summary, results)
    figure_inputs = runner.steps[-1].inputs
    changes = runner.always(steps.compare, store, request, plan, trial, inputs=[summary.fingerprint])
    provenance = steps.describe(store, request, runner.steps, changes)
    files = runner.always(
        render,
        plan,
        summary,
        results,
        figures,
        provenance,
        inputs.logo,
        inputs=[request.plan.sha256, *figure_inputs[1:]],
    )
    manifest = steps.manifest_for(request, provenance, plan, trial, results, executor.name)
    sentences = headlines(plan, summary, results)
    folder, entry = runner.always(steps.seal, store, manifest, files, runner.steps)
    finished = Finished(folder, entry, sentences, [*summary.warnings, *warnings])
    _publish_summary(finished, runner.steps)
    return finished


def _for_validation(plan: Plan) -> Plan:
    """The plan without what the step has no use for, so that changing that does not change the step's key."""
    unread = {"study": Study(id="study"), "bootstrap": Bootstrap(), "estimand": Estimand()}
    return plan.model_copy(update=unread | {"report": Report(blind=plan.report.blind)})


def _for_figures(plan: Plan) -> Plan:
    report = plan.report.model_copy(update={"sponsor": None, "logo": None, "signatories": ()})
    return plan.model_copy(update={"study": Study(id="study"), "estimand": Estimand(), "report": report})


def _warnings(results: Results) -> list[str]:
    rows = results.warnings[results.warnings["level"] == "warning"]
    return [": ".join(filter(None, row)) for row in rows[["outcome", "subgroup", "message"]].itertuples(index=False)]


def _publish_summary(finished: Finished, entries: Sequence[StepEntry]) -> None:
    entry = finished.entry
    paragraphs = [
        *finished.headlines,
        *(f"Warning: {warning}" for warning in finished.warnings),
        f"{sum(step.cached for step in entries)} of {len(entries)} steps came from the cache.",
        f"Folder: {finished.folder}",
        f"Ledger head: {entry.sha256}",
    ]
    lines = [f"# {_plain(entry.study)}, run {entry.run_id}", *map(_plain, paragraphs)]
    # The run is sealed, and nothing that Prefect does from here on can make it a failure.
    with suppress(Exception):
        create_markdown_artifact("\n\n".join(lines), key="trialflow-summary", description="Summary of the run")


def _plain(text: str) -> str:
    """A label stays text in Markdown."""
    return re.sub(r"([\\`*_\[\]<>#|~&!$])", r"\\\1", " ".join(text.split()))
