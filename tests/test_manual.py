"""The README and the first analysis, followed as a reader would."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from pypdf import PdfReader

from support.following import blocks, follow, text_of
from support.public_data import ROOT
from trialflow.cli.main import main, parse


@pytest.mark.slow
def test_the_first_analysis_gives_the_result_that_it_promises(tmp_path, serverless, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    page = "docs/first-analysis.md"
    (draft, analyse), [plan], [python] = (blocks(language, page) for language in ("sh", "toml", "python"))
    follow(draft, capsys, monkeypatch)
    Path("plan.toml").write_text(plan, encoding="utf-8")
    follow(analyse, capsys, monkeypatch)
    exec(python, {})
    [report] = tmp_path.glob("first/reports/FIRST/*/report.pdf")
    promised = re.search(r"difference of (\S+ mmHg) \((95% CI .*?)\)", text_of(page))
    assert ", ".join(promised.groups()) in " ".join(PdfReader(report).pages[0].extract_text().split())

    # The README's commands are the same three, less the editing.
    commands = {line.partition("#")[0].strip() for line in blocks("sh", "README.md")[1].splitlines()}
    assert all(command in draft + analyse for command in commands)


@pytest.mark.slow
def test_the_readmes_python_example_finds_the_simulated_effect(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(*blocks("python", "README.md"), names := {})
    [primary] = names["result"].primary.itertuples()
    assert primary.ci_low < -4 < primary.ci_high < 0


def test_the_readmes_make_targets_exist():
    commands = re.findall(r"`(make \w+)`", text_of("README.md"))
    assert commands == ["make demo", "make test"]
    for command in commands:
        assert ".venv/bin/" in subprocess.check_output([*command.split(), "--dry-run"], cwd=ROOT, text=True)


def test_the_readmes_two_commands_need_no_make_and_name_files_of_a_clone():
    install, run = (line.split() for line in blocks("sh", "README.md")[0].splitlines())
    assert install[:4] == ["python", "-m", "pip", "install"] and (ROOT / install[-2]).is_file()
    assert run[:3] == ["python", "-m", "trialflow"] and (ROOT / parse(run[3:]).plan).is_file()


def test_the_example_report_verifies():
    assert main(["verify", str(ROOT / "reports" / "example")]) == 0
