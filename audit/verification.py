"""Holding a run's folder against its manifest, and the manifest against the ledger."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from . import ledger as ledgers
from . import manifest as manifests
from .attempts import RUN_ID, awaits_entry
from .ledger import Ledger, Reading
from .manifest import Manifest, read_manifest
from .records import Damaged


@dataclass(frozen=True)
class Verdict:
    manifest: Manifest | None  # None if it is damaged
    reading: Reading | None  # None if the ledger was not at hand
    problems: tuple[str, ...]


def verify(run: Path, out: Path | None = None, head: str | None = None) -> Verdict:
    """`out` is where the ledger is, if the folder was copied away. `head` is one that was kept elsewhere."""
    try:
        manifest = read_manifest(run)
    except Damaged as damage:
        return Verdict(None, None, (str(damage),))
    problems = _file_problems(run, manifest)
    ledger = Ledger(out / manifest.study if out else run.resolve().parent)
    if not (out or head or ledger.path.exists() or ledger.stored_head()):
        return Verdict(manifest, None, tuple(problems))
    reading = read_study(ledger, head)
    entry = reading.find(manifest.run_id)
    if entry is None and awaits_entry(ledger.store, manifest.run_id):
        problems.append(f"{ledgers.NAME} has no entry for this run yet: the next run into this folder will add it.")
    elif entry is None:
        problems.append(f"{ledgers.NAME} has no intact entry for run {manifest.run_id}.")
    elif entry.manifest_sha256 != file_sha256(run / manifests.NAME):
        problems.append(f"{manifests.NAME} was changed: it is not the one in entry {entry.number} of the ledger.")
    return Verdict(manifest, reading, tuple(dict.fromkeys([*problems, *reading.problems])))


def read_study(ledger: Ledger, head: str | None = None) -> Reading:
    """The ledger, also held against the run folders beside it and a head that was kept elsewhere."""
    # Listed before the ledger is read, so that a run which ends meanwhile is not taken for a dropped entry.
    runs = sorted(path.name for path in ledger.folder.glob("*") if RUN_ID.fullmatch(path.name))
    finished = [run for run in runs if not awaits_entry(ledger.store, run)]
    reading = ledger.read()
    problems = list(reading.problems)
    if not ledger.path.exists():
        return Reading((), (f"{ledgers.NAME} is missing from {ledger.folder}.",))
    entered = {entry.run_id for entry in reading.entries}
    problems += [f"{ledgers.NAME} has no intact entry for run {run}." for run in finished if run not in entered]
    if head and all(entry.sha256 != head for entry in reading.entries):
        problems.append(f"{ledgers.NAME} has no entry with the hash {head}: it was cut short or rewritten since.")
    return Reading(reading.entries, tuple(problems))


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_problems(run: Path, manifest: Manifest) -> list[str]:
    found = {path.relative_to(run).as_posix(): path for path in run.rglob("*")}
    folders = {parent.as_posix() for name in manifest.outputs for parent in Path(name).parents}
    problems = []
    for name, digest in manifest.outputs.items():
        if name not in found:
            problems.append(f"{name} was removed.")
        elif not found[name].is_file() or file_sha256(found[name]) != digest:
            problems.append(f"{name} was changed.")
    added = found.keys() - manifest.outputs.keys() - folders - {manifests.NAME}
    return problems + [f"{name} was added." for name in sorted(added)]
