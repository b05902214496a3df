"""What goes into a study's archive. Nothing does but what its ledger leads to: the store is shared by other studies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...schemas.refusal import Failure, Refusal
from .. import ledger as ledgers
from .. import manifest as manifests
from ..attempts import RUN_ID
from ..ledger import AnyEntry, Ledger
from ..other_programs import GIT_ATTRIBUTES, is_litter
from ..store import OWN_FILES
from ..study_verification import CheckedRun, StudyVerdict, verify_study
from . import page
from .environments import PINS_NAME, Environment, environments_of
from .packing import Member, pack, refuse_unusable

_PRIVATE = 0o600
_READ_ONLY = 0o444


@dataclass(frozen=True)
class Archived:
    verdict: StudyVerdict
    environments: list[Environment]


def archive(ledger: Ledger, target: Path, with_data: bool = True, despite_damage: bool = False) -> Archived:
    """Write the study as one reading of its ledger has it, whatever runs are added meanwhile."""
    _refuse_place(ledger, target)
    if with_data and (why := ledger.store.why_unreadable()):
        raise Refusal(
            f"The study's data cannot be archived: {why}. Archive the original folder as its owner, or leave the "
            "data out with --without-data."
        )
    # Before the ledger, which then cannot be shorter than its head.
    head = ledger.stored_head()
    verdict = verify_study(ledger)
    if verdict.problems and not despite_damage:
        cure = "Restore it from a backup, or archive what is left of it with --despite-damage."
        raise Failure("\n".join([*verdict.problems, f"The study does not verify, so it was not archived. {cure}"]))
    environments = environments_of((run.manifest for run in verdict.runs if run.manifest), ledger.store)
    members = [
        Member(page.NAME, page.page(ledger, verdict, environments, with_data)),
        Member(".gitattributes", b"".join(line + b"\n" for line in GIT_ATTRIBUTES)),
        *_record(ledger, verdict),
        *_software(environments),
    ]
    if with_data:
        members += _store(ledger, verdict, head, environments)
    pack(members, target)
    return Archived(verdict, environments)


def _refuse_place(ledger: Ledger, target: Path) -> None:
    refuse_unusable(target)
    for folder in target.resolve().parents:
        if folder in (ledger.folder, ledger.store.root) or (folder / ledgers.NAME).exists():
            raise Refusal(f"--to: {target} is within {folder}, which is trialflow's alone. Name a file outside it.")


def _record(ledger: Ledger, verdict: StudyVerdict) -> Iterator[Member]:
    study = ledger.folder.name
    if not verdict.contents.problems:
        yield Member(f"{study}/{ledgers.NAME}", b"".join(entry.line for entry in verdict.contents.entries))
    elif ledger.path.exists():
        yield Member(f"{study}/{ledgers.NAME}", ledger.path)
    runs = {run.entry.run_id: run for run in verdict.runs}
    # A damaged ledger may have lost the line of a run whose folder is still here.
    unentered = verdict.strangers if verdict.contents.problems else ()
    for run_id in filter(RUN_ID.fullmatch, [*runs, *unentered]):
        yield from _run_folder(ledger, run_id, runs.get(run_id))


def _run_folder(ledger: Ledger, run_id: str, run: CheckedRun | None) -> Iterator[Member]:
    folder = ledger.folder / run_id
    present = [path for path in sorted(folder.rglob("*")) if path.is_file() and not is_litter(path)]
    hashes = dict.fromkeys((path.relative_to(folder).as_posix() for path in present), "")
    if run and run.manifest:
        written = run.manifest.outputs | {manifests.NAME: run.entry.manifest_sha256}
        # A file that was added is no part of the record, and might hold anything.
        hashes = {name: "" for name in hashes if name in written} if run.problems else written
    for name, sha256 in hashes.items():
        yield Member(f"{ledger.folder.name}/{run_id}/{name}", folder / name, _READ_ONLY, sha256)


def _software(environments: Sequence[Environment]) -> Iterator[Member]:
    for environment in environments:
        yield Member(f"{environment.folder}/{PINS_NAME}", environment.pins.encode())
        if environment.wheel:
            yield Member(f"{environment.folder}/{environment.wheel_name}", environment.wheel)


def _store(
    ledger: Ledger, verdict: StudyVerdict, head: AnyEntry | None, environments: Sequence[Environment]
) -> Iterator[Member]:
    store, study = ledger.store, ledger.folder.name

    def member(path: Path, content: bytes | None = None, sha256: str = "") -> Member:
        return Member(path.relative_to(store.out).as_posix(), content or path, _PRIVATE, sha256)

    for name, content in OWN_FILES.items():
        yield member(store.root / name, content)
    # Only what the original had: a head that was made up here would vouch for the end of the ledger.
    if head:
        yield member(store.head(study), head.line)
    if store.inherited(study).is_file():
        yield member(store.inherited(study))
    wheels = {environment.source_sha256: environment.wheel for environment in environments if environment.wheel}
    for source_sha256, wheel in wheels.items():
        yield member(store.wheel(source_sha256), wheel)
    is_intact = not verdict.problems
    held = {name for holding in verdict.holdings if not holding.excuse for name in holding.objects}
    for name in verdict.objects:
        if (is_intact and name in held) or store.object(name).is_file():
            yield member(store.object(name), sha256=name if is_intact else "")
