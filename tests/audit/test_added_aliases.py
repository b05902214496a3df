"""An alias that is added after a lock or an unblinded run: it marks no outcome, and is never silent."""

import shutil

import pytest

from support.pipeline import Study, files_holding, manifest_of, simulated_patients
from trialflow.audit.ledger import Ledger, Void
from trialflow.audit.manifest import read_manifest
from trialflow.audit.rendition import read_rendition
from trialflow.audit.standing import standing_of
from trialflow.audit.store import Store
from trialflow.cli.main import main
from trialflow.readers.plan_file import parse_plan
from trialflow.rendering.parts.standing import departures, outcome_marks, prespecification, standing_in_brief

pytestmark = pytest.mark.slow
LOOKS = '[looks]\noutcome = "pain"\nspending = "pocock"\nplanned_se = 0.15\n\n[report]'


def add_alias(study, name, alias):
    study.edit_plan("[report]", f'[variables.{name}]\naliases = ["{alias}"]\n\n[report]')


def renamed(patients):
    """The first three scores that were recorded are one point higher, too."""
    frame = simulated_patients(patients)
    frame.loc[frame["pain"].dropna().index[:3], "pain"] += 1
    return frame.rename(columns={"pain": "pain_v2"})


def brief(run):
    return standing_in_brief(read_rendition(run).standing)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """A locked study under [looks]: one look, then another after its outcome was renamed."""
    study = Study(tmp_path_factory.mktemp("followed"))
    study.edit_plan("[report]", LOOKS)
    assert main(study.arguments("lock")) == 0
    first = study.sealed_run()
    add_alias(study, "pain", "pain_v2")
    study.edit_plan('["rtf"]', '["html"]')
    study.save(renamed(120))
    return study, first, study.sealed_run()


@pytest.fixture
def copy(followed, tmp_path):
    study = Study(tmp_path / "copy")
    shutil.copytree(followed[0].folder, study.folder, dirs_exist_ok=True)
    return study


def standing_again(study, run):
    """That of another run on this one's plan and data."""
    plan = parse_plan((run / "plan.toml").read_bytes(), "plan.toml")
    return standing_of(plan, Ledger(study.out / "SIM"), request=read_manifest(run))


def test_the_report_and_the_terminal_give_the_heading_and_the_count_and_mark_no_outcome(followed):
    study, first, second = followed
    rendition = read_rendition(second)
    day = study.ledger[0]["entered"][:10]
    [warning] = departures(rendition.standing)
    assert warning == (
        f"Run under the plan locked on {day}, before any unblinded run. An alias was added after the lock of {day}: "
        'the column "pain" was read under the heading "pain_v2". Among the 60 patients in both, 3 of its values differ '
        f'from those of run {first.name}, which read it under "pain". The report\'s section “Prespecification” lists '
        "the differences."
    )
    assert (second / "report.html").read_text(encoding="utf-8").count("3 of its values differ") == 2
    assert (outcome_marks(rendition.standing), rendition.standing.runs_of_other_plans) == ({}, 0)
    assert rendition.changes.cells_changed == {"pain": 3}
    assert study.ledger[-1]["look"]["number"] == 2


def test_the_report_replays(followed, serverless, trialflow):
    status, output = trialflow("verify", followed[2], "--replay")
    assert status == 0, output


def test_the_count_outlasts_later_cuts_and_an_amendment_which_lists_the_alias(followed, copy, trialflow):
    _, output = trialflow(*copy.arguments("lock", "--reason", "The export changed"))
    assert 'variables.pain.aliases: from not set to ["pain_v2"]' in output
    copy.save(renamed(100))
    copy.edit_plan('["html"]', '["rtf"]')
    words = brief(copy.sealed_run())
    assert "differs only in its aliases from the prespecified plan" in words
    assert f"3 of its values differ from those of run {followed[1].name}" in words


def test_the_count_outlasts_another_run_on_the_same_cut(followed):
    study, _, second = followed
    assert standing_again(study, second).aliases == read_rendition(second).standing.aliases


def test_a_void_cut_is_not_compared_with(followed, copy):
    Ledger(copy.out / "SIM").append(Void(study="SIM", user="u", run_id=followed[1].name, reason="A wrong export"))
    words = standing_in_brief(standing_again(copy, followed[2]))
    assert "could not be counted, since no completed run has read it under another heading, void ones aside" in words


def test_lost_data_are_named_as_the_reason_for_no_count(followed, copy):
    (Store(copy.out).root / "objects" / manifest_of(followed[1])["inputs"][0]["stored"]).unlink()
    words = standing_in_brief(standing_again(copy, followed[2]))
    assert "could not be counted, since an earlier run's data could not be read from the store" in words


def test_a_blind_report_tells_of_every_alias_but_neither_names_nor_stores_the_arm(copy):
    for name, alias in {"patient": "subject", "arm": "zqxgroup", "age": "years"}.items():
        add_alias(copy, name, alias)
    copy.edit_plan('formats = ["html"]', 'formats = ["html"]\nblind = true')
    copy.save(renamed(90).rename(columns={"patient": "subject", "arm": "zqxgroup"}))
    run = copy.sealed_run()
    standing = read_rendition(run).standing
    words = standing_in_brief(standing)
    assert "It is the identifier, so its values cannot be compared, but they match 90 patients" in words
    assert 'the column "age" may now be read under the heading "years", though this run read it under "age"' in words
    assert "Among the 90 patients in both, none of its values differ" in words
    assert "Aliases were added for 1 more column, of which this run read none under one" in words
    table = prespecification(standing).displays[-1]
    assert [row.cells[0] for row in table.rows] == [
        "pain",
        "patient",
        "age",
        "The arm",
    ]
    assert files_holding("zqxgroup", run) == [run / "plan.toml"]
    assert b"zentrazol" not in Store(copy.out).fetch(manifest_of(run)["inputs"][0]["stored"])
    assert ("variables.patient.aliases", "not set", '["subject"]') in read_rendition(run).changes.plan_changes


def test_an_alias_of_the_prespecified_plan_is_no_departure(study):
    add_alias(study, "pain", "pain_v2")
    assert main(study.arguments("lock")) == 0
    study.save(renamed(60))
    assert departures(read_rendition(study.sealed_run()).standing) == []
