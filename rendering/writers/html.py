"""Moved."""

from .templates import html_bytes as html_bytes
from .templates import table_html as table_html
