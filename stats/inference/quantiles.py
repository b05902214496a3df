"""How many standard errors a two-sided interval reaches on each side."""

from typing import Any

from scipy.special import ndtri, stdtrit

from ..arrays import Floats


def normal_quantile(confidence: float) -> float:
    """Φ⁻¹(1 − α/2)"""
    return float(ndtri((1 + confidence) / 2))


def t_quantile(confidence: float, freedom: float | Floats) -> Any:
    """The same of Student's t, for one number of degrees of freedom or for each of several."""
    return stdtrit(freedom, (1 + confidence) / 2)
