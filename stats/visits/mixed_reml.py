"""Restricted maximum likelihood (REML) for a covariance V with H parameters θ, and derivatives V_h and V_hj in them.

With design D and residuals r = y − Dβ̂,

    Φ = (DᵀV⁻¹D)⁻¹    β̂ = ΦDᵀV⁻¹y    A = V⁻¹D    s = V⁻¹r    M = V⁻¹ − AΦAᵀ    P_h = AᵀV_hA    Q_hj = AᵀV_hV⁻¹V_jA

V is never formed: each term is a sum over the patterns of attended visits, in which V⁻¹ has the block S.

Michael Kenward and James Roger (1997). Small sample inference for fixed effects from restricted maximum likelihood.
Biometrics 53, 983–997.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from .mixed_design import MixedDesign, Products
from .structures import parameterized

MOST_STEPS, MOST_HALVINGS = 200, 30
# A resample takes this many quasi-Newton steps from the whole sample's curvature, before it computes its own.
BORROWED_STEPS = 60
# The squared length of the last step, in standard errors of θ̂.
CONVERGED = 1e-13
# Σ counts as singular with an eigenvalue this small, in units of each visit's variance.
SINGULAR = 1e-9
# θ is undetermined in a direction that keeps less than this share of the information that a known β would give.
FLAT = 1e-7
# A rough curvature serves only where estimating β costs at most this share of the information, in any direction.
SLIGHT = 0.2
# Rough steps that have not ended by now are on a likelihood that is nearly flat, where they crawl or overshoot.
MOST_ROUGH_STEPS = 15
# The numbers that one part of the work may hold in an array.
LARGEST_ARRAY = 2**21


class Point(NamedTuple):
    """Generalized least squares at some θ, for each weight vector."""

    theta: Floats  # (B, H)
    log_likelihood: Floats  # (B,), less a constant
    in_cells: Floats  # (B, C): ∂ℓ/∂Σ
    score: Floats  # (B, H)
    beta: Floats  # (B, p)
    phi: Floats  # (B, p, p)
    # By pattern: S, then Σ w zrᵀ, Σ w rrᵀ and Σ w D_iΦD_iᵀ.
    inverse: Floats
    zr: Floats
    rr: Floats
    fitted: Floats

    def take(self, rows: Flags) -> "Point":
        return self if rows.all() else Point(*(part[rows] for part in self))


class Curvature(NamedTuple):
    # Each (B, H, H). The first is ½ tr(V⁻¹V_hV⁻¹V_j).
    known_mean: Floats
    expected: Floats
    observed: Floats
    # None in a rough curvature.
    shifts: "Shifts | None"


class Shifts(NamedTuple):
    """How the precision of β̂ depends on θ, in coordinates in which that precision is I."""

    root: Floats  # R (B, p, p), with RRᵀ = Φ
    p: Floats  # RᵀP_hR (B, H, p, p). That is by far the largest array, so it is never copied.


class Likelihood:
    """ℓ(θ) = −½ [log|V| + log|DᵀV⁻¹D| + rᵀV⁻¹r], under one structure of Σ."""

    def __init__(self, design: MixedDesign, structure: str) -> None:
        self.design = design
        self.structure = parameterized(structure, design.visits, design.groups)
        self.parameters = self.structure.parameters
        self._members = (design.group == np.arange(design.groups)[:, np.newaxis]) * 1.0

    def _by_cell(self, matrices: Floats) -> Floats:
        """Each pattern's matrix, summed over the patterns that share a Σ (B, C)."""
        return (self._members @ matrices.reshape(*matrices.shape[:2], -1)).reshape(len(matrices), -1)

    def traces(self, matrices: Floats, slopes: Floats) -> Floats:
        """Σ_g tr(M_g V_h) for each h (B, H), given each pattern's M_g and the V_h."""
        # One product for each weight vector, so that its last bits do not depend on the batch.
        return (self._by_cell(matrices)[:, np.newaxis] @ slopes)[:, 0]

    def _by_group(self, slopes: Floats) -> Floats:
        """The V_h (B, C, H) as (B, groups, T, T, H)."""
        return slopes.reshape(len(slopes), *self.structure.numbers.shape, -1)

    def _pairs(self, left: Floats, right: Floats) -> Floats:
        """Σ_g L_g ⊗ R_g among the patterns that share a Σ: (B, groups, …, T, T), from (B, G, …) and (B, G, T, T)."""
        batch, patterns = right.shape[:2]
        of_group = self._members[:, :, np.newaxis] * right.reshape(batch, 1, patterns, -1)
        total = left.reshape(batch, 1, patterns, -1).swapaxes(2, 3) @ of_group
        return total.reshape(batch, -1, *left.shape[2:], *right.shape[2:])

    def _double_traces(self, left: Floats, right: Floats, slopes: Floats) -> Floats:
        """Σ_g tr(L_g V_h R_g V_j) (B, H, H), which for symmetric matrices is vec(V_h)ᵀ (Σ_g L_g ⊗ R_g) vec(V_j)."""
        batch, groups, cells = len(left), self.design.groups, self.design.visits**2
        kronecker = self._pairs(left, right).swapaxes(3, 4).reshape(batch, groups, cells, cells)
        applied = kronecker @ slopes.reshape(len(slopes), groups, cells, -1)
        return slopes.swapaxes(1, 2) @ applied.reshape(batch, groups * cells, -1)

    def at(self, theta: Floats, products: Products, null: Floats) -> Point:
        """score_h = ½ [sᵀV_h s − tr(MV_h)]. `null` projects on the directions of β that D does not determine."""
        design, (patients, zz, zy, yy) = self.design, products
        padded = np.where(design.together, self.structure.matrices(theta)[:, design.group], np.eye(design.visits))
        inverse = np.linalg.inv(padded) * design.together
        # Filling the null space makes Φ a generalized inverse, and adds only a constant to ℓ.
        precision = design.inner(zz, inverse) + null * patients.sum(axis=1)[:, np.newaxis, np.newaxis]
        phi = np.linalg.inv(precision)
        beta = np.linalg.solve(precision, design.against(zy, inverse)[..., np.newaxis])[..., 0]
        gamma = design.by_visit(beta)[:, np.newaxis]
        zr = zy - zz @ gamma
        rr = yy - zy.swapaxes(2, 3) @ gamma - gamma.swapaxes(2, 3) @ zr
        fitted = design.outer(zz, phi)
        determinants = (patients * np.linalg.slogdet(padded)[1]).sum(axis=1) + np.linalg.slogdet(precision)[1]
        value = -(determinants + (inverse * rr).sum(axis=(1, 2, 3))) / 2
        in_cells = (
            self._by_cell(inverse @ (rr + fitted) @ inverse - patients[..., np.newaxis, np.newaxis] * inverse) / 2
        )
        score = (in_cells[:, np.newaxis] @ self.structure.slopes(theta))[:, 0]
        return Point(theta, value, in_cells, score, beta, phi, inverse, zr, rr, fitted)

    def curvature(self, point: Point, products: Products, rough: bool = False) -> Curvature:
        """The expected information E_hj = ½ tr(MV_hMV_j), and the observed I:

            E_hj = ½ [tr(V⁻¹V_hV⁻¹V_j) − 2 tr(ΦQ_hj) + tr(ΦP_hΦP_j)]
            I_hj = sᵀV_hMV_j s − E_hj − ½ [sᵀV_hj s − tr(MV_hj)]

        With many coefficients, nearly all the work is in tr(ΦP_hΦP_j). As a matrix it lies between 0 and tr(ΦQ_hj),
        which takes its place if `rough` allows and that bound is `SLIGHT`. E is then a little too large and I a little
        too small, so a point at which the rough I is positive definite is one at which I is.
        """
        inverse, slopes = point.inverse, self.structure.slopes(point.theta)
        plain = self._double_traces(inverse, products.patients[..., np.newaxis, np.newaxis] * inverse, slopes)
        phi_q = self._double_traces(inverse, inverse @ point.fitted @ inverse, slopes)
        quadratic = self._double_traces(inverse, inverse @ point.rr @ inverse, slopes)  # sᵀV_hV⁻¹V_j s
        if rough and _is_positive_definite(SLIGHT * plain - phi_q):
            shifts, phi_p = None, phi_q
        else:
            shifts = self._shifts(point, products, slopes)
            flat = shifts.p.reshape(len(plain), self.parameters, -1)
            phi_p = flat @ flat.swapaxes(1, 2)
        expected = (plain - 2 * phi_q + phi_p) / 2
        pull = self._pull(point, slopes)
        observed = quadratic - pull @ point.phi @ pull.swapaxes(1, 2) - expected
        return Curvature(plain / 2, expected, observed - self.structure.bends(point.theta, point.in_cells), shifts)

    def _pull(self, point: Point, slopes: Floats) -> Floats:
        """AᵀV_h s (B, H, p), from Σ_g (Σ w zrᵀ) S V_h S."""
        batch, design = len(point.theta), self.design
        by_cell = np.einsum("bkzuvt->bkuvzt", self._pairs(point.zr @ point.inverse, point.inverse))
        return slopes.swapaxes(1, 2) @ design.by_coefficient(by_cell).reshape(batch, -1, design.size)

    def _shifts(self, point: Point, products: Products, slopes: Floats) -> Shifts:
        """P_h = Σ_i D_iᵀ SV_hS D_i, for as many h at a time as memory allows."""
        design, inverse = self.design, point.inverse
        batch, patterns, visits = inverse.shape[:3]
        values, vectors = np.linalg.eigh(point.phi)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))[:, np.newaxis])[:, np.newaxis]
        p = np.empty((batch, self.parameters, design.size, design.size))
        side_by_side = self._by_group(slopes).swapaxes(3, 4)
        # It does not depend on the batch, so neither do the last bits.
        at_once = max(1, LARGEST_ARRAY // 16 // max(patterns * visits**2, design.size**2))
        for first in range(0, self.parameters, at_once):
            part = slice(first, first + at_once)
            left = inverse @ side_by_side[..., part, :].reshape(len(slopes), design.groups, visits, -1)[:, design.group]
            middles = (left.reshape(batch, patterns, -1, visits) @ inverse).reshape(batch, patterns, visits, -1, visits)
            np.matmul(root.swapaxes(2, 3) @ design.inners(products.zz, middles), root, out=p[:, part])
        return Shifts(root[:, 0], p)

    def weighted_q(self, point: Point, products: Products, w: Floats) -> Floats:
        """Σ_hj W_hj Q_hj = Σ_i D_iᵀ S (Σ_hj W_hj V_h S V_j) S D_i (p, p), for a batch of one."""
        design, [inverse] = self.design, point.inverse
        [slopes] = self._by_group(self.structure.slopes(point.theta))
        between = np.empty(inverse.shape)
        for group, of_group in enumerate(slopes):
            members = design.group == group
            weighted = np.tensordot(of_group @ w, of_group, (2, 2))
            between[members] = np.tensordot(inverse[members], weighted, ((1, 2), (1, 2)))
        return design.inner(products.zz, (inverse @ between @ inverse)[np.newaxis])[0]

    def independent(self, products: Products, null: Floats) -> Floats:
        """θ (B, H) for independent visits, with the variances of the least-squares residuals."""
        design, cells = self.design, self.structure.cells
        diagonal = design.together * np.eye(design.visits)
        unit = np.zeros((len(null), self.parameters))
        unit[:, self.structure.numbers.diagonal(0, 1, 2)] = 1.0
        squares = self.at(unit, products, null).rr
        counts = self.traces(products.patients[..., np.newaxis, np.newaxis] * diagonal, cells)
        return self.traces(squares * diagonal, cells) / np.where(counts > 0, counts, 1.0)

    def maximize(
        self, products: Products, null: Floats, first: Floats, borrowed: Floats | None = None, rough: bool = False
    ) -> tuple[Floats, Flags]:
        """θ̂ (B, H), and whether it is a maximum at which Σ is positive definite.

        Each step is halved until Σ is positive definite and ℓ does not fall. `borrowed` is the whole sample's W.
        `rough` is as for `curvature`, for a batch of one. Unless such steps alone soon end at a maximum, the search is
        made again without them: on an awkward likelihood they can miss it, or reach another.
        """
        structure = self.structure
        theta, step = first.copy(), np.zeros(first.shape)
        height = np.full(len(first), -np.inf)
        converged = np.zeros(len(first), dtype=bool)
        variances = first[:, structure.numbers.diagonal(0, 1, 2)]
        spread = np.sqrt(np.maximum(variances, 1e-300))
        units = spread[..., np.newaxis] * spread[..., np.newaxis, :]
        pairs = self.traces(products.patients[..., np.newaxis, np.newaxis] * self.design.together, structure.cells)
        active = np.flatnonzero((pairs > 0).all(axis=1) & (variances > 1e-13).all(axis=(1, 2)))
        rounding = 1e-9 * pairs.sum(axis=1)

        slope = np.zeros(first.shape)
        inverse = None if borrowed is None else np.tile(borrowed, (len(first), 1, 1))

        def smallest_eigenvalue(candidates: Floats, rows: Integers) -> Floats:
            return np.linalg.eigvalsh(structure.matrices(candidates[rows]) / units[rows]).min(axis=(1, 2))

        for taken in range(MOST_STEPS):
            outside = active
            for _ in range(MOST_HALVINGS):
                if not (outside := outside[smallest_eigenvalue(theta + step, outside) < SINGULAR / 10]).size:
                    break
                step[outside] /= 2
            if not (active := _without(active, outside)).size:
                break
            point = self.at(theta[active] + step[active], products.take(active), null[active])
            rose = point.log_likelihood >= height[active] - rounding[active]
            step[active[~rose]] /= 2
            if not (moved := active[rose]).size:
                continue
            theta[moved] += step[moved]
            height[moved], score = point.log_likelihood[rose], point.score[rose]
            if inverse is not None and taken < BORROWED_STEPS:
                inverse[moved] = _bfgs(inverse[moved], step[moved], slope[moved] - score)
                slope[moved] = score
                step[moved] = (inverse[moved] @ score[..., np.newaxis])[..., 0]
                peaked = np.ones(moved.size, dtype=bool)
            else:
                curvature = self.curvature(point.take(rose), products.take(moved), rough)
                is_exact = curvature.shifts is not None
                if is_exact and taken == 0:
                    rough = False
                if rough and (is_exact or taken >= MOST_ROUGH_STEPS):
                    break
                step[moved], peaked = _newton_step(curvature, score)
            still = (step[moved] * score).sum(axis=1) < CONVERGED
            singular = smallest_eigenvalue(theta, moved) < SINGULAR
            converged[moved] = still & peaked & ~singular
            active = _without(active, moved[still | singular])
        if rough and not converged.all():
            return self.maximize(products, null, first)
        return theta + step * converged[:, np.newaxis], converged


def _without(rows: Integers, some: Integers) -> Integers:
    """`rows` are in order, and include `some`."""
    return np.delete(rows, np.searchsorted(rows, some)) if some.size else rows


def _is_positive_definite(matrices: Floats) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def _bfgs(w: Floats, step: Floats, fall: Floats) -> Floats:
    """(I − ρsyᵀ) W (I − ρysᵀ) + ρssᵀ, with ρ = 1/sᵀy, after a step s along which the score fell by y.

    W stays as it is where the score did not fall, and so stays positive definite.
    """
    s, y = step[..., np.newaxis], fall[..., np.newaxis]
    bend, wy = s.swapaxes(1, 2) @ y, w @ y
    rho = 1 / np.where(bend > 0, bend, np.inf)
    half = (rho * (s * (1 + rho * (y.swapaxes(1, 2) @ wy)) / 2 - wy)) @ s.swapaxes(1, 2)
    return w + half + half.swapaxes(1, 2)


def _newton_step(curvature: Curvature, score: Floats) -> tuple[Floats, Flags]:
    """I⁻¹ · score, and whether I is positive definite. There is no step where the data do not determine θ.

    E stands in for I while I is not positive definite, and also far from the maximum, where its steps are the better.
    """
    # In these coordinates the tests of definiteness do not depend on the outcome's units or on its correlations.
    scale = np.diagonal(curvature.known_mean, axis1=1, axis2=2)[..., np.newaxis] ** -0.5
    values, vectors = np.linalg.eigh(scale * curvature.known_mean * scale.swapaxes(1, 2))
    root = scale * vectors / np.sqrt(np.maximum(values, 1e-15))[:, np.newaxis]

    # E and I side by side.
    root = root[:, np.newaxis]
    values, vectors = np.linalg.eigh(root.swapaxes(2, 3) @ np.stack([curvature.expected, curvature.observed], 1) @ root)
    axes = root @ vectors
    along = (score[:, np.newaxis, np.newaxis] @ axes)[:, :, 0] / np.maximum(values, FLAT)
    scoring, newton = (axes @ along[..., np.newaxis])[..., 0].swapaxes(0, 1)
    determined, peaked = (values[..., 0] > FLAT).T
    near = peaked & ((scoring * score).sum(axis=1) < 1)
    return np.where(near[:, np.newaxis], newton, scoring) * determined[:, np.newaxis], peaked & determined
