"""Moved."""

from .rows import HarmRow as HarmRow
from .trial import HARMS as HARMS
from .trial import UNCODED as UNCODED
from .trial import Records as Records
