"""PDF/A-2b, from the same templates as the HTML."""

import gc
import io
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any, NamedTuple

from ...schemas.plan.tables import Report
from ...schemas.refusal import Problem, Refusal
from ..document import Document
from ..fonts import FILES, font_for_pdf
from .pieces import Piece, in_pieces
from .templates import template

# The logger's filters and the environment belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()
_VARIANT = "pdf/a-2b"

_NEEDS_PANGO = """\
needs the Pango library, which is not installed. Install it:
  Debian, Ubuntu:  sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0
  Fedora, RHEL:    sudo dnf install pango
  macOS (untried): brew install pango
  Windows (untried), in MSYS2: pacman -S mingw-w64-ucrt-x86_64-pango"""
_NO_PANGO = f'The PDF {_NEEDS_PANGO}\nOr do without the PDF:  [report] formats = ["html", "docx"]'


def load_weasyprint() -> Any:
    """The module, or a `Refusal` that says how to install what it lacks."""
    try:
        # It prints advice of its own before it fails.
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "HarfBuzz-Subset|No fonts configured")
            import weasyprint
    except OSError:
        raise Refusal(Problem(_NO_PANGO)) from None
    return weasyprint


def has_pango() -> bool:
    try:
        load_weasyprint()
    except Refusal:
        return False
    return True


def must_do_without_pdf(report: Report) -> bool:
    """Whether Pango is lacking. That is a `Refusal` instead if the plan asks for the PDF by name."""
    if "formats" in report.model_fields_set and "pdf" in report.formats:
        load_weasyprint()
    return not has_pango()


def no_pdf_warning(lacking: str = "report.pdf") -> str:
    return f"There is no {lacking}. A PDF {_NEEDS_PANGO}"


def pdf_bytes(document: Document) -> bytes:
    fonts = {f"font:{index}": face for index, face in enumerate(FILES)}
    pieces = in_pieces(document.displays if document.displays_only else document.sections[1:], depth=2)
    files = {url: ("font/ttf", font_for_pdf(*face)) for url, face in fonts.items()}
    if document.logo:
        files["image:logo"] = ("image/png", document.logo.png)

    def write(spellings: dict[int, str]) -> tuple[bytes, set[int]]:
        figures = {
            f"image:{number}": ("image/svg+xml", image.svg.translate(spellings).encode())
            for number, image in document.images.items()
        }

        def html(piece: Piece | None = None, sheets: Sequence[_Sheet] = ()) -> str:
            parts = {"document": document, "names": document.names, "piece": piece, "sheets": sheets}
            return template("document.html.j2").render(paged=True, fonts=fonts, **parts).translate(spellings)

        return _lay_out(html, pieces, files | figures)

    with _ONE_AT_A_TIME, _fixed_font_dates(), _quiet_about_fonts():
        content, lacking = write({})
        if lacking:
            # Empty boxes would make two arms' names look alike, and PDF/A forbids them.
            content, _ = write({code: f"[U+{code:04X}]" for code in lacking})
    return content


def only_these(files: dict[str, tuple[str, bytes]]) -> Any:
    """A fetcher that serves the given media types and contents by URL, and fails the rendering on any other."""
    urls = load_weasyprint().urls

    class Fetcher(urls.URLFetcher):  # type: ignore[name-defined]
        def fetch(self, url: str, headers: Any = None) -> Any:
            media_type, content = files[url]
            return urls.URLFetcherResponse(url, content, {"Content-Type": media_type})

    return Fetcher(allowed_protocols=(), fail_on_errors=True)


class _Sheet(NamedTuple):
    """What is kept of a piece's page once it has been counted."""

    piece: int
    page: int
    turned: bool
    anchors: dict[str, Any]
    bookmarks: list[Any]


def _lay_out(
    html: Callable[..., str], pieces: Sequence[Piece], files: dict[str, tuple[str, bytes]]
) -> tuple[bytes, set[int]]:
    """The PDF, and the characters in it that no font has.

    WeasyPrint keeps every page's boxes until the end. So each of a long document's `pieces` is laid out once to count
    its pages, and again as it is painted onto as many blank ones, which bear the page numbers and the anchors.
    """
    weasyprint = load_weasyprint()
    fonts = weasyprint.text.fonts.FontConfiguration()

    def rendered(**part: object) -> Any:
        page = weasyprint.HTML(string=html(**part), url_fetcher=only_these(files))
        return page.render(font_config=fonts, pdf_variant=_VARIANT)

    held: dict[int, list[Any]] = {}

    def pages_of(piece: int) -> list[Any]:
        if piece not in held:
            held.clear()
            # The boxes refer to each other, and the collector may be paused.
            gc.collect()
            held[piece] = rendered(piece=pieces[piece]).pages
        return held[piece]

    def paint(sheet: _Sheet, paint_blank: Callable[..., None], stream: Any, scale: float = 1) -> None:
        paint_blank(stream, scale)
        pages_of(sheet.piece)[sheet.page].paint(stream, scale)

    sheets = list(_sheets(len(pieces), pages_of))
    laid_out = rendered(sheets=sheets)
    for sheet, blank in zip(reversed(sheets), reversed(laid_out.pages), strict=False):
        blank.anchors, blank.bookmarks, blank.paint = sheet.anchors, sheet.bookmarks, partial(paint, sheet, blank.paint)
    content = laid_out.write_pdf(pdf_variant=_VARIANT)
    return content, {code for font in laid_out.fonts.values() for code in font.missing}


def _sheets(pieces: int, pages_of: Callable[[int], list[Any]]) -> Iterator[_Sheet]:
    """A table that runs on from an earlier piece already has its anchor and its bookmark."""
    anchored: set[str] = set()
    marked: set[str] = set()
    for piece in range(pieces):
        for number, page in enumerate(pages_of(piece)):
            anchors = {name: place for name, place in page.anchors.items() if name not in anchored}
            bookmarks = [bookmark for bookmark in page.bookmarks if bookmark[1] not in marked]
            anchored.update(anchors)
            marked.update(label for _, label, *_ in bookmarks)
            yield _Sheet(piece, number, page.width > page.height, anchors, bookmarks)


@contextmanager
def _quiet_about_fonts() -> Iterator[None]:
    """WeasyPrint logs each character that no font has, and each font that fontTools subsets. Neither needs the user."""

    def of_another_matter(record: logging.LogRecord) -> bool:
        return record.funcName not in ("draw_first_line", "subset")

    logger = logging.getLogger("weasyprint")
    logger.addFilter(of_another_matter)
    try:
        yield
    finally:
        logger.removeFilter(of_another_matter)


@contextmanager
def _fixed_font_dates() -> Iterator[None]:
    """Where HarfBuzz cannot subset fonts, fontTools does, and would stamp each with the time."""
    if "SOURCE_DATE_EPOCH" in os.environ:
        yield
        return
    os.environ["SOURCE_DATE_EPOCH"] = "0"
    try:
        yield
    finally:
        del os.environ["SOURCE_DATE_EPOCH"]
