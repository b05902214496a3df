"""trialflow's source as a wheel: a zip that pip installs with no checkout and no build tools."""

import base64
import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .software import hash_of_source

_PACKAGE = "trialflow/"
_WHEEL = "Wheel-Version: 1.0\nGenerator: trialflow\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_ENTRY_POINTS = "[console_scripts]\ntrialflow = trialflow.cli.main:main\n"


@dataclass(frozen=True)
class Project:
    """What a wheel says of trialflow beside its source."""

    requires_python: str
    requirements: Sequence[str]  # each of an extra with a marker that says so
    licence: str


def wheel_name(version: str) -> str:
    return f"trialflow-{version}-py3-none-any.whl"


def build_wheel(source: Mapping[str, bytes], version: str, project: Project) -> bytes:
    """The files keep their order, on which their hash rests."""
    about = [
        "Metadata-Version: 2.1",
        "Name: trialflow",
        f"Version: {version}",
        f"Requires-Python: {project.requires_python}",
        "Provides-Extra: dask",
        *(f"Requires-Dist: {requirement}" for requirement in project.requirements),
    ]
    texts = {
        "METADATA": "\n".join(about) + "\n",
        "WHEEL": _WHEEL,
        "entry_points.txt": _ENTRY_POINTS,
        "licenses/LICENSE": project.licence,
    }
    folder = f"trialflow-{version}.dist-info"
    files = {_PACKAGE + name: content for name, content in source.items()}
    files |= {f"{folder}/{name}": text.encode() for name, text in texts.items()}
    record = [f"{name},sha256={_record_hash(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{folder}/RECORD"] = "".join([*record, f"{folder}/RECORD,,\n"]).encode()

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as wheel:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16
            wheel.writestr(member, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def source_hash_of(wheel: bytes) -> str:
    """The `source_hash` that it would have once installed. Blank if any file in it is damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(wheel)) as packed:
            files = {name: packed.read(name) for name in packed.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        return ""
    source = {name.removeprefix(_PACKAGE): content for name, content in files.items() if name.startswith(_PACKAGE)}
    return hash_of_source(source)


def _record_hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
