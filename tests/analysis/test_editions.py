"""What edition 2 changes by default, and what strata may do in a plan of either edition. The data are simulated."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import trialflow
from support.reports import Report, said
from support.scenarios import scenario, study
from trialflow import Refusal
from trialflow.schemas.plan.checks import build_plan
from trialflow.stats.inference.units import keeps_balance

NUMBERS = ["estimate", "se", "ci_low", "ci_high", "p_value", "df"]
QUICK = {"estimators": ["ps"], "covariate_sets": ["mim"], "replicates": 0}
MOVED = "llowing for the strata as covariates"


def stratified(patients=120, sites=3):
    """Each site has its own level of the outcome, and equal arms. `group` cuts through the sites."""
    rng = np.random.default_rng(3)
    number = np.arange(patients)
    site, x = number // 2 % sites, rng.normal(size=patients)
    y = site + x + rng.normal(size=patients)
    columns = {"id": number, "arm": np.where(number % 2, "T", "C"), "site": site, "x": x, "y": y}
    columns |= {"group": rng.choice(["p", "q"], patients), "region": np.where(site == 0, "north", "south")}
    columns |= {"y0": y + rng.normal(size=patients), "time": np.exp(-y / 2), "event": (y > 1) * 1, "status": 1}
    return pd.DataFrame(columns | {"grade": np.digitize(y, [0, 1, 2])})


def ratio_changed():
    """1:1 at one site and 2:1 at the other, whose outcomes are higher."""
    frame = stratified(120, 1).assign(site=np.repeat([0, 1], 60), arm=["C", "T"] * 30 + ["C", "T", "T"] * 20)
    y = frame["y"] + 4 * frame["site"]
    later = {"y0": frame["y0"] + 4 * frame["site"], "time": np.exp(-y / 2), "grade": np.digitize(y, [0, 2, 4])}
    return frame.assign(y=y, **later)


def estimate(frame, outcome="y", **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trialflow.AnalysisWarning)
        return trialflow.estimate(frame, outcome, "arm", "C", id="id", **QUICK | keys)


def assert_same_numbers(result, other):
    np.testing.assert_allclose(result.estimates[NUMBERS], other.estimates[NUMBERS], rtol=1e-9)


def adjusted_for(result):
    return json.loads(result.tables.accounts["adjusted_for"].iloc[0])


def test_edition_2_is_edition_1_with_its_keys_written_out():
    frame = stratified()
    frame.loc[:3, "x"] = np.nan
    written_out = {"inference": "small_sample", "rare_below": 10, "categorical": ["site"]}
    by_edition = estimate(frame, numeric=["x"], strata=["site"], edition=2)
    assert_same_numbers(by_edition, estimate(frame, numeric=["x"], strata=["site"], **written_out))
    assert by_edition.primary["variance"].tolist() == ["small_sample"]


def test_the_plans_own_keys_win_and_give_edition_1s_numbers():
    frame = stratified()
    frame.loc[:3, "x"] = np.nan
    design = {"numeric": ["x"], "strata": ["site"]}
    overruled = estimate(frame, edition=2, inference="auto", rare_below=0, adjust_for=["x"], **design)
    assert_same_numbers(overruled, estimate(frame, **design))


@pytest.mark.parametrize(
    ("patients", "keys", "covariates"),
    [
        (60, {}, ["site"]),
        (59, {}, []),
        (59, {"strata": ["site", "region"]}, ["region"]),
        (60, {"cluster": "id"}, []),
        (60, {"adjust_for": []}, []),
        (60, {"numeric": ["SITE"]}, ["SITE"]),
        (60, {"edition": 1}, []),
    ],
)
def test_a_column_of_the_strata_is_a_covariate_from_20_patients_a_level(patients, keys, covariates):
    assert adjusted_for(estimate(stratified(patients), **{"edition": 2, "strata": ["site"]} | keys)) == covariates


def test_strata_that_pass_the_limit_of_columns_are_refused_with_a_cure():
    with pytest.raises(Refusal, match=r'(?s)strata of "site".*500 columns.*adjust_for'):
        estimate(stratified(10_020, 501), edition=2, strata=["site"])


KINDS = {
    "cox": {"outcome": "time", "type": "time_to_event", "status": "status", "event": 1},
    "adjusted_logrank": {"outcome": "time", "type": "time_to_event", "status": "status", "event": 1},
    "mantel_haenszel": {"outcome": "event", "type": "binary"},
    "proportional_odds": {"outcome": "grade", "type": "ordinal", "order": [0, 1, 2, 3]},
    "mmrm": {"outcome": ["y0", "y"]},
    "conditional_mean": {"outcome": ["y0", "y"], "imputation": "jump_to_reference"},
}


def by(primary):
    return KINDS.get(primary, {}) | {"primary": primary, "estimators": [primary]}


@pytest.mark.slow
@pytest.mark.parametrize("primary", KINDS)
def test_an_estimator_with_no_small_sample_variance_keeps_its_own_and_draws_no_warning_of_a_key(primary):
    frame, keys = stratified(60), by(primary) | {"strata": ["site"]}
    result = estimate(frame, edition=2, **keys)
    np.testing.assert_allclose(result.primary[NUMBERS], estimate(frame, categorical=["site"], **keys).primary[NUMBERS])
    assert result.primary["variance"].item() != "small_sample"
    assert not [warning for warning in result.warnings if "ignores" in warning]


@pytest.mark.parametrize(
    ("left_out", "balanced"), [(range(5), True), (range(6), False), (range(50), True), (range(51), False)]
)
def test_only_whole_strata_or_95_in_100_keep_the_balance(left_out, balanced):
    assert keeps_balance(np.arange(100) // 50, ~np.isin(np.arange(100), left_out)) == balanced


@pytest.mark.parametrize("inference", ["small_sample", "bootstrap"])
def test_a_subgroup_takes_the_reduction_only_if_it_is_whole_strata(inference):
    frame = stratified()
    keys = {"inference": inference, "replicates": 40, "adjust_for": []}
    result = estimate(frame, strata=["site"], categorical=["group", "region"], subgroups=["group", "region"], **keys)
    for variable, level, strata in (("group", "p", []), ("region", "south", ["site"])):
        alone = estimate(frame[frame[variable] == level], strata=strata, **keys).estimates
        in_trial = result.estimates[result.estimates["subgroup"] == f"{variable}={level}"]
        np.testing.assert_allclose(in_trial[NUMBERS], alone[NUMBERS], rtol=1e-9)
    noted = result.tables.warnings.query("message.str.contains('neither whole strata')")
    assert noted["subgroup"].tolist() == ["group=p", "group=q"]


def test_an_estimator_within_strata_stays_there_in_a_population_that_cuts_through_them():
    frame, keys = stratified(), by("mantel_haenszel") | {"strata": ["site"]}
    within = estimate(frame, populations={"p": {"where": {"group": "p"}}}, population="p", **keys)
    assert_same_numbers(within, estimate(frame[frame["group"] == "p"], **keys))


@pytest.mark.parametrize(("where", "warned"), [({"group": "p"}, True), ({"site": [0, 1]}, False)])
def test_a_filter_of_the_data_that_may_cut_through_the_strata_is_warned_of(where, warned):
    tables = {"treatment": {"column": "arm", "reference": "C", "strata": ["site"]}, "covariates": {}}
    tables |= {"data": {"path": "simulated.csv", "where": where}, "outcomes": [{"name": "y", "column": "y"}]}
    _, summary, _ = Report(stratified(), analysis={"estimators": ["ps"]}, **tables).inputs
    assert any("Of 120 patients in these arms" in warning for warning in summary.warnings) == warned


def test_the_warning_gives_the_move_that_least_squares_shows():
    frame = ratio_changed()
    result = estimate(frame, strata=["site"], numeric=["x"], **by("ancova"))
    columns = frame.assign(treated=(frame["arm"] == "T") * 1.0, one=1.0)
    plain, adjusted = (
        sm.OLS(frame["y"], columns[["treated", "one", "x", *more]]).fit().params["treated"] for more in ([], ["site"])
    )
    [warning] = (warning for warning in result.warnings if MOVED in warning)
    assert f"by {abs(adjusted - plain) / result.primary['se'].item():.2f} standard errors" in warning
    assert not result.tables.conclusions["secure"].item()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        (by("unadj") | {"edition": 2}, True),
        (by("ps") | {"edition": 2}, False),
        (by("cox"), False),
        (by("cox") | by("unadj"), True),
        (by("proportional_odds"), True),
        (by("mmrm"), True),
        (by("conditional_mean"), True),
        (by("mmrm") | by("complete_case"), True),
    ],
)
def test_each_kind_warns_of_strata_that_its_primary_estimator_leaves_out(keys, warned):
    result = estimate(ratio_changed(), strata=["site"], **keys)
    assert any(MOVED in warning for warning in result.warnings) == warned


def test_strata_with_equal_arms_move_nothing():
    assert not [warning for warning in estimate(stratified(), strata=["site"]).warnings if MOVED in warning]


@pytest.fixture(scope="module")
def report():
    outcomes = [
        {"name": "first", "column": "y", "subgroups": ["group"]},
        {"name": "second", "column": "y0", "role": "secondary"},
        {"name": "asked", "column": "x", "role": "secondary", "inference": "bootstrap", "subgroups": ["group"]},
    ]
    return Report(
        stratified().assign(pair=np.arange(120) // 2),
        edition=2,
        treatment={"column": "arm", "reference": "C", "strata": ["site", "pair"]},
        covariates={"categorical": ["group"]},
        analysis={"estimators": ["ps"], "covariate_sets": ["mim"]},
        outcomes=outcomes,
        bootstrap={"replicates": 40},
    )


def test_the_bootstrap_is_for_whole_primary_analyses_and_where_it_is_asked_for(report):
    drawn = report.results.estimates.query("variance == 'bootstrap'")
    expected = [["first", ""], ["asked", ""], ["asked", "group=p"], ["asked", "group=q"]]
    assert drawn[["outcome", "subgroup"]].to_numpy().tolist() == expected


def test_the_report_says_what_the_edition_did(report):
    words = said(report.document.sections)
    for sentence in (
        "The plan is of edition 2",
        "That rule adds site. It does not add pair.",
        "Covariates group and site.",
        "For first: The whole analysis, but for the bootstrap, within each level of group.",
        "neither whole strata nor 95% of the trial",
    ):
        assert sentence.lower() in words.lower()


def test_a_blind_report_states_the_edition_and_claims_no_adjustment():
    tables = {"treatment": {"column": "arm", "reference": "C", "strata": ["site"]}, "covariates": {}}
    tables |= {"outcomes": [{"name": "y", "column": "y"}], "report": {"blind": True}}
    words = said(Report(stratified(), edition=2, **tables).document.sections)
    assert "Plan's edition 2" in words and "site" not in words


LEAST = {
    "study": {"id": "SIM"},
    "data": {"path": "simulated.csv"},
    "treatment": {"column": "arm", "reference": "C"},
    "outcomes": [{"name": "y", "column": "y"}],
}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"edition": 2024}, "edition must be 1 or 2, which are the editions that this release of trialflow knows"),
        ({"edition": "2"}, 'edition must be 1 or 2.*not "2"'),
        ({"edition": True}, "edition must be a number"),
        ({"editon": 2}, 'Did you mean "edition"'),
        ({"study": {"id": "SIM", "edition": 2}}, "belongs at the top of the plan, before any table"),
        ({"analysis": {"edition": 2}}, "belongs at the top of the plan, before any table"),
        ({"outcomes": [{"name": "y", "column": "y", "edition": 2}]}, "Put it at the top, before any table"),
        ({"outcomes": [{"name": "y", "column": "y", "strata_as_covariates": []}]}, "list them in adjust_for"),
        ({"analysis": {"rare_below": 1}}, "must be at least 2, or 0"),
    ],
)
def test_a_wrong_or_misplaced_edition_is_refused_with_its_cure(keys, message):
    with pytest.raises(Refusal, match=message):
        build_plan(LEAST | keys, "plan.toml")


def test_a_scenario_takes_the_edition():
    methods = {edition: study(edition=edition).settings[0].methods for edition in (1, 2)}
    assert (methods[1].variances, methods[1].outcome.rare_below) == (("sandwich",), None)
    assert (methods[2].variances, methods[2].outcome.rare_below) == (("small_sample",), 10)
    with pytest.raises(Refusal, match="belongs at the top of the scenario"):
        scenario(design={"edition": 2})
