import errno
import os
import shutil
import stat
import subprocess
import sys
import textwrap

import pytest

from trialflow import Failure, Refusal
from trialflow.audit.attempts import Attempt, new_run_id
from trialflow.audit.ledger import Entry, Ledger
from trialflow.audit.records import encode_with_hash
from trialflow.audit.store import Store
from trialflow.audit.verification import read_study

FILES = {"manifest.json": b"{}", "tables/one.rtf": b"one"}

PRELUDE = f"""
import os, signal, sys
from trialflow.audit import attempts, ledger, store

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def run():
    entry = ledger.Entry(study="S", run_id=attempts.new_run_id(), started="", user="", trigger="manual")
    with attempts.Attempt.begin(store.Store.create(sys.argv[1]), entry) as attempt:
        attempt.complete({FILES!r}, 1)
"""


def begin(out):
    return Attempt.begin(
        Store.create(out), Entry(study="S", run_id=new_run_id(), started="", user="", trigger="manual")
    )


def complete(out):
    with begin(out) as attempt:
        return attempt.complete(FILES, 1)[0]


def statuses(out):
    reading = read_study(Ledger(out / "S"))
    assert reading.problems == ()
    return [entry.status for entry in reading.entries]


def folders(out):
    return [path for path in (out / "S").glob("*") if path.is_dir()]


def script(out, body):
    return subprocess.Popen([sys.executable, "-c", PRELUDE + textwrap.dedent(body), str(out)])


@pytest.mark.slow
def test_runs_at_the_same_time_keep_the_chain_whole(tmp_path):
    processes = [script(tmp_path, "for _ in range(10): run()") for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert statuses(tmp_path) == ["completed"] * 40


@pytest.mark.parametrize(
    ("moment", "ending"),
    [
        ("attempts.Attempt.complete", "interrupted"),
        ("ledger.Ledger.lock", "interrupted"),
        ("ledger.Ledger.append", "completed"),
        ("ledger.sync_folder", "completed"),
        ("attempts.Attempt._close", "completed"),
    ],
)
def test_a_run_killed_as_it_is_sealed_is_whole_or_absent_and_the_next_run_enters_it(tmp_path, moment, ending):
    assert script(tmp_path, f"{moment} = die\nrun()").wait() == -9
    contents = [sorted(path.name for path in folder.rglob("*")) for folder in folders(tmp_path)]
    assert contents == [["manifest.json", "one.rtf", "tables"]] * (ending == "completed")
    complete(tmp_path)
    assert statuses(tmp_path) == [ending, "completed"]


def test_a_run_under_way_is_not_taken_for_a_killed_one(tmp_path):
    with begin(tmp_path) as slow:
        complete(tmp_path)
        slow.complete(FILES, 1)
    assert statuses(tmp_path) == ["completed", "completed"]


@pytest.mark.slow
def test_a_disk_that_fills_at_any_write_leaves_the_folders_and_the_ledger_in_step(tmp_path, monkeypatch):
    endings = set()
    for writes_allowed in range(20):
        out = tmp_path / str(writes_allowed)
        complete(out)
        allowed = iter(range(writes_allowed))

        def fsync(_, allowed=allowed):
            if next(allowed, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                ending = bool(complete(out))
            except (OSError, Refusal):
                ending = False
        endings.add(ending)
        complete(out)
        assert statuses(out).count("completed") == len(folders(out)) == 2 + ending
    assert endings == {False, True}


def test_a_line_torn_by_a_power_cut_stays_visible_and_does_not_spoil_the_next(tmp_path):
    complete(tmp_path)
    with (tmp_path / "S" / "ledger.jsonl").open("ab") as file:
        file.write(b'{"format": 1, "num')
    complete(tmp_path)
    reading = Ledger(tmp_path / "S").read()
    assert [entry.number for entry in reading.entries] == [1, 2]
    assert reading.problems == ("ledger.jsonl line 2 was changed: it does not match its own hash.",)


def test_a_later_run_does_not_heal_a_ledger_whose_end_was_cut_off(tmp_path):
    complete(tmp_path)
    path = tmp_path / "S" / "ledger.jsonl"
    kept = path.read_bytes()
    shutil.rmtree(complete(tmp_path))
    path.write_bytes(kept)
    complete(tmp_path)
    assert "line 2 holds entry 3" in Ledger(tmp_path / "S").read().problems[0]


def test_a_study_whose_folder_was_removed_starts_a_new_chain_that_says_so(tmp_path):
    complete(tmp_path)
    head = Ledger(tmp_path / "S").read().head
    shutil.rmtree(tmp_path / "S")
    complete(tmp_path)
    assert statuses(tmp_path) == ["completed"]
    assert head in Ledger(tmp_path / "S").read().entries[0].detail


def test_the_store_is_its_owners_alone_and_a_runs_files_are_read_only(tmp_path):
    (tmp_path / ".store").mkdir(mode=0o777)
    folder = complete(tmp_path)
    private = [tmp_path / ".store", *(tmp_path / ".store").rglob("*")]
    assert [path for path in private if stat.S_IMODE(path.stat().st_mode) & 0o077] == []
    assert not (folder / "manifest.json").stat().st_mode & 0o222


def test_another_users_store_is_refused(tmp_path, monkeypatch):
    Store.create(tmp_path)
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(Refusal, match="belongs to another user"):
        Store.create(tmp_path)


def test_a_store_from_a_newer_release_is_not_written_to(tmp_path):
    marker = Store.create(tmp_path).root / "format.json"
    marker.write_bytes(encode_with_hash({"format": 2}))
    with pytest.raises(Failure, match="format 2, from a newer trialflow"):
        Store.create(tmp_path)
    assert marker.read_bytes() == encode_with_hash({"format": 2})


def test_a_damaged_stored_input_is_replaced_when_the_input_is_met_again(tmp_path):
    store = Store.create(tmp_path)
    name = store.keep(b"content")
    (store.root / "objects" / name).write_bytes(b"c0ntent")
    assert store.fetch(store.keep(b"content")) == b"content"
