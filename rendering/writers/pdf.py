"""PDF/A-2b, from the same templates as the HTML."""

import io
import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ...schemas.refusal import Problem, Refusal
from ..document import Document
from ..fonts import FILES, font_for_pdf
from .templates import template

# The logger's filters and the environment belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()

_NO_PANGO = """\
The PDF needs the Pango library, which is not installed. Install it:
  Debian, Ubuntu:  sudo apt-get install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0
  Fedora, RHEL:    sudo dnf install pango
  macOS (untried): brew install pango
  Windows:         pacman -S mingw-w64-ucrt-x86_64-pango   (in MSYS2)
Or do without the PDF:  [report] formats = ["html", "docx"]"""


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


def pdf_bytes(document: Document) -> bytes:
    fonts = {f"font:{index}": face for index, face in enumerate(FILES)}
    page = template("document.html.j2").render(document=document, names=document.names, paged=True, fonts=fonts)
    files = {url: ("font/ttf", font_for_pdf(*face)) for url, face in fonts.items()}
    if document.logo:
        files["image:logo"] = ("image/png", document.logo.png)

    def write(spellings: dict[int, str]) -> bytes:
        figures = {
            f"image:{number}": ("image/svg+xml", image.svg.translate(spellings).encode())
            for number, image in document.images.items()
        }
        return _lay_out(page.translate(spellings), files | figures)

    with _ONE_AT_A_TIME, _fixed_font_dates(), _characters_without_a_font() as lacking:
        content = write({})
        # Empty boxes would make two arms' names look alike, and PDF/A forbids them.
        return write({code: f"[U+{code:04X}]" for code in lacking}) if lacking else content


def only_these(files: dict[str, tuple[str, bytes]]) -> Any:
    """A fetcher that serves the given media types and contents by URL, and fails the rendering on any other."""
    urls = load_weasyprint().urls

    class Fetcher(urls.URLFetcher):  # type: ignore[name-defined]
        def fetch(self, url: str, headers: Any = None) -> Any:
            media_type, content = files[url]
            return urls.URLFetcherResponse(url, content, {"Content-Type": media_type})

    return Fetcher(allowed_protocols=(), fail_on_errors=True)


def _lay_out(page: str, files: dict[str, tuple[str, bytes]]) -> bytes:
    weasyprint = load_weasyprint()
    html = weasyprint.HTML(string=page, url_fetcher=only_these(files))
    return html.write_pdf(font_config=weasyprint.text.fonts.FontConfiguration(), pdf_variant="pdf/a-2b")


@contextmanager
def _characters_without_a_font() -> Iterator[set[int]]:
    """WeasyPrint tells of them only in its log."""
    lacking: set[int] = set()

    def keep(record: logging.LogRecord) -> bool:
        if str(record.msg).startswith(".notdef glyph") and isinstance(record.args, tuple):
            lacking.add(ord(str(record.args[0])))
            return False
        return "HarfBuzz-Subset" not in str(record.msg)

    logger = logging.getLogger("weasyprint")
    level = logger.level
    logger.setLevel(logging.WARNING)
    logger.addFilter(keep)
    try:
        yield lacking
    finally:
        logger.removeFilter(keep)
        logger.setLevel(level)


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
