"""All that comes before Prefect: read, validate and store the inputs, and see that every ending reaches the ledger."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ...audit.attempts import Attempt, new_run_id, user_name
from ...audit.inputs import keep_file, keep_source
from ...audit.ledger import Entry
from ...audit.manifest import RunRequest
from ...audit.records import sha256, utc_now
from ...audit.store import Store
from ...audit.verification import file_sha256
from ...readers.deliveries import input_paths, logo_path
from ...readers.plan_file import parse_plan, read_plan_bytes
from ...rendering.report import refuse_unrenderable
from ...schemas import limits
from ...schemas.plan.columns import requests
from ...schemas.plan.tables import Plan
from ...schemas.refusal import Failure, Refusal
from ...schemas.wording import valid_text
from ...tasks.errors import Unexpected, Withheld, as_failure
from .options import RunOptions
from .verdict import valid_inputs

# Found by pattern, so that even a plan which is not valid TOML has its refusal recorded.
_STUDY_ID = re.compile(r"""(?m)^[ \t]*\[study\].*\n(?:(?![ \t]*\[).*\n)*?[ \t]*id *= *["'](\w[\w .-]{0,98}\w|\w)["']""")


@dataclass(frozen=True)
class AdmittedRun:
    """A run that may go ahead. `request` names the stored `RunRequest`."""

    store: Store
    run_id: str
    request: str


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
    content = read_plan_bytes(options.plan)
    with ExitStack() as stack:
        try:
            plan = parse_plan(content, options.plan.name)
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


def files_named(plan: Plan, plan_path: Path, data: Path | None) -> tuple[Path, ...]:
    logo = logo_path(plan, plan_path.parent)
    return input_paths(plan, plan_path.parent, data) + ((logo,) if logo else ())


def hashes_on_disk(paths: Sequence[Path]) -> list[str]:
    """Blank for a file that could not be read."""
    hashes = dict.fromkeys(paths, "")
    for path in hashes:
        with suppress(OSError):
            if path.is_file() and path.stat().st_size <= limits.FILE_BYTES:
                hashes[path] = file_sha256(path)
    return [hashes[path] for path in paths]


def content_sha256(plan_sha256: str, hashes: Sequence[str]) -> str:
    """One hash for a plan and the content of its files, whatever their names."""
    return sha256(" ".join([plan_sha256, *hashes]).encode())


def _begin(options: RunOptions, study: str, content: bytes, run_id: str | None) -> AbstractContextManager[Attempt]:
    started = utc_now()
    entry = Entry(
        study=study,
        run_id=run_id or new_run_id(started),
        started=started,
        user=user_name(),
        trigger=options.trigger,
        reason=valid_text(options.reason),
        drop=valid_text(options.data.name) if options.data and options.drop_sha256 else "",
        plan_sha256=sha256(content),
    )
    return Attempt.begin(Store.create(options.out), entry)


def _admit(options: RunOptions, attempt: Attempt, plan: Plan, content: bytes) -> AdmittedRun:
    store, paths = attempt.store, files_named(plan, options.plan, options.data)
    try:
        valid = valid_inputs(options, plan, content)
        # Whether this machine can write the report is no fault of the plan or the data.
        refuse_unrenderable(plan, valid.logo)
    except Refusal:
        _note_inputs(options, attempt, paths, hashes_on_disk(paths))
        raise
    roles = [request.role for request in requests(plan)]
    inputs = [keep_source(store, *source) for source in zip(roles, valid.files, valid.data, strict=True)]
    if valid.logo is not None:
        inputs.append(keep_file(store, "logo", valid_text(paths[-1].name), valid.logo))
    _note_inputs(options, attempt, paths, [stored.sha256 for stored in inputs])
    request = RunRequest(
        **attempt.entry.model_dump(include=set(RunRequest.model_fields) - {"inputs"}),
        final=options.final,
        plan=keep_file(store, "plan", valid_text(options.plan.name), content),
        inputs=tuple(inputs),
    )
    return AdmittedRun(store, attempt.run_id, store.keep(request.model_dump_json().encode()))


def _note_inputs(options: RunOptions, attempt: Attempt, paths: Sequence[Path], hashes: Sequence[str]) -> None:
    named = dict.fromkeys((valid_text(path.name), digest) for path, digest in zip(paths, hashes, strict=True))
    attempt.note(inputs=tuple(named), drop_sha256=options.drop_sha256)
    if options.drop_sha256 and options.drop_sha256 != content_sha256(attempt.entry.plan_sha256, hashes):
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
            attempt.note(status="interrupted" if isinstance(error, DropChanged) else "failed", detail=str(failure))
        raise failure from None


def _note_refusal(attempt: Attempt, refusal: Refusal) -> None:
    attempt.note(status="refused", detail=valid_text(refusal.summary))
    _keep_details(attempt, str(refusal))


def _keep_details(attempt: Attempt, text: str) -> Path:
    path = attempt.store.details(attempt.run_id)
    attempt.store.write(path, f"{text}\n".encode(errors="replace"))
    return path
