"""A name that runs from right to left moves nothing else in its sentence."""

import re

import pypdfium2
import pytest
from striprtf.striprtf import rtf_to_text

from support.reports import ALL_FORMATS, RUN, SCORE, Report, simulated
from trialflow.rendering import notebook
from trialflow.rendering.charts.canvas import lines, styled
from trialflow.rendering.direction import isolated
from trialflow.rendering.document import Document, Paragraph, Section, numbered
from trialflow.rendering.users_text import users_text
from trialflow.rendering.writers.pdf import pdf_bytes
from trialflow.schemas.trial import DataWarning

MARKS = "[\u200e\u200f\u202b\u202c]"
PLACEBO, DOSE, ARABIC = "פלצבו", "מינון 10", "جرعة عالية"


def shown(marked):
    """With ‹ and › where a name is set off, and « and » where it is also embedded."""
    signs = {"\u200e\u202b\u200f": "«", "\u200f\u202c\u200e": "»", "\u200e\u200f": "‹", "\u200f\u200e": "›"}
    return re.sub("|".join(signs), lambda marks: signs[marks[0]], marked)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([], "Interféron β, 4 (13.3%); 試験"),
        ([], "4 with ‹מינון נמוך›, 11 with ‹جرعة عالية›"),
        (["מינון", "מינון 10"], "‹מינון 10›, 11 and ‹מינון› 4"),
        (["כאב, שבוע 12", "נקודות"], "‹כאב, שבוע 12› ‹נקודות›"),
        (["תרופה X חדשה"], "«תרופה X חדשה» (N=30)"),
        (["5 מג"], "2.5 ‹מג› with ‹5 מג›"),
        (["מינון 1"], "‹מינון› 1.5"),
        (["Drug תרופה"], "Drug ‹תרופה› (N=30)"),
    ],
)
def test_a_name_is_set_off_whole_and_takes_in_none_of_its_sentence(names, expected):
    assert shown(isolated(re.sub("[‹›«»]", "", expected), frozenset(names))) == expected


def test_of_a_warning_only_what_is_quoted_is_a_name():
    assert users_text(DataWarning('גיל: 3 cells are "לא ידוע, 9".', "Cells")) == {"לא ידוע, 9"}


def test_each_line_of_a_figure_runs_from_the_left_and_carries_on_a_broken_name():
    with styled(frozenset(["תרופה X חדשה"])):
        first, second = lines("תרופה X חדשה (N=30)", 1.0)
    assert first.startswith("\u200e") and second.startswith("\u200e\u202bחדשה")


@pytest.mark.slow
def test_the_pdf_draws_each_count_in_its_place_wherever_a_line_breaks():
    names = frozenset([PLACEBO, "מינון נמוך", ARABIC, "תרופה X חדשה"])
    sentence = f"1 (2%) with {PLACEBO}, 3 (4%) מינון נמוך, 5 (6%) {ARABIC}, 7 (8%) תרופה X חדשה, 9."
    paragraphs = [Paragraph("mm " * words + sentence) for words in range(0, 28)]
    document = Document("", "", "", "", RUN.started, numbered([Section("", paragraphs)]), names=names)
    digits = []
    with pypdfium2.PdfDocument(pdf_bytes(document)) as pdf:
        for number, page in enumerate(pdf):
            text = page.get_textpage()
            for index in range(text.count_chars()):
                left, bottom, _, _ = text.get_charbox(index, loose=True)
                if text.get_text_range(index, 1).isdigit() and bottom > 45:
                    digits.append((number, -round(bottom), left, text.get_text_range(index, 1)))
    assert "123456789" * len(paragraphs) in "".join(digit for *_, digit in sorted(digits))


@pytest.fixture(scope="module")
def made():
    return Report(
        simulated({PLACEBO: 40, DOSE: 50}),
        outcomes=[SCORE | {"label": ARABIC}],
        analysis={"estimators": ["ps"], "covariate_sets": ["mim"]},
        report={"formats": ALL_FORMATS, "appendix": False},
    )


@pytest.mark.slow
def test_every_format_sets_off_every_name_and_no_csv_has_a_mark(made):
    rtf = "".join(rtf_to_text(content.decode()) for name, content in made.files.items() if name.endswith(".rtf"))
    word = "".join(made.word.element.xpath("//w:t/text()"))
    for text in (made.html.body.text_content(), word, rtf, notebook.html_table(*made.inputs)):
        for name in (PLACEBO, DOSE, ARABIC):
            assert shown(text).count(f"‹{name}›") == text.count(name) > 0
    for name in ("ard.csv", "estimates.csv"):
        assert DOSE in made.files[name].decode() and not re.search(MARKS, made.files[name].decode())


@pytest.mark.slow
def test_figures_set_off_names_and_leave_none_for_the_pdf_to_set_letter_by_letter(made):
    svg = made.figures[made.figure("Flow of patients").number].svg
    assert f"‹{DOSE}› (n=50)" in shown(svg)
    assert not [line for line in re.findall("<text.*?</text>", svg) if DOSE in line]
    assert any(f"‹{DOSE}›" in shown(text.get_text()) for text in notebook.forest_plot(*made.inputs).texts)
