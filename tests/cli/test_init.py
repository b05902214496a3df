import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.saving import as_workbook, save, simulated
from trialflow.cli.main import main

FRAME = simulated().rename(columns={"sbp": "outcome"})


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def draft(frame, name="trial.csv"):
    assert main(["init", str(save(frame, Path(name)))]) == 0
    return Path("plan.toml").read_text(encoding="utf-8")


def test_a_draft_guesses_the_roles_marks_the_decisions_and_passes_check():
    text = draft(FRAME)
    keys = tomllib.loads(text)
    assert keys["data"] == {"path": "trial.csv", "id": "id", "lose_at_most": 5}
    assert keys["treatment"] == {"column": "arm", "reference": "Placebo", "arms": ["Placebo", "Drug"]}
    assert keys["covariates"] == {"numeric": ["age"], "categorical": []}
    assert '# "site",' in text
    assert "DECIDE" in text
    assert "P00" not in text
    assert keys["analysis"] == {"primary": "ps"} and keys["edition"] == 2
    assert "# minimization = []" in text
    assert main(["check", "plan.toml"]) == 0


def test_a_draft_does_not_depend_on_how_the_outcome_relates_to_the_other_columns():
    noise = np.random.default_rng(1).normal(size=40)
    related = draft(FRAME.assign(x=noise, outcome=noise))
    Path("plan.toml").unlink()
    assert draft(FRAME.assign(x=noise, outcome=noise[::-1])) == related


def test_with_no_sign_of_a_control_the_reference_is_left_to_the_user(capsys):
    assert "reference" not in tomllib.loads(draft(FRAME.assign(arm=np.resize(["A", "B", "C"], 40))))["treatment"]
    assert main(["check", "plan.toml"]) == 2
    assert 'lacks the key "reference"' in capsys.readouterr().err


def test_odd_names_and_labels_stay_text_in_the_draft():
    frame = FRAME.assign(**{'a "b"\n[c]\\': FRAME["age"]}).replace("Drug", 'x"\\y')
    assert tomllib.loads(draft(frame))["treatment"]["arms"] == ["Placebo", 'x"\\y']


def test_an_existing_file_is_never_overwritten(capsys):
    Path("plan.toml").write_text("mine")
    assert main(["init", str(save(FRAME, Path("trial.csv")))]) == 2
    assert Path("plan.toml").read_text() == "mine"
    assert "--out" in capsys.readouterr().err


def test_a_draft_in_another_folder_finds_its_data_and_keeps_the_chosen_sheet():
    Path("book.xlsx").write_bytes(as_workbook({"Old": FRAME.head(4), "New": FRAME}))
    Path("plans").mkdir()
    assert main(["init", "book.xlsx", "--sheet", "New", "--out", "plans/plan.toml"]) == 0
    assert main(["check", "plans/plan.toml"]) == 0


@pytest.mark.parametrize("content", [None, b"not a picture"])
def test_check_refuses_a_logo_that_run_would(capsys, content):
    Path("plan.toml").write_text(draft(FRAME) + '[report]\nlogo = "logo.png"\n')
    if content:
        Path("logo.png").write_bytes(content)
    assert main(["check", "plan.toml"]) == 2
    assert "[report] logo" in capsys.readouterr().err


def test_the_cure_for_a_missing_arm_works_as_it_is_printed(capsys):
    text = draft(FRAME.assign(arm=FRAME["arm"].mask(FRAME.index < 3)))
    assert main(["check", "plan.toml"]) == 2
    cure = capsys.readouterr().err.partition("  [data] ")[2]
    Path("plan.toml").write_text(text.replace("[data]\n", f"[data]\n{cure}"))
    assert main(["check", "plan.toml"]) == 0


def test_an_unnamed_event_is_not_cured_by_calling_every_outcome_missing(capsys):
    draft(FRAME.assign(outcome=np.resize(["alive", "alive", "dead"], 40)))
    assert main(["check", "plan.toml"]) == 2
    message = capsys.readouterr().err
    assert 'event = ["dead"]' in message
    assert "missing_values" not in message


def test_a_data_file_in_the_plans_place_points_to_init(capsys):
    assert main(["check", str(save(FRAME, Path("trial.csv")))]) == 2
    assert "trialflow init" in capsys.readouterr().err


def test_a_draft_has_a_dictionary_of_the_files_own_labels():
    save(
        FRAME.assign(sex=np.resize([1, 1, 2], 40), pain=np.resize([1, 2, 9], 40)),
        Path("trial.sav"),
        column_labels={"age": "Age at entry", "sex": "Sex"},
        variable_value_labels={"sex": {1: "Male", 2: "Female", 3: "Other"}, "pain": {1: "No", 2: "Yes", 9: "Refused"}},
    )
    assert main(["init", "trial.sav"]) == main(["check", "plan.toml"]) == 0
    variables = tomllib.loads(Path("plan.toml").read_text(encoding="utf-8"))["variables"]
    assert variables["age"] == {"label": "Age at entry"}
    assert variables["sex"] == {
        "label": "Sex",
        "levels": [1, 2, 3],
        "labels": {"1": "Male", "2": "Female", "3": "Other"},
    }
    assert "levels" not in variables["pain"]


def test_a_draft_lists_levels_in_the_files_order():
    order = ["None", "Mild", "Severe"]
    text = draft(FRAME.assign(pain=pd.Categorical(np.resize(order[::-1], 40), order, ordered=True)), "trial.parquet")
    assert tomllib.loads(text)["variables"] == {"pain": {"levels": order}}
