"""The mixed model and conditional mean imputation in the report."""

from collections.abc import Iterator, Sequence

from ....schemas.kinds.visits import MODEL_BASED, CovarianceRow, VisitsOutcome
from ....schemas.rows import ConclusionRow, EstimateRow, TippingPointRow
from ... import accounts
from ...document import Block, Paragraph
from ...facts import Facts
from ...formatting import number
from ...parts.methods import unless_primary
from ...presenter import Assumptions
from ...scales import confidence, contrast_scale
from ...text import Text, fill, join, listing
from ...vocabulary import EstimatorWords, VarianceWords
from ..mean import sensitivity as tipping

ESTIMATORS = {
    "mmrm": EstimatorWords(
        "Mixed model for repeated measures",
        "One linear model of all visits' outcomes, with a mean for each arm at each visit and correlated errors within "
        "a patient, fitted by restricted maximum likelihood. An arm's mean is the average of its predictions for all "
        "patients.",
        "It is the conventional analysis of repeated visits, and uses every observed outcome.",
    ),
    "conditional_mean": EstimatorWords(
        "Conditional mean imputation",
        "Each missing outcome is replaced by its expected value under a mixed model, given the patient's covariates "
        "and observed outcomes (Wolbers and others, 2022). The completed outcomes at each visit are compared by "
        "analysis of covariance.",
        "It states what is assumed of patients after an intercurrent event, and involves no random draws.",
    ),
}
VARIANCES = {
    "kenward_roger": VarianceWords(
        "Kenward–Roger",
        "The mixed model's own variance, enlarged because the covariance of the visits is estimated, with Kenward "
        "and Roger's degrees of freedom. The covariance is taken to be linear in its parameters.",
    ),
    "model": VarianceWords(
        "model-based", "The mixed model's own variance with no enlargement, and Satterthwaite's degrees of freedom."
    ),
    "anchored": VarianceWords(
        "information-anchored",
        "The jackknife of an imputation under missing at random, to which each {unit}'s departure from that "
        "assumption is added as a fixed amount.",
        follows_design=True,
    ),
}

_STRUCTURES = {"unstructured": "unstructured", "toeplitz": "Toeplitz", "compound": "compound symmetry"}
# Each imputation's name, and what it assumes of a patient after an event.
_IMPUTATIONS = {
    "mar": ("missing at random", ""),
    "jump_to_reference": ("jump to reference", "loses all of the treatment's effect at once"),
    "copy_reference": ("copy reference", "fares like a patient of the reference arm with the same earlier outcomes"),
    "copy_increments": (
        "copy increments in reference",
        "keeps the effect gained so far, and then changes as the reference arm does",
    ),
}
_AT_RANDOM = (
    "A missing outcome is like the observed outcomes of patients in the same arm with the same baseline "
    "characteristics and the same outcomes at other visits (missing at random)."
)
_MODEL = (
    "The mixed model is right: the means are linear in the covariates, with slopes that the arms share, and the "
    "covariance of the visits has the stated form."
)
_WHY_THEY_DIFFER = (
    "Imputing from the reference arm makes the arms more alike, so the estimate varies less as more outcomes are "
    "missing. The jackknife measures that variation. The information-anchored variance counts missing outcomes as "
    "lost information, as under missing at random, and is usually larger. Statisticians disagree on which to use."
)


def _from_reference(outcome: VisitsOutcome, estimator: str) -> bool:
    return estimator == "conditional_mean" and outcome.imputation != "mar"


def _event(facts: Facts, outcome: VisitsOutcome) -> str:
    """To follow "after"."""
    kept = [name for name, strategy in outcome.strategies.items() if strategy == "treatment_policy"]
    if not kept:
        return "an event under the treatment policy strategy" if outcome.strategies else "the last visit attended"
    return "the event " + " or ".join(f"“{facts.plan.events[name].label or name}”" for name in kept)


def estimator_name(facts: Facts, outcome: VisitsOutcome, estimator: str) -> str:
    if estimator != "conditional_mean":
        return ""
    return f"{ESTIMATORS[estimator].name} ({_IMPUTATIONS[outcome.imputation][0]})"


def assumption(facts: Facts, outcome: VisitsOutcome, estimator: str) -> str:
    """What the estimator assumes of the missing outcomes."""
    if not _from_reference(outcome, estimator):
        return _AT_RANDOM
    return (
        f"After {_event(facts, outcome)}, the missing outcomes are those of a patient who "
        f"{_IMPUTATIONS[outcome.imputation][1]}. Any others are missing at random."
    )


def assumptions(facts: Facts, outcome: VisitsOutcome) -> Assumptions:
    """Of an outcome whose primary estimator is one of these."""
    if not facts.counts(outcome).missing:
        return Assumptions("", [_MODEL])
    of_missing = assumption(facts, outcome, outcome.primary)
    return Assumptions(of_missing, [f"{of_missing} The data cannot confirm this.", _MODEL])


def _covariance(facts: Facts, outcome: VisitsOutcome, estimator: str) -> str:
    """As it was fitted under the primary covariate set."""
    key = {"outcome": outcome.name, "covariate_set": outcome.covariate_sets[0], "estimator": estimator}
    rows, planned = facts.rows(CovarianceRow, **key), _STRUCTURES[outcome.covariance]
    if not rows:
        return f"{planned} was planned, but none could be fitted"
    used = _STRUCTURES[rows[0].structure]
    instead = "" if used == planned else f", because {planned} could not be fitted"
    return f"{used}, {'separate for each arm' if outcome.covariance_by_arm else 'common to the arms'}{instead}"


def method_items(facts: Facts, outcome: VisitsOutcome) -> Iterator[tuple[str, Text]]:
    for estimator in (name for name in MODEL_BASED if name in outcome.estimators):
        covariates = accounts.adjusted_for(accounts.account_of(facts, outcome, estimator))
        terms = ["A mean for each arm at each visit"]
        for common, slopes in ((False, "slopes at each visit for"), (True, "slopes common to the visits for")):
            if names := [name for name in covariates if (name in outcome.one_slope) == common]:
                terms.append(f"{slopes} {accounts.names(facts, names)}")
        words = [f"{'; '.join(terms)}.", f"Covariance: {_covariance(facts, outcome, estimator)}."]
        if _from_reference(outcome, estimator) and outcome.strategies:
            words.append(f"Outcomes after {_event(facts, outcome)} are left out of this model, but are analysed.")
        yield (
            "Mixed model" if estimator == "mmrm" else "Imputation model",
            " ".join(words) + unless_primary(outcome, estimator),
        )


def results(facts: Facts, outcome: VisitsOutcome) -> Iterator[Block]:
    """The mixed model's degrees of freedom, and why an imputation from the reference arm has two variances."""
    if rows := [row for row in facts.primary(outcome) if row.variance in ("kenward_roger", "model") and row.se > 0]:
        freedom = listing(fill("{df} for {arm}", df=number(row, "df", 1), arm=facts.arm(row.arm)) for row in rows)
        yield Paragraph(fill("The degrees of freedom of the comparison are {freedom}.", freedom=freedom))
    if any(_from_reference(outcome, name) for name in outcome.estimators):
        yield Paragraph(_WHY_THEY_DIFFER, "Two variances of the imputation.")


def _anchored(facts: Facts, outcome: VisitsOutcome) -> list[EstimateRow]:
    rows = facts.of_primary(EstimateRow, outcome, measure=outcome.measures[0], variance="anchored")
    return [row for row in rows if row.se > 0]


def _with_anchored(facts: Facts, outcome: VisitsOutcome, rows: Sequence[EstimateRow]) -> Text:
    scale = contrast_scale(facts, outcome)
    intervals = listing(
        fill("{interval} for {arm}", interval=scale.interval(row), arm=facts.arm(row.arm)) for row in rows
    )
    return (
        fill(
            "With the information-anchored variance, the {confidence} is {intervals}.",
            confidence=confidence(outcome),
            intervals=intervals,
        )
        if rows
        else ""
    )


def _shift(facts: Facts, outcome: VisitsOutcome) -> tipping.Shift:
    if outcome.primary == "mmrm":
        return tipping.FROM_AT_RANDOM
    has_event = "treatment_policy" in outcome.strategies.values()
    which = "missing post-event outcomes" if has_event else "missing outcomes"
    return tipping.Shift(which, "the imputation")


def caveat(facts: Facts, outcome: VisitsOutcome) -> Text:
    """The second variance belongs beside the headline where only one of their intervals holds the null value."""
    headline = facts.primary(outcome)

    def holds_null(row: EstimateRow) -> bool:
        return row.ci_low <= facts.rows(ConclusionRow).one(outcome=outcome.name, arm=row.arm).boundary <= row.ci_high

    differing = [row for row in _anchored(facts, outcome) if holds_null(row) != holds_null(headline.one(arm=row.arm))]
    return join(
        " ", [_with_anchored(facts, outcome, differing), tipping.caveat(facts, outcome, _shift(facts, outcome))]
    )


def sensitivity(facts: Facts, outcome: VisitsOutcome) -> Iterator[Block]:
    points, shift = facts.rows(TippingPointRow, outcome=outcome.name), _shift(facts, outcome)
    if outcome.primary == "mmrm" or not (points and facts.counts(outcome).missing):
        yield from tipping.sections(facts, outcome)
        return
    yield Paragraph(join(" ", (tipping.tipping_sentence(facts, outcome, row, shift) for row in points)), tipping.LEAD)
    yield from tipping.maps(facts, outcome, shift)


def tipping_method(facts: Facts, outcome: VisitsOutcome) -> Iterator[tuple[str, Text]]:
    shifted = (
        f"A shift is added to the imputed values of an arm's {_shift(facts, outcome).outcomes}, and the analysis of "
        "covariance and its variance are worked out again."
    )
    return tipping.method(facts, outcome, shifted if outcome.primary == "conditional_mean" else "")
