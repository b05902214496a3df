"""The manual's guide to a year of a study, with the service of its systemd unit."""

import re
import shlex
import shutil
import zipfile

import pandas as pd

from support.following import blocks, follow, text_of
from support.public_data import ROOT
from support.serverless import without_a_server
from support.serving import serve_here
from trialflow.cli import qualify
from trialflow.cli.main import main

PAGE = "docs/operations.md"


def test_the_guide_to_a_year_gives_what_it_says(tmp_path, prefect_server, capsys, monkeypatch):
    shutil.copytree(ROOT / "examples" / "looks", tmp_path / "examples" / "looks")
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "examples/looks/plan.toml").open("a") as plan:
        plan.write('\n[report]\nformats = ["rtf"]\n')
    # tests/against_r runs this command, which takes a minute. Here only its arguments are read.
    monkeypatch.setattr(qualify, "execute", lambda arguments: 0)
    [unit] = blocks("ini", PAGE)
    _, *service = shlex.split(re.search(r"ExecStart=(.*)", unit.replace("\\\n", ""))[1])
    guide = text_of(PAGE).partition("## Run a study for a year")[2].partition("\n## ")[0]
    printed = ""
    for script in re.findall(r"(?s)```sh\n(.*?)```", guide):
        with without_a_server():
            printed += follow(script, capsys, monkeypatch)
        if "trial/drops/" in script:
            printed += serve_here([*service, "--settle", "0.01"], capsys)
    assert [quoted for quoted in re.findall(r"(?m)^> (.*)", guide) if quoted not in printed] == []
    assert printed.count("Look 2 was repeated") == 2

    runs = sorted(tmp_path.glob("trial/reports/LOOKS/*/looks.csv"), key=lambda path: path.stat().st_mtime_ns)
    wrong, last = pd.read_csv(runs[1]), pd.read_csv(runs[-1])
    assert last[["patients", "repeated", "last"]].to_numpy().tolist() == [
        [100, False, False],
        [180, True, False],
        [240, False, True],
    ]
    assert last["boundary"][1] == wrong["boundary"][1] and last["z"][1] != wrong["z"][1]
    assert [main(["verify", str(looks.parent), "--replay"]) for looks in runs[1:3]] == [0, 0]
    assert zipfile.is_zipfile(tmp_path / "trial" / "LOOKS.zip")
