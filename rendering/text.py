"""Text that remembers the numbers in it, so that every file format prints the same digits and ard.csv the raw value."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from string import Formatter
from typing import LiteralString

# Characters that XML forbids, that a terminal would obey, or that would reverse the order of the digits after them.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


@dataclass(frozen=True)
class Number:
    """The statistic `stat` of a result's `row`, whose other fields say what it is a statistic of."""

    value: float
    text: str
    stat: str
    row: object

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Phrase:
    parts: tuple["Text", ...]
    bold: bool = False  # heeded in paragraphs

    def __str__(self) -> str:
        return "".join(map(str, self.parts))


# Always plain text: no writer reads markup in it. A newline is a line break.
Text = str | Number | Phrase


def fill(template: LiteralString, *values: Text, **named: Text) -> Phrase:
    """`str.format` for `Text`. Users' words go among the values, where a brace is only a brace."""
    unnamed = iter(values)
    parts: list[Text] = []
    for literal, name, _, _ in Formatter().parse(template):
        parts.append(literal)
        if name is not None:
            parts.append(named[name] if name else next(unnamed))
    return Phrase(tuple(parts))


def join(separator: str, texts: Iterable[Text]) -> Phrase:
    """The texts that are not blank, with the separator between them."""
    return Phrase(tuple(part for text in texts if str(text) for part in (separator, text))[1:])


def listing(items: Iterable[Text]) -> Text:
    """`a, b and c`."""
    listed = list(items)
    return join(" and ", [join(", ", listed[:-1]), *listed[-1:]])


def sentence(words: str) -> str:
    """With a full stop, for a note that may lack one. A blank stays blank."""
    return words if not words or words.endswith((".", "?", "!")) else f"{words}."


def capitalized(words: str) -> str:
    return words[:1].upper() + words[1:]


def plain(text: Text) -> str:
    """The characters to print."""
    return _UNPRINTABLE.sub(" ", str(text))


def bold(text: Text) -> Phrase:
    return Phrase((text,), bold=True)


def runs(text: Text) -> list[tuple[str, bool]]:
    """The characters to print, in stretches that are or are not bold."""
    if not isinstance(text, Phrase) or text.bold:
        return [(plain(text), isinstance(text, Phrase))]
    pieces = (piece for part in text.parts for piece in runs(part) if piece[0])
    return [("".join(words for words, _ in alike), heavy) for heavy, alike in groupby(pieces, lambda piece: piece[1])]


def numbers_in(text: Text) -> Iterator[Number]:
    if isinstance(text, Number):
        yield text
    elif isinstance(text, Phrase):
        for part in text.parts:
            yield from numbers_in(part)
