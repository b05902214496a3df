from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf

from support.samples import EVERY, estimate, row, trial
from trialflow.analysis.errors import Disagreement
from trialflow.stats import working_models
from trialflow.stats.mean import arm_means

X = "(x + w0 + seen + C(place))"
CENTRED = "(center(x) + center(w0) + center(seen) + center(north) + center(south) + center(west))"


@pytest.fixture(scope="module")
def frame():
    frame = trial(400, seed=2)
    levels = {level: (frame["site"] == level) * 1.0 for level in ("north", "south", "west")}
    return frame.assign(
        z=(frame["arm"] == "B") * 1,
        r=frame["y"].notna() * 1,
        w0=frame["w"].fillna(0),
        seen=frame["w"].notna() * 1,
        place=frame["site"].fillna("unknown"),
        **levels,
    )


def weighted_effect(formula, frame, weights):
    # A weight of zero, in place of dropping the row, keeps the centring over all patients.
    return smf.wls(formula, frame.fillna({"y": 0}), weights=weights * frame["y"].notna()).fit().params["z"]


@pytest.mark.parametrize(("form", "terms"), [("interacted", f"z * {X}"), ("additive", f"z + {X}"), ("covariates", X)])
@pytest.mark.slow
def test_estimates_are_the_coefficients_of_the_papers_single_regressions(frame, form, terms):
    result = estimate(frame, estimators=EVERY, missingness_model=form)
    p, e = (smf.logit(formula, frame).fit(disp=False).predict() for formula in (f"r ~ {terms}", f"z ~ {X}"))
    own = np.where(frame["z"], e, 1 - e)
    for name, formula, weights in [
        ("unadj", "y ~ z", 1 / p),
        ("reg", f"y ~ z * {CENTRED}", 1 / p),
        ("ps", "y ~ z", 1 / p / own),
        ("ps_reg", f"y ~ z * {CENTRED}", 1 / p / own),
        ("overlap", "y ~ z", (1 - own) / p),
        ("complete_case", "y ~ z", 1.0),
    ]:
        assert row(result, name).estimate == pytest.approx(weighted_effect(formula, frame, weights), abs=1e-9)


def test_complete_case_ipw_weights_the_patients_with_every_covariate(frame):
    complete = frame.assign(y=frame["y"].where(frame[["w", "site"]].notna().all(axis=1)))
    p = smf.logit("r ~ z * x", complete.assign(r=complete["y"].notna() * 1)).fit(disp=False).predict()
    result = estimate(frame, estimators=["unadj", "complete_case_ipw"], missingness_covariates=["w"])
    assert row(result, "complete_case_ipw").estimate == pytest.approx(weighted_effect("y ~ z", complete, 1 / p))


def test_ancova_has_the_classical_and_the_robust_variance_of_least_squares(frame):
    result, model = estimate(frame, primary="ancova", inference="model"), smf.ols(f"y ~ z + {X}", frame)
    classical, found = model.fit(), row(result, "ancova", "model")
    assert found.primary
    assert [found.estimate, found.se, found.p_value, found.ci_low, found.ci_high] == pytest.approx(
        [classical.params["z"], classical.bse["z"], classical.pvalues["z"], *classical.conf_int().loc["z"]]
    )
    assert row(result, "ancova").se == pytest.approx(model.fit(cov_type="HC0").bse["z"])
    assert row(result, "ps", "jackknife").headline


@pytest.mark.slow
def test_the_jackknife_is_that_of_refits_on_the_rows_that_remain(frame):
    frame = frame[:80]
    others = [frame.drop(index) for index in frame.index]
    effects = [
        weighted_effect("y ~ z", own, 1 / smf.logit("r ~ z * x", own).fit(disp=False).predict()) for own in others
    ]
    result = estimate(frame, numeric=["x"], categorical=[])
    assert row(result, "unadj", "jackknife").se == pytest.approx(np.sqrt(79 * np.var(effects)))


def test_the_reported_coefficients_are_in_the_covariates_own_units(frame):
    frame = frame.assign(x=50 + 10 * frame["x"])
    table = estimate(frame, numeric=["x"], categorical=["place"], missingness_model="additive").tables.coefficients
    for model, formula in (("missingness", "r ~ place + x + z"), ("propensity", "z ~ place + x")):
        fit, ours = smf.logit(formula, frame).fit(disp=False), table[table["model"] == model].set_index("term")
        for term, theirs in (("Intercept", "Intercept"), ("x", "x"), ("place = west", "place[T.west]")):
            assert list(ours.loc[term, ["estimate", "se"]]) == pytest.approx([fit.params[theirs], fit.bse[theirs]])


def test_weights_and_balance_are_those_of_the_primary_estimator(frame):
    tables = estimate(frame, numeric=["x"], categorical=[], primary="unadj").tables
    treated, control = frame[frame["z"] == 1], frame[frame["z"] == 0]
    weights = 1 / smf.logit("r ~ x", treated).fit(disp=False).predict()[treated["r"] == 1]
    found = tables.weights.query("estimator == 'unadj' and arm == 'B'").iloc[0]
    assert found["effective"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert found["largest"] == pytest.approx(weights.max() / weights.mean())
    seen = [arm[arm["r"] == 1] for arm in (treated, control)]
    control_weights = 1 / smf.logit("r ~ x", control).fit(disp=False).predict(seen[1])
    spread = np.sqrt((seen[0]["x"].var() + seen[1]["x"].var()) / 2)
    [balance] = tables.balance.itertuples()
    assert (balance.arm, balance.comparator) == ("B", "A")
    assert balance.before == pytest.approx((seen[0]["x"].mean() - seen[1]["x"].mean()) / spread)
    after = np.average(seen[0]["x"], weights=weights) - np.average(seen[1]["x"], weights=control_weights)
    assert balance.after == pytest.approx(after / spread)


def test_truncation_caps_the_weights_and_counts_the_patients(frame):
    p = smf.logit(f"r ~ z * {X}", frame).fit(disp=False).predict()
    result = estimate(frame, primary="unadj", truncate_weights=1.8)
    assert row(result, "unadj").estimate == pytest.approx(weighted_effect("y ~ z", frame, np.minimum(1 / p, 1.8)))
    touched = ((1 / p > 1.8) & (frame["r"] == 1)).sum()
    assert result.tables.weights.query("estimator == 'unadj'")["truncated"].sum() == touched > 0
    assert any("truncated" in warning for warning in result.warnings)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
@pytest.mark.slow
def test_the_independent_check_covers_every_model_of_a_regular_trial(kind):
    checks = estimate(trial(600, arms=3, kind=kind), type=kind, estimators=EVERY).tables.checks
    assert set(checks["quantity"]) == {"missingness", "propensity", *EVERY}
    assert (checks["difference"] < 1e-8).all()


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_the_independent_check_covers_rank_deficient_and_separated_fits(kind):
    tables = estimate(trial(80, kind=kind, rare=1), type=kind, estimators=EVERY).tables
    assert tables.fits.query("model == 'outcome'")["rank_deficient"].any()
    assert (tables.checks.query("estimator != ''")["difference"] < 1e-7).all()


def test_the_independent_check_says_where_it_cannot_compare():
    frame = trial()
    checks = estimate(frame.assign(x=frame["x"] + 100 * (frame["arm"] == "B")), estimators=EVERY).tables.checks
    assert checks.set_index("estimator").loc["overlap", "note"] == "There is no estimate to compare."


def test_a_slightly_wrong_working_model_stops_the_analysis(frame, monkeypatch):
    right = working_models.fit_propensity

    def wrong(*arguments):
        return replace(right(*arguments), probability=right(*arguments).probability * 1.0001)

    monkeypatch.setattr(working_models, "fit_propensity", wrong)
    with pytest.raises(Disagreement, match="propensity"):
        estimate(frame)


def test_slightly_wrong_weights_stop_the_analysis(frame, monkeypatch):
    right = arm_means.untruncated_weights
    monkeypatch.setattr(arm_means, "untruncated_weights", lambda *arguments: right(*arguments) ** 1.001)
    with pytest.raises(Disagreement, match="unadj"):
        estimate(frame)
