"""Names that are written from right to left, set off from the English around them.

Left alone, such a name draws the numbers, brackets and names that follow it to its own left. Unicode's older marks are
used, because every reader of our formats knows them: WeasyPrint ignores `<bdi>` and `unicode-bidi`, and Word and RTF
have neither.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache

from .text import Text, plain

# Each mark is an invisible letter of its direction.
_LEFT_MARK, _RIGHT_MARK = "\u200e", "\u200f"
_EMBED, _END_EMBEDDING = "\u202b", "\u202c"
# The blocks that Unicode keeps for Hebrew, Arabic and the other scripts of their direction.
_LETTER = "[\u0590-\u08ff\u200f\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]"
_WORDS = rf"{_LETTER}+(?:[ '\"\-\u200c\u200d]{_LETTER}+)*"
_ANY_LETTER = re.compile(_LETTER)


def has_right_to_left(text: str) -> bool:
    return not text.isascii() and bool(_ANY_LETTER.search(text))


def isolated(text: Text, names: frozenset[str]) -> str:
    """The characters to print, with marks around whatever runs from right to left.

    Each of the users' `names` is kept whole, with its own digits and punctuation. Any other stretch is words alone.
    """
    printed = plain(text)
    if not has_right_to_left(printed):
        return printed
    return _stretches(names).sub(lambda stretch: _marked(stretch[0]), printed)


def standing_alone(lines: Iterable[str]) -> Iterator[str]:
    """The lines into which `isolated` text was broken, each fit to be drawn with no knowledge of the others."""
    embedded = False
    for line in lines:
        whole = _EMBED + line if embedded else line
        embedded = whole.rfind(_EMBED) > whole.rfind(_END_EMBEDDING)
        yield _LEFT_MARK + whole if has_right_to_left(whole) else whole


@lru_cache(maxsize=4)
def _stretches(names: frozenset[str]) -> re.Pattern[str]:
    # A name that starts in Latin letters runs with the sentence, and only its other words need marks.
    longest_first = sorted(filter(_starts_from_the_right, names), key=lambda name: (-len(name), name))
    # An arm named "5 mg" must not take the last digit of an estimate of 2.5 mg.
    whole_names = [rf"(?<![\w−-])(?<!\d[.,]){re.escape(name)}(?!\w|[.,]\d)" for name in longest_first]
    return re.compile("|".join([*whole_names, _WORDS]))


def _starts_from_the_right(name: str) -> bool:
    directions = (direction for direction in map(unicodedata.bidirectional, name) if direction in ("L", "R", "AL"))
    return next(directions, "L") != "L"


def _marked(name: str) -> str:
    """The inner marks hold the digits and brackets at its ends, and the outer ones keep out those of the sentence."""
    inner = _RIGHT_MARK + name + _RIGHT_MARK
    if "L" in map(unicodedata.bidirectional, name):
        # A Latin word would cut the name in two, and the halves would run from left to right.
        inner = _EMBED + inner + _END_EMBEDDING
    return _LEFT_MARK + inner + _LEFT_MARK
