"""The upload's statistical analyses: an outcome's primary contrasts, each with the test that decides it."""

import math
from collections.abc import Iterator

from ...schemas.compliers import IN_COMPLIERS
from ...schemas.hypotheses import NOT_MONITORED
from ...schemas.kinds.common import Outcome
from ...schemas.looks import LookRow
from ...schemas.rows import ConclusionRow, EstimateRow
from ...schemas.wording import quote
from .. import accounts, claims
from ..facts import Facts
from ..formatting import as_given
from ..parts import looks, notes
from ..parts.findings import better_direction, of_hypothesis, scale_of_test
from ..scales import Scale, contrast_scale, scale_for
from ..text import Number, Text, capitalized, fill, sentence
from ..vocabulary import MULTIPLICITY
from .upload import NOT_AVAILABLE, Element, Upload, digits, element, fitting

_OTHER = "Other"
_NAME_LENGTH = 40
# The registry's names. It has none for a difference in means but "Final Values" and "Net", and no plan says which.
_PARAMETERS = {"hazard_ratio": "Hazard Ratio (HR)", "odds_ratio": "Odds Ratio (OR)"}
_OF_RISKS = {"difference": "Risk Difference (RD)", "ratio": "Risk Ratio (RR)"}
# Where the report's name is too long. The comment has it whole.
_SHORT_NAMES = {
    "rmst_difference": "Difference in restricted mean time",
    "rmst_ratio": "Ratio of restricted mean times",
    IN_COMPLIERS: "Difference among compliers",
}
_METHODS_OF_TESTS = {
    "log_rank": "Log Rank",
    "cochran_mantel_haenszel": "Cochran-Mantel-Haenszel",
    "chi_square": "Chi-squared",
    "fisher": "Fisher Exact",
    "wilcoxon": "Wilcoxon (Mann-Whitney)",
}
_METHODS_OF_ESTIMATORS = {
    "ancova": "ANCOVA",
    "mmrm": "Mixed Models Analysis",
    "random_intercept": "Mixed Models Analysis",
    "logistic": "Regression, Logistic",
    "cox": "Regression, Cox",
    "cox_adjusted": "Regression, Cox",
    "mantel_haenszel": "Mantel Haenszel",
    "hodges_lehmann": "Wilcoxon (Mann-Whitney)",
}
_INSECURE = "A warning in the report makes this conclusion not secure."

Children = dict[str, Text]


def analyses(upload: Upload, outcome: Outcome, table: str) -> Iterator[Element]:
    facts = upload.facts.of(outcome)
    look = looks.own_look(facts) if facts.is_monitored(outcome) else None
    if facts.is_monitored(outcome) and look is None:
        upload.ask(f"The analysis of {quote(outcome.name)}. {looks.no_look(facts)}")
        return
    for row in facts.primary(outcome):
        is_monitored = facts.conclusion(outcome, row.compared).note != NOT_MONITORED
        yield _analysis(upload, facts, outcome, row, look if is_monitored else None, table)


def _analysis(
    upload: Upload, facts: Facts, outcome: Outcome, row: EstimateRow, look: LookRow | None, table: str
) -> Element:
    conclusion, scale = facts.conclusion(outcome, row.compared), contrast_scale(facts, outcome)
    comparison, scale = facts.comparison(row.compared), scale_for(facts, scale, row.compared)
    # The monitored outcome's plain interval and p-value could contradict its boundary.
    estimated = looks.printable(facts, look) if look else row
    parameter, other_parameter = (_OTHER, "Weighted contrast") if comparison.weighted else _parameter(outcome, scale)
    estimate = scale.value(estimated)
    has_estimate = math.isfinite(estimate.value)
    test = {} if look else _test(facts, outcome, row, conclusion)
    is_claimed, has_limit = claims.may_claim(facts, outcome, conclusion), claims.has_limit(facts, outcome, row.compared)
    if is_claimed and not conclusion.secure:
        upload.ask(f"The limitations of the analysis of {quote(outcome.name)}, whose conclusion is not secure.")
    hypothesis = "Non-Inferiority" if outcome.margin else "Superiority"
    analysis = element(
        "measureAnalysis",
        outcomeReportingGroups=[_group(upload, table, arm) for arm in facts.arms if arm in comparison.arms],
        **(_interval(outcome, scale, estimated) if has_estimate else {}),
        estimateComment=fitting(_on_the_estimate(facts, outcome, scale, row, look), 250) if has_estimate else "",
        groupDescription=fitting(_on_the_comparison(facts, outcome, row), 500),
        nonInferiorityTestComment=_on_the_margin(outcome, scale) if has_limit else "",
        otherAnalysis=fitting(_otherwise(facts, row, conclusion, look, has_estimate), 500),
        otherMethodName=test.pop("otherMethodName", ""),
        otherTypeName=upload.within(_NAME_LENGTH, other_parameter, "name of a parameter") if has_estimate else "",
        parameterType=element("parameterType"),
        parameterValue=digits(estimate) if has_estimate else "",
        **test,
        statisticalTestType=hypothesis if is_claimed else _OTHER,
    )
    # The schema requires this element even where there is no estimate.
    analysis.find("parameterType").text = parameter if has_estimate else None
    return analysis


def _group(upload: Upload, table: str, arm: str) -> Element:
    reference = element("outcomeReportingGroupId")
    reference.text = upload.group_id(table, arm)
    return reference


def _parameter(outcome: Outcome, scale: Scale) -> tuple[str, str]:
    """The registry's choice, and the name that goes with "Other"."""
    measure = outcome.measures[0]
    is_of_risks = outcome.type in ("binary", "time_to_event")
    if listed := (_PARAMETERS | _OF_RISKS if is_of_risks else _PARAMETERS).get(measure):
        return listed, ""
    return _OTHER, _SHORT_NAMES.get(measure, capitalized(scale.name))


def _interval(outcome: Outcome, scale: Scale, estimated: object) -> Children:
    """The registry lets only the upper limit be lacking."""
    low, high = (digits(scale.value(estimated, stat)) for stat in ("ci_low", "ci_high"))
    if low == NOT_AVAILABLE:
        return {}
    return {
        "ciLowerLimit": low,
        "ciNumSides": "2-Sided",
        "ciPctValue": as_given(100 * outcome.confidence),
        "ciUpperLimit": high,
        "ciUpperLimitNaComment": "There is no finite upper limit." if high == NOT_AVAILABLE else "",
    }


def _on_the_estimate(
    facts: Facts, outcome: Outcome, scale: Scale, row: EstimateRow, look: LookRow | None
) -> Iterator[Text]:
    yield f"{scale.heading}."
    yield sentence(str(facts.versus(row.compared, scale.relation)))
    if look:
        yield "The interval is a repeated one, which allows for the interim looks."
        return
    if not math.isfinite(row.ci_low):
        yield "The interval has no finite lower limit."
    if facts.conclusion(outcome, row.compared).multiplicity != "none":
        yield "The interval is not adjusted for multiplicity."
    yield sentence(row.note)


def _on_the_comparison(facts: Facts, outcome: Outcome, row: EstimateRow) -> Iterator[Text]:
    account = accounts.account_of(facts, outcome)
    yield sentence(str(facts.versus(row.compared, "against")))
    yield f"Estimator: {notes.in_sentence(notes.analysis_name(facts, outcome))}."
    yield f"It uses {account.patients:,} of the population's {facts.counts(outcome).patients:,} participants."
    yield "" if facts.is_monitored(outcome) else looks.unmonitored(facts)
    yield f"Variance: {notes.variance_name(facts, outcome)}."
    yield sentence(f"Covariates: {accounts.covariates_in_words(facts, account)}")
    yield notes.provisos(facts, [outcome])


def _on_the_margin(outcome: Outcome, scale: Scale) -> str:
    limit = fill(
        "The non-inferiority limit of the {measure} is {limit}.", measure=scale.name, limit=scale.limit(outcome)
    )
    return fitting([limit, sentence(capitalized(better_direction(outcome)))], 500)


def _otherwise(
    facts: Facts, row: EstimateRow, conclusion: ConclusionRow, look: LookRow | None, has_estimate: bool
) -> Iterator[Text]:
    """What has no field of its own."""
    if look:
        yield looks.against_boundary(facts, look)
        yield looks.earlier_crossings(facts)
        yield "" if conclusion.secure else _INSECURE
        yield "The estimate is not corrected for stopping early."
        yield looks.spending(facts)
    elif not has_estimate:
        yield "The contrast has no finite estimate."
        yield sentence(row.note)
    if not conclusion.tested:
        yield f"The hypothesis was not tested, since {claims.why_untested(conclusion)}."


def _test(facts: Facts, outcome: Outcome, row: EstimateRow, conclusion: ConclusionRow) -> Children:
    """Nothing where the report gives no p-value."""
    scale = scale_of_test(facts, outcome, conclusion)
    if not scale.prints_p or math.isnan(conclusion.p_value):
        return {}
    is_adjusted = conclusion.tested and not math.isnan(conclusion.p_adjusted)
    planned = of_hypothesis(conclusion)
    p_value = scale.p_value(conclusion, "p_adjusted") if is_adjusted else scale.p_value(planned, "p_hypothesis")
    assert isinstance(p_value, Number)
    if is_adjusted:
        method, unadjusted = MULTIPLICITY[conclusion.multiplicity], scale.p_statement(planned, "p_hypothesis")
        adjustment = f"Adjusted for multiplicity by {method}; before that, {unadjusted}."
    else:
        adjustment = "Nominal." if claims.is_nominal(facts, conclusion) else "Not adjusted for multiplicity."
    sides = "For non-inferiority: twice the one-sided value." if outcome.margin else "Two-sided."
    if direction := "" if outcome.margin or not is_adjusted else claims.only_direction(outcome, conclusion):
        sides = f"Two-sided, but adjusted to 1 unless the arm's result is {direction}."
    method, other_method = _method(facts, outcome, row)
    if outcome.test:
        on_the_method = f"The {claims.named_test_in_brief(facts, outcome)}."
    else:
        on_the_method = f"The estimate's own test. Variance: {notes.variance_name(facts, outcome)}."
    return {
        "otherMethodName": other_method,
        "pValue": digits(p_value),
        "pValueComment": fitting([sides, adjustment, "" if conclusion.secure else _INSECURE], 250),
        "statisticalMethod": method,
        "statisticalTestComment": fitting([on_the_method], 150),
    }


def _method(facts: Facts, outcome: Outcome, row: EstimateRow) -> tuple[str, str]:
    """Of the p-value: the registry's choice, and the name that goes with "Other"."""
    if outcome.test:
        name = claims.name_of_test(facts, outcome)
        return (_OTHER, name) if name.startswith("van Elteren") else (_METHODS_OF_TESTS[outcome.test], "")
    if notes.by_score_test(row):
        return _OTHER, "Score test"
    estimators = facts.kind(outcome).estimators
    changes = accounts.account_of(facts, outcome).fallback.split()
    if "no_levels" in changes:
        return _OTHER, "Regression with no random intercepts"
    fitted = next((change for change in changes if change in estimators), outcome.primary)
    if fitted in _METHODS_OF_ESTIMATORS:
        return _METHODS_OF_ESTIMATORS[fitted], ""
    name = notes.name_of(facts, fitted, outcome)
    return _OTHER, name if len(name) <= _NAME_LENGTH else estimators[fitted].name
