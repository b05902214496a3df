"""The arithmetic of formulas, which gives what decimals on paper would. NaN is missing."""

import operator
from collections.abc import Callable

import numpy as np

# Relative differences. Two numbers closer than TOLERANCE compare as equal, and one below NOISE is left by rounding.
TOLERANCE, NOISE = 1e-10, 1e-12


def order(left: np.ndarray, right: np.ndarray | float) -> np.ndarray:
    """The sign of left − right: 0 if |left − right| ≤ TOLERANCE · max(|left|, |right|), unless both are whole."""
    close = np.abs(left - right) <= TOLERANCE * np.maximum(np.abs(left), np.abs(right))
    whole = (left == np.floor(left)) & (right == np.floor(right))
    return np.where(close & ~whole, 0.0, np.sign(left - right))


def add(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """0.1 + 0.2 − 0.3 is 0, which no relative tolerance could tell later from 5.6e-17."""
    total = left + right
    return np.where((np.abs(total) < NOISE * np.abs(left)) & (total != np.floor(total)), 0.0, total)


def rounded(values: np.ndarray, decimals: float = 0) -> np.ndarray:
    """Halves go away from zero, so 2.675 becomes 2.68 although its binary form is a little less."""
    up, down = 10.0 ** max(decimals, 0), 10.0 ** max(-decimals, 0)
    fraction, whole = np.modf(np.abs(values) * up / down)
    return np.sign(values) * (whole + (fraction >= 0.5 - np.minimum(NOISE * (whole + 1), 1e-6))) * down / up


def as_typed(values: np.ndarray, digits: int = 8, within: float = NOISE) -> np.ndarray:
    """A value that is all but a short decimal becomes it, so that 4.9 − 4.6 and 0.3 are one level, or a tie."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.rint(values * scale) / scale
        return np.where(np.abs(short - values) <= within * np.abs(values), short, values)


def _extended(function: np.ufunc) -> Callable[..., np.ndarray]:
    # In double precision NumPy's last bit depends on the processor, and so would the data's fingerprint.
    return lambda *arrays: function(*(array.astype(np.longdouble) for array in arrays)).astype(float)


OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "+": add,
    "-": lambda left, right: add(left, -right),
    "*": operator.mul,
    "/": operator.truediv,
    "**": _extended(np.power),
    "log": _extended(np.log),
    "log10": _extended(np.log10),
    "exp": _extended(np.exp),
    "sqrt": np.sqrt,
    "abs": np.abs,
}
# The results of `order` that make each comparison true.
SIGNS = {"<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1), "==": (0,), "!=": (-1, 1)}
