"""How often the 95% intervals of `trialflow.estimate` cover the truth in simulated trials."""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import simulated_trials as simulated

import trialflow

CONTROL, TREATED = simulated.binary_risks()
BINARY_TRUTH = {
    "difference": TREATED - CONTROL,
    "ratio": TREATED / CONTROL,
    "odds_ratio": TREATED / (1 - TREATED) / (CONTROL / (1 - CONTROL)),
}
DESIGNS = {
    "small": ("169 patients", simulated.like_bestair, {}, {"difference": -4}),
    "stratified": ("400, stratified", simulated.stratified, {"strata": ["stratum"]}, {"difference": 0.5}),
    "clusters": ("40 clusters", simulated.clustered, {"cluster": "cluster"}, {"difference": 0.5}),
    "binary": ("500, binary", simulated.binary, {"type": "binary"}, BINARY_TRUTH),
}


def analyse(design, seed):
    _, draw, keys, truth = DESIGNS[design]
    trial = draw(np.random.default_rng([list(DESIGNS).index(design), seed]))
    with warnings.catch_warnings(action="ignore"):
        numeric = simulated.covariate_names(trial)
        rows = trialflow.estimate(
            trial, "y", "z", 0, numeric=numeric, covariate_sets=["mim"], replicates=0, **keys
        ).estimates
    true = rows["measure"].map(truth)
    # An interval that could not be computed counts as a miss.
    return rows.assign(
        covers=(rows["ci_low"] <= true) & (true <= rows["ci_high"]),
        linked=rows["estimate"].where(rows["measure"] == "difference", np.log(rows["estimate"].abs())),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    os.environ["TRIALFLOW_THREADS"] = "1"
    print("| trial | measure | estimator | headline covers | mean SE / true SD | no interval | sandwich covers |")
    print("|---|---|---|--:|--:|--:|--:|")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for design in arguments.designs:
            rows = pd.concat(pool.map(partial(analyse, design), range(arguments.trials), chunksize=50))
            for (measure, estimator), own in rows.groupby(["measure", "estimator"], sort=False):
                headline, sandwich = own[own["headline"]], own[own["variance"] == "sandwich"]
                print(
                    f"| {DESIGNS[design][0]} | `{measure}` | `{estimator}` | {headline['covers'].mean():.1%} "
                    f"| {headline['se'].mean() / headline['linked'].std():.2f} | {headline['ci_low'].isna().sum()} "
                    f"| {sandwich['covers'].mean():.1%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
