"""From result tables to the files of a run."""

from html import escape

from ..schemas.plan import Plan
from ..schemas.provenance import Provenance
from ..schemas.results import Results
from ..schemas.trial import TrialSummary
from .spreadsheet import csv_bytes

Figures = dict[str, bytes]


def refuse_unrenderable(plan: Plan, logo: bytes | None) -> None:
    """Raise `Refusal` if the report could not be written."""


def draw_figures(plan: Plan, summary: TrialSummary, results: Results) -> Figures:
    return {}


def headlines(plan: Plan, summary: TrialSummary, results: Results) -> list[str]:
    return [
        f"{row.outcome}: {row.arm} against {row.comparator}, {row.measure} {row.estimate:.3g}"
        for row in results.estimates[results.estimates["primary"]].itertuples()
    ]


def render(
    plan: Plan, summary: TrialSummary, results: Results, figures: Figures, provenance: Provenance, logo: bytes | None
) -> dict[str, bytes]:
    from weasyprint import HTML

    lines = [plan.study.id, provenance.run_id, *headlines(plan, summary, results)]
    page = "<!doctype html><meta charset=utf-8>" + "".join(f"<p>{escape(line)}</p>" for line in lines)
    files = {} if plan.report.blind else {"estimates.csv": csv_bytes(results.estimates)}
    if "html" in plan.report.formats:
        files["report.html"] = page.encode()
    if "pdf" in plan.report.formats:
        files["report.pdf"] = HTML(string=page).write_pdf()
    return files
