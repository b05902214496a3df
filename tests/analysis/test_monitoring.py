"""Which cuts are looks, what they estimate, and what the report then says."""

import numpy as np
import pandas as pd
import pytest

from support.reports import Report, simulated
from trialflow.analysis.feasibility import refuse_infeasible
from trialflow.analysis.looks import monitor, monitored_contrast, with_looks
from trialflow.analysis.steps import analyse_with_fits
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.refusal import Refusal

TRIAL = simulated({"Placebo": 100, "Drug": 100}).sample(frac=1, random_state=1)
TRIAL = TRIAL.assign(site=np.arange(200) // 8, grade=TRIAL["visits"].clip(1, 5), days=100 - TRIAL["age"])
ORDINAL = {"column": "grade", "type": "ordinal", "order": [1, 2, 3, 4, 5]}
SURVIVAL = {"column": "days", "type": "time_to_event", "status": "event", "event": 1, "adjust_for": ["sex"]}
LOOKS = {"outcome": "y", "spending": "obrien_fleming", "planned_se": 0.3}


class Looked(Report):
    """The report on the last of `frames`, after a run on each."""

    def __init__(self, frames, final=False, planned_se=0.3, others=(), treatment=None, data=None, **keys):
        outcome = {"name": "y", "column": "score", "covariate_sets": ["mim"], "estimators": ["ps"]} | keys
        tables = {"outcomes": [outcome, *others], "looks": LOOKS | {"planned_se": planned_se}}
        tables["data"] = {"path": "simulated.csv", "id": "id"} | (data or {})
        super().__init__(frames[0], treatment={"column": "arm", "reference": "Placebo"} | (treatment or {}), **tables)
        self.looks, self.cuts = (), []
        for frame in frames:
            trial = trial_from_frame(self.plan, frame)
            fits, results = analyse_with_fits(trial, self.plan)
            cut = monitored_contrast(trial, self.plan, fits)
            self.monitoring = monitor(self.plan, cut, self.looks, final and frame is frames[-1])
            self.looks = max(self.looks, self.monitoring.looks, key=len)
            self.cuts.append(cut)
        self.results = with_looks(results, self.plan, self.monitoring)
        self.inputs = (self.plan, trial.summary, self.results)


def cuts(*sizes):
    return [TRIAL.head(size) for size in sizes]


@pytest.fixture(scope="module")
def two_looks():
    return Looked(cuts(60, 100), planned_se=0.4, better="higher", tipping_point=True)


@pytest.mark.parametrize("unit", ["id", "site"])
@pytest.mark.slow
def test_the_combined_estimate_is_that_of_a_plain_jackknife(unit):
    complete = TRIAL.dropna(subset="score")
    if unit == "site":
        complete = complete.assign(arm=np.where(complete["site"] % 2, "Drug", "Placebo"))
    # Some outcomes are revised between the cuts, and the later file is in another order.
    frames = [complete.head(90).assign(score=lambda cut: cut["score"].round(-1)), complete.iloc[::-1]]

    def difference(frame):
        drug = frame["arm"].to_numpy() == "Drug"
        return frame["score"].to_numpy()[drug].mean() - frame["score"].to_numpy()[~drug].mean()

    def terms(frame):
        left_out = pd.Series({label: difference(frame[frame[unit] != label]) for label in frame[unit].unique()})
        return (left_out.mean() - left_out) * np.sqrt(1 - 1 / len(left_out))

    u = pd.concat(map(terms, frames), axis=1).fillna(0)
    weights = np.linalg.inv(u.T @ u).sum(axis=0)
    design = {"cluster": "site"} if unit == "site" else {}
    report = Looked(frames, planned_se=0.5, primary="complete_case", inference="jackknife", treatment=design)
    look = report.results.looks.iloc[-1]
    assert look["information"] == pytest.approx(weights.sum())
    assert look["estimate"] == pytest.approx(weights @ list(map(difference, frames)) / weights.sum())


@pytest.mark.parametrize(
    ("keys", "planned_se", "combined"),
    [
        ({"inference": "small_sample", "treatment": {"strata": ["sex"]}, "adjust_for": ["age"]}, 0.5, True),
        ({"column": "event", "type": "binary", "measures": ["odds_ratio"], "inference": "small_sample"}, 0.25, True),
        ({"column": "visits", "type": "count", "measures": ["ratio"], "inference": "sandwich"}, 0.07, True),
        (SURVIVAL, 0.15, True),
        (SURVIVAL | {"primary": "cox"}, 0.15, False),
        (ORDINAL, 0.15, True),
        (ORDINAL | {"primary": "proportional_odds", "measures": ["odds_ratio"]}, 0.25, False),
        ({"scale": "log"}, 0.025, True),
        ({"primary": "ancova", "inference": "model"}, 0.5, False),
    ],
)
@pytest.mark.slow
def test_each_kind_and_variance_gives_looks_that_agree_with_its_own_estimates(keys, planned_se, combined):
    report = Looked(cuts(100, 200), final=True, planned_se=planned_se, **keys)
    first, second = report.results.looks.itertuples()
    [row] = report.results.estimates.query("primary").itertuples()
    assert (first.estimate, first.information) == pytest.approx((report.cuts[0].estimate, report.cuts[0].se ** -2))
    assert second.estimate == pytest.approx(report.plan.monitored().measure.to_theta(row.estimate), abs=row.se / 2)
    assert 1 - 1e-9 <= second.information * row.se**2 < 1.1
    assert report.results.monitoring["combined"].item() == combined
    assert "At look 2, the last," in report.headlines[0]


@pytest.mark.parametrize(
    ("keys", "combined", "warned"),
    [
        ({}, True, False),
        ({"primary": "mmrm", "estimators": ["mmrm"]}, False, False),
        ({"primary": "conditional_mean", "imputation": "jump_to_reference", "adjust_for": []}, True, True),
    ],
)
@pytest.mark.slow
def test_an_outcome_with_visits_is_monitored_at_its_primary_visit(keys, combined, warned):
    early = TRIAL["score"].fillna(20) + TRIAL["age"] % 7
    long = pd.concat([TRIAL.assign(week=4, score=early), TRIAL.assign(week=8)])
    frames = [long[long["id"].isin(cut["id"])] for cut in cuts(50, 80)]
    report = Looked(frames, planned_se=0.5, data={"visit": "week"}, visits=[4, 8], **{"adjust_for": ["age"]} | keys)
    [row] = report.results.estimates.query("primary").itertuples()
    assert (row.visit, row.estimate, row.se) == ("8", report.cuts[-1].estimate, report.cuts[-1].se)
    assert report.results.looks["patients"].tolist() == [50, 80]
    assert report.results.monitoring["combined"].item() == combined
    assert report.results.warnings["message"].str.contains("overstates the information").any() == warned


def test_the_first_page_follows_the_boundary_where_the_p_value_would_show_a_difference(two_looks):
    assert two_looks.results.conclusions["p_value"].item() < 0.01
    assert not two_looks.results.conclusions["shown"].item()
    assert "the boundary was not crossed" in two_looks.headlines[0]
    assert "was not shown to differ" in two_looks.headlines[0]
    assert "p=" not in two_looks.headlines[0]
    assert two_looks.results.tipping_points.empty
    figures = [each.title for each in two_looks.document.sections[0].displays if each.kind == "figure"]
    assert figures == ["y: the test statistic and its boundary at each look"]


def test_each_look_is_in_the_results_dataset(two_looks):
    printed = {(row["variable_level"], row["stat_name"]): row for row in two_looks.csv("ard.csv")}
    for look in two_looks.csv("looks.csv"):
        for stat in ("patients", "estimate", "ci_low", "ci_high", "z", "fraction"):
            assert float(printed[look["look"], stat]["stat"]) == float(look[stat])
        assert float(printed[look["look"], "z_boundary"]["stat"]) == float(look["boundary"])


@pytest.mark.slow
def test_a_crossing_is_shown_and_another_outcomes_conclusion_is_marked():
    other = {"name": "visits", "column": "visits", "estimators": ["ps"]}
    report = Looked(cuts(200), final=True, better="higher", others=[other])
    assert report.results.looks["boundary"].item() == pytest.approx(1.959964)
    assert "was higher with Drug, a benefit" in report.headlines[0]
    assert "does not allow for the interim looks" in report.headlines[1]


@pytest.mark.parametrize(("better", "shown"), [("higher", True), ("lower", False)])
@pytest.mark.slow
def test_non_inferiority_is_shown_only_on_the_better_side_of_its_limit(better, shown):
    report = Looked(cuts(200), final=True, better=better, margin=0.5)
    [look], [row] = report.results.looks.itertuples(), report.results.estimates.query("primary").itertuples()
    assert look.z == pytest.approx((row.estimate - (-0.5 if shown else 0.5)) / row.se)
    assert look.z > look.boundary
    assert look.crossed == report.results.conclusions["shown"].item() == shown
    assert ("not shown to be non-inferior" in report.headlines[0]) != shown


@pytest.mark.parametrize(
    ("sizes", "planned_se", "why"),
    [((160, 162), 0.3, "a look needs 5%"), ((100, 200), 5, "the last look, look 1, has already been taken")],
)
@pytest.mark.slow
def test_a_cut_that_is_no_look_draws_no_conclusion(sizes, planned_se, why):
    report = Looked(cuts(*sizes), planned_se=planned_se)
    assert len(report.results.looks) == 1
    assert not report.results.conclusions["shown"].item()
    assert "is not a look" in report.headlines[0]
    assert why in report.headlines[0]
    assert "Compared with" not in report.headlines[0]


def test_an_earlier_looks_data_are_that_look_and_cannot_be_made_the_last(two_looks):
    plan, first, looks = two_looks.plan, two_looks.cuts[0], two_looks.looks
    again = monitor(plan, first, looks, final=False)
    assert (again.status, again.looks) == ("same_look", looks[:1])
    with pytest.raises(Refusal, match="These data were look 1"):
        monitor(plan, first, looks, final=True)


@pytest.mark.slow
def test_patients_under_new_identifiers_are_refused():
    with pytest.raises(Refusal, match="Of the 100 patients of look 1, this cut lacks 100"):
        Looked([TRIAL.head(100), TRIAL.assign(id="A" + TRIAL["id"])])


def test_a_change_of_unit_between_looks_is_refused():
    with pytest.raises(Refusal, match="same unit"):
        Looked([TRIAL.head(180), TRIAL.assign(score=TRIAL["score"] * 2.2)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "z"}, "is not the name of an outcome"),
        ({"inference": "bootstrap"}, 'inference = "bootstrap" has none'),
        (SURVIVAL | {"primary": "adjusted_logrank"}, "need not have independent increments"),
        ({"multiplicity": "holm"}, "cannot share that level"),
    ],
)
def test_a_plan_that_cannot_be_monitored_is_refused(keys, message):
    with pytest.raises(Refusal, match=message):
        Looked(cuts(100), **keys)


def test_three_arms_are_refused(two_looks):
    trial = trial_from_frame(two_looks.plan, simulated({"Placebo": 20, "Low": 20, "High": 20}))
    with pytest.raises(Refusal, match="needs a trial of two arms, and this one has 3"):
        refuse_infeasible(trial, two_looks.plan)
