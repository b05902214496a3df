import numpy as np
import pytest

from support.reports import Report, said
from support.survival import followed

OUTCOME = {"name": "relapse", "type": "time_to_event", "column": "y", "status": "status", "event": 1, "horizon": 10}


def report_of(frame, blind=False, **keys):
    report = {"formats": ["rtf"], "blind": blind}
    return Report(frame, covariates={"numeric": ["x", "w"]}, outcomes=[OUTCOME | keys], report=report)


@pytest.mark.parametrize("blind", [False, True])
def test_the_numbers_at_risk_are_in_the_results_data_set_and_no_file_lists_the_times(blind):
    frame = followed()
    frame["y"] += np.random.default_rng(1).uniform(0.1, 0.9, len(frame))
    made = report_of(frame, blind)
    rows = [row for row in made.csv("ard.csv") if row["stat_name"] == "at_risk"]
    assert {row["group1_level"] for row in rows} == ({""} if blind else {"A", "B"})
    for row in rows:
        own = frame if blind else frame[frame["arm"] == row["group1_level"]]
        assert float(row["stat"]) == (own["y"] >= float(row["variable_level"])).sum()
    written = b"".join(made.files.values()).decode("latin-1")
    # Only a quartile, a limit of one or the median follow-up may be a patient's own time.
    assert sum(repr(time)[:10] in written for time in frame["y"].tolist()) <= 10 * (1 if blind else 2)


@pytest.mark.slow
def test_the_figure_draws_the_share_who_are_free_of_the_event():
    frame = followed().assign(status=1)
    axes = report_of(frame).figure("time to the event").draw().axes[0]
    drawn = {tuple(np.round(line.get_ydata()[1:], 6)) for line in axes.lines}
    for _, own in frame.groupby("arm"):
        assert tuple(round(100 * (own["y"] > time).mean(), 6) for time in np.union1d(own["y"], 0)) in drawn


def test_with_competing_events_the_hazard_ratio_is_called_cause_specific_and_there_is_no_median():
    made = report_of(followed(competing=True), competing=2)
    assert "cause-specific hazard ratio" in made.headlines[0]
    assert "Median time" not in said(made.document.sections)
    assert made.figure("cumulative incidence")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"primary": "cox", "estimators": ["cox"]}, "Log-rank test"),
        ({"measures": ["rmst_difference", "hazard_ratio"]}, "Adjusted log-rank test"),
        ({"censoring_covariates": ["x"]}, "probability of being uncensored"),
    ],
)
def test_each_analysis_is_described(keys, words):
    made = report_of(followed(arms=3), **keys)
    assert words in said(made.document.sections)
    assert made.csv("ard.csv")
