"""The typefaces and their widths. They come with matplotlib, so a report looks the same on a machine with no fonts."""

import io
import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import distribution
from itertools import groupby
from pathlib import Path

from fontTools.ttLib import TTFont
from fontTools.unicodedata import script, script_name

SERIF, SANS = "STIXGeneral", "DejaVu Sans"
FILES = {
    (SERIF, "normal"): "STIXGeneral.ttf",
    (SERIF, "bold"): "STIXGeneralBol.ttf",
    (SANS, "normal"): "DejaVuSans.ttf",
    (SANS, "bold"): "DejaVuSans-Bold.ttf",
}
# The serif face has this one letter of Japanese, as a mathematical sign. In bold the PDF would leave a blank for it.
_STRAY_LETTER = "の"


def font_path(family: str, weight: str) -> Path:
    # Found without importing matplotlib, which a run with cached figures never needs.
    return Path(str(distribution("matplotlib").locate_file(f"matplotlib/mpl-data/fonts/ttf/{FILES[family, weight]}")))


@cache
def font_for_pdf(family: str, weight: str) -> bytes:
    """The font's file, without the stray letter."""
    if (family, weight) != (SERIF, "normal"):
        return font_path(family, weight).read_bytes()
    out = io.BytesIO()
    with TTFont(font_path(family, weight), recalcTimestamp=False, recalcBBoxes=False) as font:
        for table in font["cmap"].tables:
            table.cmap.pop(ord(_STRAY_LETTER), None)
        font.save(out)
    return out.getvalue()


def other_family(letter: str) -> str | None:
    """An installed face for a character that ours lack, such as a Chinese one."""
    return _installed_family(letter) if _is_beyond_ours(letter) else None


def lacks_font(letter: str) -> bool:
    return _is_beyond_ours(letter) and not _installed_family(letter)


def spelt_out(text: str) -> str:
    """With codes, as `[U+8A66 9A13]`, for the characters that no font has. Empty boxes would make two names alike."""
    pieces: list[str] = []
    for lacking, letters in groupby(text, lacks_font):
        if lacking:
            pieces.append("[U+" + " ".join(f"{ord(letter):04X}" for letter in letters) + "]")
        else:
            pieces += letters
    return "".join(pieces)


def missing_font_warnings(texts: Iterable[str]) -> list[str]:
    """One warning, or none. It names scripts and quotes nothing, since the characters may come from cells."""
    codes = {script(letter) for letter in set("".join(texts)) if lacks_font(letter)}
    if not codes:
        return []
    # Symbols, punctuation and unassigned characters belong to no one script.
    scripts = sorted({"symbols" if code in ("Zyyy", "Zinh", "Zzzz") else script_name(code) for code in codes})
    return [
        f"No font on this machine has some characters of the plan or the data ({', '.join(scripts)}), so figures and "
        "any PDF give their codes, such as [U+4E2D]. To print them, install a font that has them and run again. "
        "The Noto fonts have nearly all: on Debian and Ubuntu, fonts-noto-cjk has Chinese, Japanese and Korean, and "
        "fonts-noto-core has other scripts."
    ]


def _is_beyond_ours(letter: str) -> bool:
    # Spaces and invisible marks need no glyph.
    if letter.isascii() or unicodedata.category(letter) in ("Cf", "Zs", "Zl", "Zp"):
        return False
    return all(ord(letter) not in _characters(family) for family in (SERIF, SANS))


@cache
def _characters(family: str) -> frozenset[int]:
    with TTFont(font_path(family, "normal"), lazy=True) as font:
        return frozenset(font.getBestCmap()) - {ord(_STRAY_LETTER)}


@cache
def _installed_family(letter: str) -> str | None:
    return next((family for family, codes in _installed_faces() if ord(letter) in codes), None)


@cache
def _installed_faces() -> list[tuple[str, frozenset[int]]]:
    """The family and characters of each font on this machine that matplotlib can draw with."""
    from matplotlib.font_manager import findSystemFonts, fontManager
    from matplotlib.ft2font import FT2Font

    # Not those that come with matplotlib, which the PDF could not use.
    installed = set(findSystemFonts())
    # matplotlib stores its list once, and would never see a font that was installed after our warning.
    for path in sorted(installed - {face.fname for face in fontManager.ttflist}):
        with suppress(OSError, RuntimeError):  # damaged, or made of bitmaps
            fontManager.addfont(path)
    faces: dict[str, frozenset[int]] = {}
    for face in sorted(fontManager.ttflist, key=lambda face: face.fname):
        # A font of last resort has a placeholder for every character.
        if face.fname in installed and face.name not in faces and "LastResort" not in face.name.replace(" ", ""):
            with suppress(OSError, RuntimeError):  # removed since it was listed
                faces[face.name] = frozenset(FT2Font(face.fname).get_charmap())
    return list(faces.items())


@cache
def _advances(bold: bool) -> dict[str, float]:
    with TTFont(font_path(SERIF, "bold" if bold else "normal"), lazy=True) as font:
        em, metrics = font["head"].unitsPerEm, font["hmtx"]
        return {chr(code): metrics[glyph][0] / em for code, glyph in font.getBestCmap().items()}


def inches(line: str, points: float, bold: bool = False) -> float:
    """The width in the serif face, whose metrics are those of Times, for laying out before drawing."""
    known = _advances(bold)
    return math.fsum(known[letter] if letter in known else _other_advance(letter) for letter in line) * points / 72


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


def font_files() -> dict[str, str]:
    """For the key of cached figures: each font file's size and time, by its path. Hashing them could take seconds."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    stamps = {}
    # matplotlib stores its own list once, so that lacks a font that was installed since.
    for path in sorted({*findSystemFonts(), *(face.fname for face in fontManager.ttflist)}):
        with suppress(OSError):
            status = Path(path).stat()
            stamps[path] = f"{status.st_size} {status.st_mtime_ns}"
    return stamps
