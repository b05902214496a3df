"""`verify` of what the store holds, and of a whole study. The runs are those that earlier releases stored."""

import json
import os
import shutil
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from support.forgery import reseal, sha256, void
from support.pipeline import PLAN, manifest_of
from trialflow.audit.ledger import Ledger
from trialflow.audit.manifest import Input, read_manifest
from trialflow.audit.original_data import verify_data
from trialflow.schemas.refusal import Refusal

RELEASED = Path(__file__).parent / "release-f8f4c03"
NO_REPLAY = "cannot be replayed here"


@pytest.fixture
def released(tmp_path):
    """Two studies with a lock each: KINDS has a signed run of several files, and LOOKS two interim looks."""
    return shutil.copytree(RELEASED, tmp_path / "released", copy_function=shutil.copyfile)


def stored_by(run):
    manifest = manifest_of(run)
    names = {file["stored"] for file in (manifest["plan"], *manifest["inputs"])}
    names.add(json.loads((run / "replay.json").read_text())["tables"])
    if (run / "looks.json").exists():
        looks = json.loads((run / "looks.json").read_text())
        names |= {*looks["earlier"], looks["taken"]}
    return names


def lock_another_plan(trialflow, out):
    (plan := out.parent / "plan.toml").write_text(PLAN.replace("seed = 1", "seed = 9"))
    assert trialflow("lock", plan, "--out", out, "--reason", "Another seed")[0] == 0
    return out / ".store" / "objects" / sha256(plan.read_bytes())


@pytest.mark.parametrize(("study", "objects"), [("KINDS", 5), ("LOOKS", 5)])
@pytest.mark.parametrize("fault", ["was removed", "was changed"])
def test_each_thing_that_a_run_stored_is_missed(released, trialflow, study, objects, fault):
    run = max(released.glob(f"{study}/2*"))
    assert len(stored_by(run)) >= objects
    for name in stored_by(run):
        path = released / ".store" / "objects" / name
        content = path.read_bytes()
        path.unlink() if fault == "was removed" else path.write_bytes(content[:-1])
        for folder in (run, run.parent):
            status, output = trialflow("verify", folder)
            assert (status, f"{name} {fault}" in output, "from a backup" in output) == (1, True, True)
        path.write_bytes(content)
    assert trialflow("verify", run)[0] == 0


def test_a_logo_and_a_void_look_are_missed_too(out, run, trialflow):
    logo = {"role": "logo", "name": "unit.png", "size": 1} | dict.fromkeys(["sha256", "stored"], "a" * 64)
    (run / "looks.json").write_text(json.dumps({"format": 2, "earlier": [], "taken": "", "void": ["b" * 64]}))
    inputs = [*manifest_of(run)["inputs"], logo]
    reseal(run, {"inputs": [[file["name"], file["sha256"]] for file in inputs]}, inputs=inputs)
    output = trialflow("verify", run)[1]
    assert all(words in output for words in ("copy of unit.png is lost", "record of an interim look is lost"))


def test_a_store_that_was_emptied_fails_and_none_passes_with_a_warning(out, run, trialflow):
    assert NO_REPLAY not in trialflow("verify", run)[1] + trialflow("verify", run.parent)[1]
    shutil.rmtree(out / ".store")
    for folder in (run, run.parent):
        status, output = trialflow("verify", folder)
        assert (status, f"{NO_REPLAY}: there is no store" in output, "store holds" in output) == (0, True, False)
    assert trialflow("verify", run.parent, "--replay")[0] == 2
    (out / ".store").mkdir()
    assert [trialflow("verify", folder)[0] for folder in (run, run.parent)] == [1, 1]


def test_a_colleague_who_may_not_read_the_store_is_told_so(out, run, trialflow, monkeypatch):
    # The tests may run as root, whom no mode keeps out.
    def guarded(real):
        def call(path=".", *arguments, **options):
            if isinstance(path, Path) and ".store" in path.parts:
                raise PermissionError(13, "Permission denied", str(path))
            return real(path, *arguments, **options)

        return call

    monkeypatch.setattr(os, "scandir", guarded(os.scandir))
    monkeypatch.setattr(Path, "open", guarded(Path.open))
    for folder in (run, run.parent):
        status, output = trialflow("verify", folder)
        assert (status, f"{NO_REPLAY}: this account may not read" in output) == (0, True)


def test_a_store_made_beside_older_runs_answers_only_for_what_came_after(out, run, trialflow):
    shutil.rmtree(out / ".store")
    locked_plan = lock_another_plan(trialflow, out)
    for folder in (run, run.parent):
        status, output = trialflow("verify", folder)
        assert (status, NO_REPLAY in output, "was made later" in output) == (0, True, True)
    locked_plan.unlink()
    status, output = trialflow("verify", run.parent)
    assert (status, "The lock in entry 4: The store's copy of the plan is lost" in output) == (1, True)
    (out / ".store" / "objects" / manifest_of(run)["inputs"][0]["stored"]).write_bytes(b"other")
    assert trialflow("verify", run)[0] == 1


def test_a_lock_does_not_excuse_what_an_existing_store_has_lost(out, run, trialflow):
    shutil.rmtree(out / ".store" / "objects")
    lock_another_plan(trialflow, out)
    assert trialflow("verify", run)[0] == 1


def test_a_copy_of_a_run_is_not_failed_by_a_store_that_happens_to_lie_near(released, run, trialflow):
    status, output = trialflow("verify", shutil.copytree(run, released / "received" / run.name))
    assert (status, NO_REPLAY in output) == (0, True)


def test_a_study_verifies_whatever_its_index_says_and_names_what_is_no_part_of_it(out, ledger, trialflow):
    for name in ("index.html", "notes.txt", ".DS_Store"):
        (out / "SIM" / name).write_text("anything")
    status, output = trialflow("verify", out / "SIM")
    assert status == 0, output
    assert "2 completed, 1 refused" in output
    assert "does not name them: notes.txt\n" in output
    assert json.loads(ledger.read_text().splitlines()[-1])["sha256"] in output


def test_a_study_names_every_run_that_is_gone_or_changed(out, trialflow):
    first, second = sorted(out.glob("SIM/2*"))
    shutil.rmtree(first)
    (second / "estimates.csv").write_bytes(b"better")
    status, output = trialflow("verify", out / "SIM")
    assert status == 1
    assert f"Run {first.name}: Its folder was removed." in output
    assert f"Run {second.name}: estimates.csv was changed." in output


def test_a_run_in_another_runs_place_fails_the_study(out, trialflow):
    first, second = sorted(out.glob("SIM/2*"))
    shutil.rmtree(first)
    shutil.copytree(second, first)
    assert f"Run {first.name}: manifest.json was changed" in trialflow("verify", out / "SIM")[1]


def test_a_study_without_its_ledger_or_its_folder_fails(out, ledger, trialflow):
    ledger.unlink()
    assert "ledger.jsonl is missing" in trialflow("verify", out / "SIM")[1]
    shutil.rmtree(out / "SIM")
    status, output = trialflow("verify", out / "SIM")
    assert (status, "ledger.jsonl is missing" in output) == (1, True)


def test_a_study_reads_its_ledger_and_each_stored_object_once(released, trialflow, monkeypatch):
    opened = Counter()

    def counting(path, *arguments, real=Path.open, **options):
        opened[path] += 1
        return real(path, *arguments, **options)

    expected = set().union(*map(stored_by, released.glob("LOOKS/2*")))
    monkeypatch.setattr(Path, "open", counting)
    assert trialflow("verify", released / "LOOKS")[0] == 0
    assert {path.name: times for path, times in opened.items() if "objects" in path.parts} == dict.fromkeys(expected, 1)
    assert opened[released / "LOOKS" / "ledger.jsonl"] == 1


def test_a_study_takes_a_head_and_refuses_the_options_that_belong_to_one_run(out, trialflow):
    study = out / "SIM"
    assert trialflow("verify", study, "--head", Ledger(study).read().head)[0] == 0
    assert trialflow("verify", study, "--head", "0" * 64)[0] == 1
    for option in ("--data", "--out"):
        status, output = trialflow("verify", study, option, out)
        assert (status, output.startswith(option)) == (2, True)
    assert "It holds studies" in trialflow("verify", out)[1]


@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs OpenSSH")
def test_a_study_needs_an_allowed_signer_for_each_run_that_was_signed(released, trialflow):
    [run] = released.glob("KINDS/2*")
    assert "Not checked: the study's signatures" in trialflow("verify", run.parent)[1]
    status, output = trialflow("verify", run.parent, "--signers", released / "allowed_signers")
    assert (status, f"Run {run.name} was signed" in output, "1 of 1" in output) == (0, True, True)
    assert trialflow("verify", released / "LOOKS", "--signers", released / "allowed_signers")[0] == 1
    (released / "allowed_signers").write_text("")
    status, output = trialflow("verify", run.parent, "--signers", released / "allowed_signers")
    assert (status, f"Run {run.name} has no valid signature" in output) == (1, True)


@pytest.mark.slow
def test_a_replay_of_a_study_replays_each_run_and_names_the_one_that_differs(out, run, trialflow):
    reseal(run, seed=99)
    status, output = trialflow("verify", out / "SIM", "--replay")
    assert (status, output.count("Replay of run"), output.count("does not replay")) == (1, 2, 1)
    assert f"Run {run.name} does not replay" in output


def test_a_void_run_verifies_and_is_called_void_and_cannot_be_signed(out, run, ledger, trialflow):
    entered = void(run).entered
    said = f"void: monitor voided its data at {entered}. Reason: The export was cut off"
    for folder, subject in ((run, "This run"), (run.parent, f"Run {run.name}")):
        status, output = trialflow("verify", folder)
        assert (status, f"{subject} is {said}" in output, output.count("is void")) == (0, True, 1)
    assert "is void" not in trialflow("verify", min(out.glob("SIM/2*")))[1]
    before = ledger.read_bytes()
    status, output = trialflow("sign", run, "--key", ledger, "--meaning", "Approved")
    assert (status, said in output, ledger.read_bytes()) == (2, True, before)


@pytest.mark.parametrize("form", ["zip", "folder"])
@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({"a.csv": b"1\n", "b.csv": b"2\n"}, None),
        ({"export/june/a.csv": b"1\n", "export/june/b.csv": b"2\n"}, None),
        ({"export/a.csv": b"1\n"}, "has no b.csv"),
        ({"a.csv": b"3\n", "b.csv": b"2\n", "old/a.csv": b"1\n"}, "a.csv is not the file that was analysed."),
        ({"a.csv": b"1\r\n", "b.csv": b"2\n"}, "only in line ends"),
    ],
)
def test_the_data_are_found_in_a_zip_or_a_nested_folder(run, tmp_path, form, files, fault):
    analysed = {"a.csv": b"1\n", "b.csv": b"2\n"}
    inputs = [
        Input(role="data", name=name, sha256=sha256(cells), size=2, stored="") for name, cells in analysed.items()
    ]
    data = tmp_path / "cut.zip"
    with zipfile.ZipFile(data, "w") as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    if form == "folder":
        shutil.unpack_archive(data, data := tmp_path / "cut")
    findings, problems = verify_data(read_manifest(run).model_copy(update={"inputs": inputs}), data)
    assert (len(findings), [fault in problem for problem in problems]) == ((1, [True]) if fault else (2, []))


def test_a_damaged_zip_of_data_is_refused(run, tmp_path):
    (tmp_path / "cut.zip").write_bytes(b"PK")
    with pytest.raises(Refusal, match="cannot be unpacked"):
        verify_data(read_manifest(run), tmp_path / "cut.zip")
