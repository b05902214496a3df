"""The independent check of the visit-by-visit estimators: statsmodels refits every step.

The steps and histories are written out afresh from the outcomes. Ours serve only to say which patients are separated,
and to stand in for a model of staying that statsmodels cannot fit.
"""

from typing import NamedTuple

import numpy as np
from statsmodels.regression.linear_model import WLS

from ..arrays import Flags, Floats
from ..cross_check import NotComparable, class_probabilities, with_intercept
from ..inference.model import NO_ESTIMATE, Check, Refitted
from ..separation import LogitDiagnosis
from .sequential import SequentialFit
from .steps import Course, Step


class _Stage(NamedTuple):
    history: Floats  # (N, p), with no intercept
    concerned: Flags
    stays: Flags
    chance: Floats  # π̂ (N,)


def compare_sequential(
    course: Course, names: tuple[str, ...], fit: SequentialFit, found: dict[Step, LogitDiagnosis], refitted: Refitted
) -> list[Check]:
    """The largest difference over all visits: in the chances of staying, and in each estimator's means."""
    y, seen = course.outcomes, ~np.isnan(course.outcomes)
    histories = [_history(refitted.columns["adjustment"], y[:j]) for j in range(len(y))]
    ours = {step: own.probability[0] for step, own in zip(found, fit.staying, strict=True)}
    theirs: dict[Step, Floats] = {}
    checked = ("missingness", *names) if ours else names
    differences: dict[str, list[float]] = {name: [] for name in checked}
    notes: dict[str, str] = {}
    for position, ((target, a), steps) in enumerate(course.paths.items()):
        stages, chance, by_visit = [], np.ones(course.arm.size), {step.visit: step for step in steps}
        for j in range(target + 1):
            concerned = (course.arm == a) & (seen[j - 1] if j else True)
            stays = concerned & seen[j : target + 1].any(axis=0)
            if ours and (stays != concerned).any():
                if (step := by_visit[j]) not in theirs:
                    try:
                        design = with_intercept(histories[j][concerned])
                        theirs[step] = class_probabilities(stays[concerned] * 1, design, found[step].vanishing)[1]
                    except NotComparable as reason:
                        theirs[step], notes["missingness"] = ours[step], str(reason)
                    differences["missingness"].append(np.abs(theirs[step] - ours[step]).max())
                chance = chance.copy()
                chance[concerned] *= theirs[step]
            stages += [_Stage(histories[j], concerned, stays, chance)] if concerned.any() else []
        outcomes = y[target, seen[target]]
        for name in (name for name in names if not np.isnan(fit.values[name][0, position])):
            propensity = refitted.propensity[a] if name.startswith("ps") and refitted.propensity is not None else 1.0
            try:
                mean = _mean(name, y[target] - outcomes.mean(), stages, propensity)
            except NotComparable as reason:
                notes[name] = str(reason)
                continue
            # Rounding grows with how far a model extrapolates, and with how far from zero the outcome lies.
            scale = max(outcomes.std(), abs(mean)) + 1e-8 * np.abs(outcomes).max() or 1.0
            differences[name].append(abs(mean + outcomes.mean() - fit.values[name][0, position]) / scale)
    return [_verdict(name, own, notes.get(name, "")) for name, own in differences.items()]


def _verdict(name: str, differences: list[float], note: str) -> Check:
    if not differences:
        return Check(name, np.nan, note or NO_ESTIMATE)
    return Check(name, np.nan, note) if note else Check(name, float(np.max(differences)))


def _history(x: Floats, earlier: Floats) -> Floats:
    """(N, p), orthonormal over the patients seen at the last of the `earlier` visits, and zero for the rest."""
    if not len(earlier):
        return x
    rows = ~np.isnan(earlier[-1])
    if rows.sum() < 2:
        return x[:, :0]
    own = earlier[:, rows].T
    values = np.transpose(
        [own[np.arange(len(own)), k + np.isnan(own[:, k:]).argmin(axis=1)] for k in range(len(earlier))]
    )
    values = values[:, np.ptp(values, axis=0) > 0]
    columns = np.hstack([x[rows] - x[rows].mean(axis=0), (values - values.mean(axis=0)) / values.std(axis=0)])
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    basis = left[:, singular > 1e-7 * np.sqrt(len(own))] * np.sqrt(len(own))
    history = np.zeros((len(x), basis.shape[1]))
    history[rows] = basis
    return history


def _mean(name: str, outcome: Floats, stages: list[_Stage], propensity: Floats | float) -> float:
    if not name.endswith("reg"):
        rows = stages[0].concerned & ~np.isnan(outcome)
        weights = np.ones(outcome.size) if name == "complete_case" else 1 / (stages[-1].chance * propensity)
        return float(_predict(outcome, np.empty((outcome.size, 0)), rows, weights)[0])
    q = outcome
    for stage in reversed(stages):
        predictions = _predict(q, stage.history, stage.stays, 1 / (stage.chance * propensity))
        q = np.where(stage.concerned, predictions, q)
    return float(predictions.mean())


def _predict(response: Floats, x: Floats, rows: Flags, weights: Floats) -> Floats:
    """For every patient, from the fit to `rows`, within the directions that those determine."""
    own = weights[rows] / weights[rows].sum()
    if not rows.any():
        return np.full(len(x), np.nan)
    centred = x - own @ x[rows]
    _, singular, right = np.linalg.svd(centred[rows] * np.sqrt(own)[:, np.newaxis], full_matrices=False)
    if ((singular > 1e-8) & (singular < 1e-4)).any():
        raise NotComparable("Some columns of the history are so nearly dependent that a fit's rank is in doubt.")
    design = with_intercept(centred @ right[singular > 1e-8].T)
    return design @ WLS(response[rows], design[rows], own, hasconst=True).fit().params
