"""A study's index page: its runs, their cuts and their links. It holds no result, so the blinded may read it."""

from collections.abc import Sequence
from dataclasses import dataclass

from .vocabulary import TRIGGERS
from .writers.templates import template


@dataclass(frozen=True)
class IndexedRun:
    run_id: str
    started: str
    trigger: str
    status: str  # as in the ledger, or "void"
    patients: int | None
    cut: int | None  # its cut's number
    data: str  # the name of the drop or the main file
    date: str
    notes: tuple[str, ...]
    files: tuple[str, ...]  # the reports in its folder
    has_folder: bool


def index_bytes(study: str, runs: Sequence[IndexedRun], latest: str, head: str, intact: bool) -> bytes:
    """`runs` are oldest first, and `latest` is the id of the one that `history --latest` names."""
    page = template("study_index.html.j2").render(
        study=study, runs=runs[::-1], latest=latest, head=head, intact=intact, triggers=TRIGGERS
    )
    return page.encode()
