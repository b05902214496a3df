"""Following the manual's examples, as a reader would."""

import os
import re
import shlex
import subprocess

from support.public_data import ROOT
from trialflow.cli.main import main


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(language, page):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text_of(page))


def follow(script, capsys, monkeypatch):
    """What some lines of shell print. trialflow runs in this process, which spares each command its imports."""
    return "".join(_follow_line(line, capsys, monkeypatch) for line in script.splitlines())


def _follow_line(line, capsys, monkeypatch):
    if kept := re.fullmatch(r"(\w+)=\$\((.*?)(?: \| tail -n 1)?\)", line):
        printed = _follow_line(kept[2], capsys, monkeypatch)
        monkeypatch.setenv(kept[1], printed.splitlines()[-1])
        return printed
    program, *words = shlex.split(os.path.expandvars(line), comments=True)
    if program == "cd":
        monkeypatch.chdir(*words)
        return ""
    if program != "trialflow":
        return subprocess.check_output(["bash", "-eo", "pipefail", "-c", line], text=True)
    assert main(words) == 0
    return capsys.readouterr().out
