"""What is asked of a run, and what it hands back."""

from dataclasses import dataclass
from pathlib import Path

from ..audit.ledger import Entry


@dataclass(frozen=True)
class Order:
    plan: Path
    data: Path | None
    out: Path
    reason: str = ""
    trigger: str = "manual"
    drop_sha256: str = ""  # for a drop: the content that was seen to have settled


class Finished:
    """A plain class, because Prefect would copy a dataclass field by field."""

    def __init__(self, folder: Path, entry: Entry, headlines: list[str], warnings: list[str]) -> None:
        self.folder = folder
        self.entry = entry
        self.headlines = headlines
        self.warnings = warnings
