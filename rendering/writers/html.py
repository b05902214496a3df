"""One HTML file that needs nothing else."""

from ..document import Document, Table
from .templates import template


def html_bytes(document: Document) -> bytes:
    return template("document.html.j2").render(document=document, names=document.names, paged=False).encode()


def table_html(table: Table, names: frozenset[str]) -> str:
    """One table, to go inside another page."""
    return template("fragment.html.j2").render(table=table, names=names)
