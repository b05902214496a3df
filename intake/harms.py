"""The file of harms, to the adverse events of the patients who count."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..schemas.harms import UNCODED, Records
from ..schemas.plan.tables import Harms, Where, listed_in
from ..schemas.trial import FlowStep, RecordsSummary
from ..schemas.wording import count, fold, label_key, quote, quote_all
from .cells.column import Cells, Findings
from .cells.free_text import GROUPS, TERMS, read_coded
from .cells.labels import Levels, read_labels
from .cells.validation import check_filter_column
from .no_event import leaving_out, warn_of_no_event
from .patients.arms import ArmLevels
from .patients.filters import filter_rows, meeting
from .patients.identifiers import check_identifiers, identifiers, refuse_lookalikes, refuse_no_match
from .patients.open_file import OpenFile
from .patients.selection import Selection
from .variables import Variables


@dataclass(frozen=True)
class ReadHarms:
    """Patients are still in the main file's order."""

    events: Records
    summary: RecordsSummary

    def in_order(self, order: np.ndarray) -> Records:
        """With the patients numbered as in the trial, and the events sorted."""
        events, kinds = self.events.events, self.events.kinds
        events = events.assign(patient=np.argsort(order)[events["patient"].to_numpy()])
        keys = [*(flags for _, flags in sorted(kinds.items())), events["term"].cat.codes, events["group"].cat.codes]
        rows = np.lexsort([*keys, events["patient"]])
        events, kinds = (frame.iloc[rows].reset_index(drop=True) for frame in (events, kinds))
        return replace(self.events, events=events, kinds=kinds)


def fingerprint_with(of_patients: str, harms: Records) -> str:
    """The patients' fingerprint, extended to their events."""
    labels = [harms.events[name].cat for name in ("arm", "group", "term")]
    about = [of_patients, list(harms.patients.values()), [list(map(label_key, each.categories)) for each in labels[1:]]]
    digest = hashlib.sha256(json.dumps([*about, sorted(harms.kinds)]).encode())
    flags = (flags for _, flags in sorted(harms.kinds.items()))
    for column in (harms.events["patient"], *(each.codes for each in labels), *flags):
        digest.update(column.to_numpy().astype("<i4").data)
    return digest.hexdigest()


def read_harms(selection: Selection, variables: Variables) -> ReadHarms | None:
    """None if the plan has no `[harms]`, or there is a problem to say why they cannot be had."""
    if (opened := selection.harms) is None or (filtered := filter_rows(opened)) is None:
        return None
    harms, findings = opened.plan.harms, opened.findings
    assert harms is not None
    # An event cannot be placed until the patients and their arms are sound.
    if findings.problems or (patient := _patients_of(opened, selection, filtered.kept)) is None:
        return None
    assert selection.ids is not None
    members = variables.populations[harms.population].flags if harms.population else np.ones(len(selection.ids), bool)
    arms = list(variables.arms.names.values()) if variables.arms else [""]
    arm = _arms_received(harms, selection, variables.arms, members)
    counted = np.append(members, False)[patient]
    rows, patient = filtered.kept[counted], patient[counted]

    def cells(name: str) -> Cells:
        found = opened.cells(name, name, rows)
        assert found is not None
        return found

    term_levels = read_coded(cells(harms.term), selection.ids, TERMS)
    group_levels = read_coded(cells(harms.group), selection.ids, GROUPS) if harms.group else None
    kinds = {name: _of_kind(opened, name, where, rows) for name, where in harms.kinds.items()}
    if findings.problems or term_levels is None:
        return None
    terms = _coded(term_levels)
    groups = _coded(group_levels) if group_levels else pd.Categorical([""] * len(rows))
    warn_of_no_event(cells(harms.term), term_levels)
    if (uncoded := np.asarray(terms == UNCODED)).any():
        spelt = [term_levels.spellings[level] if level >= 0 else "" for level in np.unique(term_levels.codes[uncoded])]
        cells(harms.term).warn(
            f"has no term for {count(int(uncoded.sum()), 'event')}, counted as {quote(UNCODED)}. If a row without a "
            f"term stands for a patient with no event, {leaving_out(cells(harms.term), spelt, uncoded)}"
        )
    events = {"patient": patient, "arm": pd.Categorical.from_codes(arm[patient], arms), "group": groups, "term": terms}
    sizes = dict(zip(arms, np.bincount(arm[members], minlength=len(arms)).tolist(), strict=True))
    flow = (
        FlowStep("read", opened.source.file.name, len(opened.source.rows), 0),
        *filtered.steps,
        FlowStep("filter", "the patient is in the population", len(rows), int((~counted).sum())),
    )
    switched = int((arm != _arms_randomized(variables.arms, len(members)))[members].sum())
    reference = variables.arms.reference if variables.arms else ""
    flags = pd.DataFrame(kinds, index=pd.RangeIndex(len(rows)))
    return ReadHarms(Records(pd.DataFrame(events), flags, sizes, reference), RecordsSummary(flow, switched))


def _patients_of(opened: OpenFile, selection: Selection, rows: np.ndarray) -> np.ndarray | None:
    """Each event's place among the trial's patients, or -1."""
    assert opened.request.id and selection.ids is not None and selection.everyone is not None
    cells = opened.cells(opened.request.id, opened.request.id, rows)
    assert cells is not None
    theirs, ours, everyone = identifiers(cells.column), selection.ids, selection.everyone
    if len(pc.utf8_lower(ours).unique()) == len(ours):
        theirs, ours, everyone = map(pc.utf8_lower, (theirs, ours, everyone))
    if not check_identifiers(cells, theirs, once=np.zeros(len(rows), dtype=bool))[1]:
        return None
    strangers = ~pc.is_in(theirs, everyone).to_numpy(zero_copy_only=False)
    if refuse_lookalikes(cells, theirs, strangers, ours):
        return None
    if strangers.all():
        refuse_no_match(cells, selection.ids, "the path of [harms]")
        return None
    if strangers.any():
        opened.findings.warn_of_file(
            opened.source,
            opened.request,
            f"{count(int(strangers.sum()), 'event')} of "
            f"{count(len(theirs.filter(strangers).unique()), 'patient')} whom the main file lacks could not be "
            "counted. Check that both files come from the same data cut.",
        )
    return pc.index_in(theirs, ours).fill_null(-1).to_numpy()


def _arms_randomized(arms: ArmLevels | None, patients: int) -> np.ndarray:
    return arms.categorical(np.arange(patients)).codes if arms else np.zeros(patients, dtype=int)


def _arms_received(harms: Harms, selection: Selection, arms: ArmLevels | None, members: np.ndarray) -> np.ndarray:
    """Each patient's arm, by its place in print order. The column may hold the arms' codes or their labels."""
    if arms is None or harms.arm is None:
        return _arms_randomized(arms, len(members))
    cells = selection.columns[harms.arm]
    names = list(arms.names.values())
    levels = read_labels(replace(cells, findings=Findings()), names, few=True)
    meanings = {
        (level, at)
        for at, name in enumerate(names)
        for each in (name, arms.labels[name])
        for level in levels.find(each)
    }
    place = np.full(len(levels.keys) + 1, -1)
    for level, at in meanings:
        place[level] = at
    if len(meanings) > np.count_nonzero(place >= 0):
        cells.refuse_column(
            "is the treatment received, and has a value that is one arm's code and another's label. Name a column that "
            "is coded like the arm as randomized."
        )
    if (unknown := members & (place[levels.codes] < 0)).any():
        cells.refuse(
            "is the treatment received, but {cells} none of the arms",
            unknown,
            f"The arms are {quote_all(names, len(names))}. Leave untreated patients out with [harms] population, or "
            f"assign other values to an arm with {cells.table} merge.",
        )
    return place[levels.codes]


def _coded(levels: Levels) -> pd.Categorical:
    names = [name if fold(name) not in ("", fold(UNCODED)) else UNCODED for name in levels.printed()]
    codes = np.where(levels.codes < 0, len(names), levels.codes)
    return replace(levels, codes=codes).named([*names, UNCODED])


def _of_kind(opened: OpenFile, kind: str, where: Where, rows: np.ndarray) -> np.ndarray:
    """The conditions are tried on the whole file, where a value that never occurs is more likely a slip."""
    flags = np.ones(len(rows), dtype=bool)
    for name, condition in where.items():
        cells = opened.cells(name, name)
        assert cells is not None
        check_filter_column(cells)
        met, _, values, *_ = meeting(cells, condition, "[harms] kinds")
        listed = set(map(label_key, cells.variable.levels or ()))
        if not met.any() and listed.isdisjoint(map(label_key, listed_in(condition))):
            cells.warn(
                f"has no row with {values}, so no event counts as {quote(kind)}. If that is right, list the column's "
                f"possible values in {cells.entry} levels."
            )
        blank = meeting(cells, ("",), "[harms] kinds").rows & ~met
        if unknown := int(blank[rows].sum()):
            cells.note(f"Missing, and so not counted as {quote(kind)}", unknown)
        flags &= met[rows]
    return flags
