import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight, survdiff

from support.samples import assert_same_numbers, row
from support.survival import followed, survival
from trialflow import Disagreement, Refusal
from trialflow.stats.survival import censoring, comparators, curves
from trialflow.stats.survival.hazard_ratio import Counts

FRAME = followed(160)


def hazard_ratio(result, estimator, variance="model", **keys):
    return row(result, estimator, variance, measure="hazard_ratio", **keys)


def test_unadjusted_the_risks_are_kaplan_meiers_with_greenwoods_variance():
    risks = survival(FRAME, inference="sandwich").tables.arm_means.query("estimator == 'unadj' and quantity == 'risk'")
    for found in risks.itertuples():
        own = FRAME[FRAME["arm"] == found.arm]
        curve = SurvfuncRight(own["y"], own["status"])
        at = curve.surv_times.searchsorted(10, "right") - 1
        assert (found.estimate, found.se) == pytest.approx((1 - curve.surv_prob[at], curve.surv_prob_se[at]))
    assert len(risks) == 2


def test_cox_and_the_log_rank_test_are_within_strata():
    frame = FRAME.assign(region=FRAME["id"] % 3, y=FRAME["y"] + 1)
    result, treated = survival(frame, strata=["region"]), (frame["arm"] == "B") * 1.0
    theirs = PHReg(frame["y"], treated.to_frame(), frame["status"], strata=frame["region"], ties="efron").fit()
    found, test = hazard_ratio(result, "cox"), result.tables.tests.set_index("test").loc["log_rank"]
    assert (np.log(found.estimate), found.se) == pytest.approx((theirs.params[0], theirs.bse[0]))
    assert (test.statistic, test.p_value) == pytest.approx(
        survdiff(frame["y"], frame["status"], treated, strata=frame["region"])
    )


def test_the_adjusted_log_rank_test_is_its_formula_written_out():
    time, event, z, x = (
        each.to_numpy(float) for each in (FRAME["y"], FRAME["status"], FRAME["arm"] == "B", FRAME["x"])
    )
    times = np.unique(time[event == 1])
    at_risk, ending = time[:, None] >= times, (time[:, None] == times) * event[:, None]
    r, d = at_risk.sum(axis=0), ending.sum(axis=0)
    q = z @ at_risk / r
    outcomes = (np.abs(z[:, None] - q) * (ending - at_risk * d / r)).sum(axis=1)
    b1, b0 = (np.polyfit(x[z == a], outcomes[z == a], 1)[0] for a in (1, 0))
    score = (z @ ending - d * q).sum() - (z * b1 - (1 - z) * b0) @ (x - x.mean())
    variance = (d * q * (1 - q) * (r - d) / np.maximum(r - 1, 1)).sum() - z.size / 4 * (b1 + b0) ** 2 * x.var(ddof=1)
    tests = survival(FRAME, numeric=["x"], categorical=[]).tables.tests.set_index("test")
    assert tests.loc["adjusted_log_rank", "statistic"] == pytest.approx(score**2 / variance)


def test_a_patient_with_no_time_or_status_is_censored_at_0_with_a_warning():
    lacking = FRAME.assign(y=FRAME["y"].mask(FRAME["id"] < 2), status=FRAME["status"].mask(FRAME["id"].between(1, 3)))
    result = survival(lacking, id="id")
    filled = FRAME.assign(y=FRAME["y"].mask(FRAME["id"] < 4, 0), status=FRAME["status"].mask(FRAME["id"] < 4, 0))
    assert_same_numbers(result, survival(filled, id="id"))
    assert "The time or its status is missing for 4 patients, censored at time 0." in result.warnings


@pytest.mark.slow
def test_in_cnsr_every_positive_whole_number_is_a_censoring_and_a_reversed_flag_is_warned_of():
    frame = FRAME.assign(CNSR=(1 - FRAME["status"]) * (1 + FRAME["id"] % 3))
    assert_same_numbers(survival(frame, status="CNSR", event=0, id="id"), survival(FRAME, id="id"))
    assert "not reversed" in survival(frame.assign(CNSR=frame["CNSR"].clip(0, 1)), status="CNSR").warnings[0]


def test_an_arm_with_no_events_keeps_its_differences_and_its_log_rank_test():
    result = survival(FRAME.assign(status=FRAME["status"] * (FRAME["arm"] == "A")), replicates=20)
    ratios = result.estimates.query("measure == 'hazard_ratio'")
    assert ratios["note"].str.startswith('Arm "B" has no events.').all()
    assert (ratios.query("headline")["estimate"] == 0).all() and ratios.query("not headline")["estimate"].isna().all()
    assert row(result).ci_high < 0
    assert result.tables.tests.set_index("test").loc["log_rank", "p_value"] < 0.001


@pytest.mark.slow
def test_copying_each_patient_into_a_cluster_changes_nothing_and_leaves_out_the_comparators():
    clustered = survival(pd.concat([FRAME, FRAME]), cluster="id", censoring_covariates=["x"])
    assert_same_numbers(clustered, survival(FRAME, censoring_covariates=["x"]), 1e-6)
    assert set(survival(pd.concat([FRAME, FRAME]), cluster="id").estimates["estimator"]) == {"unadj", "ps"}
    assert clustered.tables.quartiles["ci_low"].isna().all()


@pytest.mark.slow
def test_a_subgroup_that_ends_before_the_horizon_keeps_its_hazard_ratio():
    cut = (FRAME["site"] == "west") & (FRAME["y"] > 8)
    frame = FRAME.assign(y=FRAME["y"].mask(cut, 8), status=FRAME["status"].mask(cut, 0))
    result = survival(frame, subgroups=["site"], numeric=["x"], adjust_for=["x"], inference="small_sample")
    alone = survival(frame[frame["site"] == "west"], horizon=None, numeric=["x"], categorical=[])
    found = hazard_ratio(result, "ps", "sandwich", subgroup="site=west")
    assert found.se == pytest.approx(hazard_ratio(alone, "ps", "sandwich").se)
    assert "ends before the horizon" in row(result, subgroup="site=west").note
    assert result.tables.interactions["levels"].item() == 3


@pytest.mark.parametrize("primary", ["ps", "cox"])
@pytest.mark.slow
def test_non_inferiority_is_shown_just_when_the_upper_limit_is_under_the_margin(primary):
    keys = {"primary": primary, "estimators": [primary], "better": "lower"}
    limit = survival(FRAME.assign(arm=FRAME["arm"].map({"A": "B", "B": "A"})), **keys).primary["ci_high"].item()
    for margin in (limit * 1.01, limit * 0.99):
        result = survival(FRAME.assign(arm=FRAME["arm"].map({"A": "B", "B": "A"})), margin=margin, **keys)
        assert result.tables.conclusions["shown"].item() == (margin > limit)


def test_crossing_hazards_are_warned_of_only_while_the_hazard_ratio_is_primary():
    rng = np.random.default_rng(1)
    frame = FRAME.assign(y=10 * rng.weibull(np.where(FRAME["arm"] == "A", 0.6, 3)), status=1)
    assert any("do not look proportional" in each for each in survival(frame).warnings)
    assert not any("proportional" in each for each in survival(frame, measures=["rmst_difference"]).warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"horizon": 40}, "at risk at the horizon"), ({"primary": "adjusted_logrank"}, "under 15 for each")],
)
def test_thin_data_are_warned_of(keys, words):
    assert any(words in each for each in survival(followed(100), **keys).warnings)


@pytest.mark.parametrize(
    ("columns", "keys", "words"),
    [
        ({"y": FRAME["y"] - 1}, {}, "cells are negative"),
        ({"status": FRAME["id"] % 3}, {}, "of unknown meaning"),
        ({"status": 0}, {"event": "Died"}, "of unknown meaning"),
        ({"status": FRAME["status"] * (FRAME["y"] < 20)}, {"horizon": 1000}, "beyond the last follow-up"),
        ({"PARAMCD": np.resize(["OS", "PFS", None], 160)}, {}, "several parameters"),
        ({}, {"event": None}, "It has no default"),
        ({}, {"status": None}, "needs status"),
        ({}, {"competing": 1}, "event and competing both list"),
        ({}, {"horizon": None, "measures": ["difference"]}, "needs a horizon"),
        ({}, {"horizon": None, "censoring_covariates": ["x"]}, "censoring_covariates needs a horizon"),
        ({}, {"censoring_covariates": ["x"], "estimators": ["cox"]}, "no bound at its end"),
        ({}, {"competing": 2, "measures": ["rmst_ratio"]}, "not defined with competing events"),
        ({}, {"primary": "cox", "measures": ["ratio", "hazard_ratio"]}, "Put that first"),
        ({}, {"estimators": ["ps"], "ties": "breslow"}, "would have no effect"),
        ({}, {"tipping_point": True}, "cut short"),
    ],
)
def test_bad_input_is_refused_with_its_cause(columns, keys, words):
    with pytest.raises(Refusal, match=words):
        survival(FRAME.assign(**columns), **keys)


def test_a_horizon_beyond_curves_that_have_reached_0_gives_the_mean_times():
    means = FRAME.groupby("arm")["y"].mean()
    found = row(survival(FRAME.assign(status=1), horizon=1000), "unadj", measure="rmst_difference")
    assert found.estimate == pytest.approx(means["B"] - means["A"])


@pytest.mark.parametrize(
    ("owner", "name", "wrong", "keys"),
    [
        (Counts, "root", lambda self, *_, **__: np.zeros(len(self.r1)), {"estimators": ["ps"]}),
        (Counts, "log_rank_variance", lambda self: 20.0, {"estimators": ["cox"]}),
        (curves, "share", lambda part, whole: part / (whole + 1), {}),
        (comparators, "_centred", lambda columns, group: columns, {}),
        (censoring, "LAST_GAIN", 1.0, {"censoring_covariates": ["x"]}),
    ],
)
def test_the_independent_check_stops_a_wrong_result(monkeypatch, owner, name, wrong, keys):
    monkeypatch.setattr(owner, name, wrong)
    with pytest.raises(Disagreement):
        survival(FRAME, **keys)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
@pytest.mark.parametrize("competing", [False, True])
def test_in_edition_2_an_arms_risk_has_limits_on_the_log_log_scale(competing):
    frame = followed(competing=competing)
    keys = {"primary": "unadj", "estimators": ["unadj"], "measures": ["difference"], "inference": "sandwich"}
    result = survival(frame, edition=2, **keys | ({"competing": 2} if competing else {}))
    [risk] = result.tables.arm_means.query("arm == 'B' and quantity == 'risk'").itertuples()
    time, status = frame.query("arm == 'B'")[["y", "status"]].to_numpy().T
    if competing:
        curve = CumIncidenceRight(time, status)
        p, se = curve.cinc[0][curve.times <= 10][-1], risk.se
    else:
        curve = SurvfuncRight(time, status)
        p, se = (values[curve.surv_times <= 10][-1] for values in (curve.surv_prob, curve.surv_prob_se))
    half_width = stats.t.ppf(0.975, 118) * se / abs(p * np.log(p))
    limits = np.exp(-np.exp(np.log(-np.log(p)) + np.array([half_width, -half_width])))
    assert (risk.ci_low, risk.ci_high) == pytest.approx(tuple(limits if competing else 1 - limits[::-1]))
