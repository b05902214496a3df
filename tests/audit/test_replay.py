"""Replays of a run that follows the stored runs of format 1, and of forgeries whose hashes were all done again."""

import io
import json
import shutil
import subprocess
import sys
import threading
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from support.forgery import reseal, sha256
from support.pipeline import MARKER, SECOND_OUTCOME, Study, files_holding, manifest_of, simulated_patients
from trialflow.audit.rendition import compare_table
from trialflow.cli.main import main
from trialflow.flows.run import replay
from trialflow.schemas.results import SCHEMAS
from trialflow.tasks import progress

pytestmark = pytest.mark.slow


def after_format_1(folders):
    study = Study(folders.mktemp("replayed"))
    shutil.copytree(Path(__file__).parent / "format1", study.out, copy_function=shutil.copyfile)
    return study


def copy_of(run, folder):
    skipped = shutil.ignore_patterns("cache")
    out = shutil.copytree(run.parents[1], folder / "moved", copy_function=shutil.copyfile, ignore=skipped)
    return out / "SIM" / run.name


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return after_format_1(tmp_path_factory).sealed_run()


@pytest.fixture
def new_run(made, tmp_path):
    return copy_of(made, tmp_path)


@pytest.fixture(scope="module")
def made_in_every_format(tmp_path_factory):
    study = after_format_1(tmp_path_factory)
    study.edit_plan("[bootstrap]", SECOND_OUTCOME)
    study.edit_plan('["mim"]', '["mim"]\nmultiplicity = "holm"')
    study.edit_plan('column = "pain"', 'column = "pain"\ntipping_point = true')
    study.edit_plan('["rtf"]', '["pdf", "html", "docx", "rtf"]')
    return study.sealed_run()


@pytest.fixture(scope="module")
def made_again():
    """Stand-ins for the replay's slow stages, each of which does its real work once for the run in every format.

    No forgery here touches what the analysis or the figures are made from. One changes the plan that is printed.
    """

    def once(stage, key=lambda *_: None):
        outputs = {}

        def remembering(*arguments):
            if key(*arguments) not in outputs:
                outputs[key(*arguments)] = stage(*arguments)
            return outputs[key(*arguments)]

        return remembering

    return {
        "analyse_again": once(replay.analyse_again),
        "draw_figures": once(replay.draw_figures),
        "render": once(replay.render, key=lambda plan, summary, results, figures, provenance, logo: repr(provenance)),
    }


@pytest.fixture
def every_format(made_in_every_format, made_again, tmp_path, monkeypatch):
    for name, stage in made_again.items():
        monkeypatch.setattr(replay, name, stage)
    return copy_of(made_in_every_format, tmp_path)


def edit_word(path, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as before, zipfile.ZipFile(path, "w") as after:
        for part in before.infolist():
            after.writestr(part, before.read(part).replace(old, new))


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


def edit_tables(run, change):
    record = json.loads((run / "replay.json").read_text())
    objects = run.parents[1] / ".store" / "objects"
    stored = json.loads((objects / record["tables"]).read_text())
    change(stored["tables"])
    content = json.dumps(stored).encode()
    (objects / sha256(content)).write_bytes(content)
    (run / "replay.json").write_text(json.dumps(record | {"tables": sha256(content)}))


def test_a_run_that_follows_an_earlier_releases_is_made_again_whole(new_run, trialflow):
    status, output = trialflow("verify", new_run, "--replay")
    assert status == 0, output
    assert "All the result tables are identical" in output
    assert "byte for byte: ard.csv, conclusions.csv, estimates.csv, tables/." in output
    assert "Not compared" not in output
    changes = json.loads((new_run / "replay.json").read_text())["changes"]
    assert (changes["patients_removed"], changes["cells_changed"], changes["note"]) == (4, {}, "")
    assert changes["estimates_before"]["estimate"]["cells"] == ["-1.3038839531256552"]
    assert files_holding(MARKER, new_run) == []


def test_a_long_replay_says_that_it_is_running(made, monkeypatch):
    said, spoke = [], threading.Event()

    class Listener(progress.Progress):
        interval = 0.001

        def say(self, text):
            said.append(text)
            spoke.set()

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(replay, "_replay", lambda *_: spoke.wait(10) and replay.Replay())
    with progress.reporting_to(Listener()):
        assert main(["verify", str(made), "--replay"]) == 0
    assert said[0].startswith("Replay: running for 0:00:")


def test_the_hash_of_the_results_is_that_of_the_stored_tables_whatever_was_imported_first(made):
    stated = manifest_of(made)["results_sha256"]
    assert sha256((made.parents[1] / ".store" / "objects" / stated).read_bytes()) == stated
    script = (
        "import sys, trialflow.schemas.{first}; from trialflow.schemas.results import Results;"
        "from pathlib import Path; from trialflow.audit.rendition import *; run = Path(sys.argv[1]);"
        "print(results_sha256(Results(**stored_tables(Store(run.parents[1]), read_rendition(run)))))"
    )
    for first in ("looks", "kinds"):
        command = [sys.executable, "-c", script.format(first=first), made]
        assert subprocess.check_output(command, text=True).strip() == stated


def test_every_format_is_rendered_again_and_prints_the_plan_that_was_replayed(every_format, trialflow):
    run = every_format
    status, output = trialflow("verify", run, "--replay")
    assert status == 0, output
    assert "All the result tables are identical" in output
    assert (
        "byte for byte: ard.csv, conclusions.csv, estimates.csv, report.docx, report.html, report.pdf, tables/."
        in output
    )

    edit(run / "plan.toml", b"[study]", b"# Registered in advance\n[study]")
    content = (run / "plan.toml").read_bytes()
    (run.parents[1] / ".store" / "objects" / sha256(content)).write_bytes(content)
    plan = manifest_of(run)["plan"] | dict.fromkeys(["sha256", "stored"], sha256(content))
    reseal(run, {"plan_sha256": sha256(content)}, plan=plan)
    assert trialflow("verify", run)[0] == 0
    assert "report.html is not what the results render to" in trialflow("verify", run, "--replay")[1]


@pytest.mark.parametrize(
    ("name", "other"), [("platform.platform", "Another system"), ("trialflow.tasks.steps.font_files", {"new.ttf": ""})]
)
def test_on_another_system_figures_may_differ_but_text_may_not(every_format, trialflow, monkeypatch, name, other):
    run = every_format
    monkeypatch.setattr(name, lambda: other)
    edit(run / "report.html", b"image/png;base64,iVBOR", b"image/png;base64,AAAAR")
    edit(run / "report.html", b"image/svg+xml;base64,", b"image/svg+xml;base64,AAAA")
    edit(run / "report.pdf", b"%%EOF", b"\n%%EOF")
    edit_word(run / "report.docx", b"&lt;0.001", b"0.049")
    reseal(run)
    output = trialflow("verify", run, "--replay")[1]
    assert "identical in text and tables: report.html." in output
    assert "Not compared: report.pdf" in output
    assert "report.docx is not what the results render to" in output


def test_a_p_value_edited_in_any_format_is_caught(every_format, trialflow):
    run = every_format
    table = next(path for path in sorted(run.glob("tables/*.rtf")) if b"<0.001" in path.read_bytes())
    edit(table, b"<0.001", b"0.049")
    edit(run / "report.html", b"&lt;0.001", b"0.049")
    edit(run / "ard.csv", b"<0.001", b"0.049")
    edit(run / "report.pdf", b"%%EOF", b"% p=0.049\n%%EOF")
    edit_word(run / "report.docx", b"&lt;0.001", b"0.049")
    reseal(run)
    assert trialflow("verify", run)[0] == 0
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    failed = {line.split()[0] for line in output.splitlines() if "is not what the results render to" in line}
    assert failed == {"ard.csv", "report.docx", "report.html", "report.pdf", f"tables/{table.name}"}


@pytest.mark.parametrize(("table", "column"), [("conclusions", "p_adjusted"), ("tipping_points", "shift")])
def test_a_number_changed_in_the_stored_tables_is_named(every_format, trialflow, table, column):
    edit_tables(every_format, lambda tables: tables[table][column]["cells"].__setitem__(0, "0.04"))
    reseal(every_format)
    status, output = trialflow("verify", every_format, "--replay")
    assert status == 1
    assert f"{column} was 0.04" in output


def test_rounding_on_another_processor_fails_neither_the_tables_nor_the_report(new_run, trialflow, monkeypatch):
    def analyse(*arguments, real=replay.analyse_again):
        results = real(*arguments)
        results.estimates["estimate"] *= 1 + 1e-12
        return results

    monkeypatch.setattr(replay, "analyse_again", analyse)
    status, output = trialflow("verify", new_run, "--replay")
    assert status == 0, output
    assert "estimates agree to within 1.0e-12" in output
    assert "byte for byte: ard.csv" in output


@pytest.mark.parametrize(
    ("name", "said"),
    [("replay.json", "was removed"), ("ard.csv", "was removed"), ("estimates.csv", "is missing")],
)
def test_a_file_dropped_from_the_folder_and_the_manifest_is_missed(new_run, trialflow, name, said):
    (new_run / name).unlink()
    reseal(new_run)
    status, output = trialflow("verify", new_run, "--replay")
    assert status == 1
    assert f"{name} {said}" in output


@pytest.mark.parametrize("name", ["replay.json", "estimates.csv", "audit.jsonl"])
def test_a_file_that_cannot_be_parsed_is_named(new_run, trialflow, name):
    (new_run / name).write_bytes(b"\xff[")
    reseal(new_run)
    status, output = trialflow("verify", new_run, "--replay")
    assert status == 1
    assert (f"{name} does not say" if name == "replay.json" else f"Cannot replay: {name}") in output


def test_a_record_of_a_newer_format_is_refused_with_the_cure(new_run, trialflow):
    edit(new_run / "replay.json", b'"format": 1', b'"format": 2')
    reseal(new_run)
    assert "replay.json is in format 2, from a newer trialflow" in trialflow("verify", new_run, "--replay")[1]


def test_another_releases_run_may_lack_tables_and_columns_and_says_what_was_not_compared(new_run, trialflow):
    edit_tables(new_run, lambda tables: (tables.pop("balance"), tables["conclusions"].pop("boundary")))
    reseal(new_run, source_sha256="0" * 64)
    status, output = trialflow("verify", new_run, "--replay")
    assert status == 0, output
    assert "Not compared: the tables balance" in output
    assert "Not compared: the report (ard.csv, conclusions.csv, tables/)" in output


def test_a_run_of_format_1_says_what_was_not_compared(run, trialflow):
    assert "Not compared: the report" in trialflow("verify", run, "--replay")[1]


def test_estimates_that_lack_later_columns_replay_and_take_a_further_run(run, tmp_path, serverless, monkeypatch):
    table = pd.read_csv(run / "estimates.csv", dtype=str, keep_default_na=False)
    table.drop(columns=["subgroup", "df", "failed", "note"]).to_csv(run / "estimates.csv", index=False)
    reseal(run)
    assert main(["verify", str(run), "--replay"]) == 0
    changes = json.loads((Study(tmp_path).run() / "replay.json").read_text())["changes"]
    assert changes["estimates_before"]["estimate"]["cells"] == ["-1.3038839531256552"]


def test_a_manifest_that_claims_to_be_blind_does_not_escape_the_comparison(run, trialflow):
    reseal(run, blind=True)
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert "blind = True" in output


@pytest.mark.parametrize(
    ("forged", "said"),
    [
        ((), "plan.toml is not the plan that the manifest names"),
        (("sha256",), "is not the one that was stored and used"),
        (("sha256", "stored"), "disagree on the run's plan"),
    ],
)
def test_another_plan_in_the_folder_is_caught_without_a_replay(run, trialflow, forged, said):
    edit(run / "plan.toml", b'column = "pain"', b'column = "sleep"')
    reseal(run, plan=manifest_of(run)["plan"] | dict.fromkeys(forged, sha256((run / "plan.toml").read_bytes())))
    status, output = trialflow("verify", run)
    assert status == 1
    assert said in output


@pytest.mark.parametrize("name", SCHEMAS)
def test_every_cell_of_every_table_is_compared(name):
    cells = {"f": (0.5, 0.50001), "i": (1, 2), "b": (True, False)}
    pairs = {key: cells.get(str(column.dtype)[0], ("a", "b")) for key, column in SCHEMAS[name].columns.items()}
    recorded = pd.DataFrame({key: [pair[0]] for key, pair in pairs.items()})
    assert not compare_table(name, recorded, recorded, list(pairs)).differences
    assert compare_table(name, recorded, recorded[:0], list(pairs)).differences
    for key, (_, other) in pairs.items():
        assert compare_table(name, recorded, recorded.assign(**{key: other}), list(pairs)).differences


@pytest.mark.parametrize(("changes", "status"), [({"source_sha256": "0" * 64}, 0), ({}, 1)])
def test_only_another_releases_run_may_lack_the_risks_beside_coxs_model(study, trialflow, changes, status):
    study.save(simulated_patients().assign(died=lambda frame: frame["sleep"].notna() * 1))
    time = 'column = "age"\ntype = "time_to_event"\nstatus = "died"\nevent = 1\nhorizon = 50\nprimary = "cox"'
    study.edit_plan('column = "pain"', time)
    study.edit_plan('numeric = ["age"]', "")
    study.edit_plan('["ps"]', '["cox"]')
    run = study.sealed_run()
    lines = (run / "estimates.csv").read_bytes().splitlines(keepends=True)
    (run / "estimates.csv").write_bytes(b"".join(line for line in lines if b",unadj," not in line))
    reseal(run, **changes)
    exit_status, output = trialflow("verify", run, "--replay")
    assert exit_status == status, output
    assert ("Not compared: difference, ratio" in output) == (status == 0)
