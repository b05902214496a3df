"""How often 95% intervals cover the truth in simulated trials: the table in docs/validation.md."""

import argparse
import os
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import simulated_trials as simulated
from false_positives import FITS_ALONE
from pandera.config import config_context

from trialflow.analysis.steps import fit_and_tabulate
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan
from trialflow.stats.threads import serial_blas

VARIANCES = ("small_sample", "jackknife", "sandwich")


class Design(NamedTuple):
    label: str
    draw: Callable
    effect: float
    type: str = "continuous"


def binary(label, patients, intercept, effect):
    control, treated = simulated.binary_risks(intercept, effect)
    draw = partial(simulated.binary, patients=patients, intercept=intercept, effect=effect)
    return Design(f"{label}: risks of {control:.1%} and {treated:.1%}", draw, treated - control, "binary")


DESIGNS = {
    "sixty": Design("60 patients, 4 covariates", partial(simulated.like_bestair, patients=60), -4),
    "sparse": Design("4 of 60 outcomes observed in one arm, 1 covariate", simulated.sparse_arm, 0.5),
    "twelve": Design("12 clusters", partial(simulated.clustered, clusters=12), 0.5),
    "pairs": Design("60 matched pairs", simulated.matched_pairs, 0.5),
    "sites": Design("200 patients at 25 uneven sites, blocks of 4", simulated.uneven_sites, 0.5),
    "rare": binary("100 patients", 100, -2.7, -2.05),
    "six": Design("6 clusters", partial(simulated.clustered, clusters=6), 0.5),
    "small": Design("169 patients, 4 covariates", simulated.like_bestair, -4),
    "stratified": Design("400 patients in 4 strata, blocks of 4", simulated.stratified, 0.5),
    "clusters": Design("40 clusters", simulated.clustered, 0.5),
    "binary": binary("500 patients", 500, -1.9, -0.3),
    "bare": Design("4 of 60 outcomes observed in one arm, no covariate", simulated.sparse_arm_alone, 0.5),
}


@cache
def planned(name, columns):
    treatment = {"column": "z", "reference": 0}
    if "stratum" in columns:
        treatment["strata"] = ["stratum"]
    if "cluster" in columns:
        treatment["cluster"] = "cluster"
    outcome = {"name": "y", "column": "y", "type": DESIGNS[name].type, "measures": ["difference"]}
    tables = {
        "edition": 2,
        "study": {"id": "simulated"},
        "data": {"path": "simulated"},
        "treatment": treatment,
        "covariates": {"numeric": simulated.covariate_names(columns)},
        "outcomes": [outcome | {"covariate_sets": ["mim"]}],
        "bootstrap": {"replicates": 0},
    }
    return build_plan(tables, "the benchmark")


def intervals(name, seed):
    """Each estimator's limits under each variance, by the steps that `trialflow run` takes."""
    design = DESIGNS[name]
    trial = design.draw(np.random.default_rng([list(DESIGNS).index(name), seed]))
    plan = planned(name, tuple(trial))
    [result], _ = fit_and_tabulate(trial_from_frame(plan, trial), plan, FITS_ALONE)
    for _, fitted, estimator in result.listed:
        [contrast] = fitted.primary_contrasts(estimator)
        for variance in VARIANCES:
            found = fitted.infer(estimator, contrast, variance)
            yield estimator, variance, found.ci_low, found.ci_high


def table_row(name, trials):
    design, found = DESIGNS[name], [row for seed in range(trials) for row in intervals(name, seed)]
    rows = pd.DataFrame(found, columns=["estimator", "variance", "low", "high"])
    # A trial with no interval counts as a miss.
    rows = rows.assign(covers=(rows.low <= design.effect) & (design.effect <= rows.high))
    covers = 100 * rows.groupby(["variance", "estimator"]).covers.sum() / trials
    ps = rows[rows.estimator == "ps"]
    own, jackknife = (ps[ps.variance == variance] for variance in VARIANCES[:2])
    others = covers["small_sample"].drop("ps")
    too_high, too_low = (100 * missed.sum() / trials for missed in (own.low > design.effect, own.high < design.effect))
    return (
        f"| {design.label} | {covers['small_sample', 'ps']:.1f} "
        f"| {too_high:.1f}, {too_low:.1f} "
        f"| {others.min():.1f}–{others.max():.1f} | {covers['jackknife', 'ps']:.1f} "
        f"| {(jackknife.high - jackknife.low).median() / (own.high - own.low).median():.2f} "
        f"| {covers['sandwich', 'ps']:.1f} | {trials - own.low.count()} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--trials", type=int, default=2000)
    arguments = parser.parse_args()
    os.environ["TRIALFLOW_THREADS"] = "1"
    print("| design | covers | too high, too low | others | jackknife | its width | sandwich | no interval |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    # Simulated data are valid, and checking that would take half of the time.
    with serial_blas(), config_context(validation_enabled=False):
        for name in arguments.designs:
            print(table_row(name, arguments.trials), flush=True)


if __name__ == "__main__":
    main()
