"""The folder that takes the document. An earlier one there may have been signed, so none is ever replaced."""

import os
from collections.abc import Mapping
from pathlib import Path

from ...disk import try_writing
from ...schemas.refusal import Failure, Refusal

HTML_NAME = "qualification.html"
PDF_NAME = "qualification.pdf"


def prepare(folder: Path) -> None:
    """Make the folder, or refuse it before any work is done."""
    if os.path.lexists(folder) and not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises if it may not look)
        raise Refusal(f"--to: {folder} is not a folder. Name a folder for the document.")
    if earlier := [name for name in (HTML_NAME, PDF_NAME) if os.path.lexists(folder / name)]:
        raise Refusal(
            f"{folder.absolute()} already holds {' and '.join(earlier)}. An earlier qualification may have been "
            "signed, so it is never replaced. Move it, or name another folder with --to."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
    except OSError as error:
        raise Refusal(f"Cannot write to {folder}: {error.strerror}. Choose another folder with --to.") from None


def write(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """All the files or none, so that half a document cannot be taken for a whole one."""
    written = []
    try:
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
    except BaseException as error:
        for path in written:
            path.unlink()
        if not isinstance(error, OSError):
            raise
        raise Failure(
            f"Cannot write {folder / name}: {error.strerror}. Qualify again, with another folder in --to."
        ) from None
    return written
