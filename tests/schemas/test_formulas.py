import random
import re

import pytest

from support.saving import plan_keys
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.columns import requests
from trialflow.schemas.plan.formulas import FormulaError, columns_of, parse
from trialflow.schemas.refusal import Refusal

PIECES = [
    *["x", "`a b`", "é.1", "1", "2.5e3", "1e999", ".", "'t'", '""', "true", "and", "or", "not", "in", "when", "cut("],
    *["round(", "log(", "first(", "days(", "**", "==", "<=", "//", "__import__", "lambda", "\0", "\n", "²", "\ud800"],
    *"+-*/<>()[],=`'\"^!:;@ ",
]


def problems(formulas, **tables):
    variables = {name: {"formula": formula} for name, formula in formulas.items()}
    with pytest.raises(Refusal) as caught:
        build_plan(plan_keys(variables=variables, **tables), "plan.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("formula", "character", "advice"),
    [
        ("a = 1", 3, "=="),
        ("a ^ 2", 3, "**"),
        ("a <> 2", 3, "!="),
        ("a & b", 3, "as words"),
        ("Date of birth", 6, "backticks"),
        ("6mwd - 1", 1, "backticks"),
        ("a + ", 5, "ends"),
        ("(a + 1", 7, '")"'),
        ("a == 'b", 6, "never closed"),
        ("a[0]", 2, "an operator"),
        ("a if b else c", 3, "an operator"),
        ("__import__('os').system('x')", 17, "cannot have"),
        ("eval('1')", 1, "unknown function"),
        ("Log(a)", 1, '"log"'),
        ("log(a, 2)", 1, "log(x)"),
        ("when(a, 1, b, 2)", 1, "otherwise"),
        ("cut(a, 60, 40)", 1, "rising"),
        ("cut(a, b)", 1, "rising"),
        ("round(a, 0.5)", 1, "whole number"),
        ("a in [b]", 7, "quoted text"),
        ('a == ""', 6, "missing(x)"),
        ("(" * 21 + "a" + ")" * 21, 22, "20 levels"),
        ("-" * 999 + "a", 22, "20 levels"),
        ("a" * 1001, 1001, "1,000 characters"),
    ],
)
def test_anything_outside_the_language_is_refused_with_its_position(formula, character, advice):
    text = problems({"x": formula})
    assert text.startswith("plan.toml: [variables.x] formula ")
    assert f"at character {character}." in text and advice in text


def test_a_long_sum_is_not_deep():
    assert columns_of("(" * 20 + "+".join(f"q{item}" for item in range(200)) + ")" * 20)[-1] == "q199"


def test_any_text_is_parsed_or_refused_at_a_position_within_it():
    draw, parsed = random.Random(1), 0
    for _ in range(5000):
        text = draw.choice(["", " "]).join(draw.choices(PIECES, k=draw.randint(0, 7)))
        try:
            parsed += all(0 <= node.at < len(text) for node in parse(text).walk())
        except FormulaError as error:
            assert 1 <= int(re.findall(r"at character (\d+)", str(error))[-1]) <= len(text) + 1
    assert parsed > 100


@pytest.mark.parametrize(
    ("formulas", "expected"),
    [
        ({"a": "b + 1", "b": "c", "c": "A"}, "depends on itself"),
        ({"age": "AGE / 10"}, '"age" uses "age"'),
        ({"age": "arm == 'Drug'"}, '"age" is a numeric covariate, but a formula ties it to "arm"'),
        ({"site": "cut(half, 0)", "half": "sbp / 2"}, 'ties it to "sbp", which is an outcome'),
        ({"sbp": "log(age)"}, "every column in its formula is also used for a covariate"),
        ({"sbp": "after - before", "age": "after + before"}, "every column in its formula"),
        ({"age": "id == 'P001'"}, "uses the identifier"),
        ({"id": "age"}, "name of the identifier"),
        ({"age": "'years'"}, "uses no column"),
    ],
)
def test_a_formula_that_cannot_be_right_is_refused_before_any_data_is_read(formulas, expected):
    assert expected in problems(formulas)


def test_a_filter_cannot_use_another_file():
    join = {"path": "labs.csv", "columns": {"hb": "AVAL"}}
    assert "from another file" in problems({"low": "hb < 9"}, data={"where": {"low": 0}, "join": [join]})


@pytest.mark.parametrize(
    ("formulas", "tables"),
    [
        ({"sbp": "when(ARM == 'Drug', a, b)"}, {}),
        ({"kept": "took == given", "given": "arm"}, {"populations": {"pp": {"where": {"kept": 1}}}}),
        ({"kept": "arm != 'Low'"}, {"data": {"where": {"kept": 1}}}),
        ({"arm": "when(dose > 0, 'Drug', 'Placebo')"}, {"populations": {"pp": {"where": {"dose": 0}}}}),
    ],
)
def test_a_blind_plan_cannot_reach_the_arm_through_a_formula(formulas, tables):
    assert "could reveal the arm" in problems(formulas, report={"blind": True}, **tables)


def test_a_blind_plan_does_not_open_the_file_that_its_arm_derives_from():
    keys = plan_keys(
        data={"join": [{"path": "key.csv", "columns": {"dose": "dose"}}]},
        variables={"arm": {"formula": "when(dose > 0, 'Drug', 'Placebo')"}},
        report={"blind": True},
    )
    (request,) = requests(build_plan(keys, "plan.toml"))
    assert set(request.names) == {"id", "age", "site", "sbp"}
