"""A plan's edition under a lock and between looks, and the replay of a run from before the corrections."""

import json

import numpy as np
import pandas as pd
import pytest

from support.forgery import reseal
from support.pipeline import PLAN, Study, simulated_patients
from trialflow.analysis import cohorts, means
from trialflow.audit.plan_differences import differences
from trialflow.readers.plan_file import parse_plan
from trialflow.schemas.refusal import Refusal

STRATIFIED = PLAN.replace('reference = "placebo"', 'reference = "placebo"\nstrata = ["site"]')
NO_EVENTS = '[[outcomes]]\nname = "fell"\ncolumn = "fell"\ntype = "binary"\nmeasures = ["ratio"]\nsubgroups = []\n'
LOOKS = '[looks]\noutcome = "pain"\nspending = "pocock"\nplanned_se = 0.15\n'


def at_sites(patients, sites):
    number = np.arange(patients)
    return simulated_patients(patients).assign(site=number // 2 % sites, sex=np.where(number % 7 < 3, "F", "M"))


def changes(before, now):
    plans = (parse_plan(text.encode(), "plan.toml") for text in (before, now))
    return [(change.key, change.before, change.now) for change in differences(*plans)]


def test_a_lock_shows_a_change_of_edition_first_and_then_what_follows_from_it():
    assert changes(STRATIFIED, f"edition = 1\n{STRATIFIED}") == []
    assert changes(STRATIFIED, f"edition = 2\n{STRATIFIED}") == [
        ("edition", "1", "2"),
        ("outcomes.pain.inference", '"auto"', '"small_sample"'),
        ("outcomes.pain.rare_below", "not set", "10"),
        ("outcomes.pain.strata_as_covariates", "not set", '["site"]'),
    ]


def test_a_lock_sees_that_listing_the_same_covariates_drops_the_strata():
    locked = f"edition = 2\n{STRATIFIED}"
    listed = locked.replace("[analysis]", '[analysis]\nadjust_for = ["age"]')
    assert changes(locked, listed) == [("outcomes.pain.strata_as_covariates", '["site"]', "not set")]


def covariates_of(study, run):
    name = json.loads((run / "replay.json").read_text())["tables"]
    tables = json.loads((study.out / ".store" / "objects" / name).read_text())["tables"]
    return json.loads(tables["accounts"]["adjusted_for"]["cells"][0])


@pytest.mark.slow
def test_the_first_look_settles_the_strata_and_the_edition(study, trialflow):
    """At the second look the data would decide the other way: 120 patients are at 7 sites, and in 4 wards."""
    plan = f"{STRATIFIED}\n{LOOKS}".replace("replicates = 50", "replicates = 0").replace('["site"]', '["site", "ward"]')
    plan = plan.replace("[analysis]", '[analysis]\ninference = "sandwich"')
    study.plan.write_text(f"edition = 2\n{plan}")
    patients = pd.concat([at_sites(60, 3), at_sites(120, 7)[60:]]).assign(ward=np.arange(120) // 2 % 4)
    for size in (60, 120):
        study.save(patients[:size])
        run = study.sealed_run()
    assert [entry["look"]["number"] for entry in study.ledger] == [1, 2]
    assert covariates_of(study, run) == ["age", "site"]
    checked = trialflow(*study.arguments("check"))[1]
    assert "site, of the strata, is also a covariate" in checked and "ward, of the strata, is no covariate" in checked
    status, output = trialflow("verify", run, "--replay")
    assert status == 0, output

    study.plan.write_text(plan)
    with pytest.raises(Refusal, match="edition: was 2, is now 1"):
        study.sealed_run()


@pytest.mark.slow
def test_a_replay_names_each_correction_and_excuses_nothing_else(tmp_path, trialflow):
    study = Study(tmp_path)
    study.plan.write_text(STRATIFIED.replace('["age"]', '["age"]\ncategorical = ["sex"]'))
    study.edit_plan("[analysis]", '[analysis]\nsubgroups = ["sex"]')
    study.edit_plan("[bootstrap]", f"{NO_EVENTS}\n[bootstrap]")
    study.save(at_sites(80, 2).assign(fell=(np.arange(80) % 4 == 0) * 1))
    with pytest.MonkeyPatch.context() as earlier_release:
        earlier_release.setattr(cohorts, "keeps_balance", lambda *_: True)
        earlier_release.setattr(means, "with_score_test", lambda contrast, *_: contrast)
        run = study.sealed_run()
    assert trialflow("verify", run, "--replay")[0] == 1, "a run of this very code has no such excuse"

    reseal(run, source_sha256="0" * 64)
    status, output = trialflow("verify", run, "--replay")
    assert status == 0, output
    assert 'differs in 6 rows of estimates.csv, for "pain sex=F", "pain sex=M"' in " ".join(output.split())
    assert 'score test. That is why this release differs in 1 row of estimates.csv, for "fell"' in " ".join(
        output.split()
    )

    estimates = pd.read_csv(run / "estimates.csv", dtype=str, keep_default_na=False)
    estimates.loc[estimates["subgroup"].eq("sex=F") & estimates["variance"].eq("sandwich"), "se"] = "0.125"
    estimates.to_csv(run / "estimates.csv", index=False)
    reseal(run)
    status, output = trialflow("verify", run, "--replay")
    assert status == 1
    assert "se was 0.125" in output
