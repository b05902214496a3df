"""Write trial.csv beside this script: a simulated trial shaped like the real example of Zhao, Ding and Li.

As there, 169 patients are randomized 1:1, the outcome is missing for 45 and one covariate for 8. Every value is
invented. The true effect is -4 mmHg.
"""

from pathlib import Path

import numpy as np
import pandas as pd

PATIENTS, MISSING_OUTCOMES, MISSING_COVARIATES = 169, 45, 8
EFFECT = -4.0


def simulated_trial(seed: int = 2024) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    treated = rng.permutation(PATIENTS) % 2 == 1
    age = rng.normal(64, 7, PATIENTS).round()
    male = rng.random(PATIENTS) < 0.65
    ahi = (15 + rng.gamma(2, 7, PATIENTS)).round(1)
    diastolic = rng.normal(73 - 0.2 * (age - 64), 8).round()
    systolic = 126 + EFFECT * treated + 0.5 * (age - 64) + 2 * male + 0.15 * (ahi - 29) + 1.0 * (diastolic - 73)
    systolic = rng.normal(systolic, 8).round()

    # Missing at random: the younger, the milder and the untreated are likelier to drop out.
    leaves = np.exp(-0.05 * (age - 64) - 0.03 * (ahi - 29) - 0.3 * treated)
    systolic[rng.choice(PATIENTS, MISSING_OUTCOMES, replace=False, p=leaves / leaves.sum())] = np.nan
    diastolic[rng.choice(PATIENTS, MISSING_COVARIATES, replace=False)] = np.nan
    return pd.DataFrame(
        {
            "patient": [f"SIM-{number:03}" for number in range(1, PATIENTS + 1)],
            "arm": np.where(treated, "cpap", "control"),
            "age": age,
            "sex": np.where(male, "Male", "Female"),
            "ahi": ahi,
            "dbp": diastolic,
            "sbp6": systolic,
        }
    )


if __name__ == "__main__":
    simulated_trial().to_csv(Path(__file__).with_name("trial.csv"), index=False, float_format="%g", lineterminator="\n")
