"""The patients of the paper's two simulations, and of the test of double robustness."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..stats.arrays import Floats
from ..stats.covariates import Covariate
from .settings import Patients


def _papers_observation(x: Floats) -> Floats:
    return np.tile(expit(1 + 2 * x), (2, 1))


@dataclass(frozen=True)
class Waves:
    """Outcomes that are nothing like linear in the one covariate."""

    truth: float = float(np.sin(10) / 10)

    def draw(self, random: np.random.Generator, patients: int) -> Patients:
        x = random.uniform(-10, 10, patients)
        return Patients((Covariate("x", x),), np.array([-np.cos(x), np.sin(x)]), _papers_observation(x))


@dataclass(frozen=True)
class LatentClasses:
    """A hidden class ξ drives the covariates, which of them are recorded, and the effect."""

    # Only ξ = 1 has covariates off zero: P(ξ = 1) × ten covariates of mean 1 × (γ_1 − γ_0).
    truth: float = 0.4 * 10 * 2

    def draw(self, random: np.random.Generator, patients: int) -> Patients:
        xi = random.random(patients) < 0.4
        values = random.normal(xi, 1, (10, patients))
        x, w = values[0], values[1:]
        recorded = random.random(w.shape) < np.where(xi, 0.5, 0.95)
        shift = values.sum(axis=0) * np.where(xi, 1, 0.5)
        outcomes = random.normal(3 * xi + 3 * recorded.sum(axis=0) + np.array([-shift, shift]), 1)
        partial = (Covariate(f"w{k}", row) for k, row in enumerate(np.where(recorded, w, np.nan), 1))
        return Patients((Covariate("x", x), *partial), outcomes, _papers_observation(x))


@dataclass(frozen=True)
class HiddenCurves:
    """Both working models are right under `mim`, until x² enters the treated outcome or its being observed."""

    curved_outcome: bool
    curved_observation: bool
    truth: float = 1.0

    def draw(self, random: np.random.Generator, patients: int) -> Patients:
        # Bounded, so that no weight is extreme and what the figures show is bias alone.
        x, w = random.uniform(-np.sqrt(3), np.sqrt(3), (2, patients))
        # Since w is independent of x, its mean where it is missing is a constant, which the indicator takes up.
        recorded = random.random(patients) < expit(1 - w)
        treated, curve = np.array([[0], [1]]), x**2 - 1
        outcomes = random.normal(2 * x + w + treated * (self.truth + self.curved_outcome * curve), 1)
        log_odds = 0.5 + (2 * treated - 1) * (x - w * recorded / 2) + treated * self.curved_observation * 1.5 * curve
        covariates = (Covariate("x", x), Covariate("w", np.where(recorded, w, np.nan)))
        return Patients(covariates, outcomes, expit(log_odds))
