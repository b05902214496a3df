"""The jackknives and the blocks of bootstrap replicates that fitted models need, and how long each will take."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, cast

from ..schemas.plan.tables import Bootstrap
from ..schemas.wording import duration
from ..stats.inference import resampling
from ..stats.inference.model import Fit, Model
from ..stats.inference.units import Units
from ..stats.threads import serial_blas, thread_count
from .cohorts import Cohort
from .fitted import FittedModel
from .runner import Call
from .workload import LONG_SECONDS, most_seconds_per_refit

# A block is one task: long enough to be worth a task's overhead, and short enough to share among a cluster's workers
# and to be lost when a run is interrupted.
BLOCK_REPLICATES, BLOCK_WEIGHTS, SLOW_BLOCK_REPLICATES = 5000, 10**8, 100
# A model is timed on this share of its refits, or for this long if that is less.
TIMED_SHARE, TIMED_SECONDS = 0.005, 1.0


class Jackknife(NamedTuple):
    """The arguments of the step `jackknife`."""

    model: Model
    fit: Fit
    units: Units

    @property
    def refits(self) -> int:
        return self.units.count

    def try_out(self, refits: int) -> None:
        resampling.jackknife(self.model, self.fit, self.units, range(refits))


class BootstrapBlock(NamedTuple):
    """The arguments of the step `bootstrap`."""

    model: Model
    fit: Fit
    units: Units
    seed: int
    first: int
    last: int
    weights: str

    @property
    def refits(self) -> int:
        return self.last - self.first

    def try_out(self, refits: int) -> None:
        resampling.bootstrap(self.model, self.fit, self.units, self.seed, range(refits), self.weights)


class Refits(NamedTuple):
    """The calls of the two steps: by the model's position, and for the bootstrap by the first replicate too."""

    jackknife: dict[int, Call]
    bootstrap: dict[tuple[int, int], Call]
    replicates: int

    @property
    def calls(self) -> list[Call]:
        return [*self.jackknife.values(), *self.bootstrap.values()]


def planned_refits(models: Sequence[FittedModel], settings: Bootstrap) -> Refits:
    """Those that the models' kinds ask for."""
    refits = Refits({}, {}, settings.replicates)
    for number, fitted in enumerate(models):
        specification, whole = fitted.specification, fitted.whole
        wanted = fitted.kind.resampling(specification, whole.fit)
        jackknife = Jackknife(specification.model, whole.fit, specification.units)
        if "jackknife" in wanted:
            refits.jackknife[number] = Call(specification.subject, jackknife, (whole,))
        has_other_variance = "jackknife" in wanted or all(
            whole.estimates[name].variances for name in specification.estimators
        )
        is_planned = fitted.cohort.outcome.wants_bootstrap(in_subgroup=bool(fitted.cohort.subgroup))
        if "bootstrap" in wanted and (is_planned or not has_other_variance):
            for first, last in _blocks(settings.replicates, fitted.cohort):
                subject = f"{specification.subject}, replicates {first + 1}-{last}"
                block = BootstrapBlock(*jackknife, settings.seed, first, last, settings.weights)
                refits.bootstrap[number, first] = Call(subject, block, (whole,))
    return refits


def _blocks(replicates: int, cohort: Cohort) -> list[tuple[int, int]]:
    """They depend on no clock and on no machine, since each is an entry in the cache."""
    in_good_time = max(int(LONG_SECONDS / most_seconds_per_refit(cohort)), SLOW_BLOCK_REPLICATES)
    size = max(1, min(BLOCK_REPLICATES, BLOCK_WEIGHTS // cohort.arm.size, in_good_time))
    return [(first, min(first + size, replicates)) for first in range(0, replicates, size)]


def expected_seconds(calls: Sequence[Call]) -> list[float]:
    """Of each call of the two steps, from timing a few refits of its model on this machine."""
    works = [cast(Jackknife | BootstrapBlock, call.arguments) for call in calls]
    by_series = defaultdict(list)
    for work in works:
        by_series[type(work), id(work.model)].append(work)
    # The first use of a class of model loads its machine code, or even compiles it.
    for work in {(type(work), type(work.model)): work for work in works}.values():
        _time(work, 1)
    per_refit = {series: _seconds_per_refit(blocks) for series, blocks in by_series.items()}
    return [work.refits * per_refit[type(work), id(work.model)] for work in works]


def long_work_warning(calls: Sequence[Call], seconds: Sequence[float], replicates: int) -> str:
    """From the calls' `expected_seconds`. It is blank unless they are long."""
    if (total := sum(seconds)) <= LONG_SECONDS:
        return ""
    timed = zip(calls, seconds, strict=True)
    of_jackknife = sum(taken for call, taken in timed if isinstance(call.arguments, Jackknife))
    sentences = [f"Resampling will take about {duration(total)} at this machine's speed."]
    if total - of_jackknife > total / 10:
        sentences.append(
            f"The bootstrap's time is in proportion to [bootstrap] replicates, which is {replicates:,}. "
            "Unless that number is prespecified, lower it, or set it to 0 for no bootstrap."
        )
    if of_jackknife > total / 10:
        sentences.append(f"The jackknife takes about {duration(of_jackknife)}, whatever the number of replicates.")
    return " ".join([*sentences, "More cores shorten it, as does a cluster named with `trialflow run --dask`."])


def warning_of(refits: Refits) -> str:
    """The `long_work_warning` where none of them is cached."""
    return long_work_warning(refits.calls, expected_seconds(refits.calls), refits.replicates)


def _seconds_per_refit(series: Sequence[Jackknife | BootstrapBlock]) -> float:
    """A few quick refits would show mostly the cost of starting, so more are tried."""
    due = sum(work.refits for work in series)
    refits = min(thread_count(), due)
    while (seconds := _time(series[0], refits)) < TIMED_SECONDS and refits < TIMED_SHARE * due:
        refits *= 4
    return seconds / refits


def _time(work: Jackknife | BootstrapBlock, refits: int) -> float:
    with serial_blas():
        start = time.perf_counter()
        work.try_out(refits)
        return time.perf_counter() - start
