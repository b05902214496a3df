"""All that it takes to run this release again: its own source, kept in the store, and every distribution it needs."""

import sys
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import NamedTuple

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from ..version import __version__
from .software import PACKAGE, hash_of_source, read_source
from .store import Store
from .wheels import Project, build_wheel, source_hash_of

_DASK = 'extra == "dask"'


class _Installed(NamedTuple):
    version: str
    requirements: list[str]


@cache
def distributions() -> dict[str, str]:
    """The installed version of each, by name."""
    return needed_for(_project().requirements, extra="dask")


def needed_for(requirements: Iterable[str], extra: str = "") -> dict[str, str]:
    """The installed distributions to which these requirements lead on this machine, with their versions."""
    look_up = cache(_installed)
    versions: dict[str, str] = {}
    followed = set()
    pending = list(_applying(requirements, extra))
    while pending:
        requirement = pending.pop()
        name = canonicalize_name(requirement.name)
        installed = look_up(name)
        if installed is None:
            continue
        versions[name] = installed.version
        for wanted in {"", *requirement.extras}:
            if (name, wanted) not in followed:
                followed.add((name, wanted))
                pending += _applying(installed.requirements, wanted)
    return dict(sorted(versions.items()))


def keep_own_source(store: Store) -> None:
    """Once for each `source_hash`. A damaged copy is replaced."""
    # Read once, so that a file which changes meanwhile cannot be stored under the hash of what it was.
    source = read_source()
    source_sha256 = hash_of_source(source)
    if stored_wheel(store, source_sha256) is None:
        store.write(store.wheel(source_sha256), build_wheel(source, __version__, _project()))


def stored_wheel(store: Store, source_sha256: str) -> bytes | None:
    """None unless the store has that very source."""
    try:
        wheel = store.wheel(source_sha256).read_bytes()
    except OSError:
        return None
    return wheel if source_hash_of(wheel) == source_sha256 else None


def own_wheel(source_sha256: str) -> bytes | None:
    """None unless that is the source of this installation."""
    source = read_source()
    return build_wheel(source, __version__, _project()) if hash_of_source(source) == source_sha256 else None


def _project() -> Project:
    """A checkout may not be installed, or may have moved on since it was, so it answers for itself."""
    if (PACKAGE / "pyproject.toml").is_file():
        project = tomllib.loads((PACKAGE / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        for_dask = [f"{requirement}; {_DASK}" for requirement in project["optional-dependencies"]["dask"]]
        licence = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.glob("LICENSE"))
        return Project(project["requires-python"], [*project["dependencies"], *for_dask], licence)
    try:
        installed = metadata.distribution("trialflow")
    except metadata.PackageNotFoundError:
        # A bare copy of the source still runs. An archive then says that its pins are not complete.
        return Project(f">={sys.version_info.major}.{sys.version_info.minor}", [], "")
    requirements = [line for line in installed.requires or [] if "extra ==" not in line or _DASK in line]
    return Project(installed.metadata["Requires-Python"], requirements, installed.read_text("licenses/LICENSE") or "")


def _installed(name: str) -> _Installed | None:
    try:
        distribution = metadata.distribution(name)
    except metadata.PackageNotFoundError:
        return None
    return _Installed(distribution.version, distribution.requires or [])


def _applying(requirements: Iterable[str], extra: str) -> Iterator[Requirement]:
    for line in requirements:
        # Another project's slip in its metadata must not stop a run.
        with suppress(InvalidRequirement):
            requirement = Requirement(line)
            if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
                yield requirement
