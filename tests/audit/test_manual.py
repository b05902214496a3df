"""The commands and code in docs/operations.md and docs/audit.md."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from support.following import blocks, follow
from support.pipeline import Study
from support.serverless import without_a_server
from trialflow.cli.main import parse


def test_the_shell_examples_run(tmp_path, prefect_server, capsys, monkeypatch):
    # A smaller trial stands in for the demo.
    Study(tmp_path / "examples" / "demo").edit_plan('"SIM"', '"DEMO"')
    monkeypatch.chdir(tmp_path)
    with without_a_server():
        # The page's other blocks are its guide to a year, which has a test of its own.
        follow(blocks("sh", "docs/operations.md")[0], capsys, monkeypatch)
    # These alone of the manual's runs go through a real shell, the installed command and a server.
    script = "".join(blocks("sh", "docs/audit.md"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    printed = subprocess.check_output(["bash", "-eo", "pipefail", "-c", script], text=True)
    assert "estimates are identical" in printed
    assert printed.count("  completed  ") == 2
    assert "in demo.zip, with 2 completed runs" in printed


def test_the_examples_that_need_a_server_or_a_cluster_use_real_options():
    commands = [shlex.split(block) for block in blocks("text", "docs/operations.md") if block.startswith("trialflow")]
    assert [parse(words[1:]).plan.name for words in commands] == ["plan.toml"] * 2


def test_the_recipe_for_checking_a_record_by_hand_works(run, ledger):
    exec(*blocks("python", "docs/audit.md"), names := {})
    records = [(run / "manifest.json").read_text(), *ledger.read_text().splitlines()]
    assert [names["is_intact"](text) for text in records] == [True] * 4
    assert not names["is_intact"](records[0].replace("statistician", "programmer"))
