"""Characters that no font on the machine has."""

import io

import pytest
from fontTools.ttLib import TTFont

from support.reports import Report, simulated
from trialflow.rendering import fonts, report

LACKING = "\u0378"  # unassigned in Unicode, so that no machine has a font for it


def test_only_what_no_font_has_is_spelt_out():
    assert fonts.spelt_out(f"β\u200e שלום {LACKING * 2} mg") == "β\u200e שלום [U+0378 0378] mg"


def test_the_pdf_takes_no_letter_of_japanese_from_a_face_whose_bold_lacks_it():
    letters = TTFont(io.BytesIO(fonts.font_for_pdf(fonts.SERIF, "normal"))).getBestCmap()
    assert ord("の") not in letters and ord("β") in letters


def test_the_warning_names_the_scripts_and_the_cure_and_quotes_nothing(monkeypatch):
    monkeypatch.setattr(fonts, "_installed_family", lambda letter: None)
    (warning,) = fonts.missing_font_warnings(["試験薬", "プラセボ", "Ελλάδα"])
    assert "(Han, Katakana)" in warning and "fonts-noto-cjk" in warning and warning.isascii()
    assert fonts.missing_font_warnings(["Interféron β ≥ 1", "Россия", "פלצבו", "جرعة"]) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arm", "title", "form", "warned"),
    [
        (LACKING, "Trial", "html", True),
        (LACKING, "Trial", "rtf", False),
        ("Drug", LACKING, "pdf", True),
        ("Drug", LACKING, "html", False),
    ],
)
def test_the_terminal_warns_only_where_a_figure_or_the_pdf_needs_the_font(arm, title, form, warned):
    made = Report(simulated({"Placebo": 40, arm: 40}), study={"id": "S", "title": title}, report={"formats": [form]})
    assert any("No font" in warning for warning in report.terminal_warnings(*made.inputs)) == warned
