"""Making a run's numbers again from the store: in this process, with no cache and no Prefect."""

import platform
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..analysis.steps import analyse
from ..audit.inputs import stored_data, stored_plan, validate
from ..audit.manifest import ESTIMATES_NAME, Manifest
from ..audit.records import Damaged
from ..audit.software import library_versions, source_hash
from ..audit.store import Store
from ..rendering.spreadsheet import csv_bytes, read_estimates
from ..schemas.failure import Failure
from ..schemas.refusal import Refusal
from ..schemas.results import ESTIMATE_KEY
from ..tasks.digest import digest
from ..tasks.errors import as_failure

# Another processor or library rounds differently. In standard errors, except for p-values.
TOLERANCE = 1e-6
NUMBERS = ("estimate", "se", "ci_low", "ci_high", "p_value")
ROWS_LISTED = 10


@dataclass(frozen=True)
class Replay:
    findings: tuple[str, ...]
    problems: tuple[str, ...]


def replay(run: Path, manifest: Manifest, store: Store) -> Replay:
    if not store.root.is_dir():
        raise Failure(
            f"A replay needs the run's inputs, and {store.root} is not there. Name its OUT folder with --out."
        )
    store.check_format()
    try:
        plan = stored_plan(store, manifest)
        trial = validate(plan, stored_data(store, manifest))
        results = analyse(trial, plan)
    except Damaged as damage:
        return Replay((), (f"Cannot replay: {damage}",))
    except Refusal as refusal:
        return Replay((), (f"Cannot replay: this trialflow refuses what version {manifest.version} took.\n{refusal}",))
    except Exception as error:
        raise as_failure(error, "The replay") from None
    same_software = manifest.source_sha256 == source_hash() and manifest.libraries == library_versions()
    findings = [] if same_software else [f"The run was made by other code or libraries (trialflow {manifest.version})."]
    problems = []
    if trial.summary.patients != manifest.patients:
        problems.append(f"The replay has {trial.summary.patients:,} patients, and the run had {manifest.patients:,}.")
    if same_software and trial.summary.fingerprint != manifest.data_fingerprint:
        problems.append("The replay's analysis table has another fingerprint than the run's.")
    if manifest.blind:
        if digest(results) == manifest.results_sha256:
            findings.append("Replayed with no cache: a blind run has no estimates, and its tables are identical.")
        elif same_software and manifest.platform == platform.platform():
            problems.append("The replay's tables differ from the run's.")
        else:
            findings.append("Replayed with no cache: of a blind run made elsewhere, only the patients were compared.")
    else:
        recorded = read_estimates((run / ESTIMATES_NAME).read_bytes())
        finding, differences = compare_estimates(recorded, read_estimates(csv_bytes(results.estimates)))
        findings += [] if differences else [finding]
        problems += differences
    return Replay(tuple(findings), tuple(problems))


def compare_estimates(recorded: pd.DataFrame, replayed: pd.DataFrame) -> tuple[str, list[str]]:
    old, new = (table.set_index(list(ESTIMATE_KEY)) for table in (recorded, replayed))
    problems = [f"{_row(key)}: the replay has no such row." for key in old.index.difference(new.index)]
    problems += [f"{_row(key)}: only the replay has this row." for key in new.index.difference(old.index)]
    shared = old.index.intersection(new.index)
    old, new = old.loc[shared], new.loc[shared]
    largest = 0.0
    for column in NUMBERS:
        before, now = old[column].to_numpy(float), new[column].to_numpy(float)
        with np.errstate(all="ignore"):
            gaps = np.abs(now - before) / (1 if column == "p_value" else _scale(old, column))
        gaps[(before == now) | (np.isnan(before) & np.isnan(now))] = 0
        largest = max(largest, gaps.max(initial=0))
        problems += [
            f"{_row(shared[at])}: {column} was {float(before[at])!r}, and is now {float(now[at])!r}."
            for at in np.flatnonzero(~(gaps <= TOLERANCE))
        ]
    problems += [f"{_row(key)}: the headline variance differs." for key in shared[old["headline"] != new["headline"]]]
    if len(problems) > ROWS_LISTED:
        problems[ROWS_LISTED:] = [f"{ESTIMATES_NAME}: and {len(problems) - ROWS_LISTED:,} more differences."]
    agreement = f"agree to {largest:.1e} of a standard error" if largest else "are identical"
    return f"Replayed with no cache: all {len(shared):,} estimates {agreement}.", problems


def _scale(table: pd.DataFrame, column: str) -> np.ndarray:
    """A standard error on the column's own scale: a ratio's is that of its logarithm."""
    se, size = table["se"].to_numpy(float), table[column].abs().to_numpy(float)
    on_log_scale = (table.index.get_level_values("measure") != "difference") & (column != "se")
    return np.where(se > 0, np.where(on_log_scale, se * size, se), np.maximum(size, 1))


def _row(key: tuple[str, ...]) -> str:
    return f"{ESTIMATES_NAME}, {' '.join(filter(None, key))}"
