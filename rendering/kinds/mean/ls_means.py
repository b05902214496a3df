"""The least-squares means of the analysis of covariance and of the mixed model."""

from collections.abc import Iterator

from ....schemas.displays import display_name
from ....schemas.kinds.common import Outcome
from ....schemas.kinds.visits import LsMeanRow
from ...document import Row, Table
from ...facts import Facts
from ...parts import notes
from ...scales import Scale, confidence
from ...text import Text, fill, join


def _definition(facts: Facts, outcome: Outcome) -> str:
    analysed = "the outcomes analysed, at all visits" if outcome.visit_names else "the patients analysed"
    missing = " Missing values of a covariate keep their share." if notes.lacks_covariates(facts, outcome) else ""
    return (
        "A least-squares mean is the model's prediction with each factor's levels weighted equally, and each numeric "
        f"covariate at its mean over {analysed}.{missing}"
    )


def method_items(facts: Facts, outcome: Outcome) -> Iterator[tuple[str, Text]]:
    if facts.rows(LsMeanRow, outcome=outcome.name, estimator=outcome.primary):
        yield "Least-squares means", f"{_definition(facts, outcome)} Their variance takes those values as fixed."


def tables(facts: Facts, outcome: Outcome, scale: Scale) -> Iterator[Table]:
    """Of the primary estimator, if it has any. `scale` is that of the arms' means."""
    means = facts.rows(LsMeanRow, outcome=outcome.name, estimator=outcome.primary)
    if not means:
        return

    def name(row: LsMeanRow) -> str:
        return ", ".join(filter(None, [facts.arm(row.arm), facts.visit_or_average(outcome, row.visit)]))

    sentences = [
        _definition(facts, outcome),
        f"It can differ from the estimated {scale.name}, which is for the trial's own mix of patients.",
        notes.methods_note(facts, [outcome]),
        notes.ABBREVIATIONS,
    ]
    footnotes = [join(" ", sentences), *notes.row_notes(means, name)]
    label = join(", ", [f"Least-squares {'geometric ' if scale.ratio else ''}mean", scale.unit])
    for part, arms in notes.in_parts(facts.arms, notes.ARMS_PER_TABLE):
        rows = []
        for visit, at_visit in means.by("visit").items():
            by_arm = [at_visit.one(arm=arm) for arm in arms]
            rows += [Row([facts.visit_or_average(outcome, visit)], "heading")] if visit else []
            rows.append(Row([fill("{label} ({se})", label=label, se=scale.se_name), *map(scale.with_se, by_arm)]))
            rows.append(Row([confidence(outcome), *map(scale.interval, by_arm)]))
        title = f"{facts.at_every_visit(outcome)}: least-squares means{part}"
        yield Table(
            title,
            facts.population,
            notes.arm_columns(facts, arms),
            rows,
            footnotes,
            key=display_name("ls_means", outcome.name),
        )
