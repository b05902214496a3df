"""An output folder in git: the store stays out, line ends stay as they are, and a checkout says what it lacks."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support.forgery import sha256
from support.pipeline import PLAN, simulated_patients
from trialflow.audit.ledger import Ledger
from trialflow.audit.manifest import Input, read_manifest
from trialflow.audit.original_data import verify_data
from trialflow.audit.store import Store

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
LACKS_THE_STORE = "the original ledger may have later entries"


def git(folder, *words):
    alone = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    alone |= {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    settings = "-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "core.autocrlf=true"
    return subprocess.run(["git", *settings, *words], cwd=folder, env=alone, check=True, capture_output=True).stdout


def checked_out(out):
    """The output folder as someone on Windows gets it from git."""
    for words in (["init"], ["add", "."], ["commit", "-m", "Reports"], ["clone", ".", out.parent / "checkout"]):
        git(out, *words)
    return out.parent / "checkout"


def with_crlf(path):
    path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def out(out):
    """As an earlier release left it, with nothing that speaks to git."""
    (out / ".gitattributes").unlink(missing_ok=True)
    return out


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


def test_git_takes_the_runs_and_simulations_byte_for_byte_and_nothing_of_the_store(out, run, trialflow):
    simulation = Path("simulations/small-trial/20260101T000000Z-0a1b2c")
    Store.create(out).publish({"summary.csv": b"a\r\nb\r\n", "tables/one.rtf": b"a\nb\n"}, out / simulation)
    checkout = checked_out(out)
    assert not (checkout / ".store").exists()
    for folder in ("SIM", simulation):
        assert files_in(checkout / folder) == files_in(out / folder)
    assert trialflow("verify", checkout / "SIM" / run.name)[0] == 0


def test_the_users_own_attributes_and_files_are_left_alone(out):
    (out / ".gitattributes").write_bytes(b"* text eol=crlf")
    (out / "notes.txt").write_bytes(b"mine\n")
    Store.create(out)
    once = (out / ".gitattributes").read_bytes()
    Store.create(out)
    assert (out / ".gitattributes").read_bytes() == once
    checkout = checked_out(out)
    assert (checkout / "notes.txt").read_bytes() == b"mine\r\n"
    assert files_in(checkout / "SIM") == files_in(out / "SIM")


def test_a_checkout_says_what_it_cannot_know_without_the_store(out, run, plan, trialflow):
    # No run has this plan, so only the store has a copy.
    plan.write_text(PLAN.replace("seed = 1", "seed = 3"))
    assert trialflow("lock", plan, "--out", out)[0] == 0
    commands = [["verify", Path("SIM", run.name)], ["history", "."]]
    for command, path in commands:
        assert LACKS_THE_STORE not in trialflow(command, out / path)[1]
    checkout = checked_out(out)
    for command, path in commands:
        status, output = trialflow(command, checkout / path)
        assert (status, LACKS_THE_STORE in output, "In full" in output) == (0, True, False)
    assert "A checkout from git has no store" in trialflow("verify", checkout / "SIM" / run.name, "--replay")[1]

    plan.write_text(PLAN.replace("seed = 1", "seed = 2"))
    assert trialflow("lock", plan, "--out", checkout)[0] == 2
    output = trialflow("lock", plan, "--out", checkout, "--reason", "Another seed")[1]
    assert all(words in output for words in ("after 2 unblinded runs", LACKS_THE_STORE, "has changed is not known"))
    status, output = trialflow("verify", checkout / "SIM" / run.name, "--replay")
    assert (status, "git leaves out the store" in output) == (1, True)


@pytest.mark.slow
def test_a_run_in_a_checkout_finds_the_locked_plan_in_an_earlier_run(study, trialflow):
    trialflow(*study.arguments("lock"))
    study.sealed_run()
    study.out = checked_out(study.out)
    study.edit_plan("seed = 1", "seed = 2")
    study.save(simulated_patients(64))
    run = study.sealed_run()
    told = json.loads((run / "replay.json").read_text())
    assert told["standing"]["from_lock"]["differences"] == [["bootstrap.seed", "1", "2"]]
    assert "could not be read from the store" in told["changes"]["note"]
    assert trialflow("verify", run, "--replay")[0] == 0


@pytest.mark.parametrize("name", ["manifest.json", "plan.toml", "audit.jsonl", "../ledger.jsonl"])
def test_converted_line_ends_are_named_and_only_where_they_are_the_whole_cause(run, trialflow, name):
    with_crlf(run / name)
    status, output = trialflow("verify", run)
    assert (status, "only in line ends" in output, Path(name).name in output) == (1, True, True)
    (run / name).write_bytes((run / name).read_bytes().replace(b"a", b"b"))
    status, output = trialflow("verify", run)
    assert (status, "line ends" in output) == (1, False)


def test_line_ends_are_named_in_a_simulation_and_in_data_that_lost_their_carriage_returns(run, tmp_path, trialflow):
    (folder := tmp_path / "copy").mkdir()
    (folder / "a.csv").write_bytes(b"a\nb\n")
    original = sha256(b"a\r\nb\r\n")
    (folder / "simulation.json").write_text(json.dumps({"format": 1, "outputs": {"a.csv": original}}))
    assert "The change to a.csv is only in line ends" in trialflow("verify", folder)[1]
    analysed = Input(role="data", name="a.csv", sha256=original, size=6, stored="")
    manifest = read_manifest(run).model_copy(update={"inputs": [analysed]})
    for data in (folder, folder / "a.csv"):
        [problem] = verify_data(manifest, data)[1]
        assert "only in line ends" in problem


def test_a_converted_ledger_takes_an_entry_and_is_whole_once_converted_back(out, ledger, plan, trialflow):
    shutil.rmtree(out / ".store")
    with_crlf(ledger)
    status, output = trialflow("lock", plan, "--out", out)
    assert (status, "only in line ends" in output) == (2, True)
    assert "after at least 2 unblinded runs" in trialflow("lock", plan, "--out", out, "--reason", "Late")[1]
    ledger.write_bytes(ledger.read_bytes().replace(b"\r\n", b"\n"))
    contents = Ledger(out / "SIM").read()
    assert (contents.problems, len(contents.entries)) == ((), 4)
