import pytest

from support.samples import estimate, trial


@pytest.fixture(scope="module")
def tables():
    return estimate(trial()).tables


def test_baseline_characteristics_are_those_of_each_arm(tables):
    own, found = trial().query("arm == 'B'"), tables.baseline.query("arm == 'B'").set_index(["variable", "level"])
    w, south = found.loc["w", ""], found.loc["site", "south"]
    assert list(w[["mean", "sd", "median", "observed"]]) == pytest.approx(
        list(own["w"].agg(["mean", "std", "median", "count"]))
    )
    assert south["percent"] == pytest.approx(100 * own["site"].value_counts(normalize=True)["south"])
    assert south["missing"] == own["site"].isna().sum()


def test_the_patterns_of_missing_values_account_for_every_patient(tables):
    expected = trial()[["w", "site", "y"]].isna().value_counts()
    patterns = tables.patterns.groupby("pattern").agg({"missing": tuple, "patients": "first"})
    assert dict(patterns.itertuples(index=False)) == expected.to_dict()


def test_a_summary_never_gives_away_the_values_of_one_or_two_patients():
    frame = trial().fillna({"y": 0.0})
    frame.loc[0, "y"] = None
    lacking = estimate(frame).tables.by_missingness.query("group == 'missing' and variable == 'x'").iloc[0]
    assert lacking["observed"] == 1
    assert lacking[["mean", "sd", "median", "q1", "q3"]].isna().all()
