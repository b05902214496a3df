"""The simulated trials of the speed and coverage benchmarks. Each has `y`, `z` and covariates `x0`, `x1`..."""

import numpy as np
import pandas as pd
from scipy.special import expit


def frame(covariates, treated, outcome, **others):
    return pd.DataFrame(covariates).add_prefix("x").assign(y=outcome, z=treated * 1, **others)


def covariate_names(trial):
    return [name for name in trial if name.startswith("x")]


def like_bestair(rng, patients=169):
    """Three complete covariates and one missing for 5%: 5 `mim` columns. A quarter of the outcomes are missing at
    random, and the effect is -4."""
    x = rng.normal(size=(patients, 4))
    x[:, 1] = x[:, 1] > -0.4
    treated = rng.permutation(patients) % 2 == 1
    y = 125 - 4 * treated + x @ [3, 2, 2, 7] + 2 * treated * x[:, 0] + rng.normal(0, 8, patients)
    y[rng.random(patients) > expit(1.05 + 0.5 * x[:, 0] - 0.4 * x[:, 2] + 0.3 * treated)] = np.nan
    x[rng.random(patients) < 0.05, 3] = np.nan
    return frame(x, treated, y)


def second_simulation(rng, patients=500):
    """The paper's: one complete covariate and nine partly observed, so 19 `mim` columns."""
    latent, treated = rng.random(patients) < 0.4, rng.random(patients) < 0.2
    x = rng.normal(latent[:, None], 1, (patients, 10))
    seen = rng.random((patients, 9)) < np.where(latent, 0.5, 0.95)[:, None]
    slope = np.where(latent, 1, 0.5) * np.where(treated, 1, -1)
    y = rng.normal(3 * latent + slope * x.sum(axis=1) + 3 * seen.sum(axis=1))
    y[rng.random(patients) > expit(1 + 2 * x[:, 0])] = np.nan
    x[:, 1:][~seen] = np.nan
    return frame(x, treated, y)


def large(rng, patients=2000):
    """Four complete covariates and two missing for 15%: 8 `mim` columns."""
    x, treated = rng.normal(size=(patients, 6)), rng.random(patients) < 0.5
    y = rng.normal(x.sum(axis=1) + treated)
    y[rng.random(patients) > expit(1.1 + 0.5 * x[:, 0])] = np.nan
    x[:, 4:][rng.random((patients, 2)) < 0.15] = np.nan
    return frame(x, treated, y)


def stratified(rng, patients=400):
    """Permuted blocks of four in four strata, which explain two thirds of the variance and are not covariates. The
    effect is 0.5."""
    stratum = rng.integers(4, size=patients)
    treated = in_blocks(rng, stratum)
    x = rng.normal(size=(patients, 2))
    y = rng.normal(0.5 * treated + 1.5 * stratum + x @ [0.5, 0.5])
    return _with_missing(rng, x, treated, y, stratum=stratum)


def in_blocks(rng, stratum, block=(0, 0, 1, 1)):
    """Each patient's arm, by permuted blocks within the strata."""
    arm = np.empty(stratum.size, dtype=int)
    for level, size in zip(*np.unique(stratum, return_counts=True), strict=True):
        arm[stratum == level] = rng.permuted(np.tile(block, (size // len(block) + 1, 1)), axis=1).ravel()[:size]
    return arm


def uneven_sites(rng, patients=200, sites=25):
    """Blocks of four within sites, whose shares are exponential and which explain 40% of the variance. The effect is
    0.5."""
    site = rng.choice(sites, patients, p=rng.dirichlet(np.ones(sites)))
    treated, x = in_blocks(rng, site), rng.normal(size=(patients, 2))
    y = rng.normal(0.5 * treated + rng.normal(size=sites)[site] + x @ [0.5, 0.5])
    return _with_missing(rng, x, treated, y, stratum=site)


def matched_pairs(rng, pairs=60):
    """The pairs explain 60% of the variance. The effect is 0.5."""
    pair, treated = np.repeat(np.arange(pairs), 2), rng.permuted(np.tile([0, 1], (pairs, 1)), axis=1).ravel()
    x = rng.normal(size=(2 * pairs, 2))
    y = rng.normal(0.5 * treated + 1.5 * rng.normal(size=pairs)[pair] + x @ [0.5, 0.5])
    return _with_missing(rng, x, treated, y, stratum=pair)


def sparse_arm(rng, patients=120):
    """One covariate, and all but four of the treated outcomes missing completely at random. The effect is 0.5."""
    x, treated = rng.normal(size=(patients, 1)), rng.permutation(patients) % 2 == 1
    y = rng.normal(0.5 * treated + 0.5 * x[:, 0])
    y[np.flatnonzero(treated)[4:]] = np.nan
    return frame(x, treated, y)


def sparse_arm_alone(rng):
    return sparse_arm(rng).drop(columns="x0")


def clustered(rng, clusters=40):
    """Clusters of 10 to 40 patients, with an intracluster correlation near 0.1. The effect is 0.5."""
    cluster = np.repeat(np.arange(clusters), rng.integers(10, 41, clusters))
    treated = (rng.permutation(clusters) % 2 == 1)[cluster]
    x = rng.normal(size=(cluster.size, 2)) + 0.3 * rng.normal(size=(clusters, 2))[cluster]
    y = rng.normal(0.5 * treated + x @ [0.5, 0.5] + 0.37 * rng.normal(size=clusters)[cluster])
    return _with_missing(rng, x, treated, y, cluster=cluster)


def binary_risks(intercept=-1.9, effect=-0.3):
    """The true risks in `binary`, control first, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    return [np.average(expit(intercept + effect * arm + np.hypot(0.5, 0.5) * nodes), weights=weights) for arm in (0, 1)]


def binary(rng, patients=500, intercept=-1.9, effect=-0.3):
    """`intercept` and `effect` are log odds."""
    x, treated = rng.normal(size=(patients, 2)), rng.permutation(patients) % 2 == 1
    y = (rng.random(patients) < expit(intercept + effect * treated + x @ [0.5, 0.5])) * 1.0
    return _with_missing(rng, x, treated, y)


def _with_missing(rng, x, treated, y, **others):
    """A fifth of the outcomes, at random given `x0` and the arm, and 15% of `x1`, likelier where it is high."""
    y[rng.random(y.size) > expit(1.35 + 0.5 * x[:, 0] + 0.3 * treated)] = np.nan
    x[rng.random(y.size) < expit(-1.85 + 0.5 * x[:, 1]), 1] = np.nan
    return frame(x, treated, y, **others)
