"""What in a watched folder is a drop, whether its writing has finished, and which drop to run next.

The ledger says what content has been run; the watch state, which files were dealt with. No drop is ever changed.
"""

import math
import os
import re
import stat
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ...audit.ledger import Entry, Ledger
from ...audit.records import Damaged, decode_verified, encode_with_hash, sha256
from ...audit.store import Store
from ...readers.plan_file import parse_plan, read_plan_bytes
from ...readers.sources import DATA_SUFFIXES
from ...schemas.plan.tables import Plan
from ...schemas.refusal import Refusal
from ..run.admission import content_sha256, files_named, hashes_on_disk

Stamp = tuple[str, int, int, int]  # name, size, modified, changed

_HIDDEN = re.compile(r"^[.~#]|~$")
_UNFINISHED = re.compile(r"\.(tmp|temp|part|partial|filepart|crdownload|download|swp|lock|lck)(\.|$)", re.IGNORECASE)

FORMAT = 1
# A drop that looks unfinished gets this many settling times before it is taken as it is, and so refused.
PATIENCE = 30
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 60, 6 * 3600


@dataclass(frozen=True)
class Seen:
    stamps: str  # a hash of its files' sizes and times
    modified: int
    content: str  # a hash of its own files alone


@dataclass(frozen=True)
class Drop:
    path: Path
    study: str
    sha256: str  # of the plan and every input
    seen: Seen


class Watcher:
    def __init__(
        self,
        folder: Path,
        plan: Path,
        store: Store,
        settle: float,
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._folder = folder
        self._plan_path = plan
        self._store = store
        self._settle = settle
        self._say = say
        self._clock = clock
        self._state = store.root / "watch" / f"{_hash([str(folder), str(plan)])[:16]}.json"
        self._seen: dict[str, Seen] = {}
        self._latest = ""
        # Each drop's state, and when it was first seen so: in the future to put it off, and never if it is done with.
        self._still_since: dict[Path, tuple[str, float]] = {}
        self._failures: dict[Path, int] = {}
        self._parsed: tuple[bytes, Plan] | None = None
        self._complaint = ""
        # Without its state, the ledger still keeps a drop from running twice under one plan.
        with suppress(FileNotFoundError, Damaged):
            state = decode_verified(self._state.read_bytes(), str(self._state), FORMAT)
            self._seen = {name: Seen(**seen) for name, seen in state["seen"].items()}
            self._latest = state["latest"]

    def next_drop(self) -> Drop | None:
        """The oldest drop that has settled and has not been run."""
        try:
            content, plan = self._plan()
            present = drops_in(self._folder, self._store.out)
            # One reading of the clock, so that drops which were waiting settle together and keep their order.
            now = self._clock()
            ready = [path for path, files in present.items() if self._is_ready(path, files, plan, now)]
            drops = (self._if_new(path, present[path], plan, sha256(content)) for path in ready)
            drop = next(filter(None, drops), None)
        except (Refusal, OSError) as error:
            if self._complaint != str(error):
                self._say(f"Drops are being held until this is put right:\n{error}")
            self._complaint = str(error)
            return None
        self._complaint = ""
        return drop

    def conclude(self, drop: Drop) -> None:
        """After its run. One that was neither completed nor refused is tried again, after ever longer waits."""
        if self._earlier_run(drop):
            self._failures.pop(drop.path, None)
            self.remember(drop, is_latest=True)
            return
        state, _ = self._still_since[drop.path]
        failures = self._failures[drop.path] = self._failures.get(drop.path, 0) + 1
        wait = min(FIRST_RETRY_SECONDS * 2 ** (failures - 1), LONGEST_RETRY_SECONDS)
        # A change to the drop or the plan replaces this time, and so ends the wait.
        self._still_since[drop.path] = (state, self._clock() + wait)

    def _plan(self) -> tuple[bytes, Plan]:
        content = read_plan_bytes(self._plan_path)
        if self._parsed is None or self._parsed[0] != content:
            self._parsed = content, parse_plan(content, self._plan_path.name)
        return self._parsed

    def _is_ready(self, path: Path, files: list[Stamp], plan: Plan, now: float) -> bool:
        seen = self._seen.get(path.name)
        # A change to the plan, or to a file that it joins, reopens only the latest drop.
        if seen and seen.stamps == _hash(files) and path.name != self._latest:
            return False
        needed = files_named(plan, self._plan_path, path)
        state = _hash([*files, *stamps([self._plan_path, *needed])])
        if self._still_since.get(path, ("", 0))[0] != state:
            self._still_since[path] = (state, now)
        patience = PATIENCE if looks_unfinished(files, _within(path, needed)) else 1
        return now - self._still_since[path][1] >= self._settle * patience and not open_for_writing(needed)

    def _if_new(self, path: Path, files: list[Stamp], plan: Plan, plan_sha256: str) -> Drop | None:
        needed = files_named(plan, self._plan_path, path)
        hashes = dict(zip(needed, hashes_on_disk(needed), strict=True))
        seen = Seen(_hash(files), last_modified(files), _hash([hashes[file] for file in _within(path, needed)]))
        drop = Drop(path, plan.study.id, content_sha256(plan_sha256, [hashes[file] for file in needed]), seen)
        before = self._seen.get(path.name)
        arrived = before is None or (before.modified, before.content) != (seen.modified, seen.content)
        earlier = self._earlier_run(drop)
        if earlier is None and (arrived or path.name == self._latest):
            return drop
        # Saved before it is said, or a stop between the two would have it said again after the restart.
        self.remember(drop, is_latest=arrived)
        if earlier and arrived:
            self._say(f"{path.name} was skipped: it repeats run {earlier.run_id}, which was {earlier.status}.")
        return None

    def _earlier_run(self, drop: Drop) -> Entry | None:
        entries = Ledger(self._store.out / drop.study).read().runs
        ended = (entry for entry in entries if entry.status in ("completed", "refused"))
        return next((entry for entry in ended if entry.drop_sha256 == drop.sha256), None)

    def remember(self, drop: Drop, is_latest: bool) -> None:
        self._still_since[drop.path] = (self._still_since[drop.path][0], math.inf)
        self._seen[drop.path.name] = drop.seen
        self._latest = drop.path.name if is_latest else self._latest
        seen = {name: asdict(record) for name, record in self._seen.items()}
        with suppress(OSError):
            self._store.write(self._state, encode_with_hash({"format": FORMAT, "latest": self._latest, "seen": seen}))


def _within(drop: Path, needed: tuple[Path, ...]) -> list[Path]:
    return [file for file in needed if drop in (file, file.parent)]


def _hash(values: object) -> str:
    return sha256(ascii(values).encode())


def drops_in(folder: Path, out: Path) -> dict[Path, list[Stamp]]:
    """Each data file and each sub-folder that holds any file, with the stamps of its files, oldest first."""
    candidates = {}
    for path in folder.iterdir():
        if _HIDDEN.search(path.name) or _UNFINISHED.search(path.name):
            continue
        with suppress(OSError):
            if not path.is_dir():
                candidates[path] = stamps([path] if path.name.lower().endswith(DATA_SUFFIXES) else [])
            elif not out.is_relative_to(path.resolve()):
                candidates[path] = stamps(sorted(file for file in path.iterdir() if not _HIDDEN.search(file.name)))
    present = {path: files for path, files in candidates.items() if files}
    return dict(sorted(present.items(), key=lambda drop: (last_modified(drop[1]), drop[0].name)))


def stamps(paths: Iterable[Path]) -> list[Stamp]:
    stamped = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            if stat.S_ISREG(status.st_mode):
                stamped.append((path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return stamped


def last_modified(files: list[Stamp]) -> int:
    return max(modified for _, _, modified, _ in files)


def looks_unfinished(files: list[Stamp], needed: Iterable[Path]) -> bool:
    """A file that the plan needs is absent or empty, or one beside it is still being uploaded."""
    sizes = {name: size for name, size, _, _ in files}
    return any(not sizes.get(path.name) for path in needed) or any(map(_UNFINISHED.search, sizes))


def open_for_writing(paths: Iterable[Path]) -> bool:
    """As far as Linux shows it: the processes of this machine that this user may look at."""
    wanted = {str(path.resolve()) for path in paths}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError), os.scandir(process / "fd") as descriptors:
            for descriptor in descriptors:
                with suppress(OSError):
                    writable = descriptor.stat(follow_symlinks=False).st_mode & stat.S_IWUSR
                    if writable and str(Path(descriptor).readlink()) in wanted:
                        return True
    return False
