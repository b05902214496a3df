"""Moved."""

from .joint_tests import adjusted as adjusted
from .joint_tests import local_level as local_level
