"""The built-in scenarios, and the study that a scenario file asks for."""

from collections.abc import Callable

from ..schemas.scenario.checks import build_scenario
from ..schemas.scenario.tables import Methods, Scenario
from .randomization import randomization_of
from .scenario_source import calibrated
from .settings import Setting, SimulationStudy
from .sources import HiddenCurves, LatentClasses, Waves

PAPER = "Zhao, Ding and Li, “Covariate adjustment in randomized experiments with missing outcomes and covariates”"
PAPERS_OBSERVATION = "The outcome is observed with probability 1/(1 + exp(−1 − 2x))."


def scenario_study(scenario: Scenario, name: str) -> SimulationStudy:
    """Each size with the effect, for power, and then each without it, for the type I error."""
    design, outcome = scenario.design, scenario.outcome
    sources = [calibrated(scenario, with_effect=True)]
    if sources[0].truth:
        sources.append(calibrated(scenario, with_effect=False))
    settings = tuple(
        Setting(
            setting_name(patients, source.truth),
            source,
            patients,
            design.allocation,
            scenario.analysis,
            randomization_of(design),
            outcome.type,
            design.cluster_size or 1,
        )
        for source in sources
        for patients in design.patients
    )
    return SimulationStudy(
        name, scenario.title or name, "power", settings, scenario.trials, scenario.seed, scenario=scenario
    )


def setting_name(patients: int, effect: float) -> str:
    return f"N={patients}" if effect else f"N={patients}, no effect"


def _regression_can_hurt(name: str) -> SimulationStudy:
    methods = Methods(estimators=("unadj", "reg", "ps"), covariate_sets=("fully_observed",))
    description = (
        f"This is the first simulation of {PAPER}. It asks whether regression adjustment can lose precision once "
        "outcomes are missing. It compares precision only: some patients are almost never observed, so no estimator "
        "can be trusted here for bias or coverage.",
        "Each of 1,000 patients is treated with probability e. One covariate, x, is uniform from −10 to 10. The "
        f"outcome is sin x under treatment and −cos x under control, so the effect is sin(10)/10. {PAPERS_OBSERVATION}",
    )
    settings = tuple(Setting(f"e={e}", Waves(), 1000, e, methods) for e in (0.2, 0.5))
    return SimulationStudy(
        name, "Regression adjustment can hurt", "precision", settings, 10_000, description=description
    )


def _partial_covariates(name: str) -> SimulationStudy:
    methods = Methods(
        estimators=("unadj", "ps"), covariate_sets=("fully_observed", "imputed", "mim"), missingness_covariates=("x",)
    )
    description = (
        f"This is the second simulation of {PAPER}. It asks what partly observed covariates add to propensity score "
        "weighting.",
        "Each of 500 patients is treated with probability 0.2, and belongs with probability 0.4 to a hidden class. "
        "Ten covariates are normal with variance 1, and mean 1 in that class and 0 outside it. The first, x, is always "
        "recorded. Each of the other nine is recorded with probability 0.5 in the class and 0.95 outside it.",
        "The outcome is normal with variance 1. Its mean gains 3 in the class, 3 for each of the nine covariates that "
        "is recorded, and the sum of all ten times a slope: 1 in the class and 0.5 outside it, positive under "
        f"treatment and negative under control. The effect is 8. {PAPERS_OBSERVATION}",
    )
    settings = (Setting("e=0.2", LatentClasses(), 500, 0.2, methods),)
    return SimulationStudy(
        name, "Partly observed covariates help", "precision", settings, 10_000, description=description
    )


def _double_robustness(name: str) -> SimulationStudy:
    methods = Methods(estimators=("unadj", "reg", "ps", "ps_reg", "overlap", "aipw", "complete_case", "ancova"))
    description = (
        "This scenario asks which estimators stay unbiased when a working model is wrong, and a covariate is missing "
        "not at random.",
        "Each of 1,000 patients is treated with probability 0.5. Two covariates, x and w, are independent and uniform "
        "with mean 0 and variance 1. x is always recorded, and w with probability 1/(1 + exp(w − 1)): it is its own "
        "high values that go missing. The outcome is 2x + w and a standard normal error, and 1 more under treatment. "
        "The log odds that it is observed are 0.5 + s under treatment and 0.5 − s under control, where s is x, less "
        "w/2 if w was recorded.",
        "So far both working models are right with missingness indicators. The outcome model is made wrong by adding "
        "x² − 1 to the outcome under treatment, and the missingness model by adding 1.5(x² − 1) to its log odds under "
        "treatment. The names of the settings hold for missingness indicators only: with fully observed covariates "
        "alone, both models always lack w.",
    )
    wrong = {
        "both models right": HiddenCurves(curved_outcome=False, curved_observation=False),
        "missingness model wrong": HiddenCurves(curved_outcome=False, curved_observation=True),
        "outcome model wrong": HiddenCurves(curved_outcome=True, curved_observation=False),
        "both models wrong": HiddenCurves(curved_outcome=True, curved_observation=True),
    }
    settings = tuple(Setting(label, source, 1000, 0.5, methods) for label, source in wrong.items())
    return SimulationStudy(name, "Double robustness", "bias", settings, 2000, description=description)


def _small_trial(name: str) -> SimulationStudy:
    keys = {
        "design": {"patients": [60, 120, 169, 500]},
        "outcome": {
            "effect": 0.4,
            "sd": 1,
            "missing": {"rate": 0.27, "mechanism": "at_random", "odds_ratio": 1.5, "depends_on": ["age", "severity"]},
        },
        "covariates": [
            {"name": "age", "strength": 0.3},
            {"name": "sex", "strength": 0.1, "prevalence": 0.65},
            {"name": "severity", "strength": 0.2},
            {"name": "baseline", "strength": 0.5, "missing": {"rate": 0.05}},
        ],
        "analysis": {"covariate_sets": ["mim"], "variances": ["sandwich", "jackknife", "bootstrap"], "replicates": 399},
    }
    description = (
        "This scenario asks how often each kind of interval covers the truth in a small trial.",
        "Patients are treated with probability 0.5. The outcome has a standard deviation of 1 and an effect of 0.4. "
        "Four independent covariates have correlations with it of 0.3 (age), 0.1 (sex, binary), 0.2 (severity) and 0.5 "
        "(its baseline value, which 5% lack completely at random). It is missing for 27% of patients, with odds that "
        "rise by half for each standard deviation of age or severity. Both working models are right.",
    )
    with_effect = tuple(each for each in scenario_study(build_scenario(keys, name), name).settings if each.source.truth)
    return SimulationStudy(name, "Intervals in small trials", "coverage", with_effect, 2000, description=description)


BUILT_IN: dict[str, Callable[[str], SimulationStudy]] = {
    "regression-can-hurt": _regression_can_hurt,
    "partial-covariates": _partial_covariates,
    "double-robustness": _double_robustness,
    "small-trial": _small_trial,
}


def built_in_study(name: str) -> SimulationStudy:
    return BUILT_IN[name](name)
