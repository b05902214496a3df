"""Reports of small simulated trials, made by the real analysis, and ways to read the finished files back."""

import atexit
import csv
import io
from copy import copy
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import docx
import lxml.html
import numpy as np
import pandas as pd
import pypdf
import pypdfium2
from PIL import Image

from trialflow.analysis.steps import analyse
from trialflow.intake.assemble import assemble
from trialflow.intake.frames import trial_from_frame
from trialflow.readers.sources import read_sources
from trialflow.rendering import report
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.provenance import InputFile, Provenance, StepRecord

RUN = Provenance(
    run_id="20240301T090000Z-0a1b2c",
    started="2024-03-01T09:00:00+00:00",
    user="statistician",
    trigger="manual",
    reason="",
    plan_sha256="1f" * 32,
    inputs=(InputFile("simulated.csv", "2e" * 32, 12345, "2024-02-29T17:30:00+00:00"),),
    version="0.1.0",
    source_sha256="3d" * 32,
    platform="Linux",
    command="trialflow verify RUN --replay",
    libraries={"numpy": "2.4.0"},
    steps=(StepRecord("bootstrap", "a", True, 0.25), StepRecord("bootstrap", "b", False, 1.5)),
)
ALL_FORMATS = ["pdf", "html", "docx", "rtf"]


def simulated(sizes, seed=1, complete=False):
    """`sizes` has each arm's number of patients. Each arm is one unit of effect above the one before it."""
    rng = np.random.default_rng(seed)
    arm = np.repeat(list(sizes), list(sizes.values()))
    effect = np.repeat(np.arange(len(sizes)), list(sizes.values()))
    n = arm.size
    age, weight = rng.normal(60, 9, n), rng.normal(80, 12, n)
    frame = pd.DataFrame(
        {
            "id": [f"PATIENT-{number:04}" for number in range(n)],
            "arm": arm,
            "age": age,
            "weight": weight,
            "sex": rng.choice(["F", "M"], n),
            "score": 20 + 3 * effect + 0.3 * (age - 60) + rng.normal(0, 4, n),
            "event": (rng.random(n) < 0.55 - 0.12 * effect).astype(float),
            "visits": rng.poisson(3 + 0.3 * effect).astype(float),
        }
    )
    for column in () if complete else ("weight", "score", "event", "visits"):
        frame.loc[rng.random(n) < 0.18, column] = np.nan
    return frame


def logo(size=(300, 90), mode="RGBA", kind="PNG"):
    out = io.BytesIO()
    Image.new(mode, size, "teal").save(out, kind)
    return out.getvalue()


class Report:
    """Each stage is computed when first asked for, since most tests need no PDF."""

    def __init__(self, frame, run=RUN, logo=None, folder=None, **tables):
        """With a `folder`, the plan's files are read from it."""
        defaults = {
            "study": {"id": "SIM", "title": "A simulated trial"},
            "data": {"path": "simulated.csv", "id": "id", "population": "Simulated patients"},
            "treatment": {"column": "arm", "reference": frame["arm"].iloc[0]},
            "covariates": {"numeric": ["age", "weight"], "categorical": ["sex"]},
            "outcomes": [{"name": "score", "column": "score", "label": "Score", "unit": "points"}],
            "bootstrap": {"replicates": 0},
            # The quickest format, with no figure to draw.
            "report": {"formats": ["rtf"]},
        }
        self.plan = build_plan(defaults | tables, "plan.toml")
        trial = assemble(self.plan, read_sources(self.plan, folder)) if folder else trial_from_frame(self.plan, frame)
        self.inputs = (self.plan, trial.summary, analyse(trial, self.plan))
        self.frame, self.run, self.logo, self.results = frame, run, logo, self.inputs[2]

    @cached_property
    def figures(self):
        return report.draw_figures(*self.inputs)

    @cached_property
    def files(self):
        return report.render(*self.inputs, self.figures, self.run, self.logo)

    @cached_property
    def document(self):
        return report.build_document(*self.inputs, self.run)

    @property
    def headlines(self):
        return report.outcome_sentences(*self.inputs)

    def table(self, words):
        """The document's first table with these words in its title."""
        return next(each for each in self.document.displays if each.kind == "table" and words in each.title)

    def figure(self, words):
        return next(each for each in self.document.displays if each.kind == "figure" and words in each.title)

    def altered(self, summary=None, **tables):
        """This report with other fields of the summary, or other columns of the result tables."""
        other = copy(self)
        for stage in ("document", "files"):
            vars(other).pop(stage, None)
        other.results = replace(self.results, **{k: getattr(self.results, k).assign(**v) for k, v in tables.items()})
        other.inputs = (self.plan, replace(self.inputs[1], **summary or {}), other.results)
        return other

    def csv(self, name):
        return list(csv.DictReader(io.StringIO(self.files[name].decode(), newline="")))

    @cached_property
    def pdf(self):
        return pypdf.PdfReader(io.BytesIO(self.files["report.pdf"]))

    @cached_property
    def laid_out(self):
        """The PDF in a reader that knows where each character is."""
        document = pypdfium2.PdfDocument(self.files["report.pdf"])
        atexit.register(document.close)
        return document

    @cached_property
    def pages(self):
        texts = (page.get_textpage().get_text_range() for page in self.laid_out)
        # That reader marks a hyphen at the end of a line.
        return [" ".join(text.replace("\ufffe", "-").split()) for text in texts]

    @cached_property
    def html(self):
        return lxml.html.fromstring(self.files["report.html"].decode())

    @cached_property
    def word(self):
        return docx.Document(io.BytesIO(self.files["report.docx"]))


class Stretch(NamedTuple):
    """Text that runs unbroken on a PDF's page, with its box in points from the bottom left."""

    text: str
    left: float
    bottom: float
    right: float
    top: float


def stretches_on(page):
    text = page.get_textpage()
    boxes = map(text.get_rect, range(text.count_rects()))
    return [Stretch(text.get_text_bounded(*box).strip(), *box) for box in boxes]


def cells(table):
    return [[str(cell) for cell in row.cells] for row in table.rows]


ARMS = {"Placebo": 80, "Active": 90}
SCORE = {"name": "score", "column": "score", "label": "Score", "unit": "points"}
EVENT = {"name": "event", "column": "event", "label": "Relapse", "type": "binary"}


def made(outcome=SCORE, frame=None, **keys):
    return Report(simulated(ARMS) if frame is None else frame, outcomes=[outcome | keys])


def said(blocks):
    """All the words of a document's sections."""
    found = []
    for block in blocks:
        fields = vars(block)
        found += [said(block.blocks)] if block.kind == "section" else []
        texts = [fields.get(name, "") for name in ("title", "lead", "text")] + list(fields.get("notes", []))
        texts += [" ".join(map(str, item)) if isinstance(item, tuple) else item for item in fields.get("items", [])]
        found += map(str, texts + [cell for row in fields.get("rows", []) for cell in row.cells])
    return " ".join(found)


def part(made, title):
    sections = (each for section in made.document.sections for each in (section, *section.subsections))
    return said([next(section for section in sections if section.title.startswith(title))])


@cache
def three_arms():
    """Unequal arms, with the reference in the middle, so that a swapped heading cannot pass."""
    return Report(
        simulated({"lo": 70, "pbo": 90, "hi": 110}),
        logo=logo(),
        treatment={
            "column": "arm",
            "reference": "pbo",
            "arms": ["lo", "pbo", "hi"],
            "labels": {"lo": "Low", "pbo": "Placebo", "hi": "High"},
        },
        outcomes=[
            {"name": "score", "column": "score", "label": "Score", "unit": "points", "subgroups": ["sex"]},
            {"name": "event", "column": "event", "label": "Relapse", "type": "binary", "better": "lower"},
        ],
        analysis={"tipping_point": True, "multiplicity": "holm", "covariate_sets": ["mim"]},
        bootstrap={"replicates": 200},
        report={"formats": ALL_FORMATS, "sponsor": "Trials Unit", "logo": "logo.png", "signatories": ["Statistician"]},
    )


def crowded(complete=False):
    """Four arms with long names, five outcomes, every estimator, Greek and accents, on the narrower paper."""
    arms = {
        "p": "Placebo matching both active treatments, twice daily",
        "a": "Interféron β-1a 44 µg subcutaneously three times a week",
        "b": "Anti-TNFα monoclonal antibody with background méthotrexate",
        "c": "Hydroxychloroquine/sulfasalazine/methylprednisolone",
    }
    frame = simulated(dict(zip(arms, (60, 70, 80, 90), strict=True)), complete=complete)
    region = "Région géographique du centre investigateur à l'inclusion"
    frame[region] = np.resize(
        ["Île-de-France et départements limitrophes", "Ελλάδα", "Österreich", "Ísland"], len(frame)
    )
    frame["cost"], frame["level"] = frame["score"] * 123456.7, frame["score"] / 98765
    others = ["unadj", "reg", "ps_reg", "overlap", "aipw", "complete_case", "complete_case_ipw", "ancova"]
    classical = {"primary": "ancova", "estimators": ["ancova"], "inference": "model", "measures": ["difference"]}
    outcomes = {
        "cost": {"label": "Total cost of care over two years, discounted", "unit": "€", "estimators": ["ps"]},
        "level": {"label": "Serum α₁-antitrypsin at week 24", "unit": "µmol/L", "estimators": ["ps"]},
        "score": {
            "label": "Change from baseline to week 52 in the Ångström–Müller disease activity score (ΔÅM-28)",
            "subgroups": [region],
            "tipping_point": True,
            "estimators": others,
        },
        "event": {"label": "Relapse (≥1)", "type": "binary", "estimators": ["unadj"]},
        "visits": {"label": "Unplanned visits", "type": "count", **classical},
    }
    return Report(
        frame,
        logo=logo(),
        study={"id": "SIM-4", "title": "A simulated, randomized, double-blind, placebo-controlled trial. " * 2},
        treatment={"column": "arm", "reference": "p", "arms": list(arms), "labels": arms},
        covariates={"numeric": ["age", "weight"], "categorical": ["sex", region]},
        outcomes=[{"name": name, "column": name, **keys} for name, keys in outcomes.items()],
        analysis={"adjust_for": ["age", "weight"], "covariate_sets": ["mim"]},
        bootstrap={"replicates": 100},
        report={
            "paper": "a4",
            "formats": ["pdf"],
            "sponsor": "Unité de recherche",
            "logo": "logo.png",
            "signatories": ["Trial statistician", "Chief investigator"],
        },
    )
