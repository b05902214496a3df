"""Telling coded labels, which a report may print, from free text, which may say who a patient is."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.wording import spell, tidy
from .column import MISSING_SPELLINGS, Cells, is_among
from .labels import Levels, factorize_cells, read_labels
from .lookalikes import warn_of_lookalikes
from .validation import check_filter_column

# MedDRA allows a term 100 characters, and the longest name of a system organ class has 9 words.
MOST_CHARACTERS, MOST_WORDS = 100, 12
NEARLY_ALL = 0.8
# From so many cells, if nearly all differ → the greatest median length of coded labels.
# A few coded cells are often all different, and the names of body systems are long.
TERMS = {3: 45, 10: 30, 50: 22, 200: 0}
GROUPS = {1: 70, 40: 0}
REASONS = {3: 40, 5: 25, 12: 0}
# A shorter identifier, such as 19, may well be part of a coded term.
SHORTEST_IDENTIFIER = 4
DATE = re.compile(r"\d{4}-\d\d-\d\d|\b\d\d?[./]\d\d?[./]\d\d(\d\d)?\b|\d[ -]?[a-z]{3}[ -]?(19|20)\d\d\b", re.IGNORECASE)


def read_coded(
    cells: Cells, ids: pa.Array | None, limits: dict[int, int], among: np.ndarray | None = None
) -> Levels | None:
    """The labels, unless those `among` the cells look like free text. Levels that the dictionary lists are coded."""
    if cells.variable.levels is not None:
        check_filter_column(cells)
    elif sign := _sign_of_free_text(cells if among is None else cells.take(np.flatnonzero(among)), ids, limits):
        cells.refuse_column(
            f"looks like free text, which must not reach a report: {sign}. Name a column of coded labels. If these "
            f"are coded, list them in {cells.table} levels."
        )
        return None
    levels = read_labels(cells, private=True, apart=False)
    if cells.variable.levels is None:
        occurring = np.unique(levels.codes if among is None else levels.codes[among])
        warn_of_lookalikes(cells, {levels.keys[level]: levels.spellings[level] for level in occurring if level >= 0})
    return levels


def _sign_of_free_text(cells: Cells, ids: pa.Array | None, limits: dict[int, int]) -> str:
    places, values = factorize_cells(cells.column)
    counts = np.bincount(places, minlength=len(values))
    merged = {spell(old) for old, _ in cells.variable.replaced}
    texts: Counter[str] = Counter()
    for at in np.flatnonzero(counts):
        if (text := tidy(spell(values[at]))).casefold() not in MISSING_SPELLINGS and text not in merged:
            texts[text] += int(counts[at])
    if not texts:
        return ""
    if long := sum(n for text, n in texts.items() if len(text) > MOST_CHARACTERS or text.count(" ") >= MOST_WORDS):
        return f"it has over {MOST_CHARACTERS} characters or {MOST_WORDS} words in {long:,} of its cells"
    total, length = texts.total(), np.median([len(text) for text in texts])
    if len(texts) >= NEARLY_ALL * total and any(total >= n and length > most for n, most in limits.items()):
        return f"{total:,} cells hold {len(texts):,} different texts"
    if any(map(DATE.search, texts)):
        return "it quotes a date"
    words = {word.strip(".") for text in texts for word in re.findall(r"[\w./-]+", text.lower())}
    # A cell that is just a number is a code, which may coincide with an identifier.
    long_words = [word for word in words if len(word) >= SHORTEST_IDENTIFIER and not (word.isdigit() and word in texts)]
    if ids is not None and is_among(pc.utf8_lower(ids), long_words).any():
        return "it quotes a patient's identifier"
    return ""
