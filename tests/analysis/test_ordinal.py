import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu
from statsmodels.miscmodels.ordinal_model import OrderedModel

import trialflow
from support.samples import EVERY, estimate, model_of, row, trial
from trialflow import Refusal
from trialflow.stats.inference.measures import Comparison, Contrast
from trialflow.stats.inference.model import fit_model
from trialflow.stats.mean.columns import ColumnsModel
from trialflow.stats.ordinal.measures import NET_BENEFIT, WIN_ODDS

ORDER = ["Died", "Worse", "Same", "Better"]


def graded(patients=160, **keys):
    frame = trial(patients, **keys)
    rank = pd.cut(frame["y"], [-np.inf, -0.7, 0.3, 1.2, np.inf], labels=False)
    return frame.assign(rank=rank, y=rank.map(dict(enumerate(ORDER))))


def ordinal(frame, **keys):
    return estimate(frame, **{"type": "ordinal", "order": ORDER} | keys)


def test_unadjusted_it_is_the_mann_whitney_statistic_with_delongs_variance():
    frame = graded().dropna(subset="y")
    treated, control = (frame.loc[frame["arm"] == arm, "rank"].to_numpy() for arm in "BA")
    wins = mannwhitneyu(treated, control).statistic / (treated.size * control.size)
    scores = (treated[:, None] > control) + (treated[:, None] == control) / 2
    variance = scores.mean(axis=1).var() / treated.size + scores.mean(axis=0).var() / control.size
    result = ordinal(frame)
    benefit, odds = (row(result, "unadj", measure=measure) for measure in ("net_benefit", "win_odds"))
    assert (benefit.estimate, benefit.se) == pytest.approx((2 * wins - 1, 2 * np.sqrt(variance)))
    assert (odds.estimate, odds.se) == pytest.approx((wins / (1 - wins), np.sqrt(variance) / (wins * (1 - wins))))


@pytest.mark.slow
def test_with_two_levels_the_net_benefit_is_the_risk_difference_of_every_estimator_and_variance():
    frame, keys = trial(120, kind="binary"), {"estimators": EVERY, "replicates": 50, "id": "id"}
    found = estimate(frame, type="ordinal", order=[0, 1], measures=["net_benefit"], **keys).estimates
    risks = estimate(frame, type="binary", outcome_model="linear", measures=["difference"], **keys).estimates
    risks = risks[risks["variance"] != "model"]
    np.testing.assert_allclose(found[["estimate", "se"]], risks[["estimate", "se"]], atol=1e-9)


@pytest.mark.parametrize("measure", [WIN_ODDS, NET_BENEFIT], ids=lambda measure: measure.name)
def test_the_influence_is_the_derivative_in_a_patients_weight(measure):
    frame = graded(120, arms=3)
    indicators = {f"share {rank}": frame["rank"].to_numpy() == rank for rank in range(4)}
    model, nudge = ColumnsModel(model_of(frame.assign(y=frame["rank"]), ("ps_reg",)), indicators), 1e-4 * np.eye(120)
    contrast, fit = (
        Contrast(measure, (2, 5, 8, 11, 0, 3, 6, 9), Comparison.between(2, 0)),
        fit_model(model, np.ones((1, 120))),
    )
    up, down = (contrast.value(fit_model(model, 1 + sign * nudge).values["ps_reg"]) for sign in (1, -1))
    positions, gradient = contrast.gradient(fit.values["ps_reg"][0])
    np.testing.assert_allclose(gradient @ model.influence(fit)["ps_reg"][positions], (up - down) / 2e-4, atol=1e-5)


@pytest.mark.slow
def test_the_proportional_odds_model_is_statsmodels():
    frame = graded(240, arms=3)
    result = ordinal(frame, numeric=["x"], categorical=[], primary="proportional_odds")
    seen = frame.dropna(subset="y")
    design = np.c_[seen["arm"] == "B", seen["arm"] == "C", seen["x"]].astype(float)
    theirs = OrderedModel(seen["rank"].to_numpy(), design, distr="logit").fit(method="newton", disp=False)
    assert list(result.primary["measure"]) == ["odds_ratio"] * 2
    np.testing.assert_allclose(np.log(result.primary["estimate"]), theirs.params[:2], atol=1e-6)
    np.testing.assert_allclose(result.primary["se"], theirs.bse[:2], rtol=1e-4)
    assert result.tables.checks.query("estimator == 'proportional_odds'")["difference"].item() < 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_rare_levels_leave_the_proportional_odds_model_an_estimate(seed):
    frame = graded(50, seed=seed, rare=1 + seed % 2)
    found = row(ordinal(frame, estimators=["proportional_odds"]), "proportional_odds", "model", measure="odds_ratio")
    assert 0.3 < found.se < 3


def test_arms_that_do_not_overlap_have_no_estimate():
    frame = pd.DataFrame({"arm": ["A"] * 10 + ["B"] * 10, "y": ORDER[:2] * 5 + ORDER[2:] * 5})
    found = ordinal(frame, numeric=[], categorical=[], estimators=["unadj", "proportional_odds"]).estimates
    assert found["estimate"].isna().all()
    assert (found["note"] != "").all()


@pytest.mark.slow
def test_a_level_that_never_occurs_changes_nothing_and_a_reversed_order_inverts_the_odds():
    frame = graded()
    plain = ordinal(frame).primary["estimate"].item()
    assert ordinal(frame, order=["Lost", *ORDER]).primary["estimate"].item() == pytest.approx(plain)
    assert ordinal(frame, order=ORDER[::-1]).primary["estimate"].item() == pytest.approx(1 / plain)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"order": ORDER[1:]}, "not in its order"),
        ({"order": None}, "order must list"),
        ({"order": [*ORDER, "died"]}, "are one level"),
        ({"better": "lower"}, "worst to best"),
        ({"measures": ["odds_ratio"]}, "only from"),
        ({"tipping_point": True}, "does not apply"),
        ({"estimators": ["proportional_odds"], "cluster": "id"}, "cannot allow for"),
    ],
)
def test_a_plan_or_a_value_that_makes_no_sense_is_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        ordinal(graded(), **keys)


@pytest.mark.filterwarnings("ignore::trialflow.AnalysisWarning")
def test_a_net_benefit_beyond_one_is_not_given():
    # The arms share no value of x, so the lines reach shares of 0.5 ± 0.4 · 4 at the mean of all.
    frame = pd.DataFrame({"arm": list("AAAABBBB"), "x": [0, 1, 2, 3, 8, 9, 10, 11], "y": [1, 1, 2, 2] * 2})
    keys = {"type": "ordinal", "order": [1, 2], "numeric": ["x"], "primary": "reg", "replicates": 0}
    found = trialflow.estimate(frame, "y", "arm", "A", **keys).estimates.query("estimator == 'reg'")
    assert found["estimate"].isna().all() and found["note"].str.contains("outside 0 to 1").all()
