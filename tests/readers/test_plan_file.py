import pytest

from trialflow.readers.plan_file import parse_plan, read_plan_bytes
from trialflow.schemas.refusal import Refusal

PLAN = """\
[study]
id = "SIM"
title = "Zürich – simulated"
[data]
path = "trial.csv"
where = { day = 2024-03-01 }
[treatment]
column = "arm"
reference = 0
[[outcomes]]
name = "y"
column = "y"
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_a_plan_reads_however_an_editor_saved_it(encoding, line_end):
    plan = parse_plan(PLAN.replace("\n", line_end).encode(encoding), "plan.toml")
    assert (plan.study.title, plan.data.where) == ("Zürich – simulated", {"day": "2024-03-01"})


def test_a_plan_pasted_with_non_breaking_spaces_reads():
    assert parse_plan(PLAN.replace(" =", "\u00a0=").encode(), "plan.toml").study.id == "SIM"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("column = “arm”", "straight quotes"),
        ("column = arm", "needs quotes"),
        ('column = "C:\\Users"', "forward slashes"),
        ("column = True", "lower case"),
        ("[data]", "only once"),
    ],
)
def test_a_toml_mistake_is_shown_with_its_line(line, hint):
    with pytest.raises(Refusal, match=r"plan\.toml: line 8 ") as caught:
        parse_plan(PLAN.replace('column = "arm"', line).encode(), "plan.toml")
    assert line in str(caught.value)
    assert hint in str(caught.value)


@pytest.mark.parametrize("content", [b"", b"\x00\x01\xff", b"a = " + b"[" * 5000, b"a = " + b"9" * 5000, b'a = "'])
def test_what_is_no_plan_is_refused_by_name(content):
    with pytest.raises(Refusal, match=r"^plan\.toml: "):
        parse_plan(content, "plan.toml")


def test_a_plan_past_the_limit_is_refused_without_being_read_whole(tmp_path):
    (tmp_path / "plan.toml").write_bytes(b"#" * 3_000_000)
    content = read_plan_bytes(tmp_path / "plan.toml")
    assert len(content) == 1_000_001
    with pytest.raises(Refusal, match="limit of 1 MB"):
        parse_plan(content, "plan.toml")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (-1, "at least 0, not -1"),
        ("true", "a number, not true"),
        (2.5, "a whole number, not 2.5"),
        ('"few"', 'a whole number, not "few"'),
    ],
)
def test_the_limit_on_lost_patients_is_a_count(value, expected):
    with pytest.raises(Refusal, match=rf"\[data\] lose_at_most must be {expected}"):
        parse_plan(PLAN.replace("[data]", f"[data]\nlose_at_most = {value}").encode(), "plan.toml")
