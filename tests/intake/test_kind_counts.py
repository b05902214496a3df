import re

from support.pipeline import Study, simulated_patients
from trialflow.cli.main import main
from trialflow.intake.kinds import COUNTS


def test_check_prints_a_kinds_own_counts_by_arm(tmp_path, monkeypatch, capsys):
    study = Study(tmp_path)
    study.save(simulated_patients().assign(pain=[9, 9, 9, *[1, 2, 3] * 19]))
    monkeypatch.setitem(COUNTS, "mean", lambda outcome, trial: {"severe": trial.outcomes[outcome.name] > 8})
    assert main(["check", str(study.plan)]) == 0
    assert re.search(r"pain: missing +0 +0 +0\npain: severe +2 +1 +3\n", capsys.readouterr().out)
