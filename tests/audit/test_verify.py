import hashlib
import json
import shutil
from pathlib import Path

import pytest

from support.forgery import resealed
from trialflow.audit.verification import verify


def with_each_byte_changed(path, step=1):
    original = path.read_bytes()
    for at in [*range(0, len(original), step), len(original) - 1]:
        # White space for white space is the change that a parser would not notice.
        other = 9 if original[at] in b" \n" else original[at] ^ 1
        path.write_bytes(original[:at] + bytes([other]) + original[at + 1 :])
        yield original[:at].count(b"\n") + 1
    path.write_bytes(original)


@pytest.mark.slow
def test_the_stored_runs_of_format_1_verify_and_replay(out, trialflow):
    runs = sorted(out.glob("SIM/2*"))
    assert len(runs) == 2
    for run in runs:
        status, output = trialflow("verify", run, "--replay")
        assert status == 0, output
        assert "all 3 estimates" in output
        assert "statistician" in output


@pytest.mark.slow
def test_a_change_to_any_byte_of_the_manifest_is_named_even_in_a_copy(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "sent")
    for _ in with_each_byte_changed(copy / "manifest.json"):
        assert "manifest.json was changed" in verify(copy).problems[0]


def test_a_changed_byte_in_any_other_file_is_named(run, trialflow):
    files = [path for path in run.rglob("*") if path.is_file() and path.name != "manifest.json"]
    assert len(files) == 4
    for path in files:
        for _ in with_each_byte_changed(path, step=499):
            status, output = trialflow("verify", run)
            assert status == 1
            assert f"{path.relative_to(run).as_posix()} was changed" in output


@pytest.mark.slow
def test_a_change_to_any_byte_of_any_ledger_line_is_named_without_the_stores_help(out, run, ledger):
    shutil.rmtree(out / ".store")
    for line in with_each_byte_changed(ledger):
        assert any(f"ledger.jsonl line {line} was changed" in problem for problem in verify(run).problems)


def test_added_and_removed_files_are_named_together(run, trialflow):
    (run / "plan.toml").unlink()
    (run / "tables" / ".hidden").write_text("")
    (run / "empty").mkdir()
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert all(text in output for text in ("plan.toml was removed", "tables/.hidden was added", "empty was added"))


LITTER = (".DS_Store", "._estimates.csv", "._x.json", "Thumbs.db", "Desktop.ini", "~$report.docx", ".~lock.ard.csv#")


def test_litter_in_any_folder_fails_nothing_and_is_named(out, run, trialflow):
    for folder in [out, *filter(Path.is_dir, list(out.rglob("*")))]:
        for name in LITTER:
            (folder / name).write_bytes(b"\0")
    status, output = trialflow("verify", run, "--replay")
    assert status == 0, output
    assert "tables/~$report.docx" in output
    assert trialflow("history", "--out", out)[0] == 0


@pytest.mark.parametrize("name", ["report (1).pdf", ".DS_Store.pdf", "~report.docx", "my Thumbs.db", "._folder/a.pdf"])
def test_an_added_file_that_only_resembles_litter_fails(run, trialflow, name):
    (run / name).parent.mkdir(exist_ok=True)
    (run / name).write_bytes(b"")
    status, output = trialflow("verify", run)
    assert status == 1
    assert f"{name} was added" in output


def test_a_simulations_folder_verifies_with_litter_but_not_with_a_changed_or_added_file(tmp_path, trialflow):
    (tmp_path / "summary.csv").write_bytes(b"bias")
    outputs = {"summary.csv": hashlib.sha256(b"bias").hexdigest()}
    (tmp_path / "simulation.json").write_text(json.dumps({"format": 1, "outputs": outputs}))
    (tmp_path / ".DS_Store").write_bytes(b"")
    assert trialflow("verify", tmp_path)[0] == 0
    assert trialflow("verify", tmp_path, "--replay")[0] == 2
    (tmp_path / "summary.csv").write_bytes(b"none")
    (tmp_path / "notes.txt").write_bytes(b"")
    status, output = trialflow("verify", tmp_path)
    assert status == 1
    assert "summary.csv was changed.\nnotes.txt was added." in output


def test_a_file_changed_together_with_its_manifest_is_caught_by_the_ledger(run, trialflow):
    (run / "estimates.csv").write_bytes(b"better")
    manifest = json.loads((run / "manifest.json").read_text())
    outputs = manifest["outputs"] | {"estimates.csv": hashlib.sha256(b"better").hexdigest()}
    (run / "manifest.json").write_bytes(resealed(manifest, 2, outputs=outputs))
    status, output = trialflow("verify", run)
    assert status == 1
    assert "manifest.json was changed: it is not the one in entry 3" in output


@pytest.mark.parametrize(
    ("order", "named"),
    [
        ([0, 2], "line 2 holds entry 3"),
        ([1, 2], "line 1 holds entry 2"),
        ([1, 0, 2], "line 1 holds entry 2"),
        ([0, 1, 1, 2], "line 3 holds entry 2"),
        ([0, 1], "entry 3"),
        ([], "entry 3"),
    ],
)
def test_dropped_repeated_and_reordered_entries_are_named(out, ledger, trialflow, order, named):
    lines = ledger.read_bytes().splitlines(keepends=True)
    ledger.write_bytes(b"".join(lines[at] for at in order))
    for command in (["verify", min(out.glob("SIM/2*"))], ["history", "--out", out]):
        status, output = trialflow(*command)
        assert status == 1
        assert named in output


def test_an_entry_rewritten_with_a_fresh_hash_breaks_the_chain(run, ledger, trialflow):
    lines = ledger.read_bytes().splitlines(keepends=True)
    lines[1] = resealed(json.loads(lines[1]), user="somebody else")
    ledger.write_bytes(b"".join(lines))
    status, output = trialflow("verify", run)
    assert status == 1
    assert "line 2 was rewritten" in output


def test_a_head_kept_elsewhere_shows_a_history_that_was_cut_off_without_trace(out, run, ledger, trialflow):
    lines = ledger.read_bytes().splitlines(keepends=True)
    head, first = json.loads(lines[-1])["sha256"], min(out.glob("SIM/2*"))
    assert trialflow("verify", first, "--head", head)[0] == 0
    ledger.write_bytes(lines[0])
    shutil.rmtree(out / ".store")
    assert run.name in trialflow("verify", first)[1]
    shutil.rmtree(run)
    assert trialflow("verify", first)[0] == 0
    status, output = trialflow("verify", first, "--head", head)
    assert status == 1
    assert head in output


def test_a_removed_ledger_fails_where_the_store_knows_of_it(run, ledger, trialflow):
    ledger.unlink()
    status, output = trialflow("verify", run)
    assert status == 1
    assert "ledger.jsonl is missing" in output


def test_a_copied_folder_verifies_and_says_that_the_ledger_was_not_at_hand(out, run, tmp_path, trialflow):
    copy = shutil.copytree(run, tmp_path / "mail" / "attachment")
    status, output = trialflow("verify", copy)
    assert status == 0
    assert "ledger was not at hand" in output
    status, output = trialflow("verify", copy, "--replay")
    assert status == 1
    assert "--out" in output
    status, output = trialflow("verify", copy, "--replay", "--out", out)
    assert status == 0
    assert "The ledger holds this manifest" in output


def test_a_replay_names_a_stored_input_that_was_changed(out, run, trialflow):
    stored = json.loads((run / "manifest.json").read_text())["inputs"][0]["stored"]
    (out / ".store" / "objects" / stored).write_bytes(b"other")
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert f"{stored} was changed" in output


@pytest.mark.parametrize("column", ["estimate", "se", "ci_low", "ci_high", "p_value"])
def test_a_replay_names_a_number_that_comes_out_differently(run, trialflow, monkeypatch, column):
    from trialflow.flows.run import replay

    def analyse(*arguments, real=replay.analyse_again):
        results = real(*arguments)
        results.estimates.loc[results.estimates["variance"] == "jackknife", column] += 1e-4
        return results

    monkeypatch.setattr(replay, "analyse_again", analyse)
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert f"jackknife: {column} was" in output
    assert "sandwich" not in output


@pytest.mark.parametrize(
    ("name", "indent"), [("{run}/manifest.json", 2), ("SIM/ledger.jsonl", None), (".store/format.json", None)]
)
def test_a_newer_format_is_refused_with_the_cure(out, run, trialflow, name, indent):
    path = out / name.format(run=run)
    record = json.loads(path.read_text() if indent else path.read_text().splitlines()[0])
    path.write_bytes(resealed(record, indent, format=9))
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert "is in format 9, from a newer trialflow" in output


def test_a_folder_that_is_no_run_is_said_to_be_none(tmp_path, trialflow):
    status, output = trialflow("verify", tmp_path)
    assert status == 1
    assert "not a run's folder" in output


def test_history_finds_a_study_by_its_id_its_folder_or_its_plan(out, run, ledger, trialflow):
    forms = [["--out", out], ["SIM", "--out", out], [out / "SIM"], [out], [run / "plan.toml", "--out", out]]
    ((status, output),) = {trialflow("history", *words) for words in forms}
    assert status == 0
    assert [line.split()[2] for line in output.splitlines() if line[0].isdigit()] == [
        "completed",
        "refused",
        "completed",
    ]
    assert "Reason: First cut of the simulated data" in output
    assert 'column "pain" is numeric' in output
    assert output.split()[-1] == json.loads(ledger.read_text().splitlines()[-1])["sha256"]


def test_history_of_an_unknown_study_is_refused(out, trialflow):
    assert trialflow("history", "OTHER", "--out", out)[0] == 2
