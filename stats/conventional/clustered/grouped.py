"""The data of a regression whose rows fall into groups, such as the patients of a centre or the visits of a patient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats, Integers


class NoFit(Exception):
    """Its message says why, as a sentence for the report."""


@dataclass(frozen=True)
class Grouped:
    design: Floats  # (n, p), of full rank, and its columns span a constant
    outcome: Floats
    group: Integers  # numbered from 0, with none empty
    offset: Floats

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.group)

    @cached_property
    def members(self) -> list[Integers]:
        """Each group's rows."""
        return np.split(self.group.argsort(kind="stable"), self.sizes.cumsum()[:-1])

    @cached_property
    def _membership(self) -> csr_array:
        return csr_array((np.ones(self.group.size), (self.group, np.arange(self.group.size))))

    def totals(self, by_row: Floats) -> Floats:
        """Sum (n,) or (n, k) within each group."""
        return self._membership @ by_row

    def means(self, by_row: Floats) -> Floats:
        return (self.totals(by_row).T / self.sizes).T

    def constant_fit(self, link: Callable[[float], float]) -> Floats:
        """The coefficients that give every row the overall mean, or rate. A search starts from them."""
        level = link(self.outcome.sum() / np.exp(self.offset).sum())
        return np.linalg.lstsq(self.design, np.full(self.outcome.size, level))[0]

    @cached_property
    def between_freedom(self) -> int:
        """The number of groups, less that of the design's columns which are constant within them.

        The columns are counted by rank, so that the count does not depend on how they were coded or whitened.
        """
        basis = np.linalg.qr(self.design)[0]
        varying = np.linalg.matrix_rank(basis - self.means(basis)[self.group], tol=1e-7)
        return int(self.sizes.size - (basis.shape[1] - varying))

    @property
    def has_two_levels(self) -> bool:
        """Whether the fixed terms leave degrees of freedom both between the groups and within them."""
        rows, columns = self.design.shape
        return 0 < self.between_freedom < rows - columns
