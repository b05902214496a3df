"""A Word file with real headings, captions and tables, for medical writers to take from."""

import io
import zipfile
from datetime import datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.shared import Inches, Pt, RGBColor

from ..document import MARGIN_INCHES, Document, Image
from ..text import plain
from .layout import INDENT, PADDING, POINTS
from .templates import template

_INK, _ACCENT, _MUTED = "000000", "17405F", "4A5560"
_SERIF, _SANS = "Times New Roman", "Arial"
# Name: face, points, bold, colour, points before and after, whether it stays with the next paragraph.
_STYLES = {
    "Normal": (_SERIF, 11, False, _INK, 0, 6, False),
    "Title": (_SANS, 18, True, _ACCENT, 0, 8, True),
    "Subtitle": (_SANS, 10, False, _MUTED, 0, 4, True),
    "Heading 1": (_SANS, 14, True, _ACCENT, 16, 6, True),
    "Heading 2": (_SANS, 11, True, _ACCENT, 12, 4, True),
    "Heading 3": (_SANS, 10, True, _INK, 10, 3, True),
    "TOC Heading": (_SANS, 14, True, _ACCENT, 16, 6, True),
    "Caption": (_SERIF, 10.5, True, _INK, 12, 0, True),
    "Population": (_SERIF, POINTS, False, _MUTED, 0, 4, True),
    "Table Text": (_SERIF, POINTS, False, _INK, 1.5, 1.5, False),
    "Table Note": (_SERIF, 9, False, _MUTED, 2, 2, False),
    "Header": (_SERIF, 9, False, _MUTED, 0, 0, False),
    "Footer": (_SERIF, 9, False, _MUTED, 0, 0, False),
}


def word_bytes(document: Document) -> bytes:
    file = docx.Document()
    _set_styles(file.styles)
    _describe(file.core_properties, document)
    page = file.sections[0]
    page.page_width, page.page_height = map(Inches, document.page_inches)
    page.left_margin = page.right_margin = Inches(MARGIN_INCHES)

    def embed(image: Image) -> str:
        return file.part.get_or_add_image(io.BytesIO(image.png))[0]

    # Built as XML from a template: python-docx's objects take seconds over a few thousand cells.
    xml = template("word.xml.j2").render(document=document, embed=embed, padding=PADDING, indent=INDENT)
    header, footer, body = parse_xml(xml)
    page.header.paragraphs[0]._p[:] = header[0]
    page.footer.paragraphs[0]._p[:] = footer[0]
    file.element.body[:0] = body
    out = io.BytesIO()
    file.save(out)
    return _without_dates(out)


def _set_styles(styles: Any) -> None:
    for name, (face, points, bold, colour, before, after, keep) in _STYLES.items():
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        # The stock styles name theme fonts, which would overrule ours, and bring rules and tab stops.
        for stock in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:tabs"):
            stock.getparent().remove(stock)
        style.font.name, style.font.size, style.font.bold = face, Pt(points), bold
        style.font.color.rgb = RGBColor.from_string(colour)
        layout = style.paragraph_format
        layout.space_before, layout.space_after = Pt(before), Pt(after)
        layout.line_spacing, layout.keep_with_next = 1, keep


def _describe(properties: Any, document: Document) -> None:
    longest = 255  # the format's limit
    properties.title, properties.author = plain(document.title)[:longest], plain(document.author)[:longest]
    properties.comments = properties.last_modified_by = ""
    properties.created = properties.modified = datetime.fromisoformat(document.created)


def _without_dates(archive: io.BytesIO) -> bytes:
    """The same archive without the time of writing, so that equal documents have equal bytes."""
    out = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), method)
    return out.getvalue()
