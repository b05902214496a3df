"""The software of a study's runs: each set of source, Python and libraries that made any of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from ..environment import own_wheel, stored_wheel
from ..manifest import Manifest
from ..software import NOT_INSTALLED
from ..store import Store
from ..wheels import wheel_name

FOLDER = "trialflow-software"
PINS_NAME = "requirements.txt"


@dataclass(frozen=True)
class Environment:
    number: int
    runs: tuple[Manifest, ...]
    wheel: bytes | None  # None if its source was not kept

    @property
    def folder(self) -> str:
        return f"{FOLDER}/{self.number}"

    @property
    def version(self) -> str:
        return self.runs[0].version

    @property
    def source_sha256(self) -> str:
        return self.runs[0].source_sha256

    @property
    def wheel_name(self) -> str:
        return wheel_name(self.version)

    @property
    def python(self) -> str:
        return self.runs[0].libraries.get("python", "unknown")

    @property
    def has_every_pin(self) -> bool:
        return bool(self.runs[0].distributions)

    @property
    def pins(self) -> str:
        extent = "Every distribution that it needs" if self.has_every_pin else "Only the libraries that were recorded"
        heading = f"# For trialflow {self.version} on Python {self.python}. {extent}.\n"
        return heading + "".join(f"{name}=={version}\n" for name, version in _versions(self.runs[0]))


def environments_of(manifests: Iterable[Manifest], store: Store) -> list[Environment]:
    """In the order of their first use."""
    alike: dict[object, list[Manifest]] = {}
    for manifest in manifests:
        key = manifest.source_sha256, manifest.libraries.get("python"), _versions(manifest)
        alike.setdefault(key, []).append(manifest)

    @cache
    def wheel_of(source_sha256: str) -> bytes | None:
        return stored_wheel(store, source_sha256) or own_wheel(source_sha256)

    return [
        Environment(number, tuple(runs), wheel_of(runs[0].source_sha256))
        for number, runs in enumerate(alike.values(), start=1)
    ]


def _versions(manifest: Manifest) -> tuple[tuple[str, str], ...]:
    versions = manifest.distributions or manifest.libraries
    return tuple((name, version) for name, version in versions.items() if name != "python" and version != NOT_INSTALLED)
