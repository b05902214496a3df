"""What is simulated: where patients come from, how they are randomized, and how each trial is analysed."""

import hashlib
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..schemas.scenario.results import Question
from ..schemas.scenario.tables import DEFAULT_SEED, Methods, Scenario
from ..stats.arrays import Floats, Integers
from ..stats.covariates import Covariate
from .randomization import Randomization, Simple


@dataclass(frozen=True)
class Patients:
    """Before randomization."""

    # As the trial records them: NaN where missing.
    covariates: tuple[Covariate, ...]
    # (2, n): the outcome under control and under treatment, and the chance that each would be observed.
    outcomes: Floats
    observation: Floats
    # (2, n) each: whatever else the kind of outcome reads, for `Cohort.columns`.
    columns: dict[str, Floats] = field(default_factory=dict)
    cluster: Integers | None = None


class PatientSource(Protocol):
    """A frozen dataclass, so that its content can key a cache."""

    @property
    def truth(self) -> float:
        """The marginal effect: a difference, or the logarithm of a ratio."""

    def draw(self, random: np.random.Generator, patients: int) -> Patients: ...


@dataclass(frozen=True)
class Setting:
    name: str
    source: PatientSource
    patients: int
    allocation: float
    methods: Methods
    randomization: Randomization = field(default_factory=Simple)
    outcome_type: str = "continuous"
    cluster_size: int = 1

    @property
    def units(self) -> int:
        """The patients, or the clusters."""
        return round(self.patients / self.cluster_size)

    def random(self, seed: int, trial: int) -> np.random.Generator:
        """A stream for each trial, so that none depends on which others are run, or where."""
        name = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:4])
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(name, trial))))


@dataclass(frozen=True)
class SimulationStudy:
    """A scenario, built in or from a file, ready to run. Its settings all have the same methods."""

    name: str
    title: str
    question: Question
    settings: tuple[Setting, ...]
    trials: int
    seed: int = DEFAULT_SEED
    # A built-in scenario is described in paragraphs, its purpose first. Any other is described by its file.
    description: tuple[str, ...] = ()
    scenario: Scenario | None = None
