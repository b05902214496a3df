"""Moved."""

from .changes import changed_cells as changed_cells
from .changes import data_cut as data_cut
