"""A run's plan and data: into the store, and back out of it for the flow, a comparison or a replay."""

from collections.abc import Sequence
from dataclasses import replace

from ..intake.assemble import assemble
from ..readers.plan_file import parse_plan
from ..readers.sources import Source, dump_source, load_source
from ..schemas.plan.tables import Plan, Report
from ..schemas.provenance import InputFile
from ..schemas.trial import DataWarning, Trial
from .changes import PatientCells, patient_cells
from .manifest import Input, RunRequest
from .records import sha256
from .store import Store


def keep_file(store: Store, role: str, name: str, content: bytes) -> Input:
    return Input(role=role, name=name, sha256=sha256(content), size=len(content), stored=store.keep(content))


def stored_forms(sources: Sequence[Source]) -> tuple[bytes, ...]:
    """Without a file's own hash and time.

    So data that is saved again, or changed only in columns that the plan does not use, is stored once and keeps its
    place in the cache. In place of the hash, a number tells apart the files of different folders that share a name.
    """
    namesakes: dict[str, list[str]] = {}
    forms = []
    for source in sources:
        hashes = namesakes.setdefault(source.file.name, [])
        if source.file.sha256 not in hashes:
            hashes.append(source.file.sha256)
        file = InputFile(source.file.name, sha256=str(hashes.index(source.file.sha256)), size=0)
        forms.append(dump_source(replace(source, file=file)))
    return tuple(forms)


def keep_source(store: Store, role: str, file: InputFile, stored_form: bytes) -> Input:
    stored = store.keep(stored_form)
    return Input(role=role, name=file.name, sha256=file.sha256, size=file.size, modified=file.modified, stored=stored)


def stored_plan(store: Store, request: RunRequest) -> Plan:
    """As the run carries it out."""
    plan = parse_plan(store.fetch(request.plan.stored), request.plan.name, request.mode)
    # A plan that names its formats is refused where they cannot be written, so it has them whatever a manifest says.
    return without_pdf(plan) if request.without_pdf and "formats" not in plan.report.model_fields_set else plan


def without_pdf(plan: Plan) -> Plan:
    """Its formats still count as the default, if they did, since nobody has changed the plan."""
    keys = dict(plan.report) | {"formats": tuple(name for name in plan.report.formats if name != "pdf")}
    return plan.model_copy(update={"report": Report.model_construct(plan.report.model_fields_set, **keys)})


def stored_data(store: Store, request: RunRequest) -> tuple[bytes, ...]:
    return tuple(store.fetch(file.stored) for file in request.data_inputs)


def stored_cells(store: Store, request: RunRequest, plan: Plan, patients: int) -> PatientCells:
    return patient_cells(plan, tuple(map(load_source, stored_data(store, request))), patients)


def validate(plan: Plan, data: tuple[bytes, ...], large_strata: tuple[str, ...] | None = None) -> Trial:
    """The step that makes a valid trial of `data`: the stored form of each of the plan's files."""
    sources = tuple(map(load_source, data))
    trial = assemble(plan, sources, large_strata)
    of_plan = (DataWarning(text, "The reading of the plan") for text in sources[0].plan_warnings)
    return replace(trial, summary=replace(trial.summary, data_warnings=(*of_plan, *trial.summary.data_warnings)))
