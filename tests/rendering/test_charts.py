"""Each chart with long labels and four arms, on a page and on a phone."""

from base64 import b64decode
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import lxml.etree
import lxml.html
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from support.figures import faults_of
from trialflow.rendering.charts import distributions, dots, flow, forest, looks, over_time, tipping
from trialflow.rendering.charts.canvas import PHONE, POINTS, WIDTH, Canvas, draw_images, styled
from trialflow.rendering.charts.distributions import draw_patterns
from trialflow.rendering.charts.stacked_bars import draw_stacked_bars
from trialflow.rendering.document import Document, Figure, Section
from trialflow.rendering.simulation import charts as simulation
from trialflow.rendering.writers.templates import html_bytes

ARMS = [f"{dose} mg of hydroxychloroquine twice daily (N=1,200)" for dose in (0, 10, 20, 40)]
LONG = "Change from baseline in the disease activity score"
GRID = np.linspace(-12, 12, 5)
STEPS = over_time.Steps([100, 900, 1800], [90, 70, 40], [False, True, False])
BOXES = [[flow.Entry(arm, ["Withdrew consent (n=12)"])] for arm in ARMS]
TRUNK = [
    ([flow.Entry("Screened (n=5,000)")], [flow.Entry("Excluded (n=200)", [LONG])]),
    ([flow.Entry("Randomized")], []),
]
LINES = [forest.Line(arm, "1,234.5 (1,000.1 to 12,345.6)", 2.0, 0.5, 5000.0) for arm in ARMS]
MAP = tipping.Map(ARMS[1], ARMS[0], GRID, GRID, np.tile(np.linspace(0.001, 0.5, 5), (5, 1)), np.ones((5, 5)), 0.05, 3)
VARIANCES = {name: name.capitalize() for name in ("sandwich", "jackknife", "bootstrap", "model", "small_sample")}


def groups(content):
    return [simulation.Group(f"{LONG}, 100 patients", [("Propensity score weighted", content)] * 2)] * 2


CHARTS = {
    "flow": partial(flow.draw_flow, flow.Diagram(TRUNK, {"Allocation": BOXES[:3], "Analysis": BOXES[:3]})),
    "forest": partial(
        forest.draw_forest, [forest.Panel(LONG, "Ratio (95% CI)", LINES, True, 1.3, ("← Better", "Worse →"))]
    ),
    "curves": partial(
        over_time.draw_curves,
        over_time.CurvesChart(
            [(title, dict.fromkeys(ARMS, STEPS)) for title in ("Kaplan–Meier", "Propensity-score weighting")],
            {arm: (arm, ["11,200"] * 10) for arm in ARMS},
            list(range(0, 1801, 200)),
            "Time (days)",
            "Free of the event (%)",
            False,
            1500,
        ),
    ),
    "visits": partial(
        over_time.draw_over_time,
        [f"Week {week}" for week in range(4, 53, 4)],
        [over_time.Series(arm, [1200] * 13, [1e4] * 13, [(2e4, 1e4, 3e4)] * 13) for arm in ARMS],
        LONG,
    ),
    "dots": partial(dots.draw_dots, [dots.Dots(LONG, [1, 20, 30, 40], [(19, -10, 50)] * 3)] * 3, ARMS, LONG),
    "maps": partial(tipping.draw_maps, [MAP] * 3, ("Shown to be lower", "No difference shown", "Shown to be higher")),
    "balance": partial(distributions.draw_balance, [LONG, "Age"], [(arm, [0.3, -0.2], [0, 0.01]) for arm in ARMS[1:]]),
    "histograms": partial(
        distributions.draw_histograms, [distributions.Histogram(arm, [(0, 1e4, 500)]) for arm in ARMS], LONG, "Patients"
    ),
    "patterns": partial(draw_patterns, ["1,118 (69.8%)"] * 9, [(LONG, [True] * 9)] * 2),
    "bars": partial(draw_stacked_bars, ["Dead", LONG, "Well"], [(arm, [5, 400, 795]) for arm in ARMS]),
    "looks": partial(
        looks.draw_path, [SimpleNamespace(fraction=f, z=2 * f, boundary=2 / f) for f in (0.5, 1)], [1, -1]
    ),
    "violins": partial(simulation.draw_violins, groups(simulation.Violin(GRID, "−0.012", "0.345"))),
    "coverage": partial(simulation.draw_coverage, groups(dict.fromkeys(VARIANCES, (94, 1))), 95, VARIANCES),
}
SLOW = dict.fromkeys(("maps", "visits"), pytest.mark.slow)


@pytest.mark.parametrize("width", [WIDTH, PHONE])
@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in CHARTS])
def test_no_text_leaves_a_chart_or_overlaps_other_text(name, width):
    assert faults_of(CHARTS[name], width) == []


@pytest.mark.parametrize("width", [WIDTH, PHONE])
def test_a_forest_plots_estimate_stands_level_with_its_numbers_and_above_its_tick(width):
    lines = [forest.Line(arm, f"about {value}", value, value - 1, value + 1) for value, arm in enumerate(ARMS)]
    with styled():
        drawing = forest.draw_forest([forest.Panel("Score", "Difference", lines)], width)
        boxes = {text.get_text(): text.get_window_extent() for text in drawing.texts}
    (axes,) = drawing.axes
    places = [axes.transData.transform(line.get_xydata()[0]) for line in axes.lines if line.get_marker() == "s"]
    assert [boxes[f"about {value}"].containsy(y) for value, (_, y) in enumerate(places)] == [True] * 4
    assert boxes["0"].containsx(places[0][0]) and boxes["2"].containsx(places[2][0])


def test_a_phones_figure_needs_no_font_and_has_text_at_least_twelve_pixels_high():
    figure = Figure("Looks", "", "", CHARTS["looks"], number="1")
    document = Document("Trial", "", "", "", "", [Section("Results", [figure], number="1")])
    document = replace(document, images=draw_images([figure], svg=False, png=True, phone=True))
    source, image = lxml.html.fromstring(html_bytes(document)).xpath("//picture//*")
    assert source.get("media") == "(max-width: 40rem)" and image.get("src").startswith("data:image/png")
    svg = lxml.etree.fromstring(b64decode(source.get("srcset").partition(",")[2]))
    assert not svg.findall(".//{*}text") and svg.findall(".//{*}use")
    # A screen of 360 pixels, less the page's margins.
    assert POINTS * 334 / float(svg.get("width").removesuffix("pt")) >= 12


@pytest.mark.parametrize("align", ["left", "center", "right", "upward"])
def test_a_label_is_drawn_where_matplotlib_would_draw_it(align):
    def inked_box(drawing):
        raster = FigureCanvasAgg(drawing)
        raster.draw()
        rows, columns = np.nonzero(np.asarray(raster.buffer_rgba())[..., 0] < 128)
        return [rows.min(), rows.max(), columns.min(), columns.max()]

    with styled():
        canvas = Canvas(2)
        if align == "upward":
            canvas.write_upward(3, 1, "−5.1 (−8.2 to −2.1)", 2)
        else:
            canvas.write(3, 1, "−5.1 (−8.2 to −2.1)", align=align, bold=True)
        ours = inked_box(canvas.drawing)
        (label,) = canvas.drawing.texts
        label.draw = partial(Text.draw, label)
        assert ours == pytest.approx(inked_box(canvas.drawing), abs=2)


@pytest.mark.parametrize("width", [WIDTH, PHONE])
def test_a_name_that_no_font_has_is_spelt_out_clear_of_the_numbers_at_risk(width):
    # Unassigned in Unicode, so that no machine has a font for them.
    arms = {"a": ("\u0378" * 7, ["120", "80"]), "b": ("\u0379" * 2, ["110", "70"])}
    chart = over_time.CurvesChart([("Survival", dict.fromkeys(arms, STEPS))], arms, [0, 900], "Days", "%", False, None)
    assert faults_of(partial(over_time.draw_curves, chart), width) == []
    with styled():
        assert "[U+0379 0379]" in [text.get_text() for text in over_time.draw_curves(chart, width).texts]
