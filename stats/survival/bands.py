"""An unweighted curve's risk at given times, with pointwise confidence limits."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..inference.measures import ZERO
from ..inference.quantiles import normal_quantile
from .curves import Curve, limits_by_survival, log_log_limits
from .risk_sets import share


class Band(NamedTuple):
    risk: Floats
    # NaN where the risk is 0 or 1, which the log(−log) scale cannot hold.
    ci_low: Floats
    ci_high: Floats


def band(curve: Curve, times: Floats, confidence: float, competing: bool) -> Band:
    """The limits are normal in log(−log) of the survival or, with `competing` events, of the risk itself."""
    steps = curve.sets.times.searchsorted(times, "right")
    variances = _aalen_variances(curve) if competing else _greenwood_variances(curve)
    risks = curve.risks_at(times)
    risks[risks > 1 - ZERO] = 1.0
    half_widths = normal_quantile(confidence) * np.sqrt(np.r_[0.0, variances][steps])
    limits_of = log_log_limits if competing else limits_by_survival
    limits = [
        limits_of(risk, half_width) if 0 < risk < 1 else (np.nan, np.nan)
        for risk, half_width in zip(risks, half_widths, strict=True)
    ]
    return Band(risks, *np.transpose(limits))


def _greenwood_variances(curve: Curve) -> Floats:
    return (curve.survival[0, 1:] * curve.greenwood_error) ** 2


def _aalen_variances(curve: Curve) -> Floats:
    """With F the risk, u_j = (F(t) − F(t_j))/S(t_j), and v(h) = S(t_j−)² h(1 − h)/(R_j − 1), it is

        Σ_{t_j ≤ t} [v(h_j) (1 − u_j)² + v(g_j − h_j) u_j²].

    The square is expanded in F(t), so that running sums give it at every t. Where R_j is 1, v(h) is S(t_j−)² h.
    """
    at_risk, before, risk = curve.at_risk[0], curve.survival[0, :-1], curve.increments[0].cumsum()
    of_event, of_competing = (
        before**2 * hazard * np.where(at_risk > 1, share(1 - hazard, at_risk - 1), 1.0)
        for hazard in (curve.hazard[0], curve.any_hazard[0] - curve.hazard[0])
    )
    slope = share(np.ones_like(risk), curve.survival[0, 1:])
    variances = np.zeros_like(risk)
    for v, constant in ((of_event, 1 + risk * slope), (of_competing, risk * slope)):
        variances += (v * constant**2).cumsum() - 2 * risk * (v * constant * slope).cumsum()
        variances += risk**2 * (v * slope**2).cumsum()
    return np.maximum(variances, 0.0)
