"""Simulated trials for the tests of the statistics, as frames and as arrays."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import trialflow
from trialflow.analysis.errors import AnalysisWarning
from trialflow.stats.covariates import Covariate, covariate_matrix
from trialflow.stats.inference.model import fit_model
from trialflow.stats.mean.arm_means import Sample
from trialflow.stats.mean.model import MeansModel

FITTED = ("unadj", "reg", "ps", "ps_reg", "overlap", "aipw", "complete_case", "ancova")
EVERY = (*FITTED, "complete_case_ipw")


def trial(patients=200, seed=0, arms=2, kind="continuous", rare=0):
    """`x` is complete; `w` and `site` are partly missing. `rare` patients hold a level of their own."""
    rng = np.random.default_rng(seed)
    x, w = rng.normal(size=(2, patients))
    site, arm = rng.choice(["north", "south", "west"], patients).astype(object), rng.permutation(patients) % arms
    signal = 0.5 * (arm > 0) + 0.8 * x + 0.5 * w * (1 + (arm == 1)) + 0.4 * (site == "south")
    y = {
        "continuous": signal + rng.normal(size=patients),
        "binary": (rng.random(patients) < expit(signal - 0.5)) * 1.0,
        "count": rng.poisson(np.exp(0.5 * signal)) * 1.0,
    }[kind]
    y[rng.random(patients) > expit(1.2 + 0.6 * x - 0.3 * (arm == 1))] = np.nan
    w[rng.random(patients) < 0.2] = np.nan
    site[rng.random(patients) < 0.15] = None
    site[:rare] = "island"
    labels = np.array(["A", "B", "C", "D"])[arm]
    return pd.DataFrame({"id": np.arange(patients), "arm": labels, "x": x, "w": w, "site": site, "y": y})


def model_of(frame, estimators=FITTED, missingness_form="interacted", **settings):
    codes, levels = pd.factorize(frame["site"], sort=True)
    covariates = [Covariate(name, frame[name].to_numpy()) for name in ("x", "w")]
    covariates.append(Covariate("site", np.where(codes < 0, np.nan, codes), tuple(levels)))
    columns, y = covariate_matrix(covariates, "mim", len(frame)).whitened, frame["y"].to_numpy()
    sample = Sample(pd.factorize(frame["arm"], sort=True)[0], y, ~np.isnan(y), columns, **settings)
    return MeansModel.of(sample, estimators, columns, missingness_form)


def whole_fit(model):
    return fit_model(model, np.ones((1, model.sample.arm.size)))


def estimate(frame, **keys):
    """`trialflow.estimate` with this module's columns, no bootstrap, and its warnings left to be read in the result."""
    usual = {"outcome": "y", "treatment": "arm", "reference": "A", "numeric": ["x", "w"], "categorical": ["site"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", AnalysisWarning)
        return trialflow.estimate(frame, **usual | {"covariate_sets": ["mim"], "replicates": 0} | keys)


def row(result, estimator="ps", variance="sandwich", **keys):
    """The one row of the estimates that matches."""
    wanted = {"estimator": estimator, "variance": variance, "subgroup": "", "measure": "difference"} | keys
    [match] = [row for row in result.estimates.itertuples() if all(getattr(row, k) == v for k, v in wanted.items())]
    return match


def assert_same_numbers(first, second, tolerance=1e-7):
    columns = ["estimate", "se", "ci_low", "ci_high"]
    assert first.estimates["se"].notna().any()
    np.testing.assert_allclose(first.estimates[columns], second.estimates[columns], rtol=tolerance, atol=tolerance)
