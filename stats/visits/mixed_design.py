"""The mixed model's design, reduced to the cross-products of each pattern of attended visits.

Patient i has columns z_i: the K arm indicators, the covariates with a slope at each visit, and those with one slope.
Their rows of the design are D_i = (v_iᵀ ⊗ I, c f_iᵀ), where v_i holds the first two parts of z_i, f_i the third, and
c = 1/√T at every visit. Patients who attended the same visits share a covariance, so every sum over patients that a fit
needs follows from Σ w zzᵀ, Σ w zyᵀ and Σ w yyᵀ within each pattern.

Shapes are written with B weight vectors, G patterns, T visits, m columns and p coefficients.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers

# A direction with a smaller share of DᵀD is one that the observed outcomes do not determine.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Repeated:
    """A trial's outcomes by visit, with the covariates of their mixed model."""

    arm: Integers
    # (T, N), NaN where missing.
    outcomes: Floats
    # (q, N), with mean 0 and covariance I. The last `one_slope` of them have one slope for all visits.
    covariates: Floats
    one_slope: int = 0

    @property
    def arms(self) -> int:
        return int(self.arm.max()) + 1

    @property
    def seen(self) -> Flags:
        return ~np.isnan(self.outcomes)

    @property
    def indicators(self) -> Floats:
        return (self.arm == np.arange(self.arms)[:, np.newaxis]) * 1.0

    def mean_covariates(self, weights: Floats) -> Floats:
        """(B, q). Each row is a product of its own, since BLAS would order its sums by the size of the batch."""
        return (weights[:, np.newaxis] @ self.covariates.T)[:, 0] / weights.sum(axis=1, keepdims=True)


class Products(NamedTuple):
    """Each pattern's weighted cross-products. A missed visit's entries are never used."""

    patients: Floats  # (B, G)
    zz: Floats  # (B, G, m, m)
    zy: Floats  # (B, G, m, T)
    yy: Floats  # (B, G, T, T)

    def take(self, rows: Integers) -> "Products":
        """`rows` are in order. With many covariates, a copy would cost as much as a step of the fit."""
        return self if rows.size == len(self.patients) else Products(*(part[rows] for part in self))


class Rank(NamedTuple):
    """What the observed outcomes leave undetermined of β."""

    # (B, p, p): the projection on the null space of D.
    null: Floats
    # (B, p, p): takes any solution of the normal equations to the one whose slopes are shortest.
    shortest: Floats
    # (B, K, T): the arm has no outcome at the visit, and so no mean.
    empty: Flags
    # (B,): some slope is undetermined.
    deficient: Flags


class MixedDesign:
    """The patterns of a trial, and the sums over its patients that involve D."""

    def __init__(self, trial: Repeated, by_arm: bool) -> None:
        seen, self.arms = trial.seen, trial.arms
        self.visits, self.groups = len(seen), self.arms if by_arm else 1
        self.columns = self.arms + len(trial.covariates)
        self.varying = self.columns - trial.one_slope
        self.size = self.varying * self.visits + trial.one_slope
        # Outcomes are centred and scaled, so that their cross-products lose no digits and tolerances need no units.
        self.centre = np.nansum(trial.outcomes, axis=1) / np.maximum(seen.sum(axis=1), 1)
        centred = np.where(seen, trial.outcomes - self.centre[:, np.newaxis], 0.0)
        rounding = 1e-14 * np.abs(self.centre).max()
        self.scale = float(np.sqrt(np.square(centred).sum() / max(seen.sum(), 1)))
        self.scale = self.scale if self.scale > rounding else np.inf
        values = np.vstack([trial.indicators, trial.covariates, centred / self.scale])
        keys, members = distinct(np.vstack([trial.arm * by_arm, seen]))
        self._patterns = [(rows, values.take(rows, axis=1)) for rows in members]
        # For each pattern: whose covariance matrix it has, and which visits.
        self.group, self.attended = keys[:, 0], keys[:, 1:] > 0
        self.together = self.attended[:, :, np.newaxis] & self.attended[:, np.newaxis]
        self._common = np.full(self.visits, self.visits**-0.5)

    def products(self, weights: Floats) -> Products:
        shape, m, t = (len(weights), len(self._patterns)), self.columns, self.visits
        patients, zz, with_y = np.empty(shape), np.empty((*shape, m, m)), np.empty((*shape, m + t, t))
        for g, (rows, values) in enumerate(self._patterns):
            of_pattern = weights.take(rows, axis=1)
            both = (of_pattern[:, np.newaxis] * values) @ values.T
            patients[:, g], zz[:, g], with_y[:, g] = of_pattern.sum(axis=1), both[:, :m, :m], both[:, :, m:]
        return Products(patients, zz, with_y[:, :, :m].copy(), with_y[:, :, m:].copy())

    def inner(self, zz: Floats, middle: Floats) -> Floats:
        """Σ_i D_iᵀ M D_i (B, p, p), where `middle` holds each pattern's symmetric M (B, G, T, T)."""
        return self.inners(zz, middle[:, :, :, np.newaxis])[:, 0]

    def inners(self, zz: Floats, middles: Floats) -> Floats:
        """The same for several M at once, from (B, G, T, H, T) to (B, H, p, p). Its blocks are the sums of

        vvᵀ ⊗ M,  vfᵀ ⊗ Mc  and  ffᵀ · cᵀMc.
        """
        batch, several, v = len(zz), middles.shape[3], self.varying
        split = v * self.visits
        varying = np.einsum("bzwsht->bhzswt", _over_patterns(zz[..., :v, :v], middles))
        varying = varying.reshape(batch, several, split, split)
        if v == self.columns:
            return varying
        summed = middles.reshape(batch, -1, self.visits) @ self._common
        summed = summed.reshape(middles.shape[:-1])
        mixed = np.einsum("bzfsh->bhzsf", _over_patterns(zz[..., :v, v:], summed)).reshape(batch, several, split, -1)
        total = np.empty((batch, several, self.size, self.size))
        total[..., :split, :split] = varying
        total[..., :split, split:], total[..., split:, :split] = mixed, mixed.swapaxes(2, 3)
        # The whole of zz is summed, which is quicker than copying out its largest part.
        total[..., split:, split:] = _over_patterns(self._common @ summed, zz)[..., v:, v:]
        return total

    def outer(self, zz: Floats, middle: Floats) -> Floats:
        """Σ_i D_i M D_iᵀ within each pattern (B, G, T, T), for a symmetric M (B, p, p)."""
        (batch, patterns), v, t = zz.shape[:2], self.varying, self.visits
        cells = middle[:, : v * t, : v * t].reshape(batch, v, t, v, t).transpose(0, 1, 3, 2, 4)
        total = zz[..., :v, :v].reshape(batch, patterns, -1) @ cells.reshape(batch, v * v, -1)
        total = total.reshape(batch, -1, t, t)
        if v == self.columns:
            return total
        cells = middle[:, : v * t, v * t :].reshape(batch, v, t, -1).swapaxes(2, 3).reshape(batch, -1, t)
        mixed = (zz[..., :v, v:].reshape(batch, patterns, -1) @ cells)[..., np.newaxis] * self._common
        of_flat = np.zeros((batch, self.columns, self.columns))
        of_flat[:, v:, v:] = middle[:, v * t :, v * t :]
        flat = zz.reshape(batch, patterns, -1) @ of_flat.reshape(batch, -1, 1)
        return total + mixed + mixed.swapaxes(2, 3) + flat[..., np.newaxis] / t

    def against(self, zy: Floats, middle: Floats) -> Floats:
        """Σ_i D_iᵀ M y_i (B, p), for each pattern's symmetric M."""
        batch = len(zy)
        total = zy.swapaxes(1, 2).reshape(batch, self.columns, -1) @ middle.reshape(batch, -1, self.visits)
        return self.by_coefficient(total)

    def by_coefficient(self, zu: Floats) -> Floats:
        """Σ_i D_iᵀ u_i (…, p), from Σ_i z_i u_iᵀ (…, m, T)."""
        varying = zu[..., : self.varying, :].reshape(*zu.shape[:-2], -1)
        return np.concatenate([varying, zu[..., self.varying :, :] @ self._common], axis=-1)

    def by_visit(self, beta: Floats) -> Floats:
        """Γ (B, m, T), such that D_i β = Γᵀ z_i."""
        split = self.varying * self.visits
        varying = beta[:, :split].reshape(len(beta), self.varying, self.visits)
        return np.concatenate([varying, beta[:, split:, np.newaxis] * self._common], axis=1)

    def rows_at(self, covariates: Floats) -> Floats:
        """D (T·K, p) for each arm at each visit, at this point (q,) of the covariates."""
        z = np.hstack([np.eye(self.arms), np.tile(covariates, (self.arms, 1))])
        return (z @ self.by_visit(np.eye(self.size))).T.reshape(-1, self.size)

    def rank(self, products: Products) -> Rank:
        identity = np.eye(self.size)
        attended = np.broadcast_to(self.together * np.eye(self.visits), products.yy.shape)
        gram = self.inner(products.zz, attended)
        is_mean = np.arange(self.size) < self.arms * self.visits
        empty = is_mean & (np.diagonal(gram, axis1=1, axis2=2) == 0)
        without_mean = empty[:, np.newaxis] * identity
        values, vectors = np.linalg.eigh(gram + without_mean)
        absent = values < RANK_TOLERANCE * values[:, -1:]
        null = (vectors * absent[:, np.newaxis]) @ vectors.swapaxes(1, 2)
        deficient = absent.any(axis=1)
        shortest = np.tile(identity, (len(gram), 1, 1))
        if deficient.any():
            # With N the projection and J the indicator of the slopes, β − (NJN)⁺Jβ has the shortest.
            njn = (null[deficient] * ~is_mean) @ null[deficient]
            shortest[deficient] -= np.linalg.pinv(njn, 1e-10, hermitian=True) * ~is_mean
        return Rank(null + without_mean, shortest, empty[:, is_mean].reshape(-1, self.arms, self.visits), deficient)


def distinct(keys: Integers) -> tuple[Integers, list[Integers]]:
    """The distinct columns of `keys`, as rows, and where each of them stands."""
    if not keys.size:
        return keys.T, []
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
    return keys[:, order[starts]].T, np.split(order, starts[1:])


def _over_patterns(left: Floats, right: Floats) -> Floats:
    """Σ_g left[b, g, ...] ⊗ right[b, g, ...]."""
    batch, patterns = left.shape[:2]
    total = left.reshape(batch, patterns, -1).swapaxes(1, 2) @ right.reshape(batch, patterns, -1)
    return total.reshape(batch, *left.shape[2:], *right.shape[2:])
