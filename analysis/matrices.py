"""Which covariate matrices a population needs. The feasibility check, a run and a simulation all ask here."""

from ..stats.covariates import Covariate, CovariateMatrix, covariate_matrix
from ..stats.estimators import ESTIMATORS
from .populations import Population

# A matrix's use is the name of its covariate set, or this for the columns of `missingness_covariates`.
FOR_MISSINGNESS = "missingness"

Matrices = dict[str, CovariateMatrix]


def matrices_needed(population: Population) -> dict[str, tuple[tuple[Covariate, ...], str, int]]:
    """The arguments of `covariate_matrix`, by use."""
    settings, patients = population.settings, population.arm.size
    complete = any(ESTIMATORS[name].complete_covariates for name in settings.estimators)
    sets = settings.covariate_sets + (("fully_observed",) if complete else ())
    needed: dict[str, tuple[tuple[Covariate, ...], str, int]] = {
        name: (population.adjusted_for, name, patients) for name in sets
    }
    if population.missingness_covariates is not None:
        needed[FOR_MISSINGNESS] = (population.missingness_covariates, "mim", patients)
    return needed


def build_matrices(population: Population) -> Matrices:
    return {use: covariate_matrix(*arguments) for use, arguments in matrices_needed(population).items()}
