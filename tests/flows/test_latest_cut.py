"""Whatever befalls a study, the latest cut is the one that a plain list of its arrivals gives."""

import hashlib
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.pipeline import Study, simulated_patients
from support.serving import Watch
from trialflow.flows.run.options import RunOptions

HOURS = 7 * 3600
EVENTS = [
    "arrives",
    "is killed",
    "fails",
    "is cut off",
    "stray",
    "copy",
    "by hand",
    "retry",
    "restart",
    "void",
    "amend",
]


class Life:
    """The service beside a list of the cuts that stand, in their order of arrival, which knows nothing of trialflow."""

    def __init__(self, folder):
        self.watch = Watch(Study(folder))
        self.watch.study.edit_plan('id = "patient"', 'id = "patient"\nlose_at_most = 20')
        self.standing, self.arrived, self.completed = [], [], set()

    def live(self, number, event, choice):
        watch, name = self.watch, f"{number}.csv"
        works = {"is killed": None, "fails": False}.get(event, True)
        if event in ("arrives", "is killed", "fails"):
            watch.drop(name)
            self.standing.append(name)
            self.arrived.append(name)
        elif event == "is cut off" and self.completed.intersection(self.standing):
            watch.drop(name, simulated_patients(20 + number))
        elif event == "stray":
            watch.drop(name, pd.DataFrame({"checksum": [number]}))
        elif event == "copy" and self.arrived:
            shutil.copy(watch.folder / self.arrived[choice % len(self.arrived)], watch.folder / name)
        elif event == "by hand" and self.arrived:
            watch.admit(RunOptions(watch.study.plan, watch.folder / self.arrived[0], watch.study.out))
        elif event == "restart":
            watch.restart()
        elif event == "void" and self.standing:
            watch.void(self.standing.pop(choice % len(self.standing)))
        elif event == "amend":
            watch.study.edit_plan("seed = ", "seed = 1")
        watch.after(HOURS if event == "retry" else 10, works)
        self.completed = {run.drop for run in watch.ledger.read().completed}


@pytest.mark.slow
@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(EVENTS), st.integers(0, 5)), min_size=5, max_size=10))
@example([(event, 1) for event in ("is killed", "arrives", "retry", "is cut off", "stray", "amend", "void", "copy")])
def test_the_latest_cut_is_always_the_last_that_arrived_and_stands(events):
    with tempfile.TemporaryDirectory() as folder:
        life = Life(Path(folder))
        for number, (event, choice) in enumerate(events):
            life.live(number, event, choice)
            assert life.watch.latest() == (life.standing[-1] if life.standing else None)
        life.watch.after(HOURS)
        runs = life.watch.ledger.read().completed
        by_service = [run.drop_sha256 for run in runs if run.trigger == "drop"]
        assert len(by_service) == len(set(by_service))
        if life.standing:
            # Left alone, the service ends with a report on the latest cut under the plan as it now is.
            wanted = sha256_of(life.watch.study.plan), sha256_of(life.watch.folder / life.standing[-1])
            assert wanted in [(run.plan_sha256, run.inputs[0][1]) for run in runs]


def sha256_of(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()
