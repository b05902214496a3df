import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.saving import plan_keys
from trialflow.schemas.plan.checks import TABLES, build_plan
from trialflow.schemas.refusal import Refusal
from trialflow.schemas.wording import nearest

JOIN = {"path": "visits.csv", "columns": {"sbp": "AVAL"}}


def outcomes(*tables):
    return [{"name": f"y{number}", "column": "sbp"} | table for number, table in enumerate(tables)]


def problems(**tables):
    with pytest.raises(Refusal) as caught:
        build_plan(plan_keys(**tables), "plan.toml")
    assert all(problem.startswith("plan.toml: ") for problem in caught.value.problems)
    return caught.value.problems


REFUSED = [
    ({"analysis": {"estimater": ["ps"]}}, 'Did you mean "estimators"?'),
    ({"treatment": {"reference": None, "referance": "A"}}, 'Did you mean "reference"?'),
    ({"treatment": None, "treatmnet": {"column": "arm"}}, 'Did you mean "treatment"?'),
    ({"analysis": {"replicates": 10}}, "belongs under [bootstrap]"),
    ({"study": {"zzz": 1}}, "Its keys are: id, title"),
    ({"analysis": {"primary": "ancov", "inference": "model"}}, 'not "ancov". Did you mean "ancova"?'),
    ({"analysis": {"measures": ["odds"]}}, '"difference", "ratio", "odds_ratio"'),
    ({"analysis": {"confidence": 95}}, "Write 95% as 0.95"),
    ({"analysis": {"confidence": float("nan")}}, "confidence must be"),
    ({"bootstrap": {"replicates": 1_000_001}}, "at most 1,000,000"),
    ({"bootstrap": {"seed": True}}, "seed must be a number"),
    ({"bootstrap": {"replicates": 1}}, "replicates = 1 gives no"),
    ({"bootstrap": {"replicates": 0, "weights": "exponential"}}, "weights would have no effect"),
    ({"format": 2}, "format must be 1"),
    ({"study": None}, "has no [study]"),
    ({"treatment": None}, "has no [treatment]"),
    ({"outcomes": []}, "has no outcome"),
    ({"outcomes": {"name": "y", "column": "y"}}, "under the heading [[outcomes]]"),
    ({"outcomes": [{"name": "y"}]}, '[[outcomes]] 1 lacks the key "column"'),
    ({"outcomes": outcomes({"name": "Y"}, {"name": "y"})}, "two outcomes have the name"),
    ({"outcomes": outcomes({"measures": ["odds_ratio"]})}, '"odds_ratio" is for a binary outcome'),
    ({"outcomes": outcomes({"type": "count", "outcome_model": "logistic"})}, '"logistic" is for a binary outcome'),
    ({"outcomes": outcomes({"outcome_model": "poisson"})}, '"poisson" is for a count'),
    ({"outcomes": outcomes({"event": 1})}, "event is for a binary outcome"),
    ({"outcomes": outcomes({"type": "binery", "event": 1})}, 'Did you mean "binary"?'),
    ({"outcomes": outcomes({"type": "binary", "event": 1, "no_event": ["1.0", 0]})}, "both list"),
    ({"outcomes": outcomes({"type": "binary", "event": []})}, "event is empty"),
    ({"outcomes": outcomes({"type": "binary", "margin": 10, "better": "lower"})}, "must be below 1"),
    ({"outcomes": outcomes({"column": "age"})}, "both a numeric covariate and an outcome"),
    ({"outcomes": outcomes({"multiplicity": "holm"}, {"multiplicity": "fixed_sequence"})}, "multiplicity differs"),
    ({"analysis": {"multiplicity": "holm"}, "outcomes": outcomes({}, {"confidence": 0.9})}, "confidence differs"),
    ({"analysis": {"inference": "model"}}, 'Set primary = "ancova"'),
    ({"analysis": {"inference": "model", "primary": "ancova"}, "treatment": {"cluster": "c"}}, "cluster"),
    ({"analysis": {"inference": "bootstrap"}, "bootstrap": {"replicates": 0}}, "at least 39 replicates"),
    ({"analysis": {"inference": "bootstrap"}, "bootstrap": {"replicates": 38}}, "at least 39 replicates"),
    ({"analysis": {"margin": 2}}, "margin needs its direction"),
    ({"analysis": {"margin": 1.2, "better": "higher", "measures": ["ratio"]}}, "must be below 1"),
    ({"analysis": {"margin": 1, "better": "lower", "measures": ["ratio"]}}, "must be above 1"),
    ({"analysis": {"truncate_weights": 9, "primary": "ancova", "estimators": ["complete_case"]}}, "no effect"),
    ({"analysis": {"missingness_model": "additive", "primary": "ancova", "estimators": "ancova"}}, "no effect"),
    ({"outcomes": outcomes({"type": "binary", "outcome_model": "poisson", "estimators": ["ps"]})}, "no effect"),
    ({"analysis": {"subgroups": ["age"]}}, "not a categorical covariate"),
    ({"analysis": {"adjust_for": ["agee"]}}, 'not in [covariates]. Did you mean "age"?'),
    ({"analysis": {"missingness_covariates": ["bmi"]}}, "not in [covariates]"),
    ({"analysis": {"estimators": ["ps", "ps"]}}, 'lists "ps" twice'),
    ({"analysis": {"covariate_sets": []}}, "covariate_sets is empty"),
    ({"covariates": {"categorical": ["age"]}}, "both a numeric covariate and a categorical covariate"),
    ({"covariates": {"categorical": ["arm"]}}, "both the arm and a categorical covariate"),
    ({"covariates": {"categorical": ["id"]}}, "both the identifier and a categorical covariate"),
    ({"covariates": {"numeric": [f"x{number}" for number in range(500)]}}, "limit is 500"),
    ({"treatment": {"arms": ["A", "B"]}}, "is not one of arms"),
    ({"treatment": {"arms": ["Placebo", "placebo "]}}, "twice"),
    ({"treatment": {"arms": ["Placebo", *range(20)]}}, "from 2 to 20 arms"),
    ({"treatment": {"arms": ["Placebo", "B"], "labels": {"C": "c"}}}, 'labels names "C"'),
    ({"treatment": {"labels": {"A": "Drug", "B": "drug"}}}, "two arms the label"),
    ({"data": {"missing_values": {"bmi": 9}}}, "a column that the plan does not use"),
    ({"data": {"missing_values": {"AVAL": 9}, "join": [JOIN]}}, 'its new name, "sbp"'),
    ({"data": {"missing_values": {"arm": "placebo"}}}, "Keep one meaning"),
    ({"data": {"missing_values": {"V5": {"PD": 9}}}}, 'needs quotes, like "V5.PD"'),
    ({"data": {"where": {"visit": []}}}, "is empty"),
    ({"data": {"where": {"arm": "A"}}, "report": {"blind": True}}, "filters on the arm"),
    ({"data": {"sheet": "Data"}}, "sheet does not apply"),
    ({"data": {"join": [JOIN | {"path": "a.xpt", "separator": ";"}]}}, "[[data.join]] 1 separator does not apply"),
    ({"data": {"join": [JOIN], "id": None}}, "Name its column in [data] id"),
    ({"data": {"join": [JOIN, JOIN]}}, "is given twice"),
    ({"data": {"join": [JOIN | {"columns": {}}]}}, "at least one column"),
    ({"data": {"encoding": "hex"}}, "must be an encoding"),
    ({"data": {"separator": ";;"}}, "must be one character"),
    ({"data": {"path": "data\trial.csv"}}, "forward slashes"),
    ({"report": {"logo": "logo.svg"}}, "PNG or JPEG"),
    *(({"study": {"id": name}}, "folder") for name in ("../x", ".store", "a/b", "a\\b", "NUL", "a\nb", "x" * 101)),
]


@pytest.mark.parametrize(("tables", "words"), REFUSED, ids=[words for _, words in REFUSED])
def test_one_mistake_gives_one_problem_that_names_it(tables, words):
    (problem,) = problems(**tables)
    assert words in problem


@pytest.mark.parametrize(
    "tables",
    [
        {"analysis": {"measures": ["ratio", "difference"], "margin": 0.8, "better": "higher"}},
        {"analysis": {"better": "lower", "adjust_for": [], "missingness_covariates": []}},
        {"analysis": {"inference": "bootstrap", "confidence": 0.9}, "bootstrap": {"replicates": 19}},
        {"outcomes": outcomes(*({"type": "binary", "outcome_model": model} for model in ("poisson", "linear")))},
        {"outcomes": outcomes({"multiplicity": "holm"}, {"confidence": 0.9})},
        {"analysis": {"truncate_weights": 9}, "outcomes": outcomes({}, {"primary": "ancova", "estimators": "ancova"})},
        {"treatment": {"strata": ["site"]}, "report": {"formats": ["rtf"], "logo": "art/Logo.JPG"}, "format": 1},
        {"treatment": None, "report": {"blind": True}},
    ],
)
def test_a_meaningful_combination_is_accepted(tables):
    assert build_plan(plan_keys(**tables), "plan.toml").study.id == "SIM"


def test_problems_of_different_kinds_are_reported_together():
    found = problems(study={"titel": "x"}, bootstrap={"seed": -1}, analysis={"margin": 1, "subgroups": ["age"]})
    assert len(found) == 4


def test_covariate_lists_take_the_spelling_of_the_covariates():
    plan = build_plan(plan_keys(analysis={"adjust_for": ["AGE "], "subgroups": "Site"}), "plan.toml")
    assert (plan.analysis.adjust_for, plan.analysis.subgroups) == (("age",), ("site",))


def test_numpy_values_are_taken_as_plain_ones():
    keys = plan_keys(treatment={"reference": np.int64(0), "arms": np.array([0, 1])})
    assert repr(build_plan(keys, "plan.toml").treatment.arms) == "(0, 1)"


SCALARS = st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=4), st.dates())
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner), max_leaves=4
)
PLACES = [(path, key) for path, table in TABLES.items() for key in table.model_fields]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_for_any_key_gives_a_plan_or_a_refusal_and_is_left_unchanged(place, value):
    keys = table = plan_keys(data={"join": [dict(JOIN)]})
    for name in place[0]:
        table = table.setdefault(name, {})
        table = table[0] if isinstance(table, list) else table
        table = table.setdefault("site", {}) if name == "variables" else table
    table[place[1]] = value
    before = repr(copy.deepcopy(keys))
    try:
        assert build_plan(keys, "plan.toml").resolved_outcomes()
    except Refusal as refusal:
        assert refusal.problems
    assert repr(keys) == before


@pytest.mark.parametrize(
    ("name", "known", "near"),
    [("censor", "estimators", None), ("Week 24", "Week 4", None), ("Not cured", "Cured", None), ("aeg", "age", "age")],
)
def test_only_a_likely_slip_gets_a_suggestion(name, known, near):
    assert nearest(name, [known]) == near
