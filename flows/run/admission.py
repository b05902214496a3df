"""All that comes before Prefect: read, validate and store the inputs, and see that every ending reaches the ledger."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ...audit.attempts import Attempt, new_run_id, user_name
from ...audit.cuts.sequence import readable
from ...audit.inputs import keep_file, keep_source, without_pdf
from ...audit.ledger import Entry, Ledger
from ...audit.manifest import RunRequest
from ...audit.records import sha256, utc_now
from ...audit.store import Store
from ...readers.plan_file import parse_plan, read_plan_bytes
from ...rendering.report import refuse_unrenderable
from ...rendering.writers.pdf import must_do_without_pdf, no_pdf_warning
from ...schemas.plan.columns import requests
from ...schemas.plan.tables import Plan
from ...schemas.refusal import Failure, Refusal
from ...schemas.wording import valid_text
from ...tasks.errors import Unexpected, Withheld, as_failure
from .delivery import Delivery, latest_delivery, note_place
from .index import write_index
from .options import RunOptions
from .verdict import RefusedCut, valid_inputs

# Found by pattern, so that even a plan which is not valid TOML has its refusal recorded.
_STUDY_ID = re.compile(r"""(?m)^[ \t]*\[study\].*\n(?:(?![ \t]*\[).*\n)*?[ \t]*id *= *["'](\w[\w .-]{0,98}\w|\w)["']""")


@dataclass(frozen=True)
class AdmittedRun:
    """A run that may go ahead. `request` names the stored `RunRequest`."""

    store: Store
    run_id: str
    request: str
    warnings: tuple[str, ...] = ()  # about this machine


class DropChanged(Failure):
    """A drop changed between settling and being read."""


@contextmanager
def admitted(options: RunOptions, run_id: str | None = None) -> Iterator[AdmittedRun]:
    """Read, validate and store a run's inputs, and enter the run in the ledger however the block ends.

    Only `Refusal`, `Failure` and interruptions leave the block.

    Args:
        options: The plan, the data and the output folder.
        run_id: The run's name, if the caller has already chosen it.
    """
    content, mode = read_plan_bytes(options.plan), options.mode
    with ExitStack() as stack:
        try:
            plan = parse_plan(content, options.plan.name, mode)
        except Refusal as refusal:
            # The plan's own faults come first, even if they cannot be recorded.
            if study := _STUDY_ID.search(content.decode("utf-8-sig", errors="replace")):
                with suppress(Failure, Refusal, OSError), _begin(options, study[1], content, run_id) as attempt:
                    _note_refusal(attempt, refusal)
            raise
        try:
            attempt = stack.enter_context(_begin(options, plan.study.id, content, run_id))
        except OSError as error:
            raise as_failure(error) from None
        with _endings_noted(attempt):
            yield _admit(options, attempt, plan, content)


@contextmanager
def _begin(options: RunOptions, study: str, content: bytes, run_id: str | None) -> Iterator[Attempt]:
    started = utc_now()
    entry = Entry(
        study=study,
        run_id=run_id or new_run_id(started),
        started=started,
        user=user_name(),
        trigger=options.trigger,
        reason=valid_text(options.reason),
        drop=_drop_name(options),
        plan_sha256=sha256(content),
        data=(),
        mode=options.mode,
    )
    store = Store.create(options.out)
    try:
        with Attempt.begin(store, entry) as attempt:
            yield attempt
    finally:
        write_index(Ledger(store.out / study))


def _admit(options: RunOptions, attempt: Attempt, plan: Plan, content: bytes) -> AdmittedRun:
    store = attempt.store
    delivery = _delivery(options, plan, Ledger(store.out / plan.study.id))
    # Before they are read, so that the data have arrived even if reading them kills the run.
    _note_arrival(options, attempt, delivery)
    try:
        valid = valid_inputs(options, plan, content, delivery, attempt.entry)
        # Whether this machine can write the report is no fault of the plan or the data.
        lacks_pdf = check_report(plan, valid.logo)
    except Refusal as refusal:
        _note_inputs(options, attempt, delivery, delivery.files())
        if isinstance(refusal, RefusedCut):
            attempt.note(**refusal.noted)
        elif not delivery.is_a_cut():
            attempt.note(refused_as="no_cut")
        raise
    roles = [request.role for request in requests(plan)]
    inputs = [keep_source(store, *source) for source in zip(roles, valid.files, valid.data, strict=True)]
    _note_inputs(options, attempt, delivery, [(file.name, file.sha256) for file in valid.files])
    if valid.logo is not None:
        inputs.append(keep_file(store, "logo", valid_text(delivery.logo[0].name), valid.logo))
    attempt.note(
        inputs=tuple(dict.fromkeys((file.name, file.sha256) for file in inputs)),
        fingerprint=valid.fingerprint,
        data_cut=valid.data_cut,
    )
    request = RunRequest(
        **attempt.entry.model_dump(include=set(RunRequest.model_fields) - {"inputs"}),
        final=options.final,
        repeat_look=options.repeat_look,
        dated_by=valid.dated_by,
        without_pdf=lacks_pdf,
        plan=keep_file(store, "plan", valid_text(options.plan.name), content),
        inputs=tuple(inputs),
    )
    warnings = (no_pdf_warning(),) if lacks_pdf else ()
    return AdmittedRun(store, attempt.run_id, store.keep(request.model_dump_json().encode()), warnings)


def check_report(plan: Plan, logo: bytes | None) -> bool:
    """Whether the report must do without its PDF. Raises `Refusal` if this machine cannot write it even so."""
    lacks_pdf = "pdf" in plan.report.formats and must_do_without_pdf(plan.report)
    refuse_unrenderable(without_pdf(plan) if lacks_pdf else plan, logo)
    return lacks_pdf


def _delivery(options: RunOptions, plan: Plan, ledger: Ledger) -> Delivery:
    delivery = Delivery(plan, options.plan.parent, options.data, _drop_name(options))
    return latest_delivery(ledger, delivery) if options.latest_drop and options.data is None else delivery


def _drop_name(options: RunOptions) -> str:
    return valid_text(options.data.name) if options.data and options.drop_sha256 else ""


def _note_arrival(options: RunOptions, attempt: Attempt, delivery: Delivery) -> None:
    # A schedule reads whatever lies in its place, and that may have come before the study's other cuts.
    arrived = delivery.lying_since() if options.trigger == "schedule" else ""
    attempt.note(drop=delivery.drop, delivered_as=delivery.name, arrived=arrived)
    _note_inputs(options, attempt, delivery, delivery.files())
    note_place(attempt.store, attempt.entry, delivery)


def _note_inputs(options: RunOptions, attempt: Attempt, delivery: Delivery, files: Sequence[tuple[str, str]]) -> None:
    hashes = [digest for _, digest in files]
    attempt.note(inputs=tuple(dict.fromkeys(files)), data=readable(hashes), drop_sha256=options.drop_sha256)
    if options.drop_sha256 and options.drop_sha256 != delivery.drop_sha256(attempt.entry.plan_sha256, hashes):
        # What was read may be half of one file and half of the next, and that is no cut.
        attempt.note(data=())
        raise DropChanged("The drop or the plan changed as it was being read. It will be run once it has settled.")


@contextmanager
def _endings_noted(attempt: Attempt) -> Iterator[None]:
    try:
        yield
    except (Refusal, Withheld) as error:
        refusal = Refusal(*error.problems)
        with suppress(OSError):
            _note_refusal(attempt, refusal)
        raise refusal from None
    except Exception as error:
        failure = as_failure(error)
        with suppress(OSError):
            if isinstance(failure, Unexpected):
                path = _keep_details(attempt, failure.details)
                failure = Failure(f"{failure} The traceback, which may quote data, is in {path}")
            status = "interrupted" if isinstance(error, DropChanged) else "failed"
            attempt.note(status=status, detail=valid_text(str(failure)))
        raise failure from None


def _note_refusal(attempt: Attempt, refusal: Refusal) -> None:
    attempt.note(status="refused", detail=valid_text(refusal.summary))
    _keep_details(attempt, str(refusal))


def _keep_details(attempt: Attempt, text: str) -> Path:
    path = attempt.store.details(attempt.run_id)
    attempt.store.write(path, f"{text}\n".encode(errors="replace"))
    return path
