"""The estimates: arm means and primary contrasts, every estimator beside the others, and the conclusions."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ...schemas.plan import ResolvedOutcome
from ..document import Column, Row, Section, Table
from ..facts import Facts, Rows
from ..formatting import count, extended, number, p_statement, p_value, share
from ..scales import Scale, confidence, contrast_scale, mean_scale
from ..text import Text, capitalized, fill, join
from ..vocabulary import COVARIATE_SETS, ESTIMATORS, MULTIPLICITY, VARIANCES
from . import notes
from .patients import mean_and_sd

_KEY = "CI: confidence interval. SE: standard error."
_LOG_SE = "The SE of a ratio is that of its logarithm."


def results(facts: Facts) -> Section:
    by_outcome = [
        Section(
            facts.outcome(outcome.name),
            [*_primary(facts, outcome), all_estimators(facts, outcome), *_other_measures(facts, outcome)],
        )
        for outcome in facts.outcomes
    ]
    return Section("Results", [*by_outcome, Section("Planned tests", _conclusions(facts))], "14.2")


def _primary(facts: Facts, outcome: ResolvedOutcome) -> Iterator[Table]:
    means, contrasts = facts.fitted("arm_means", outcome), facts.fitted("estimates", outcome).where(headline=True)
    footnotes = [
        notes.primary_note(facts, outcome),
        join(
            " ",
            [
                _KEY,
                "SD: standard deviation." * (outcome.type != "binary"),
                _LOG_SE * (outcome.measures != ("difference",)),
                "P-values are two-sided, for no difference.",
            ],
        ),
        *notes.row_notes([*means, *contrasts], lambda row: _subject(facts, outcome, row)),
    ]
    for part, compared in notes.in_parts(facts.compared, notes.ARMS_PER_TABLE - 1):
        arms = [arm for arm in facts.arms if arm in compared or arm == facts.summary.reference]
        rows = [*_observed(facts, outcome, arms), *_means(facts, outcome, [means.one(arm=arm) for arm in arms])]
        for measure in outcome.measures:
            rows += _contrasts(facts, outcome, measure, contrasts.where(measure=measure), arms)
        yield Table(
            f"{facts.outcome(outcome.name)}: primary analysis{part}",
            facts.population,
            [Column("", "left"), *(Column(facts.arm_with_size(arm, "\n")) for arm in arms)],
            rows,
            footnotes,
        )


def _subject(facts: Facts, outcome: ResolvedOutcome, row: Any) -> str:
    scale = contrast_scale(facts, outcome, row.measure) if row.context == "estimates" else mean_scale(facts, outcome)
    return f"{facts.arm(row.arm)}, {scale.name}"


def _observed(facts: Facts, outcome: ResolvedOutcome, arms: Sequence[str]) -> Iterator[Row]:
    counts = [facts.counts(outcome, arm) for arm in arms]
    yield Row(["As observed"], "heading")
    if facts.cluster:
        yield Row(["Clusters", *(count(row, "units") for row in counts)])
    yield Row(["Outcome observed, n (%)", *(share(row, "observed", "patients") for row in counts)])
    yield Row(["Outcome missing, n (%)", *(share(row, "missing", "patients") for row in counts)])
    if outcome.type == "binary":
        yield Row(["Events, n (% of observed)", *(share(row, "events", "observed") for row in counts)])
        return
    if outcome.type == "count":
        yield Row(["Events in all", *(count(row, "events") for row in counts)])
    yield Row(["Mean (SD)", *(mean_and_sd(row, mean_scale(facts, outcome).decimals) for row in counts)])


def _means(facts: Facts, outcome: ResolvedOutcome, rows: Sequence[Any]) -> Iterator[Row]:
    scale = mean_scale(facts, outcome)
    yield Row([f"Estimated {scale.label}"], "heading")
    yield Row(["Estimate (SE)", *(_with_se(scale, row) for row in rows)])
    yield Row([confidence(outcome), *map(scale.interval, rows)])


def _with_se(scale: Scale, row: Any) -> Text:
    return scale.value(row) if math.isnan(row.estimate) else fill("{} ({})", scale.value(row), scale.se(row))


def _contrasts(facts: Facts, outcome: ResolvedOutcome, measure: str, rows: Rows, arms: Sequence[str]) -> Iterator[Row]:
    scale, reference = contrast_scale(facts, outcome, measure), facts.summary.reference
    primary = measure == outcome.measures[0]

    def cells(text: Callable[[Any], Text], source: Rows = rows, otherwise: str = "") -> list[Text]:
        return [otherwise if arm == reference else text(source.one(arm=arm)) for arm in arms]

    relation = "relative to" if scale.ratio else "minus"
    yield Row([f"{scale.heading}: each arm {relation} {facts.arm(reference)}"], "heading")
    style: Any = "strong" if primary else "plain"
    yield Row(["Estimate (SE)", *cells(lambda row: _with_se(scale, row), otherwise="Reference")], style)
    yield Row([confidence(outcome), *cells(scale.interval)], style)
    yield Row(["p-value", *cells(p_value)], style)


def _by_estimator(
    facts: Facts,
    outcome: ResolvedOutcome,
    rows: Rows,
    heading: Callable[[str], Text],
    cells: Callable[[Rows], list[Text]],
) -> list[Row]:
    """A group of rows for each contrast and covariate set, with the comparators last."""
    table = []
    for arm in facts.compared:
        for covariate_set, of_set in rows.where(arm=arm).by("covariate_set").items():
            table.append(Row([fill("{}; {}", heading(arm), COVARIATE_SETS[covariate_set])], "heading"))
            for found in sorted(
                of_set.by("estimator").values(), key=lambda rows: ESTIMATORS[rows[0].estimator].comparator
            ):
                style: Any = "strong" if notes.is_primary(outcome, found[0]) else "plain"
                table.append(Row([notes.estimator_name(outcome, found[0]), *cells(found)], style))
    return table


def all_estimators(facts: Facts, outcome: ResolvedOutcome) -> Table:
    scale = contrast_scale(facts, outcome)
    rows = facts.rows("estimates", outcome=outcome.name, subgroup="", measure=outcome.measures[0])
    variances = [variance for variance in VARIANCES if rows.where(variance=variance)]
    headline = facts.primary(outcome)[0].variance
    basis, others = _shared_variance(facts, outcome), _other_variance(facts, outcome)
    precision = facts.rows("precision", outcome=outcome.name, variance=basis)

    def inference(row: Any) -> Text:
        if math.isnan(row.se):
            return scale.interval(row)
        return fill("{}\nSE {}, {}", scale.interval(row), scale.se(row), p_statement(row))

    def cells(found: Rows) -> list[Text]:
        first = found.one(headline=True)
        texts: list[Text] = [
            scale.value(first),
            *(join("", map(inference, found.where(variance=each))) for each in variances),
        ]
        if not precision:
            return texts
        row = precision.one(arm=first.arm, covariate_set=first.covariate_set, estimator=first.estimator)
        equivalent = count(extended(row, equivalent_patients=row.patients), "equivalent_patients")
        relative = number(row, "relative_variance", 2)
        return [*texts, relative if math.isnan(relative.value) else fill("{}\n({})", relative, equivalent)]

    key = f"{_KEY} Under each variance are the {confidence(outcome)}, the SE and the two-sided p-value."
    footnotes = [
        notes.model_note(facts, outcome, outcome.estimators),
        join(
            " ",
            [
                f"Headline variance: {notes.variance_name(facts, outcome)}.{others}",
                key,
                _LOG_SE * scale.ratio,
                _floor(facts, variances),
            ],
        ),
    ]
    if precision:
        footnotes.append(_precision_note(facts, outcome, precision, basis))
    return Table(
        f"{facts.outcome(outcome.name)}: {scale.label}, by estimator and variance",
        facts.population,
        [
            Column("Estimator", "left"),
            Column("Estimate"),
            *(Column(capitalized(VARIANCES[each]) + "\n(headline)" * (each == headline)) for each in variances),
            *[Column("Relative\nvariance")] * bool(precision),
        ],
        _by_estimator(facts, outcome, rows, lambda arm: facts.versus(arm, outcome.measures[0]), cells),
        [*footnotes, *notes.row_notes(rows, partial(_concerned, facts, rows))],
    )


def _concerned(facts: Facts, rows: Rows, row: Any) -> str:
    """The shortest name for the cells that share this row's note."""
    names = {
        "arm": facts.arm(row.arm),
        "variance": VARIANCES[row.variance],
        "estimator": ESTIMATORS[row.estimator].name.lower(),
        "covariate_set": COVARIATE_SETS[row.covariate_set],
    }
    said = []
    for column, name in names.items():
        said.append(name)
        rows = rows.where(**{column: getattr(row, column)})
        if len(rows.by("note")) == 1:
            break
    return ", ".join(said)


def _shared_variance(facts: Facts, outcome: ResolvedOutcome) -> str:
    """Only the analysis of covariance can have a model-based headline: the other estimators keep their own."""
    variances = facts.rows("estimates", outcome=outcome.name, subgroup="", headline=True).by("variance")
    return min(variances, key=lambda variance: variance == "model")


def _other_variance(facts: Facts, outcome: ResolvedOutcome) -> str:
    shared = _shared_variance(facts, outcome)
    if shared == facts.primary(outcome)[0].variance:
        return ""
    return f" For the other estimators: {VARIANCES[shared]}{notes.design(facts, outcome)}."


def _floor(facts: Facts, variances: Sequence[str]) -> str:
    replicates = facts.plan.bootstrap.replicates
    floor = f", so its p-value cannot be less than 2/{replicates + 1:,}" * (replicates < 2000)
    return f"The bootstrap has {replicates:,} replicates{floor}." * ("bootstrap" in variances)


def _precision_note(facts: Facts, outcome: ResolvedOutcome, precision: Rows, basis: str) -> Text:
    note = (
        f"Relative variance: the {VARIANCES[basis]} variance of the difference over that of the unadjusted estimator "
        "in the same group of rows. In brackets: the size of a trial that would be as precise without adjustment."
    )
    rows = precision.where(estimator=outcome.primary, covariate_set=outcome.covariate_sets[0])
    if len(rows) > 1 or outcome.primary == "unadj" or math.isnan(rows[0].patients):
        return note
    equivalent = count(extended(rows[0], equivalent_patients=rows[0].patients), "equivalent_patients")
    return fill("{} The primary analysis is as precise as a trial of {} patients without adjustment.", note, equivalent)


def _other_measures(facts: Facts, outcome: ResolvedOutcome) -> Iterator[Table]:
    scales = {measure: contrast_scale(facts, outcome, measure) for measure in outcome.measures}
    if len(scales) == 1 or len(outcome.estimators) * len(outcome.covariate_sets) == 1:
        return
    rows = facts.rows("estimates", outcome=outcome.name, subgroup="", headline=True)
    reference = facts.arm_with_size(facts.summary.reference)
    yield Table(
        f"{facts.outcome(outcome.name)}: absolute and relative effects, by estimator",
        facts.population,
        [
            Column("Estimator", "left"),
            *(Column(f"{scale.heading}\n({confidence(outcome)})") for scale in scales.values()),
        ],
        _by_estimator(
            facts,
            outcome,
            rows,
            lambda arm: fill("{} against {}", facts.arm_with_size(arm), reference),
            lambda found: [scale.with_interval(found.one(measure=measure)) for measure, scale in scales.items()],
        ),
        [
            notes.model_note(facts, outcome, outcome.estimators),
            f"Variance: {notes.variance_name(facts, outcome)}.{_other_variance(facts, outcome)}",
            "CI: confidence interval. A difference is the first arm minus the second, and a ratio the first over the "
            "second. All are marginal: they compare the arms' means.",
            *notes.row_notes(rows, lambda row: _subject(facts, outcome, row)),
        ],
    )


def _conclusions(facts: Facts) -> list[Table]:
    """Needed only where the test is not the plain one of the primary tables."""
    found = facts.rows("conclusions")
    methods = [MULTIPLICITY[method] for method in found.by("multiplicity") if method != "none"]
    margins = bool(found.where(hypothesis="non_inferiority"))
    if not methods and not margins:
        return []
    rows = []
    for outcome in facts.outcomes:
        scale = contrast_scale(facts, outcome)
        rows.append(Row([f"{facts.outcome(outcome.name)}: {scale.label}, {confidence(outcome)}"], "heading"))
        for estimate in facts.primary(outcome):
            row = found.one(outcome=outcome.name, arm=estimate.arm)
            claim = "Non-inferiority" if outcome.margin else "Difference"
            verdict = "Not testable" if math.isnan(row.p_value) else f"{claim} {'shown' if row.shown else 'not shown'}"
            null: Text = "No difference"
            if outcome.margin:
                null = fill(
                    "{} {}",
                    "At most" if outcome.better == "higher" else "At least",
                    scale.planned(row, "boundary", unit=False),
                )
            adjusted = "Not adjusted" if row.multiplicity == "none" else p_value(row, "p_adjusted")
            planned = p_value(extended(row, p_hypothesis=row.p_value), "p_hypothesis")
            rows.append(
                Row(
                    [
                        facts.arm_with_size(row.arm),
                        scale.with_interval(estimate),
                        null,
                        planned,
                        *[adjusted] * bool(methods),
                        verdict,
                    ]
                )
            )
    headings = ["Estimate (CI)", "Null hypothesis", "p-value", *["Adjusted\np-value"] * bool(methods), "Conclusion"]
    key = [
        "CI: confidence interval.",
        *(f"P-values are adjusted by {method}; intervals are not." for method in methods),
        "A p-value for non-inferiority is twice the one-sided value, so that it agrees with the interval." * margins,
    ]
    return [
        Table(
            "Conclusions of the planned tests",
            facts.population,
            [Column("Arm", "left"), *map(Column, headings)],
            rows,
            [
                join(" ", [notes.direction(facts), notes.methods_note(facts)]),
                join(" ", key),
                *notes.row_notes(
                    facts.rows("estimates", primary=True),
                    lambda row: f"{facts.outcome(row.outcome)}, {facts.arm(row.arm)}",
                ),
            ],
        )
    ]
