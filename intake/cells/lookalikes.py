"""Labels that are read as different values but were probably meant as one: the rule, and its warnings."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...schemas.wording import Label, is_number, quote_all
from .column import Cells
from .row_numbers import rows_of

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
            f"has labels in {rows_of(cells, np.isin(codes, rarer))} that look like others but were analysed apart. "
            f"If they are the same, correct the data or use {cells.entry} merge."
        )


def warn_of_near_miss(
    cells: Cells, spellings: Iterable[str], named: Iterable[Label], rows: np.ndarray, cure: str
) -> None:
    """The `rows` hold the `spellings`, which resemble the `named` labels. `cure` follows "correct the data or"."""
    cells.warn(
        f"has {quote_all(spellings)} in {rows_of(cells, rows)}, which looks like the plan's {quote_all(named)} "
        f"but was taken for another value. If they are the same, correct the data or {cure}. If they differ, list the "
        f"column's values in {cells.entry} levels."
    )
