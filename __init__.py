"""From an analysis plan and a randomized trial's data files to an audited statistical report."""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"
__all__ = ["AnalysisWarning", "Disagreement", "Failure", "Refusal", "estimate", "run"]

# Source files changed after this moment may differ from the code in memory, which the cache has to know.
IMPORTED_AT = time.time()

if TYPE_CHECKING:
    from .analysis.errors import AnalysisWarning, Disagreement
    from .api import estimate
    from .flows.run.launch import run
    from .schemas.failure import Failure
    from .schemas.refusal import Refusal

# Imported on first use, so that `estimate` never pays for Prefect and `trialflow check` pays for neither.
_HOMES = {
    "estimate": ".api",
    "run": ".flows.run.launch",
    "Refusal": ".schemas.refusal",
    "Failure": ".schemas.failure",
    "AnalysisWarning": ".analysis.errors",
    "Disagreement": ".analysis.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
