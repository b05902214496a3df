"""The results for ClinicalTrials.gov, against counts made by hand and the registry's schema."""

import pytest
from lxml import etree

from support.public_data import ROOT, SHARED, needs_public_data
from support.reports import ARMS, EVENT, RUN, SCORE, Report, simulated
from support.whole_trial import EVENTS, HARMS, events, patients, report
from trialflow.analysis.looks import monitor, monitored_contrast, with_looks
from trialflow.analysis.steps import analyse_with_fits
from trialflow.audit.plan_differences import differences
from trialflow.cli.main import main
from trialflow.intake.assemble import assemble
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources
from trialflow.rendering.report import for_the_registry, render
from trialflow.schemas.refusal import Refusal

POSTED = {"formats": ["clinicaltrials_gov"]}
PLANS = [
    *(ROOT / "tests/pinned" / f"{name}.toml" for name in ("harms", "imputed", "looks", "ordinal", "time-to-event")),
    ROOT / "examples/guides/factorial.toml",
]


def upload(made):
    return etree.fromstring(made.files["clinicaltrials_gov.xml"])


def texts(element, path):
    return [found.text for found in element.iterfind(path)]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    outcomes = [
        SCORE | {"time_frame": "Week 12"},
        EVENT | {"role": "secondary"},
        SCORE | {"name": "x", "role": "exploratory"},
    ]
    registry = {"arms": {"Active": "Tablets <b>&</b> advice"}, "deaths": "Side effect"}
    harms = events(
        [
            *EVENTS,
            (22, "Cardiac disorders", "Palpitations", "N", "Y"),
            (23, "Cardiac disorders", "Palpitations", "N", "Y"),
        ]
    )
    keys = {"covariates": {"numeric": ["age"], "categorical": ["sex"]}, "outcomes": outcomes, "registry": registry}
    return report(tmp_path_factory.mktemp("whole"), None, harms, plan_report=POSTED, **keys)


def test_the_flow_adds_up(whole):
    [period] = upload(whole).iterfind("participantFlow/periods/period")
    assert texts(period, "startedMilestone//subjectsAchieve") == ["20", "30"]
    assert texts(period, "completedMilestone//subjectsAchieve") == ["19", "27"]
    reasons = {
        one.findtext("otherReasonName"): texts(one, ".//subjectsAffected") for one in period.find("dropWithdrawReasons")
    }
    assert reasons == {"Side effect": ["0", "2"], "Withdrew": ["1", "1"]}
    assert texts(upload(whole), ".//flowGroup/description") == ["Tablets <b>&</b> advice"]


def test_the_baseline_takes_the_registrys_titles(whole):
    age, sex = upload(whole).find("baseline/baselineMeasures")
    frame = patients()
    assert (age.findtext("title"), sex.findtext("title")) == ("Age, Continuous", "Sex: Female, Male")
    means = [*frame.groupby("arm", sort=False)["age"].mean(), frame["age"].mean()]
    assert list(map(float, texts(age, ".//parameterValue"))) == pytest.approx(means, abs=0.05)
    assert texts(sex, ".//parameterValue")[-2:] == [str((frame["sex"] == level).sum()) for level in "FM"]


def test_primary_and_secondary_outcomes_have_their_arms_and_their_analysis(whole):
    score, event = upload(whole).find("outcomeMeasures")
    means, risks = (patients().groupby("arm", sort=False)[column] for column in ("score", "event"))
    assert (score.findtext("measureType"), score.findtext("timeFrame")) == ("Primary", "Week 12")
    assert list(map(float, texts(score, "measureRows//parameterValue"))) == pytest.approx(list(means.mean()), abs=0.05)
    assert float(score.findtext(".//measureAnalysis/parameterValue")) == pytest.approx(
        means.mean().diff().iloc[1], abs=0.05
    )
    assert texts(event, "measureRows//parameterValue") == [f"{total:.0f}" for total in risks.sum()]
    assert event.findtext(".//measureAnalysis/parameterType") == "Risk Difference (RD)"


def test_other_events_leave_out_the_serious_ones_and_the_rare_terms(whole):
    # As treated, 18 had placebo and 31 the drug. Patient 20 had nausea twice, once seriously.
    posted = upload(whole).find("reportedEvents")

    def counts(tag):
        return {one.findtext("term"): texts(one, ".//numSubjectsAffected") for one in posted.iter(tag)}

    assert counts("seriousEvent") == {"Nausea": ["0", "1"], "Rash": ["0", "1"]}
    assert counts("frequentEvent") == {"Nausea": ["1", "2"], "Palpitations": ["0", "2"]}
    assert texts(posted, ".//numSubjectsFrequentEvents") == ["1", "4"]
    assert texts(posted, ".//partAtRiskSeriousEvents") == ["18", "31"]
    assert texts(posted, ".//numDeaths") == ["0", "2"]
    assert texts(posted, ".//organSystemName") == ["Cardiac disorders"]
    assert "Palpitations" in str(whole.table("Non-serious adverse events").rows)


def test_what_is_lacking_is_listed(whole):
    asked = " ".join(for_the_registry(*whole.inputs, RUN).to_enter)
    assert all(words in asked for words in ('time frame of "event"', 'arms "Placebo"', '"Gut"', "point of contact"))


def test_a_named_comparison_has_all_its_arms_and_an_adjusted_p_value_says_so():
    comparisons = {"doses": {"arm": ["Low", "High"]}, "trend": {"weights": {"Placebo": -1, "High": 1}}}
    outcome = SCORE | {"estimators": ["ps"], "multiplicity": "bonferroni", "comparisons": ["Low", "doses", "trend"]}
    made = Report(
        simulated(dict.fromkeys(["Placebo", "Low", "High"], 25)),
        outcomes=[outcome],
        comparisons=comparisons,
        report=POSTED,
    )
    analyses = list(upload(made).iter("measureAnalysis"))
    assert [len(one.find("outcomeReportingGroups")) for one in analyses] == [2, 3, 2]
    assert float(analyses[0].findtext("pValue")) == pytest.approx(
        3 * made.results.conclusions["p_value"][0], abs=0.0005
    )
    assert "Bonferroni" in analyses[0].findtext("pValueComment")


def test_a_blind_report_posts_nothing():
    assert "clinicaltrials_gov.xml" not in Report(simulated(ARMS), report=POSTED | {"blind": True}).files


def test_a_lock_leaves_the_registrys_words_free(whole):
    plain = whole.plan.model_copy(update={"registry": type(whole.plan.registry)()})
    assert differences(plain, whole.plan) == []


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"registry": {"deaths": "Fatal"}, "disposition": None}, 'deaths names "Fatal"'),
        ({"outcomes": [SCORE | {"time_frame": "x" * 256}]}, "256 characters, and ClinicalTrials.gov takes 255"),
        ({"registry": {"harms_collection": "systematic"}, "plan_harms": None}, "which the plan lacks"),
    ],
)
def test_what_the_registry_cannot_take_is_refused(tmp_path, tables, words):
    with pytest.raises(Refusal, match=words):
        report(tmp_path, **{"plan_harms": HARMS} | tables)


@pytest.mark.slow
def test_a_run_lists_what_is_lacking_and_its_upload_replays(study, serverless, capsys):
    study.edit_plan('["rtf"]', '["clinicaltrials_gov"]')
    assert main(study.arguments()) == 0
    assert "ClinicalTrials.gov will still ask for:\n- " in capsys.readouterr().out
    [run] = study.runs
    assert (run / "clinicaltrials_gov.xml").exists() and main(["verify", str(run), "--replay"]) == 0


@needs_public_data
@pytest.mark.slow
@pytest.mark.parametrize("path", PLANS, ids=lambda path: path.stem)
def test_the_upload_is_valid_against_the_registrys_schema(path):
    plan = parse_plan(path.read_bytes(), path.name)
    posting = plan.report.model_copy(update={"formats": ("clinicaltrials_gov",), "logo": None})
    plan = plan.model_copy(update={"report": posting, "bootstrap": plan.bootstrap.model_copy(update={"replicates": 0})})
    trial = assemble(plan, read_sources(plan, path.parent))
    fits, results = analyse_with_fits(trial, plan)
    if plan.takes_looks:
        results = with_looks(results, plan, monitor(plan, monitored_contrast(trial, plan, fits), [], final=False))
    content = render(plan, trial.summary, results, {}, RUN, None)["clinicaltrials_gov.xml"]
    etree.XMLSchema(file=SHARED / "data/formats/RRSUploadSchema.xsd").assertValid(etree.fromstring(content))
