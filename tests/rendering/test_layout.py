"""Nothing is clipped or overlaps, in the most crowded report."""

import math

import pypdfium2
import pytest

from support.figures import faults_of
from support.reports import Report, crowded, simulated, stretches_on
from trialflow.rendering.charts.canvas import PHONE, WIDTH
from trialflow.rendering.document import Column, Row, Table
from trialflow.rendering.fonts import inches
from trialflow.rendering.writers.layout import PADDING, column_widths

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made():
    return crowded()


@pytest.fixture(scope="module")
def stretches(made):
    """Those of each page, from its foot upward."""
    return [sorted(stretches_on(page), key=lambda stretch: stretch.bottom) for page in made.laid_out]


def test_a4_pages_keep_three_quarters_of_an_inch_clear_on_both_sides(made, stretches):
    for page, on_page in zip(made.laid_out, stretches, strict=True):
        assert page.get_size() == pytest.approx((595.3, 841.9), abs=0.1)
        assert [stretch for stretch in on_page if stretch.left < 53 or stretch.right > 595.3 - 53] == []


def test_no_text_on_a_page_overlaps_other_text(stretches):
    for on_page in stretches:
        for position, one in enumerate(on_page, 1):
            for other in on_page[position:]:
                if other.bottom > one.top:
                    break
                across = min(one.right, other.right) - max(one.left, other.left)
                upward = min(one.top, other.top) - max(one.bottom, other.bottom)
                assert min(across, upward) < 2, (one, other)


def test_no_text_is_under_nine_points(made):
    for page in made.laid_out:
        for text in page.get_objects([pypdfium2.raw.FPDF_PAGEOBJ_TEXT], max_depth=1):
            matrix = text.get_matrix()
            assert text.get_font_size() * math.hypot(matrix.a, matrix.b) >= 8.99


def test_greek_and_accents_reach_the_pdf(made):
    text = " ".join(made.pages)
    assert all(word in text for word in ("Interféron β-1a", "Anti-TNFα", "Ελλάδα", "Ångström–Müller", "α₁"))
    assert "[U+" not in text


def test_a_table_that_runs_over_a_page_repeats_its_title_and_headings_and_keeps_groups_whole(made):
    table = made.table("(ΔÅM-28): difference in means, by estimator")
    pages = [
        text.partition(table.name + " ")[2]
        for text in made.pages
        if f"{table.name} Change" in text and "Sandwich" in text
    ]
    assert len(pages) > 1
    for text in pages:
        assert (
            text.index("Sandwich") < text.index("minus Placebo") < text.index("Unadjusted") < text.index("(comparator)")
        )


@pytest.mark.parametrize("width", [WIDTH, PHONE])
def test_no_text_of_a_figure_leaves_it_or_overlaps_other_text(made, width):
    figures = [each for each in made.document.displays if each.kind == "figure"]
    assert len(figures) > 8
    assert {figure.name: faults for figure in figures if (faults := faults_of(figure.draw, width))} == {}


def test_a_table_with_no_rows_still_has_columns_that_fill_the_page():
    assert sum(column_widths(Table("Empty", "", [Column("a", "left"), Column("b")], []), 7)) == pytest.approx(7)


def test_a_hyphenated_heading_wraps_before_an_interval_does():
    variances = ["Sandwich", "Jackknife", "Bootstrap", "Small-sample", "Model-based", "Relative"]
    columns = [Column("Estimator", "left"), *map(Column, ["Estimate", "p-value", *variances])]
    row = Row(["Propensity score weighted", "−5.1 (−8.2 to −2.1)", "<0.001", *["1.5"] * 6], "strong")
    widths = column_widths(Table("Estimators", "", columns, [Row(["Drug"], "heading"), row]), 7)
    assert widths[1] - 2 * PADDING > inches(row.cells[1], 9, bold=True)


def test_many_arms_are_split_into_parts_that_leave_none_out():
    arms = [f"Dose {number:02}" for number in range(11)]
    made = Report(
        simulated(dict.fromkeys(arms, 30)), covariates={}, analysis={"primary": "unadj", "estimators": ["unadj"]}
    )
    tables = [each for each in made.document.displays if each.title.startswith("Score: primary analysis, part")]
    headings = [[str(column.heading).partition("\n")[0] for column in table.columns[1:]] for table in tables]
    assert all(row[0] == arms[0] and len(row) <= 4 for row in headings)
    assert [arm for row in headings for arm in row[1:]] == arms[1:]
