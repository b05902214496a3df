"""The mixed model and the imputation, from a data frame to the result tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import trialflow
from support.repeated import simulated
from support.reports import Report, part
from trialflow.analysis.cautions import estimates as cautions
from trialflow.schemas.refusal import Refusal
from trialflow.stats.visits.model import SequentialModel

pytestmark = pytest.mark.filterwarnings("ignore::trialflow.AnalysisWarning")
VISITS = ["y0", "y1", "y2"]


def frame_of(seed=1, patients=60, **keys):
    trial = simulated(seed, patients, **keys)
    frame = pd.DataFrame(trial.outcomes.T).add_prefix("y")
    return frame.assign(arm=np.array(list("ABC"))[trial.arm], x=trial.covariates[0], ward=np.arange(patients) % 20)


def analysed(frame, primary="mmrm", visits=VISITS, **keys):
    keys = {"estimators": [primary], "covariate_sets": ["mim"], "numeric": ["x"], "replicates": 0} | keys
    return trialflow.estimate(frame, visits, "arm", "A", visits=visits, primary=primary, **keys).tables


def primary_row(tables):
    return tables.estimates.query("primary").iloc[-1]


def warned(tables):
    return " ".join(tables.warnings.query("level == 'warning'")["message"])


@pytest.mark.parametrize(
    ("keys", "headline", "variances"),
    [
        ({}, "kenward_roger", {"kenward_roger", "model"}),
        ({"inference": "model"}, "model", {"kenward_roger", "model"}),
        ({"inference": "bootstrap", "replicates": 200}, "bootstrap", {"kenward_roger", "model", "bootstrap"}),
        ({"cluster": "ward"}, "jackknife", {"jackknife"}),
    ],
)
def test_the_mixed_model_is_resampled_only_on_request_or_with_clusters(keys, headline, variances):
    tables = analysed(frame_of(), **keys)
    assert (primary_row(tables).variance, set(tables.estimates["variance"])) == (headline, variances)


@pytest.mark.parametrize("inference", ["auto", "model"])
@pytest.mark.slow
def test_two_visits_never_seen_together_fall_back_with_a_warning_and_the_jackknife(inference):
    frame = frame_of(gaps=0)
    frame = frame.assign(y0=frame["y0"].mask(frame.index < 30), y1=frame["y1"].mask(frame.index >= 30))
    tables = analysed(frame, inference=inference)
    assert 'Toeplitz one, with the jackknife variance. No patient has an outcome at both visits "y0"' in warned(tables)
    assert set(tables.covariances["structure"]) == {"toeplitz"}
    planned = primary_row(analysed(frame, covariance="toeplitz", inference="jackknife"))
    assert primary_row(tables)[["variance", "estimate", "se"]].tolist() == ["jackknife", planned.estimate, planned.se]


@pytest.mark.slow
def test_a_list_of_covariances_is_the_whole_order_of_fallback():
    frame = frame_of(gaps=0)
    frame = frame.assign(y0=frame["y0"].mask(frame.index < 30), y2=frame["y2"].mask(frame.index >= 30))
    outcome = {"name": "y", "column": VISITS, "visits": VISITS, "primary": "mmrm", "estimators": ["mmrm"]}
    outcome |= {"covariance": ["unstructured", "heterogeneous_toeplitz", "ar1", "compound"], "covariate_sets": ["mim"]}
    report = Report(frame.assign(id=frame.index), outcomes=[outcome], covariates={"numeric": ["x"]})
    assert set(report.results.covariances["structure"]) == {"ar1"}
    assert "so it has a first-order autoregressive one" in warned(report.results)
    assert "because unstructured and heterogeneous Toeplitz could not be fitted" in part(report, "Primary analys")
    assert "so it gives no estimate" in warned(analysed(frame, covariance=["unstructured"]))


@pytest.mark.parametrize(("covariance", "words"), [([], "is empty"), (["ar1", "ar"], 'not "ar"'), (1, "takes")])
def test_a_faulty_covariance_is_refused(covariance, words):
    with pytest.raises(Refusal, match=words):
        analysed(frame_of(), covariance=covariance)


@pytest.mark.slow
def test_a_resample_that_fails_or_falls_back_is_reported():
    frame = frame_of(gaps=0, leaving=0)
    # Without the first patient, the two visits are the same.
    tables = analysed(frame.assign(y1=frame["y0"] + (frame.index == 0)), visits=["y0", "y1"], inference="jackknife")
    assert "1 of 60 leave-one-out samples have no estimate" in warned(tables) and "sandwich" not in warned(tables)
    frame = frame.assign(y0=frame["y0"].mask(frame.index < 30), y2=frame["y2"].mask(frame.index > 30))
    tables = analysed(frame, covariance="toeplitz", inference="jackknife")
    assert "60 samples, the mixed model could be fitted only with a simpler covariance" in warned(tables)


@pytest.mark.parametrize("primary", ["mmrm", "conditional_mean"])
def test_a_model_that_cannot_be_fitted_gives_no_number_and_says_so(primary):
    frame = frame_of()
    tables = analysed(frame.assign(y0=frame["y2"], y1=frame["y2"]), primary, tipping_point=True)
    assert tables.estimates["estimate"].isna().all() and "so it gives no estimate" in warned(tables)


def test_a_weighted_estimator_beside_the_mixed_model_is_noted_for_its_few_outcomes():
    tables = analysed(frame_of(patients=18), estimators=["mmrm", "unadj"])
    assert tables.warnings["message"].str.contains("Adjustment may add noise").any()


def test_an_arm_unseen_at_a_visit_lacks_only_that_visits_contrast():
    frame = frame_of(patients=90, arms=3)
    found = analysed(frame.assign(y0=frame["y0"].mask(frame["arm"] == "C"))).estimates
    assert (found["estimate"].isna() == ((found["arm"] == "C") & (found["visit"] == "y0"))).all()


@pytest.mark.slow
def test_one_slope_does_not_depend_on_the_order_of_the_covariates():
    frame = frame_of().assign(site=np.arange(60) // 2 % 4)
    keys = {"categorical": ["site", "region"], "one_slope": ["site"]}
    first, second = (
        primary_row(analysed(frame.assign(region=frame["site"] // 2), adjust_for=names, **keys))
        for names in (["site", "region", "x"], ["x", "region", "site"])
    )
    assert (first.estimate, first.se) == pytest.approx((second.estimate, second.se))


def test_jump_to_reference_at_one_visit_shrinks_the_difference_by_the_share_missing():
    frame = frame_of(visits=1, gaps=0.3)
    tables = analysed(frame, "conditional_mean", ["y0"], imputation="jump_to_reference", numeric=[])
    by_arm = frame.groupby("arm")["y0"]
    assert primary_row(tables).estimate == pytest.approx(by_arm.mean().diff()["B"] * by_arm.count()["B"] / 30)
    assert set(tables.estimates["variance"]) == {"jackknife", "anchored"}


@pytest.mark.slow
def test_the_imputations_tipping_map_is_the_analysis_of_shifted_outcomes():
    frame = frame_of(visits=1, gaps=0.3)
    tables = analysed(frame, "conditional_mean", ["y0"], tipping_point=True)
    point = tables.tipping_map.iloc[5]

    def difference(rows):
        shift = np.where(rows["arm"] == "B", point.shift_arm, point.shift_comparator)
        filled = rows["y0"].fillna(smf.ols("y0 ~ arm + x", rows).fit().predict(rows) + shift)
        return np.linalg.lstsq(np.c_[rows["arm"] == "B", rows["x"], np.ones(len(rows))], filled)[0][0]

    left_out = np.array([difference(frame.drop(i)) for i in frame.index])
    assert (point.estimate, point.se) == pytest.approx((difference(frame), np.sqrt(59 * left_out.var())))


def test_missing_outcomes_that_follow_no_event_are_reported_as_imputed_at_random():
    frame = frame_of().assign(stopped=None)
    frame.loc[frame["y2"].notna() & (frame.index < 9), "stopped"] = "y2"
    keys = {"events": {"stopped": {"first_visit": "stopped"}}, "imputation": "copy_reference", "tipping_point": True}
    tables = analysed(frame, "conditional_mean", **keys)
    assert "They are imputed as missing at random" in warned(tables)
    assert "follows an event" in tables.tipping_points["note"].item()


def test_a_subgroup_with_one_patient_from_each_cluster_still_takes_the_jackknife():
    frame = frame_of(leaving=0).assign(first=np.where(np.arange(60) < 20, "yes", "no"))
    tables = analysed(frame, cluster="ward", categorical=["first"], subgroups=["first"])
    assert set(tables.analyses["headline_variance"]) == {"jackknife"} and tables.interactions["p_value"].item() > 0


def test_an_anchored_variance_that_a_failed_refit_spoils_says_so():
    frame = frame_of(gaps=0, leaving=0)
    # Without the first patient, the two visits are the same.
    frame = frame.assign(y1=(frame["y0"] + (frame.index == 0)).mask(frame.index == 5))
    found = analysed(frame, "conditional_mean", ["y0", "y1"], imputation="jump_to_reference").estimates
    assert found["se"].isna().all() and found.query("variance == 'anchored'")["note"].str.contains("failed").all()


def odd_visit(values, **keys):
    """A simulated trial of three visits, the second of which has these outcomes."""
    rng = np.random.default_rng(1)
    patient, x, first, last = rng.normal(size=(4, 60))
    frame = pd.DataFrame(
        {"arm": ["Placebo", "Drug"] * 30, "x": x, "a": patient + first, "b": values, "c": patient + last}
    )
    frame.loc[:5, "c"] = np.nan
    frame["site"] = np.where(frame.index % 29 < 2, "rare", "usual")
    keys |= {"primary": "mmrm", "estimators": ["mmrm", "conditional_mean"], "covariate_sets": ["mim"], "replicates": 0}
    with pytest.warns(trialflow.AnalysisWarning):
        return trialflow.estimate(frame, ["a", "b", "c"], "arm", "Placebo", numeric=["x"], **keys)


@pytest.mark.parametrize("values", [0.0, 0.1, [1.0, 2.0] * 30])
def test_a_visit_at_which_no_arm_varies_has_no_test(values):
    rows = odd_visit(values).estimates.query("visit == 'b'")
    assert rows["p_value"].isna().all() and rows["ci_low"].isna().all()
    assert rows["note"].str.contains("does not vary").all()


@pytest.mark.parametrize(
    ("seen", "keys", "cause"),
    [
        ([], {}, None),
        ([10, 11], {}, 'visit "b" has 2 outcomes, too few for its 3 terms'),
        (range(5, 25), {"categorical": ["site"]}, 'the patients seen at visit "b" do not determine'),
    ],
)
def test_a_rank_deficient_mixed_model_is_given_its_true_cause(seen, keys, cause):
    warnings = odd_visit(np.where(np.isin(range(60), seen), np.sin(range(60)), np.nan), **keys).warnings
    deficient = [warning for warning in warnings if "rank-deficient" in warning]
    assert [cause in warning for warning in deficient] == [True] * bool(cause)
    assert any('No patient has an outcome at visit "b"' in warning for warning in warnings) == (not seen)


@pytest.mark.parametrize(("inference", "is_read"), [("auto", False), ("model", False), ("jackknife", True)])
def test_the_unadjusted_estimate_is_fitted_only_where_it_has_a_variance_to_compare(monkeypatch, inference, is_read):
    fitted, fit = [], SequentialModel.fit
    monkeypatch.setattr(SequentialModel, "fit", lambda *given: fitted.append(1) or fit(*given))
    monkeypatch.setattr(cautions, "COSTLY_ADJUSTMENT", 0)
    tables = analysed(frame_of(), inference=inference)
    assert bool(fitted) == ("less precise" in warned(tables)) == is_read
