"""What makes no sense in the way that a scenario randomizes."""

from collections.abc import Iterator

from ...wording import as_tuple, quote
from ..tables import FEWEST_CLUSTERS, Design, Scenario

# Each key that serves another.
_SERVES = {
    "block_size": "strata",
    "preferred_probability": "minimization",
    "cluster_size_cv": "cluster_size",
    "icc": "cluster_size",
}


def design_problems(scenario: Scenario) -> Iterator[str]:
    """For a scenario whose `[design]` names only covariates that it has."""
    design = scenario.design
    for key, served in _SERVES.items():
        if key in design.model_fields_set and not getattr(design, served):
            yield f"[design] {key} has no effect without {served}. Add that, or remove this."
    ways = [key for key in ("strata", "matched_on", "minimization") if getattr(design, key)]
    others = [key for key in ("randomization", "cluster_size") if key in design.model_fields_set]
    if ways and len(both := ways + others) > 1:
        yield f"[design] {both[0]} is a way of randomizing patients, and cannot be combined with {both[1]}. Keep one."
    elif ways:
        yield from _balanced_on(ways[0], scenario)
        yield from _allocation(ways[0], design)
    elif design.cluster_size:
        yield from _clusters(design.cluster_size, scenario)


def _balanced_on(key: str, scenario: Scenario) -> Iterator[str]:
    names = as_tuple(getattr(scenario.design, key))
    for each in (each for each in scenario.covariates if each.name in names):
        named = f"[design] {key} names {quote(each.name)}"
        if each.missing.rate:
            yield f"{named}, which can be missing. Randomization needs it for every patient: remove its missing table."
        if key != "matched_on" and not (each.prevalence or each.level_sizes):
            yield f"{named}, which is not categorical. Give that covariate prevalence, levels or shares."


def _allocation(key: str, design: Design) -> Iterator[str]:
    share, size = design.allocation, design.block_size
    if key != "strata" and share != 0.5:
        yield f"[design] {key} needs two equal arms. Remove allocation, or use strata."
    elif key == "strata" and not (0 < (treated := round(size * share)) < size and abs(treated / size - share) < 0.005):
        yield (
            f"[design] blocks of {size} cannot give an allocation of {share:g}. Set block_size so that each block "
            "has a whole number of treated patients, such as 6 for 2:1."
        )


def _clusters(size: int, scenario: Scenario) -> Iterator[str]:
    design = scenario.design
    if design.icc is None:
        yield "[design] cluster_size needs icc, the intracluster correlation, such as 0.05. Add it."
    elif (total := design.icc + scenario.explained(0)) >= 1:
        yield (
            f"[design] icc and the share of the variance that the covariates explain add up to {total:.0%}. "
            "Keep the sum below 100%."
        )
    if min(design.patients) < FEWEST_CLUSTERS * size:
        yield (
            f"[design] {min(design.patients):,} patients make fewer than {FEWEST_CLUSTERS} clusters of {size:,}. "
            "Raise patients, which counts the patients of all clusters together."
        )
    if "model" in scenario.analysis.variances:
        yield (
            'the "model" variance takes patients to be independent, which in clusters they are not. '
            "Remove it from [analysis], with any estimator that has no other."
        )
