"""How the analysis hands its steps to whoever carries them out: a plain loop, or Prefect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class Call:
    """One use of a step. Its result depends on `arguments` alone, so their content is a sound cache key.

    Arguments and results are frozen dataclasses, pydantic models, arrays, data frames, and plain values and containers.
    """

    subject: str  # for logs and progress: the outcome, covariate set and block. Never patient-level.
    arguments: tuple[Any, ...]
    # What the arguments were made from, for drawing the graph: earlier results, or a step's name for all its results.
    uses: tuple[Any, ...] = ()


class RunStep(Protocol):
    def __call__(self, step: Callable[..., Any], calls: Sequence[Call]) -> list[Any]:
        """Return `step(*call.arguments)` for each call, in order. The calls are independent of each other."""


def run_directly(step: Callable[..., Any], calls: Sequence[Call]) -> list[Any]:
    return [step(*call.arguments) for call in calls]
