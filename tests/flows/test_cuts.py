"""A study's cuts through whole runs: lost patients, dates, replaced and void cuts, and finding the latest report."""

import json
import shutil
import time
from html import unescape

import numpy as np
import pytest

from support.pipeline import ARMS, MARKER, Study, files_holding, manifest_of, simulated_patients
from support.public_data import ROOT
from support.serverless import without_a_server
from trialflow import Refusal
from trialflow.audit.cuts.standing import date_in
from trialflow.cli.main import main
from trialflow.flows.run.launch import launch
from trialflow.flows.run.options import RunOptions

pytestmark = pytest.mark.slow
RELEASE = ROOT / "tests" / "audit" / "release-f8f4c03"


def run(study, frame=None, name=None, **options):
    """A run on a file of this name, or on the plan's own."""
    data = name and study.folder / name
    if frame is not None:
        frame.to_csv(data or study.data, index=False)
    with without_a_server():
        return launch(RunOptions(study.plan, data, study.out, **options))


def latest(study, capsys, *options):
    capsys.readouterr()
    assert main(["history", "SIM", "--out", str(study.out), "--latest", *options]) == 0
    return capsys.readouterr().out.strip()


def void(folder):
    assert main(["void", str(folder), "--reason", "Wrong <b>arms</b>"]) == 0


@pytest.fixture(scope="module")
def first_cut(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("cuts") / "study")
    study.edit_plan("replicates = 50", "replicates = 0")
    study.edit_plan('["ps"]', '["unadj"]\nprimary = "unadj"')
    study.edit_plan('id = "patient"', 'id = "patient"\nlose_at_most = 5')
    run(study, data_cut="2024-03-31")
    return study


@pytest.fixture
def study(first_cut, tmp_path):
    """It has had one run, on 60 patients."""
    study = Study(tmp_path / "study")
    shutil.copytree(first_cut.folder, study.folder, dirs_exist_ok=True)
    return study


def test_the_first_page_and_the_terminal_count_each_kind_of_loss_and_name_nobody(study):
    study.edit_plan('["rtf"]', '["html", "rtf"]')
    frame = simulated_patients(70).drop(index=[10, 11, 12])
    frame.loc[[20, 22], "arm"] = ARMS[1]
    frame.loc[0, "pain"] = np.nan
    completed = run(study, frame.assign(patient=frame["patient"].str.lower()), "2024-06-30 export.csv")
    counted = (
        f"Of the 60 patients in run {study.ledger[0]['run_id']}, 3 are gone from the data, 2 have changed arm and "
        "1 had a recorded outcome that is now missing."
    )
    assert completed.of_cut == completed.warnings[:1] == [counted]
    summary = unescape((completed.folder / "report.html").read_text()).split("<h2")[1:3]
    assert counted in "".join(summary)
    assert "2024-06-30, from the name under which the data arrived" in "".join(summary)
    assert files_holding("3 are gone", completed.folder / "tables")
    assert files_holding(MARKER, study.out / "SIM") == []
    assert main(["verify", str(completed.folder), "--replay"]) == 0


def test_too_many_lost_patients_are_refused_unless_a_run_by_hand_gives_a_reason(study, capsys):
    [first] = study.runs
    study.save(simulated_patients(54))
    assert main(study.arguments("check")) == 2
    for options in ({}, {"reason": " "}, {"reason": "Why", "trigger": "schedule"}):
        with pytest.raises(Refusal, match=r"lacks 6 of the 60 patients .* lose_at_most allows 5"):
            run(study, **options)
    assert run(study, latest_drop=True).entry.patients == 60
    passed = run(study, reason="Six withdrew consent")
    assert "6 are gone from the data. The plan allows a loss of at most 5." in passed.of_cut[0]
    assert latest(study, capsys) == str(passed.folder) != str(first)
    assert run(study, simulated_patients(49)).entry.patients == 49


def test_patients_whom_an_amended_plan_leaves_out_are_not_lost(study):
    study.edit_plan('id = "patient"', 'id = "patient"\nwhere = { unused = "UNUSEDCELL" }')
    frame = simulated_patients(70).iloc[1:]
    frame.loc[5:20, "unused"] = "out"
    assert ", 1 is gone from the data." in run(study, frame).of_cut[0]


def test_a_run_on_some_of_the_patients_does_not_hide_the_loss_of_the_others(study):
    some = f"where = {{ patient = {[f'{MARKER}{number:03}' for number in range(30)]} }}\n"
    study.edit_plan("lose_at_most", f"{some}lose_at_most")
    run(study, simulated_patients(30), reason="Only these patients")
    study.edit_plan(some, "")
    with pytest.raises(Refusal, match="lacks 30 of the 60"):
        run(study)


def test_corrected_arms_are_not_taken_for_the_void_cut_after_a_blind_run(study):
    study.edit_plan("[report]", "[report]\nblind = true")
    frame = simulated_patients(60)
    frame.loc[20, "arm"] = ARMS[1]
    run(study)
    void(study.runs[0])
    assert run(study, frame, "corrected.csv").of_cut == []


def test_without_identifiers_the_fall_in_patients_is_the_loss(study):
    study.edit_plan('id = "patient"\n', "")
    with pytest.raises(Refusal, match="lacks at least 20 of the 60"):
        run(study, simulated_patients(40))


def test_a_blind_run_between_does_not_hide_a_change_of_arm(study, capsys):
    frame = simulated_patients(62)
    frame.loc[20, "arm"] = ARMS[1]
    study.edit_plan("[report]", "[report]\nblind = true")
    blind = run(study, frame)
    assert blind.of_cut == []
    study.edit_plan("blind = true", "")
    unblinded = run(study)
    assert unblinded.of_cut[0].endswith(", 1 has changed arm.")
    assert (latest(study, capsys), latest(study, capsys, "--blind")) == (str(unblinded.folder), str(blind.folder))


def test_known_data_are_no_arrival_and_their_report_says_that_they_were_replaced(study, capsys):
    june = run(study, simulated_patients(80), "june.csv")
    again = run(study, simulated_patients(60).iloc[::-1], "sorted.csv")
    [warning] = again.of_cut
    assert "an older cut of the data, which a later one has replaced: june.csv" in warning
    assert manifest_of(again.folder)["data_cut"] == "2024-03-31"
    assert latest(study, capsys) == str(june.folder)
    with pytest.raises(Refusal, match="lacks 15 of the 80"):
        run(study, simulated_patients(65), "july.csv")


def test_the_file_of_a_schedule_arrived_when_it_was_put_there(tmp_path, first_cut, capsys):
    study = Study(tmp_path / "study")
    shutil.copy(first_cut.plan, study.plan)
    # The ledger's times are in whole seconds.
    time.sleep(1.01)
    june = run(study, simulated_patients(80), "june.csv")
    assert "a later one has replaced: june.csv" in run(study, trigger="schedule").of_cut[0]
    assert latest(study, capsys) == str(june.folder)


def test_the_latest_cut_is_read_from_its_place_or_else_from_the_store(study):
    june = run(study, simulated_patients(80), "june.csv")
    assert run(study, latest_drop=True, trigger="schedule").entry.patients == 80
    simulated_patients(30).to_csv(study.folder / "june.csv", index=False)
    from_store = run(study, latest_drop=True, trigger="schedule")
    assert manifest_of(from_store.folder)["inputs"] == manifest_of(june.folder)["inputs"]
    study.edit_plan('column = "pain"', 'column = "sleep"')
    with pytest.raises(Refusal, match=r"The latest cut, june\.csv, was moved or changed"):
        run(study, latest_drop=True)


def test_a_date_that_does_not_move_with_the_data_is_warned_of(study):
    def doubt(patients, day):
        return " ".join(run(study, simulated_patients(patients), data_cut=day).of_cut)

    assert "from 2024-03-31 to 2024-06-30, but the data have not" in doubt(60, "2024-06-30")
    assert "their date has not: both are dated 2024-06-30" in doubt(70, "2024-06-30")
    assert doubt(70, "2024-09-30") == ""
    assert "dated 2024-01-31, which is earlier" in doubt(80, "2024-01-31")
    with pytest.raises(Refusal, match="--data-cut must be a date"):
        doubt(80, "31/01/2024")


def test_the_option_overrules_the_plans_date_and_the_plan_a_name(study):
    study.edit_plan("[data]", "data_cut = 2024-05-01\n\n[data]")
    runs = [run(study, simulated_patients(70), "2024-06-30.csv", data_cut=day) for day in ("", "2024-07-01")]
    assert [manifest_of(each.folder)["data_cut"] for each in runs] == ["2024-05-01", "2024-07-01"]
    study.edit_plan("data_cut = 2024-05-01", "")
    assert run(study, latest_drop=True).entry.data_cut == "2024-07-01"


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("cut_2024-03-31T0600.zip", "2024-03-31"),
        ("2024-01-01 to 2024-03-31.csv", ""),
        ("2024-13-45.csv", ""),
        ("site 12024-03-311.csv", ""),
    ],
)
def test_a_name_gives_a_date_only_if_it_holds_exactly_one(name, day):
    assert date_in(name) == day


def test_a_void_cut_is_neither_latest_nor_compared_with_but_verifies_and_was_unblinded(study, capsys):
    [first] = study.runs
    wrong = [run(study, simulated_patients(90), "wrong.csv").folder for _ in range(2)]
    void(wrong[0])
    assert latest(study, capsys) == str(first)
    assert [main(["verify", str(folder)]) for folder in wrong] == [0, 0]
    assert main(["history", "SIM", "--out", str(study.out)]) == 0
    assert all(f"{folder.name}  void " in capsys.readouterr().out for folder in wrong[1:])
    right = run(study, simulated_patients(70), "right.csv")
    assert (manifest_of(right.folder)["previous_run"], right.of_cut) == (first.name, [])
    assert any("2 earlier unblinded cuts" in warning for warning in right.warnings)
    [sent] = run(study, name="wrong.csv").of_cut[:1]
    assert "entered as void" in sent and "arms" not in sent
    with pytest.raises(Refusal, match="only a run by hand"):
        run(study, name="wrong.csv", trigger="schedule")

    shutil.rmtree(study.out / ".store")
    assert latest(study, capsys) == str(right.folder)
    index = (study.out / "SIM" / "index.html").read_text()
    assert index.count("<td>void</td>") == 4
    assert f'class="latest">\n<td class="whole"><a href="./{right.folder.name}/"' in index
    assert not any(text in index for text in (*ARMS, "<b>"))


def test_voiding_is_refused_with_nothing_entered_if_the_run_or_the_reason_is_wanting(study, capsys):
    [first] = study.runs
    (study.folder / "sums.txt").write_text("sha256,name\n0,a\n")
    with pytest.raises(Refusal):
        run(study, name="sums.txt")
    void(first)
    entered = study.ledger
    for run_id, reason, cause in [
        ("20240101T000000Z-abcdef", "Why", "has a run 20240101T000000Z-abcdef"),
        (first.name, " ", "Say what was wrong"),
        (first.name, "Why", "void already"),
        (entered[1]["run_id"], "Why", "no cut of the trial's data"),
    ]:
        assert main(["void", run_id, "--out", str(study.out), "--reason", reason]) == 2
        assert cause in capsys.readouterr().err
    assert study.ledger == entered
    assert main(["history", "SIM", "--out", str(study.out), "--latest"]) == 1


def test_a_run_of_the_last_release_is_a_cut_that_can_be_voided(tmp_path, capsys):
    shutil.copytree(RELEASE, tmp_path / "out")
    ledger = tmp_path / "out" / "LOOKS" / "ledger.jsonl"
    lines = [json.loads(line) for line in ledger.read_text().splitlines()]
    *earlier, last = [line["run_id"] for line in lines if line.get("status") == "completed"]
    assert main(["history", str(ledger.parent), "--latest"]) == 0
    assert capsys.readouterr().out.strip() == str(ledger.parent / last)
    void(ledger.parent / last)
    assert main(["verify", str(ledger.parent / last)]) == 0
    assert main(["history", str(ledger.parent), "--latest"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == str(ledger.parent / earlier[-1])
