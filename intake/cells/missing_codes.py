"""Codes for missing: those that the plan lists, and those that it may have overlooked."""

import math
import re

import numpy as np
import pandas as pd

from ...schemas.wording import fold, is_number, label_key, quote, quote_all, quote_key, spell
from .column import Cells

USUAL_CODES = (99, 999, 9999, 99999, 999999, 9999999, 99.9, 999.9, -9, -99, -999, -9999, -99999, -99.9, -999.9)
# Where a study codes several reasons, the others are the likes of 998, 888 and -95.
_NEAR_NINES = [10**digits - below for digits in range(2, 8) for below in range(2, 6 if digits == 2 else 11)]
_REPEATED_DIGITS = [77, 88, *(int(digit * length) for digit in "5678" for length in range(3, 8)), 88.8, 99.8, 99.99]
OTHER_CODES = (-7, -8, -66, *(sign * code for code in _NEAR_NINES + _REPEATED_DIGITS for sign in (1, -1)))
FEWEST_FOR_OTHER_CODES = 10
NO_ANSWER = re.compile(
    r"\b(refus|declin|missing|omitted|skipped|no (answer|response|data)|(do ?n.?t|do not|does ?n.?t|does not) know"
    r"|not (answered|asked|assessed|ascertained|available|collected|done|measured|recorded|reported|stated)"
    r"|prefer\w* not)"
)
# These can be real levels, but are never measurements.
NO_VALUE = re.compile(
    r"\b(unknown|not (known|applicable|evaluable)|inapplicable|lost|withdr)"
    r"|^(n\.?[adkr]\.?|n/[ad]|unk|dk|nask|[-–—?*]+)$"
)


def means_missing(text: str) -> bool:
    key = label_key(text)
    if is_number(key):
        return float(key) in (*USUAL_CODES, *OTHER_CODES)
    return bool(NO_ANSWER.search(key) or NO_VALUE.search(key))


def means_no_answer(text: str) -> bool:
    return bool(NO_ANSWER.search(fold(text)))


def missing_cure(cells: Cells, wrong: np.ndarray) -> str:
    """Only what looks like a code is offered: pasting "<90" would throw away the lowest values."""
    spellings = [text for text in cells.spellings(wrong) if len(text) <= 40 and means_missing(text)]
    codes = [float(text) if is_number(text) else text for text in spellings]
    if not codes:
        return "Only a code that means missing belongs in [data] missing_values."
    entry = f"{quote_key(cells.name)} = [{', '.join(map(quote, [*cells.missing_codes, *codes[:5]]))}]"
    return f"List what means missing in the plan:  [data] missing_values = {{ {entry} }}"


def stored_as(values: np.ndarray, number: float, bits: int) -> np.ndarray:
    """Which values are `number`, as storage in so many significant bits rounds or truncates it. 0 bits is a double."""
    fraction, exponent = math.frexp(number)
    if not bits or not math.isfinite(number) or math.ldexp(fraction, bits).is_integer():
        return values == number
    return np.abs(values - number) < math.ldexp(1, exponent - bits)


def listed_as_missing(cells: Cells, values: np.ndarray, code: float) -> np.ndarray:
    """Which values are a listed code. One that all but matches draws a warning."""
    coded = stored_as(values, code, cells.column.precision)
    # Single precision that was later saved as a double or as text is within 1e-7; a 3-byte SAS number, within 1e-3.
    tolerance = 1e-7 if coded.any() else 1e-3
    if (~coded & (np.abs(values - code) < tolerance * abs(code))).any():
        cells.warn(
            f"has values very close to its code for missing, {spell(code)}, and they were not taken for missing. If "
            "storage has rounded the code, list it in [data] missing_values with all the digits that the file holds."
        )
    return coded


def warn_of_codes(cells: Cells, values: np.ndarray) -> None:
    """Warn of numbers that are probably codes for missing, by their value labels or by standing apart."""
    variable = cells.variable
    labels = {code: text for code, text in (cells.column.value_labels | variable.labels).items() if is_number(code)}
    labelled = [code for code, text in labels.items() if not is_number(label_key(text)) and means_missing(text)]
    labelled = [code for code in labelled if stored_as(values, float(code), cells.column.precision).any()]
    warn_of_labelled(cells, {code: labels[code] for code in labelled}, "numbers")
    # The dictionary may have said that these values are real.
    if variable.levels is not None or (variable.range is not None and np.isfinite(variable.range).all()):
        return
    far = _far_codes(values)
    if sum(far.values()) > 1 and not set(far) <= set(map(float, labelled)):
        cells.warn(
            f"holds {quote_all(far)} in {sum(far.values()):,} cells, far from its other values, and they were analysed "
            "as numbers. If such a value is a code for missing, list it in [data] missing_values."
        )


def warn_of_labelled(cells: Cells, labels: dict[str, str], analysed_as: str) -> None:
    if labels:
        codes = ", ".join(f"{code} (labelled {quote(text)})" for code, text in labels.items())
        cells.warn(
            f"holds {codes}, analysed as {analysed_as}. If such a value means missing, list it in [data] "
            "missing_values."
        )


def _far_codes(values: np.ndarray) -> dict[float, int]:
    """The cells of each code that lies far from the values that are not codes, so that no code hides another."""
    recorded = values[~np.isnan(values)]
    # In single precision, a code is the same however it was stored.
    single = pd.Index(np.clip(recorded, -1e30, 1e30).astype(np.float32))
    codes = np.array([*USUAL_CODES, *OTHER_CODES])
    which = pd.Index(codes.astype(np.float32)).get_indexer(single)
    if np.count_nonzero(which < 0) < FEWEST_FOR_OTHER_CODES:
        which[which >= len(USUAL_CODES)] = -1
    if (which < 0).all() or (which >= 0).all():
        return {}
    rest, counts = np.sort(recorded[which < 0]), np.bincount(which[which >= 0])
    far = {float(codes[at]): int(counts[at]) for at in np.flatnonzero(counts) if _stands_apart(codes[at], rest)}
    return dict(sorted(far.items()))


def _stands_apart(code: float, rest: np.ndarray) -> bool:
    position = int(np.searchsorted(rest, code))
    inside = rest[:position] if position > len(rest) / 2 else rest[position:]
    # A few wild values beyond the code do not make it an ordinary one.
    if len(rest) - len(inside) > 0.05 * len(rest):
        return False
    gap = max(code - inside[-1], inside[0] - code)
    return bool(code < 0 <= inside[0] or (gap > 0.1 * abs(code) and gap > 2 * inside.std()))
