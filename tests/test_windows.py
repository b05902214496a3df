"""What Windows does otherwise, as far as Linux can imitate it. `under_wine.py` tries a real Windows Python."""

import io
import shutil
import subprocess
import sys
import tomllib
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from support.pipeline import simulated_patients
from support.public_data import ROOT
from trialflow import Refusal, disk
from trialflow.audit import software
from trialflow.audit.ledger import Ledger
from trialflow.audit.other_programs import as_argument
from trialflow.audit.store import Store
from trialflow.cli.main import main
from trialflow.cli.text import tolerate_any_character
from trialflow.flows.run import replay
from trialflow.flows.run.index import write_index
from trialflow.flows.server.session import own_server
from trialflow.intake.derived.arithmetic import OPERATIONS
from trialflow.readers.formats import read_table
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.table import Wanted, since_1970
from trialflow.schemas.plan.tables import File
from trialflow.schemas.refusal import Failure


def windows_error(code):
    error = PermissionError(13, "Access is denied")
    error.winerror = code
    return error


def pipe_in_cp1252(monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", "surrogateescape", write_through=True)
    monkeypatch.setattr(sys, "stdout", pipe)
    monkeypatch.setattr(sys, "stderr", pipe)
    tolerate_any_character()
    return pipe.buffer


def test_a_code_page_gets_a_hyphen_for_the_minus_sign_and_escapes_for_what_else_it_lacks(monkeypatch):
    written = pipe_in_cp1252(monkeypatch)
    print("−4.2 µg in Łódź")
    assert written.getvalue() == b"-4.2 \xb5g in \\u0141\xf3d\\u017a\n"


def test_a_printed_draft_is_utf8_whatever_the_code_page(tmp_path, monkeypatch):
    simulated_patients().to_csv(tmp_path / "Łódź.csv", index=False)
    monkeypatch.chdir(tmp_path)
    written = pipe_in_cp1252(monkeypatch)
    assert main(["init", "Łódź.csv", "--out", "-"]) == 0
    assert 'path = "Łódź.csv"'.encode() in written.getvalue()
    assert tomllib.loads(written.getvalue().decode())["data"]["path"] == "Łódź.csv"


def test_a_move_waits_for_a_file_that_is_in_use_but_not_for_ever(tmp_path, monkeypatch):
    def replace(source, destination, real=Path.replace):
        if refusals:
            raise refusals.pop()
        real(source, destination)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(disk.time, "sleep", lambda _: None)
    store, refusals = Store(tmp_path), [windows_error(5), windows_error(32)]
    store.root.mkdir()
    store.write(store.root / "head", b"new")
    assert (store.root / "head").read_bytes() == b"new"
    refusals = [windows_error(32)] * 100
    with pytest.raises(PermissionError):
        store.write(store.root / "head", b"newer")


@pytest.fixture
def read_only_files_stay(monkeypatch):
    def guarded(real, position):
        def change(*paths, dir_fd=None):
            try:
                mode = disk.os.stat(paths[position], dir_fd=dir_fd).st_mode
            except FileNotFoundError:
                mode = 0o200
            if not mode & 0o200:
                raise PermissionError(13, "Access is denied")
            return real(*paths, dir_fd=dir_fd) if dir_fd else real(*paths)

        return change

    monkeypatch.setattr("os.unlink", guarded(disk.os.unlink, 0))
    monkeypatch.setattr("os.replace", guarded(disk.os.replace, 1))


def test_a_draft_is_removed_and_the_index_replaced_though_they_are_read_only(tmp_path, read_only_files_stay):
    out = shutil.copytree(ROOT / "tests/audit/format1", tmp_path / "reports", copy_function=shutil.copyfile)
    with Store.create(out).staged({"tables/one.rtf": b""}) as draft:
        assert (draft / "tables/one.rtf").exists()
    assert not draft.exists()
    index = out / "SIM/index.html"
    index.write_text("outdated")
    index.chmod(0o444)
    write_index(Ledger(out / "SIM"))
    assert max(out.glob("SIM/2*")).name in index.read_text()


def test_on_windows_a_report_is_not_made_inside_the_store_whose_permissions_it_would_keep(tmp_path, monkeypatch):
    store = Store.create(tmp_path)
    monkeypatch.setattr(sys, "platform", "win32")
    with store.staged({"report.html": b""}) as draft:
        assert draft.parent == tmp_path / ".drafts"


def test_an_output_folder_too_deep_for_windows_is_refused_only_where_paths_are_limited(tmp_path, monkeypatch):
    def touch(path, real=Path.touch):
        if len(str(path)) >= 260:
            raise FileNotFoundError(2, "The system cannot find the path specified")
        real(path)

    out = tmp_path / ("a" * 160)
    assert Store.create(out).root.is_dir()
    monkeypatch.setattr(Path, "touch", touch)
    with pytest.raises(Refusal, match=r"too long.*at most 159 characters"):
        Store.create(out)


def test_study_ids_that_differ_only_in_case_do_not_share_a_folder(tmp_path, monkeypatch):
    (tmp_path / "SIM").mkdir()
    Ledger(tmp_path / "sim").refuse_namesake()
    monkeypatch.setattr(Path, "is_dir", lambda path: (path.parent / path.name.upper()).exists())
    Ledger(tmp_path / "SIM").refuse_namesake()
    with pytest.raises(Refusal, match='write \\[study\\] id = "SIM"'):
        Ledger(tmp_path / "sim").refuse_namesake()


def test_the_source_is_hashed_in_one_order_though_paths_sort_without_case(monkeypatch):
    in_order = software.source_files("flows")
    monkeypatch.setattr(Path, "__lt__", lambda one, other: str(one).lower() < str(other).lower())
    assert software.source_files("flows") == in_order


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a clone")
def test_git_for_windows_converts_no_line_end_in_a_checkout():
    listed = subprocess.check_output(["git", "ls-files", "--eol"], cwd=ROOT, text=True).splitlines()
    assert [line for line in listed if "eol=lf" not in line and "attr/-text" not in line] == []


@pytest.mark.parametrize(
    ("text", "quoted"), [("reports/SIM", "reports/SIM"), ("My trial/é", '"My trial/é"'), ("$HOME a", "'$HOME a'")]
)
def test_an_argument_is_quoted_for_every_shell_where_that_is_safe(text, quoted):
    assert as_argument(text) == quoted


def test_a_time_before_1970_is_read():
    assert since_1970(-3653 * 86_400) == datetime(1960, 1, 1, tzinfo=UTC)


def test_a_file_dated_1960_is_read_though_pyreadstat_cannot_convert_that_date(tmp_path, monkeypatch):
    def refuse(seconds):
        raise OSError(22, "Invalid argument")

    pyreadstat.write_xport(pd.DataFrame({"AGE": [41.0, 52.0]}), tmp_path / "trial.xpt")
    as_on_windows = SimpleNamespace(datetime=SimpleNamespace(fromtimestamp=refuse))
    monkeypatch.setattr("pyreadstat._readstat_parser.datetime", as_on_windows)
    table = read_table((tmp_path / "trial.xpt").read_bytes(), "trial.xpt", File(path="trial.xpt"), Wanted(()))
    assert [column.numbers.tolist() for column in table.columns.values()] == [[41, 52]]


@pytest.mark.slow
def test_the_server_says_that_its_port_is_taken(tmp_path):
    store = Store.create(tmp_path)
    with own_server(store) as first:
        port = int(first.address.rpartition(":")[2])
        with own_server(store, port=port) as second, pytest.raises(Failure, match=f"Port {port} is in use"):
            second.wait_until_ready()


@pytest.mark.parametrize(
    ("row", "same"),
    [
        (b"0.37079999999999996,0.4", True),
        (b"0.370801,0.4", False),
        (b"0.3708,0.40", False),
        (b",0.4", False),
        (b"0.3708,0.4\r\n1,1", False),
    ],
)
def test_only_the_last_digits_of_a_raw_value_may_differ_on_another_system(row, same):
    assert replay._has_same_numbers(b"stat,formatted\r\n" + row, b"stat,formatted\r\n0.3708,0.4") == same


def test_the_size_of_a_picture_in_word_is_part_of_its_figure_and_its_description_is_not():
    def word(height, description):
        with zipfile.ZipFile(file := io.BytesIO(), "w") as parts:
            parts.writestr("document.xml", f'<wp:extent cx="6172200" cy="{height}"/><wp:docPr descr="{description}"/>')
        return replay._without_figures("report.docx", file.getvalue())

    assert word(3176015, "9.4") == word(3176016, "9.4") != word(3176016, "9.5")


@pytest.mark.slow
def test_a_logarithm_that_differs_in_its_last_bit_replays_only_on_another_system(study, monkeypatch, capsys):
    study.edit_plan('numeric = ["age"]', 'numeric = ["log_age"]\n[variables.log_age]\nformula = "log(age)"')
    monkeypatch.setattr("platform.platform", lambda: "Linux-6.1.0-18-amd64-x86_64-with-glibc2.36")
    command = ["verify", str(study.sealed_run()), "--replay"]
    monkeypatch.setitem(OPERATIONS, "log", lambda values, log=OPERATIONS["log"]: np.nextafter(log(values), 0))
    assert main(command) == 1
    monkeypatch.setattr("platform.platform", lambda: "Linux-6.1.0-21-amd64-x86_64-with-glibc2.36")
    assert main(command) == 1
    monkeypatch.setattr("platform.platform", lambda: "Windows-10")
    assert main(command) == 0
    assert "Not compared: the data's fingerprint, because" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("table", "excused"),
    [
        ('[tables.ages]\nnumeric = ["older"]\nformulas = { older = "exp(age)" }', True),
        ('[tables.ages]\nnumeric = ["older"]\nformulas = { older = "sqrt(age)" }', False),
        ('[listings.ages]\ncolumns = ["older"]\nformulas = { older = "exp(age)" }', False),
    ],
)
def test_a_tables_own_formulas_count_and_a_listings_do_not(study, table, excused):
    study.edit_plan("[bootstrap]", f"{table}\n[bootstrap]")
    assert replay._rounds_by_system(parse_plan(study.plan.read_bytes(), "plan.toml")) == excused


@pytest.mark.slow
def test_a_logarithm_that_no_analysis_uses_excuses_no_fingerprint(study, monkeypatch, capsys):
    study.edit_plan('numeric = ["age"]', 'numeric = ["age"]\n[variables.log_age]\nformula = "log(age)"')
    run = study.sealed_run()
    monkeypatch.setattr("trialflow.intake.assemble._fingerprint", lambda *_: "0" * 64)
    monkeypatch.setattr("platform.platform", lambda: "Windows-10")
    assert main(["verify", str(run), "--replay"]) == 1
    assert "The replay's data has another fingerprint than the run's." in capsys.readouterr().out
