import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.saving import as_text, notes, read_trial, refusal

NA = np.nan
BLIND = {"treatment": None, "report": {"blind": True}}


def one_column(cells, separator=",", data=None, **outcome):
    """The arguments of `read_trial` for a file whose outcome has these cells."""
    content = as_text(pd.DataFrame({"id": range(len(cells)), "y": cells}), separator)
    outcomes = [{"name": "y", "column": "y"} | outcome]
    return BLIND | {"content": content, "covariates": None, "outcomes": outcomes, "data": data or {}}


def one_covariate(cells, **data):
    content = as_text(pd.DataFrame({"id": range(len(cells)), "site": cells, "sbp": 1}))
    return BLIND | {"content": content, "covariates": {"numeric": []}, "data": data}


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["", " ", ".", "NA", "n/a", "#N/A", "NaN", "NULL", ".A", ".z", "._", "1"], {}, [NA] * 11 + [1]),
        (["+1", "1e3", "1E-2", ".5", "5.", "007", "−2", "\u00a03 "], {}, [1, 1000, 0.01, 0.5, 5, 7, -2, 3]),
        (["－１．５", "４８"], {}, [-1.5, 48]),
        (["1,5", "1,234", "2"], {}, [1.5, 1.234, 2]),
        (["0,123", "1,234"], {}, [0.123, 1.234]),
        (["1.5", "1,234"], {}, [1.5, 1234]),
        (["1,234,567", "1,234", "12,34,567"], {}, [1234567, 1234, 1234567]),
        (["1.234,5", "1.234"], {}, [1234.5, 1234]),
        (["1 234,5", "1\u202f234", "1'234"], {}, [1234.5, 1234, 1234]),
        (["1.234", "2.345", "3"], {}, [1.234, 2.345, 3]),
        (["1,234"], {"data": {"decimal": ","}}, [1.234]),
        (["1,234"], {"data": {"decimal": "."}}, [1234]),
        (["1.234"], {"data": {"decimal": ","}}, [1234]),
        (["999.0", "nd ", "-9", "1"], {"data": {"missing_values": {"Y": ["999", "ND", -9.0]}}}, [NA, NA, NA, 1]),
        (["99,9", "1,5"], {"data": {"missing_values": {"y": 99.9}}}, [NA, 1.5]),
        (["0", "2.0", ""], {"type": "count"}, [0, 2, NA]),
        (["1", "0.0", "Yes", "no", "Y", "n", "TRUE", "false", ""], {"type": "binary"}, [1, 0] * 4 + [NA]),
        (["1", "2.0", "3"], {"type": "binary", "event": [1, "2"], "no_event": 3.0}, [1, 1, 0]),
        (["Dead", "Alive", ""], {"type": "binary", "event": "dead"}, [1, 0, NA]),
        (["Y", "", "NA"], {"type": "binary", "event": "Y", "no_event": ""}, [1, 0, NA]),
        (["Y", "NA"], {"type": "binary", "event": "Y", "no_event": "NA"}, [1, 0]),
    ],
)
def test_cells_read_as_their_values(tmp_path, cells, options, values):
    np.testing.assert_array_equal(read_trial(tmp_path, **one_column(cells, **options)).outcomes["y"], values)


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        *(
            ([cell], {}, "not a number")
            for cell in ("<5", "12 kg", "inf", "None", "5%", "1_000", "0x1F", "1 2", "²", "-")
        ),
        (["1e999"], {}, "infinite"),
        (["1,234", "12"], {}, '[data] decimal = ","'),
        (["1.234", "2.345"], {"separator": ";"}, "decimals or thousands"),
        (["1.234", "987", "650"], {}, "decimals or thousands"),
        (["1.5", "2.5", "3,5"], {}, 'row 4: "3,5"'),
        (["1.5"], {"data": {"decimal": ","}}, "the other mark"),
        (["1.7"], {"type": "count"}, "negative or not whole"),
        (["-1"], {"type": "count"}, "negative or not whole"),
        (["1", "2"], {"type": "binary"}, 'row 3: "2"'),
        (["Dead", "Alive", "Lost"], {"type": "binary", "event": "Dead"}, "neither event nor no_event"),
        (["Dead", "Dead"], {"type": "binary", "event": "Died"}, "neither event nor no_event"),
        (["#DIV/0!"], {}, "in error"),
    ],
)
def test_a_doubtful_cell_is_refused(tmp_path, cells, options, words):
    assert words in str(refusal(tmp_path, **one_column(cells, **options)))


def test_a_refusal_names_the_file_the_column_ten_rows_and_the_key(tmp_path):
    message = str(refusal(tmp_path, **one_column(["1", "<90", *["ND"] * 11])))
    assert message.startswith('trial.csv: column "y" is numeric in the plan, but 12 cells are not numbers:\n')
    assert 'row 3: "<90"   row 4: "ND"' in message
    assert 'row 12: "ND"   and 2 more' in message
    assert message.endswith('[data] missing_values = { y = ["ND"] }')


def test_each_spelling_of_missing_is_counted(tmp_path):
    found = notes(
        read_trial(tmp_path, **one_column(["", "NA", "NA", ".", "9", "1"], data={"missing_values": {"y": 9}}))
    )
    counts = {description.split()[0]: cells for (column, description), cells in found.items() if column}
    assert counts == {"Blank": 1, '"NA"': 2, '"."': 1, '"9"': 1}


@pytest.mark.slow
@given(
    values=st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=6),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
)
def test_any_number_reads_back_in_any_countrys_style(tmp_path_factory, values, marks):
    values = [0.5, *values]
    cells = [f"{value:,}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values]
    assert list(read_trial(tmp_path_factory.mktemp("numbers"), **one_column(cells, ";")).outcomes["y"]) == values


@pytest.mark.parametrize(
    ("cells", "warned"),
    [
        ([120, 130, 140, 999, 999], True),
        ([0, 30, 90, -9, -9], True),
        ([1, 2, 3, -99, -99, 999], True),
        ([120, 130, 140, 999], False),
        ([60, 80, 95, 99, 99], False),
        ([-8, 0, 8, -9, -9], False),
    ],
)
def test_a_repeated_code_far_from_the_rest_draws_a_warning(tmp_path, cells, warned):
    warnings = read_trial(tmp_path, **one_column(cells)).summary.warnings
    assert ["missing_values" in warning for warning in warnings] == [True] * warned


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["No", "No ", "no", "None", "NA"], ["No", "None"]),
        (["4.0", "4.0", "4", "10", "-1", "2.50", ".A"], ["-1", "2.50", "4", "10"]),
        (["site 10", "Site 2", "site\u00a0 10"], ["Site 2", "site 10"]),
        (["12345678901234567890", "12345678901234567891"], ["12345678901234567890", "12345678901234567891"]),
        (["1", "1,000", "1E1", "10"], ["1", "10", "1,000", "1E1"]),
        ([".A", "b"], [".A", "b"]),
        (["", ""], []),
    ],
)
def test_levels_are_in_natural_order_and_spelt_as_the_data_most_often_does(tmp_path, cells, levels):
    for ordered in (cells, cells[::-1]):
        assert list(read_trial(tmp_path, **one_covariate(ordered)).covariates["site"].cat.categories) == levels


def test_merged_labels_are_listed(tmp_path):
    trial = read_trial(tmp_path, **one_covariate(["No", "No", "No ", "NO"]))
    assert notes(trial)["site", '"NO", "No " merged with "No"'] == 2


def test_labels_that_merely_look_alike_stay_apart_with_a_warning(tmp_path):
    trial = read_trial(tmp_path, **one_covariate(["Zürich", "Zurich", "A+", "A-", "A", "1-2", "12"]))
    assert trial.covariates["site"].nunique() == 7
    (warning,) = trial.summary.warnings
    assert '"Zurich", "Zürich"' in warning


@pytest.mark.slow
def test_a_covariate_may_have_200_levels_and_no_more(tmp_path):
    assert read_trial(tmp_path, **one_covariate(range(200))).covariates["site"].nunique() == 200
    assert "201 levels; the limit is 200" in str(refusal(tmp_path, **one_covariate(range(201))))
    assert "20,000 levels" in str(refusal(tmp_path, **one_covariate(["", *range(20_000)])))
