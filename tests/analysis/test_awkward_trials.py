"""Each hard case ends as a right number with a flag, a refusal by name, or a counted failure."""

import numpy as np
import pandas as pd
import pytest

from support.samples import EVERY, FITTED, assert_same_numbers, estimate, row, trial
from trialflow import Refusal


def resampled(frame, **keys):
    result = estimate(frame, **{"estimators": FITTED, "id": "id", "replicates": 200} | keys)
    unexplained = result.estimates[["estimate", "se", "ci_low", "p_value"]].isna().any(axis=1)
    assert (result.estimates.loc[unexplained, "note"] != "").all()
    return result


@pytest.fixture(scope="module")
def unchanged():
    return resampled(trial())


def dropped(result):
    return dict(result.tables.columns.query("dropped != ''")[["column", "dropped"]].itertuples(index=False))


def messages(result):
    return " ".join(result.tables.warnings["message"])


def test_a_covariate_missing_for_one_whole_arm_is_refused_by_name():
    frame = trial()
    with pytest.raises(Refusal, match='Covariate "w" is missing for every patient in arm "B"'):
        estimate(frame.assign(w=frame["w"].where(frame["arm"] == "A")))


@pytest.mark.parametrize(
    ("extra", "role", "reason"),
    [
        (lambda frame: np.nan, "numeric", "missing for every patient"),
        (lambda frame: None, "categorical", "missing for every patient"),
        (lambda frame: "only", "categorical", "constant"),
        (lambda frame: np.where(frame.index % 2, 0.3, 0.1 + 0.2), "numeric", "constant"),
        (lambda frame: frame["w"], "numeric", "linear combination"),
        (lambda frame: 1e9 + frame["x"] / 3, "numeric", "linear combination"),
    ],
)
def test_a_covariate_that_adds_nothing_is_dropped_and_named(unchanged, extra, role, reason):
    frame, usual = trial(), {"numeric": ["x", "w"], "categorical": ["site"]}
    result = resampled(frame.assign(extra=extra), **{role: [*usual[role], "extra"]})
    assert_same_numbers(result, unchanged)
    assert any(name.startswith("extra") and reason in why for name, why in dropped(result).items())


def test_a_level_held_by_one_patient_is_flagged_and_every_resample_has_an_estimate():
    result = resampled(trial(rare=1).fillna({"y": 1.0}))
    assert result.estimates["se"].notna().all()
    assert not result.estimates["failed"].any()
    assert result.tables.fits.query("model == 'outcome' and arm != ''")["rank_deficient"].sum() == 1
    assert "for 1 patient, another arm has nobody like them" in " ".join(result.warnings)
    assert messages(result).count('The cause is the rare level "island" of "site".') == 2
    island = result.tables.coefficients.query("model == 'propensity'").set_index("term")["estimate"]
    assert np.isnan(island["site = north"])
    assert np.isfinite(island["x"])


def test_patients_whom_nobody_observed_stands_for_are_counted_in_a_warning():
    frame = trial(rare=6)
    frame.loc[:5, "y"] = np.nan
    fits = resampled(frame).tables.fits.query("model == 'missingness'")
    assert fits["to_zero"].sum() == 6
    assert "no chance of an observed outcome" in " ".join(estimate(frame).warnings)


def test_one_patient_whom_nobody_stands_for_is_only_a_note():
    frame = trial(235, rare=1).fillna({"y": 0.0})
    frame.loc[0, "y"] = np.nan
    result = estimate(frame, primary="unadj")
    assert "no chance of an observed outcome" not in " ".join(result.warnings)
    assert 'in the weights. The cause is the rare level "island" of "site"' in messages(result)


def test_ancova_is_not_warned_of_models_that_it_does_not_use():
    frame = trial(rare=12)
    frame.loc[:11, ["arm", "y"]] = "A", np.nan
    frame.loc[0, "y"] = 1.0
    assert "The propensity model separates" in " ".join(estimate(frame).warnings)
    assert "model" not in " ".join(estimate(frame, primary="ancova").warnings)


@pytest.mark.parametrize(("kind", "highest"), [("binary", 1), ("count", np.inf)])
def test_the_limits_of_an_arms_risk_or_mean_count_are_possible(kind, highest):
    frame = pd.DataFrame({"arm": ["A"] * 80 + ["B"] * 80, "y": [1] * 78 + [0] * 2 + [1] * 2 + [0] * 78})
    means = estimate(frame, type=kind, numeric=[], categorical=[]).tables.arm_means
    assert (means.query("arm == 'B'")["ci_low"] == 0).all()
    assert (means["ci_high"] <= highest).all()


def test_overlap_is_not_estimable_when_the_arms_do_not_overlap():
    frame = trial()
    result = resampled(frame.assign(x=frame["x"] + 100 * (frame["arm"] == "B")))
    assert np.isnan(row(result, "overlap").estimate)
    assert "no overlap weight" in row(result, "overlap").note
    assert row(result, "ps").estimate == pytest.approx(row(result, "unadj").estimate)
    assert "for 200 patients, another arm has nobody like them" in " ".join(result.warnings)


def events_on_an_island(first_events=(1, 3), **keys):
    """Only arm B has patients on the island, so they have no overlap weight. Its events are the `first_events`."""
    generator, number = np.random.default_rng(0), np.arange(200)
    event = np.isin(number, [0, 2, 4, *first_events]) * 1
    site = np.where((number % 2 == 1) & (number < 12), "island", generator.choice(["north", "south"], 200))
    frame = pd.DataFrame({"arm": np.resize(["A", "B"], 200), "x": generator.normal(size=200), "site": site})
    frame = frame.assign(y=generator.random(200) + 1 - event, status=event)
    keys = {"type": "time_to_event", "status": "status", "event": 1, "primary": "overlap"} | keys
    return estimate(frame, numeric=["x"], estimators=["unadj", "overlap"], **keys)


@pytest.mark.parametrize("reference", ["A", "B"])
def test_a_primary_ratio_of_vanishing_overlap_weights_supports_no_conclusion(reference):
    result = events_on_an_island(reference=reference)
    assert "is 0 or infinite but for rounding" in " ".join(result.warnings)
    assert not result.tables.conclusions["secure"].any()


def test_any_other_ratio_of_vanishing_overlap_weights_has_a_note():
    result = events_on_an_island(outcome="status", type="binary", status=None, primary="unadj")
    assert 'A ratio by overlap weights for arm "B" is 0 or infinite' in messages(result)
    assert "but for rounding" not in " ".join(result.warnings)
    assert "but for rounding" not in messages(events_on_an_island(first_events=(1, 3, 21)))


@pytest.mark.slow
def test_a_covariate_near_1e9_beside_one_near_1e_minus_6():
    frame = trial()
    frame["w"] = (frame["w"] * 1024).round() / 1024  # Exact when 1e9 is added.
    assert_same_numbers(resampled(frame), resampled(frame.assign(w=frame["w"] + 1e9, x=1e-6 + frame["x"] * 1e-8)))


def test_an_outcome_far_from_zero_loses_no_more_than_its_own_rounding(unchanged):
    frame = trial()
    assert_same_numbers(unchanged, resampled(frame.assign(y=frame["y"] + 1e9)), tolerance=1e-5)


def test_a_wild_covariate_value_and_the_extrapolation_that_it_causes_are_warned_of():
    frame = trial()
    frame.loc[0, "x"] = 99_999
    warnings = " ".join(resampled(frame, primary="reg").warnings)
    assert 'Covariate "x" has a value very far from the rest' in warnings
    assert "outside the range of the observed outcomes" in warnings


def test_a_poisson_prediction_that_overflows_is_not_estimable():
    frame = trial(kind="count")
    frame.loc[0, "x"] = 99_999
    result = resampled(frame, type="count")
    assert "overflow" in row(result, "reg").note
    assert row(result, "ps").se > 0


@pytest.mark.slow
def test_wild_refits_are_pointed_out():
    result = resampled(trial(60, kind="count"), type="count", primary="reg", inference="bootstrap")
    assert row(result, "reg", "bootstrap").se > 100 * row(result, "reg").se
    assert "The primary bootstrap standard error is over 3 times" in " ".join(result.warnings)
    assert "standard error" not in messages(resampled(trial(400, kind="count"), type="count"))


@pytest.mark.slow
def test_allocation_of_1_to_100():
    frame = trial(3000)
    frame = pd.concat([frame.query("arm == 'A'"), frame.query("arm == 'B'")[:15]])
    result = resampled(frame, numeric=["x"], categorical=[])
    means = frame.groupby("arm")["y"].agg(["mean", "var", "count"])
    assert row(result, "complete_case").estimate == pytest.approx(means["mean"].diff().iloc[1])
    jackknife = np.sqrt((means["var"] / (means["count"] - 1)).sum())
    assert row(result, "complete_case", "jackknife").se == pytest.approx(jackknife, rel=1e-3)
    assert result.estimates["se"].notna().all()


@pytest.mark.parametrize("complete", ["A", "AB"])
def test_no_missingness_model_is_fitted_in_an_arm_with_nothing_missing(complete):
    frame = trial()
    frame.loc[frame["arm"].isin(list(complete)) & frame["y"].isna(), "y"] = 0.5
    tables = resampled(frame).tables
    fits = tables.fits.query("model == 'missingness'")
    assert "".join(fits.loc[~fits["fitted"], "arm"]) == complete
    mean = tables.arm_means.query("estimator == 'unadj' and arm == 'A'")["estimate"].item()
    assert mean == pytest.approx(frame.query("arm == 'A'")["y"].mean())


def test_a_constant_outcome_has_no_effect_and_no_test():
    frame = trial()
    estimates = resampled(frame.assign(y=frame["y"] * 0 + 0.1)).estimates
    assert (estimates[["estimate", "se"]] == 0).all(axis=None)
    assert estimates["p_value"].isna().all()
    assert estimates["note"].str.contains("does not vary").all()


def test_no_covariates_at_all():
    result = resampled(trial(), numeric=[], categorical=[], estimators=EVERY)
    assert result.estimates["estimate"].to_numpy() == pytest.approx(trial().groupby("arm")["y"].mean().diff().iloc[1])


def with_observed_in_b(count):
    frame = trial()
    return frame.assign(y=frame["y"].mask(frame.index.isin(frame.query("arm == 'B'").dropna(subset="y").index[count:])))


def test_an_arm_with_one_outcome_is_refused():
    with pytest.raises(Refusal, match='observed for 1 patient in arm "B"'):
        estimate(with_observed_in_b(1))


def test_more_columns_than_outcomes_are_refused_with_both_numbers():
    with pytest.raises(Refusal, match='5 patients in arm "B", fewer than its 6 covariate columns'):
        estimate(with_observed_in_b(5))


@pytest.mark.parametrize(("observed", "warns"), [(6, True), (59, True), (60, False)])
def test_fewer_than_ten_outcomes_a_column_draw_a_warning(observed, warns):
    assert (
        f"{observed} observed outcomes for 6 covariate columns" in messages(resampled(with_observed_in_b(observed)))
    ) == warns


@pytest.mark.slow
def test_replicates_that_lose_an_arms_outcomes_are_counted_and_exponential_weights_lose_none():
    keys = {"numeric": [], "categorical": [], "replicates": 4000, "estimators": ["ps"]}
    result = resampled(with_observed_in_b(2), **keys)
    assert row(result, "ps", "bootstrap").failed / 4000 == pytest.approx((1 - 2 / 200) ** 200, abs=0.02)
    assert "bootstrap replicates have no estimate" in " ".join(result.warnings)
    assert not resampled(with_observed_in_b(2), weights="exponential", **keys).estimates["failed"].any()


def test_a_comparator_with_no_complete_cases_does_not_stop_the_analysis():
    frame = trial()
    frame.loc[(frame["arm"] == "B") & frame["y"].notna(), "w"] = np.nan
    result = resampled(frame, estimators=EVERY)
    assert 'Arm "B" has fewer than 2' in row(result, "complete_case_ipw").note
    assert row(result, "ps").se > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.set_axis(np.random.default_rng(0).permutation(200)),
        lambda frame: frame.set_axis([7] * 200),
        lambda frame: frame.astype({"site": "category", "arm": pd.CategoricalDtype(["unused", "B", "A"])}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_a_frames_index_and_dtypes_change_nothing(unchanged, change):
    assert_same_numbers(unchanged, resampled(change(trial())), tolerance=0)


def test_column_names_are_never_read_as_formulas(unchanged):
    names = {"y": "y ~ 1 [mm]", "arm": "arm (as randomized)", "x": "x + w", "w": "C(w)*2", "site": "a:b `c`"}
    keys = {"outcome": names["y"], "treatment": names["arm"], "categorical": [names["site"]]}
    renamed = resampled(trial().rename(columns=names), numeric=[names["x"], names["w"]], **keys)
    assert_same_numbers(unchanged, renamed, tolerance=0)


def test_arms_keep_their_numbers_when_their_labels_sort_against_the_plans_order():
    frame = trial(300, arms=3).replace({"arm": {"A": "10 mg", "B": "placebo", "C": "5 mg"}})
    result = resampled(frame, reference="placebo", arms=["5 mg", "placebo", "10 mg"])
    found, means = result.estimates.query("estimator == 'complete_case' and headline"), frame.groupby("arm")["y"].mean()
    assert list(found["arm"]) == ["5 mg", "10 mg"]
    assert list(found["estimate"]) == pytest.approx(list(means[["5 mg", "10 mg"]] - means["placebo"]))


@pytest.mark.parametrize(
    ("patients", "inference", "headline", "computed"),
    [
        (2000, "auto", "jackknife", {"sandwich", "jackknife"}),
        (2001, "auto", "sandwich", {"sandwich"}),
        (2001, "jackknife", "jackknife", {"sandwich", "jackknife"}),
        (200, "sandwich", "sandwich", {"sandwich", "jackknife"}),
    ],
)
@pytest.mark.slow
def test_the_headline_is_the_jackknife_up_to_2000_units(patients, inference, headline, computed):
    estimates = estimate(trial(patients), inference=inference, estimators=["ps"], categorical=[]).estimates
    assert set(estimates["variance"]) == computed
    assert set(estimates.loc[estimates["headline"], "variance"]) == {headline}
