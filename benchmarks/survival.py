"""Time to event, in simulated trials: the bootstrap's speed, a large trial's memory, and the intervals' coverage.

Times are CPU times on one thread. The R loop is timed when one is named with --r-loop: a script that takes a CSV file,
a number of replicates and the horizon, and fits the same estimators in each replicate.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import trialflow
from trialflow.analysis.cohorts import Arms, Cohort
from trialflow.analysis.kinds import KINDS
from trialflow.analysis.steps import fit_cohorts
from trialflow.stats.covariates import Covariate

BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "reference" / "survival_loop.R"
RATE, HAZARD_RATIO, COMPETING_RATE, HORIZON = 0.5, 0.7, 0.2, 1.5
COVARIATES = ["x0", "x1", "x2", "x3"]
DESIGNS = {
    "independent censoring": {},
    "competing events": {"competing": 2},
    "censoring weights": {"censoring_covariates": ["x0"]},
}


def draw(rng, patients, design="independent censoring"):
    """Each arm's times are exponential, and four covariates explain half of their variation on the normal scale.

    Two covariates are missing for a fifth of the patients, which makes 6 `mim` columns.
    """
    x, z = rng.normal(size=(patients, 4)), rng.permutation(patients) % 2
    outlook = x @ [0.5, 0.4, 0.3, 0] + rng.normal(0, np.sqrt(0.5), patients)
    event = -norm.logcdf(outlook) / (RATE * HAZARD_RATIO**z)
    lost = rng.exponential(5 * np.exp(-0.6 * x[:, 0] * (design == "censoring weights")))
    rival = rng.exponential(1 / COMPETING_RATE, patients) if design == "competing events" else event + 1
    times = np.array([np.minimum(lost, rng.uniform(2, 4, patients)), event, rival])
    x[:, [1, 3]] = np.where(rng.random((patients, 2)) < 0.2, np.nan, x[:, [1, 3]])
    return pd.DataFrame(x, columns=COVARIATES).assign(time=times.min(axis=0), status=times.argmin(axis=0), z=z)


def truths(design):
    rates = RATE * np.array([HAZARD_RATIO, 1])
    total = rates + COMPETING_RATE * (design == "competing events")
    means = -np.expm1(-total * HORIZON) / total
    found = {"hazard_ratio": HAZARD_RATIO}
    for prefix, (arm, reference) in (("", rates * means), ("rmst_", means)):
        found |= {f"{prefix}difference": arm - reference, f"{prefix}ratio": arm / reference}
    return found


def analyse(trial, replicates, **keys):
    keys |= {"type": "time_to_event", "status": "status", "event": 1, "horizon": HORIZON, "covariate_sets": ["mim"]}
    return trialflow.estimate(trial, "time", "z", 0, numeric=COVARIATES, replicates=replicates, **keys)


def seconds(trial, replicates, **keys):
    start = time.process_time()
    analyse(trial, replicates, **keys)
    return time.process_time() - start


def seconds_in_r(trial, script, replicates):
    with tempfile.TemporaryDirectory() as folder:
        trial.to_csv(Path(folder, "trial.csv"), index=False)
        command = ["Rscript", script, Path(folder, "trial.csv"), str(replicates), str(HORIZON)]
        start = os.times().children_user
        subprocess.run(command, capture_output=True, check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        return os.times().children_user - start


def speed(options):
    trial, keys = draw(np.random.default_rng(1), 500), {"estimators": ["unadj", "ps"]}
    seconds(trial, 10, **keys)
    whole, rest = (min(seconds(trial, replicates, **keys) for _ in range(5)) / 10_000 for replicates in (10_000, 0))
    print(f"500 patients: {whole * 1e6:.0f} µs a replicate, or {(whole - rest) * 1e6:.0f} µs less the rest of the call")
    weighted = min(seconds(trial, 1000, censoring_covariates=COVARIATES, inference="sandwich") for _ in range(3)) / 1000
    print(f"With censoring weights on all 6 columns: {weighted * 1e6:.0f} µs a replicate")
    if shutil.which("Rscript") and options.r_loop.is_file():
        # The difference of two runs leaves out R's start-up.
        many, few = (min(seconds_in_r(trial, options.r_loop, count) for _ in range(2)) for count in (1010, 10))
        loop = (many - few) / 1000
        print(f"R loop: {loop * 1e6:,.0f} µs, which is {loop / whole:.0f} times the whole call")


def large_trial(design):
    analyse(draw(np.random.default_rng(1), 300, design), 2, **DESIGNS[design])
    taken = seconds(draw(np.random.default_rng(1), 200_000, design), 20, **DESIGNS[design])
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def memory(_):
    for design in ("independent censoring", "censoring weights"):
        # A new process gives each its own peak.
        with ProcessPoolExecutor(1) as pool:
            taken, peak = pool.submit(large_trial, design).result()
        print(f"200,000 patients, {design}, 20 replicates: {taken:.0f} s, {peak / 1e6:,.0f} MB", flush=True)


def coverage(options):
    print("| design | estimator | variance | " + " | ".join(truths("")) + " |\n|---|---|---|" + "--:|" * 5)
    for design in options.designs:
        # The jackknife would refit the censoring models 300 times in each trial.
        keys, kind = DESIGNS[design], KINDS["survival"]
        kind = replace(kind, resampling=lambda *_: set()) if "censoring_covariates" in keys else kind
        rng, truth, covered = np.random.default_rng(1), truths(design), defaultdict(lambda: defaultdict(int))
        plan = analyse(draw(rng, 300, design), 0, edition=2, **keys).plan
        [settings], arms = plan.resolved_outcomes(), Arms(("0", "1"), ("0", "1"))
        for _ in range(options.trials):
            trial = {name: column.to_numpy() for name, column in draw(rng, 300, design).items()}
            covariates, status = {name: Covariate(name, trial[name]) for name in COVARIATES}, trial["status"] * 1.0
            cohort = Cohort(settings, arms, trial["z"], trial["time"], covariates, columns={"status": status})
            for _, fitted, name in fit_cohorts([cohort], plan.bootstrap, kinds={"survival": kind})[0].listed:
                for contrast in fitted.contrasts(name):
                    for variance in fitted.variances(name):
                        found, measure = fitted.infer(name, contrast, variance), contrast.measure.name
                        covered[name, variance][measure] += found.ci_low <= truth[measure] <= found.ci_high
        for (name, variance), counts in covered.items():
            cells = (f"{100 * counts[each] / options.trials:.1f}" if each in counts else "" for each in truth)
            print(f"| {design} | `{name}` | {variance} | {' | '.join(cells)} |", flush=True)


def main():
    parts = {"speed": speed, "memory": memory, "coverage": coverage}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--r-loop", type=Path, default=BESIDE_THE_CHECKOUT)
    options = parser.parse_args()
    os.environ["TRIALFLOW_THREADS"] = "1"
    warnings.simplefilter("ignore", trialflow.AnalysisWarning)
    for name in [options.only] if options.only else parts:
        parts[name](options)


if __name__ == "__main__":
    main()
