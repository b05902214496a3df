"""The aliases that a plan has gained. One could swap a column for another, so its values are set against a cut's.

Only headings and counts leave this module.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from ..readers.sources import stored_headings
from ..schemas.aliases import AddedAliases, EarlierValues
from ..schemas.plan.columns import aliases_in_use, origins, requests
from ..schemas.plan.tables import Plan
from ..schemas.refusal import Failure, Refusal
from ..schemas.wording import fold
from .changes import PatientCells, differing_values, earlier_name
from .cuts.sequence import cuts_of, is_same_data
from .inputs import stored_cells, stored_plan
from .ledger import Ledger, LedgerContents
from .manifest import RunRequest
from .store import Store

_UNREADABLE = (Failure, Refusal, OSError)


@dataclass(frozen=True)
class _Run:
    store: Store
    request: RunRequest
    plan: Plan
    headings: dict[str, tuple[str, ...]]  # by the plan's name

    @cached_property
    def cells(self) -> PatientCells:
        # The number of patients plays no part here.
        return stored_cells(self.store, self.request, self.plan, patients=0)

    @property
    def hashes(self) -> list[str]:
        return [file.sha256 for file in self.request.data_inputs]

    def headings_of(self, name: str, plan: Plan) -> tuple[str, ...]:
        """Of the column that `plan` calls `name`. There are none if this run did not read it."""
        return self.headings.get(earlier_name(name, plan, list(self.headings)), ())


def added_aliases(
    plan: Plan, earlier_plans: Mapping[int, Plan], request: RunRequest, ledger: Ledger, contents: LedgerContents
) -> tuple[AddedAliases, ...]:
    """For each column with an alias that one of `earlier_plans` lacks. Those go by their entries in the ledger.

    The columns that were read under such an alias come first, and among them the outcomes'.
    """
    gained = list(_gained(plan, earlier_plans))
    if not gained:
        return ()
    now = _run(ledger.store, request, plan)
    earlier_runs = list(_earlier_runs(ledger, contents))
    # All that a run leaves unread is what would lead a blind one to the arm.
    withheld = [AddedAliases(added.after_entry) for added in gained if added.column not in now.headings]
    read = [replace(added, headings=now.headings[added.column]) for added in gained if added.column in now.headings]
    shown = [replace(added, earlier=_against_a_cut(added, now, earlier_runs)) for added in read]
    of_outcomes = origins(plan, (name for outcome in plan.outcomes for name in outcome.columns))
    shown.sort(key=lambda added: (not added.used, added.column not in of_outcomes))
    return (*shown, *withheld[:1])


def _gained(plan: Plan, earlier_plans: Mapping[int, Plan]) -> Iterator[AddedAliases]:
    in_use = {entry: aliases_in_use(before) for entry, before in earlier_plans.items()}
    for name, aliases in aliases_in_use(plan).items():
        lacking = {}
        for entry, before in sorted(earlier_plans.items()):
            known = set(map(fold, (*in_use[entry].get(name, ()), *before.variable(name).aliases)))
            if new := [alias for alias in aliases if fold(alias) not in known]:
                lacking[entry] = new
        if lacking:
            added = dict.fromkeys(alias for new in lacking.values() for alias in new)
            yield AddedAliases(min(lacking), name, tuple(added))


def _run(store: Store, request: RunRequest, plan: Plan) -> _Run:
    headings: dict[str, dict[str, str]] = {}
    for asked, file in zip(requests(plan), request.data_inputs, strict=True):
        in_file = stored_headings(store.object(file.stored))
        for name, planned in asked.headings:
            headings.setdefault(name, {}).setdefault(fold(in_file[planned]), in_file[planned].strip())
    return _Run(store, request, plan, {name: tuple(spellings.values()) for name, spellings in headings.items()})


def _earlier_runs(ledger: Ledger, contents: LedgerContents) -> Iterator[_Run | None]:
    """The completed runs on the cuts that stand, from the latest back. None for one that can no longer be read."""
    plans: dict[str, Plan] = {}
    cuts = [cut for cut in cuts_of(ledger, contents).in_order if cut.stands]
    for cut in reversed(cuts):
        # A schedule may have run the same plan on the same files for a year.
        distinct = {(entry.plan_sha256, entry.inputs): entry for entry in cut.completed}
        for entry in sorted(distinct.values(), key=lambda entry: -entry.number):
            if (manifest := ledger.manifest_of(entry)) is None:
                yield None
                continue
            try:
                if manifest.plan.sha256 not in plans:
                    plans[manifest.plan.sha256] = stored_plan(ledger.store, manifest)
                yield _run(ledger.store, manifest, plans[manifest.plan.sha256])
            except (*_UNREADABLE, KeyError):
                yield None


def _against_a_cut(added: AddedAliases, now: _Run, earlier_runs: list[_Run | None]) -> EarlierValues:
    """The last cut with another heading, so that the count outlasts further runs and cuts under the new one.

    Where the heading never changed and no added alias was used, it is simply the last cut.
    """
    name, headings = added.column, set(map(fold, added.headings))
    with_column = [run for run in earlier_runs if run and run.headings_of(name, now.plan)]
    candidates = [run for run in with_column if set(map(fold, run.headings_of(name, now.plan))) != headings]
    if not added.used:
        candidates += [run for run in with_column if not is_same_data(run.hashes, now.hashes)]
    if not candidates:
        return EarlierValues(uncounted="no_cut" if all(earlier_runs) else "data_lost")
    before = candidates[0]
    try:
        counts = _counts(name, before, now)
    except _UNREADABLE:
        counts = EarlierValues(uncounted="data_lost")
    return replace(counts, run_id=before.request.run_id, headings=before.headings_of(name, now.plan))


def _counts(name: str, before: _Run, now: _Run) -> EarlierValues:
    if before.cells.ids is None or now.cells.ids is None:
        return EarlierValues(uncounted="no_identifier")
    positions = before.cells.ids.get_indexer(now.cells.ids)
    patients = int((positions >= 0).sum())
    if name == now.plan.data.id:
        return EarlierValues(patients=patients, uncounted="is_identifier")
    # With several headings, the one that changed may be that of a file in which the column only chooses rows.
    if name not in now.cells.columns or len(now.headings[name]) > 1:
        return EarlierValues(uncounted="of_rows")
    if not patients:
        return EarlierValues(uncounted="no_patients")
    differing = differing_values(name, before.cells, now.cells, positions)
    if differing is None:
        return EarlierValues(uncounted="moved")
    return EarlierValues(patients=patients, differing=differing)
