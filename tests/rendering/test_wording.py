"""What the report says follows from what was planned and found."""

import re
from dataclasses import replace

import numpy as np
import pytest

from support.reports import ARMS, EVENT, RUN, SCORE, Report, cells, made, part, said, simulated, three_arms
from trialflow.rendering.charts.canvas import draw_images
from trialflow.schemas.provenance import Changes


def test_the_sentence_has_estimate_unit_interval_p_value_and_missing_count():
    frame = simulated(ARMS)
    means = frame.groupby("arm")["score"].mean()
    missing = frame["score"].isna().sum()
    (sentence,) = made(primary="complete_case", decimals=3).headlines
    assert re.fullmatch(
        rf"Score: Compared with Placebo, the mean was higher with Active \(difference in means "
        rf"{means['Active'] - means['Placebo']:.3f} points, 95% CI \d\.\d{{3}} to \d\.\d{{3}}, p=0\.00\d\); "
        rf"the outcome was missing for {missing} \({missing / 1.7:.1f}%\) of 170 patients\. "
        r"The plan does not say which direction is better\.",
        sentence,
    )


@pytest.mark.parametrize(
    ("keys", "words"), [({}, " ("), ({"better": "higher"}, ", a benefit ("), ({"better": "lower"}, ", a harm (")]
)
def test_benefit_and_harm_are_named_only_when_the_plan_says_which_way_is_better(keys, words):
    assert f"was higher with Active{words}" in made(**keys).headlines[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("better", "margin", "verdict", "limit"),
    [("higher", 1.5, "shown", "−1.5"), ("lower", 1.5, "not shown", "1.5"), ("lower", 10, "shown", "10")],
)
def test_non_inferiority_is_concluded_in_the_planned_direction(better, margin, verdict, limit):
    result = made(better=better, margin=margin)
    assert f"Active was {verdict} to be non-inferior" in result.headlines[0]
    assert f"non-inferiority limit {limit} points" in result.headlines[0]
    assert cells(result.table("Conclusions"))[1][-1] == f"Non-inferiority {verdict}"


@pytest.mark.slow
def test_a_small_p_value_after_a_failed_test_of_a_fixed_sequence_shows_nothing():
    frame = simulated(ARMS).assign(noise=np.resize([1.0, 2.0], 170))
    noise = {"name": "noise", "column": "noise"}
    result = Report(frame, outcomes=[noise, SCORE], analysis={"multiplicity": "fixed_sequence"})
    assert "was not shown to differ" in result.headlines[0]
    assert re.search(
        r"not tested with Active, since the fixed sequence had stopped .* nominal p=0\.00", result.headlines[1]
    )
    assert [row[-1] for row in cells(result.table("Conclusions"))[1::2]] == ["Difference not shown", "Not tested"]
    assert next(row for row in cells(result.table("Score: primary")) if row[0] == "p-value")[-1].endswith("(nominal)")


@pytest.mark.slow
def test_an_odds_ratio_with_no_events_is_not_estimable_and_says_why():
    frame = simulated(ARMS)
    frame.loc[frame["arm"] == "Active", "event"] *= 0
    result = made(EVENT, frame, measures=["odds_ratio", "ratio"], tipping_point=True, subgroups=["sex"])
    assert 'odds ratio not estimable: Arm "Active" has no events' in result.headlines[0]
    table = result.table("Relapse: primary analysis")
    assert ["Estimate (SE of log)", "Reference", "NE"] in cells(table)
    assert "NE: not estimable." in map(str, table.notes) and 'odds ratio: Arm "Active" has no events' in said([table])
    assert "nan" not in re.findall(r"\w+", said(result.document.sections))
    assert draw_images(result.document.displays, svg=True, png=False)


@pytest.mark.slow
def test_a_warning_about_several_outcomes_is_on_the_first_page_once():
    frame = simulated(ARMS)
    frame["site"] = np.where(np.arange(170) % 40 == 0, "small", "large")
    treatment = {"column": "arm", "reference": "Placebo", "strata": ["site"]}
    result = Report(frame, outcomes=[SCORE, EVENT], treatment=treatment)
    assert part(result, "Summary").count("Some stratum has fewer") == 1
    assert "Every outcome: Some stratum" in part(result, "Summary")
    assert "allowing for strata" not in said(result.document.sections)


def test_methods_name_what_ran_and_nothing_else():
    result = made(estimators=["ps"], covariate_sets=["mim"], inference="sandwich", truncate_weights=4)
    text = part(result, "Estimand")
    assert "Covariates age, weight and sex." in text and "the arm on the covariates" in text
    assert cells(result.table("Covariate columns"))[0][1] == "age; weight; weight observed; sex = M"
    assert "Capped at 4 times" in text and "The plan states no estimand." in text
    assert not re.search("Bootstrap|Outcome model|Regression adjusted|Strata|Clusters", text)


def test_a_primary_analysis_of_covariance_is_said_to_assume_other_things():
    result = made(primary="ancova", inference="model")
    assumption = "(analysis of covariance) leaves out the patients with no outcome, so it assumes that its linear model"
    assert assumption in part(result, "Summary")
    assert "missing at random" not in part(result, "Summary")
    assert "Variance of the intervals: model-based. For the other estimators: jackknife." in part(result, "Results")


def test_with_nothing_missing_the_report_says_so_and_draws_no_empty_figure():
    result = made(frame=simulated(ARMS, complete=True), tipping_point=True)
    assert "; no outcome was missing." in result.headlines[0]
    assert "No outcome and no covariate is missing" in part(result, "Missing data")
    assert not [each for each in result.document.displays if re.search("Patterns|probability|tipping", each.title)]


@pytest.mark.slow
def test_a_level_too_small_to_analyse_is_listed_with_the_reason():
    frame = simulated(ARMS)
    frame.loc[[0, 100], "sex"] = "X"
    figure = made(frame=frame, subgroups=["sex"], adjust_for=["age"]).figure("by subgroup")
    assert "X, not in the test (1/1 and 1/1) not analysed" in figure.alt
    assert any(str(note).startswith("sex: X: ") for note in figure.notes)


@pytest.mark.slow
def test_the_tipping_point_has_its_direction_and_unit():
    result = made(tipping_point=True, decimals=1)
    (shift,) = result.results.tipping_points["shift"]
    assert (
        f"no longer be shown if the missing outcomes of Active averaged {-shift:.1f} points lower"
        in result.headlines[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("better", "sign"), [("lower", -1), ("higher", 1)])
def test_the_best_case_is_the_one_that_favours_the_compared_arm(better, sign):
    rows = cells(made(EVENT, better=better, tipping_point=True).table("best and worst"))
    value = {row[0].split()[0]: sign * float(row[1].split()[0].replace("−", "-")) for row in rows[1:]}
    assert value["Best"] > value["Primary"] > value["Worst"]


@pytest.mark.slow
def test_baseline_table_equals_pandas():
    result = three_arms()
    rows = cells(result.table("Baseline"))
    weight = result.frame.groupby("arm", sort=False)["weight"]
    at = rows.index(["weight"])
    assert rows[at + 1][1:4] == [f"{values.mean():.1f} ({values.std():.1f})" for _, values in weight]
    assert [cell.split()[0] for cell in rows[at + 3][1:4]] == [str(values.isna().sum()) for _, values in weight]


@pytest.mark.slow
def test_changes_give_counts_plan_keys_and_estimates_before_and_after():
    before, now = made(frame=simulated(ARMS, seed=2), primary="reg", decimals=2), made(decimals=2)
    old, new = (each.results.estimates.query("primary") for each in (before, now))
    changes = Changes("EARLIER", 168, 170, 5, 3, {"age": 4}, (("analysis.primary", '"reg"', "not set"),), old)
    now.run = replace(RUN, changes=changes)
    assert "EARLIER, had 168 patients, and this one has 170. Patients added: 5; removed: 3." in part(now, "Changes")
    assert cells(now.table("Cells changed")) == [["age", "4"]]
    assert cells(now.table("Changes to the plan")) == [["analysis.primary", '"reg"', "not set"]]
    _, earlier, later = cells(now.table("before and now"))[1]
    assert earlier.startswith(f"{old['estimate'].item():.2f} (") and "Regression adjusted" in earlier
    assert later.startswith(f"{new['estimate'].item():.2f} (")


@pytest.mark.slow
def test_an_earlier_estimate_of_another_type_is_not_printed_in_this_runs_unit():
    old = made(EVENT, type="continuous").results.estimates.query("primary")
    now = made(EVENT)
    now.run = replace(RUN, changes=Changes("EARLIER", 170, 170, 0, 0, {}, (("outcomes.event.type", "", ""),), old))
    assert cells(now.table("before and now"))[1][1].startswith(f"{old['estimate'].item():.3f}".replace("-", "−"))


@pytest.mark.slow
def test_provenance_has_hashes_seed_steps_check_and_command():
    result = three_arms()
    text = part(result, "Provenance")
    assert all(each in text for each in (RUN.plan_sha256, RUN.inputs[0].sha256, RUN.command, "20240101", "numpy 2.4.0"))
    assert cells(result.table("Steps")) == [["Bootstrap", "2", "1", "1.8"]]
    largest = float(re.search(r"largest difference was (\S+),", part(result, "Independent check"))[1].replace("−", "-"))
    assert largest == pytest.approx(result.results.checks["difference"].max(), rel=0.05, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("treatment", [None, {"column": "arm", "reference": "Placebo"}])
def test_a_blind_report_has_nothing_by_arm(treatment):
    result = Report(simulated(ARMS), treatment=treatment, report={"blind": True, "formats": ["html", "rtf"]})
    assert "estimates.csv" not in result.files
    assert not [name for name, content in result.files.items() if re.search(b"Placebo|Active|N=80|N=90", content)]
    assert {row["group1"] for row in result.csv("ard.csv")} == {"", "outcome_status"}
    assert f"missing for {result.frame['score'].isna().sum()} (" in result.headlines[0]


@pytest.mark.slow
def test_best_and_worst_cases_say_whether_non_inferiority_survives():
    words = part(made(EVENT, better="lower", margin=0.2, tipping_point=True), "Results")
    assert re.search(r"Best case:.*? Non-inferiority shown Worst case:.*? Non-inferiority not shown", words)


@pytest.mark.slow
def test_the_methods_name_only_what_the_primary_analysis_used():
    plain = part(made(primary="ancova", truncate_weights=2), "Estimand")
    assert "usual propensity. Not used by the primary estimator." in plain
    complete = part(made(primary="complete_case_ipw"), "Estimand")
    assert "Covariates age and sex, in the completeness model only." in complete
    assert "having the outcome and every covariate, on the covariates." in complete
    assert "every covariate, on the covariates. Not used" not in complete


def test_a_footnote_leaves_out_the_covariates_that_the_set_does():
    frame = simulated(ARMS)
    result = made(frame=frame, covariate_sets=["fully_observed"])
    named = set(re.split(", | and ", re.search(r"Covariates: (.*?)\.", part(result, "Results"))[1]))
    assert named == {name for name in result.plan.covariates.names if frame[name].notna().all()}
    assert named < set(result.plan.covariates.names)


def test_one_patient_who_lacks_the_outcome_is_not_described():
    frame = simulated(ARMS, complete=True)
    frame.loc[0, "score"] = np.nan
    assert "would describe single patients" in part(made(frame=frame), "Missing data")
