"""What the default estimator costs in power and precision: the table in docs/choosing-an-estimator.md."""

import argparse
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from trialflow.analysis.cohorts import Arms, Cohort
from trialflow.analysis.steps import fit_cohorts
from trialflow.schemas.kinds.mean import MeanOutcome
from trialflow.schemas.plan.tables import Bootstrap
from trialflow.stats.covariates import Covariate
from trialflow.stats.threads import serial_blas

ARMS = Arms(("control", "treated"), ("control", "treated"))
ESTIMATORS = ("ps", "reg", "ancova")
# The outcome's slope on each standard normal covariate. The errors' standard deviation is 1.
SLOPES = {"baseline": 1.5, "second": 0.3, "third": 0.3}
# Under edition 2's keys.
OUTCOME = MeanOutcome(
    name="y",
    column="y",
    estimators=ESTIMATORS,
    measures=("difference",),
    covariate_sets=("mim",),
    adjust_for=tuple(SLOPES),
    inference="small_sample",
    rare_below=10,
).model_copy(update={"edition": 2})


class Setting(NamedTuple):
    patients: int
    dropout: str
    # The log odds of a missing outcome, as an intercept and a slope on `baseline`. Each pair loses 15%.
    log_odds: tuple[float, float]

    @property
    def effect(self) -> float:
        """It shrinks as the trial grows, so that the best possible power stays near 80%."""
        return 6 / self.patients**0.5


SETTINGS = [
    Setting(patients, dropout, log_odds)
    for dropout, log_odds in (("by chance", (-1.735, 0.0)), ("by the baseline value", (-2.37, 1.5)))
    for patients in (60, 500)
]


def simulated_trial(setting: Setting, random: np.random.Generator) -> Cohort:
    arm = random.permutation(setting.patients) % 2
    covariates = {name: Covariate(name, random.normal(size=setting.patients)) for name in SLOPES}
    explained = sum(slope * covariates[name].values for name, slope in SLOPES.items())
    responses = setting.effect * arm + explained + random.normal(size=setting.patients)
    intercept, slope = setting.log_odds
    lost = random.random(setting.patients) < expit(intercept + slope * covariates["baseline"].values)
    return Cohort(OUTCOME, ARMS, arm, np.where(lost, np.nan, responses), covariates)


def estimates(setting: Setting, trials: int) -> Iterator[dict[str, object]]:
    """By the steps that `trialflow run` takes. Every estimator sees the same trials."""
    for trial in range(trials):
        cohort = simulated_trial(setting, np.random.default_rng([SETTINGS.index(setting), trial]))
        [result] = fit_cohorts([cohort], Bootstrap(replicates=0))
        for _, fitted, estimator in result.listed:
            [contrast] = fitted.primary_contrasts(estimator)
            inference = fitted.infer(estimator, contrast)
            yield {"estimator": estimator, "missing": 1 - cohort.observed.mean()} | vars(inference)


def table_rows(setting: Setting, trials: int) -> Iterator[str]:
    by_estimator = pd.DataFrame(estimates(setting, trials)).groupby("estimator")
    ancova_variance = by_estimator.get_group("ancova")["estimate"].var()
    for estimator in ESTIMATORS:
        rows = by_estimator.get_group(estimator)
        # A trial with no interval neither shows the effect nor covers it.
        power = (rows["ci_low"] > 0).sum() / trials
        coverage = ((rows["ci_low"] <= setting.effect) & (setting.effect <= rows["ci_high"])).sum() / trials
        bias = (rows["estimate"].mean() - setting.effect) / rows["estimate"].std()
        yield (
            f"| {setting.dropout} | {setting.patients} | {rows['missing'].mean():.1%} | {estimator} | {power:.1%} "
            f"| {rows['estimate'].var() / ancova_variance:.2f} | {coverage:.1%} | {bias:.2f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    os.environ["TRIALFLOW_THREADS"] = "1"
    print("| outcomes are lost | patients | missing | estimator | power | variance / ancova's | covers | bias / SD |")
    print("|---|--:|--:|---|--:|--:|--:|--:|")
    with serial_blas():
        for setting in SETTINGS:
            print(*table_rows(setting, trials), sep="\n", flush=True)


if __name__ == "__main__":
    main()
