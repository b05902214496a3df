"""Long work announces itself. No test reads a real clock: each says how slow its machine is."""

import io
import re
import sys
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import trialflow
from support.pipeline import SECOND_OUTCOME, simulated_patients
from trialflow.analysis import refits, steps, workload
from trialflow.cli import display
from trialflow.cli.main import main
from trialflow.schemas.wording import duration
from trialflow.stats.inference import resampling
from trialflow.stats.threads import Watcher, map_in_threads, watched_by
from trialflow.tasks import progress
from trialflow.tasks.progress import Progress, Work

VISITS = ["w1", "w2", "w3", "w4"]


@pytest.fixture
def refit_takes(monkeypatch):
    def set_seconds(seconds):
        monkeypatch.setattr(refits, "_time", lambda work, count: seconds * count)

    return set_seconds


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.fixture
def many_sites(study):
    """600 simulated patients at 50 sites, with four visits and the default bootstrap."""
    frame, random = simulated_patients(600), np.random.default_rng(1)
    frame["site"] = np.arange(600) // 2 % 50
    frame[VISITS] = frame[["age"]].to_numpy() + random.normal(size=(600, 4))
    study.save(frame)
    study.edit_plan('numeric = ["age"]', 'categorical = ["site"]')
    study.edit_plan('column = "pain"', f"column = {VISITS}\nvisits = {VISITS}")
    study.edit_plan("replicates = 50\n", "")
    return study


def checked(study, capsys):
    assert main(study.arguments("check")) == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_check_warns_of_over_ten_minutes_and_names_replicates(many_sites, refit_takes, capsys):
    # 10,000 replicates and the jackknife's 600 refits.
    refit_takes(599 / 10_600)
    assert "Resampling" not in checked(many_sites, capsys)
    refit_takes(3 * 3600 / 10_600)
    printed = checked(many_sites, capsys)
    assert "Warning: Resampling will take about 3 hours at this machine's speed." in printed
    assert "[bootstrap] replicates, which is 10,000." in printed
    assert "jackknife" not in printed


@pytest.mark.slow
def test_check_counts_covariate_sets_with_the_same_columns_once_as_a_run_does(many_sites, refit_takes, capsys):
    many_sites.edit_plan('covariate_sets = ["mim"]', 'covariate_sets = ["mim", "fully_observed"]')
    refit_takes(3 * 3600 / 10_600)
    assert "Resampling will take about 3 hours" in checked(many_sites, capsys)


def test_a_fault_in_the_timing_gives_check_no_traceback(many_sites, monkeypatch, capsys):
    def run_out(*_):
        raise MemoryError

    monkeypatch.setattr(steps, "refits_ahead", run_out)
    assert main(many_sites.arguments("check")) == 1
    assert "The timing of the refits ran out of memory." in capsys.readouterr().err


@pytest.mark.slow
def test_check_fits_nothing_where_nothing_is_resampled(many_sites, monkeypatch, capsys):
    many_sites.edit_plan('estimators = ["ps"]', 'estimators = ["mmrm"]\nprimary = "mmrm"')
    monkeypatch.setattr(steps, "estimates_of", lambda *_: pytest.fail("a model was fitted"))
    assert "Resampling" not in checked(many_sites, capsys)


@pytest.mark.slow
def test_check_counts_the_jackknife_of_a_mixed_model_that_falls_back(many_sites, refit_takes, monkeypatch, capsys):
    many_sites.edit_plan('estimators = ["ps"]', 'estimators = ["mmrm"]\nprimary = "mmrm"')
    monkeypatch.setattr(workload, "most_seconds_per_refit", lambda _: 6)
    refit_takes(6)
    assert "Resampling" not in checked(many_sites, capsys)
    # Nobody attends both of the first two visits, so their covariance cannot be unstructured.
    frame = pd.read_csv(many_sites.data)
    frame.loc[:299, "w1"] = frame.loc[300:, "w2"] = np.nan
    many_sites.save(frame)
    assert "The jackknife takes about 60 minutes" in checked(many_sites, capsys)


@pytest.mark.slow
@pytest.mark.parametrize(("imputations", "minutes"), [(3, 18), (12, 60)])
def test_check_counts_the_jackknives_of_the_completed_trials(
    study, imputations, minutes, refit_takes, monkeypatch, capsys
):
    frame = simulated_patients(60)
    frame.loc[:5, "pain"] = np.nan
    study.save(frame)
    study.edit_plan('column = "pain"', f'column = "pain"\nimputations = {imputations}')
    monkeypatch.setattr(workload, "most_seconds_per_refit", lambda _: 6)
    # 60 patients to leave out, in at most 10 completed trials.
    refit_takes(6)
    printed = checked(study, capsys)
    assert f"Resampling will take about {minutes} minutes" in printed and "[bootstrap]" not in printed


@pytest.mark.slow
def test_check_counts_the_plain_means_beside_a_conventional_model(many_sites, refit_takes, monkeypatch, capsys):
    many_sites.edit_plan(f"column = {VISITS}\nvisits = {VISITS}", 'column = "w1"\nrandom = "site"')
    many_sites.edit_plan('estimators = ["ps"]', 'estimators = ["random_intercept"]\nprimary = "random_intercept"')
    monkeypatch.setattr(workload, "most_seconds_per_refit", lambda _: 1)
    refit_takes(1)
    assert "Resampling will take about 3 hours" in checked(many_sites, capsys)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Resampling")
def test_estimate_warns_before_it_resamples(many_sites, refit_takes):
    refit_takes(1)
    with pytest.raises(trialflow.AnalysisWarning, match=r"about 3 hours .* replicates"):
        frame = pd.read_csv(many_sites.data)
        trialflow.estimate(frame, VISITS, "arm", "placebo", categorical=["site"], covariate_sets=["mim"])


@pytest.mark.slow
def test_a_run_warns_before_it_resamples_but_not_of_what_is_cached(study, serverless, refit_takes, capsys):
    refit_takes(60)
    assert main(study.arguments()) == 0
    said = capsys.readouterr().err
    # 50 replicates, and 60 patients to leave out.
    assert said.index("Resampling will take about 110 minutes") < said.index("Jackknife")
    assert "[bootstrap] replicates, which is 50." in said
    assert "The jackknife takes about 60 minutes, whatever the number of replicates." in said

    assert main(study.arguments()) == 0
    assert "Resampling" not in capsys.readouterr().err
    study.edit_plan("[bootstrap]", SECOND_OUTCOME)
    assert main(study.arguments()) == 0
    assert "Resampling will take about 110 minutes" in capsys.readouterr().err


@pytest.mark.slow
def test_slow_refits_report_one_by_one_and_give_the_same_numbers(study, refit_takes, monkeypatch, tmp_path):
    at_once = (study.sealed_run() / "estimates.csv").read_bytes()
    shares = []
    monkeypatch.setattr(Work, "reach", lambda work, _, share: work.step == "bootstrap" and shares.append(share))
    refit_takes(8)
    study.out = tmp_path / "again"
    run = study.sealed_run()
    assert shares[:50] == pytest.approx(np.arange(1, 51) / 50)
    assert (run / "estimates.csv").read_bytes() == at_once


@pytest.mark.slow
def test_an_interrupted_run_keeps_each_slow_block_that_it_finished(study, serverless, refit_takes, monkeypatch):
    monkeypatch.setattr(refits, "BLOCK_REPLICATES", 1)
    refit_takes(8)
    bootstrap, begun = resampling.bootstrap, []

    def stopping_at_the_third(*arguments):
        begun.append(arguments[4].start)
        if len(begun) == 3:
            raise MemoryError
        return bootstrap(*arguments)

    monkeypatch.setattr(resampling, "bootstrap", stopping_at_the_third)
    assert main(study.arguments()) != 0
    assert main(study.arguments()) == 0
    assert begun[:4] == [0, 1, 2, 2]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["mmrm", "conditional_mean"])
def test_a_mixed_models_refits_have_the_same_bits_however_the_clock_divides_them(estimator):
    frame = simulated_patients(120)
    frame[["x", "z", *VISITS]] = np.random.default_rng(1).normal(size=(120, 6))
    keys = {"numeric": ["age", "x", "z"], "covariate_sets": ["mim"], "inference": "bootstrap", "replicates": 40}
    keys["estimators"] = [estimator]
    estimate = partial(trialflow.estimate, frame, VISITS, "arm", "placebo", primary=estimator, **keys)
    at_once = estimate().estimates
    with watched_by(Watcher(lambda _: None, rounds=40)):
        pd.testing.assert_frame_equal(estimate().estimates, at_once, check_exact=True)


@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_watcher_has_batches_divided_and_hears_of_each(threads, monkeypatch):
    monkeypatch.setenv("TRIALFLOW_THREADS", threads)
    shares = []
    with watched_by(Watcher(shares.append, rounds=5)):
        parts = map_in_threads(list, [range(3, 13), range(13, 23)])
    assert [number for part in parts for number in part] == list(range(3, 23))
    assert len(shares) >= 5 and shares == sorted(shares) and shares[-1] == 1


def test_the_time_left_is_as_expected_and_then_follows_the_pace(clock):
    work = Work("bootstrap", [3000, 1000])
    clock.now = 5
    assert str(work) == "Bootstrap: running for 0:00:05, about 67 minutes left"
    # A quarter of the work took twice as long as expected.
    clock.now = 2000
    work.reach(1, 1)
    assert (work.share_done, work.seconds_left) == (0.25, 6000)
    clock.now = 2600
    assert str(work) == "Bootstrap: 25.00% done in 0:43:20, about 90 minutes left"
    clock.now = 9000
    assert str(work) == "Bootstrap: 25.00% done in 2:30:00"


def test_a_watcher_of_no_steps_hears_only_of_a_long_one(clock, capsys):
    Progress().report(Work("jackknife", [50]))
    Progress().report(Work("bootstrap", [70]))
    assert capsys.readouterr().err == "Bootstrap: running for 0:00:00, about 70 seconds left\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_terminal", "shown"),
    [(False, r"Bootstrap: 50.00% done in .*, about .* left\n"), (True, r"Bootstrap[^\n]*0/1[^\n]*about .* left")],
)
def test_a_log_and_a_terminal_show_the_time_left_while_a_call_is_under_way(is_terminal, shown, clock, monkeypatch):
    seen = threading.Event()

    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

        def write(self, text):
            written = super().write(text)
            if re.search(shown, self.getvalue()):
                seen.set()
            return written

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(Progress, "interval", 0.01)
    work = Work("bootstrap", [None])
    clock.now = 300
    work.reach(0, 0.5)
    with display.showing_progress():
        watcher = progress.current_progress()
        watcher.expect("bootstrap", 1)
        with watcher.following(work):
            assert seen.wait(60)


def test_a_slow_model_has_small_blocks_that_do_not_depend_on_the_number_of_replicates(monkeypatch):
    monkeypatch.setattr(refits, "most_seconds_per_refit", lambda _: 8)
    cohort = SimpleNamespace(arm=np.zeros(10_000))
    assert refits._blocks(250, cohort) == [(0, 100), (100, 200), (200, 250)]
    assert refits._blocks(10_000, cohort)[:2] == [(0, 100), (100, 200)]


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "1 second"), (119, "119 seconds"), (601, "10 minutes"), (44 * 3600, "44 hours"), (80 * 3600, "3 days")],
)
def test_a_duration_is_in_a_unit_that_suits_it(seconds, words):
    assert duration(seconds) == words
