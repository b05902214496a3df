"""A file with a row for each patient and visit: a column's cells at given visits, or its one cell for each patient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...schemas.wording import Label, count, quote, quote_all, suggest
from ..cells.column import Cells, Findings
from ..cells.labels import Levels, factorize_cells, read_labels, warn_of_near_misses
from ..cells.validation import check_filter_column

# More different values than this are not the names of visits, and may be dates or free text.
VISITS_NAMED = 40


@dataclass(frozen=True, eq=False)
class Visits:
    """The rows of a long file that belong to the trial's patients."""

    patient: np.ndarray  # each row's, by position among the patients
    patients: int
    cells: Cells  # of the column that names the visit
    levels: Levels
    wanted: list[Label]  # the visits that any outcome lists

    def rows_at(self, visits: Sequence[Label]) -> np.ndarray:
        """Each patient's row at each of the visits, patient by patient, with -1 where there is none."""
        rows = np.full((self.patients, len(visits)), -1)
        for at, visit in enumerate(visits):
            attended = np.flatnonzero(self.listed([visit]))
            rows[self.patient[attended], at] = attended
        return rows.ravel()

    def listed(self, visits: Sequence[Label]) -> np.ndarray:
        """Flags for the rows at any of the visits."""
        return self.levels.among(self.levels.find_all(visits))


@dataclass(frozen=True, eq=False)
class LongColumn:
    cells: Cells  # one for each of the rows of `visits`
    visits: Visits

    def at(self, visits: Sequence[Label]) -> Cells:
        return self.cells.take(self.visits.rows_at(visits))

    def for_formula(self, visits: Sequence[Label], baseline: bool) -> Cells | None:
        """As a formula over these visits sees it. `baseline` says that the plan takes it for a baseline value."""
        recorded = value_codes(self.cells) >= 0
        filled = [visit for visit in visits if (recorded & self.visits.listed([visit])).any()]
        if baseline or (recorded.any() and not filled):
            cells = self.by_patient("A formula takes it for a baseline value. Bring that in with [[data.join]].")
            if cells and not baseline:
                cells.note("Taken for a baseline value, since it is blank at all of the outcome's visits")
            return cells and at_each_visit(cells, visits)
        if len(filled) == 1 < len(visits):
            self.cells.warn(
                f"is recorded only at the visit {quote(filled[0])}, so a formula finds it missing at the others. If it "
                "is a baseline value, list it in [covariates] or bring it in with [[data.join]]."
            )
        return self.at(visits)

    def by_patient(self, cure: str) -> Cells | None:
        """The one value that a patient's rows hold, blanks aside. None, with a problem, if they hold two."""
        patient, patients = self.visits.patient, self.visits.patients
        places, spellings = factorize_cells(self.cells.column)
        filled = np.array([spelling != "" for spelling in spellings])[places]
        # Only where the cells are stored differently is it worth asking whether they mean the same.
        doubtful = np.flatnonzero(varies(patient, np.where(filled, places, -1), patients)[patient])
        values = np.full(len(patient), -1)
        if len(doubtful):
            values[doubtful] = value_codes(self.cells.take(doubtful))
        if (changes := varies(patient, values, patients)).any():
            whose = count(int(changes.sum()), "patient")
            fault = f"must have one value for each patient, but changes between the rows of {whose}"
            self.cells.refuse(fault, changes[patient] & (values >= 0), cure, groups=patient)
            return None
        chosen = np.full(patients, -1)
        # The first row with a value, else the first with a code for missing, else the first.
        for candidates in (np.ones(len(patient), dtype=bool), filled, values >= 0):
            rows = np.flatnonzero(candidates)
            who, first = np.unique(patient[rows], return_index=True)
            chosen[who] = rows[first]
        return self.cells.take(chosen)


def at_each_visit(cells: Cells, visits: Sequence[Label]) -> Cells:
    """A patient's one cell, at each visit. It is read quietly, or each would be counted many times in the report."""
    findings = Findings(cells.findings.problems, cells.findings.warnings)
    return replace(cells, findings=findings).take(np.repeat(np.arange(len(cells.rows)), len(visits)))


def value_codes(cells: Cells) -> np.ndarray:
    """A code for each different value, with -1 for missing. The column's role will say how it was read."""
    values = read_labels(cells.quiet.unmerged, noted=False)
    # Here a blank is a blank, even where the dictionary lists it as a level.
    return np.where(values.among(values.find("")), -1, values.codes)


def varies(patient: np.ndarray, codes: np.ndarray, patients: int) -> np.ndarray:
    """Flags for the patients whose rows have two different codes other than -1."""
    highest = np.full(patients, -1)
    np.maximum.at(highest, patient, codes)
    return np.bincount(patient[(codes >= 0) & (codes != highest[patient])], minlength=patients) > 0


def read_visits(cells: Cells, patient: np.ndarray, patients: int, lists: Sequence[Sequence[Label]]) -> Visits | None:
    """Match the rows to the visits that the outcomes list. None, with a problem, where that cannot be done."""
    before = len(cells.findings.problems)
    listed = list(dict.fromkeys(visit for visits in lists for visit in visits))
    levels = read_labels(cells, listed, noted=False)
    visits = Visits(patient, patients, cells, levels, listed)
    check_filter_column(cells)
    if absent := [visit for visit in listed if not levels.find(visit)]:
        hint = suggest(str(absent[0]), levels.spellings[:1000]) or f" It holds {quote_all(levels.spellings)}."
        where = f", or {cells.request.table} where, which tests each row by itself" if cells.request.file.where else ""
        cells.refuse_column(f"has no row for the visit {quote_all(absent)}.", f"{hint} Correct visits{where}.")
    for schedule in lists:
        warn_of_near_misses(cells, levels, schedule, f"make them one with {cells.entry} merge")
        meant = levels.find_all(schedule)
        if same := [visit for visit in schedule if any(meant.count(level) > 1 for level in levels.find(visit))]:
            cells.refuse_column(f"has one visit for {quote_all(same)}. List it once in visits.")
    # Two codes may bear one value label, and are then one visit.
    visit_of = np.full(len(patient), -1)
    for number, visit in enumerate(listed):
        visit_of[visits.listed([visit])] = number
    pairs = np.unique(patient.astype(np.int64) * (len(listed) + 1) + visit_of + 1, return_inverse=True)[1]
    if (twice := (np.bincount(pairs)[pairs] > 1) & (visit_of >= 0)).any():
        cells.refuse(
            "must give a patient one row for each visit, but {cells} repeated for the same patient",
            twice,
            f"Remove the extra rows, or narrow {cells.request.table} where to one row for each patient and visit (in "
            'ADaM, often with PARAMCD and ANL01FL = "Y").',
            groups=pairs,
        )
    if len(cells.findings.problems) > before:
        return None
    if listed:
        _count_other_visits(visits, visit_of < 0)
    return visits


def _count_other_visits(visits: Visits, other: np.ndarray) -> None:
    cells, levels = visits.cells, visits.levels
    if rows := int(np.count_nonzero(other & (levels.codes >= 0))):
        names = levels.printed()
        unlisted = [names[level] for level in np.unique(levels.codes[other]) if level >= 0]
        which = f": {quote_all(unlisted)}" if len(names) <= VISITS_NAMED else ""
        cells.note(f"Left out {count(rows, 'row')} of visits that no outcome lists{which}")
    if rows := int(np.count_nonzero(levels.codes < 0)):
        cells.warn(f"names no visit in {count(rows, 'row')}. No outcome was read from such a row.")
