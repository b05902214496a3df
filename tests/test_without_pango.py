"""A machine without Pango writes all but the PDF, says so, and records no PDF."""

import json
import warnings

import pytest

import trialflow
from support.forgery import reseal
from support.pipeline import manifest_of
from trialflow.cli.main import main
from trialflow.rendering.writers import pdf

pytestmark = pytest.mark.slow
CURE = "apt-get install libpango"
LISTING = '[listings.ages]\ncolumns = ["age"]\n\n[bootstrap]'


def remove_pango(patch):
    def refuse():
        raise trialflow.Refusal(pdf._NO_PANGO)

    patch.setattr(pdf, "load_weasyprint", refuse)
    patch.setattr("trialflow.tasks.steps.load_weasyprint", refuse)


@pytest.fixture
def study(study, serverless, monkeypatch):
    """With the default formats, and no figure to draw."""
    study.edit_plan('formats = ["rtf"]', "blind = true")
    study.edit_plan("[bootstrap]", LISTING)
    # Typesetting takes seconds, and has its own tests.
    for module in ("rendering.report", "flows.sap"):
        monkeypatch.setattr(f"trialflow.{module}.pdf_bytes", lambda _: b"%PDF-1.7\nstartxref")
    return study


def test_a_run_has_its_other_formats_and_a_warning_and_replays_where_there_is_pango(study, tmp_path, capsys):
    with pytest.MonkeyPatch.context() as patch:
        remove_pango(patch)
        assert main(study.arguments()) == 0
        assert CURE in capsys.readouterr().out
        [run] = study.runs
        assert main(["listings", str(run), "--to", str(tmp_path / "listings")]) == 0
        assert CURE in capsys.readouterr().err
    assert [name for name in manifest_of(run)["outputs"] if "report" in name] == ["report.docx", "report.html"]
    assert [name for name, _ in study.ledger[-1]["files"]] == ["ages.csv", "ages.rtf"]
    assert not list(tmp_path.rglob("*.pdf"))
    assert "report.pdf" not in (run.parent / "index.html").read_text()
    assert main(["verify", str(run), "--replay"]) == 0
    output = capsys.readouterr().out
    assert "byte for byte: ard.csv, report.docx, report.html." in output
    assert "The run has no report.pdf. Its manifest says that its machine lacked Pango." in output


@pytest.mark.parametrize("has_pango", [True, False])
def test_a_pdf_that_the_plan_names_is_missed_whatever_the_manifest_says(study, monkeypatch, capsys, has_pango):
    study.edit_plan("blind = true", 'blind = true\nformats = ["pdf", "html"]')
    run = study.sealed_run()
    (run / "report.pdf").unlink()
    for path in (run / "manifest.json", run.parent / "ledger.jsonl"):
        path.chmod(0o600)
    reseal(run, without_pdf=True)
    if not has_pango:
        remove_pango(monkeypatch)
    assert main(["verify", str(run), "--replay"]) == 1
    assert "report.pdf was removed, from the folder and the manifest." in capsys.readouterr().out


def test_a_study_goes_on_where_there_is_no_pango_and_that_is_no_change_to_its_plan(study, monkeypatch, capsys):
    with warnings.catch_warnings(action="error", category=UserWarning):
        first = trialflow.run(study.plan, out=study.out)
    assert (first / "report.pdf").exists()
    remove_pango(monkeypatch)
    assert main(["verify", str(first), "--replay"]) == 0
    output = capsys.readouterr().out
    assert "Not compared: report.pdf, because the Pango library is not installed here." in output
    assert "byte for byte: ard.csv, report.docx, report.html." in output
    with pytest.warns(UserWarning, match=CURE):
        second = trialflow.run(study.plan, out=study.out)
    assert json.loads((second / "replay.json").read_text())["changes"]["plan_changes"] == []


@pytest.mark.parametrize("command", ["run", "sap", "serve"])
def test_a_plan_that_names_the_pdf_is_refused_before_any_work(study, monkeypatch, capsys, command):
    study.edit_plan("blind = true", 'formats = ["pdf", "html"]')
    remove_pango(monkeypatch)
    assert main(study.arguments(command)) == 2
    assert CURE in capsys.readouterr().err
    assert not [*study.out.glob(".store/cache/*"), *study.folder.glob("sap.*")]


def test_the_analysis_plan_is_written_for_word_and_no_outdated_pdf_stays_beside_it(study, monkeypatch, capsys):
    study.edit_plan("blind = true", "")
    assert trialflow.sap(study.plan).pdf.exists()
    remove_pango(monkeypatch)
    assert main(study.arguments("sap")) == 0
    output, errors = capsys.readouterr()
    assert "sap.pdf" not in output
    assert "There is no sap.pdf, and the earlier one was removed" in errors
    assert [path.name for path in study.folder.glob("*sap*")] == ["sap.docx"]
