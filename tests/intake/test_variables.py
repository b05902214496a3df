import numpy as np
import pytest

from support.saving import read_trial, refusal, simulated

FRAME = simulated()
THREE_ARMS = FRAME.assign(arm=np.resize(["Dose 10", "Placebo", "Dose 5"], 40))


def test_arms_default_to_the_reference_and_then_natural_order(tmp_path):
    trial = read_trial(tmp_path, THREE_ARMS, treatment={"reference": "PLACEBO", "labels": {"dose 5": "Low"}})
    assert trial.summary.arm_labels == {"PLACEBO": "PLACEBO", "Dose 5": "Low", "Dose 10": "Dose 10"}
    assert tuple(trial.arm.cat.categories) == trial.summary.arms == ("PLACEBO", "Dose 5", "Dose 10")
    assert list(trial.arm[:3]) == ["Dose 10", "PLACEBO", "Dose 5"]


def test_declared_arms_keep_the_plans_order_and_leave_the_fingerprint_alone(tmp_path):
    trial = read_trial(tmp_path, THREE_ARMS, treatment={"arms": ["Dose 10", "Placebo", "Dose 5"]})
    assert (list(trial.arm.cat.codes[:3]), trial.summary.reference) == ([0, 1, 2], "Placebo")
    assert trial.summary.fingerprint == read_trial(tmp_path, THREE_ARMS).summary.fingerprint


def test_an_arm_that_the_plan_names_is_never_missing(tmp_path):
    trial = read_trial(tmp_path, FRAME.replace("Placebo", "NA"), treatment={"reference": "NA"})
    assert trial.summary.arms == ("NA", "Drug")


@pytest.mark.parametrize(
    ("frame", "tables", "words"),
    [
        (FRAME.assign(arm=["", *FRAME["arm"][1:]]), {}, "is the arm, but 1 cell is missing"),
        (THREE_ARMS, {"treatment": {"arms": ["Placebo", "Dose 5"]}}, "14 cells are outside [treatment] arms"),
        (FRAME, {"treatment": {"arms": ["Placebo", "Drug", "X"]}}, 'no patient in the arm "X"'),
        (FRAME, {"treatment": {"reference": "Control"}}, 'It holds "Drug", "Placebo"'),
        (FRAME, {"treatment": {"labels": {"X": "x"}}}, 'has no arm "X"'),
        (FRAME, {"treatment": {"labels": {"Drug": "Placebo"}}}, "one label"),
        (FRAME.assign(arm="Placebo"), {}, "has one arm"),
        (FRAME.assign(arm=np.arange(40) % 21), {"treatment": {"reference": 0}}, "limit is 20 arms"),
        (FRAME.assign(sbp=np.resize([1, np.nan], 40)), {}, 'missing for everyone in the arm "Drug"'),
        (FRAME, {"treatment": {"strata": ["site"]}}, "is a stratum, but 4 cells are missing"),
        (FRAME.assign(c=["", *range(39)]), {"treatment": {"cluster": "c"}}, "is the cluster, but 1 cell is missing"),
        (
            FRAME.assign(c=[0, *range(39)]),
            {"treatment": {"cluster": "c"}},
            "1 cluster with patients in more than one arm",
        ),
        (
            FRAME.assign(c=np.arange(40) % 4, s=np.arange(40) // 20),
            {"treatment": {"cluster": "c", "strata": ["s"]}},
            'more than one stratum of "s"',
        ),
        (FRAME, {"covariates": {"numeric": ["SBP"]}}, 'both a numeric covariate and, as "sbp", an outcome'),
        (
            FRAME,
            {"data": {"join": [{"path": "trial.csv", "columns": {"age": "sbp"}}]}},
            'both a numeric covariate and, as "sbp", an outcome',
        ),
        (FRAME.assign(site="(Missing)"), {"analysis": {"subgroups": ["site"]}}, "spelt like the subgroup"),
        (
            simulated(170).assign(a=range(170), b=range(170), c=range(170)),
            {"covariates": {"categorical": ["a", "b", "c"]}},
            "make 511 columns",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_data_at_odds_with_the_design_is_refused(tmp_path, frame, tables, words):
    (problem,) = refusal(tmp_path, frame, **tables).problems
    assert words in problem


def test_a_column_may_serve_several_outcomes_or_be_a_stratum_and_a_covariate(tmp_path):
    frame = FRAME.assign(
        site=np.arange(40) // 20, sbp=np.resize([0, 0, 1], 40), c=np.arange(40) // 20 * 2 + np.arange(40) % 2
    )
    outcomes = [{"name": kind, "column": "sbp", "type": kind} for kind in ("binary", "count")]
    trial = read_trial(tmp_path, frame, treatment={"strata": ["site"], "cluster": "c"}, outcomes=outcomes)
    assert list(trial.outcomes["binary"]) == list(trial.outcomes["count"]) == list(frame["sbp"])
    assert list(trial.strata["site"]) == list(trial.covariates["site"]) == ["0"] * 20 + ["1"] * 20
    assert list(trial.cluster) == list(frame["c"].astype(str))


def test_a_covariate_missing_for_everyone_and_a_factor_of_one_level_are_valid(tmp_path):
    trial = read_trial(tmp_path, FRAME.assign(age=np.nan, site="A"))
    assert trial.covariates["age"].isna().all()
    assert not trial.summary.warnings


def test_a_covariate_missing_mostly_in_one_arm_draws_a_warning(tmp_path):
    frame = FRAME.assign(age=FRAME["age"].mask((FRAME["arm"] == "Drug") & (FRAME.index < 30)))
    (warning,) = read_trial(tmp_path, frame).summary.warnings
    assert '15 of 20 in "Drug" but 0 of 20 in "Placebo"' in warning
    assert not read_trial(tmp_path, frame, report={"blind": True}).summary.warnings


@pytest.mark.parametrize(
    "change", [("id", "Q"), ("arm", "Drug"), ("age", 1), ("age", np.nan), ("site", "None"), ("sbp", 0)]
)
def test_any_changed_cell_changes_the_fingerprint(tmp_path, change):
    frame = FRAME.copy()
    frame.loc[0, change[0]] = change[1]
    assert read_trial(tmp_path, frame).summary.fingerprint != read_trial(tmp_path, FRAME).summary.fingerprint


def test_compact_dates_that_are_analysed_as_numbers_draw_a_warning(tmp_path):
    (warning,) = read_trial(tmp_path, simulated().assign(sbp=[20240131, 20240215] * 20)).summary.warnings
    assert "looks like dates" in warning and "analysed as numbers" in warning
