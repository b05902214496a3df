"""The blank rows of the analyses by arm, for any kind of outcome: estimates, tests, subgroups and looks."""

import json
import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from ...schemas.comparisons import PlannedComparison
from ...schemas.hypotheses import NOT_MONITORED, SMALL_LEVEL, Hypothesis, multiplicity_for
from ...schemas.imputation import CYCLES, ImputationRow, imputation_groups
from ...schemas.kinds.common import Outcome
from ...schemas.kinds.imputation import MIXED_MODEL
from ...schemas.looks import STRICTEST, LookRow, MonitoringRow, is_combined
from ...schemas.plan.columns import origins
from ...schemas.rows import (
    AnalysisRow,
    ConclusionRow,
    EstimateRow,
    HypothesisRow,
    InteractionRow,
    PrecisionRow,
    ResultRow,
    TippingPointRow,
)
from ...schemas.wording import fold
from ..accounts import uses_the_set
from ..names import Names
from ..vocabulary import AUTOMATIC
from . import blanks, models
from .arms import Design
from .blanks import blank
from .descriptions import counts
from .levels import levels_to_print


def analysis_rows(names: Names, design: Design, outcome: Outcome) -> Iterator[ResultRow]:
    """`names` is the outcome's own view."""
    yield from models.accounts(names, outcome)
    yield blank(AnalysisRow, outcome=outcome.name, analysed=True, headline_variance=_headline(names, outcome))
    yield from _estimates(names, outcome)
    yield from _conclusions(names, design, outcome)
    yield from _subgroups(names, outcome)
    if outcome.imputations:
        yield _imputation(names, outcome)
    if names.is_monitored(outcome):
        yield from _looks(names, outcome)


def _headline(names: Names, outcome: Outcome, estimator: str = "") -> str:
    """A shell is that of a trial which is small enough for the jackknife."""
    estimator = estimator or outcome.primary
    headline = "rubin" if outcome.imputes(estimator) else models.headline_of(names, outcome, estimator)
    return "jackknife" if headline == AUTOMATIC else headline


def _estimates(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    visits = dict.fromkeys([*outcome.visit_names, outcome.reported_visit])
    for account in models.accounts(names, outcome):
        estimator, covariate_set = account.estimator, account.covariate_set
        fit = {"outcome": outcome.name, "covariate_set": covariate_set, "estimator": estimator}
        headline = _headline(names, outcome, estimator)
        variances = [headline] if outcome.imputes(estimator) else models.variances_of(names, outcome, estimator)
        listed = outcome.measures if estimator in outcome.estimators else outcome.unlisted_measures
        measures = [measure for measure in listed if outcome.gives(estimator, measure)]
        # The report does not repeat a result that another covariate set leaves the same.
        differs = uses_the_set(outcome, account) and bool(outcome.adjust_for)
        estimate = blanks.ESTIMATE + (outcome.covariate_sets.index(covariate_set) if differs else 0)
        is_primary = (estimator, covariate_set) == (outcome.primary, outcome.covariate_sets[0])
        for comparison in names.comparisons_of(outcome):
            for visit, measure, variance in product(visits, measures, variances):
                is_headline = variance == headline
                yield blank(
                    EstimateRow,
                    **fit | comparison.key,
                    visit=visit,
                    measure=measure,
                    variance=variance,
                    estimate=estimate,
                    headline=is_headline,
                    primary=is_primary
                    and is_headline
                    and (visit, measure) == (outcome.reported_visit, outcome.measures[0]),
                )
            if "unadj" in outcome.estimators and not outcome.ESTIMATORS[estimator].model_only:
                sides = {"arm": comparison.key["arm"], "comparison": comparison.name}
                yield blank(PrecisionRow, **fit | sides, variance=headline, visit=outcome.reported_visit)


def _primary_contrast(outcome: Outcome, comparison: PlannedComparison) -> dict[str, Any]:
    return comparison.key | {"outcome": outcome.name, "measure": outcome.measures[0], "visit": outcome.reported_visit}


def _conclusions(names: Names, design: Design, outcome: Outcome) -> Iterator[ResultRow]:
    nodes = {node.compared: node for node in design.graph if node.outcome == outcome.name}
    for comparison in names.comparisons_of(outcome):
        contrast, node = _primary_contrast(outcome, comparison), nodes.get(comparison.compared)
        multiplicity = multiplicity_for(outcome, comparison, node)
        is_left_out = names.is_monitored(outcome) and comparison.compared != design.monitored
        yield blank(
            ConclusionRow,
            **contrast,
            boundary=Hypothesis.of(outcome).boundary,
            multiplicity=multiplicity,
            p_adjusted=math.nan if multiplicity == "none" else blanks.SPREAD,
            note=NOT_MONITORED if is_left_out else "",
        )
        if node:
            yield blank(HypothesisRow, **contrast, name=node.name, weight=node.weight, step=0)
        if outcome.tipping_point and not names.is_monitored(outcome):
            yield blank(TippingPointRow, **contrast)


def _subgroups(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    headline = _headline(names, outcome)
    fit = {"covariate_set": outcome.covariate_sets[0], "estimator": outcome.primary, "variance": headline}
    contrasts = [_primary_contrast(outcome, comparison) for comparison in names.comparisons_of(outcome)]
    for variable in outcome.subgroups:
        for contrast in contrasts:
            yield blank(InteractionRow, **contrast, variable=variable, left_out=0)
        for level in levels_to_print(names.plan, variable):
            subgroup = f"{variable}={level}"
            # Small, so that the rule for such a level is stated.
            of_level = {"variable": variable, "level": level, "patients": SMALL_LEVEL - 1, "analysed": True}
            yield blank(AnalysisRow, outcome=outcome.name, subgroup=subgroup, headline_variance=headline, **of_level)
            yield from counts(outcome, names.arms, subgroup)
            for contrast in contrasts:
                yield blank(EstimateRow, **contrast | fit, subgroup=subgroup, headline=True)


def _imputation(names: Names, outcome: Outcome) -> ImputationRow:
    """Its predictors are all that the analysis reads: covariates, subgroups, groups and the formula's other columns."""
    groups = imputation_groups(outcome, names.plan.strata_of(outcome))
    drawn = set(map(fold, origins(names.plan, outcome.impute)))
    of_formula = [name for name in origins(names.plan, outcome.columns) if drawn and fold(name) not in drawn]
    others = (name for name in (*outcome.subgroups, *groups, *of_formula) if name not in outcome.auxiliary)
    has_several = len(outcome.visit_names) > 1 or len(outcome.impute) > 1 or outcome.auxiliary
    return blank(
        ImputationRow,
        outcome=outcome.name,
        imputations=outcome.imputations,
        model=outcome.imputation_model,
        seed=str(outcome.imputation_seed),
        predictors=json.dumps(list(dict.fromkeys([*models.covariates_of(names, outcome), *others]))),
        types="{}",
        cycles=CYCLES if has_several and outcome.imputation_model != MIXED_MODEL else 0,
    )


def _looks(names: Names, outcome: Outcome) -> Iterator[ResultRow]:
    follows_design = names.variances(outcome)[_headline(names, outcome)].follows_design
    combined = is_combined(outcome) and follows_design
    yield blank(MonitoringRow, outcome=outcome.name, status="new_look", combined=combined)
    # At the strictest boundary, so that this limit is stated.
    yield blank(LookRow, look=1, boundary=STRICTEST, fraction=blanks.SPREAD, conditional_power=blanks.SPREAD)
