import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep

from support.whole_trial import HARMS, events, patients, read
from trialflow.analysis.harms import tabulate_harms
from trialflow.stats.inference.small_sample import risk_difference


def tabulated(trial, clustered=False):
    return pd.DataFrame(tabulate_harms(trial.records["harms"], 0.95, clustered)).set_index(
        ["kind", "group", "term", "arm"]
    )


@pytest.mark.parametrize("confidence", [0.9, 0.95])
@pytest.mark.parametrize("counts", [(56, 70, 48, 80), (5, 56, 0, 29), (0, 10, 0, 20), (10, 10, 0, 20), (1, 1, 1, 2)])
def test_newcombes_limits_equal_statsmodels(counts, confidence):
    expected = confint_proportions_2indep(*counts, method="newcomb", alpha=1 - confidence)
    difference, *limits = risk_difference(counts[:2], counts[2:], confidence)
    assert difference == pytest.approx(counts[0] / counts[1] - counts[2] / counts[3])
    assert limits == pytest.approx(expected, abs=1e-7)


def test_a_patient_counts_once_in_each_row_of_the_arm_received(tmp_path):
    table = tabulated(read(tmp_path))
    assert table.loc["", "", ""]["patients"].to_dict() == {"Placebo": 18, "Active": 31}
    counts = {
        key[:3]: row
        for key, *row in table.xs("Active", level="arm", drop_level=False)[["affected", "events"]].itertuples()
    }
    assert counts == {
        ("", "", ""): [3, 5],
        ("", "Gut", ""): [2, 4],
        ("", "Gut", "Nausea"): [2, 3],
        ("", "Gut", "Vomiting"): [1, 1],
        ("", "Skin", ""): [1, 1],
        ("", "Skin", "Rash"): [1, 1],
        ("Serious", "", ""): [2, 2],
        ("Serious", "Gut", ""): [1, 1],
        ("Serious", "Gut", "Nausea"): [1, 1],
        ("Serious", "Skin", ""): [1, 1],
        ("Serious", "Skin", "Rash"): [1, 1],
    }
    assert table.loc["", "", "", "Active"]["difference"] == pytest.approx(3 / 31 - 1 / 18)
    assert np.isnan(table.loc["", "", "", "Placebo"]["difference"])


def test_random_events_in_any_order_are_counted_as_sets_count_them(tmp_path):
    rng = np.random.default_rng(5)
    rows = [(rng.integers(50), "", f"Term {rng.integers(12)}", "N", "Y") for _ in range(300)]
    plain = {"path": "events.csv", "term": "term"}
    trial = read(tmp_path, patients().sample(frac=1, random_state=1), events(rows), plan_harms=plain)
    table = tabulated(trial)
    assert len(table) == 2 * 13
    for (_, group, term, arm), row in table.iterrows():
        own = [number for number, _, its, *_ in rows if term in ("", its) and (number < 20) == (arm == "Placebo")]
        assert (group, row["affected"], row["events"]) == ("", len(set(own)), len(own))
    assert read(tmp_path, None, events(rows[::-1]), plan_harms=plain).summary.fingerprint == trial.summary.fingerprint
    assert read(tmp_path, None, events(rows[1:]), plan_harms=plain).summary.fingerprint != trial.summary.fingerprint


def test_clusters_get_a_difference_and_no_interval(tmp_path):
    row = tabulated(read(tmp_path), clustered=True).loc["", "", "", "Active"]
    assert row["difference"] > 0 and row[["ci_low", "ci_high"]].isna().all()


def test_an_arm_with_nobody_in_the_population_is_not_compared(tmp_path):
    only = {"safety": {"where": {"arm": "Active"}}}
    table = tabulated(read(tmp_path, populations=only, plan_harms=HARMS))
    assert table.loc["", "", ""]["patients"].to_dict() == {"Placebo": 0, "Active": 30}
    assert table["difference"].isna().all()
