"""CPU time to read, count and report a million simulated adverse events."""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from trialflow.analysis.steps import analyse
from trialflow.intake.assemble import assemble
from trialflow.readers.sources import read_sources
from trialflow.rendering.report import draw_figures
from trialflow.rendering.writers.spreadsheet import csv_bytes
from trialflow.schemas.plan.checks import build_plan

EVENTS, PATIENTS, TERMS, SYSTEMS = 1_000_000, 50_000, 10_000, 27
PLAN = {
    "study": {"id": "HARMS"},
    "data": {"path": "patients.csv", "id": "id"},
    "treatment": {"column": "arm", "reference": "A"},
    "harms": {
        "path": "events.csv",
        "term": "term",
        "group": "system",
        "kinds": {"Serious": {"serious": "Y"}, "Severe": {"grade": [3, 4]}, "Related": {"related": "Y"}},
    },
    "outcomes": [{"name": "y", "column": "y", "primary": "unadj", "estimators": ["unadj"]}],
    "bootstrap": {"replicates": 0},
}


def write_files(folder):
    """The k-th commonest term has a frequency proportional to 1/k."""
    rng = np.random.default_rng(1)
    ids = np.array([f"SIM-{number:06}" for number in range(PATIENTS)])
    patients = {"id": ids, "arm": rng.choice(list("ABC"), PATIENTS), "y": rng.normal(size=PATIENTS)}
    pd.DataFrame(patients).to_csv(folder / "patients.csv", index=False)
    frequency = 1 / np.arange(1, TERMS + 1)
    term = pd.Series(rng.choice(TERMS, EVENTS, p=frequency / frequency.sum()))
    events = {
        "id": rng.choice(ids, EVENTS),
        "term": "Term " + term.astype(str),
        "system": "System " + (term % SYSTEMS).astype(str),
        "serious": rng.choice(["Y", "N"], EVENTS, p=[0.05, 0.95]),
        "grade": rng.integers(1, 5, EVENTS),
        "related": rng.choice(["Y", "N"], EVENTS),
    }
    pd.DataFrame(events).to_csv(folder / "events.csv", index=False)


@contextmanager
def timed(stage):
    start = time.process_time()
    yield
    print(f"| {stage} | {time.process_time() - start:.1f} s |", flush=True)


def main():
    plan = build_plan(PLAN, "plan.toml")
    print("| stage | CPU time |\n|---|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder))
        with timed("Reading and validating"):
            trial = assemble(plan, read_sources(plan, Path(folder)))
    with timed("Counting, with one outcome's analysis"):
        results = analyse(trial, plan)
    with timed(f"The report's tables and figures, and the {len(results.harms):,} rows of `harms.csv`"):
        draw_figures(plan, trial.summary, results)
        csv_bytes(results.harms)


if __name__ == "__main__":
    main()
