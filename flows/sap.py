"""`trialflow.sap`: the statistical analysis plan's files. It reads the plan, its logo and the ledger, and no data."""

import stat
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ..audit.ledger import Ledger
from ..audit.records import sha256, utc_now
from ..audit.standing import standing_of
from ..audit.verification import read_so_far
from ..disk import replacing
from ..readers.deliveries import read_logo_bytes
from ..readers.plan_file import parse_plan, plan_warnings, read_plan_bytes
from ..rendering.fonts import missing_font_warnings
from ..rendering.sap import seals
from ..rendering.sap.document import Origin, keys_to_add, lock_in_words, sap_document, with_pictures
from ..rendering.writers.pdf import must_do_without_pdf, no_pdf_warning, pdf_bytes
from ..rendering.writers.word import word_bytes
from ..schemas.refusal import Refusal
from ..schemas.wording import valid_text
from ..version import __version__


class SapFiles(NamedTuple):
    """What `trialflow.sap` wrote.

    Attributes:
        pdf: The path of `sap.pdf`, or None if Pango is not installed.
        docx: The path of `sap.docx`.
        plan_sha256: The hash of the plan's file.
        lock: What the document says of the plan's lock.
        warnings: Each key that the plan lacks for a shell, any doubt about the plan's text, and a lack of Pango.
    """

    pdf: Path | None
    docx: Path
    plan_sha256: str
    lock: str
    warnings: tuple[str, ...]


def sap(plan: str | Path, to: str | Path | None = None, out: str | Path = "reports") -> SapFiles:
    """Write the statistical analysis plan as `sap.pdf` and `sap.docx`, from the plan alone. This is `trialflow sap`.

    Args:
        plan: The path of the analysis plan, a TOML file.
        to: The folder to write them in. By default it is the plan's.
        out: The folder where runs go, whose ledger has the plan's lock. Nothing is written there.

    Returns:
        The two paths, with the plan's hash, its lock and any warnings.

    Raises:
        Refusal: The plan is not valid, or either file is read-only or is not as trialflow wrote it. Or the plan
            names the PDF in `[report] formats`, and Pango is not installed.
    """
    path = Path(plan).expanduser()
    folder = path.parent if to is None else Path(to).expanduser()
    pdf, docx = folder / "sap.pdf", folder / "sap.docx"
    name = valid_text(path.name)
    content = read_plan_bytes(path)
    parsed = parse_plan(content, name)
    lacks_pdf = must_do_without_pdf(parsed.report)
    ledger = Ledger(Path(out).expanduser() / parsed.study.id)
    # As `trialflow lock` does, this counts a unit of time, since the data may hold durations.
    standing = standing_of(parsed, ledger, durations=True)
    unblinded_runs = len(ledger.unblinded_runs(read_so_far(ledger)))
    origin = Origin(name, sha256(content), standing, utc_now(), __version__, unblinded_runs)
    try:
        document = sap_document(parsed, origin)
    except Refusal as refusal:
        raise refusal.prefixed(f"{name}: ") from None
    document = with_pictures(document, parsed, read_logo_bytes(parsed, path.parent))
    # An earlier PDF would be taken for this plan's.
    lacking = f"{pdf.name}, and the earlier one was removed" if pdf.exists() else pdf.name
    as_pdf = None if lacks_pdf else seals.sealed_pdf(pdf_bytes(document))
    _replace({docx: seals.sealed_word(word_bytes(document)), pdf: as_pdf})
    warnings = (*plan_warnings(content, parsed, name), *keys_to_add(parsed), *missing_font_warnings(document.names))
    if lacks_pdf:
        warnings += (no_pdf_warning(lacking),)
    return SapFiles(None if lacks_pdf else pdf, docx, origin.sha256, lock_in_words(origin), warnings)


def _reason_to_keep(path: Path) -> str:
    if not path.exists():
        return ""
    if not seals.is_as_written(path.read_bytes()):
        return f"{path} is not as trialflow wrote it, so it may hold edits."
    # Replacing a file needs only the folder's permission, so its own is checked here.
    return "" if path.stat().st_mode & stat.S_IWUSR else f"{path} is read-only."


def _replace(files: dict[Path, bytes | None]) -> None:
    """Each is written whole, or removed if it has no content, unless that would lose someone's edits or signature."""
    folder = next(iter(files)).parent
    try:
        if reasons := [reason for path in files if (reason := _reason_to_keep(path))]:
            raise Refusal(*(f"{reason} Rename or move it, or choose another folder with --to." for reason in reasons))
        folder.mkdir(parents=True, exist_ok=True)
        # No file is touched until every draft is written. The stack then ends with the first.
        with ExitStack() as changes:
            for path, content in reversed(files.items()):
                if content is not None:
                    changes.enter_context(replacing(path)).write_bytes(content)
        for path in (path for path, content in files.items() if content is None):
            path.unlink(missing_ok=True)
    except OSError as error:
        cure = "Close the files if they are open, or choose another folder with --to."
        raise Refusal(f"Cannot write to {folder}: {error.strerror or error}. {cure}") from None
