"""The fit on the whole sample, with what only that fit has: influences and diagnoses."""

from dataclasses import dataclass

import numpy as np

from .arm_means import Fit, missing_shares
from .arrays import Floats
from .estimators import ESTIMATORS
from .intervals import Estimates
from .resampling import Replicates
from .sample import Sample
from .sandwich import classical_covariance, influences, missing_share_influence
from .separation import LogitDiagnosis, diagnose_logit, diagnose_outcome
from .units import Units


@dataclass(frozen=True)
class Diagnosis:
    # One for each of `Sample.missingness`.
    missingness: tuple[LogitDiagnosis, ...]
    propensity: LogitDiagnosis | None
    # For each estimator that regresses, (separated, rank-deficient) of each of its fits.
    outcome: dict[str, tuple[tuple[bool, bool], ...]]


def diagnose(sample: Sample, fit: Fit, to_units: Floats, missingness_to_units: Floats) -> Diagnosis:
    missingness: tuple[LogitDiagnosis, ...] = ()
    if p := fit.missingness:
        missingness = tuple(
            diagnose_logit(logit, beta[0], p.probability[:, logit.rows], missingness_to_units)
            for logit, beta in zip(sample.missingness, p.coefficients, strict=True)
        )
    propensity = None
    if e := fit.propensity:
        propensity = diagnose_logit(sample.propensity, e.coefficients[0][0], e.probability[0, 1:], to_units)
    outcome = {}
    for name, own in fit.estimators.items():
        if ESTIMATORS[name].regresses:
            groups = (sample.pooled,) if ESTIMATORS[name].common_slopes else sample.by_arm
            weighted = ESTIMATORS[name].weights_for_missingness and not ESTIMATORS[name].augmented
            outcome[name] = tuple(
                diagnose_outcome(
                    group, own.outcome_fits[a], own.weights[a] if weighted else np.ones((1, group.rows.size))
                )
                for a, group in enumerate(groups)
            )
    return Diagnosis(missingness, propensity, outcome)


def with_sandwich(sample: Sample, fit: Fit, units: Units) -> dict[str, Estimates]:
    """Each estimator's arm means with their sandwich, and for `ancova` its classical covariance."""
    found = {}
    for name, influence in influences(sample, fit).items():
        own = fit.estimators[name]
        # The classical variance takes patients to be independent.
        classical = ESTIMATORS[name].common_slopes and not units.clustered
        model = classical_covariance(sample, own.outcome_fits[0]) if classical else None
        found[name] = Estimates(own.means[0], units, units.total(influence), model=model)
    return found


def with_replicates(
    estimates: dict[str, Estimates], jackknife: Replicates | None, bootstrap: Replicates | None
) -> dict[str, Estimates]:
    return {
        name: Estimates(
            own.value,
            own.units,
            own.influence,
            jackknife.means[name] if jackknife else None,
            bootstrap.means[name] if bootstrap else None,
            own.model,
        )
        for name, own in estimates.items()
    }


def shares_missing(
    sample: Sample, units: Units, jackknife: Replicates | None, bootstrap: Replicates | None
) -> Estimates:
    return Estimates(
        missing_shares(sample, np.ones((1, sample.arm.size)))[0],
        units,
        units.total(missing_share_influence(sample)),
        jackknife.missing_shares if jackknife else None,
        bootstrap.missing_shares if bootstrap else None,
    )
