"""The Jinja2 templates, and the HTML that they give. Values are escaped, and are never read as templates themselves."""

import math
from base64 import b64encode
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ..direction import isolated
from ..document import Document, Table, anchor, is_turned
from ..text import plain, runs
from .layout import column_widths, is_long

_PACKAGE = __name__.rsplit(".", 3)[0]


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(f"{_PACKAGE}.templates", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "plain": plain,
        "isolated": isolated,
        "runs": runs,
        "anchor": anchor,
        "column_widths": column_widths,
        "sum": math.fsum,  # of lengths, for the reason that `layout` gives
        "is_long": is_long,
        "is_turned": is_turned,
        "png_url": lambda image: f"data:image/png;base64,{b64encode(image.png).decode()}",
        "svg_url": lambda svg: f"data:image/svg+xml;base64,{b64encode(svg.encode()).decode()}",
    }
    return environment


def template(name: str) -> Template:
    return _environment().get_template(name)


def load_templates() -> None:
    for name in _environment().list_templates(extensions=["j2"]):
        template(name)


def html_bytes(document: Document) -> bytes:
    """One file that needs nothing else."""
    return template("document.html.j2").render(document=document, names=document.names, paged=False).encode()


def table_html(table: Table, names: frozenset[str]) -> str:
    """One table, to go inside another page."""
    return template("fragment.html.j2").render(table=table, names=names)
