"""The width of text in the report's serif face, whose metrics are those of Times, for laying out before drawing."""

import re
import unicodedata
from functools import cache

from fontTools.ttLib import TTFont

from .fonts import SERIF, font_path


@cache
def _advances(bold: bool) -> dict[str, float]:
    with TTFont(font_path(SERIF, "bold" if bold else "normal"), lazy=True) as font:
        em, metrics = font["head"].unitsPerEm, font["hmtx"]
        return {chr(code): metrics[glyph][0] / em for code, glyph in font.getBestCmap().items()}


def inches(line: str, points: float, bold: bool = False) -> float:
    known = _advances(bold)
    return sum(known[letter] if letter in known else _other_advance(letter) for letter in line) * points / 72


def _other_advance(letter: str) -> float:
    """A character that the face lacks comes from another, and is taken to be wide unless it takes no room."""
    return 0 if unicodedata.combining(letter) or unicodedata.category(letter) == "Cf" else 1


def wrapped(text: str, width: float, points: float, bold: bool = False) -> list[str]:
    """Lines no wider than `width` inches. A word is split only when it would not fit on a line by itself."""
    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for word in re.findall(r"[^ /]*/+ *|[^ /]+ *", paragraph):
            for piece in [word] if inches(word.rstrip(), points, bold) <= width else word:
                if line and inches((line + piece).rstrip(), points, bold) > width:
                    lines.append(line.rstrip())
                    line = ""
                line += piece
        lines.append(line.rstrip())
    return lines
