"""The flow that takes stored inputs to a sealed run."""

from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from ...analysis.looks import analyse_with_cut
from ...audit.attempts import study_turn
from ...audit.inputs import validate
from ...audit.manifest import RunRequest
from ...audit.store import Store
from ...rendering.parts.standing import departures
from ...rendering.report import draw_figures, headlines, primary_results, render, terminal_warnings
from ...schemas.failure import Failure
from ...schemas.keys import FRONT_MATTER, LAYOUT
from ...schemas.plan.tables import Bootstrap, Plan, Study
from ...tasks import steps
from ...tasks.errors import as_failure
from ...tasks.executors import executor_for
from ...tasks.runner import CachedRunner
from .admission import AdmittedRun
from .display import publish_summary, tag_run, warning_topics
from .looks import take_look
from .options import CompletedRun

# Spelt out, so that no setting of the user's can make Prefect store results or repeat a run.
FLOW_OPTIONS: dict[str, Any] = {"persist_result": False, "log_prints": False, "retries": 0}


# How the flow ended goes around Prefect, which would store an exception with all that it carries.
_endings: ContextVar[list[CompletedRun | Failure]] = ContextVar("endings")


def run_analysis(admitted_run: AdmittedRun, dask: str | None) -> CompletedRun:
    endings: list[CompletedRun | Failure] = []
    token = _endings.set(endings)
    try:
        analysis_flow(str(admitted_run.store.out), admitted_run.run_id, admitted_run.request, dask, return_state=True)
    except Exception:
        # A sealed run stands, even if the server is no longer there to hear of it.
        if not endings:
            raise
    finally:
        _endings.reset(token)
    if not endings:
        raise Failure("Prefect did not let the run start. Look at its flow run on the server.")
    if isinstance(endings[0], Failure):
        raise endings[0]
    return endings[0]


@flow(name="trialflow run", flow_run_name="{run_id}", **FLOW_OPTIONS)
def analysis_flow(out: str, run_id: str, request: str, dask: str | None = None) -> State:
    """Analyse the inputs that `request` names in OUT/.store, and write the run's folder."""
    try:
        return _ended(analyse_and_report(Store(Path(out)), request, dask))
    except Exception as error:
        return _ended(as_failure(error))


def _ended(ending: CompletedRun | Failure) -> State:
    # Not in the flow's own body, which is pickled for Dask with every global that it names.
    _endings.get([]).append(ending)
    return Failed(message=str(ending)) if isinstance(ending, Failure) else Completed(message=str(ending.folder))


def analyse_and_report(store: Store, stored_request: str, dask: str | None) -> CompletedRun:
    """Analyse stored inputs and write the run's folder. It is the body of any flow that makes a run.

    Args:
        store: The output folder's store.
        stored_request: The hash under which `admitted` stored the `RunRequest`.
        dask: A scheduler's address, "local", or None for no cluster.
    """
    request = RunRequest.model_validate_json(store.fetch(stored_request))
    tag_run(request.study, request.trigger)
    with executor_for(dask) as executor:
        runner = CachedRunner(store, executor)
        inputs = runner.always(steps.read, store, request, inputs=[i.sha256 for i in (request.plan, *request.inputs)])
        plan = inputs.plan
        trial = runner.here(validate, _for_validation(plan), inputs.data)
        runner.add_warnings(trial.summary.warnings)
        results, cut = analyse_with_cut(trial, plan, runner)
    summary = trial.summary
    # From here on the report rests on the study's ledger, so no other run may complete until this one has.
    with study_turn(store, request.study) as contents:
        look = take_look(store, contents, request, plan, summary, results, cut)
        results = look.results
        warnings = terminal_warnings(plan, summary, results)
        runner.add_warnings(warnings)
        fonts = steps.fonts_for(plan, summary, results)
        figures = runner.here(draw_figures, steps.for_figures(plan), summary, results, fonts)
        figure_inputs = runner.steps[-1].inputs
        changes = runner.always(steps.compare, store, request, plan, trial, inputs=[summary.fingerprint])
        provenance = steps.current_provenance(store, request, summary, runner.steps, changes)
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
        files |= steps.record_rendition(store, plan, results, provenance) | look.files
        manifest = steps.manifest_for(request, provenance, plan, trial, results, executor.name)
        sentences = headlines(plan, summary, results)
        folder, entry = runner.always(steps.seal, store, manifest, files, runner.steps, look.note)
    warnings += departures(provenance.standing)
    if not provenance.standing.ledger_intact:
        warnings.append("The study's ledger was altered or damaged before this run. `trialflow history` says where.")
    completed = CompletedRun(folder, entry, sentences, [*summary.warnings, *warnings])
    publish_summary(completed, primary_results(plan, summary, results), warning_topics(summary, results), runner.steps)
    return completed


def _for_validation(plan: Plan) -> Plan:
    """The plan without what the step has no use for, so that changing that does not change the step's key."""
    return plan.without(FRONT_MATTER, LAYOUT).model_copy(update={"study": Study(id="study"), "bootstrap": Bootstrap()})
