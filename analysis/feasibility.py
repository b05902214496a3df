"""Whether a population's data can carry its analysis. Nothing is fitted here, so a refusal is quick."""

import numpy as np

from ..schemas.plan import Plan
from ..schemas.plan_spelling import count
from ..schemas.refusal import Refusal
from ..schemas.trial import Trial
from .matrices import Matrices, build_matrices
from .populations import Population, populations


def refuse_infeasible(trial: Trial, plan: Plan) -> None:
    """Refuse what the whole trial cannot carry. A subgroup that is too small is reported, and refuses nothing."""
    if plan.report.blind:
        return
    problems = []
    for settings in plan.resolved_outcomes():
        whole = populations(trial, settings.model_copy(update={"subgroups": ()}))[0]
        problems += [f"{cause}\n{cure}" for cause, cure in obstacles(whole, build_matrices(whole))]
    if problems:
        raise Refusal(*dict.fromkeys(problems))


def obstacles(population: Population, matrices: Matrices) -> list[tuple[str, str]]:
    """The cause and the cure of each reason why the population cannot be analysed with these covariate matrices."""
    columns = max(len(matrix.names) for matrix in matrices.values())
    labels, name = population.arms.labels, population.settings.name
    observed = population.by_arm(population.observed)
    found = []
    for label, patients, units in zip(labels, observed, population.units_by_arm(population.observed), strict=True):
        has = f'Outcome "{name}" is observed for {count(patients, "patient")} in arm "{label}"'
        if patients < 2:
            cure = "Check the outcome's column and any filter, or leave the arm out with [data] where."
            found.append((f"{has}, and a variance needs at least 2.", cure))
        elif units < 2:
            cure = "Check [treatment] cluster: an arm of one cluster cannot be told apart from that cluster."
            found.append((f"{has}, all in one cluster, and a variance needs at least 2 clusters.", cure))
        elif patients < columns:
            cure = "Name fewer covariates in adjust_for or missingness_covariates, or merge rare levels."
            found.append((f"{has}, fewer than its {columns:,} covariate columns.", cure))
    present = np.bincount(population.arm, minlength=len(labels)) > 0
    used = {
        covariate.name: covariate for covariate in population.adjusted_for + (population.missingness_covariates or ())
    }
    for covariate in used.values():
        recorded = population.by_arm(~np.isnan(covariate.values)) > 0
        if recorded.any() and (lacking := [labels[a] for a in np.flatnonzero(present & ~recorded)]):
            arms = ", ".join(f'"{label}"' for label in lacking)
            cause = f'Covariate "{covariate.name}" is missing for every patient in arm {arms}, but recorded in another.'
            found.append((cause, "It cannot be a baseline covariate: take it out of the plan's covariates."))
    return found
