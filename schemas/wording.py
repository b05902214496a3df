"""When two spellings are one name or one label, and how a message quotes them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from difflib import get_close_matches
from functools import lru_cache

Label = str | int | float | bool
Labels = Label | tuple[Label, ...]
TomlValue = Label | Sequence["TomlValue"] | Mapping[str, "TomlValue"]

INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\u00ad"
_DROP_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))
# An exponent needs its sign, as programs write it: "1E5" is as likely a code as a number.
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-][0-9]{1,3})?")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+")
_NEGATION = re.compile(r"^(no[nt]?|un)[ _-]?")
_THOUSANDS = {
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}

# By `label_key`, the words that need no explaining in a binary column.
YES_OR_NO = {"1": 1.0, "yes": 1.0, "y": 1.0, "true": 1.0, "0": 0.0, "no": 0.0, "n": 0.0, "false": 0.0}


def tidy(text: str) -> str:
    """The text as it looks: trimmed, with single spaces and composed accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_DROP_INVISIBLE))
    return " ".join(text.split())


def valid_text(text: str) -> str:
    """File names and arguments can hold bytes that are not text in any encoding."""
    return text.encode(errors="replace").decode()


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def spell(label: Label) -> str:
    if isinstance(label, float):
        return str(int(label)) if label.is_integer() and abs(label) < 1e18 else repr(label)
    return tidy(str(label))


def label_key(label: Label, decimal: str | None = None) -> str:
    """What all spellings of one label share: 4, 4.0 and "4" have one key, as have "No " and "NO"."""
    text = spell(label)
    number = text.replace("−", "-")
    if isinstance(label, str):
        grouping = {".": ",", ",": "."}.get(decimal or "")
        if grouping and _THOUSANDS[grouping].fullmatch(number):
            number = number.replace(grouping, "")
        if _DECIMAL_COMMA.fullmatch(number) and (decimal == "," or not _THOUSANDS[","].fullmatch(number)):
            number = number.replace(",", ".")
    if not _NUMBER.fullmatch(number):
        return fold(text)
    # Decimal, since a float would make one level of two long codes.
    digits = format(Decimal(number), "f")
    digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    return "0" if digits == "-0" else digits


def is_number(key: str) -> bool:
    return _NUMBER.fullmatch(key) is not None


def natural_order(key: str) -> tuple[object, ...]:
    """Numbers by value, then text with "site 2" before "site 10"."""
    if is_number(key):
        return (0, Decimal(key), key)
    parts = re.split(r"([0-9]+)", key)
    return (1, [Decimal(part) if position % 2 else part for position, part in enumerate(parts)], key)


def as_tuple(labels: Labels | None) -> tuple[Label, ...]:
    if labels is None:
        return ()
    return labels if isinstance(labels, tuple) else (labels,)


def repeats(labels: Iterable[Label], key: Callable[..., str]) -> list[Label]:
    """One spelling of each label that occurs more than once, as `key` tells them apart."""
    listed = list(labels)
    if len(listed) < 2:
        return []
    counts = Counter(map(key, listed))
    return list({key(label): label for label in listed if counts[key(label)] > 1}.values())


def find_name(name: str, names: Sequence[str]) -> list[int]:
    """Where `name` stands among `names`. Case counts only where it tells two of them apart."""
    by_tidied, by_folded = _positions(tuple(names))
    return list(by_tidied.get(tidy(name)) or by_folded.get(fold(name), []))


@lru_cache(maxsize=64)
def _positions(names: tuple[str, ...]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """Each of a long plan's names is looked up in the same few lists."""
    by_tidied: dict[str, list[int]] = {}
    by_folded: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        by_tidied.setdefault(tidy(name), []).append(position)
        by_folded.setdefault(fold(name), []).append(position)
    return by_tidied, by_folded


def nearest(name: str, names: Iterable[str], cutoff: float = 0.75) -> str | None:
    """What `name` may be a slip for. Another number or a negation is no slip: week 24 is not week 4."""
    wanted = fold(name)
    digits = re.findall(r"\d+", wanted)

    def may_be(other: str) -> bool:
        negated = other != wanted and _NEGATION.sub("", other) == _NEGATION.sub("", wanted)
        return not negated and (not digits or re.findall(r"\d+", other) in ([], digits))

    folded = {key: other for other in names if may_be(key := fold(other))}
    close = get_close_matches(wanted, folded, n=1, cutoff=cutoff)
    transposed = [key for key in folded if key[:1] == wanted[:1] and sorted(key) == sorted(wanted)]
    return next((folded[key] for key in close + transposed), None)


def suggest(name: str, names: Iterable[str]) -> str:
    near = nearest(name, names)
    return "" if near is None else f" Did you mean {quote(near)}?"


def quote(label: Label) -> str:
    """As TOML writes it, with nothing that a terminal would act on."""
    if isinstance(label, bool):
        return str(label).lower()
    if not isinstance(label, str):
        return spell(label)
    escaped = label.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(char if char.isprintable() else _escape(char) for char in escaped) + '"'


def _escape(char: str) -> str:
    named = {"\t": "\\t", "\n": "\\n", "\r": "\\r"}
    return named.get(char) or (f"\\u{ord(char):04x}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08x}")


def quote_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quote(name)


def quote_all(labels: Iterable[Label], most: int = 10) -> str:
    listed = list(labels)
    return ", ".join(map(quote, listed[:most])) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def as_toml(value: TomlValue) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{quote_key(name)} = {as_toml(value[name])}" for name in value) + " }"
    return quote(value) if isinstance(value, Label) else f"[{', '.join(map(as_toml, value))}]"


def variable_table(name: str) -> str:
    return f"[variables.{quote_key(name)}]"


def population_table(name: str) -> str:
    return f"[populations.{quote_key(name)}]"


def event_table(name: str) -> str:
    return f"[events.{quote_key(name)}]"


def comparison_table(name: str) -> str:
    return f"[comparisons.{quote_key(name)}]"


def hypothesis_table(name: str) -> str:
    return f"[hypotheses.{quote_key(name)}]"


def uncapitalized(words: str) -> str:
    return words[:1].lower() + words[1:]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return count(round(seconds / length), unit)
    return count(max(round(seconds), 1), "second")


def arms_called(name: Label, labels: Mapping[str, str], key: Callable[[Label], str] = label_key) -> list[str]:
    """Those that a plan could mean, of the arms in `labels`: by code or, if no arm has that code, by label."""
    if isinstance(name, str) and name in labels:
        return [name]
    by_code = [arm for arm in labels if key(arm) == key(name)]
    return by_code or [arm for arm, label in labels.items() if key(label) == key(name)]
