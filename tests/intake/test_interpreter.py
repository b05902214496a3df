import ast
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest

from support.saving import plan_keys
from trialflow.intake.cells.column import Findings
from trialflow.intake.derived import derive
from trialflow.intake.derived.interpreter import _Interpreter
from trialflow.intake.frames import FRAME
from trialflow.intake.patients.open_file import OpenFile
from trialflow.readers.sources import Source
from trialflow.readers.table import RawColumn, from_values
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.plan.columns import requests

N = None


def attempt(formula, **columns):
    plan = build_plan(plan_keys(variables={"sbp": {"formula": formula}}), "plan.toml")
    raw = {name: cells if isinstance(cells, RawColumn) else from_values(name, cells) for name, cells in columns.items()}
    first = next(iter(raw.values()))
    source = Source(FRAME, np.arange(len(first.text if first.numbers is None else first.numbers)) + 1, raw)
    opened = OpenFile(source, requests(plan)[0], plan, {}, Findings())
    return derive(plan, ["sbp"], opened.cells).get("sbp"), opened.findings


def result(formula, **columns):
    cells, findings = attempt(formula, **columns)
    assert not findings.problems
    if cells.column.numbers is None:
        return [text or N for text in cells.column.text.to_pylist()]
    return [N if math.isnan(number) else number for number in cells.column.numbers.tolist()]


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        ("-x ** 2 + 2 ** -1", [3, N], [-8.5, N]),
        ("x ** 0 + 1 ** x", [5, N], [2, N]),
        ("log10(x) + sqrt(x) + abs(-x) + log(exp(x / 100))", [100], [113]),
        ("1 < x <= 3", [1, 2, 3, 4, N], [0, 1, 1, 0, N]),
        ("x not in [1, -2]", [1, -2, 3, N], [0, 0, 1, N]),
        ("x or true", [0, N], [1, 1]),
        ("x and false", [1, N], [0, 0]),
        ("not x", ["Yes", "no", "TRUE", ""], [0, 1, 0, N]),
        ("x + 1", ["TRUE", "FALSE", "NA"], [2, 1, N]),
        ("missing(x)", ["a", "NA", ""], [0, 1, 1]),
        ("when(x > 1, 10, missing(x), 20, 30)", [2, N, 0], [10, N, 30]),
        ("when(x > 0, log(x), '')", [1, 0], [0, N]),
        ("x > 0 and 1 / x > 0.4", [2, 0], [1, 0]),
        ("when(x == '<5', 2.5, x)", ["<5", "7,5", ""], [2.5, 7.5, N]),
        ("max(x, 2)", [1, 3, N], [2, 3, N]),
        ("first(x, 'N') == 'y'", ["Y", "", "n"], [1, 0, 0]),
        ("first(x, 'Unknown')", ["A", "a", ""], ["A", "A", "Unknown"]),
        ("cut(x / 10, -1, 0.3)", [-11, -10, 3, N], ["<-1", "-1 to <0.3", ">=0.3", N]),
        ("cut(x, 5) == '>=5'", [4, 5], [0, 1]),
        ("(7 - x) / 7 >= 0.3", [4.9, 4.90001], [1, 0]),
        ("(7 - x) / 7 < 0.3", [4.9], [0]),
        ("(7 - x) / 7 >= 0.3", RawColumn("x", np.array([4.9], np.float32), precision=24), [1]),
        ("x >= 4.9", RawColumn("x", np.array([4.899997711181641]), precision=21), [1]),
        ("x + 0.2 - 0.3 > 0", [0.1], [0]),
        ("x - 4.6", [4.9], [0.3]),
        ("x == 1000000000000", [10**12, 10**12 + 1], [1, 0]),
        ("round(x)", [0.5, 2.5, -2.5, 2.49, N], [1, 3, -3, 2, N]),
        ("round(x, 2) + round(x * 10, -1)", [2.675], [32.68]),
        ("x == 'Female'", RawColumn("x", np.array([1.0, 2.0]), value_labels={"1": "Male", "2": "Female"}), [0, 1]),
        ("x > '2020-02-29'", ["01MAR2020", "29FEB2020", ""], [1, 0, N]),
        ("min(first(x, '2020-06-01'), '2020-05-01')", ["13/01/2020", ""], ["2020-01-13", "2020-05-01"]),
    ],
)
def test_a_formula_gives_what_the_manual_says(formula, x, expected):
    assert result(formula, x=x) == expected


@pytest.mark.parametrize(
    "spellings",
    [
        ["2020-03-01", "2020-03-01T23:59:00Z", "2020/3/1 08:00", "20200301", "2020-Mar-01", 20200301],
        ["01MAR2020", "01MAR2020:08:30:00", "1 March 2020", "1-Mar-2020", "March 1st, 2020", "Mar. 1 2020"],
        ["01/03/2020", "1.3.2020", "01-03-2020 2:30 PM"],
        ["03/01/2020", "3/1/2020"],
    ],
)
def test_dates_are_read_in_any_usual_spelling(spellings):
    settles = "02/28/2020" if spellings[0] == "03/01/2020" else "28/02/2020"
    assert result("days('2020-02-28', x)", x=[*spellings, settles, N]) == [2] * len(spellings) + [0, N]


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        ("log(x)", [1, 0, N, -1], "2 cells are beyond what log can take at character 5:\n  row 2: 0   row 4: -1\n"),
        ("1 / x > 2", [1, 0], "row 2: 0"),
        ("0 / (x + 0.2 - 0.3)", [0.1], "no finite result"),
        ("exp(x)", [1000], "no finite result"),
        ("x > 1", [1, math.inf], "infinite"),
        ("x * 2", ["1", "<5"], 'row 2: "<5"'),
        ("x == 1", ["M", "F"], "not numbers"),
        ("x and true", [1, 2], "row 2: 2"),
        ("not x + 1", [0, 1], "neither 1 nor 0"),
        ("x + 'a'", [1], "needs a number but has text at character 5"),
        ("x - 1", ["2020-01-01"], "days(from, to)"),
        ("days(x, '2021-01-01')", ["01/02/2020", "03/03/2020"], "1 cell is open to both readings:\n  row 1"),
        ("days(x, '2021-01-01')", ["13/02/2020", "14/02/2020", "02/13/2020"], "unlike the rest:\n  row 3"),
        ("days(x, '2021-01-01')", ["2020-02", "01JAN50", "2021-02-29", "9999-12-31", 43831], "5 cells are not a full"),
        ("days(x, '01/02/2021')", ["2020-01-01"], "needs a date at character 9"),
    ],
)
def test_a_value_that_a_formula_cannot_use_is_refused(formula, x, expected):
    cells, findings = attempt(formula, x=x)
    assert cells is None and expected in "".join(findings.problems)
    assert not any("row " in problem.summary for problem in findings.problems)


def test_a_misspelt_label_and_an_unlisted_code_are_warned_of():
    assert '"Femal"' in attempt("x == 'Femal'", x=["Female", "Male"])[1].warnings[0].message
    assert "holds 999" in attempt("x > 5", x=[*range(30), 999, 999])[1].warnings[0].message


BINARY = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge, ast.Eq: operator.eq},
}


def exactly(node, row):
    """Python's own parse of a formula, in exact fractions, with SQL's rules for None."""
    match node:
        case ast.Constant(value):
            return Fraction(str(value))
        case ast.Name(name):
            return N if row[name] is N else Fraction(str(row[name]))
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            values = exactly(left, row), exactly(right, row)
            return N if N in values else Fraction(BINARY[type(op)](*values))
        case ast.UnaryOp(op, operand):
            value = exactly(operand, row)
            return N if value is N else 1 - value if isinstance(op, ast.Not) else -value
        case ast.BoolOp(op, parts):
            values, settles = [exactly(part, row) for part in parts], int(isinstance(op, ast.Or))
            return settles if settles in values else N if N in values else 1 - settles
    values = [exactly(part, row) for part in node.args]
    if node.func.id == "when":
        return N if values[0] is N else values[1] if values[0] else values[2]
    if node.func.id == "first":
        return next((value for value in values if value is not N), N)
    return N if N in values else {"min": min, "max": max}[node.func.id](values)


def random_formula(draw, kind, depth):
    shapes = {
        "n": ["n + n", "n - n", "n * n", "n / 7", "-n", "(n)", "(t)", "when(t, n, n)", "first(n, n)", "min(n, n)"],
        "t": ["t and t", "t or t", "not t", "(t)", "n < n", "n >= n", "n == n", "n <= n"],
    }[kind]
    if depth <= 0:
        shapes = ["a", "b", "c", "0.1", "0.3", "2"] if kind == "n" else shapes[4:]
    pieces = draw.choice(shapes).replace("(", "( ").replace(")", " )").replace(",", " ,").replace("-", "- ").split()
    return " ".join(random_formula(draw, each, depth - 1) if each in ("n", "t") else each for each in pieces)


@pytest.mark.slow
def test_random_formulas_agree_with_exact_arithmetic_on_pythons_parse():
    draw = random.Random(2)
    rows = [{name: draw.choice([N, 0.0, 0.1, 0.2, 0.3, -0.7, 2.1, 4.9]) for name in "abc"} for _ in range(40)]
    columns = {name: [row[name] for row in rows] for name in "abc"}
    for _ in range(150):
        formula = random_formula(draw, draw.choice("nt"), 3)
        tree = ast.parse(formula, mode="eval").body
        if any(isinstance(node, ast.Name) and node.id in columns for node in ast.walk(tree)):
            expected = np.array([exactly(tree, row) for row in rows], dtype=float)
            np.testing.assert_allclose(np.array(result(formula, **columns), float), expected, 1e-11, err_msg=formula)


def warnings_of(formula, **columns):
    cells, findings = attempt(formula, **columns)
    assert cells is not None
    return list(dict.fromkeys(warning.message for warning in findings.warnings))


def dates_from(start, days):
    return (np.datetime64(start) + np.asarray(days).astype(int)).astype(str).tolist()


RANDOMIZED = dates_from("2024-01-02", np.arange(30) * 11)
BORN = dates_from("1935-06-01", np.arange(30) * 700)
SINCE = "days(x, '2025-06-30')"


@pytest.mark.parametrize(
    "time", ["T09", " 09", "T09Z", "T09+01:00", "T0930", "T093015.5", "T-:30", "T09:-:15", " 9 PM", ":09", " UN:UN"]
)
def test_a_date_with_a_partial_time_is_read(time):
    assert result("days('2024-01-01', x)", x=[day + time for day in ("2024-01-05", "20240105", "05JAN2024")]) == [4] * 3


@pytest.mark.parametrize(
    ("formula", "of_dates", "of_blanks"),
    [
        ("x <= '2024-06-30'", [1, 0, N], N),
        ("'2024-01-01' < x < '30JUN2024'", [1, 0, N], N),
        ("x == '2024-01-31'", [1, 0, N], N),
        ("x not in ['2024-01-31', '2020-01-01']", [0, 1, N], N),
        ("x <= 20240630", [1, 0, N], N),
        ("first(x, '2024-12-31') > '2024-06-30'", [0, 1, 1], 1),
        ("min(x, '2024-06-30')", ["2024-01-31", "2024-06-30", N], N),
    ],
)
def test_dates_are_compared_with_a_constant_even_if_compact_or_all_blank(formula, of_dates, of_blanks):
    for x in (["2024-01-31", "2024-07-01", ""], ["20240131", "20240701", ""], [20240131, 20240701, N]):
        assert result(formula, x=x) == of_dates and not warnings_of(formula, x=x)
    for x in (["", "NA"], [N, N]):
        assert result(formula, x=x) == [of_blanks] * 2 and not warnings_of(formula, x=x)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        *(([*RANDOMIZED, day], f"has {day} in row 31") for day in ("1900-01-01", "1899-12-30", "1960-01-01")),
        ([*RANDOMIZED, "01JAN1970:00:00:00"], 'missing_values = { x = ["01JAN1970:00:00:00"] }'),
        (["1900-01-01"] * 3, "rows 1, 2 and 3"),
        (["2024-01-05", *["1900-01-01"] * 30], "and 20 more"),
        ([*BORN, "1900-01-01"], "row 31, which databases write"),
        ([*BORN, *["1970-01-01"] * 3], "rows 31, 32 and 33"),
        (["1905-07-16", "1905-07-15"], "bare year"),
        ([*RANDOMIZED, "2042-03-05", "2014-03-05"], "rows 31 and 32 that lies many years"),
        ([*BORN, "2051-03-05"], "row 31 that lies many years"),
    ],
)
def test_a_date_that_is_not_what_it_seems_draws_a_warning_with_its_rows(x, expected):
    (warning,) = warnings_of(SINCE, x=x)
    assert expected in warning and "03-05" not in warning


@pytest.mark.parametrize("day", ["0001-01-01", "1753-01-01 00:00:00", "31/12/9999"])
def test_a_placeholder_outside_the_years_that_are_read_is_refused_with_its_cure(day):
    (problem,) = attempt(SINCE, x=[*RANDOMIZED, day])[1].problems
    assert "row 31" in problem and f'missing_values = {{ x = ["{day}"] }}' in problem


def test_ordinary_dates_draw_no_warning():
    random = np.random.default_rng(1)
    columns = [RANDOMIZED, [*BORN, "1960-01-01", "1970-01-01"], dates_from("1895-01-01", np.arange(200) * 61)]
    for size in (5, 12, 40, 400):
        columns.append(dates_from("1960-01-01", random.normal(0, 12 * 365, size)))
        columns.append([f"{year}-01-01" for year in random.integers(1950, 1985, size)])
        columns.append(dates_from("2024-01-01", -random.exponential(5 * 365, size)))
    assert [warnings_of(SINCE, x=x) for x in columns] == [[]] * len(columns)
    assert not warnings_of(f"when(x == '1900-01-01', '', {SINCE})", x=[*RANDOMIZED, "1900-01-01"])
    assert warnings_of("days('1900-01-01', x)", x=[*RANDOMIZED, "1900-01-01"])


@pytest.mark.parametrize("formula", ["x - 20240101", "first(x, 0) + 30", "x >= 2024", "x < 2024-06-30", "cut(x, 2024)"])
def test_compact_dates_that_are_taken_for_numbers_draw_a_warning(formula):
    (warning,) = warnings_of(formula, x=[20240131, 20240301, N])
    assert "looks like dates" in warning and "rows 1 and 2" in warning
    assert not warnings_of(formula, x=[20240131, 20245301, 19993456, 23000000])


@pytest.mark.parametrize("shape", ["0 <= ({}) <= 5", "'a' == when({}, 'a', 'b') == 'a'"])
def test_a_chain_within_a_chain_is_worked_out_once(monkeypatch, shape):
    formula, chains, logic = "x", [], _Interpreter.logic
    for _ in range(10):
        formula = shape.format(formula)
    monkeypatch.setattr(_Interpreter, "logic", lambda *given: chains.append(given[1]) or logic(*given))
    assert result(formula, x=[1, N]) == [1, N]
    assert len(chains) == 10
