import hashlib
import pickle
from pathlib import Path

import pytest

from support.saving import plan_keys, save, simulated
from trialflow.intake.assemble import assemble
from trialflow.readers import sources
from trialflow.readers.deliveries import input_paths
from trialflow.readers.sources import dump_source, load_source, read_sources
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal


def joined_plan(*paths):
    joins = [{"path": path, "columns": {f"x{number}": "age"}} for number, path in enumerate(paths)]
    return build_plan(plan_keys("raw/trial.csv", data={"join": joins}), "plan.toml")


def test_paths_are_relative_to_the_plan_with_either_slash():
    assert input_paths(joined_plan("raw\\lab.csv"), Path("p"), None) == (Path("p/raw/trial.csv"), Path("p/raw/lab.csv"))


def test_a_data_file_replaces_the_main_file_wherever_the_plan_reads_it():
    paths = input_paths(joined_plan("./raw/trial.csv", "lab.csv"), Path("p"), Path("new.csv"))
    assert paths == (Path("new.csv"), Path("new.csv"), Path("p/lab.csv"))


def test_a_data_folder_replaces_the_folder_of_every_file(tmp_path):
    assert input_paths(joined_plan("x/lab.csv"), Path("p"), tmp_path) == (tmp_path / "trial.csv", tmp_path / "lab.csv")
    with pytest.raises(Refusal, match="two of them have one name"):
        input_paths(joined_plan("x/trial.csv"), Path("p"), tmp_path)


def test_a_file_named_twice_is_read_once_and_hashed_whole(tmp_path, monkeypatch):
    path = save(simulated(), tmp_path / "trial.csv")
    reads, read_file = [], sources.read_file
    monkeypatch.setattr(sources, "read_file", lambda path: reads.append(path) or read_file(path))
    main, join = read_sources(joined_plan("raw/trial.csv"), tmp_path, tmp_path)
    assert len(reads) == 1
    assert main.file.sha256 == join.file.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize("suffix", ["csv", "sav", "xlsx"])
def test_a_stored_source_gives_the_same_trial_and_holds_no_unused_column(tmp_path, suffix):
    save(simulated().assign(surname="MARKER", DTYPE="MARKER"), tmp_path / f"trial.{suffix}")
    plan = build_plan(plan_keys(f"trial.{suffix}"), "plan.toml")
    (source,) = read_sources(plan, tmp_path, None)
    stored = dump_source(source)
    assert stored == dump_source(load_source(stored)) == dump_source(read_sources(plan, tmp_path, None)[0])
    for copy in (load_source(stored), pickle.loads(pickle.dumps(source))):
        assert assemble(plan, [copy]).summary == assemble(plan, [source]).summary
    assert not any(word in form for word in (b"MARKER", b"surname") for form in (stored, pickle.dumps(source)))
    with pytest.raises(Refusal, match="format 4"):
        load_source(stored.replace(b'"version": 3', b'"version": 4'))
    with pytest.raises(Refusal, match="damaged"):
        load_source(stored[:-100])


def test_a_source_stored_in_format_1_still_reads_and_keeps_its_fingerprint():
    """Stored from a simulated SPSS file of four patients, in which -9 is declared missing."""
    source = load_source(Path(__file__).with_name("simulated-source-v1.arrow").read_bytes())
    trial = assemble(build_plan(plan_keys("simulated.sav", covariates=None), "plan.toml"), [source])
    assert list(trial.arm) == ["Placebo", "2", "Placebo", "2"]
    assert list(trial.outcomes["sbp"].fillna(0)) == [1.5, 0, 0.1, 7]
    assert trial.summary.fingerprint == "0a28122b5295bab9642c2ba84fcf2400a1cf7e456acfac1fb46522158ce1afb9"


def test_a_result_beyond_an_assays_limit_is_not_an_imputed_one(tmp_path):
    measured = ["", "AVERAGE", "LLOQ", "HALFLLOQ", "halflloq ", "ULOQ", "LLOD", "ULOD", "LLOQ/2", "BLQ"]
    imputed = ["LOCF", "WOCF", "BOCF", "LOCF/LLOQ"]
    save(simulated(14).assign(DTYPE=measured + imputed), tmp_path / "trial.csv")
    (source,) = read_sources(build_plan(plan_keys(), "plan.toml"), tmp_path, None)
    assert source.imputed.tolist() == [False] * len(measured) + [True] * len(imputed)
