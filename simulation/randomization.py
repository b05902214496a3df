"""The ways in which a simulated trial assigns its arms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..schemas.scenario.tables import Design
from ..stats.arrays import Flags, Floats, Integers

# Each covariate's values, by name.
Covariates = Mapping[str, Floats]


class Assignment(NamedTuple):
    treated: Flags
    # The strata that the analysis is told of.
    stratum: Integers | None = None


class Randomization(Protocol):
    """A frozen dataclass, so that its content can key a cache."""

    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment: ...


@dataclass(frozen=True)
class Simple:
    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment:
        return Assignment(random.random(units) < allocation)


@dataclass(frozen=True)
class Fixed:
    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment:
        return Assignment(random.permutation(units) < round(units * allocation))


@dataclass(frozen=True)
class Stratified:
    """Permuted blocks within each combination of the factors' levels. A stratum's last block may be unfinished."""

    factors: tuple[str, ...]
    block_size: int

    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment:
        stratum = np.unique([known[name] for name in self.factors], axis=1, return_inverse=True)[1].ravel()
        return _in_blocks(random, stratum, np.arange(self.block_size) < round(self.block_size * allocation))


@dataclass(frozen=True)
class Matched:
    """Pairs of neighbours in the order of one covariate."""

    covariate: str

    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment:
        rank = known[self.covariate].argsort(kind="stable").argsort()
        return _in_blocks(random, rank // 2, np.array([False, True]))


def _in_blocks(random: np.random.Generator, stratum: Integers, block: Flags) -> Assignment:
    sizes, order = np.bincount(stratum), stratum.argsort(kind="stable")
    blocks = -(-sizes // block.size)
    places = random.permuted(np.tile(block, (blocks.sum(), 1)), axis=1).ravel()
    unused = blocks * block.size - sizes
    treated = np.empty(stratum.size, dtype=bool)
    treated[order] = places[np.arange(stratum.size) + (unused.cumsum() - unused)[stratum[order]]]
    return Assignment(treated, stratum)


@dataclass(frozen=True)
class Minimization:
    """Pocock and Simon's method for two equal arms, with the variance as its measure of imbalance.

    The preferred arm is the one with fewer patients at the new patient's levels, summed over the factors.
    """

    factors: tuple[str, ...]
    preferred_probability: float

    def assign(self, random: np.random.Generator, units: int, allocation: float, known: Covariates) -> Assignment:
        levels = np.array([known[name] for name in self.factors], dtype=np.intp).T
        margins = levels + np.arange(len(self.factors)) * (levels.max() + 1)
        excess, treated = [0] * (margins.max() + 1), []
        for own, coin in zip(margins.tolist(), random.random(units).tolist(), strict=True):
            lead = sum(excess[margin] for margin in own)
            treated.append(coin < 0.5 if lead == 0 else (coin < self.preferred_probability) == (lead < 0))
            for margin in own:
                excess[margin] += 1 if treated[-1] else -1
        return Assignment(np.array(treated))


def randomization_of(design: Design) -> Randomization:
    if design.strata:
        return Stratified(design.strata, design.block_size)
    if design.matched_on:
        return Matched(design.matched_on)
    if design.minimization:
        return Minimization(design.minimization, design.preferred_probability)
    return Fixed() if design.randomization == "fixed" else Simple()
