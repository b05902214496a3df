"""Moved."""

from .joint_tests import allocation_p_value as allocation_p_value
from .joint_tests import wald_test as wald_test
