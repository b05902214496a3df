"""How often a simulated trial with no effect crosses a boundary in four looks, by the code that takes a real look."""

import argparse
from collections import Counter

import numpy as np
from scipy.special import expit, ndtri

from trialflow.analysis.cohorts import Arms, Cohort
from trialflow.analysis.looks import monitor, with_terms
from trialflow.analysis.steps import fit_cohorts
from trialflow.schemas.plan.checks import build_plan
from trialflow.stats.covariates import Covariate

PATIENTS = 300
PLANNED_SE = 0.135  # about that of the last cut, in both designs
ARMS = Arms(("control", "treatment"), ("control", "treatment"))


def mean_cuts(rng, x, treated):
    """A fifth of the outcomes are missing at random, and the latest 20 patients of an interim cut have none yet."""
    y = rng.normal(x @ [0.7, 0.5] + 0.3 * treated * x[:, 0])
    y[rng.random(PATIENTS) > expit(1.35 + 0.5 * x[:, 0] + 0.3 * treated)] = np.nan
    for randomized, followed in ((100, 80), (170, 150), (240, 220), (300, 300)):
        yield np.where(np.arange(randomized) < followed, y[:randomized], np.nan), {}


def event_cuts(rng, x, treated):
    """Patients enter over two years, and some drop out. About half have had an event by the last cut."""
    entry = np.linspace(0, 2, PATIENTS)
    event, dropout = rng.exponential(2.7 * np.exp(-x @ [0.7, 0.5])), rng.exponential(12, PATIENTS)
    for year in (1.3, 1.9, 2.5, 3.5):
        entered = entry < year
        time = np.minimum(event, np.minimum(dropout, year - entry))[entered]
        yield time, {"status": (time == event[entered]) * 1.0}


# Each design's cuts, and the keys of its outcome.
DESIGNS = {
    "mean": (mean_cuts, {}),
    "hazard_ratio": (event_cuts, {"type": "time_to_event", "status": "status", "event": 1}),
}


def planned(design, spending):
    _, keys = DESIGNS[design]
    tables = {
        "study": {"id": "simulated"},
        "data": {"path": "simulated", "id": "id"},
        "treatment": {"column": "arm", "reference": "control"},
        "covariates": {"numeric": ["x0", "x1"]},
        "outcomes": [{"name": "y", "column": "y", "estimators": ["ps"], "covariate_sets": ["mim"], **keys}],
        "bootstrap": {"replicates": 0},
        "looks": {"outcome": "y", "spending": spending, "planned_se": PLANNED_SE},
    }
    return build_plan(tables, "the benchmark")


def simulated_cuts(design, plan, seed):
    rng, settings = np.random.default_rng([list(DESIGNS).index(design), seed]), plan.monitored()
    x, treated = rng.normal(size=(PATIENTS, 2)), (rng.random(PATIENTS) < 0.5).astype(np.intp)
    for number, (outcome, columns) in enumerate(DESIGNS[design][0](rng, x, treated)):
        size = outcome.size
        covariates = {name: Covariate(name, x[:size, j]) for j, name in enumerate(settings.adjust_for)}
        cohort = Cohort(settings, ARMS, treated[:size], outcome, covariates, columns=columns)
        [result] = fit_cohorts([cohort], plan.bootstrap)
        yield with_terms(result.primary, np.arange(size).astype(str), str(number)) if result.models else None


def first_crossing(plan, cuts):
    """+1 or −1 for the boundary that would have stopped the trial, or 0."""
    looks = ()
    for cut in cuts:
        looks = monitor(plan, cut, looks, final=cut is cuts[-1]).looks
        if looks and looks[-1].test.crossed:
            return np.sign(looks[-1].test.z)
    return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--trials", type=int, default=10_000)
    arguments = parser.parse_args()
    print("| outcome | rule | crosses above | crosses below |\n|---|---|--:|--:|")
    for design in arguments.designs:
        plans = {spending: planned(design, spending) for spending in ("obrien_fleming", "pocock")}
        crossings = Counter()
        for seed in range(arguments.trials):
            cuts = list(simulated_cuts(design, plans["pocock"], seed))
            crossings.update((spending, first_crossing(plan, cuts)) for spending, plan in plans.items())
            plain = (np.sign(cut.estimate) for cut in cuts if cut and abs(cut.estimate) >= ndtri(0.975) * cut.se)
            crossings["none", next(plain, 0)] += 1
        for rule in (*plans, "none"):
            above, below = (crossings[rule, side] / arguments.trials for side in (1, -1))
            print(f"| {design} | {rule} | {above:.2%} | {below:.2%} |", flush=True)


if __name__ == "__main__":
    main()
