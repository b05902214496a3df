"""The report says what a number covers and what it does not, and rounding hides nothing."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from support.reports import ARMS, EVENT, SCORE, Report, cells, made, part, said, simulated
from trialflow.schemas.trial import FlowStep


@cache
def usual():
    return made(primary="reg", tipping_point=True, decimals=2)


def value(cell):
    return float(cell.replace("−", "-"))


def test_an_interaction_that_leaves_out_a_level_names_those_that_it_covers():
    frame = simulated(ARMS, complete=True).assign(sex=np.resize(["Good", "Fair", "Poor"], 170))
    frame.loc[frame["sex"] == "Good", "event"] = 1.0
    result = made(EVENT, frame, subgroups=["sex"], adjust_for=[])
    alt = result.figure("by subgroup").alt
    assert "Interaction across Fair and Poor only: p=" in alt and "Good, not in the test" in alt


def test_an_interaction_over_every_level_needs_no_list():
    assert "sex Interaction p" in made(subgroups=["sex"]).figure("by subgroup").alt


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "warning"),
    [
        ("reg", "The primary estimator (regression adjusted) could not be checked independently. No luck."),
        ("missingness", "The missingness model of the primary estimator (regression adjusted) could not be checked"),
        ("propensity", None),
        ("ps", None),
    ],
)
def test_what_was_not_checked_comes_first_and_on_page_one_if_it_is_primary(quantity, warning):
    checks = usual().results.checks
    skipped = checks["quantity"] == quantity
    result = usual().altered(
        checks={"difference": checks["difference"].mask(skipped), "note": checks["note"].mask(skipped, "No luck.")}
    )
    summary, provenance = part(result, "Summary"), part(result, "Independent check")
    assert warning in summary if warning else "checked" not in summary
    assert provenance.index(f"{skipped.sum()} could not be checked") < provenance.index("the other fits agreed")
    assert "Every" not in provenance


@pytest.mark.parametrize("beyond", [True, False])
def test_a_tipping_point_beyond_every_observed_value_is_said_to_be(beyond):
    result = usual().altered(tipping_points={"mean_of_missing": -14.0, "beyond_observed": beyond})
    assert ("average −14.00 points, which lies beyond every observed value" in result.headlines[0]) == beyond


def test_balance_is_the_usual_standardized_difference_between_the_arms():
    result = made(adjust_for=["age"])
    ages = result.frame.dropna(subset="score").groupby("arm")["age"]
    difference = (ages.mean()["Active"] - ages.mean()["Placebo"]) / np.sqrt(ages.var().mean())
    figure = result.figure("balance")
    assert value(re.search(r"difference is (\S+) before", figure.alt)[1]) == pytest.approx(difference, abs=0.005)
    assert [str(title) for title, *_ in figure.draw.args[1]] == ["Active (N=90) minus Placebo (N=80)"]


@pytest.mark.slow
def test_a_weighted_unadjusted_estimate_is_named_so_with_the_crude_one_beside_it():
    result = made(EVENT, primary="unadj")
    risk = result.frame.groupby("arm")["event"].mean()
    odds = risk / (1 - risk)
    expected = [
        f"{100 * (risk['Active'] - risk['Placebo']):.1f}".replace("-", "−"),
        f"{risk['Active'] / risk['Placebo']:.2f}",
        f"{odds['Active'] / odds['Placebo']:.2f}",
    ]
    assert cells(result.table("by estimator"))[1][0] == "Unadjusted, weighted for missing outcomes (primary)"
    rows = {row[0]: row[-1] for row in cells(result.table("primary analysis"))}
    assert rows["Crude, from the observed outcomes"] == expected[0]
    assert [rows[name].partition("; crude ")[2] for name in ("Risk ratio", "Marginal odds ratio")] == expected[1:]
    beside_another = cells(made(EVENT).table("by estimator"))
    assert beside_another[2][:2] == ["Crude, from the observed outcomes", expected[0]]
    assert "unadjusted, weighted for missing outcomes" in part(result, "Summary")


@pytest.mark.parametrize(("is_complete", "keys"), [(True, {}), (False, {"adjust_for": []})])
def test_an_unadjusted_estimate_that_equals_the_crude_one_keeps_its_plain_name(is_complete, keys):
    rows = cells(made(frame=simulated(ARMS, complete=is_complete), **keys).table("by estimator and variance"))
    assert rows[1][0] == "Unadjusted" and not rows[2][0].startswith("Crude")


def test_the_standard_error_of_a_ratio_is_headed_as_that_of_its_logarithm():
    result = made(EVENT, measures=["ratio", "difference"])
    stubs = [row[0] for row in cells(result.table("primary analysis")) if row[0].startswith("Estimate (")]
    assert stubs == ["Estimate (SE of log)"]
    headings = [str(column.heading) for column in result.table("by estimator and variance").columns]
    assert "Jackknife\nSE of log" in headings


@cache
def complete():
    return made(frame=simulated(ARMS, complete=True), tipping_point=True)


def filtered(by_arm, on_outcome=()):
    removed = sum(by_arm.values())
    steps = (
        FlowStep("read", "simulated.csv", 170 + removed, 0),
        FlowStep("filter", 'kept = "Y"', 170, removed, (), by_arm, on_outcome, unmet="it is not kept"),
    )
    return complete().altered({"flow": steps})


def test_exclusions_are_counted_by_arm():
    rows = cells(filtered({"Active": 7, "": 2, "Other": 3}).table("excluded, by arm"))
    assert rows[1:] == [["Placebo", "0"], ["Active", "7"], ["No arm", "2"], ["Other (not analysed)", "3"]]


def test_a_filter_in_the_plan_is_counted_by_the_arms_labels():
    frame = simulated(ARMS).assign(kept=np.where(np.isin(np.arange(170), [0, 100, 101, 102]), "N", "Y"))
    result = Report(
        frame,
        data={"path": "simulated.csv", "where": {"kept": "Y"}},
        treatment={"column": "arm", "reference": "Placebo", "labels": {"Active": "Drug"}},
    )
    assert cells(result.table("excluded, by arm")) == [
        ['Excluded, since “kept” is not "Y"'],
        ["Placebo", "1"],
        ["Drug", "3"],
    ]


def test_the_estimand_names_the_event_by_its_label():
    result = Report(
        simulated(ARMS), outcomes=[EVENT | {"event": 1}], variables={"event": {"labels": {"1": "Relapsed"}}}
    )
    assert "event: Relapsed (1)" in part(result, "Estimand")


@pytest.mark.parametrize(("by_arm", "true"), [({"": 5}, True), ({"Active": 5}, False)])
def test_nothing_is_said_to_be_assumed_only_if_no_randomized_patient_was_excluded(by_arm, true):
    text = said(filtered(by_arm).document.sections)
    assert ("nothing is assumed" in text) == ("no conclusion depends" in text) == true


def test_a_selection_on_the_outcome_is_among_the_assumptions():
    assert "selected on the outcome itself (Score)" in part(filtered({"Active": 5}, ("score",)), "Estimand")


def test_a_limit_and_a_p_value_beside_the_margin_bear_the_conclusion_out():
    limit = made(better="higher", margin=5).results.estimates.query("primary")["ci_low"].item()
    frame = simulated(ARMS)
    frame.loc[frame["arm"] == "Active", "score"] -= limit + 0.4997
    (sentence,) = made(frame=frame, better="higher", margin=0.5).headlines
    assert "was shown to be non-inferior" in sentence
    assert -0.5 < value(re.search(r"CI (\S+) to", sentence)[1]) < -0.499
    assert 0.049 < float(re.search(r"limit −0.5 points, p=([\d.]+)", sentence)[1]) < 0.05


def test_the_quartiles_of_a_skewed_covariate_keep_their_digits():
    frame = simulated(ARMS).assign(age=np.resize([0.11, 0.12, 0.13] * 13 + [150], 170))
    assert cells(made(frame=frame, adjust_for=[]).table("Baseline"))[2][1:] == ["0.12 (0.11; 0.13)"] * 3


@cache
def labelled():
    frame = simulated(ARMS).assign(sev=np.resize(["1", "2", "3", "9"], 170)).rename(columns={"weight": "wt0"})
    frame.loc[[3, 90], "sev"] = None
    labels = {"1": "Severe", "2": "Mild", "3": "Moderate", "9": "Missing"}
    result = Report(
        frame,
        covariates={"numeric": ["wt0"], "categorical": ["sev"]},
        variables={
            "wt0": {"label": "Weight", "unit": "kg"},
            "sev": {"label": "Severity", "levels": [3, 2, 1, 9], "labels": labels},
        },
        outcomes=[SCORE | {"subgroups": ["sev"]}],
        report={"formats": ["rtf"]},
    )
    # A file's value labels may repeat.
    return result.altered({"level_labels": {"sev": labels | {"3": "Mild"}}})


LEVELS = ["Mild [3]", "Mild [2]", "Severe", "Missing (as recorded)"]


@pytest.mark.slow
def test_labels_and_units_replace_the_names_of_columns_in_tables_and_figures():
    result = labelled()
    figures = [each for each in result.document.displays if each.kind == "figure"]
    text = " ".join([said(result.document.sections), *(each.alt for each in figures)])
    assert "Severity = Mild [2]" in text and "Weight (kg) observed" in text
    assert "Weight (kg)" in result.figure("balance").draw.args[0]
    assert not re.search(r"\b(wt0|sev)\b", text.replace(said([result.table("reading the files")]), ""))


def test_levels_print_in_order_each_under_a_label_of_its_own():
    result = labelled()
    assert [row[0] for row in cells(result.table("Baseline"))][-5:] == [*LEVELS, "Missing"]
    assert re.search(".*".join(map(re.escape, LEVELS)), result.figure("by subgroup").alt)


def test_the_ard_has_the_labels_beside_the_codes():
    ard = pd.DataFrame(labelled().csv("ard.csv"))
    rows = ard.query("context == 'baseline' and variable == 'sev' and variable_level != ''")
    listed = rows[["variable_label", "variable_level", "variable_level_label"]].drop_duplicates()
    assert listed.to_numpy().tolist() == [["Severity", *pair] for pair in zip("3219", LEVELS, strict=True)]
    assert set(ard.query("subgroup == 'sev=1'")["subgroup_label"]) == {"Severity: Severe"}


def test_an_estimator_is_defined_with_censoring_weights_and_without_if_it_is_used_both_ways():
    timed = {"type": "time_to_event", "column": "time", "status": "event", "event": 1, "horizon": 20}
    timed |= {"estimators": ["ps"], "measures": ["difference"]}
    outcomes = [timed | {"name": "plain"}, timed | {"name": "weighted", "censoring_covariates": ["age"]}]
    frame = simulated(ARMS, complete=True).assign(time=np.resize(np.arange(1.0, 42), 170))
    defined = part(Report(frame, outcomes=outcomes), "Estimators and covariate sets")
    assert defined.count("Propensity score weighted.") == 1
    assert defined.count("Propensity score weighted with censoring weights.") == defined.count("uncensored") == 1
