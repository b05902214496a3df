"""The data that a run is given: their files and hashes, whether they are a cut, and where the latest cut is."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from ...audit.cuts.sequence import Cut, cuts_of, files_read, is_same_data, readable
from ...audit.ledger import Entry, Ledger
from ...audit.records import sha256
from ...audit.standing import plan_of
from ...audit.store import Store
from ...disk import last_changed
from ...readers.deliveries import hash_of, input_paths, logo_path
from ...readers.sources import Source, load_source, read_sources
from ...schemas.plan.columns import requests
from ...schemas.plan.formats import READING_KEYS
from ...schemas.plan.tables import Plan
from ...schemas.provenance import InputFile
from ...schemas.refusal import Failure, Problem, Refusal
from ...schemas.wording import find_name, valid_text


@dataclass(frozen=True)
class Delivery:
    plan: Plan
    plan_folder: Path
    data: Path | None = None  # as for --data
    drop: str = ""  # the name of the drop that it came as, if any
    kept: tuple[Source, ...] = ()  # from the store, where the files themselves are gone

    @property
    def name(self) -> str:
        return self.drop or (valid_text(self.data.name) if self.data else "")

    @property
    def paths(self) -> tuple[Path, ...]:
        """Of the data files. A folder or a zip in which they cannot be found stands for them, and is refused later."""
        try:
            return input_paths(self.plan, self.plan_folder, self.data)
        except Refusal:
            assert self.data is not None
            return (self.data,)

    @property
    def logo(self) -> tuple[Path, ...]:
        return tuple(filter(None, [logo_path(self.plan, self.plan_folder)]))

    def files(self) -> list[tuple[str, str]]:
        """Each data file's name and hash, which is blank if it cannot be read."""
        if self.kept:
            return [(source.file.name, source.file.sha256) for source in self.kept]
        paths = self.paths
        hashes = {path: hash_of(path) for path in set(paths)}
        return [(valid_text(path.name), hashes[path]) for path in paths]

    def read(self) -> tuple[Source, ...]:
        return self.kept or read_sources(self.plan, self.plan_folder, self.data)

    def is_a_cut(self) -> bool:
        """Whether the main file has the plan's identifier or its arm. A list of checksums, say, has neither."""
        try:
            main = self.read()[0]
        except Refusal:
            return False
        return any(name in main.columns for name in marks_of_a_cut(self.plan))

    def lying_since(self) -> str:
        """When the last of its files was put there."""
        times = []
        for path in filter(None, [*self.paths, self.data]):
            with suppress(OSError):
                times.append(last_changed(path))
        return f"{datetime.fromtimestamp(max(times), UTC):%Y-%m-%dT%H:%M:%SZ}" if times else ""

    def drop_sha256(self, plan_sha256: str, hashes: Sequence[str]) -> str:
        """One hash for the plan, the data files' `hashes` and the logo. A drop that cannot be read goes by its name."""
        content = list(hashes) if hashes[0] else [self.name]
        return sha256(" ".join([plan_sha256, *content, *map(hash_of, self.logo)]).encode())


def marks_of_a_cut(plan: Plan) -> list[str]:
    """The main file's columns for the identifier and the arm or, if the plan takes neither from it, all of them."""
    names = requests(plan)[0].names
    marks = [plan.data.id, *plan.treatment_columns]
    return [names[at] for mark in filter(None, marks) for at in find_name(mark, names)] or list(names)


def note_place(store: Store, run: Entry, delivery: Delivery) -> None:
    """In the store, since a ledger is passed on and so names none of this machine's folders."""
    if delivery.data:
        store.folder("places")
        store.write(_place_file(store, run), os.fsencode(delivery.data.absolute()))


def _place_file(store: Store, run: Entry) -> Path:
    return store.root / "places" / run.study / run.run_id


def latest_delivery(ledger: Ledger, of_plan: Delivery) -> Delivery:
    """The latest cut, from where it was read or else from the store. A study with no cut has the plan's own data."""
    cut = cuts_of(ledger, ledger.read(), rehearsing=of_plan.plan.is_rehearsal).latest
    if cut is None:
        return of_plan
    for copy in reversed(cut.copies):
        named = replace(of_plan, drop=next((run.drop for run in copy if run.drop), ""))
        if delivery := _on_disk(ledger.store, named, copy) or _in_the_store(ledger, named, copy):
            return delivery
    raise Refusal(_is_gone(cut))


def _on_disk(store: Store, of_plan: Delivery, runs: Sequence[Entry]) -> Delivery | None:
    places: list[Path | None] = []
    for run in reversed(runs):
        with suppress(OSError, UnicodeDecodeError):
            places.append(Path(os.fsdecode(_place_file(store, run).read_bytes())))
    for place in dict.fromkeys([*places, None]):
        delivery = replace(of_plan, data=place)
        hashes = [digest for _, digest in delivery.files()]
        if all(hashes) and is_same_data(readable(hashes), files_read(runs)):
            return delivery
    return None


def _in_the_store(ledger: Ledger, of_plan: Delivery, runs: Sequence[Entry]) -> Delivery | None:
    """The store has only the columns that a run's plan used, so that plan must have read what this one does."""
    for run in reversed(runs):
        manifest, plan = ledger.manifest_of(run), plan_of(ledger, run)
        if manifest is None or plan is None or _reading(plan) != _reading(of_plan.plan):
            continue
        with suppress(Failure, Refusal):
            sources = []
            for file in manifest.data_inputs:
                source = load_source(ledger.store.fetch(file.stored))
                sources.append(replace(source, file=InputFile(file.name, file.sha256, file.size, file.modified)))
            return replace(of_plan, kept=tuple(sources))
    return None


def _reading(plan: Plan) -> object:
    files = [
        (
            request.role,
            request.file.path,
            (*request.names, *request.optional),
            [getattr(request.file, key) for key in READING_KEYS],
        )
        for request in requests(plan)
    ]
    return files, {name: variable.aliases for name, variable in plan.variables.items()}


def _is_gone(cut: Cut) -> Problem:
    return Problem(
        f"The latest cut, {cut.name}, was moved or changed after it arrived, and the store does not have all that this "
        "plan reads of it. Put its files back, or run them once by hand with --data."
    )
