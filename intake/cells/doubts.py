"""Warnings about labels that may have been misread, and that `[variables]` can settle."""

import re
from collections.abc import Collection, Iterable, Sequence

from ...schemas.wording import is_number, quote_all, tidy
from .column import Cells

# Short words whose case never matters. In other short labels it may: Aa and aa are genotypes.
SHORT_WORDS = frozenset({"y", "n", "yes", "no", "m", "f", "t", "low", "old", "men", "man", "ja", "oui", "non", "si"})


def warn_of_merges(cells: Cells, merged: Iterable[tuple[str, Collection[str]]], private: bool) -> None:
    """`merged` has each level's key and its spellings."""
    doubtful = [sorted(set(map(tidy, found))) for key, found in merged if len(found) > 1 and _may_differ(key, found)]
    if doubtful:
        which = "labels that differ only in case or in the form of a number"
        which += "" if private else f" ({'; '.join(quote_all(spellings, 4) for spellings in doubtful[:5])})"
        cells.warn(
            f"has {which}, and they were taken as one. If they mean different things, list each in {cells.entry} "
            "levels. If not, list one spelling of each level there."
        )


def _may_differ(key: str, spellings: Iterable[str]) -> bool:
    tidied = set(map(tidy, spellings))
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
    among_codes = all(re.fullmatch("[A-Z]{2,5}", level) for level in levels) and any(
        len(level) == 2 and level != "NO" for level in levels
    )
    always = cells.column.typed_missing or blank_is_level
    if suspect := sorted(text for text in spellings if always or (text == "NA" and among_codes)):
        cells.warn(
            f"holds the text {quote_all(suspect)}, which was taken for missing. If it is a real level, list it in "
            f"{cells.entry} levels. If it does mean missing, list it in [data] missing_values."
        )
