"""Which code and libraries are running: for the manifest, and for cache keys."""

import hashlib
import os
import platform
import secrets
import time
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

from ..disk import last_changed
from ..version import IMPORTED_AT
from .other_programs import is_litter

PACKAGE = Path(__file__).resolve().parents[1]
# The package's folders (in a checkout, tests and examples stand beside them), each with the nearest that it imports.
# A test holds this to the source: parsing that for each run would take half a second.
IMPORTS = {
    "analysis": ("intake",),
    "audit": ("intake",),
    "cli": ("flows",),
    "flows": ("tasks",),
    "intake": ("readers",),
    "readers": ("schemas",),
    "rendering": ("schemas", "templates"),
    "schemas": ("stats",),
    "simulation": ("analysis",),
    "stats": (),
    "tasks": ("audit", "rendering", "simulation"),
    "templates": (),
}
FOLDERS = tuple(IMPORTS)
NOT_INSTALLED = "not installed"
# What a wheel takes from the folders. A stray file, such as an editor's backup, must not make a checkout other code.
_SHIPPED = (".py", ".j2", ".html", ".css")
_SHIPPED_WHOLE = "flows/qualification/cases"

_EVERYWHERE = ("numpy", "pandas", "pyarrow", "pydantic", "pandera")
# The other libraries that can change what a folder's code returns. A test holds this list to the folders' imports.
_LIBRARIES = {
    "stats": ("scipy", "numba", "llvmlite", "statsmodels"),
    "analysis": ("scipy", "statsmodels"),
    "simulation": ("scipy",),
    "audit": ("packaging",),
    "readers": ("ftfy", "lxml", "pyreadstat", "python-calamine", "rdata"),
    "rendering": (
        *("matplotlib", "contourpy", "pillow", "fonttools"),
        *("jinja2", "weasyprint", "pydyf", "python-docx", "lxml"),
    ),
    "flows": ("prefect",),
}


def source_files(folder: str) -> list[Path]:
    """The files of one of the package's folders, or with "" its top-level modules."""
    files = []
    # A run asks some sixty times, and with pathlib's own walk that took a sixth of a short one.
    for parent, folders, names in os.walk(PACKAGE / folder):
        folders[:] = [name for name in folders if folder and not name.startswith((".", "__pycache__"))]
        place = Path(parent)
        endings = tuple(_SHIPPED) if folder else (".py",)
        if place.is_relative_to(PACKAGE / _SHIPPED_WHOLE):
            endings = ("",)
        files += [place / name for name in names if name.endswith(endings) and not name.startswith(".")]
    # By their parts, since Windows' paths would sort without regard to case, and so give another hash.
    return sorted((path for path in files if path.is_file() and not is_litter(path)), key=lambda path: path.parts)


def read_source(folders: Iterable[str] = ("", *FOLDERS)) -> dict[str, bytes]:
    """Each file by its path in the package, in the order in which they are hashed."""
    paths = (path for folder in sorted(folders) for path in source_files(folder))
    return {path.relative_to(PACKAGE).as_posix(): path.read_bytes() for path in paths}


def hash_of_source(source: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, content in source.items():
        digest.update(name.encode() + b"\0")
        digest.update(hashlib.sha256(content).digest())
    return digest.hexdigest()


def source_hash(folders: Iterable[str] = ("", *FOLDERS)) -> str:
    return hash_of_source(read_source(folders))


def changed_since_import(folders: Iterable[str] = ("", *FOLDERS)) -> bool:
    """Whether the files on disk may no longer be the code in memory, as after an upgrade under an open notebook."""
    stamps = [last_changed(path) for folder in folders for path in source_files(folder)]
    return any(IMPORTED_AT < stamp <= time.time() for stamp in stamps)


def folders_behind(folder: str) -> set[str]:
    """The folder and those that its imports lead to."""
    return {folder}.union(*map(folders_behind, IMPORTS[folder]))


def library_versions(folders: Iterable[str] = FOLDERS) -> dict[str, str]:
    names = sorted({*_EVERYWHERE, *(name for folder in folders for name in _LIBRARIES.get(folder, ()))})
    return {"python": platform.python_version()} | {name: _version(name) for name in names}


def code_identity(folder: str) -> str:
    """A hash of all the code that a function in this folder can reach."""
    folders = folders_behind(folder)
    identity = f"{source_hash(folders)} {library_versions(folders)}"
    if changed_since_import(folders):
        # Old code must not file its results under the new code's name: this identity matches nothing.
        identity += secrets.token_hex()
    return hashlib.sha256(identity.encode()).hexdigest()


@cache
def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return NOT_INSTALLED
