"""How often a simulated trial with no effect is called significant, under edition 2: a table in docs/validation.md.

Usage: python benchmarks/false_positives.py [DESIGN ...] [--trials N] [--edition 1]

benchmarks/looks_error.py gives that table's rows for interim looks.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from pandera.config import config_context
from scipy.special import expit, ndtri
from simulated_trials import covariate_names, frame, in_blocks

from trialflow.analysis.contrasts import interaction_rows
from trialflow.analysis.hypotheses import conclude
from trialflow.analysis.steps import Steps, fit_and_tabulate
from trialflow.analysis.tables import result_rows
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan
from trialflow.stats.threads import serial_blas

# The independent check changes no result, and the tables are made only for a trial that misleads.
FITS_ALONE = Steps(cross_check=lambda calls: [[] for _ in calls], tabulate=lambda calls: [{}])


def without_a_tenth(rng, outcome):
    return np.where(rng.random(outcome.size) < 0.1, np.nan, outcome)


def with_subsets(rng, patients=300):
    """Four strata account for 40% of the variance. Neither the subgroup nor the population depends on anything."""
    stratum = rng.integers(4, size=patients)
    effects = np.linspace(-1, 1, 4)
    outcome = rng.normal(effects[stratum] / effects.std() * 0.4**0.5, 0.6**0.5)
    others = {"group": rng.integers(3, size=patients), "adhered": (rng.random(patients) < 0.7) * 1}
    return frame(rng.normal(size=(patients, 1)), in_blocks(rng, stratum), outcome, stratum=stratum, **others)


def with_a_changed_ratio(rng, half=100):
    """The first half are allocated 1:1. The second, whose outcomes are higher by 0.7, are allocated 2:1."""
    one_stratum = np.zeros(half)
    treated = np.concatenate([in_blocks(rng, one_stratum), in_blocks(rng, one_stratum, (0, 0, 1, 1, 1, 1))])
    stratum, x = np.repeat([0, 1], half), rng.normal(size=(2 * half, 1))
    outcome = rng.normal(0.7 * stratum + 0.6 * x[:, 0], 0.8)
    return frame(x, treated, without_a_tenth(rng, outcome), stratum=stratum)


def in_unequal_clusters(rng, risk=None, clusters=24, correlation=0.15):
    """Their sizes are lognormal, with a mean and a standard deviation of 20. With a `risk`, the outcome is binary."""
    spread = np.log(2) ** 0.5
    sizes = np.rint(20 * np.exp(rng.normal(-(spread**2) / 2, spread, clusters))).clip(3).astype(int)
    cluster = np.arange(clusters).repeat(sizes)
    x = rng.normal(size=(cluster.size, 1))
    of_patient = rng.normal(0.3 * x[:, 0], (1 - 0.3**2) ** 0.5)
    outcome = correlation**0.5 * rng.normal(size=clusters)[cluster] + (1 - correlation) ** 0.5 * of_patient
    if risk:
        outcome = (outcome < ndtri(risk)) * 1.0
    return frame(x, (rng.permutation(clusters) % 2)[cluster], without_a_tenth(rng, outcome), cluster=cluster)


def in_five_regions(rng, patients=150):
    x, region = rng.normal(size=(patients, 1)), rng.choice(5, patients, p=[0.4, 0.25, 0.15, 0.1, 0.1])
    outcome = without_a_tenth(rng, rng.normal(0.6 * x[:, 0], 0.8))
    return frame(x, in_blocks(rng, np.zeros(patients)), outcome, group=region)


def in_three_arms(rng, patients=150):
    x = rng.normal(size=(patients, 1))
    outcome = without_a_tenth(rng, rng.normal(0.6 * x[:, 0], 0.8))
    return frame(x, in_blocks(rng, np.zeros(patients), (0, 0, 1, 1, 2, 2)), outcome)


def minimized(rng, patients=200):
    """Pocock and Simon's method on two factors, which gives the arm that restores balance a chance of 0.8."""
    site, stage = rng.integers(4, size=patients), rng.integers(2, size=patients)
    by_site, by_stage, treated = np.zeros(4), np.zeros(2), np.zeros(patients, dtype=int)
    for patient, draw in enumerate(rng.random(patients)):
        excess = by_site[site[patient]] + by_stage[stage[patient]]
        treated[patient] = draw < 0.5 - 0.3 * np.sign(excess)
        by_site[site[patient]] += 2 * treated[patient] - 1
        by_stage[stage[patient]] += 2 * treated[patient] - 1
    x = rng.normal(size=(patients, 1))
    outcome = without_a_tenth(rng, rng.normal(0.5 * site + stage + 0.6 * x[:, 0], 0.8))
    return frame(x, treated, outcome, site=site, stage=stage)


def worse_by_the_margin(rng, patients=300):
    """A baseline and three visits. The drug falls behind steadily, to 0.35, and a quarter leave at random."""
    lags = abs(np.subtract.outer(range(4), range(4)))
    scores = rng.multivariate_normal(np.zeros(4), (1 + 0.7**lags) / 2, patients)
    treated = in_blocks(rng, np.zeros(patients))
    visits = scores[:, 1:] - 0.35 * np.outer(treated, [1, 2, 3]) / 3
    visits[(rng.random(visits.shape) < expit(-2.3)).cumsum(axis=1) > 0] = np.nan
    return frame(scores[:, :1], treated, visits[:, 2], y1=visits[:, 0], y2=visits[:, 1])


def killing_the_frail(rng, patients=300):
    """The drug changes nobody's score, but 25% die with it and 8% without. The covariate shows frailty in part."""
    treated, frailty = in_blocks(rng, np.zeros(patients)), rng.normal(size=patients)
    died = rng.normal(0.8 * frailty, 0.6) > ndtri(np.where(treated, 0.75, 0.92))
    outcome = np.where(died, np.nan, rng.normal(-0.8 * frailty, 0.6))
    return frame(rng.normal(-0.6 * frailty, 0.8)[:, None], treated, outcome)


class Design(NamedTuple):
    label: str
    draw: Callable
    treatment: dict | None = None
    outcome: dict | None = None
    tables: dict | None = None
    warning: str = ""  # words of the warning that stands in for a remedy


STRATIFIED, CLUSTERED, BY_GROUP = {"strata": ["stratum"]}, {"cluster": "cluster"}, {"subgroups": ["group"]}
WITH_GROUP = {"covariates": {"numeric": ["x0"], "categorical": ["group"]}}
VISITS = {"column": ["y1", "y2", "y"], "visits": [1, 2, 3]}
JUMP = VISITS | {"primary": "conditional_mean", "imputation": "jump_to_reference"}
DESIGNS = {
    "interaction": Design(
        "interaction over three subgroups, in four strata", with_subsets, STRATIFIED, BY_GROUP, WITH_GROUP
    ),
    "population": Design(
        "a population of 70%, in four strata",
        with_subsets,
        STRATIFIED,
        {"population": "adhered"},
        {"populations": {"adhered": {"where": {"adhered": 1}}}},
    ),
    "ratio": Design("1:1 in one stratum and 2:1 in the other", with_a_changed_ratio, STRATIFIED),
    "clusters": Design("24 clusters of very unequal size", in_unequal_clusters, CLUSTERED),
    "binary": Design(
        "the same, with a risk of 30%", partial(in_unequal_clusters, risk=0.3), CLUSTERED, {"type": "binary"}
    ),
    "regions": Design("interaction over five regions", in_five_regions, outcome=BY_GROUP, tables=WITH_GROUP),
    "holm": Design("three arms, Holm's procedure", in_three_arms, outcome={"multiplicity": "holm"}),
    "minimization": Design(
        "minimization on two factors",
        minimized,
        {"minimization": ["site", "stage"]},
        tables={"covariates": {"numeric": ["x0"], "categorical": ["site", "stage"]}},
    ),
    "inferior": Design(
        "worse by the margin, under jump to reference",
        worse_by_the_margin,
        outcome=JUMP | {"margin": 0.35, "better": "higher"},
        warning="margin is tested after imputing",
    ),
    "deaths": Design("a drug that kills the frail", killing_the_frail, warning="Chance is unlikely to explain the gap"),
}


def planned(design, trial, edition):
    """With the edition's defaults, less the analyses that no conclusion rests on."""
    outcome = {"name": "y", "column": "y", "covariate_sets": ["mim"]}
    outcome |= design.outcome or {}
    tables = {
        "edition": edition,
        "study": {"id": "simulated"},
        "data": {"path": "simulated"},
        "treatment": {"column": "z", "reference": 0} | (design.treatment or {}),
        "covariates": {"numeric": covariate_names(trial)},
        "outcomes": [outcome | {"estimators": [outcome.get("primary", "ps")]}],
        "bootstrap": {"replicates": 0},
    }
    return build_plan(tables | (design.tables or {}), "the benchmark")


def misleads(fits):
    """By its test of interaction if it has subgroups, and otherwise by any conclusion."""
    whole = fits[0]
    if whole.cohort.outcome.subgroups:
        return any(row["p_value"] <= 0.05 for row in interaction_rows(whole, fits))
    return any(conclusion.shown for conclusion in conclude([whole]))


def is_warned(trial, fits, words):
    rows = result_rows(trial, fits, [])
    return any(row["level"] == "warning" and words in row["message"] for row in rows["warnings"])


def table_row(name, trials, edition):
    design, rng = DESIGNS[name], np.random.default_rng([2, list(DESIGNS).index(name)])
    plan = planned(design, design.draw(rng), edition)
    misled = warned = 0
    for _ in range(trials):
        trial = trial_from_frame(plan, design.draw(rng))
        fits, _ = fit_and_tabulate(trial, plan, FITS_ALONE)
        if misleads(fits):
            misled += 1
            warned += bool(design.warning) and is_warned(trial, fits, design.warning)
    share_warned = f"{100 * warned / misled:.1f}" if design.warning and misled else ""
    return f"| {design.label} | {trials:,} | {100 * misled / trials:.1f} | {share_warned} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help=", ".join(DESIGNS))
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--edition", type=int, default=2)
    arguments = parser.parse_args()
    os.environ["TRIALFLOW_THREADS"] = "1"
    print("| simulated design | trials | rejects, % | of those, warned, % |\n|---|--:|--:|--:|")
    # Simulated data are valid, and checking that would take half of the time.
    with serial_blas(), config_context(validation_enabled=False):
        for name in arguments.designs:
            print(table_row(name, arguments.trials, arguments.edition), flush=True)


if __name__ == "__main__":
    main()
