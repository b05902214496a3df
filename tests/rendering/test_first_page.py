"""The first page tells a reader who goes no further what was tested, which way is better, and what disagrees."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import survdiff
from statsmodels.stats.contingency_tables import StratifiedTable

from support.reports import ARMS, EVENT, SCORE, Report, cells, made, part, said, simulated
from trialflow.analysis.looks import monitor, monitored_contrast, with_looks
from trialflow.analysis.steps import analyse_with_fits
from trialflow.intake.frames import trial_from_frame

QUICK = {"estimators": ["ps"], "covariate_sets": ["mim"]}
TIME = {"name": "time", "column": "time", "type": "time_to_event", "status": "status", "event": 1, "unit": "days"}


def few_events(placebo, active):
    """So many events among the 200 patients of each arm, and everyone else followed to the end."""
    frame = pd.DataFrame({"id": range(400), "arm": ["Placebo", "Active"] * 200, "time": 1.0, "status": 0})
    for first, events in enumerate((placebo, active)):
        rows = first + 2 * np.arange(events)
        frame.loc[rows, "time"], frame.loc[rows, "status"] = np.linspace(0.1 + first / 50, 0.9, events), 1
    return frame


@pytest.mark.parametrize(("placebo", "disagrees"), [(10, True), (7, False), (20, False)])
def test_it_says_when_the_log_rank_test_disagrees_with_the_conclusion(placebo, disagrees):
    frame = few_events(placebo, 3)
    report = Report(frame, covariates={}, outcomes=[TIME | {"primary": "cox", "estimators": ["cox"]}])
    log_rank = survdiff(frame["time"], frame["status"], frame["arm"])[1]
    assert ((log_rank < 0.05) != report.results.conclusions["shown"].item()) == disagrees
    assert ('The log-rank test disagrees with the conclusion for arm "Active"' in part(report, "Summary")) == disagrees


def test_it_says_when_the_cochran_mantel_haenszel_test_does():
    frame = few_events(10, 3)
    outcome = {"name": "y", "column": "status", "type": "binary", "primary": "mantel_haenszel", "measures": ["ratio"]}
    report = Report(frame, covariates={}, outcomes=[outcome | {"estimators": ["mantel_haenszel"]}])
    assert StratifiedTable([pd.crosstab(frame["arm"], frame["status"]).to_numpy()]).test_null_odds().pvalue < 0.05
    assert "was not shown to differ" in report.headlines[0]
    assert "Cochran–Mantel–Haenszel test disagrees" in part(report, "Summary")


def test_a_comparison_of_counts_says_that_it_takes_follow_up_to_be_equal():
    report = made({"name": "visits", "column": "visits", "type": "count"}, measures=["ratio"], **QUICK)
    assert all("takes follow-up to be equal" in text for text in (report.headlines[0], said([report.table("primary")])))
    assert "follow-up to be equal" not in said(made(**QUICK).document.sections)


@pytest.mark.slow
@pytest.mark.parametrize(("better", "chance"), [("lower", "risk"), ("higher", "proportion")])
def test_a_binary_outcome_has_its_counts_before_the_estimate_and_a_good_event_is_no_risk(better, chance):
    report = made(EVENT, better=better, tipping_point=True, **QUICK)
    events, observed = report.frame.query("arm == 'Active'")["event"].agg(["sum", "count"])
    counts, estimates = cells(report.table("Results in each arm"))
    assert counts[2].startswith(f"{events:.0f}/{observed:.0f} ({100 * events / observed:.1f}%)")
    assert estimates[0] == f"Estimated {chance} (%)"
    assert ("risk" in (part(report, "Summary") + part(report, "Results")).lower()) == (chance == "risk")
    assert f"{better.capitalize()} is better." in report.headlines[0]


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"better": "higher"}, "Proportion"),
        ({"better": "lower"}, "Risk"),
        ({"better": "higher", "measures": ["rmst_difference", "difference"]}, "Risk"),
    ],
)
def test_nor_is_a_good_event_in_time(keys, name):
    report = Report(few_events(30, 20), covariates={}, outcomes=[TIME | {"horizon": 0.8} | QUICK | keys])
    assert any(row[0].startswith(f"{name} by 0.8 days") for row in cells(report.table("primary analysis")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "better", "claim"),
    [
        (0, "higher", "The benefit would no longer be shown .* lower than"),
        (0, "lower", "The harm would no longer be shown .* lower than"),
        (0, None, "The higher mean would no longer be shown .* lower than"),
        (-1.5, "higher", "A benefit would be shown .* higher than"),
        (-3, "higher", "A harm would be shown .* lower than"),
        (-3, None, "A lower mean would be shown .* lower than"),
    ],
)
def test_a_tipping_point_says_whether_it_tips_to_benefit_or_to_harm(effect, better, claim):
    frame = simulated(ARMS)
    frame["score"] += effect * (frame["arm"] == "Active")
    report = made(frame=frame, tipping_point=True, **QUICK, **({"better": better} if better else {}))
    assert re.search(claim, part(report, "Results"))


def test_it_has_a_plain_date_and_says_whether_it_is_blind():
    assert "Unblinded, made on 1 March 2024" in part(made(**QUICK), "Summary")
    blind = Report(simulated(ARMS), report={"blind": True, "formats": ["rtf"]})
    assert "Blind, made on 1 March 2024" in part(blind, "Summary")


def test_the_many_contrasts_of_one_outcome_are_a_table():
    report = made(frame=simulated(dict.fromkeys(["Placebo", *"ABCDEF"], 30)), better="higher", adjust_for=[], **QUICK)
    assert "Compared with" not in part(report, "Summary")
    assert "higher is better" in said([report.table("Primary outcomes")])


def test_an_assumption_that_several_kinds_of_outcome_share_is_printed_once():
    logarithm = SCORE | {"name": "log", "label": "Logarithm", "scale": "log"}
    ordinal = {"name": "grade", "column": "event", "type": "ordinal", "order": [0, 1]}
    report = Report(simulated(ARMS), outcomes=[SCORE, logarithm, ordinal], analysis=QUICK)
    assert part(report, "Summary").count("(missing at random)") == 1
    assert part(report, "Assumptions").count("Outcomes are missing at random") == 1


def test_an_outcome_on_the_log_scale_is_described_apart_from_a_plain_one():
    logarithm = SCORE | {"name": "log", "label": "Logarithm", "scale": "log"}
    report = Report(simulated(ARMS), outcomes=[SCORE, logarithm], analysis=QUICK)
    assert re.search("For Score: +Estimator .* For Logarithm: +Estimator ", part(report, "Primary analyses"))
    scales = "in standard deviations of the outcome or in standard deviations of the outcome's logarithm."
    assert scales in part(report, "Independent check")


def test_a_proper_name_keeps_its_capitals():
    report = made(EVENT, primary="mantel_haenszel", estimators=["ps"])
    assert "(Mantel–Haenszel) leaves out the patients" in part(report, "Summary")
    assert "mantel" not in said(report.document.sections)


def test_a_subgroup_gives_the_patients_who_have_an_outcome():
    report = made(subgroups=["sex"], **QUICK)
    women = report.frame.query("sex == 'F'").groupby("arm")["score"].agg(["count", "size"])
    assert "F ({}/{} and {}/{})".format(*women.loc["Active"], *women.loc["Placebo"]) in report.figure("by subgroup").alt


@pytest.mark.parametrize(
    ("medians", "printed"),
    [
        ((1.42, 0.58), ["1.42", "0.58"]),
        ((12.2, 12.4), ["12.2", "12.4"]),
        ((3, 5), ["3", "5"]),
        ((120.2, 90.3), ["120", "90"]),
    ],
)
def test_short_medians_keep_the_digits_that_tell_them_apart(medians, printed):
    times = np.concatenate([[median] * 9 + [180] * 2 for median in medians])
    frame = pd.DataFrame({"id": range(22), "arm": np.repeat(["Placebo", "Active"], 11), "time": times})
    report = Report(frame.assign(status=(times < 180) * 1), covariates={}, outcomes=[TIME | QUICK])
    row = next(row for row in cells(report.table("events, follow-up")) if row[0].startswith("Median time"))
    assert [cell.split()[0] for cell in row[1:]] == printed


def test_an_outcome_that_a_stopped_sequence_never_reached_has_no_conclusion_for_another_to_differ_from():
    frame = simulated(ARMS).assign(noise=np.resize([1.0, 2.0], 170))
    variant = SCORE | {"name": "variant", "primary": "reg", "role": "sensitivity"}
    margin = EVENT | {"margin": 0.2, "better": "lower", "role": "secondary"}
    outcomes = [{"name": "noise", "column": "noise"}, SCORE, variant, margin]
    report = Report(frame, outcomes=outcomes, analysis=QUICK | {"multiplicity": "fixed_sequence"})
    assert "another conclusion" not in part(report, "Summary")
    assert cells(report.table("Secondary outcomes"))[0][-1].endswith("for non-inferiority (limit 20)\nNot tested")
    assert "its p-value is nominal" in said(
        [next(each for each in report.document.displays if re.match("Score.*by estimator and", each.title))]
    )


def test_each_outcome_has_the_assumptions_of_its_own_analysis():
    outcomes = [SCORE | {"missingness_covariates": []}, EVENT | {"primary": "mantel_haenszel"}]
    report = Report(simulated(ARMS), outcomes=outcomes, analysis=QUICK)
    of_score, of_relapse = re.search(
        r"Score: (The estimates.*) Relapse: (The estimator.*)", part(report, "Summary")
    ).groups()
    assert "in the same arm (missing at random)" in of_score and "missing at random" not in of_relapse
    assert "age, weight and sex; in the missingness model, none" in said([report.table("Score: primary")])


def test_at_a_look_it_says_when_the_log_rank_statistic_falls_on_the_other_side_of_the_boundary():
    outcome = TIME | {"primary": "cox", "estimators": ["cox"]}
    looks = {"outcome": "time", "spending": "pocock", "planned_se": 0.6}
    report = Report(few_events(10, 3), covariates={}, outcomes=[outcome], looks=looks)
    trial = trial_from_frame(report.plan, report.frame)
    fits, results = analyse_with_fits(trial, report.plan)
    cut = monitored_contrast(trial, report.plan, fits)
    warnings = with_looks(results, report.plan, monitor(report.plan, cut, [], final=True)).warnings["message"]
    assert warnings.str.contains("log-rank test disagrees with the conclusion: its statistic would cross").sum() == 1
