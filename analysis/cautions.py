"""The warnings and notes: each hard case that an analysis met, in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..schemas import plan_spelling
from ..stats.allocation import allocation_p_value
from ..stats.estimators import ESTIMATORS
from ..stats.separation import unidentified_slopes
from ..stats.units import SMALLEST_CELL
from .contrasts import Row
from .diagnostics import fit_rows, weight_rows
from .jobs import AS_OBSERVED, COMPLETE_COVARIATES, Analysed, Finished

OUTCOMES_PER_COLUMN = 10
FEW_CLUSTERS = 10
FEW_EVENTS = 5
# Centring within a stratum and arm costs a degree of freedom, which the variances do not give back.
SMALL_CELLS = 10
# Stratified randomization balances the arms better than chance, so this p-value is all but never met by accident.
UNEQUAL_ALLOCATION = 0.01
FAILED_SHARE = 0.01
# A resampled standard error this many times the sandwich's comes from a few wild refits.
UNSTABLE = 3
# A covariate's range over the interquartile range of its distinct values. Even viral loads stay below this.
WILD_RANGE = 1e4
# A weight this many times its arm's mean, or an effective sample below this share of the observed one, is extreme.
LARGEST_WEIGHT, EFFECTIVE_SHARE = 10, 0.5

_SETS = {
    "mim": "missingness indicators",
    "imputed": "zero-filled covariates",
    "fully_observed": "fully observed covariates",
}

# Whether it should change how the result is read, and what to say.
Caution = tuple[bool, str]


def caution_rows(analysed: Analysed, estimates: list[Row]) -> Iterator[Row]:
    """`estimates` are the population's own rows. Only what touches the primary analysis is a "warning"."""
    population = analysed.population
    if not analysed.finished:
        yield population.key | {"level": "note", "message": f"This subgroup was not analysed. {analysed.note}"}
        return
    found = [
        *_of_strata(analysed),
        *_of_arms(analysed),
        *_of_extremes(analysed),
        *_of_weights(analysed),
        *_of_estimates(analysed, estimates),
    ]
    for done in analysed.variant(AS_OBSERVED) + analysed.variant(COMPLETE_COVARIATES):
        primary = done is analysed.primary
        setting = "Among complete cases" if done.job.variant else f"With {_SETS[done.job.covariate_set]}"
        for serious, message in _of_fit(done) if done.job.estimators else ():
            found.append((serious, message) if primary else (False, f"{setting}: {message[0].lower()}{message[1:]}"))
    for serious, message in dict.fromkeys(found):
        yield population.key | {
            "level": "warning" if serious and not population.subgroup else "note",
            "message": message,
        }


def unanalysed_rows(analysed: list[Analysed]) -> Iterator[Row]:
    """One warning for each subgroup variable, however many of its levels were too small."""
    levels = [(each.population.settings.name, each.population.variable) for each in analysed]
    skipped = Counter(level for level, each in zip(levels, analysed, strict=True) if not each.finished)
    for (outcome, variable), count in skipped.items():
        total = levels.count((outcome, variable))
        message = f'Of the {total} subgroups by "{variable}", {count} could not be analysed for lack of data.'
        yield {"outcome": outcome, "subgroup": "", "level": "warning", "message": message}


def _patients(count: int) -> str:
    return plan_spelling.count(count, "patient")


def _of_strata(analysed: Analysed) -> Iterator[Caution]:
    population, units = analysed.population, analysed.primary.job.units
    if population.stratum is None:
        return
    unit = "patients" if population.cluster is None else "clusters"
    if units.stratum is None:
        yield (
            True,
            f"Some stratum has fewer than {SMALLEST_CELL} {unit} in an arm, so the variances take no reduction for "
            "stratified randomization, and may be too large.",
        )
    elif np.bincount(units.cell).mean() < SMALL_CELLS:
        yield (
            True,
            f"The strata average fewer than {SMALL_CELLS} {unit} in an arm, so the reduction for stratified "
            "randomization leaves the intervals somewhat too narrow.",
        )
    first = np.unique(units.of_patient, return_index=True)[1]
    if allocation_p_value(units.arm, population.stratum[first]) < UNEQUAL_ALLOCATION:
        yield (
            True,
            "The arms' shares differ between the strata by more than chance allows. The methods assume one allocation "
            "ratio: an estimate that does not adjust for the strata as covariates may be confounded by them.",
        )


def _of_arms(analysed: Analysed) -> Iterator[Caution]:
    population = analysed.population
    with_outcome = population.units_by_arm(population.observed)
    events, non_events = population.by_arm(population.outcome > 0), population.by_arm(population.outcome == 0)
    for a, label in enumerate(population.arms.labels):
        if population.cluster is not None and with_outcome[a] < FEW_CLUSTERS:
            yield (
                True,
                f'Arm "{label}" has outcomes from only {with_outcome[a]} clusters: its intervals may be too narrow.',
            )
        if population.settings.type != "continuous" and events[a] < FEW_EVENTS:
            yield True, f'Arm "{label}" has {_patients(events[a])} with an event, too few for a reliable interval.'
        if population.settings.type == "binary" and non_events[a] < FEW_EVENTS:
            yield True, f'Arm "{label}" has {_patients(non_events[a])} with no event, too few for a reliable interval.'


def _of_extremes(analysed: Analysed) -> Iterator[Caution]:
    population, settings = analysed.population, analysed.population.settings
    for covariate in population.adjusted_for + (population.missingness_covariates or ()):
        values = np.unique(covariate.values[~np.isnan(covariate.values)])
        if values.size > 4 and np.ptp(values) > WILD_RANGE * np.ptp(np.quantile(values, [0.25, 0.75])):
            yield (
                True,
                f'Covariate "{covariate.name}" has a value very far from the rest, which dominates the models. '
                "If it is a code for missing, list it in [data] missing_values.",
            )
    seen = population.outcome[population.observed]
    reach = np.ptp(seen) / 2 + 1e-9 * np.abs(seen).max()
    for name in settings.estimators:
        means = analysed.holding(settings.covariate_sets[0], name).means[name].value
        for a in np.flatnonzero(np.abs(means - (seen.max() + seen.min()) / 2) > reach):
            whose = "The primary estimate" if name == settings.primary else "Another estimate"
            yield (
                name == settings.primary,
                f'{whose} of the mean in arm "{population.arms.labels[a]}" lies outside the range of the observed '
                "outcomes: the outcome model extrapolates.",
            )


def _of_fit(done: Finished) -> Iterator[Caution]:
    job, arms = done.job, done.job.population.arms
    columns = max(len(job.matrix.names), len(job.missingness_matrix.names))
    observed = job.population.by_arm(job.sample.observed)
    regresses = ESTIMATORS[job.population.settings.primary].regresses
    if observed.min() < OUTCOMES_PER_COLUMN * columns:
        yield (
            True,
            f'Arm "{arms.labels[observed.argmin()]}" has {observed.min():,} observed outcomes for '
            f"{plan_spelling.count(columns, 'covariate column')}, fewer than {OUTCOMES_PER_COLUMN} for each. "
            "Adjustment may add noise.",
        )
    for fit in fit_rows(done):
        a = arms.names.index(fit["arm"]) if fit["arm"] else None
        model = f"The {fit['model']} model" + ("" if a is None else f' of arm "{arms.labels[a]}"')
        where = _covariates_behind(done, fit["model"], a)
        if fit["model"] == "missingness" and fit["to_zero"]:
            yield (
                True,
                f"{model} gives {_patients(fit['to_zero'])} no chance of an observed outcome: nobody who was observed "
                f"stands for them in the weights.{where}",
            )
        if fit["model"] == "missingness" and fit["to_one"]:
            sure = _patients(fit["to_one"])
            yield False, f"{model} separates, harmlessly: it is sure of an observed outcome for {sure}."
        if fit["model"] == "propensity" and fit["to_zero"]:
            alone = _patients(fit["to_zero"])
            yield True, f"{model} separates: for {alone}, another arm has nobody like them to compare with.{where}"
        if fit["model"] == "outcome" and fit["separated"]:
            yield regresses, f"{model} separates: it fits some patients perfectly, so its predictions are uncertain."
        if fit["model"] == "outcome" and fit["rank_deficient"]:
            yield regresses, f"{model} is rank-deficient: it must predict for a kind of patient it never saw.{where}"


def _covariates_behind(done: Finished, model: str, arm: int | None) -> str:
    """A sentence naming those whose coefficients have no unique finite value."""
    job, diagnosis = done.job, done.estimated.diagnosis
    matrix = job.missingness_matrix if model == "missingness" else job.matrix
    if model == "outcome":
        group = job.sample.pooled if arm is None else job.sample.by_arm[arm]
        loose = unidentified_slopes(group, matrix.to_units)
    else:
        fitted = {logit.arm: each for logit, each in zip(job.sample.missingness, diagnosis.missingness, strict=False)}
        found = diagnosis.propensity if model == "propensity" else fitted.get(arm)
        loose = np.isnan(found.coefficients[:, 1:].sum(axis=0)) if found else np.zeros(0, dtype=bool)
    kept = (column for column in matrix.built if not column.dropped)
    names = dict.fromkeys(f'"{column.variable}"' for column, flag in zip(kept, loose, strict=False) if flag)
    return f" Look for a rare level, or rarely missing values, in {', '.join(names)}." if names else ""


def _of_weights(analysed: Analysed) -> Iterator[Caution]:
    settings, arms = analysed.population.settings, analysed.population.arms
    for row in weight_rows(analysed):
        if (row["covariate_set"], row["estimator"]) != (settings.covariate_sets[0], settings.primary):
            continue
        label = arms.labels[arms.names.index(row["arm"])]
        if row["largest"] > LARGEST_WEIGHT or row["effective"] < EFFECTIVE_SHARE * row["observed"]:
            yield (
                True,
                f'The weights in arm "{label}" are extreme: the largest is {row["largest"]:.1f} times the mean, and '
                f"{row['observed']:,} observed outcomes count as {row['effective']:,.0f}.",
            )
        if row["truncated"]:
            count = _patients(int(row["truncated"]))
            yield (
                True,
                f'The weight of {count} in arm "{label}" was truncated, as planned, which can bias the estimate.',
            )


def _contrast(row: Row) -> tuple[str, ...]:
    return row["covariate_set"], row["estimator"], row["arm"], row["measure"]


def _of_estimates(analysed: Analysed, estimates: list[Row]) -> Iterator[Caution]:
    arms, drawn = analysed.population.arms, analysed.primary.bootstrap
    for row in estimates:
        if row["primary"] and np.isnan(row["p_value"]):
            lacks = "cannot be estimated" if np.isnan(row["estimate"]) else "has no interval"
            resampled = row["failed"] and row["variance"] != "sandwich"
            instead = " The results give the sandwich's, which is likely too narrow here." if resampled else ""
            yield (
                True,
                f'The primary contrast of arm "{arms.labels[arms.names.index(row["arm"])]}" {lacks}. {row["note"]}'
                + instead,
            )
    sandwich = {_contrast(row): row["se"] for row in estimates if row["variance"] == "sandwich"}
    for row in estimates:
        if row["se"] > UNSTABLE * sandwich[_contrast(row)] and row["variance"] != "model":
            yield (
                row["primary"],
                f"{'The primary' if row['primary'] else 'Some'} {row['variance']} standard error is over {UNSTABLE} "
                "times the sandwich's: the fit changes wildly when a few patients are left out.",
            )
    failed = max((row["failed"] for row in estimates if row["variance"] == "bootstrap"), default=0)
    if drawn and failed:
        total = len(drawn.missing_shares)
        yield (
            failed > FAILED_SHARE * total,
            f"Up to {failed:,} of {total:,} bootstrap replicates have no estimate, and its results rest on the "
            'others. With [bootstrap] weights = "exponential", no patient vanishes from a replicate.',
        )
