"""Time and peak memory of `trialflow.estimate` with 1,000 replicates, as a simulated trial grows."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import simulated_trials as simulated

import trialflow


def measure(patients):
    def seconds(trial):
        start = time.perf_counter()
        numeric = simulated.covariate_names(trial)
        trialflow.estimate(trial, "y", "z", 0, numeric=numeric, covariate_sets=["mim"], replicates=1000)
        return time.perf_counter() - start

    rng = np.random.default_rng(1)
    seconds(simulated.large(rng))
    trial = simulated.large(rng, patients)
    fastest = min(seconds(trial) for _ in range(5))
    return fastest, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    print("| patients | time | times the row above | peak memory |\n|--:|--:|--:|--:|")
    before = None
    # Just past the jackknife's limit, so that every size does the same work; a new process gives each its own peak.
    for patients in (2_001, 20_000, 200_000):
        with ProcessPoolExecutor(1) as pool:
            seconds, peak = pool.submit(measure, patients).result()
        growth = f"{seconds / before:.1f}" if before else ""
        print(f"| {patients:,} | {seconds:.2f} s | {growth} | {peak / 1e6:,.0f} MB |", flush=True)
        before = seconds


if __name__ == "__main__":
    main()
