"""The flow that takes stored inputs to a sealed run."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from prefect import flow
from prefect.states import Completed, Failed, State

from ...analysis.looks import monitored_contrast
from ...analysis.refits import Refits, expected_seconds, long_work_warning
from ...analysis.steps import Steps, analyse_with_fits
from ...audit.attempts import Attempt, as_sole_writer
from ...audit.cuts.losses import losses_of
from ...audit.cuts.sequence import cuts_of
from ...audit.cuts.standing import cut_standing
from ...audit.ledger import Ledger
from ...audit.looks import settled_strata
from ...audit.manifest import RunRequest
from ...audit.store import Store
from ...rendering.parts.cut import cut_warnings
from ...rendering.parts.standing import departures
from ...rendering.report import for_the_registry, outcome_sentences, primary_results, terminal_warnings
from ...rendering.text import plain
from ...schemas.keys import FRONT_MATTER, LAYOUT, Inert
from ...schemas.plan.tables import Bootstrap, Plan, Study
from ...schemas.refusal import Failure
from ...schemas.wording import valid_text
from ...tasks import pipeline, steps
from ...tasks.errors import as_failure
from ...tasks.executors import executor_for
from ...tasks.jobs import FLOW_OPTIONS
from ...tasks.progress import TIMING, Work, current_progress
from ...tasks.runner import CachedRunner
from .admission import AdmittedRun
from .earlier_harms import earlier_harms
from .looks import take_look
from .notices import publish_summary, tag_run, warning_topics
from .options import CompletedRun


def run_analysis(admitted_run: AdmittedRun, dask: str | None) -> CompletedRun:
    # How the flow ended goes around Prefect, which would store an exception with all that it carries, and would
    # return nothing if its server were lost.
    ending: CompletedRun | Failure | None = None

    @flow(name="trialflow run", flow_run_name="{run_id}", **FLOW_OPTIONS)
    def analysis_flow(out: str, run_id: str, request: str, dask: str | None = None) -> State:
        """Analyse the inputs that `request` names in OUT/.store, and write the run's folder."""
        nonlocal ending
        try:
            ending = analyse_and_report(Store(Path(out)), request, dask)
        except Exception as error:
            ending = as_failure(error)
            return Failed(message=str(ending))
        return Completed(message=valid_text(str(ending.folder)))

    try:
        analysis_flow(str(admitted_run.store.out), admitted_run.run_id, admitted_run.request, dask, return_state=True)
    except Exception:
        # A sealed run stands, even if the server is no longer there to hear of it.
        if ending is None:
            raise
    if ending is None:
        raise Failure("Prefect did not let the run start. Look at its flow run on the server.")
    if isinstance(ending, Failure):
        raise ending
    return ending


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

        # Read and validate.
        input_hashes = [stored.sha256 for stored in (request.plan, *request.inputs)]
        inputs = runner.call_uncached(pipeline.read, store, request, uses=(), inputs=input_hashes)
        plan = inputs.plan
        to_validate = _for_validation(plan), inputs.data, settled_strata(store, plan)
        trial = runner.call_cached(pipeline.validate, "audit", *to_validate, uses=("read",))
        summary = trial.summary
        runner.add_warnings(summary.warnings)

        # Build covariates, fit the working models, estimate, resample, cross-check and tabulate.
        fits, results = analyse_with_fits(trial, plan, analysis_tasks(runner))
        monitored = monitored_contrast(trial, plan, fits)

    # From here on the report rests on the study's ledger, so no other run may complete until this one has.
    with as_sole_writer(store, request.study) as ledger_contents:
        ledger = Ledger(store.out / request.study)
        cuts = cuts_of(ledger, ledger_contents, under_way=Attempt(store, request.run_id).entry)
        cut = cuts.with_run(request.run_id)
        losses = losses_of(ledger, cuts, cut, plan, trial, inputs.data, to_report=True)
        place = cut_standing(ledger, cuts, cut, request, plan, losses)
        place = replace(place, earlier_harms=earlier_harms(ledger, cuts, cut, plan))
        of_cut = list(map(plain, cut_warnings(replace(place, void_reason=""))))
        look = take_look(store, ledger_contents, cuts, request, plan, summary, results, monitored)
        results = look.results
        warnings = terminal_warnings(plan, summary, results)
        runner.add_warnings([*of_cut, *warnings])

        # Draw the figures, compare with the last run, and render.
        figure_arguments = steps.for_figures(plan), summary, results, steps.fonts_for(plan, summary, results)
        tables = ("tabulate", "tabulate_harms", "tabulate_other_harms", "describe")
        figures = runner.call_cached(pipeline.draw_figures, "rendering", *figure_arguments, uses=tables)
        # The plan as written, then the summary, results and fonts that the figures were drawn from.
        render_hashes = [request.plan.sha256, *runner.log[-1].inputs[1:]]
        changes = runner.call_uncached(
            pipeline.compare, store, request, plan, trial, uses=("validate",), inputs=[summary.fingerprint]
        )
        provenance = replace(steps.current_provenance(store, request, summary, runner.log, changes), cut=place)
        registry = for_the_registry(plan, summary, results, provenance)
        render_arguments = plan, summary, results, figures, provenance, inputs.logo, registry
        files = runner.call_uncached(
            pipeline.render, *render_arguments, uses=("draw_figures", "compare"), inputs=render_hashes
        )
        sentences = outcome_sentences(plan, summary, results)
        to_enter = registry.to_enter if registry else []

        # Seal.
        files |= steps.record_rendition(store, plan, results, provenance) | look.files
        manifest = steps.manifest_for(request, provenance, plan, trial, results, executor.name)
        folder, entry = runner.call_uncached(
            pipeline.seal, store, manifest, files, runner.log, look.note, uses=("render",)
        )

    warnings += departures(provenance.standing)
    if not provenance.standing.ledger_intact:
        warnings.append("The study's ledger was altered or damaged before this run. `trialflow history` says where.")
    completed = CompletedRun(folder, entry, sentences, [*of_cut, *summary.warnings, *warnings], of_cut, to_enter)
    topics = [*of_cut, *warning_topics(summary, results)]
    publish_summary(completed, primary_results(plan, summary, results), topics, runner.log)
    return completed


def analysis_tasks(runner: CachedRunner) -> Steps:
    """The statistical steps as cached tasks. `analysis/steps.py` calls them, in this order."""
    cached = partial(runner.cached_step, source_folder="analysis")
    return Steps(
        build_covariates=cached(pipeline.build_covariates),
        impute=cached(pipeline.impute),
        fit_missingness=cached(pipeline.fit_missingness),
        fit_propensity=cached(pipeline.fit_propensity),
        estimate=cached(pipeline.estimate),
        jackknife=cached(pipeline.jackknife),
        bootstrap=cached(pipeline.bootstrap),
        cross_check=cached(pipeline.cross_check),
        tabulate=cached(pipeline.tabulate),
        tabulate_harms=cached(pipeline.tabulate_harms),
        tabulate_other_harms=cached(pipeline.tabulate_other_harms),
        describe=cached(pipeline.describe),
        announce=partial(_announce, runner),
    )


def _announce(runner: CachedRunner, refits: Refits) -> None:
    """Time the refits that the cache does not have, for the time that is left, and warn if they are long."""
    due = runner.not_cached(pipeline.jackknife, "analysis", refits.jackknife.values())
    due |= runner.not_cached(pipeline.bootstrap, "analysis", refits.bootstrap.values())
    calls, progress = list(due.values()), current_progress()
    try:
        with progress.following(Work(TIMING)):
            seconds = expected_seconds(calls)
    except Exception as error:
        # This raises on an interruption. Any other fault is left for its step to meet, which records it by name.
        as_failure(error)
        return
    runner.expect_seconds(dict(zip(due, seconds, strict=True)))
    if warning := long_work_warning(calls, seconds, refits.replicates):
        progress.say(f"Warning: {warning}")


def _for_validation(plan: Plan) -> Plan:
    """The plan without what the step has no use for, so that changing that does not change the step's key."""
    unused = {"study": Study(id="study", randomized=plan.study.randomized), "bootstrap": Bootstrap()}
    return plan.without(FRONT_MATTER, LAYOUT, Inert.SAFEGUARD).model_copy(update=unused)
