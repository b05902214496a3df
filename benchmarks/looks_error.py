"""How often a simulated trial with no effect crosses a boundary in four looks, by the code that takes a real look."""

import argparse
import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from trialflow.analysis.cohorts import Arms, Cohort
from trialflow.analysis.fitted import WholeFit
from trialflow.analysis.looks import contrast_of, monitor
from trialflow.analysis.runner import run_directly
from trialflow.analysis.steps import Steps, fit_cohorts
from trialflow.schemas.plan.checks import build_plan
from trialflow.stats.covariates import Covariate
from trialflow.stats.inference.intervals import estimates_of
from trialflow.stats.threads import serial_blas
from trialflow.stats.working_models import WorkingDiagnosis

ARMS = Arms(("control", "treatment"), ("control", "treatment"))
SPENDING = ("obrien_fleming", "pocock")
SLOPES = [0.7, 0.5]


def mean_cuts(rng, x):
    """15% of the outcomes are lost. The second three cuts also hold 15% of the trial who have no outcome yet."""
    patients = len(x)
    y = np.where(rng.random(patients) < 0.15, np.nan, rng.normal(x @ SLOPES))
    for waiting, share in [*product((0, 0.15), (0.4, 0.6, 0.8)), (0, 1)]:
        followed, entered = round(share * patients), round((share + waiting) * patients)
        yield np.where(np.arange(entered) < followed, y[:entered], np.nan), {}


def event_cuts(rng, x):
    """Patients enter over two years, and some drop out. About half have had an event by the last cut."""
    entry = np.linspace(0, 2, len(x))
    event, dropout = rng.exponential(2.7 * np.exp(-x @ SLOPES)), rng.exponential(12, len(x))
    for year in (1.3, 1.9, 2.5, 3.5):
        entered = entry < year
        followed = np.minimum(event, np.minimum(dropout, year - entry))[entered]
        yield followed, {"status": (followed == event[entered]) * 1.0}


class Design(NamedTuple):
    patients: int
    planned_se: float  # about that of the last cut
    draw_cuts: Callable
    schedules: dict  # the cuts that are looked at, for each row of the table
    outcome_keys: dict


OF_MEANS = {"all followed": (0, 1, 2, 6), "some waiting": (3, 4, 5, 6)}
OF_EVENTS = {"type": "time_to_event", "status": "status", "event": 1}
DESIGNS = {
    "mean_100": Design(100, 0.225, mean_cuts, OF_MEANS, {}),
    "mean_300": Design(300, 0.126, mean_cuts, OF_MEANS, {}),
    "hazard_ratio": Design(300, 0.135, event_cuts, {"by the calendar": (0, 1, 2, 3)}, OF_EVENTS),
}


def planned(design, spending):
    outcome = {"name": "y", "column": "y", "estimators": ["ps"], "covariate_sets": ["mim"]}
    tables = {
        "edition": 2,
        "study": {"id": "simulated"},
        "data": {"path": "simulated", "id": "id"},
        "treatment": {"column": "arm", "reference": "control"},
        "covariates": {"numeric": ["x0", "x1"]},
        "analysis": {"inference": "small_sample", "rare_below": 10},
        "outcomes": [outcome | design.outcome_keys],
        "bootstrap": {"replicates": 0},
        "looks": {"outcome": "y", "spending": spending, "planned_se": design.planned_se},
    }
    return build_plan(tables, "the benchmark")


def estimate_undiagnosed(model, units, working, _):
    """The step `estimate` without its diagnosis of the working models, on which no estimate depends."""
    fit = model.fit(np.ones((1, units.of_patient.size)), working, None)
    return WholeFit(fit, WorkingDiagnosis(), estimates_of(model, fit, units))


STEPS = Steps(estimate=partial(run_directly, estimate_undiagnosed))


def simulated_cuts(design, outcome, bootstrap, rng):
    """The monitored contrast at each cut of one trial, which is randomized in blocks of four."""
    x = rng.normal(size=(design.patients, 2))
    treated = rng.random((design.patients // 4, 4)).argsort(axis=1).ravel() % 2
    cohorts = []
    for values, columns in design.draw_cuts(rng, x):
        covariates = {name: Covariate(name, x[: values.size, j]) for j, name in enumerate(outcome.adjust_for)}
        cohorts.append(Cohort(outcome, ARMS, treated[: values.size], values, covariates, columns=columns))
    labels = np.arange(design.patients).astype(str)
    fits = enumerate(fit_cohorts(cohorts, bootstrap, STEPS))
    return [contrast_of(fit.primary, labels, str(number)) if fit.models else None for number, fit in fits]


def first_crossing(plan, cuts):
    """+1 or −1 for the boundary that would have stopped the trial, or 0."""
    looks = ()
    for number, cut in enumerate(cuts, 1):
        looks = monitor(plan, cut, looks, final=number == len(cuts)).looks
        if looks and looks[-1].test.crossed:
            return np.sign(looks[-1].test.z)
    return 0


def first_significant(cuts):
    """The same for a test at the 5% level at every cut."""
    statistics = (cut.single_test.z for cut in cuts if cut)
    return next((np.sign(z) for z in statistics if abs(z) >= ndtri(0.975)), 0)


def rows_of(name, trials):
    design = DESIGNS[name]
    plans = {spending: planned(design, spending) for spending in SPENDING}
    outcome, bootstrap = plans["pocock"].monitored(), plans["pocock"].bootstrap
    crossings = Counter()
    for seed in range(trials):
        every_cut = simulated_cuts(design, outcome, bootstrap, np.random.default_rng([list(DESIGNS).index(name), seed]))
        for schedule, numbers in design.schedules.items():
            cuts = [every_cut[number] for number in numbers]
            # No boundary lies within that of a single analysis, so the other trials cannot cross one.
            if side := first_significant(cuts):
                crossings[schedule, "none", side] += 1
                crossings.update((schedule, spending, first_crossing(plan, cuts)) for spending, plan in plans.items())
    for schedule in design.schedules:
        cells = []
        for rule in (*SPENDING, "none"):
            above, below = (100 * crossings[schedule, rule, side] / trials for side in (1, -1))
            cells.append(f"{above + below:.2f} ({above:.2f}, {below:.2f})")
        yield f"| {name}, {schedule} | {trials:,} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--trials", type=int, default=10_000)
    arguments = parser.parse_args()
    # The fits are too small to gain from threads.
    os.environ["TRIALFLOW_THREADS"] = "1"
    print("The percentage of trials rejected, and in brackets those that first crossed above and below.\n")
    print(f"| design | trials | {' | '.join(SPENDING)} | no boundary |\n|---|--:|--:|--:|--:|")
    with serial_blas():
        for name in arguments.designs:
            print(*rows_of(name, arguments.trials), sep="\n", flush=True)
    print(f"\nThis took {time.process_time() / 60:.1f} minutes of one core.")


if __name__ == "__main__":
    main()
