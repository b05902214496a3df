"""The steps of a qualification. One that fails is recorded, and those that do not rest on it go on."""

import platform
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ...audit.attempts import user_name
from ...audit.environment import distributions
from ...audit.manifest import ESTIMATES_NAME
from ...audit.records import utc_now
from ...audit.software import PACKAGE, library_versions, source_hash
from ...audit.store import Store
from ...audit.verification import verify
from ...disk import remove_folder
from ...rendering.qualification import qualification_document
from ...rendering.writers.pdf import has_pango, load_weasyprint, pdf_bytes
from ...rendering.writers.spreadsheet import read_estimates
from ...rendering.writers.templates import html_bytes
from ...schemas.qualification import Installation, Qualification, Step
from ...schemas.refusal import Failure, Refusal, stems_from_ctrl_c
from ...schemas.wording import count, valid_text
from ...stats.threads import thread_count
from ...version import __version__
from ..run.launch import launch
from ..run.options import RunOptions
from ..server.session import shown_address, users_server
from .comparison import ESTIMATES_EXPECTED, PLAN_NAME, compare_case, compare_table
from .folder import HTML_NAME, PDF_NAME

CASES = Path(__file__).parent / "cases"
# An installation that has lost all the cases of one of these must not pass on the rest.
REQUIRED_FOLDERS = ("means", "mixed", "ordinal", "survival", "visits")
RUN_CASE = "means/strata"
RUN_FORMATS = ("pdf", "html", "docx", "rtf")
NO_PDF = "Pango is not installed, so this installation writes no PDF, and this qualification does not cover PDFs."


def case_names() -> list[str]:
    """Every folder KIND/CASE, whatever is left in it, so that a case which has lost a file fails."""
    return sorted(path.relative_to(CASES).as_posix() for path in CASES.glob("[!.]*/[!.]*") if path.is_dir())


def qualify(announce: Callable[[str], object]) -> tuple[Qualification, dict[str, bytes]]:
    """What was found, and the document's files by name. `announce` is told of each step as it begins."""
    record = Qualification(utc_now(), _installation())
    step = _Recorder(record, announce)
    has_pdf = False
    with step("Look for the PDF library") as looking:
        has_pdf = has_pango()
        looking.findings.append(_pango_found() if has_pdf else NO_PDF)

    _analyse_cases(record, step)
    _run_and_replay(record, step, [name for name in RUN_FORMATS if has_pdf or name != "pdf"])

    announce("Write the document")
    files = {}
    if has_pdf:
        # First, so that the HTML can tell of its failure.
        try:
            files[PDF_NAME] = pdf_bytes(qualification_document(record))
        except Exception as error:
            record.steps.append(Step(f"Write {PDF_NAME}", problems=[_cause(error)]))
    return record, {HTML_NAME: html_bytes(qualification_document(record))} | files


def _pango_found() -> str:
    pango = load_weasyprint().text.ffi.pango.pango_version()
    return f"WeasyPrint has Pango {pango // 10_000}.{pango // 100 % 100}.{pango % 100}."


class _Recorder:
    def __init__(self, record: Qualification, announce: Callable[[str], object]) -> None:
        self._record, self._announce = record, announce

    @contextmanager
    def __call__(self, name: str) -> Iterator[Step]:
        """An error inside the block becomes the step's problem, and goes no further."""
        self._announce(name)
        step = Step(name)
        self._record.steps.append(step)
        try:
            yield step
        except Exception as error:
            if stems_from_ctrl_c(error):
                raise KeyboardInterrupt from None
            step.problems.append(_cause(error))


def _cause(error: Exception) -> str:
    """In full, since the only data that it can quote are simulated."""
    return valid_text(str(error) if isinstance(error, Failure | Refusal) else f"{type(error).__name__}: {error}")


def _installation() -> Installation:
    return Installation(
        user=user_name(),
        host=platform.node(),
        system=platform.platform(),
        threads=thread_count(),
        interpreter=valid_text(sys.executable),
        package_folder=valid_text(str(PACKAGE)),
        version=__version__,
        source_sha256=source_hash(),
        libraries=library_versions() | distributions(),
    )


def _analyse_cases(record: Qualification, step: _Recorder) -> None:
    names = case_names()
    with step("Find the cases") as finding:
        finding.findings.append(f"The package holds {count(len(names), 'simulated trial')}.")
        for folder in REQUIRED_FOLDERS:
            if not any(name.startswith(f"{folder}/") for name in names):
                finding.problems.append(f"There is no case in {CASES / folder}. Install trialflow again.")
    for name in names:
        with step(f"Analyse {name}") as analysing:
            case = compare_case(name, CASES / name)
            record.cases.append(case)
            analysing.findings.append(f"{case.title} ({count(case.patients, 'patient')}).")


def _run_and_replay(record: Qualification, step: _Recorder, formats: list[str]) -> None:
    scratch = run = None
    try:
        with step(f"Run {RUN_CASE} through Prefect") as running:
            scratch = Path(tempfile.mkdtemp(prefix="trialflow-qualify-"))
            run = _run(scratch, formats, running)
            _compare_run(record, run)
        with step("Verify and replay that run") as replaying:
            if run is None:
                raise Failure("Not tried, because the run did not complete.")
            _replay(run, replaying)
        if scratch and (failed := [ended for ended in (running, replaying) if ended.problems]):
            # A run's failure points to a log or a traceback in its store.
            failed[0].problems.append(f"The run's files were kept in {scratch}.")
            scratch = None
    finally:
        if scratch:
            remove_folder(scratch)


def _run(scratch: Path, formats: list[str], running: Step) -> Path:
    # By content alone: an installation's files and folders may be read-only.
    for path in (CASES / RUN_CASE).iterdir():
        shutil.copyfile(path, scratch / path.name)
    with (scratch / PLAN_NAME).open("a", encoding="utf-8") as plan:
        plan.write(f"\n[report]\nformats = {formats}\n")
    completed = launch(RunOptions(scratch / PLAN_NAME, None, scratch / "reports", reason="trialflow qualify"))
    address = users_server()
    server = f"the server at {shown_address(address)}" if address else "a server that trialflow started"
    running.findings.append(
        f"Run {completed.entry.run_id} completed in a temporary folder, on {server}, and wrote its report as "
        f"{', '.join(formats)}."
    )
    return completed.folder


def _compare_run(record: Qualification, run: Path) -> None:
    """The run's numbers went through tasks, the cache and a file, which the direct analysis's did not."""
    written = read_estimates((run / ESTIMATES_NAME).read_bytes())
    table = compare_table("estimates", written, CASES / RUN_CASE / ESTIMATES_EXPECTED)
    direct = [case for case in record.cases if case.name == RUN_CASE]
    record.cases += [replace(case, name=f"{RUN_CASE}, from the run's file", tables=[table]) for case in direct]


def _replay(run: Path, replaying: Step) -> None:
    # Here for the reason that `analyse_case` gives.
    from ..run.replay import replay

    verdict = verify(run)
    replaying.problems += verdict.problems
    if verdict.manifest is None or verdict.problems:
        return
    replaying.findings.append("The run's files match its manifest, and the manifest matches the ledger.")
    replayed = replay(run, verdict.manifest, Store(run.parent.parent))
    replaying.findings += replayed.findings
    replaying.problems += replayed.problems
