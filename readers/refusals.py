"""How every reader refuses a file."""

from ..schemas import limits
from ..schemas.refusal import Problem, Refusal

# What was measured, if not the file as it stands.
DECOMPRESSED = ", once decompressed,"
USED_COLUMNS = ", in just the columns that are used,"


def unusable(summary: str, cells: str = "") -> Refusal:
    """A refusal for one `Problem`. Most lack a subject, since `read_table` puts the file's name before them."""
    return Refusal(Problem(summary, cells))


def damaged(what: str) -> Refusal:
    return unusable(f"is cut off or damaged: {what}. Copy or export it again.")


def check_size(size: int, measured: str = "") -> None:
    if size > limits.FILE_BYTES:
        raise unusable(
            f"is larger{measured} than the limit of {limits.FILE_BYTES / 1e9:g} GB. Export only the rows and columns "
            "that the plan needs."
        )
