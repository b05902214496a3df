"""The covariate sets, and their whitening."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats

EPSILON = float(np.finfo(float).eps)
# A column that the earlier ones explain to within this share of its spread is dependent on them.
DEPENDENCE_TOLERANCE = 1e-9
_ADDED_LEVELS = ("(missing)", "(pooled)")


@dataclass(frozen=True)
class Covariate:
    """NaN is missing. A categorical covariate's values are positions in `levels`."""

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None

    @property
    def complete(self) -> bool:
        return not np.isnan(self.values).any()

    def belongs_to(self, covariate_set: str) -> bool:
        return covariate_set != "fully_observed" or self.complete

    @property
    def missing_level(self) -> float:
        """The position of the level that `without_rare` makes of the missing values. NaN if there is none."""
        return len(self.levels) - 2 if self.levels and self.levels[-2:] == _ADDED_LEVELS else np.nan


@dataclass(frozen=True)
class BuiltColumn:
    name: str
    variable: str
    dropped: str = ""

    @property
    def indicates_missing(self) -> bool:
        return self.name in (f"{self.variable} observed", f"{self.variable} = (missing)")


@dataclass(frozen=True)
class CovariateMatrix:
    built: tuple[BuiltColumn, ...]
    # (p, N): the columns that were kept, in their own units.
    values: Floats
    # (1 + p, N): an intercept, then columns of the same span with mean 0 and covariance I over all patients.
    whitened: Floats
    # (1 + p, 1 + p): takes coefficients of `whitened` to those of an intercept and `values`.
    to_original_scale: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.built if not column.dropped)

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that kept a column."""
        return tuple(dict.fromkeys(column.variable for column in self.built if not column.dropped))

    @property
    def has_indicator(self) -> bool:
        return any(column.indicates_missing and not column.dropped for column in self.built)


def covariate_matrix(
    covariates: Sequence[Covariate], covariate_set: str, patients: int, rare_below: int | None = None
) -> CovariateMatrix:
    """The columns of `mim`, `imputed` or `fully_observed`, less those that are constant or depend on earlier ones."""
    members = [covariate for covariate in covariates if covariate.belongs_to(covariate_set)]
    simplified = [without_rare(covariate, rare_below) for covariate in members]
    candidates = [(covariate, *column) for covariate, _ in simplified for column in _columns(covariate, covariate_set)]
    # Gram-Schmidt takes the columns in the plan's order, so that it is always the later of two twins that is dropped.
    basis = np.ones((len(candidates) + 1, patients))
    to_original_scale = np.eye(len(candidates) + 1)
    built: list[BuiltColumn] = []
    kept: list[Floats] = []
    noise: list[float] = []
    for covariate, name, values, if_dependent in candidates:
        rank = len(kept) + 1
        lowest, highest = values.min(), values.max()
        rounding = 4 * EPSILON * max(-lowest, highest)
        if highest - lowest <= rounding:
            reason = "missing for every patient" if np.isnan(covariate.values).all() else "constant"
            built.append(BuiltColumn(name, covariate.name, reason))
            continue
        loadings = np.zeros(rank)
        loadings[0] = values.mean()
        residual = values - loadings[0]
        spread = np.sqrt(residual @ residual / patients)
        # Twice, since once leaves nearly dependent columns short of orthogonal.
        for _ in range(2):
            projection = basis[:rank] @ residual / patients
            residual, loadings = residual - projection @ basis[:rank], loadings + projection
        length = residual.std()
        # Values far from zero carry rounding of their own, and so do the earlier columns that explain them.
        inherited = np.abs(to_original_scale[1:rank, :rank] @ loadings) @ np.array(noise)
        if length <= DEPENDENCE_TOLERANCE * spread + (rounding + inherited) / 4:
            built.append(BuiltColumn(name, covariate.name, if_dependent))
            continue
        basis[rank] = residual / length
        to_original_scale[:, rank] = (to_original_scale[:, rank] - to_original_scale[:, :rank] @ loadings) / length
        noise.append(rounding)
        built.append(BuiltColumn(name, covariate.name))
        kept.append(values)
    built += [column for _, given_up in simplified for column in given_up]
    rank = len(kept) + 1
    columns = np.array(kept).reshape(len(kept), patients)
    return CovariateMatrix(tuple(built), columns, basis[:rank].copy(), to_original_scale[:rank, :rank].copy())


def without_rare(covariate: Covariate, fewest: int | None) -> tuple[Covariate, list[BuiltColumn]]:
    """The covariate with no column for fewer than `fewest` patients, and the columns that it gave up.

    A few missing numbers are filled with the observed mean. Among levels, missing counts as one: the rare ones are
    pooled, and a pool that is still rare joins the commonest level. Neither looks at arms or outcomes.
    """
    name, values = covariate.name, covariate.values
    missing = np.isnan(values)
    if fewest is None or missing.all():
        return covariate, []
    if covariate.levels is None:
        if not 0 < missing.sum() < fewest:
            return covariate, []
        reason = f"fewer than {fewest} values are missing, so they were filled with the observed mean"
        filled = Covariate(name, np.where(missing, values[~missing].mean(), values))
        return filled, [BuiltColumn(f"{name} observed", name, reason)]
    levels = (*covariate.levels, *_ADDED_LEVELS)
    codes = np.where(missing, len(levels) - 2, values).astype(np.intp)
    sizes = np.bincount(codes)
    rare = np.flatnonzero((sizes > 0) & (sizes < fewest))
    if not rare.size:
        return covariate, []
    home = len(levels) - 1 if sizes[rare].sum() >= fewest else int(sizes.argmax())
    fate = "pooled with the other rare levels" if home == len(levels) - 1 else f"joined to {levels[home]}"
    given_up = [
        BuiltColumn(f"{name} = {levels[code]}", name, f"fewer than {fewest} patients, so {fate}") for code in rare
    ]
    return Covariate(name, np.where(np.isin(codes, rare), home, codes) * 1.0, levels), given_up


def _columns(covariate: Covariate, covariate_set: str) -> Iterator[tuple[str, Floats, str]]:
    """Each column's name and values, and the reason to give if it proves dependent."""
    name, values = covariate.name, covariate.values
    seen = ~np.isnan(values)
    dependent = "a linear combination of earlier columns"
    if not seen.any():
        yield name, np.zeros(values.size), dependent
        return
    indicator = [(f"{name} observed", seen * 1.0, dependent)] if covariate_set == "mim" and not seen.all() else []
    if covariate.levels is None:
        # Beside its indicator any fill gives the same fit. Zero would make the two all but collinear for a covariate
        # that lies far from zero, and lose digits.
        fill = values[seen].mean() if indicator else 0.0
        yield name, np.where(seen, values, fill), dependent
        yield from indicator
        return
    first, *others = np.unique(values[seen]).astype(int)
    for level in others:
        yield f"{name} = {covariate.levels[level]}", (values == level) * 1.0, dependent
    yield from indicator
    yield f"{name} = {covariate.levels[first]}", (values == first) * 1.0, "the reference level"
