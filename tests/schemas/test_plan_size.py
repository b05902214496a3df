import pytest

from support.saving import plan_keys
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal


def named(size, entry):
    return {f"n{number}": entry for number in range(size)}


LISTS = {
    "outcomes": (500, lambda size: {"outcomes": [{"name": name, "column": "sbp"} for name in named(size, None)]}),
    "formulas": (1000, lambda size: {"variables": named(size, {"formula": "sbp + 1"})}),
    "populations": (100, lambda size: {"populations": named(size, {})}),
    "intercurrent events": (100, lambda size: {"events": named(size, {"where": {"site": "A"}})}),
    "joins": (500, lambda size: {"data": {"join": [{"path": "a.csv", "columns": {n: "x"}} for n in named(size, 0)]}}),
    "kinds of harm": (200, lambda size: {"harms": {"path": "a.csv", "term": "t", "kinds": named(size, {"a": 1})}}),
}


@pytest.mark.parametrize("noun", LISTS)
def test_a_list_may_reach_its_limit_but_not_pass_it(noun):
    limit, tables = LISTS[noun]
    build_plan(plan_keys(**tables(limit)), "plan.toml")
    with pytest.raises(Refusal, match=f"has {limit + 1:,} {noun}; the limit is {limit:,}"):
        build_plan(plan_keys(**tables(limit + 1)), "plan.toml")
