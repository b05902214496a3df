"""OUT/STUDY/index.html, made from the ledger whenever a run ends or a cut is voided."""

import os
from collections.abc import Iterator
from contextlib import suppress

from ...audit.cuts.sequence import Cut, Cuts, cuts_of
from ...audit.ledger import INDEX_NAME, Entry, Ledger
from ...disk import make_writable, move
from ...rendering.study_index import IndexedRun, index_bytes
from ...schemas.modes import REHEARSAL
from ...schemas.refusal import Failure

_REPORTS = ("report.html", "report.pdf", "report.docx")


def write_index(ledger: Ledger) -> None:
    """The page is no part of the record, so a failure to write it changes nothing else."""
    with suppress(OSError, Failure), ledger.lock():
        contents = ledger.read()
        if not contents.runs:
            return
        cuts = cuts_of(ledger, contents)
        latest = cuts.latest_run()
        runs = [_indexed(ledger, cuts, run) for run in contents.runs]
        page = index_bytes(ledger.folder.name, runs, latest.run_id if latest else "", contents.head, contents.is_whole)
        with ledger.store.staged({INDEX_NAME: page}) as draft:
            make_writable(ledger.folder / INDEX_NAME)
            move(draft / INDEX_NAME, ledger.folder / INDEX_NAME)


def _indexed(ledger: Ledger, cuts: Cuts, run: Entry) -> IndexedRun:
    cut = cuts.of(run.run_id)
    completed = run.status == "completed"
    files: list[str] = []
    with suppress(OSError):
        files = os.listdir(ledger.folder / run.run_id)  # noqa: PTH208 (a Path for each file would double the time)
    return IndexedRun(
        run_id=run.run_id,
        started=run.started,
        trigger=run.trigger,
        status=cuts.status_of(run),
        patients=run.patients if completed else None,
        cut=cut.number if cut and cut.counted else None,
        data=run.data_name,
        date=run.data_cut,
        notes=(*_of_run(ledger, run), *_of_cut(cuts, cut)),
        files=tuple(name for name in _REPORTS if name in files),
        has_folder=bool(files),
    )


def _of_run(ledger: Ledger, run: Entry) -> Iterator[str]:
    """Not the text of a refusal or a reason, which may name arms or speak of results."""
    if run.is_rehearsal:
        yield REHEARSAL
    elif run.status == "completed" and ledger.was_blind(run):
        yield "Blind"
    if run.look:
        yield f"Look {run.look['number']}{', repeated' if run.look.get('repeated') else ''}"
    if run.refused_as:
        yield {"lost_patients": "Lacks too many patients", "no_cut": "Not the trial's data"}[run.refused_as]


def _of_cut(cuts: Cuts, cut: Cut | None) -> Iterator[str]:
    if cut and cut is cuts.latest:
        yield "Latest cut"
    if cut and cut.void:
        yield f"Voided on {cut.void.entered[:10]}"
