"""What a completed run hands back."""

from pathlib import Path

from ..audit.ledger import Entry


class Finished:
    """A plain class, because Prefect would copy a dataclass field by field."""

    def __init__(self, folder: Path, entry: Entry, headlines: list[str], warnings: list[str]) -> None:
        self.folder = folder
        self.entry = entry
        self.headlines = headlines
        self.warnings = warnings
