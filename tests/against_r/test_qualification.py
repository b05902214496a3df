"""The package's simulated trials against R's stored results, and `trialflow qualify`, which reports on the same.

They are in one file so that each case is analysed once. Running these tests needs no R.
"""

import errno
import html
import math
import re
import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from pypdf import PdfReader

from trialflow.audit.software import source_hash
from trialflow.cli.main import main
from trialflow.flows.qualification import comparison, folder, steps
from trialflow.flows.qualification.comparison import compare_case, compare_table
from trialflow.flows.qualification.steps import CASES, case_names
from trialflow.rendering.writers import pdf
from trialflow.schemas.kinds import OUTCOMES
from trialflow.schemas.refusal import Failure, Refusal

analysed = cache(comparison.analyse_case)
# The first row of R's file for this case begins: score,,mim,ps,Drug,Control,difference,sandwich,1.072623026
STRATA = "means/strata"
ITS_FIRST_ROW = "score · mim · ps · Drug · Control · difference · sandwich"


@pytest.fixture(autouse=True)
def _each_case_analysed_once(monkeypatch):
    monkeypatch.setattr(comparison, "analyse_case", lambda case: analysed(CASES / case.parent.name / case.name))


def differences(table):
    return [(row.key, row.differences) for row in table.rows if row.differences]


@pytest.mark.slow
@pytest.mark.parametrize("name", case_names())
def test_results_agree_with_r(name):
    case = compare_case(name, CASES / name)
    assert len(case.tables) == len(list((CASES / name).glob("expected*.csv")))
    assert [difference for table in case.tables for difference in differences(table)] == []


@pytest.mark.slow
def test_every_plan_is_a_case_and_every_kind_and_type_of_outcome_has_one():
    assert {path.parent for path in CASES.rglob("plan.toml")} == {CASES / name for name in case_names()}
    outcomes = [outcome for name in case_names() for outcome in analysed(CASES / name).plan.resolved_outcomes()]
    assert {outcome.kind for outcome in outcomes} == {kind.kind for kind in OUTCOMES}
    assert {outcome.type for outcome in outcomes} == {name for kind in OUTCOMES for name in kind.TYPES}


@pytest.mark.slow
@pytest.mark.parametrize("column", ["estimate", "se", "df", "ci_low", "ci_high", "p_value"])
@pytest.mark.parametrize("factor", [1.001, math.nan, math.inf])
def test_one_wrong_number_fails_the_comparison(column, factor):
    wrong = analysed(CASES / STRATA).results.estimates.copy()
    wrong.loc[0, column] *= factor
    [(_, values)] = differences(compare_table("estimates", wrong, CASES / STRATA / "expected.csv"))
    assert list(values) == [column]


@pytest.mark.parametrize(
    ("stored", "near", "far"),
    [
        ("measure,estimate,se\ndifference,50,2", 50.000019, 50.000021),
        ("measure,estimate,se\nodds_ratio,50,2", 50.00099, 50.00101),
        ("measure,estimate\ndifference,50", 50.00049, 50.00051),
        ("measure,estimate\ndifference,0", 0.000009, 0.000011),
        ("measure,estimate,se,within\ndifference,1.2,,0.05", 1.24, 1.26),
        ("measure,estimate\ndifference,Inf", math.inf, 1e300),
    ],
)
def test_the_tolerance_is_the_one_that_the_document_states(stored, near, far, tmp_path):
    path = tmp_path / "expected.csv"
    path.write_text(stored)
    ours = pd.DataFrame({"measure": ["difference", "odds_ratio"], "se": 2.0})
    assert not differences(compare_table("estimates", ours.assign(estimate=near), path))
    assert differences(compare_table("estimates", ours.assign(estimate=far), path))


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        ("", "is empty"),
        ("arm,estimate\n", "is empty"),
        ("arm,estimate\nLow,\n", "a row with no number"),
        ("outcome,estimate\nscore,1\n", "do not tell the rows"),
        ("arm,estimat\nLow,1\n", "lacks: estimat"),
    ],
)
def test_a_file_that_would_compare_nothing_or_the_wrong_row_fails(stored, cause, tmp_path):
    path = tmp_path / "expected.csv"
    path.write_text(stored)
    with pytest.raises(Failure, match=cause):
        compare_table("estimates", pd.DataFrame({"outcome": "score", "arm": ["Low", "High"], "estimate": 1.0}), path)


@pytest.fixture
def cases(tmp_path, monkeypatch, serverless):
    """Five cases with only the first row of R's files, 14 numbers in all, and a run whose report has no figures."""
    copy = tmp_path / "cases"
    for name in (STRATA, "mixed/three-arms", "ordinal/three-arms", "survival/competing", "visits/gaps"):
        shutil.copytree(CASES / name, copy / name)
    for path in copy.rglob("expected*.csv"):
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(steps, "CASES", copy)
    monkeypatch.setattr(steps, "RUN_FORMATS", ("rtf",))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.chdir(tmp_path)
    return copy


@pytest.fixture
def no_pdf(monkeypatch):
    monkeypatch.setattr(steps, "pdf_bytes", lambda document: b"")


@pytest.fixture
def no_run(monkeypatch):
    monkeypatch.setattr(steps, "_run_and_replay", lambda *_: None)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def words_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def page():
    return Path("qualification.html").read_text(encoding="utf-8").partition("<body>")[2]


def failed_summary(capsys):
    """Qualify, expecting a failure, and return what the document says before its contents."""
    assert main(["qualify"]) == 1
    assert "Qualification FAILED." in capsys.readouterr().out
    assert "passed" not in page().lower()
    summary = words_of(page().partition("<nav")[0])
    assert "Summary Qualification FAILED." in summary
    return summary


@pytest.mark.slow
def test_a_sound_installation_passes_and_gets_a_document_to_sign(cases, capsys):
    assert main(["qualify", "--to", "new/folder"]) == 0
    assert capsys.readouterr().out.endswith("new/folder/qualification.html\nnew/folder/qualification.pdf\n")
    sheets = PdfReader("new/folder/qualification.pdf").pages
    in_pdf = " ".join(word for sheet in sheets for word in sheet.extract_text().split())
    in_html = words_of(Path("new/folder/qualification.html").read_text(encoding="utf-8"))
    for text in (in_pdf, in_html):
        # The 6 numbers of the case that is run are compared twice.
        assert "Qualification passed. All 20 values agree" in text
        assert "All the data are simulated." in text
        assert source_hash() in text
        assert f"pandas {pd.__version__}" in text
        assert re.search(r"begun \d{4}-\d\d-\d\d \d\d:\d\d UTC", text)
        assert "All the result tables are identical." in text
        assert "1.072623 1.072623 ±3.0e−06" in text
        assert re.search(r"does not cover .* For repeated visits, agreement with R of .*conditional_mean", text)
        assert re.search(r"does not cover .* these variances: .*bootstrap", text)
        assert "Performed by Signature Date" in text
    assert list(Path("temporary").glob("trialflow-*")) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "found", "failed"),
    [
        (lambda table: table.assign(estimate=table["estimate"] + 0.001), "1.073623 ±3.0e−06 DIFFERS", 1),
        (lambda table: table.assign(estimate=math.nan), "NaN ±3.0e−06 MISSING", 1),
        (lambda table: table[table["estimator"] != "ps"], "no row ±3.0e−06 MISSING", 6),
    ],
    ids=["difference", "nan", "missing row"],
)
def test_a_wrong_value_fails_and_is_shown_first(plant, found, failed, cases, no_pdf, no_run, monkeypatch, capsys):
    sound = comparison.analyse_case

    def faulty(case):
        analysis = sound(case)
        results = replace(analysis.results, estimates=plant(analysis.results.estimates))
        return analysis._replace(results=results) if case == cases / STRATA else analysis

    monkeypatch.setattr(comparison, "analyse_case", faulty)
    summary = failed_summary(capsys)
    assert f"Of 14 values compared with R's, {failed} differed or could not be found." in summary
    assert f"{STRATA}, estimates: {ITS_FIRST_ROW} Estimate 1.072623 {found}" in summary


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "said"),
    [
        ("mixed", "There is no case in"),
        (".", "No value was compared."),
        ("survival/competing/expected.csv", 'The step "Analyse survival/competing" failed.'),
    ],
)
def test_an_installation_that_has_lost_cases_fails(lost, said, cases, no_pdf, no_run, capsys):
    (cases / lost).rename("lost")
    assert said in failed_summary(capsys)


@pytest.mark.slow
def test_errors_in_the_analysis_the_run_and_the_pdf_still_give_a_document(cases, monkeypatch, capsys):
    monkeypatch.setattr(comparison, "analyse_case", raising(ImportError("no <b>llvmlite</b>")))
    monkeypatch.setattr(steps, "launch", raising(Failure("The server did not start.")))
    monkeypatch.setattr(steps, "pdf_bytes", raising(MemoryError("in layout")))
    summary = failed_summary(capsys)
    [kept] = Path("temporary").absolute().glob("trialflow-*")
    assert '"Analyse visits/gaps" failed. ImportError: no <b>llvmlite</b>' in summary
    assert f"The server did not start. The run's files were kept in {kept}." in summary
    assert '"Verify and replay that run" failed. Not tried' in summary
    assert '"Write qualification.pdf" failed. MemoryError' in summary


@pytest.mark.slow
def test_a_run_that_does_not_replay_fails(cases, no_pdf, monkeypatch, capsys):
    def with_other_estimates(*_):
        results = analysed(CASES / STRATA).results
        return replace(results, estimates=results.estimates.assign(se=2 * results.estimates["se"]))

    monkeypatch.setattr("trialflow.flows.run.replay.analyse_again", with_other_estimates)
    assert re.search(r'1 step failed.*"Verify and replay that run" failed. estimates.csv', failed_summary(capsys))


@pytest.mark.slow
def test_without_pango_the_rest_is_done_and_the_html_says_what_is_lacking(cases, monkeypatch, capsys):
    asked_for = []
    monkeypatch.setattr(steps, "RUN_FORMATS", ("pdf", "html"))
    monkeypatch.setattr(steps, "_run_and_replay", lambda record, step, formats: asked_for.extend(formats))
    monkeypatch.setattr(pdf, "load_weasyprint", raising(Refusal("The PDF needs the Pango library.")))
    assert main(["qualify"]) == 0
    assert re.search(r"(?s)passed.*There is no qualification.pdf.*apt-get install libpango", capsys.readouterr().out)
    assert "this qualification does not cover PDFs" in words_of(page())
    assert asked_for == ["html"]
    assert not Path("qualification.pdf").exists()


@pytest.mark.parametrize(
    ("existing", "to", "cause"),
    [
        ("qualification.pdf", ".", "already holds qualification.pdf"),
        ("qualification.html", ".", "already holds qualification.html"),
        ("notes", "notes", "notes is not a folder"),
        ("notes", "notes/inner", "Cannot write to notes/inner"),
    ],
)
def test_an_unusable_folder_is_refused_before_the_work(existing, to, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(steps, "qualify", raising(AssertionError("The work began.")))
    Path(existing).write_text("signed")
    assert main(["qualify", "--to", to]) == 2
    assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["signed"]


def test_a_folder_on_a_full_disk_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", raising(OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(Refusal, match="No space left on device"):
        folder.prepare(tmp_path)


def test_a_document_that_appeared_meanwhile_is_kept_and_not_joined_by_half_of_another(tmp_path):
    (tmp_path / "qualification.pdf").write_text("signed")
    with pytest.raises(Failure, match="File exists"):
        folder.write(tmp_path, {"qualification.html": b"new", "qualification.pdf": b"new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["signed"]
