"""From a simulation's findings to the files of its folder."""

from contextlib import suppress

from ...schemas.refusal import Refusal
from ...schemas.scenario.results import SimulationResults, SimulationRun
from ..charts.canvas import draw_images
from ..document import Block, Bullets, Document, Fields, Paragraph, Section, numbered
from ..formatting import versions
from ..users_text import users_text
from ..writers.pdf import pdf_bytes
from ..writers.spreadsheet import csv_bytes
from ..writers.templates import html_bytes
from .design import design_section
from .displays import coverage_figures, overview_table, performance_table, power_table, size_table, violin_figures
from .findings import headlines, setting_names, warnings
from .looks import looks_headlines, looks_warnings, monitoring_table, stopping_table
from .rejections import rejection_headlines, rejection_table, rejection_warnings

_SAME_NUMBERS = "The same scenario, seed and software give the same numbers, however the work is shared out."


def render(findings: SimulationResults, run: SimulationRun) -> dict[str, bytes]:
    """Contents by file name. Without Pango there is no PDF, which is no reason to lose the rest."""
    sections = simulation_sections(findings, run)
    displays = [display for section in sections for display in section.displays]
    document = Document(
        title=findings.title,
        kicker="Simulation study",
        header=f"Simulated data · {findings.name}",
        footer=f"Run {run.run_id}",
        created=run.started,
        sections=sections,
        images=draw_images(displays, svg=True, png=True, phone=True),
        paper=findings.scenario.paper if findings.scenario else "letter",
        names=users_text(findings.title, findings.scenario),
    )
    tables = {
        "summary.csv": None if findings.summary.empty else findings.summary,
        "sample_sizes.csv": findings.sample_sizes,
        "hypotheses.csv": findings.rejections,
    }
    if findings.looks:
        tables |= {"monitoring.csv": findings.looks.monitoring, "stopping.csv": findings.looks.stopping}
    files = {name: csv_bytes(table) for name, table in tables.items() if table is not None}
    files["report.html"] = html_bytes(document)
    with suppress(Refusal):
        files["report.pdf"] = pdf_bytes(document)
    return files


def in_brief(findings: SimulationResults) -> tuple[list[tuple[str, str]], list[str]]:
    """The headlines, each after its lead, and the warnings."""
    if findings.looks:
        return list(looks_headlines(findings, findings.looks)), list(looks_warnings(findings, findings.looks))
    if findings.rejections is None:
        return list(headlines(findings)), list(warnings(findings))
    return rejection_headlines(findings.rejections), list(rejection_warnings(findings, findings.rejections))


def _displays(findings: SimulationResults) -> tuple[list[Block], list[Block]]:
    """The first page's, which answer the study's question if they fit there, and then the rest."""
    if findings.looks:
        return [monitoring_table(findings, findings.looks)], [stopping_table(findings, findings.looks)]
    if findings.rejections is not None:
        return [rejection_table(findings, findings.rejections)], []
    violins = violin_figures(findings)
    results: list[Block] = [power_table(findings)] if findings.question == "power" else []
    answer: list[Block] = []
    if findings.sample_sizes is not None:
        answer.append(size_table(findings, findings.sample_sizes))
    if findings.question in ("bias", "coverage"):
        answer.append(overview_table(findings))
    if len(findings.methods.variances) > 1:
        results += coverage_figures(findings)
    if findings.question == "precision":
        answer += violins
    else:
        results += violins
    results += [performance_table(findings, name) for name in setting_names(findings)]
    return answer, results


def simulation_sections(findings: SimulationResults, run: SimulationRun) -> list[Section]:
    answer, results = _displays(findings)
    leading, cautions = in_brief(findings)
    summary: list[Block] = [
        Paragraph(
            f"No real patient is described. Each setting has {findings.trials:,} trials.",
            "All the data in this report are simulated.",
        ),
        *(Paragraph(text) for text in findings.description[:1]),
        *(Paragraph(text, lead) for lead, text in leading),
    ]
    if cautions:
        summary.append(Bullets(cautions, warning="Warnings"))
    sections = [Section("Summary", summary + answer), design_section(findings), Section("Results", results)]
    return numbered([*sections, _origin(run)])


def _origin(run: SimulationRun) -> Section:
    fields = [
        ("Run", f"{run.run_id}, started {run.started}"),
        ("To reproduce it", run.command),
        ("Scenario's SHA-256", run.scenario_sha256),
        ("trialflow", run.version),
        ("Source's SHA-256", run.source_sha256),
        ("Libraries", versions(run.libraries)),
        ("Tasks", f"{run.tasks:,}, of which {run.cached:,} came from the cache"),
    ]
    return Section("Provenance", [Paragraph(_SAME_NUMBERS), Fields([(name, value) for name, value in fields if value])])
