"""What a kind of outcome supplies to the analysis. Everything else in this folder, outside `kinds/`, knows no kind."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from ..schemas.trial import TrialSummary
from ..stats.arrays import Flags, Floats, Integers
from ..stats.inference.intervals import Estimates, automatic_variance
from ..stats.inference.measures import Contrast
from ..stats.inference.model import Fit
from .accounts import Account, usual_account
from .cohorts import Cohort, Matrices
from .fitted import FittedCohort, FittedModel, Record, Specification

if TYPE_CHECKING:
    from .hypotheses import Conclusion

# Rows, with the name of the result table that they belong to.
Records = Iterable[tuple[str, Iterable[Record]]]


class Caution(NamedTuple):
    serious: bool  # it could move the primary result, and so belongs on the first page
    message: str
    topic: str = ""  # a sentence with no numbers or names, which can stand for many such messages


class PatientWeights(NamedTuple):
    """The weights that an estimator gave one arm's patients."""

    rows: Integers  # their positions in the cohort
    weights: Floats
    truncated: int = 0
    usable: bool = True  # False where the arm has no estimate


def usual_resampling(specification: Specification, _: Fit) -> set[str]:
    """The bootstrap, and the jackknife too unless the trial is large and the plan does not ask for it."""
    traits = [specification.cohort.outcome.ESTIMATORS[name] for name in specification.estimators]
    if traits and all(each.model_only for each in traits):
        return set()
    automatic = automatic_variance(specification.units.count)
    wanted = "jackknife" in (specification.cohort.outcome.inference, automatic)
    return {"jackknife", "bootstrap"} if wanted else {"bootstrap"}


def _unchanged(_: Specification, estimates: dict[str, Estimates]) -> dict[str, Estimates]:
    return estimates


def _nothing(*_: Any) -> tuple[()]:
    return ()


def _no_summary(*_: Any) -> Record:
    return {}


@dataclass(frozen=True)
class Kind:
    """Its members are module-level functions, which a cache key can name and a worker can import."""

    # The models to fit to a cohort that has no obstacle, each covariate set's main one first.
    specifications: Callable[[Cohort, Matrices], list[Specification]]
    # An estimator's contrasts by those of the named measures that it can give: arm by arm, then in their order.
    contrasts: Callable[[FittedModel, str, tuple[str, ...]], list[Contrast]]
    # An estimator's result for each arm by itself, for the table `arm_means`.
    arm_results: Callable[[FittedModel, str], Iterable[Contrast]] = _nothing
    # Which of "jackknife" and "bootstrap" a model needs, once it has been fitted to the whole cohort.
    resampling: Callable[[Specification, Fit], set[str]] = usual_resampling
    # A model's estimates with any variance that is worked out from its replicates in a way of the kind's own.
    further_variances: Callable[[Specification, dict[str, Estimates]], dict[str, Estimates]] = _unchanged
    # What a fitted model did for an estimator.
    account: Callable[[FittedModel, str], Account] = usual_account
    # Any of `events`, `mean` and `sd` among the flagged patients, for the table `counts`.
    summary: Callable[[Cohort, Flags], Mapping[str, float]] = _no_summary
    # An estimator's weights in each arm, for the tables `weights` and `balance`.
    weights: Callable[[FittedModel, str], Iterable[PatientWeights]] = _nothing
    # Rows of the table `fits`, for the models other than the two working models.
    fits: Callable[[FittedModel], Iterable[Record]] = _nothing
    cautions: Callable[[FittedCohort, TrialSummary], Iterable[Caution]] = _nothing
    # Rows of the table `tests`.
    tests: Callable[[FittedCohort], Iterable[Record]] = _nothing
    # The kind's own tables. The cohort has no models in a blind run, or in a subgroup that could not be analysed.
    tables: Callable[[FittedCohort], Records] = _nothing
    # The tables that `tipping_point` asks for.
    sensitivity: Callable[["Conclusion"], Records] = _nothing
