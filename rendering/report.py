"""From result tables to the files of a run. Libraries are imported only for the formats that need them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..schemas.modes import REHEARSAL
from ..schemas.plan.tables import Plan
from ..schemas.provenance import Provenance
from ..schemas.registry import FILE_NAME
from ..schemas.results import Results
from ..schemas.trial import TrialSummary
from .charts.canvas import draw_images
from .displays import controlled
from .document import Document, Figure, Image, Section, Table, numbered
from .facts import Facts
from .fonts import missing_font_warnings, other_family
from .header import page_header
from .kinds import PRESENTERS
from .logo import planned_logo
from .parts import warnings
from .parts.changes import changes
from .parts.confirmatory import without_empty_p_columns
from .parts.cut import cut_warnings
from .parts.descriptive import descriptive_displays
from .parts.diagnostics import diagnostics
from .parts.findings import outcome_sentence, unadjusted_p
from .parts.first_page import first_page
from .parts.harms import harms
from .parts.methods import methods
from .parts.missing_data import covariate_columns, missing_data
from .parts.other_harms import other_harms
from .parts.patients import patients, reading
from .parts.provenance import provenance_sections, sign_off
from .parts.results import results_section, sensitivity_in_full
from .parts.standing import outcome_marks, prespecification
from .parts.unestimable import NOT_ESTIMATED
from .parts.unprinted import every_result
from .registry import RegistryResults, registry_results
from .rehearsal import marked
from .scales import confidence, contrast_scale, scale_for
from .text import fill, plain
from .users_text import users_text
from .writers.ard import ard_bytes
from .writers.pdf import load_weasyprint, pdf_bytes
from .writers.rtf import rtf_files
from .writers.spreadsheet import as_rehearsed, csv_bytes
from .writers.templates import html_bytes, load_templates

Figures = dict[str, Image]


@contextmanager
def _collection_paused() -> Iterator[None]:
    """Layout makes a great many objects that all stay alive, and the collector would go over them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def refuse_unrenderable(plan: Plan, logo: bytes | None) -> None:
    """Raise `Refusal` now if the report could not be written after the analysis."""
    planned_logo(plan, logo)
    if "pdf" in plan.report.formats:
        load_weasyprint()
    # Compiled now, while Prefect's server is still starting.
    load_templates()


def outcome_sentences(plan: Plan, summary: TrialSummary, results: Results) -> list[str]:
    """The first page's sentence on each outcome."""
    facts = Facts(plan, summary, results, PRESENTERS)
    sentences = {outcome.name: outcome_sentence(view, outcome) for view, outcome in facts.each()}
    return [
        plain(f"{facts.heading(outcome)}: {sentences.get(outcome.name, NOT_ESTIMATED)}")
        for outcome in facts.planned_outcomes
    ]


def terminal_warnings(plan: Plan, summary: TrialSummary, results: Results) -> list[str]:
    """The analysis's warnings, each once, with any advice on the plan. Then any about this machine's fonts."""
    of_analysis = warnings.for_the_terminal(Facts(plan, summary, results, PRESENTERS))
    return [*map(plain, of_analysis), *missing_font_warnings(_set_in_our_fonts(plan, summary, results))]


def _set_in_our_fonts(plan: Plan, summary: TrialSummary, results: Results) -> frozenset[str]:
    """Outside the PDF and the figures, the reader's own machine finds the fonts."""
    formats = set(plan.report.formats)
    if "pdf" in formats:
        return users_text(plan, summary, results)
    if formats & {"html", "docx"}:
        return users_text(plan.model_dump(exclude={"study", "estimand", "report"}), summary, results)
    return frozenset()


def primary_results(plan: Plan, summary: TrialSummary, results: Results) -> list[list[str]]:
    """Each outcome's primary contrasts as a table of plain text, with its headings first. A blind run has none."""
    if plan.report.blind:
        return []
    facts = Facts(plan, summary, results, PRESENTERS)
    table = [["Outcome", "Contrast", "Measure", "Estimate", "Interval", "Unadjusted p-value"]]
    for view, outcome in facts.each():
        # The monitored outcome's plain interval could contradict its boundary. Its headline has the repeated one.
        if facts.is_monitored(outcome):
            continue
        scale = contrast_scale(view, outcome)
        for row in view.primary(outcome):
            names = [facts.heading(outcome), view.versus(row.compared, scale.relation)]
            names.append(scale_for(view, scale, row.compared).heading)
            interval = fill("{} {}", confidence(outcome), scale.interval(row))
            p_value = unadjusted_p(view, outcome, row)
            table.append([plain(cell) for cell in (*names, scale.value(row), interval, p_value)])
    return table if table[1:] else []


def other_fonts(plan: Plan, summary: TrialSummary, results: Results) -> dict[str, str]:
    """By character, the installed face that draws it where ours cannot."""
    letters = sorted(set("".join(users_text(plan, summary, results))))
    return {letter: family for letter in letters if (family := other_family(letter))}


@_collection_paused()
def draw_figures(plan: Plan, summary: TrialSummary, results: Results, fonts: dict[str, str] | None = None) -> Figures:
    """Nothing of the run is in a figure, so a later run with the same arguments can reuse them.

    The `other_fonts` are an argument only so that figures are drawn again once a missing font is installed.
    """
    formats = set(plan.report.formats)
    sections, _ = _sections(Facts(plan, summary, results, PRESENTERS), None)
    displays = [display for section in sections for display in section.displays]
    return draw_images(
        displays,
        svg="pdf" in formats,
        png=bool(formats & {"html", "docx"}),
        phone="html" in formats,
        names=users_text(plan, summary, results),
        stamp=REHEARSAL if plan.is_rehearsal else "",
    )


@_collection_paused()
def render(
    plan: Plan,
    summary: TrialSummary,
    results: Results,
    figures: Figures,
    provenance: Provenance,
    logo: bytes | None,
    registry: RegistryResults | None = None,
) -> dict[str, bytes]:
    """Each file's content, by its name within the run's folder. `registry` is `for_the_registry`, if already made."""
    document = replace(
        build_document(plan, summary, results, provenance), images=figures, logo=planned_logo(plan, logo)
    )
    files = {} if plan.report.blind else {"estimates.csv": csv_bytes(results.estimates)}
    if not plan.report.blind:
        files["conclusions.csv"] = csv_bytes(results.conclusions)
    if plan.takes_looks:
        files["looks.csv"] = csv_bytes(results.looks)
    if plan.harms:
        files["harms.csv"] = csv_bytes(results.harms)
    if plan.tables:
        files["tables.csv"] = csv_bytes(results.tables)
    if len(results.landmarks):
        files["landmarks.csv"] = csv_bytes(results.landmarks)
    if plan.clustered and plan.outcomes:
        files["clusters.csv"] = csv_bytes(results.clusters)
    if len(results.ls_means):
        files["ls_means.csv"] = csv_bytes(results.ls_means)
    facts = Facts(plan, summary, results, PRESENTERS)
    files["ard.csv"] = ard_bytes(document, facts, every_result(facts))
    for_print = document if plan.report.appendix else document.without_appendix
    if "pdf" in plan.report.formats:
        files["report.pdf"] = pdf_bytes(for_print)
    if "html" in plan.report.formats:
        files["report.html"] = html_bytes(document)
    if "docx" in plan.report.formats:
        from .writers.word import word_bytes

        files["report.docx"] = word_bytes(for_print)
    if "rtf" in plan.report.formats:
        files |= rtf_files(document)
    if plan.is_rehearsal:
        # It has no file for the registry, which could be uploaded by mistake.
        files |= {name: as_rehearsed(content) for name, content in files.items() if name.endswith(".csv")}
    elif registry := registry or for_the_registry(plan, summary, results, provenance):
        files[FILE_NAME] = registry.content
    return files


def for_the_registry(
    plan: Plan, summary: TrialSummary, results: Results, provenance: Provenance
) -> RegistryResults | None:
    """Its file and what it will still ask for, if the plan asks for that file."""
    return registry_results(_facts_of_run(plan, summary, results, provenance)) if plan.posts_results else None


def _facts_of_run(plan: Plan, summary: TrialSummary, results: Results, provenance: Provenance) -> Facts:
    facts = Facts(plan, summary, results, PRESENTERS)
    facts.marks = outcome_marks(provenance.standing)
    facts.of_cut = cut_warnings(provenance.cut)
    return facts


def build_document(plan: Plan, summary: TrialSummary, results: Results, provenance: Provenance) -> Document:
    facts = _facts_of_run(plan, summary, results, provenance)
    study = f"Study {plan.study.id}"
    opening = f"{REHEARSAL} · {study}" if plan.is_rehearsal else study
    header = page_header(opening, plan.study.title)
    kind = "Rehearsal" if plan.is_rehearsal else "Blind report" if facts.blind else "Statistical report"
    sections, hidden = _sections(facts, provenance)
    return Document(
        title=plan.study.title or study,
        kicker=kind + (f" · {study}" if plan.study.title else ""),
        header=header.line,
        footer=f"Run {provenance.run_id}" + (" · Blind" if facts.blind else ""),
        created=provenance.started,
        sections=sections,
        hidden=hidden,
        paper=plan.report.paper,
        author=plan.report.sponsor or "",
        names=users_text(plan, summary, results, header.title, provenance.reason, provenance.user, provenance.cut),
    )


def _sections(facts: Facts, provenance: Provenance | None) -> tuple[list[Section], list[Table | Figure]]:
    """The report's sections, and the displays that the plan hides.

    Without the run's `provenance`, the parts that rest on it are left out. None of them has a figure.
    """
    everyone = facts.within("")
    body = [first_page(facts, provenance), patients(everyone)]
    described = [
        Section("Descriptive results", descriptive_displays(facts, "results"), "14.2"),
        harms(facts),
        other_harms(facts),
        Section("Other safety data" if facts.plan.harms else "Safety", descriptive_displays(facts, "safety"), "14.3"),
    ]
    if not facts.planned_outcomes:
        body += described
        appendix = [missing_data(everyone)] if facts.plan.covariates.names else []
    elif facts.blind:
        body += described
        appendix = [missing_data(everyone), Section("Covariates", covariate_columns(facts), "16.1.9")]
    else:
        body += [results_section(facts), *described, methods(facts)]
        appendix = [sensitivity_in_full(facts), missing_data(everyone), diagnostics(facts)]
    appendix.append(reading(everyone))
    if provenance:
        body += [prespecification(provenance.standing), sign_off(facts, provenance)]
        appendix += [changes(facts, provenance.changes), *provenance_sections(facts, provenance)]
    sections = [*body, Section("Appendix", appendix, optional=True)]
    if not facts.prints_every_p:
        sections = list(map(without_empty_p_columns, sections))
    shown, hidden = controlled(sections, facts.plan.report.displays)
    if facts.plan.is_rehearsal:
        shown = list(map(marked, shown))
    return numbered(shown, facts.plan.display_numbers), hidden
