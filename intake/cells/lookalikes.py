"""Warnings of labels that may have been misread: one taken for two, two taken for one, or a level taken for missing."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...schemas.wording import is_number, quote_all, tidy
from .column import Cells

GROUPS_QUOTED = 5
_ACCENTS = re.compile("[\u0300-\u036f]")
# A mark between digits, a minus, a plus and a leading decimal point all change the meaning: 1.5, Day -1, ER+, .5 mg.
_IDLE_MARKS = re.compile(
    r"""[()'’"]
    | (?<!\d)[_,;:/] | [_.,;:/](?!\d) | (?<=[^\W\d])\.
    | (?<=[^\W\d])(?<!\bday)-(?=\w) | (?<=\w)\ ?-\ ?(?=[^\W\d]) | (?<=[^\W\d])\ -\ (?=\d)""",
    re.VERBOSE,
)
_LEADING_ZEROS = re.compile(r"(?<![\d.,])0+(?=\d)")
_DASHES = str.maketrans(dict.fromkeys("‐‑–—−", "-"))
_SHORT_FOR = {"y": "yes", "true": "yes", "n": "no", "false": "no"}
_SHORT_BEFORE_NUMBER = {"d": "day", "w": "week", "wk": "week", "m": "month", "mo": "month", "v": "visit"}
_WORD_BEFORE_NUMBER = re.compile(r"^[a-z]+(?=-?\d)")
# Short words whose case never matters. In other short labels it may: Aa and aa are genotypes.
SHORT_WORDS = frozenset({"y", "n", "yes", "no", "m", "f", "t", "low", "old", "men", "man", "ja", "oui", "non", "si"})


def likeness(key: str) -> str:
    """What a label's key shares with its near misses.

    Spaces, accents, idle punctuation, leading zeros and a few customary abbreviations are set aside. A changed letter
    is not, since hypotension is no slip for hypertension.
    """
    if is_number(key):
        return key
    bare = _ACCENTS.sub("", unicodedata.normalize("NFD", key)).translate(_DASHES)
    bare = _LEADING_ZEROS.sub("", _IDLE_MARKS.sub("", bare).replace(" ", ""))
    bare = _WORD_BEFORE_NUMBER.sub(lambda word: _SHORT_BEFORE_NUMBER.get(word[0], word[0]), bare)
    return _SHORT_FOR.get(bare, bare) or key


def alike(keys: Collection[str]) -> list[list[str]]:
    """The groups of two or more keys that share a likeness, or are one word in the light of the other keys."""
    as_words: dict[str, str] = {}
    if all(key in ("0", "1") for key in keys if is_number(key)):
        as_words |= {"1": "yes", "0": "no"}
    if ("m" in keys or "male" in keys) and ("f" in keys or "female" in keys):
        as_words |= {"m": "male", "f": "female"}
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(as_words.get(key) or likeness(key), []).append(key)
    return [group for group in groups.values() if len(group) > 1]


def warn_of_lookalikes(cells: Cells, spellings: dict[str, str]) -> None:
    """For labels that are each analysed apart. `spellings` has them by their keys."""
    if groups := alike(spellings):
        quoted = "; ".join(quote_all(spellings[key] for key in group) for group in groups[:GROUPS_QUOTED])
        more = f"; and {len(groups) - GROUPS_QUOTED:,} more such" if len(groups) > GROUPS_QUOTED else ""
        cells.warn(
            f"has the labels {quoted}{more}, which look alike but were analysed apart. "
            f"If they are one, correct the data or use {cells.entry} merge."
        )


def warn_of_private_lookalikes(cells: Cells, keys: Sequence[str], codes: np.ndarray) -> None:
    """As `warn_of_lookalikes`, for labels that must stay out of the report. It names the rows of the rarer ones."""
    level_of = {key: level for level, key in enumerate(keys)}
    sizes = np.bincount(codes[codes >= 0], minlength=len(keys))
    rarer: list[int] = []
    for group in alike(keys):
        rarer += sorted((level_of[key] for key in group), key=lambda level: sizes[level])[:-1]
    if rarer:
        cells.warn(
            f"has labels in {cells.rows_of(np.isin(codes, rarer))} that look like others but were analysed apart. "
            f"If they are the same, correct the data or use {cells.entry} merge."
        )


def warn_of_merges(cells: Cells, variants: Mapping[str, Collection[str]], private: bool) -> None:
    """`variants` has each level's spellings, by its key."""
    merged = {key: set(map(tidy, spellings)) for key, spellings in variants.items() if len(spellings) > 1}
    if doubtful := [sorted(spellings) for key, spellings in merged.items() if _may_differ(key, spellings)]:
        which = "labels that differ only in case or in the form of a number"
        which += "" if private else f" ({'; '.join(quote_all(spellings, 4) for spellings in doubtful[:5])})"
        cells.warn(
            f"has {which}, and they were taken as one. If they mean different things, list each in {cells.entry} "
            "levels. If not, list one spelling of each level there."
        )


def _may_differ(key: str, tidied: set[str]) -> bool:
    # Superscripts and subscripts, which Unicode's normalization flattens.
    if len({re.sub(r"[^²³¹\u2070-\u209f]", "", text) for text in tidied}) > 1:
        return True
    if is_number(key):
        # 4 and 4.0 are one number, but ward 1.1 is not ward 1.10, nor site 01 site 1.
        padding = {len(re.findall(r"^[+-]?(0*)(?=\d)|$", text)[0]) for text in tidied}
        decimals = {len(re.split("[.,]", text)[-1]) for text in tidied}
        return len(padding) > 1 or ("." in key and len(decimals) > 1)
    is_word = key in SHORT_WORDS or re.search(r"[^\W\d_]{3}", key)
    usual_case = all(text in (text.lower(), text.upper(), text.capitalize(), text.title()) for text in tidied)
    return len(tidied) > 1 and not (is_word and usual_case)


def warn_of_text_as_missing(
    cells: Cells, spellings: Collection[str], levels: Sequence[str], blank_is_level: bool
) -> None:
    """NA is suspect if the format has its own missing value, if a blank has a meaning, or among the likes of EU."""
    all_capitals = all(re.fullmatch("[A-Z]{2,5}", level) for level in levels)
    among_codes = all_capitals and any(len(level) == 2 and level != "NO" for level in levels)
    always = cells.column.typed_missing or blank_is_level
    if suspect := sorted(text for text in spellings if always or (text == "NA" and among_codes)):
        cells.warn(
            f"holds the text {quote_all(suspect)}, which was taken for missing. If it is a real level, list it in "
            f"{cells.entry} levels. If it does mean missing, list it in [data] missing_values."
        )
