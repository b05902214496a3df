"""The steps of a run around the analysis. Each is a plain function, which `pipeline` makes a task."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import JsonValue

from ..audit import manifest as manifests
from ..audit import rendition as renditions
from ..audit.attempts import Attempt
from ..audit.changes import compare_runs, plan_changes
from ..audit.cuts.sequence import cuts_of
from ..audit.environment import distributions, keep_own_source
from ..audit.inputs import stored_cells, stored_data, stored_plan
from ..audit.ledger import Entry, Ledger
from ..audit.manifest import Manifest, RunRequest, StepEntry, read_manifest
from ..audit.other_programs import as_argument
from ..audit.records import sha256, utc_now
from ..audit.rendition import Rendition, keep_tables, rendition_bytes, results_sha256
from ..audit.software import changed_since_import, library_versions, source_hash
from ..audit.standing import standing_of
from ..audit.store import Store
from ..readers.plan_file import parse_plan
from ..rendering.fonts import font_files
from ..rendering.report import other_fonts
from ..rendering.writers.pdf import load_weasyprint
from ..rendering.writers.spreadsheet import read_estimates
from ..schemas.keys import FRONT_MATTER
from ..schemas.plan.tables import Plan, Study
from ..schemas.provenance import Changes, InputFile, Provenance, StepRecord
from ..schemas.refusal import Failure, Refusal
from ..schemas.results import Results
from ..schemas.trial import Trial, TrialSummary
from ..version import __version__


@dataclass(frozen=True)
class Inputs:
    plan: Plan
    data: tuple[bytes, ...]  # the stored form of the main file, then of each join
    logo: bytes | None


def read(store: Store, request: RunRequest) -> Inputs:
    logo = store.fetch(request.logo.stored) if request.logo else None
    return Inputs(stored_plan(store, request), stored_data(store, request), logo)


def for_figures(plan: Plan) -> Plan:
    """The plan without what no figure shows, so that changing that does not draw them again."""
    study = Study(id="study", randomized=plan.study.randomized, target=plan.study.target)
    return plan.without(FRONT_MATTER).model_copy(update={"study": study})


def fonts_for(plan: Plan, summary: TrialSummary, results: Results) -> dict[str, str]:
    """All that the figures take from this machine's fonts: the faces that this process chose, and the files on disk."""
    return other_fonts(for_figures(plan), summary, results) | font_files()


def compare(store: Store, request: RunRequest, plan: Plan, trial: Trial) -> Changes | None:
    """What changed since the study's previous run."""
    ledger = Ledger(store.out / request.study)
    previous = _previous_run(ledger, Attempt(store, request.run_id).entry, plan)
    if previous is None:
        return None
    try:
        changes = _changes_since(ledger.folder / previous.run_id, store, request, plan, trial)
    except (Failure, Refusal, OSError):
        note = "The previous run's folder is gone or was altered, so only its number of patients could be compared."
        return Changes(previous.run_id, previous.patients, trial.summary.patients, None, None, {}, (), None, note)
    if previous.mode or request.mode:
        # The option set it, and not the plan.
        return replace(changes, plan_changes=tuple(row for row in changes.plan_changes if row[0] != "report.blind"))
    return changes


def _previous_run(ledger: Ledger, run: Entry, plan: Plan) -> Entry | None:
    """The last completed run that is not void. A cut's open report must not hide its changes from its closed one."""
    cuts = cuts_of(ledger, ledger.read(), under_way=run)
    if plan.is_rehearsal:
        return cuts.previous_run(lambda earlier: earlier.is_rehearsal)

    def is_alike(earlier: Entry) -> bool:
        return ledger.was_blind(earlier) == plan.report.blind

    def is_no_twin(earlier: Entry) -> bool:
        return is_alike(earlier) or cuts.of(earlier.run_id) is not cuts.of(run.run_id)

    unblinded = None if plan.report.blind else cuts.previous_run(is_alike)
    return unblinded or cuts.previous_run(is_no_twin) or cuts.previous_run()


def _changes_since(folder: Path, store: Store, request: RunRequest, plan: Plan, trial: Trial) -> Changes:
    before = read_manifest(folder)
    plan_before = parse_plan(verified_output(folder, before, manifests.PLAN_NAME), manifests.PLAN_NAME, before.mode)
    estimates = None
    if not (plan_before.report.blind or plan.report.blind):
        table = read_estimates(verified_output(folder, before, manifests.ESTIMATES_NAME))
        estimates = table[table["primary"]].reset_index(drop=True)
    try:
        cells_before = stored_cells(store, before, plan_before, before.patients)
    except (Failure, Refusal):
        note = "The previous run's data could not be read from the store, so patients and cells were not compared."
        patients = before.patients, trial.summary.patients
        return Changes(before.run_id, *patients, None, None, {}, plan_changes(plan_before, plan), estimates, note)
    return compare_runs(
        before.run_id, cells_before, stored_cells(store, request, plan, trial.summary.patients), estimates
    )


def verified_output(folder: Path, manifest: Manifest, name: str) -> bytes:
    content = (folder / name).read_bytes()
    if sha256(content) != manifest.outputs.get(name):
        raise Failure(f"{name} was changed.")
    return content


def current_provenance(
    store: Store, request: RunRequest, summary: TrialSummary, steps: list[StepEntry], changes: Changes | None
) -> Provenance:
    # A report is passed on, so it names none of this machine's folders above OUT.
    folder = as_argument(f"{store.out.name}/{request.study}/{request.run_id}")
    command = f"trialflow verify {folder} --replay"
    standing = standing_of(
        stored_plan(store, request), Ledger(store.out / request.study), summary.has_durations, request
    )
    return replace(provenance_of(request, command, steps, changes), standing=standing)


def provenance_of(request: RunRequest, command: str, steps: Sequence[StepEntry], changes: Changes | None) -> Provenance:
    files = (InputFile(file.name, file.sha256, file.size, file.modified) for file in request.data_inputs)
    return Provenance(
        run_id=request.run_id,
        started=request.started,
        user=request.user,
        trigger=request.trigger,
        reason=request.reason,
        plan_sha256=request.plan.sha256,
        inputs=tuple(dict.fromkeys(files)),
        version=__version__,
        source_sha256=source_hash(),
        platform=platform.platform(),
        command=command,
        libraries=library_versions(),
        steps=tuple(StepRecord(step.step, step.subject, step.cached, step.seconds) for step in steps),
        changes=changes,
    )


def pango_version(plan: Plan) -> int:
    return load_weasyprint().text.ffi.pango.pango_version() if "pdf" in plan.report.formats else 0


def record_rendition(store: Store, plan: Plan, results: Results, provenance: Provenance) -> dict[str, bytes]:
    """Store the result tables, and return the file that lets a replay render the report again."""
    rendition = Rendition(
        tables=keep_tables(store, results),
        command=provenance.command,
        steps=len(provenance.steps),
        pango=pango_version(plan),
        changes=provenance.changes,
        standing=provenance.standing,
        cut=provenance.cut,
    )
    return {renditions.NAME: rendition_bytes(rendition)}


def manifest_for(
    request: RunRequest, provenance: Provenance, plan: Plan, trial: Trial, results: Results, executor: str
) -> Manifest:
    """All but its outputs, which `seal` adds."""
    return Manifest(
        **dict(request),
        finished="",
        version=provenance.version,
        source_sha256=provenance.source_sha256,
        libraries=provenance.libraries,
        distributions=distributions(),
        platform=provenance.platform,
        executor=executor,
        seed=plan.bootstrap.seed,
        blind=plan.hides_arms,
        patients=trial.summary.patients,
        data_fingerprint=trial.summary.fingerprint,
        results_sha256=results_sha256(results),
        previous_run=provenance.changes.previous_run if provenance.changes else "",
        outputs={},
    )


def seal(
    store: Store,
    manifest: Manifest,
    rendered: dict[str, bytes],
    steps: list[StepEntry],
    look: dict[str, JsonValue] | None,
) -> tuple[Path, Entry]:
    """Write the run's folder and its line in the ledger, which also records the interim `look` that it took."""
    keep_own_source(store)
    now = utc_now("milliseconds")
    stale = "trialflow's files changed while this process ran, so source_sha256 may not be the hash of what ran."
    sealing = StepEntry(
        step="seal",
        subject="",
        inputs=tuple(map(sha256, rendered.values())),
        key="",
        cached=False,
        started=now,
        finished=now,
        seconds=0,
        warnings=(stale,) if changed_since_import() else (),
    )
    files = rendered | {
        manifests.PLAN_NAME: store.fetch(manifest.plan.stored),
        manifests.LOG_NAME: manifests.log_bytes([*steps, sealing]),
    }
    outputs = {name: sha256(files[name]) for name in sorted(files)}
    files[manifests.NAME] = manifests.manifest_bytes(
        manifest.model_copy(update={"finished": utc_now(), "outputs": outputs})
    )
    return Attempt(store, manifest.run_id).complete(files, manifest.patients, manifest.blind, look)
