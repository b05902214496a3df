"""Which drops the watcher offers, and when. The clock is the test's, and a run is its admission and its ledger line."""

import json
import os
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from support.pipeline import simulated_patients, with_a_refused_cell
from support.serving import SETTLE, Watch
from trialflow import Failure
from trialflow.audit.ledger import Ledger
from trialflow.audit.records import encode_with_hash
from trialflow.audit.store import Store
from trialflow.flows.service.drops import Watcher
from trialflow.flows.service.study import Expectation

JOIN = '[[data.join]]\npath = "scores.csv"\ncolumns = { pain = "pain" }\n\n[treatment]'


@pytest.fixture
def watch(study):
    return Watch(study)


def test_a_drop_is_run_once_it_has_lain_unchanged_and_only_once(watch):
    for _ in range(3):
        watch.drop("cut.csv")
        assert watch.after(SETTLE - 1) == []
    assert watch.after(1) == ["cut.csv"]
    assert watch.after() == []


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="only Linux shows which files are open")
def test_a_file_that_its_writer_still_has_open_waits_however_long_it_pauses(watch):
    path = watch.drop("cut.csv")
    with path.open("a"):
        assert watch.after(1000 * SETTLE) == []
    with path.open():
        assert watch.after() == ["cut.csv"]


def test_temporary_lock_and_other_files_are_ignored(watch):
    for name in (".cut.csv.Ab3x", "~$cut.xlsx", ".~lock.cut.csv#", "cut.csv.part", "cut.tmp.csv", "cut.csv~", "a.pdf"):
        watch.drop(name)
    (watch.folder / "empty").mkdir()
    os.mkfifo(watch.folder / "pipe.csv")
    (watch.folder / "loop").symlink_to("loop")
    (watch.folder / "nowhere.csv").symlink_to("absent")
    assert watch.after(1000 * SETTLE) == []
    assert sorted(line.partition(": ")[0] for line in watch.said) == sorted(
        path.name for path in watch.folder.iterdir()
    )
    (watch.folder / "cut.csv.part").rename(watch.folder / "CUT.CSV")
    assert watch.after() == ["CUT.CSV"]


def test_the_same_content_runs_once_under_any_name_even_if_the_watch_state_is_lost(watch):
    first = watch.drop("a.csv")
    assert watch.after() == ["a.csv"]
    shutil.copy(first, watch.folder / "b.csv")
    assert watch.after() == []
    assert (
        watch.said[-1] == f"b.csv was skipped: it repeats run {watch.study.ledger[0]['run_id']}, which was completed."
    )
    shutil.rmtree(watch.study.out / ".store" / "watch")
    watch.restart()
    assert watch.after() == []


def test_a_service_stopped_as_it_tells_of_a_repeat_does_not_tell_of_it_again(watch):
    def stop(line):
        if "skipped" in line:
            raise KeyboardInterrupt

    first = watch.drop("a.csv")
    assert watch.after() == ["a.csv"]
    shutil.copy(first, watch.folder / "b.csv")
    store = Store.create(watch.study.out)
    watch.watcher = Watcher(watch.folder, watch.study.plan, store, SETTLE, stop, lambda: watch.now)
    with pytest.raises(KeyboardInterrupt):
        watch.after()
    watch.restart()
    watch.said.clear()
    assert (watch.after(), watch.said) == ([], [])


def test_a_file_that_changes_runs_again_even_with_its_old_size_and_time(watch):
    path = watch.drop("a.csv")
    watch.drop("b.csv")
    assert watch.after() == ["a.csv", "b.csv"]
    status = path.stat()
    path.write_text(path.read_text().replace("5.5,5.5", "6.5,5.5"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert watch.after() == ["a.csv"]


def test_drops_that_were_waiting_run_oldest_first_past_a_bad_one(watch):
    watch.drop("c.csv")
    watch.drop("a.csv", with_a_refused_cell(simulated_patients()))
    watch.drop("b.csv")
    assert watch.after() == ["c.csv", "a.csv", "b.csv"]
    watch.restart()
    assert watch.after() == []
    assert watch.study.statuses == ["completed", "refused", "completed"]


def test_a_changed_plan_reruns_the_latest_drop_and_an_older_one_only_if_it_is_dropped_again(watch):
    older = watch.drop("a.csv")
    watch.drop("b.csv")
    watch.after()
    watch.study.edit_plan("seed = 1", "seed = 2")
    older.chmod(0o600)
    assert watch.after() == ["b.csv"]
    watch.restart()
    assert watch.after() == []
    older.touch()
    assert watch.after() == ["a.csv"]


def test_drops_are_held_while_the_plan_is_broken_or_the_folder_is_away(watch):
    watch.drop("a.csv")
    watch.study.edit_plan("seed", "sead")
    assert watch.after() == []
    watch.study.edit_plan("sead", "seed")
    away = watch.folder.rename(watch.folder.with_name("away"))
    assert watch.after() == []
    away.rename(watch.folder)
    assert watch.after() == ["a.csv"]
    assert sum(line.startswith("Drops are being held until this is put right:") for line in watch.said) == 2
    [alert] = watch.alerts
    assert alert.startswith("Drops are being held")
    watch.folder.rename(away)
    assert watch.after() == watch.after() == []
    assert watch.alerts[1:] == [watch.said[-1]] and "No such file or directory" in watch.alerts[1]


def test_a_sub_folder_waits_for_every_file_of_the_plan(watch):
    watch.study.edit_plan("[treatment]", JOIN)
    frame = simulated_patients()
    watch.drop("june/trial.csv", frame.drop(columns="pain"))
    assert watch.after(5 * SETTLE) == []
    watch.drop("june/scores.csv", frame[["patient", "pain"]])
    assert watch.after() == ["june"]
    watch.drop("july/trial.csv")
    assert watch.after(1000 * SETTLE) == ["july"]
    assert watch.study.statuses == ["completed", "refused"]


def test_a_drop_that_changes_as_it_is_read_is_not_analysed_until_it_settles_again(watch):
    watch.drop("a.csv")
    watch.after(0)
    watch.now += SETTLE
    drop = watch.watcher.next_drop()
    watch.drop("a.csv")
    watch.run(drop)
    assert watch.after() == ["a.csv"]
    assert watch.study.statuses == ["interrupted", "completed"]


def test_a_drop_whose_run_failed_is_tried_again_after_longer_and_longer_waits(watch):
    watch.drop("a.csv")
    waits = [SETTLE, 60, SETTLE, 120, SETTLE]
    assert [len(watch.after(seconds, works=False)) for seconds in waits] == [1, 0, 1, 0, 1]
    watch.restart()
    assert watch.after() == ["a.csv"]


def test_watch_state_of_format_1_is_read_and_a_newer_one_is_refused(watch):
    watch.drop("other.csv")
    watch.after()
    (state,) = (watch.study.out / ".store" / "watch").iterdir()
    (sample,) = (Path(__file__).parents[1] / "audit" / "format1" / ".store" / "watch").iterdir()
    shutil.copyfile(sample, state)
    watch.restart()
    watch.after()
    assert "cut.csv" in state.read_text()
    assert "other.csv" in state.read_text()
    state.write_bytes(encode_with_hash({"format": 3}))
    with pytest.raises(Failure, match="format 3, from a newer trialflow"):
        watch.restart()


def test_a_drop_may_lie_deeper_or_in_a_zip_or_have_any_name(watch):
    watch.drop("june/export/data/trial.csv")
    watch.zip("july.zip", watch.drop("staging.tmp/export/trial.csv"))
    watch.drop(os.fsdecode(b"donn\xe9es.csv"))
    assert watch.after() == ["june", "july.zip", os.fsdecode(b"donn\xe9es.csv")]
    assert watch.study.statuses == ["completed"] * 3
    assert len({line["fingerprint"] for line in watch.study.ledger}) == 3


def test_half_a_zip_is_waited_for_and_then_refused(watch):
    whole = watch.zip("june.zip", watch.drop("staging.tmp/trial.csv"))
    whole.write_bytes(whole.read_bytes()[:-30])
    assert watch.after(5 * SETTLE) == []
    assert watch.said[-1] == "june.zip: waiting for up to 300 s, since it is not a whole zip"
    assert watch.after(1000 * SETTLE) == ["june.zip"]
    assert "june.zip: is cut off or damaged" in watch.study.ledger[0]["detail"]
    assert watch.after(1000 * SETTLE) == []


def test_a_folder_that_is_too_deep_is_told_of_once_and_holds_no_other_drop(watch):
    watch.drop("/".join("a" * 30) + "/trial.csv")
    watch.drop("b.csv")
    assert watch.after() == ["b.csv"]
    [alert] = watch.alerts
    assert "more than 10 deep" in alert


def test_a_stray_file_is_no_cut_but_data_that_a_slip_made_unrecognizable_are_tried_again(watch):
    watch.study.edit_plan('column = "pain"', 'column = "pian"')
    watch.drop("june.csv")
    watch.drop("sums.txt", pd.DataFrame({"sha256": ["0" * 64], "name": ["june.csv"]}))
    assert watch.after() == ["june.csv", "sums.txt"]
    watch.study.edit_plan('"pian"', '"pain"')
    assert watch.after() == ["june.csv"]
    watch.study.edit_plan('path = "trial.csv"', 'path = "trial.csv"\nseparator = ";"')
    watch.drop("july.csv")
    assert "july.csv" in watch.after()
    watch.study.edit_plan('separator = ";"', "")
    assert "july.csv" in watch.after()
    assert watch.latest() == "july.csv"


def test_a_void_cut_is_not_run_again_in_any_form(watch):
    watch.drop("march.csv")
    wrong = watch.drop("june.csv")
    watch.after()
    watch.void("june.csv")
    watch.study.edit_plan("seed = 1", "seed = 2")
    shutil.copy(wrong, watch.folder / "copy.csv")
    assert watch.after() == ["march.csv"]
    assert any(line.startswith("copy.csv was skipped: its data were voided") for line in watch.said)
    watch.drop("sorted.csv", pd.read_csv(wrong).iloc[::-1])
    assert watch.after() == ["sorted.csv"]
    assert (watch.study.ledger[-1]["status"], watch.latest()) == ("refused", "march.csv")


def test_a_service_of_format_1_repeats_no_drop_and_runs_only_the_zips_after_its_latest_cut(watch):
    older = watch.zip("older.zip", watch.drop("staging.tmp/trial.csv"))
    older.rename(older.with_suffix(".tmp"))
    watch.drop("march.csv")
    watch.drop("june/trial.csv")
    assert watch.after() == ["march.csv", "june"]
    watch.study.edit_plan("seed = 1", "seed = 2")
    assert watch.after() == ["june"]
    (state,) = (watch.study.out / ".store" / "watch").iterdir()
    seen = json.loads(state.read_text())["seen"]
    seen = {name: {key: record[key] for key in ("stamps", "modified", "content")} for name, record in seen.items()}
    state.write_bytes(encode_with_hash({"format": 1, "latest": "june", "seen": seen}))
    older.with_suffix(".tmp").rename(older)
    watch.zip("newer.zip", watch.drop("staging.tmp/trial.csv"))
    watch.restart()
    assert watch.after() == ["newer.zip"]
    assert any(line.startswith("older.zip: ignored, since it is older than the latest cut") for line in watch.said)


def test_a_silence_is_told_of_once_even_across_a_restart(watch):
    ledger = Ledger(watch.study.out / "SIM")
    now = datetime.now(UTC)
    assert Expectation(ledger, 7).overdue(now + timedelta(days=6)) == ""
    assert "The service has waited since" in Expectation(ledger, 7).overdue(now + timedelta(days=8))
    assert Expectation(ledger, 7).overdue(now + timedelta(days=9)) == ""
    watch.drop("june.csv")
    watch.after()
    assert Expectation(ledger, 7).overdue(now + timedelta(days=6)) == ""
    assert "come in 7 days. The last was june.csv" in Expectation(ledger, 7).overdue(now + timedelta(days=8))


def test_an_old_drop_is_not_run_with_the_joined_file_of_a_later_cut(watch):
    def deliver(name, patients):
        frame = simulated_patients(patients)
        frame[["patient", "pain"]].to_csv(watch.study.folder / "scores.csv", index=False)
        if name:
            watch.drop(name, frame.drop(columns="pain"))
        return watch.after()

    watch.study.edit_plan("[treatment]", JOIN)
    assert deliver("march.csv", 60) + deliver("", 59) + deliver("june.csv", 80) == ["march.csv"] * 2 + ["june.csv"]
    watch.void("june.csv")
    assert watch.after() == []
    assert watch.said[-1].startswith("march.csv was not run again")


def test_a_drop_that_lacked_a_void_cuts_patients_runs_when_it_is_touched(watch):
    watch.study.edit_plan('id = "patient"', 'id = "patient"\nlose_at_most = 0')
    watch.drop("wrong.csv", simulated_patients(100))
    right = watch.drop("right.csv", simulated_patients(80))
    watch.after()
    watch.void("wrong.csv")
    assert watch.after() == []
    right.touch()
    assert (watch.after(), watch.latest()) == (["right.csv"], "right.csv")


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="only Linux shows which files are open")
def test_a_stalled_upload_is_no_longer_awaited_and_a_latest_cut_that_was_removed_is_told_of(watch):
    march = watch.drop("march.csv")
    watch.after()
    with watch.drop("june.csv").open("a"):
        assert watch.after() == [] and watch.watcher.is_settling
        assert watch.after(1000 * SETTLE) == [] and not watch.watcher.is_settling
        march.unlink()
        watch.study.edit_plan("seed = 1", "seed = 2")
        watch.after()
    assert sum("the latest cut, march.csv, has left the folder" in line for line in watch.said) == 1
