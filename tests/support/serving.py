"""The service in a test's own process. tests/flows/test_service.py has it in processes of its own."""

import os
import zipfile
from contextlib import suppress

import pytest

from support.pipeline import simulated_patients
from trialflow import Failure, Refusal
from trialflow.audit.attempts import Attempt
from trialflow.audit.cuts.sequence import cuts_of
from trialflow.audit.cuts.void import void_cut
from trialflow.audit.ledger import Ledger
from trialflow.audit.store import Store
from trialflow.cli.main import main
from trialflow.flows.run.admission import admitted
from trialflow.flows.run.options import RunOptions
from trialflow.flows.service.drops import Watcher
from trialflow.tasks import prefect_internals

SETTLE = 10


def serve_here(arguments, capsys, turns=None):
    """What the service prints until Ctrl-C, which comes after so many turns of its loop, or else after one run."""
    from trialflow.flows.deployed import report
    from trialflow.flows.service import dispatcher
    from trialflow.flows.service.deployments import Deployments

    runs, taken = [], []

    def run_here(deployments, flow_run, store):
        prefect_internals.execute(report, flow_run)
        runs.append(flow_run)
        return deployments._client.read_flow_run(flow_run.id)

    def turn(self, real=dispatcher.Dispatcher._turn):
        if runs or len(taken) == turns:
            raise KeyboardInterrupt
        assert len(taken) < 1000, "no run came"
        taken.append(real(self))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Deployments, "run_in_subprocess", run_here)
        patch.setattr(dispatcher.Dispatcher, "_turn", turn)
        patch.setattr(dispatcher, "POLL_SECONDS", 0.05)
        assert main(arguments) == 0
    return "".join(capsys.readouterr())


class Watch:
    """A watched folder. The clock is the test's, and a run is its admission and its line in the ledger."""

    def __init__(self, study):
        self.study, self.folder = study, study.folder / "drops"
        self.folder.mkdir()
        self.ledger = Ledger(study.out / "SIM")
        self.now, self.said, self.alerts, self.written = 0, [], [], 0
        self.restart()

    def restart(self):
        store, plan = Store.create(self.study.out), self.study.plan
        self.watcher = Watcher(self.folder, plan, store, SETTLE, self.said.append, lambda: self.now, self.alerts.append)

    def drop(self, name, frame=None):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        self.written += 1
        (simulated_patients(60 + self.written) if frame is None else frame).to_csv(path, index=False)
        os.utime(path, (self.written, self.written))
        return path

    def zip(self, name, file):
        with zipfile.ZipFile(self.folder / name, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
            archive.write(file, file.relative_to(self.folder))
        os.utime(self.folder / name, (self.written, self.written))
        return self.folder / name

    def admit(self, options, works=True):
        with suppress(Refusal, Failure), admitted(options) as run:
            if not works:
                raise Failure("It failed.")
            attempt = Attempt(run.store, run.run_id)
            patients = (options.data or self.study.data).read_bytes().count(b"\n") - 1 if _is_csv(options) else 0
            attempt.complete({"manifest.json": b""}, patients, blind=False)

    def run(self, drop, works=True):
        self.admit(RunOptions(self.study.plan, drop.path, self.study.out, "", "drop", drop.sha256), works)
        self.watcher.conclude(drop)

    def kill(self, drop):
        """Its run's process dies before it has written anything."""
        self.watcher.enter_arrival(drop, "It was killed.")
        self.watcher.conclude(drop)

    def after(self, seconds=SETTLE, works=True):
        """The names of the drops that are run in so much time."""
        names = []
        for passed in (0, seconds):
            self.now += passed
            while drop := self.watcher.next_drop():
                self.kill(drop) if works is None else self.run(drop, works)
                names.append(drop.path.name)
        return names

    def void(self, name):
        void_cut(self.ledger, next(run.run_id for run in self.ledger.read().runs if run.drop == name), "Wrong")

    def latest(self):
        latest = cuts_of(self.ledger, self.ledger.read()).latest
        return latest and latest.name


def _is_csv(options):
    return options.data is None or options.data.suffix == ".csv"
