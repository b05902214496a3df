"""Holding a run's folder against its manifest, and the manifest against the ledger and the store."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..schemas.scenario import results as scenario_results
from . import ledger as ledgers
from . import manifest as manifests
from .attempts import RUN_ID, awaits_entry
from .cuts.sequence import as_entered
from .ledger import Entry, Ledger, LedgerContents
from .manifest import Manifest, read_manifest
from .other_programs import ONLY_LINE_ENDS, is_litter, matches_with_other_line_ends
from .records import Damaged, file_sha256, refuse_newer
from .stored_data import Holding, StoredData

SIMULATION_NAME = "simulation.json"


@dataclass(frozen=True)
class Verdict:
    manifest: Manifest | None  # None if it is damaged
    contents: LedgerContents | None  # None if the ledger was not at hand
    problems: tuple[str, ...]
    holding: Holding = field(default_factory=Holding)


def verify(run: Path, out: Path | None = None, head: str | None = None) -> Verdict:
    """Check a run's files against its manifest, and the manifest against the ledger and the store.

    Args:
        run: The run's folder.
        out: The output folder that holds the ledger, if the run's folder was copied away.
        head: A ledger head that was kept elsewhere, which the ledger must still hold.
    """
    try:
        manifest = read_manifest(run)
    except Damaged as damage:
        return Verdict(None, None, (str(damage),))
    problems = folder_problems(run, manifest)
    ledger = ledger_of(run, manifest, out)
    contents, entry = None, None
    if out or head or ledger.path.exists() or ledger.stored_head():
        contents = read_study(ledger, head)
        entry = contents.find(manifest.run_id)
        if entry:
            problems += problems_with_entry(run, manifest, entry)
        elif awaits_entry(ledger.store, manifest.run_id):
            problems.append(f"{ledgers.NAME} has no entry for this run yet: the next run into this folder will add it.")
        else:
            problems.append(f"{ledgers.NAME} has no intact entry for run {manifest.run_id}.")
        problems += contents.problems
    holding = StoredData(ledger, contents).of_run(run, manifest, entry)
    return Verdict(manifest, contents, tuple(dict.fromkeys([*problems, *holding.problems])), holding)


def folder_problems(run: Path, manifest: Manifest) -> list[str]:
    return [*_file_problems(run, manifest.outputs, manifests.NAME), *_plan_problems(manifest)]


def ledger_of(run: Path, manifest: Manifest, out: Path | None) -> Ledger:
    return Ledger(out.resolve() / manifest.study if out else run.resolve().parent)


def verify_simulation(folder: Path) -> list[str]:
    """A simulation has no ledger: its files are held against the hashes in its record."""
    try:
        record = json.loads((folder / SIMULATION_NAME).read_bytes())
        refuse_newer(record["format"], scenario_results.FORMAT, SIMULATION_NAME)
        return _file_problems(folder, dict(record["outputs"]), SIMULATION_NAME)
    except (Damaged, ValueError, KeyError, TypeError):
        return [f"{SIMULATION_NAME} was changed: it is not the record of a simulation."]


def litter_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if is_litter(path))


def read_study(ledger: Ledger, head: str | None = None) -> LedgerContents:
    """The ledger, also held against the run folders beside it and a head that was kept elsewhere."""
    # Listed before the ledger is read, so that a run which ends meanwhile is not taken for a dropped entry.
    runs = sorted(path.name for path in ledger.folder.glob("*") if RUN_ID.fullmatch(path.name))
    finished = [run for run in runs if not awaits_entry(ledger.store, run)]
    contents = ledger.read()
    problems = list(contents.problems)
    if not ledger.path.exists():
        return LedgerContents((), (f"{ledgers.NAME} is missing from {ledger.folder}.",))
    entered = {entry.run_id for entry in contents.runs}
    problems += [f"{ledgers.NAME} has no intact entry for run {run}." for run in finished if run not in entered]
    if head and all(entry.sha256 != head for entry in contents.entries):
        problems.append(f"{ledgers.NAME} has no entry with the hash {head}: it was cut short or rewritten since.")
    return LedgerContents(contents.entries, tuple(problems))


def read_so_far(ledger: Ledger) -> LedgerContents:
    """As `read_study`, for a study that may have no entry yet, and so no ledger."""
    has_begun = ledger.path.exists() or any(RUN_ID.fullmatch(path.name) for path in ledger.folder.glob("*"))
    return read_study(ledger) if has_begun else ledger.read()


def unchecked_end(ledger: Ledger) -> list[str]:
    """What must be said of a ledger whose store does not vouch for its last line."""
    if ledger.stored_head():
        return []
    return [
        "The store's copy of the ledger's last line is not at hand, as in a checkout from git, so the original ledger "
        "may have later entries."
    ]


def _plan_problems(manifest: Manifest) -> Iterator[str]:
    """The plan that is printed, the one in the folder and the one that a replay reads must be one plan."""
    if manifest.outputs.get(manifests.PLAN_NAME) != manifest.plan.sha256:
        yield f"{manifests.PLAN_NAME} is not the plan that the manifest names."
    for file in (manifest.plan, *filter(None, [manifest.logo])):
        if file.stored != file.sha256:
            yield f"The {file.role} that the manifest names is not the one that was stored and used ({file.stored})."


def problems_with_entry(run: Path, manifest: Manifest, entry: Entry) -> list[str]:
    """The ledger must hold this manifest, and agree with it in all that both state."""
    if entry.manifest_sha256 != file_sha256(run / manifests.NAME):
        return [f"{manifests.NAME} was changed: it is not the one in entry {entry.number} of the ledger."]
    shared = ("study", "started", "user", "trigger", "reason", "drop", "patients", "mode")
    stated = {name: (getattr(entry, name), getattr(manifest, name)) for name in shared}
    stated["plan"] = entry.plan_sha256, manifest.plan.sha256
    stated["input files"] = {digest for _, digest in entry.inputs}, {file.sha256 for file in manifest.inputs}
    if entry.blind is not None:
        stated["blindness"] = entry.blind, manifest.blind
    if entry.data:
        stated["data files"] = set(entry.data), {file.sha256 for file in manifest.data_inputs}
        stated["date of the data"] = entry.data_cut, manifest.data_cut
    if entry.fingerprint:
        stated["fingerprint"] = entry.fingerprint, as_entered(manifest.data_fingerprint, manifest.blind)
    stated["status"] = entry.status, "completed"
    return [
        f"Entry {entry.number} of the ledger and the manifest disagree on the run's {name}."
        for name, (entered, recorded) in stated.items()
        if entered != recorded
    ]


def _file_problems(run: Path, outputs: Mapping[str, str], record: str) -> list[str]:
    present = {path.relative_to(run).as_posix(): path for path in run.rglob("*")}
    folders = {parent.as_posix() for name in outputs for parent in Path(name).parents}
    problems, converted = [], []
    for name, digest in outputs.items():
        if name not in present:
            problems.append(f"{name} was removed.")
        elif not present[name].is_file() or file_sha256(present[name]) != digest:
            problems.append(f"{name} was changed.")
            if present[name].is_file() and matches_with_other_line_ends(present[name], digest):
                converted.append(name)
    if converted:
        problems.append(f"The change to {', '.join(converted)} is {ONLY_LINE_ENDS}")
    added = present.keys() - outputs.keys() - folders - {record}
    return problems + [f"{name} was added." for name in sorted(added) if not is_litter(present[name])]
