"""Where things stand in the report, and that each is said once."""

import re
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from support.reports import ARMS, EVENT, RUN, SCORE, Report, cells, made, part, said, simulated
from trialflow.analysis.steps import PLAIN, Steps, analyse
from trialflow.audit.plan_differences import differences
from trialflow.intake.frames import trial_from_frame
from trialflow.rendering import report
from trialflow.rendering.parts.warnings import for_readers
from trialflow.schemas.provenance import PlanComparison, Standing
from trialflow.schemas.refusal import Refusal
from trialflow.tasks.cache import digest

COUNT = {"name": "visits", "column": "visits", "label": "Visits", "type": "count"}
QUICK = {"estimators": ["unadj", "ps"], "inference": "sandwich"}
STUDY = {
    "id": "SIM",
    "registration": "REG-123",
    "protocol_version": "3.0",
    "analysis_plan_version": "1.2",
    "data_cut": "2024-02-15",
    "recruitment": "May to July 2023",
    "ending": "It reached its planned size.",
}


@cache
def by_role():
    outcomes = [
        COUNT | {"role": "exploratory"},
        EVENT | {"role": "secondary", "better": "lower"},
        SCORE | {"subgroups": ["sex"]},
        SCORE | {"name": "plain", "label": "Plain score", "role": "sensitivity", "primary": "complete_case"},
        {"name": "age", "column": "other", "label": "Noise", "role": "sensitivity", "sensitivity_of": "score"},
    ]
    frame = simulated(ARMS).assign(other=np.resize([1.0, 2.0], 170))
    return Report(frame, study=STUDY, outcomes=outcomes, analysis=QUICK | {"primary_reason": "The protocol says so"})


@pytest.mark.slow
def test_results_come_before_methods_by_role_and_the_appendix_is_last():
    sections = by_role().document.sections
    assert [each.title for each in sections] == ["Summary", "Patients", "Results", "Estimands and methods", "Appendix"]
    assert [each.title for each in sections[2].subsections] == [
        *("Primary outcomes", "Score", "Secondary outcomes", "Relapse", "Exploratory outcomes", "Visits")
    ]


def test_the_first_page_has_secondary_outcomes_as_one_table_and_no_exploratory_one():
    result = by_role()
    row = result.results.estimates.query("primary and outcome == 'event'").iloc[0]
    means = result.results.arm_means.query("outcome == 'event' and estimator == 'ps' and covariate_set == 'mim'")
    (_, *observed, contrast, _), (_, placebo, active, _, _) = cells(result.table("Secondary outcomes"))
    counts = result.frame.groupby("arm", sort=False)["event"].agg(["sum", "count"]).astype(int)
    assert [cell.split()[0] for cell in observed] == [f"{events}/{n}" for events, n in counts.to_numpy()]
    assert [float(cell.split()[0]) for cell in (placebo, active)] == pytest.approx(100 * means["estimate"], abs=0.05)
    printed = [float(each) for each in re.findall(r"-?[\d.]+", contrast.replace("−", "-"))]
    assert printed == pytest.approx([100 * row[name] for name in ("estimate", "ci_low", "ci_high")], abs=0.05)
    assert "Visits" not in part(result, "Summary")


def test_sensitivity_analyses_stand_beside_their_outcome_and_page_one_names_one_that_disagrees():
    rows = cells(by_role().table("Score: sensitivity analyses"))[1:]
    assert [row[0].splitlines()[0] for row in rows] == ["Score", "Plain score", "Noise"]
    means = by_role().frame.groupby("arm")["score"].mean()
    assert float(rows[1][2].split()[0]) == pytest.approx(means["Active"] - means["Placebo"], abs=0.005)
    assert "A sensitivity analysis of Score reaches another conclusion: Noise." in part(by_role(), "Summary")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sensitivity_of": "score"}, 'needs role = "sensitivity"'),
        ({"role": "sensitivity", "sensitivity_of": "scor"}, '"score"'),
    ],
)
def test_a_sensitivity_analysis_of_no_outcome_is_refused(keys, words):
    with pytest.raises(Refusal, match=words):
        Report(simulated(ARMS), outcomes=[SCORE, EVENT | keys])


def test_the_plans_own_words_are_printed_and_a_files_time_is_not_called_the_data_cut():
    summary, methods = part(by_role(), "Summary"), part(by_role(), "Estimands")
    assert all(words in summary for words in ("REG-123", "Protocol: 3.0. Analysis plan: 1.2", "Data cut 2024-02-15"))
    assert all(STUDY[key] in part(by_role(), "Patients") for key in ("recruitment", "ending"))
    assert methods.count("The plan's reason: The protocol says so.") == 1
    reasons = {outcome.name: outcome.primary_reason for outcome in by_role().plan.resolved_outcomes()}
    assert reasons["plain"] is None and reasons["event"]
    assert "Data cut" not in part(made(**QUICK), "Summary")


@pytest.mark.parametrize("value", [45000, "15/02/2024", "2024-02-30"])
def test_a_data_cut_that_is_no_date_is_refused(value):
    with pytest.raises(Refusal, match="data_cut must be a date"):
        Report(simulated(ARMS), study=STUDY | {"data_cut": value})


@pytest.mark.slow
def test_wording_changes_no_steps_arguments_and_is_no_difference_from_a_lock():
    frame, outcomes = simulated(ARMS), [SCORE, EVENT | {"role": "sensitivity"}]
    bare = Report(frame, outcomes=outcomes, analysis=QUICK).plan
    outcomes = [SCORE | {"primary_reason": "Habit"}, outcomes[1] | {"sensitivity_of": "score"}]
    worded = Report(
        frame, study=STUDY, outcomes=outcomes, analysis=QUICK | {"primary_reason": "Why"}, report={"appendix": False}
    ).plan

    def keys(plan):
        found = []

        def runner(step, calls):
            found.extend(digest(call.arguments) for call in calls)
            return step(calls)

        steps = Steps(*(partial(runner, step) for step in PLAIN))._replace(announce=PLAIN.announce)
        analyse(trial_from_frame(plan, frame), plan, steps)
        return found

    assert keys(bare) == keys(worded)
    assert differences(bare, worded) == []


@pytest.mark.slow
def test_without_the_appendix_the_files_for_print_lose_only_that():
    keys = {"formats": ["pdf", "docx", "html"], "appendix": False, "signatories": ["Statistician"]}
    first = PlanComparison(
        1, "2024-01-01T00:00:00+00:00", "EARLIER", differences=(("seed", "1", "2"),), changed=("score",)
    )
    run = replace(RUN, standing=Standing(from_prespecified=first))
    result = Report(simulated(ARMS), run, analysis=QUICK, report=keys)
    assert "Score [analysis changed]" in result.pages[0] and "differs from the plan" in result.pages[0]
    for text in (" ".join(result.pages), " ".join(each.text for each in result.word.paragraphs)):
        assert "Sign-off" in text and "Differences from the plan" in text and not re.search("Appendix|Provenance", text)
    assert "Provenance" in result.html.text_content()
    assert any(row["context"] == "coefficients" for row in result.csv("ard.csv"))


def test_a_covariate_set_that_equals_another_gets_no_rows_but_stays_in_the_ard():
    result = made(adjust_for=["age"], **QUICK)
    table = result.table("by estimator")
    assert sum(row[0].startswith("Propensity") for row in cells(table)) == 1
    assert "The results are the same with the fully observed covariates." in said([table])
    assert len(cells(result.table("Covariate columns"))) == 1
    ard = pd.DataFrame(result.csv("ard.csv")).query("context == 'estimates' and stat_name == 'estimate'")
    assert len(ard.drop_duplicates(["covariate_set", "estimator", "variance"])) == len(result.results.estimates)
    assert set(ard.query("covariate_set == 'fully_observed'")["display"]) == {""}


def test_a_model_that_outcomes_share_is_shown_once():
    result = Report(simulated(ARMS), outcomes=[SCORE, EVENT], analysis=QUICK)
    headings = [str(column.heading).partition(":")[0] for column in result.table("Coefficients").columns[1:]]
    assert headings == ["Propensity", *["Missingness"] * 4]
    assert part(result, "Estimands").count("the arm on the covariates") == 1


def test_a_secondary_outcomes_warning_stands_under_it_and_the_first_page_only_marks_it():
    frame = simulated(ARMS).assign(event=np.resize([1.0] + [0.0] * 39, 170))
    result = Report(frame, outcomes=[SCORE, EVENT | {"role": "secondary"}], analysis=QUICK)
    assert "too few for a reliable interval" not in part(result, "Summary")
    assert cells(result.table("Secondary outcomes"))[0][0].endswith("†")
    assert said([result.table("Relapse: secondary analysis")]).count("too few for") == 2


def test_the_terminal_gets_a_repeated_warning_once_with_labels_and_advice():
    frame = simulated(ARMS).assign(site=np.where(np.arange(170) % 40 == 0, "small", "large"))
    treatment = {"column": "arm", "reference": "Placebo", "strata": ["site"]}
    result = Report(frame, outcomes=[SCORE, EVENT], treatment=treatment, analysis=QUICK)
    (warning,) = report.terminal_warnings(*result.inputs)
    assert warning.startswith("Every outcome: Some stratum")
    advised = result.altered(warnings={"message": "It failed. With [bootstrap] weights set, it would not."})
    assert "[bootstrap]" in report.terminal_warnings(*advised.inputs)[0]
    assert "It failed." in part(advised, "Summary") and "[bootstrap]" not in said(advised.document.sections)


@pytest.mark.parametrize(
    ("message", "printed"),
    [
        ('"Age" holds 999. If such a value is a code, list it in [data] missing_values.', '"Age" holds 999.'),
        (
            'It has no row with "X", which [[data.join]] where lists. Check the spelling.',
            'It has no row with "X", which the plan lists.',
        ),
        ('Arm "No. To be [seen] where" is small. It matters.', 'Arm "No. To be [seen] where" is small. It matters.'),
    ],
)
def test_a_reader_gets_what_happened_without_the_plans_keys(message, printed):
    assert for_readers(message) == printed


def test_a_binary_outcomes_subgroups_give_events_of_patients():
    result = made(EVENT, subgroups=["sex"], **QUICK)
    women = result.frame.query("sex == 'F'").groupby("arm")["event"].agg(["sum", "count"]).astype(int)
    assert "F ({}/{} and {}/{})".format(*women.loc["Active"], *women.loc["Placebo"]) in result.figure("by subgroup").alt


def test_many_warnings_of_one_sort_are_one_line_on_page_one_and_in_full_under_their_outcomes():
    rare = {f"rare{k}": (np.arange(170) % 85 < k).astype(float) for k in (1, 2, 3)}
    outcomes = [{"name": name, "column": name, "type": "binary"} for name in rare]
    result = Report(simulated(ARMS).assign(**rare), covariates={}, outcomes=outcomes, analysis=QUICK)
    assert part(result, "Summary").count("for a reliable interval") == 1
    assert 'Arm "Active" has 3 patients with an event' in part(result, "rare3")


@pytest.mark.slow
def test_notes_on_subgroups_are_one_row_for_each_sort():
    frame = simulated(ARMS).assign(sex=np.resize(["A", "B", "C"], 170))
    table = Report(frame, outcomes=[SCORE, COUNT], analysis=QUICK | {"subgroups": ["sex"]}).table("Notes on the fits")
    (where,) = (row[1] for row in cells(table) if "few observed outcomes for the number of covariates" in row[0])
    assert where == "Every outcome, within sex: A, sex: B and sex: C"
