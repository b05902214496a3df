"""Time per bootstrap replicate of the paper's four estimators under `mim`, beside plain loops in the same run.

trialflow's time is that of a whole call to `trialflow.estimate`, with its validation, sandwich, jackknife and
independent check, after one call that loads the compiled code. The R loop is timed when one is named with --r-loop or
BOOTSTRAP_LOOP: a script that takes a CSV file and a number of replicates.

The times on one thread are CPU times. R's is that of its process less that of one with a few replicates, so neither its
start nor its compiler counts. The gains from two cores are in elapsed time, and need a quiet machine.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import simulated_trials as simulated
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import trialflow

SHAPES = {"169 × 5": simulated.like_bestair, "500 × 19": simulated.second_simulation, "2,000 × 8": simulated.large}
BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "reference" / "bootstrap_loop.R"
REPLICATES, LOOP_REPLICATES, REPEATS = 10_000, 200, 7
# About a second of R for each shape, since its CPU time is read in hundredths.
R_REPLICATES, R_FEW = {"169 × 5": 800, "500 × 19": 100, "2,000 × 8": 200}, 10


def time_trialflow(trial, threads, replicates=REPLICATES):
    """CPU time and elapsed time."""
    os.environ["TRIALFLOW_THREADS"] = str(threads)
    numeric = simulated.covariate_names(trial)
    start = np.array([time.process_time(), time.perf_counter()])
    trialflow.estimate(trial, "y", "z", 0, numeric=numeric, covariate_sets=["mim"], replicates=replicates)
    return ([time.process_time(), time.perf_counter()] - start) / REPLICATES


def time_statsmodels(trial):
    covariates = trial[simulated.covariate_names(trial)]
    mim = np.c_[covariates.fillna(0), covariates.notna().loc[:, covariates.isna().any()]].astype(float)
    rng, start = np.random.default_rng(1), time.process_time()
    for _ in range(LOOP_REPLICATES):
        rows = rng.integers(len(trial), size=len(trial))
        x, y, z = mim[rows] - mim[rows].mean(axis=0), trial["y"].to_numpy()[rows], trial["z"].to_numpy()[rows]
        seen, simple = ~np.isnan(y), np.c_[np.ones(z.size), z]
        interacted = np.c_[simple, x, z[:, None] * x]
        # statsmodels diverges on some separated resamples. Giving up on those only flatters its time.
        with suppress(np.linalg.LinAlgError, ValueError):
            p = sm.GLM(seen * 1, interacted, sm.families.Binomial()).fit(maxiter=25).mu
            e = sm.GLM(z, sm.add_constant(x), sm.families.Binomial()).fit(maxiter=25).mu
            for weights in (1 / p[seen], 1 / (p * np.where(z, e, 1 - e))[seen]):
                for design in (simple, interacted):
                    sm.WLS(y[seen], design[seen], weights).fit()
    return (time.process_time() - start) / LOOP_REPLICATES


def time_r(trial, script, replicates):
    if not (shutil.which("Rscript") and script.is_file()):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        trial.to_csv(Path(folder, "trial.csv"), index=False)
        command = ["Rscript", script, Path(folder, "trial.csv"), str(replicates)]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        start = time_in_children()
        subprocess.run(command, capture_output=True, check=True, env=one_thread)
        return time_in_children() - start


def time_in_children():
    """Windows does not count the CPU time of a child process, so there it is the elapsed time."""
    times = os.times()
    return time.perf_counter() if os.name == "nt" else times.children_user + times.children_system


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--r-loop", type=Path, default=os.environ.get("BOOTSTRAP_LOOP", BESIDE_THE_CHECKOUT))
    script = parser.parse_args().r_loop
    warnings.simplefilter("ignore")
    print(
        "| patients × columns | one thread | R loop | times R | statsmodels loop | times that "
        "| two cores, whole call | two cores, replicates alone |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    for shape, draw in SHAPES.items():
        trial = draw(np.random.default_rng(1))
        time_trialflow(trial, 2)
        ours, in_r = [], []
        for _ in range(REPEATS):
            ours.append([time_trialflow(trial, threads, count) for count in (REPLICATES, 0) for threads in (1, 2)])
            in_r.append([time_r(trial, script, count) for count in (R_FEW + R_REPLICATES[shape], R_FEW)])
        # Whatever else the machine is doing can only add time.
        (cpu, *_), (one, two, rest_on_one, rest_on_two) = np.min(ours, axis=0).T
        r_with_start, r_start = np.min(in_r, axis=0)
        r = (r_with_start - r_start) / R_REPLICATES[shape]
        with threadpool_limits(1):
            loop = time_statsmodels(trial)
        against_r = "not run | " if np.isnan(r) else f"{r * 1e6:,.0f} µs | {r / cpu:.0f}"
        print(
            f"| {shape} | {cpu * 1e6:.0f} µs | {against_r} | {loop * 1e6:,.0f} µs | {loop / cpu:.0f} "
            f"| {one / two:.2f} | {(one - rest_on_one) / (two - rest_on_two):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
