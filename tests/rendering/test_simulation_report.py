import csv
import io
import sys
from dataclasses import replace
from functools import cache

import lxml.html
import numpy as np
import pypdf
import pytest

from support.scenarios import at_random, study
from trialflow.rendering.charts.canvas import styled
from trialflow.rendering.simulation.displays import coverage_figures, overview_table, violin_figures
from trialflow.rendering.simulation.findings import headlines, warnings
from trialflow.rendering.simulation.report import render
from trialflow.schemas.scenario.results import SimulationRun
from trialflow.simulation.catalogue import built_in_study
from trialflow.simulation.study import run_study

RUN = SimulationRun(
    "20240301T090000Z-0a1b2c", "2024-03-01T09:00:00Z", "trialflow simulate", "1", "3d" * 32, "", {}, 4, 0
)
MARKUP = "<i>$x$</i> & {0}"


@cache
def own_findings():
    return run_study(
        study(
            title=MARKUP,
            outcome={"missing": at_random(0.3, 3, MARKUP, treatment_odds_ratio=1)},
            covariates=[{"name": MARKUP, "strength": 0.6}],
            analysis={"estimators": ["complete_case", "reg"], "variances": ["sandwich", "jackknife"]},
        )
    )


@cache
def own_files():
    return render(own_findings(), RUN)


@cache
def own_pages():
    return [
        " ".join(page.extract_text().split()) for page in pypdf.PdfReader(io.BytesIO(own_files()["report.pdf"])).pages
    ]


def read(name):
    return list(csv.DictReader(io.StringIO(own_files()[name].decode())))


@cache
def built_in(name):
    return run_study(replace(built_in_study(name), trials=2))


def with_figures(findings, **columns):
    return replace(findings, trials=2000, summary=findings.summary.assign(**columns))


@pytest.mark.slow
def test_every_page_says_that_the_data_are_simulated():
    assert "All the data in this report are simulated" in own_pages()[0]
    assert all("Simulated data" in page for page in own_pages())


@pytest.mark.slow
def test_the_pdf_prints_each_row_of_summary_csv_under_its_own_setting_and_variance():
    text, rows = " ".join(own_pages()[2:]), read("summary.csv")
    assert len(rows) == 2 * 2 * 2
    for row in rows:
        table = text.split(f"Performance: {row['setting']} Simulated")[1]
        name = {"reg": "Regression adjusted", "complete_case": "Complete cases"}[row["estimator"]]
        cells = table.split(f"{row['variance']} variance")[1].split(name)[1].split()[:10]
        printed = [float(cell.strip("()*").replace("−", "-")) for cell in cells]
        fields = ["bias", "bias_mcse", "sd", "sd_mcse", "mean_se", "coverage", "coverage_mcse", "power", "power_mcse"]
        assert printed[:5] == pytest.approx([float(row[field]) for field in fields[:5]], abs=0.00051)
        assert printed[5:9] == pytest.approx([100 * float(row[field]) for field in fields[5:]], abs=0.051)
        assert printed[9] == int(row["failed"])


@pytest.mark.slow
def test_the_first_page_gives_the_size_needed_and_withholds_that_of_a_biased_estimator():
    biased, reg = read("sample_sizes.csv")
    assert (biased["status"], biased["patients"]) == ("biased", "")
    assert f"complete cases, none confirmed (biased); regression adjusted, {reg['patients']}." in own_pages()[0]
    assert "stays biased however large the trial: complete cases" in own_pages()[0]


@pytest.mark.slow
def test_a_scenarios_words_stay_text_and_its_figures_are_inside_the_page():
    page = lxml.html.fromstring(own_files()["report.html"].decode())
    assert page.findtext(".//h1") == MARKUP and not page.findall(".//i")
    assert [image.get("src")[:14] for image in page.iter("img")] == ["data:image/png"] * 2


@pytest.mark.slow
def test_each_violin_is_drawn_beside_its_own_estimators_name():
    findings = built_in("regression-can-hurt")
    errors = {key: np.linspace(-0.1, 0.1, 50) + position for position, key in enumerate(findings.errors)}
    with styled():
        drawing = violin_figures(replace(findings, errors=errors))[0].draw()
    dots = sorted(
        (line.get_ydata()[0], line.get_xdata()[0]) for line in drawing.axes[0].lines if line.get_marker() == "o"
    )
    names = ["Unadjusted", "Regression adjusted", "Propensity score weighted"]
    labels = sorted((text.get_position()[1], text.get_text()) for text in drawing.texts if text.get_text() in names)
    assert [mean for _, mean in dots] == pytest.approx(range(6), abs=1e-9)
    assert [label for _, label in labels] == names * 2
    assert [y for y, _ in dots] == pytest.approx([y for y, _ in labels], abs=0.06)
    assert len(drawing.axes[0].collections) == 6


@pytest.mark.slow
def test_a_study_in_which_every_trial_failed_still_has_a_report_that_says_so(monkeypatch):
    # Without Pango too, which costs only the PDF.
    def no_pango(name, *_):
        if name == "weasyprint":
            raise OSError("cannot load library 'libpango-1.0-0'")

    monkeypatch.delitem(sys.modules, "weasyprint", raising=False)
    monkeypatch.setattr(sys, "meta_path", [type("Finder", (), {"find_spec": staticmethod(no_pango)}), *sys.meta_path])
    hopeless = study(trials=3, outcome={"effect": 0}, analysis={"variances": ["sandwich", "jackknife"]})
    files = render(run_study(replace(hopeless, settings=(replace(hopeless.settings[0], patients=3),))), RUN)
    assert sorted(files) == ["report.html", "summary.csv"]
    assert "up to 3 of 3 trials gave no estimate" in files["report.html"].decode()


def test_the_findings_follow_the_figures_and_not_the_scenarios_name():
    findings = with_figures(built_in("regression-can-hurt"), sd=[0.3, 0.1, 0.2] * 2)
    assert (
        "first: regression adjusted, 0.100; propensity score weighted, 0.200; unadjusted, 0.300."
        in headlines(findings)[0][1]
    )
    assert warnings(findings) == []


@pytest.mark.slow
def test_only_a_bias_that_is_both_certain_and_sizeable_is_called_one():
    figures = {"bias": [0.5, 0.5, 0.05, 0] + [0] * 60, "bias_mcse": [0.01, 0.2] + [0.01] * 62, "sd": 1.0}
    findings = with_figures(built_in("double-robustness"), **figures)
    assert "method: unadjusted (0.50). No clear bias: regression adjusted, " in headlines(findings)[0][1]
    assert overview_table(findings).rows[1].cells == ["Unadjusted", "0.50 (0.01)*", *["0.00 (0.01)"] * 3]


@pytest.mark.slow
def test_coverage_is_given_for_each_variance_at_each_size():
    findings = with_figures(built_in("small-trial"), coverage=[0.9, 0.96, 0.94] * 15 + [0.8, 0.96, 0.94])
    assert headlines(findings)[3][1].endswith("sandwich 80.0% to 90.0%; jackknife 96.0%; bootstrap 94.0%.")
    with styled():
        lines = coverage_figures(findings)[0].draw().axes[0].lines
    assert {(line.get_marker(), round(line.get_xdata()[0])) for line in lines if len(line.get_xdata()) == 1} == {
        *(("o", 90), ("o", 80), ("s", 96), ("^", 94))
    }


@pytest.mark.slow
def test_a_type_i_error_clearly_above_its_level_is_warned_of():
    findings = replace(own_findings(), sample_sizes=None)
    assert warnings(with_figures(findings, power=0.06, failed=0)) == []
    (warning,) = warnings(with_figures(findings, power=[0.9] * 4 + [0.05, 0.05, 0.08, 0.05], failed=0))
    assert "in 1 of 4 analyses" in warning and "8.0%: regression adjusted, sandwich variance, 100 patients" in warning
