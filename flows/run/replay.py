"""Making a run's numbers and report again from the store: in this process, with no cache and no Prefect."""

import csv
import io
import math
import platform
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd
from pandera.errors import SchemaError, SchemaErrors

from ...audit import looks as looks_known
from ...audit import rendition as renditions
from ...audit.inputs import stored_data, stored_plan, validate, without_pdf
from ...audit.manifest import ESTIMATES_NAME, LOG_NAME, PLAN_NAME, Manifest, read_log
from ...audit.records import Damaged, sha256
from ...audit.rendition import Rendition, compare_table, read_rendition, results_sha256, stored_tables
from ...audit.software import library_versions, source_hash
from ...audit.store import Store
from ...rendering.report import draw_figures, refuse_unrenderable, render
from ...rendering.writers.pdf import has_pango
from ...rendering.writers.spreadsheet import read_estimates
from ...schemas.kinds.common import Outcome
from ...schemas.plan.columns import formulas_used, lineage
from ...schemas.plan.formulas import parse
from ...schemas.plan.tables import Listing, Plan
from ...schemas.provenance import Provenance
from ...schemas.refusal import Failure, Refusal
from ...schemas.results import SCHEMAS, Results
from ...schemas.trial import TrialSummary
from ...tasks.cache import digest
from ...tasks.errors import as_failure
from ...tasks.progress import Work, current_progress
from ...tasks.steps import fonts_for, for_figures, pango_version, provenance_of
from .corrections import without_corrections
from .looks import analyse_again

_PDF = "report.pdf"
_EMBEDDED = re.compile(rb"data:image/(png|svg\+xml);base64,[A-Za-z0-9+/=]*")
_PICTURE_SIZE = re.compile(rb'<(wp:extent|a:ext) cx="\d+" cy="\d+"/>')


@dataclass
class Replay:
    findings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def not_compared(self, what: str, why: str) -> None:
        self.findings.append(f"Not compared: {what}, because {why}.")


def replay(run: Path, manifest: Manifest, store: Store) -> Replay:
    """Recompute the run in the folder `run` from the inputs in `store`, and compare. `manifest` is its verified one."""
    if why := store.why_unreadable():
        raise Failure(
            f"A replay needs the run's inputs, and {why}. Name the OUT folder that has them with --out, as the "
            "account that owns it. A checkout from git has no store."
        )
    store.check_format()
    try:
        with current_progress().following(Work("replay")):
            return _replay(run, manifest, store)
    except Damaged as damage:
        return Replay(problems=[f"Cannot replay: {damage}"])
    except Refusal as refusal:
        return Replay(
            problems=[f"Cannot replay: this trialflow refuses what version {manifest.version} took.\n{refusal}"]
        )
    except Exception as error:
        raise as_failure(error, "The replay") from None


def _replay(run: Path, manifest: Manifest, store: Store) -> Replay:
    same_code = manifest.source_sha256 == source_hash()
    rendition = read_rendition(run) if renditions.NAME in manifest.outputs else None
    if same_code and rendition is None:
        raise Damaged(f"{renditions.NAME} was removed, from the folder and from the manifest.")
    recorded = stored_tables(store, rendition) if rendition else None
    plan = stored_plan(store, manifest)
    earlier_looks = looks_known.read_looks_known(run).earlier if plan.takes_looks and not plan.is_rehearsal else ()
    trial = validate(plan, stored_data(store, manifest), looks_known.settled_strata(store, plan, earlier_looks))
    analyse = partial(analyse_again, run, manifest, store, plan)
    results = analyse(trial)

    verdict = Replay()
    if not same_code or manifest.libraries != library_versions():
        verdict.findings.append(f"The run was made by other code or libraries (trialflow {manifest.version}).")
    _compare_manifest(verdict, manifest, plan, trial.summary, same_code)
    summary = replace(trial.summary, fingerprint=manifest.data_fingerprint)
    subject = "Replayed with no cache: a blind run has no estimates, and its tables"
    if not plan.report.blind:
        estimates, columns = _recorded_estimates(run, results)
        if not same_code:
            results, corrected = without_corrections(plan, trial, results, analyse, estimates, columns)
            verdict.findings += corrected
        _compare_estimates(verdict, estimates, columns, results, [] if same_code else plan.resolved_outcomes())
        subject = "All the result tables"
    if recorded is not None:
        _compare_tables(verdict, recorded, results, subject, same_code)
    else:
        others = "the other result tables, such as adjusted p-values and tipping points"
        verdict.not_compared(
            "the result tables" if plan.report.blind else others, "the run's release did not store them"
        )

    if verdict.problems:
        verdict.not_compared("the report", "the results already differ")
    elif same_code and rendition and recorded:
        # Unless the replay matches to the last bit, the report is made from the run's own tables, which agree with it.
        identical = results_sha256(results) == rendition.tables
        printed = results if identical else replace(results, **recorded)
        logo = store.fetch(manifest.logo.stored) if manifest.logo else None
        names = _rendered_files(manifest)
        if "pdf" in plan.report.formats and not has_pango():
            plan = without_pdf(plan)
            if _PDF in names:
                verdict.not_compared(_PDF, "the Pango library is not installed here")
                names.remove(_PDF)
            else:
                verdict.problems.append(_removed(_PDF))
        try:
            refuse_unrenderable(plan, logo)
        except Refusal as refusal:
            verdict.not_compared("the report", f"it cannot be rendered here. {str(refusal).rstrip('.')}")
            return verdict
        figures = draw_figures(for_figures(plan), summary, printed)
        files = render(plan, summary, printed, figures, _provenance(run, manifest, rendition), logo)
        system = platform.platform(), library_versions(), pango_version(plan)
        same_system = system == (manifest.platform, manifest.libraries, rendition.pango)
        # audit.jsonl has the hash of each argument that the figures were drawn with.
        fonts = digest(fonts_for(plan, summary, printed))
        same_fonts = any(fonts in step.inputs for step in read_log(run))
        _compare_report(verdict, run, manifest, names, files, same_system and same_fonts)
    else:
        reports = _listed([name for name in _rendered_files(manifest) if name != ESTIMATES_NAME])
        verdict.not_compared(f"the report ({reports})", "only the code that made it can render it again")
    return verdict


def _compare_manifest(verdict: Replay, manifest: Manifest, plan: Plan, summary: TrialSummary, same_code: bool) -> None:
    stated = {
        "study": (manifest.study, plan.study.id),
        "seed": (manifest.seed, plan.bootstrap.seed),
        "blind": (manifest.blind, plan.hides_arms),
        "patients": (manifest.patients, summary.patients),
    }
    verdict.problems += [
        f"The manifest has {key} = {before}, and the replay has {now}."
        for key, (before, now) in stated.items()
        if before != now
    ]
    if manifest.without_pdf and _PDF not in manifest.outputs:
        verdict.findings.append(f"The run has no {_PDF}. Its manifest says that its machine lacked Pango.")
    if summary.fingerprint == manifest.data_fingerprint:
        verdict.findings.append("The stored data has the run's fingerprint.")
    elif _arithmetic_of(manifest.platform) != _arithmetic_of(platform.platform()) and _rounds_by_system(plan):
        verdict.not_compared(
            "the data's fingerprint",
            f"it differs, as it may when the run's system ({manifest.platform}) works out a formula's logarithm, "
            "exponential or power to another last digit",
        )
    else:
        # A later release may read a file more correctly. Whether that matters shows in the results.
        remarks = verdict.problems if same_code else verdict.findings
        remarks.append("The replay's data has another fingerprint than the run's.")


def _arithmetic_of(system: str) -> str:
    """The system's name without the release of Linux's kernel, which changes often and has no part in a formula."""
    return re.sub(r"^Linux-.*-(?=\w+-with-)", "Linux-", system)


def _rounds_by_system(plan: Plan) -> bool:
    """Linux works these out in extended precision, which Windows lacks. No listing is in the fingerprint."""
    formulas = list(formulas_used(plan).values())
    for table in plan.records.values():
        if not isinstance(table, Listing):
            of_table = plan.with_formulas(table.formulas)
            formulas += filter(None, map(of_table.formula_of, lineage(of_table, [*table.where, *table.used_columns])))
    nodes = (node for formula in formulas for node in parse(formula).walk())
    return any(node.kind in ("log", "log10", "exp") or "**" in node.operators for node in nodes)


def _recorded_estimates(run: Path, results: Results) -> tuple[pd.DataFrame, list[str]]:
    """With the columns to compare: those that its release wrote, but for the notes, which a later one may reword."""
    try:
        content = (run / ESTIMATES_NAME).read_bytes()
        recorded = read_estimates(content)
        header = next(csv.reader(content.decode().splitlines()[:1]), [])
    except (FileNotFoundError, KeyError, TypeError, ValueError, csv.Error, SchemaError, SchemaErrors):
        raise Damaged(f"{ESTIMATES_NAME} is missing, or is not a table of estimates.") from None
    return recorded, [name for name in _numeric(results.estimates) if name in header]


def _compare_estimates(
    verdict: Replay, recorded: pd.DataFrame, columns: list[str], results: Results, of_other_release: Sequence[Outcome]
) -> None:
    """`of_other_release` has the plan's outcomes if another release made the run, and is otherwise empty."""
    if absent := [name for name in _numeric(results.estimates) if name not in columns]:
        verdict.not_compared(f"the columns {', '.join(absent)}", f"the run's {ESTIMATES_NAME} does not have them")
    replayed = results.estimates
    for outcome in of_other_release:
        if outcome.unlisted_measures and not _unlisted(recorded, outcome).any():
            replayed = replayed[~_unlisted(replayed, outcome)]
            measures = f"{', '.join(outcome.unlisted_measures)} of {outcome.name}"
            verdict.not_compared(measures, "the run's release estimated only by the estimators that the plan lists")
    agreement = compare_table("estimates", recorded, replayed, columns, ESTIMATES_NAME)
    verdict.problems += agreement.differences
    if not agreement.differences:
        verdict.findings.append(
            f"Replayed with no cache: all {len(recorded):,} estimates {_verb(agreement.largest_gap)}."
        )


def _unlisted(estimates: pd.DataFrame, outcome: Outcome) -> pd.Series:
    return (estimates["outcome"] == outcome.name) & ~estimates["estimator"].isin(outcome.estimators)


def _compare_tables(
    verdict: Replay, recorded: dict[str, pd.DataFrame], results: Results, subject: str, same_code: bool
) -> None:
    """Another release may define a table differently, so for its run a difference is stated and is no failure."""
    largest = 0.0
    absent = []
    differing: list[str] = []
    for name in SCHEMAS:
        replayed = getattr(results, name)
        if name not in recorded or (same_code and list(recorded[name]) != list(replayed)):
            absent.append(name)
            continue
        columns = list(replayed) if same_code else [key for key in _numeric(replayed) if key in recorded[name]]
        agreement = compare_table(name, recorded[name], replayed, columns)
        largest = max(largest, agreement.largest_gap)
        differing += agreement.differences
    absent += [name for name in recorded if name not in SCHEMAS]
    if same_code:
        verdict.problems += [*differing, *(f"Table {name} is not stored as this code stores it." for name in absent)]
    else:
        verdict.findings += [f"Not confirmed: {difference}" for difference in differing]
        verdict.not_compared("the words in the tables", "another release may word them differently")
        if absent:
            verdict.not_compared(f"the tables {', '.join(absent)}", "only one of the two releases has them")
    if not (differing or absent):
        verdict.findings.append(f"{subject} {_verb(largest)}.")
    elif not (differing or same_code):
        verdict.findings.append(f"The tables that both releases have {_verb(largest)}.")


def _provenance(run: Path, manifest: Manifest, rendition: Rendition) -> Provenance:
    """From the manifest, so that the hashes which the report prints are held against it."""
    provenance = provenance_of(manifest, rendition.command, read_log(run)[: rendition.steps], rendition.changes)
    return replace(
        provenance,
        platform=manifest.platform,
        libraries=manifest.libraries,
        standing=rendition.standing,
        cut=rendition.cut,
    )


def _compare_report(
    verdict: Replay, run: Path, manifest: Manifest, names: list[str], files: dict[str, bytes], same_system: bool
) -> None:
    """Other libraries draw, typeset and compress differently, so with them only the text must be the same."""
    verdict.problems += [_removed(name) for name in files if name not in names]
    identical, same_text = [], []
    for name in names:
        if name not in files:
            verdict.problems.append(f"{name} is not a file that this plan gives.")
        elif sha256(files[name]) == manifest.outputs[name]:
            identical.append(name)
        elif not same_system and name.endswith(".pdf"):
            verdict.not_compared(name, "its bytes differ, as they may with another system, fonts or libraries")
        elif not same_system and name == "ard.csv" and _has_same_numbers((run / name).read_bytes(), files[name]):
            verdict.findings.append(f"Rendered again, and identical but for the last digits of raw values: {name}.")
        elif not same_system and _has_same_text(run / name, files[name]):
            same_text.append(name)
        else:
            verdict.problems.append(f"{name} is not what the results render to.")
    if identical:
        verdict.findings.append(f"Rendered again, and identical byte for byte: {_listed(identical)}.")
    if same_text:
        verdict.findings.append(f"Rendered again, and identical in text and tables: {_listed(same_text)}.")
        verdict.not_compared("their figures", "another system, fonts or libraries may draw them differently")


def _removed(name: str) -> str:
    return f"{name} was removed, from the folder and the manifest."


def _has_same_text(path: Path, content: bytes) -> bool:
    return _without_figures(path.name, content) == _without_figures(path.name, path.read_bytes())


def _has_same_numbers(recorded: bytes, replayed: bytes) -> bool:
    """Some of ard.csv's raw values are worked out as it is written, so their last digits depend on the system."""
    try:
        before, now = (list(csv.reader(io.StringIO(file.decode(), newline=""))) for file in (recorded, replayed))
        stat = now[0].index("stat")
        return all(
            old == new or (column == stat and math.isclose(float(old), float(new), rel_tol=1e-10, abs_tol=1e-14))
            for rows in zip(before, now, strict=True)
            for column, (old, new) in enumerate(zip(*rows, strict=True))
        )
    except (ValueError, csv.Error):
        return False


def _without_figures(name: str, content: bytes) -> bytes | list[bytes]:
    if name.endswith(".docx"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as parts:
            texts = (parts.read(part) for part in sorted(parts.namelist()) if not part.endswith(".png"))
            return [_PICTURE_SIZE.sub(b"", text) for text in texts]
    return _EMBEDDED.sub(b"", content) if name.endswith(".html") else content


def _rendered_files(manifest: Manifest) -> list[str]:
    return [name for name in manifest.outputs if name not in (PLAN_NAME, LOG_NAME, renditions.NAME, looks_known.NAME)]


def _numeric(table: pd.DataFrame) -> list[str]:
    return [str(name) for name, column in table.items() if column.dtype.kind in "fiub"]


def _verb(gap: float) -> str:
    return f"agree to within {gap:.1e}" if gap else "are identical"


def _listed(names: list[str]) -> str:
    """A folder stands for its files: there is an RTF file for every table."""
    return ", ".join(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))
