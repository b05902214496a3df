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


@pytest.mark.parametrize(("lacking", "compared"), [(1, False), (4, False), (5, True)])
def test_a_handful_of_patients_who_lack_the_outcome_are_not_described(lacking, compared):
    frame = trial().fillna({"y": 0.0})
    frame.loc[: lacking - 1, "y"] = None
    assert estimate(frame).tables.by_missingness.empty != compared


def test_values_too_few_to_summarize_cannot_be_found_by_subtraction():
    frame = trial()
    in_b = frame.query("arm == 'B'").dropna().index
    frame.loc[(frame["arm"] == "B") & ~frame.index.isin(in_b[:2]), "w"] = None
    tables = estimate(frame).tables
    shown = tables.baseline.query("variable == 'w'").set_index("arm")["mean"].notna()
    assert shown.to_dict() == {"A": True, "B": False, "": False}
    assert tables.by_missingness.query("variable == 'w'")["mean"].isna().all()
    assert tables.by_missingness.query("variable == 'x'")["mean"].notna().all()
