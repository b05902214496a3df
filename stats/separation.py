"""Moved."""

from .working_models import LogitDiagnosis as LogitDiagnosis
from .working_models import WorkingDiagnosis as WorkingDiagnosis
from .working_models import diagnose as diagnose
