"""CPU time, on one thread, of whole calls of `trialflow.estimate` with the mixed model, beside the R package mmrm.

The trials are read from the folder named with --shared: fev_data.csv and bcva_data.csv are the simulated trials of the
R package mmrm, and antidepressant_data.csv is the public trial of the R package rbmi. Both sides are warm and have the
data in memory. They take turns, each figure is a median, and the script stops unless they give the same estimate.

R is timed for its fits alone. For jump to reference those are the jackknife's, each started from the whole trial's.
The last table needs neither R nor the files: it sets 100 sites beside 10 in a simulated trial.
"""

import argparse
import os
import shutil
import subprocess
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import trialflow

FILES = {
    "fev": "data/simulated/fev_data.csv",
    "bcva": "data/simulated/bcva_data.csv",
    "jump": "data/trials/antidepressant_data.csv",
}
# In standard errors. mmrm's optimizer stops sooner than trialflow's.
AGREEMENT = 2e-3

# For each name that it reads, this does that work and prints its seconds, the estimate and any standard error.
R_PROGRAM = """
suppressMessages(library(mmrm))
read <- function(name) read.csv(Sys.getenv(name), stringsAsFactors = TRUE)
fev <- read("fev")
bcva <- transform(read("bcva"), USUBJID = factor(USUBJID))
hamd <- transform(read("jump"), PATIENT = factor(PATIENT), VISIT = factor(VISIT), THERAPY = relevel(THERAPY, "PLACEBO"))
seconds <- function(work) sum(system.time(work, gcFirst = FALSE)[c("user.self", "sys.self")])

kenward_roger <- function(formula, data, fits) {
  spent <- seconds(for (i in 1:fits) {
    fit <- mmrm(formula, data, method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
  })
  last <- paste0("ARMCDTRT:AVISIT", tail(levels(data$AVISIT), 1))
  contrast <- df_1d(fit, as.numeric(names(coef(fit)) %in% c("ARMCDTRT", last)))
  c(spent / fits, contrast$est, contrast$se)
}

jump <- function() {
  fit <- function(data, ...) {
    mmrm(CHANGE ~ VISIT * (THERAPY + BASVAL) + us(VISIT | PATIENT), data, method = "Residual", ...)
  }
  spent <- seconds({
    whole <- fit(hamd)
    for (id in levels(hamd$PATIENT)) fit(droplevels(hamd[hamd$PATIENT != id, ]), start = component(whole, "theta_est"))
  })
  sigma <- VarCorr(whole)
  visits <- factor(levels(hamd$VISIT), levels(hamd$VISIT))
  at_last_visit <- function(rows) {
    seen <- as.integer(rows$VISIT)
    grid <- data.frame(VISIT = visits, THERAPY = rows$THERAPY[1], BASVAL = rows$BASVAL[1])
    grid$THERAPY[-seq_len(max(seen))] <- "PLACEBO"
    mean <- model.matrix(~ VISIT * (THERAPY + BASVAL), grid) %*% coef(whole)
    tail(mean + sigma[, seen, drop = FALSE] %*% solve(sigma[seen, seen], rows$CHANGE - mean[seen]), 1)[[1]]
  }
  patients <- hamd[!duplicated(hamd$PATIENT), ]
  patients$y <- sapply(split(hamd, hamd$PATIENT), at_last_visit)[as.character(patients$PATIENT)]
  c(spent, coef(lm(y ~ THERAPY + BASVAL, patients))[[2]], NaN)
}

work <- list(
  fev = function() kenward_roger(FEV1 ~ RACE + SEX + ARMCD * AVISIT + us(AVISIT | USUBJID), fev, 10),
  bcva = function() kenward_roger(BCVA_CHG ~ RACE + BCVA_BL + ARMCD * AVISIT + us(AVISIT | USUBJID), bcva, 1),
  jump = jump
)
input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) cat(sprintf("%.12g", work[[name]]()), "\\n")
"""

estimate = partial(trialflow.estimate, covariate_sets=["mim"], replicates=0)
mixed_model = partial(estimate, primary="mmrm", estimators=["mmrm"])


def of_mmrm(rows, outcome, reference, numeric, categorical):
    keys = {"numeric": numeric, "categorical": categorical, "one_slope": numeric + categorical}
    visits = sorted(set(rows["AVISIT"]))
    return partial(mixed_model, rows, outcome, "ARMCD", reference, id="USUBJID", visit="AVISIT", visits=visits, **keys)


def jump_to_reference(rows):
    keys = {"primary": "conditional_mean", "estimators": ["conditional_mean"], "imputation": "jump_to_reference"}
    keys |= {"id": "PATIENT", "visit": "VISIT", "visits": sorted(set(rows["VISIT"])), "numeric": ["BASVAL"]}
    return partial(estimate, rows, "CHANGE", "THERAPY", "PLACEBO", **keys)


def with_sites(sites, gaps, patients=2000, visits=10):
    """Simulated. At each visit 2% leave, and a share `gaps` of the others miss it."""
    generator = np.random.default_rng(1)
    site = generator.integers(sites, size=patients)
    outcomes = generator.normal(size=(visits, patients)) + generator.normal(size=patients)
    left = np.logical_or.accumulate(generator.random(outcomes.shape) < 0.02)
    outcomes[left | (generator.random(outcomes.shape) < gaps)] = np.nan
    columns = {f"y{visit}": values for visit, values in enumerate(outcomes)}
    frame = pd.DataFrame({"arm": np.resize(["A", "B"], patients), "site": site} | columns)
    return partial(mixed_model, frame, list(columns), "arm", "A", categorical=["site"], one_slope=["site"])


def seconds(call, repeats):
    start = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - start) / repeats


def in_r(process, name):
    print(name, file=process.stdin, flush=True)
    if not (line := process.stdout.readline()):
        raise SystemExit(f"R stopped during {name}.")
    return map(float, line.split())


def compare(process, name, title, call, rounds, repeats):
    [ours] = call().primary.itertuples()
    our_times, their_times = [], []
    for _ in range(rounds):
        our_times.append(seconds(call, repeats))
        spent, their_estimate, their_se = in_r(process, name)
        their_times.append(spent)
    apart = np.nanmax(np.abs([ours.estimate - their_estimate, ours.se - their_se])) / ours.se
    if not apart < AGREEMENT:
        raise SystemExit(f"{name}: {ours.estimate} (SE {ours.se}) here, but {their_estimate} (SE {their_se}) in R.")
    here, there = median(our_times), median(their_times)
    print(f"| {title} | {here:.3f} s | {there:.3f} s | {there / here:.1f} | {apart:.0e} |", flush=True)


def beside_mmrm(rscript, shared):
    paths = {name: shared / path for name, path in FILES.items()}
    if not all(path.is_file() for path in paths.values()):
        print(f"The comparison with mmrm was not run: the three trials are not under {shared}.")
        return
    if not shutil.which(rscript) or subprocess.run([rscript, "-e", "library(mmrm)"], capture_output=True).returncode:
        print("The comparison with mmrm was not run: name an Rscript that has it, with --rscript.")
        return
    fev, bcva, hamd = map(pd.read_csv, paths.values())
    variables = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PROGRAM": R_PROGRAM}
    variables |= {name: str(path) for name, path in paths.items()}
    command = [rscript, "-e", "eval(parse(text = Sys.getenv('PROGRAM')))"]
    print("| work | trialflow | mmrm | times as fast | apart, in SE |\n|---|--:|--:|--:|--:|")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=variables) as process:
        in_r(process, "fev")
        call = of_mmrm(fev, "FEV1", "PBO", [], ["RACE", "SEX"])
        compare(process, "fev", "fev: 200 patients, 4 visits", call, rounds=11, repeats=10)
        call = of_mmrm(bcva, "BCVA_CHG", "CTL", ["BCVA_BL"], ["RACE"])
        compare(process, "bcva", "bcva: 1,000 patients, 10 visits", call, rounds=3, repeats=5)
        call = jump_to_reference(hamd)
        compare(process, "jump", "Jump to reference and its jackknife: 172 patients", call, rounds=3, repeats=5)


def by_sites():
    print("\n| 2,000 patients, 10 visits | 10 sites | 100 sites | times the cost |\n|---|--:|--:|--:|")
    for title, gaps in (("Patients only leave", 0.0), ("They also miss 3% of visits", 0.03)):
        calls = [with_sites(sites, gaps) for sites in (10, 100)]
        _warming, *rounds = ([seconds(call, 2) for call in calls] for _ in range(6))
        few, many = np.median(rounds, axis=0)
        print(f"| {title} | {few:.3f} s | {many:.3f} s | {many / few:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared")
    parser.add_argument("--rscript", default="Rscript", help="the Rscript of an R that has mmrm")
    arguments = parser.parse_args()
    os.environ["TRIALFLOW_THREADS"] = "1"
    warnings.simplefilter("ignore", trialflow.AnalysisWarning)
    beside_mmrm(arguments.rscript, arguments.shared)
    by_sites()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
