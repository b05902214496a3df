"""`trialflow history`: a study's runs, locks and signatures, from its ledger."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path

from ..audit import ledger as ledgers
from ..audit.ledger import AnyEntry, Ledger, LedgerContents, Lock, Signature
from ..audit.verification import read_study, unchecked_end
from ..schemas.refusal import Refusal
from .options import add_head, add_out
from .text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", metavar="STUDY", help="a study's id, its folder or its plan [every study in --out]"
    )
    add_out(parser)
    add_head(parser)


def execute(arguments: argparse.Namespace) -> int:
    broken = False
    for number, folder in enumerate(study_folders(arguments.study, arguments.out)):
        ledger = Ledger(folder.resolve())
        contents = read_study(ledger, arguments.head)
        lines = [f"Study {ledger.folder.name}", *_table(folder, contents), *contents.problems, *unchecked_end(ledger)]
        lines.append("The ledger is NOT intact." if contents.problems else f"Ledger head: {contents.head}")
        print(("\n" if number else "") + printable("\n".join(lines)))
        broken |= bool(contents.problems)
    return int(broken)


def study_folders(study: str | None, out: Path) -> list[Path]:
    named = Path(study) if study else out
    if named.is_file() and named.name != ledgers.NAME:
        from ..readers.plan_file import parse_plan, read_plan_bytes

        candidates = [out / parse_plan(read_plan_bytes(named), named.name).study.id]
    else:
        candidates = [named.parent] if named.is_file() else [out / named, named, *sorted(named.glob("*"))]
    studies = [folder for folder in candidates if Ledger(folder).path.is_file() or Ledger(folder).stored_head()]
    if not studies:
        ledger = f"ledger of {study}" if study else "ledger"
        raise Refusal(f"There is no {ledger} in {out}. Name the runs' folder with --out.")
    return list({folder.resolve(): folder for folder in studies}.values())


def _table(folder: Path, contents: LedgerContents) -> Iterator[str]:
    described = [_describe(folder, contents, entry) for entry in contents.entries]
    rows = [(["#", "Run", "Status", "Set off by", "User", "Patients", "Plan", "Data"], []), *described]
    widths = [max(map(len, column)) for column in zip(*(cells for cells, _ in rows), strict=True)]
    for cells, notes in rows:
        yield "  ".join(map(str.ljust, cells, widths)).rstrip()
        yield from (" " * (widths[0] + 4) + " ".join(note.split()) for note in notes if note)


def _describe(folder: Path, contents: LedgerContents, entry: AnyEntry) -> tuple[list[str], list[str]]:
    """An entry's cells, and the notes under them."""
    number = str(entry.number)
    if isinstance(entry, Signature):
        notes = [f"Signed at {entry.entered}: {entry.meaning}", entry.detail]
        return [number, entry.run_id, "signed", "", entry.user, "", "", ""], notes
    plan = entry.plan_sha256[:8]
    reason = entry.reason and f"Reason: {entry.reason}"
    if isinstance(entry, Lock):
        status = "locked" if entry == contents.locks[0] else "amended"
        notes = [f"The plan was {status}{' and signed' if entry.signature else ''} at {entry.entered}."]
        return [number, "", status, "", entry.user, "", plan, ""], [*notes, reason, entry.detail]
    completed = entry.status == "completed"
    patients = f"{entry.patients:,}" if completed else ""
    data = entry.inputs[0][1][:8] if entry.inputs else ""
    details = Ledger(folder).store.details(entry.run_id)
    # Path.is_file would raise for a colleague who may not look into the store.
    has_details = entry.status == "refused" and os.path.isfile(details)  # noqa: PTH113
    notes = [
        "Blind." if completed and Ledger(folder).was_blind(entry) else "",
        f"Interim look {entry.look['number']}." if entry.look and "number" in entry.look else "",
        entry.drop and f"Drop: {entry.drop}",
        reason,
        entry.detail,
        f"In full: {details}" if has_details else "",
        "Its folder is no longer here." if completed and not (folder / entry.run_id).is_dir() else "",
    ]
    return [number, entry.run_id, entry.status, entry.trigger, entry.user, patients, plan, data], notes
