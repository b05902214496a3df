"""Moved."""

from .refusal import Failure as Failure
