import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from support.reports import ARMS, EVENT, SCORE, Report, cells, made, simulated
from support.samples import estimate, row, trial
from trialflow import Refusal

MH = "mantel_haenszel"
KEYS = {"type": "binary", "numeric": [], "categorical": [], "estimators": [MH], "primary": MH, "strata": ["s"]}
KEYS |= {"covariate_sets": ["mim"]}
# By stratum: events and others in arm B, then in arm A.
TABLES = [[[11, 25], [10, 27]], [[16, 4], [22, 10]], [[14, 5], [7, 12]], [[2, 14], [1, 16]], [[6, 11], [0, 12]]]


def patients(tables):
    cells = [(s, "BA"[a], 1 - y) for (s, a, y), size in np.ndenumerate(tables) for _ in range(size)]
    return pd.DataFrame(cells, columns=["s", "arm", "y"])


def test_the_odds_ratio_and_the_test_are_statsmodels():
    result, theirs = estimate(patients(TABLES), **KEYS), sm.stats.StratifiedTable(TABLES)
    odds, [test] = row(result, MH, "model", measure="odds_ratio"), result.tables.tests.itertuples()
    assert (odds.estimate, odds.ci_low, odds.ci_high) == pytest.approx(
        (theirs.oddsratio_pooled, *theirs.oddsratio_pooled_confint())
    )
    expected = theirs.test_null_odds(correction=False)
    assert (test.statistic, test.p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_with_one_stratum_the_variances_are_the_textbook_ones():
    result, table = estimate(patients(TABLES[:1]), **KEYS | {"strata": None}), sm.stats.Table2x2(TABLES[0])
    assert row(result, MH, "model").se == pytest.approx(np.sqrt(11 * 25 / 36**3 + 10 * 27 / 37**3))
    assert row(result, MH, "model", measure="ratio").se == pytest.approx(table.log_riskratio_se)


def test_matched_pairs_give_mcnemars_test_and_the_paired_variances():
    pairs = [[[1, 0], [0, 1]]] * 12 + [[[0, 1], [1, 0]]] * 5 + [[[1, 0], [1, 0]]] * 9 + [[[0, 1], [0, 1]]] * 14
    result = estimate(patients(pairs), **KEYS)
    assert result.tables.tests["statistic"].item() == pytest.approx(7**2 / 17)
    assert row(result, MH, "model").se == pytest.approx(np.sqrt(17 - 7**2 / 40) / 40)
    assert row(result, MH, "model", measure="ratio").se == pytest.approx(np.sqrt(17 / (21 * 14)))


def test_a_third_arm_a_missing_outcome_and_a_stratum_with_one_arm_change_nothing():
    frame = patients(TABLES)
    more = [frame, frame.assign(arm="C"), frame.assign(y=np.nan), patients([[[3, 1], [0, 0]]]).assign(s=9)]
    plain, crowded = estimate(frame, **KEYS).estimates, estimate(pd.concat(more), **KEYS).estimates
    np.testing.assert_allclose(crowded.query("arm == 'B'")[["estimate", "se"]], plain[["estimate", "se"]])


def test_zero_cells_leave_the_difference_and_say_why_there_is_no_finite_ratio():
    result = estimate(patients([[[3, 7], [0, 10]], [[1, 9], [0, 10]]]), **KEYS)
    assert row(result, MH, "model").estimate == pytest.approx(0.2)
    np.testing.assert_equal(result.estimates["estimate"].tolist()[1:], [np.inf, np.nan])
    assert "no events" in row(result, MH, "model", measure="ratio").note
    apart = estimate(patients([[[3, 7], [0, 0]], [[0, 0], [2, 8]]]), **KEYS)
    assert set(apart.estimates["note"]) == {"No stratum has observed outcomes in both arms."}
    assert "no test" in apart.tables.tests["note"].item()


def test_a_subgroup_is_the_analysis_of_its_patients():
    frame = patients(TABLES).assign(half=lambda rows: np.resize(["p", "q"], len(rows)))
    result = estimate(frame, **KEYS | {"categorical": ["half"], "subgroups": ["half"]})
    alone = row(estimate(frame.query("half == 'p'"), **KEYS), MH, "model")
    assert row(result, MH, "model", subgroup="half=p").ci_low == pytest.approx(alone.ci_low)
    assert len(result.tables.tests) == 3 and result.tables.interactions["p_value"].notna().all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"type": "count"}, "for a binary outcome"), ({"cluster": "x"}, "independent"), ({"tipping_point": True}, "risk")],
)
def test_what_it_cannot_do_is_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        estimate(trial(kind="binary"), **KEYS | {"strata": None} | keys)


def test_under_analysis_it_passes_by_a_continuous_outcome_and_its_test_is_printed():
    result = Report(simulated(ARMS), outcomes=[SCORE, EVENT], analysis={"estimators": ["ps", MH]})
    assert set(result.results.estimates.query("estimator == @MH")["outcome"]) == {EVENT["name"]}
    [[_, statistic, _]] = cells(result.table("Relapse: Cochran"))
    assert statistic == f"{result.results.tests['statistic'][0]:.2f}"


def test_it_can_be_the_primary_analysis_of_a_report():
    assert "risk difference" in made(EVENT, primary=MH, estimators=[MH], subgroups=["sex"]).headlines[0]
