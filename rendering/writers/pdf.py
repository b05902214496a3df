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
_VARIANT = "pdf/a-2b"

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

    def write(spellings: dict[int, str]) -> tuple[bytes, set[int]]:
        figures = {
            f"image:{number}": ("image/svg+xml", image.svg.translate(spellings).encode())
            for number, image in document.images.items()
        }
        return _lay_out(page.translate(spellings), files | figures)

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


def _lay_out(page: str, files: dict[str, tuple[str, bytes]]) -> tuple[bytes, set[int]]:
    """The PDF, and the characters in it that no font has."""
    weasyprint = load_weasyprint()
    html = weasyprint.HTML(string=page, url_fetcher=only_these(files))
    laid_out = html.render(font_config=weasyprint.text.fonts.FontConfiguration(), pdf_variant=_VARIANT)
    content = laid_out.write_pdf(pdf_variant=_VARIANT)
    return content, {code for font in laid_out.fonts.values() for code in font.missing}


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
