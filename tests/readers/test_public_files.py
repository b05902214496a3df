"""Files that SAS, Stata, SPSS and REDCap wrote themselves."""

import numpy as np
import pandas as pd
import pytest

from support.public_data import SHARED, needs_public_data
from support.saving import read_trial
from trialflow.intake.assemble import assemble
from trialflow.readers.plan_file import parse_plan
from trialflow.readers.sources import read_sources

pytestmark = needs_public_data
NA = np.nan


def column(path, name, categorical=(), **data):
    tables = {
        "data": {"id": None} | data,
        "treatment": None,
        "report": {"blind": True},
        "covariates": {"numeric": [], "categorical": list(categorical)},
        "outcomes": [{"name": "y", "column": name}],
    }
    return read_trial(SHARED / "data", None, path, **tables)


@pytest.mark.parametrize(
    ("path", "name", "values"),
    [
        ("formats/labelled-num-na.sav", "VAR00002", [1, NA]),
        ("formats/missing_test.dta", "var1", [NA]),
        ("formats/missing_test.dta", "var9", [1]),
        ("formats/missing_test.sas7bdat", "var7", [NA]),
        ("formats/missing_test.sas7bdat", "var9", [1]),
        ("formats/sample.dta", "mynum", [-1000.3, -1.4, 1.1, 1.2, 1000.3]),
        ("formats/sample.zsav", "mynum", [-1000.3, -1.4, 1.1, 1.2, 1000.3]),
        ("formats/sample_missing.sav", "mynum", [-1000.3, -1.4, 1.1, 1.2, 1000.3, NA, NA]),
        ("formats/sas.xpt5", "i", range(1, 11)),
        ("formats/sas.xpt8", "i", range(1, 11)),
        ("formats/tagged-na-double.dta", "x", [1, 2, 3, 4, 5, NA, NA, NA]),
        ("formats/tagged-na.sas7bdat", "x", [1, 2, 3, 4, 5, NA, NA, NA]),
        ("formats/umlauts.sav", "var1", [1, 1, 2, 3]),
        ("redcap/redcapr_decimal-comma_data.csv", "height", [1.54, 1.61, 1.84, 1.95]),
        ("redcap/redcapr_simple_data.csv", "age", [11, 11, 59, 61, 80]),
    ],
)
def test_a_sample_holds_its_known_values(path, name, values):
    np.testing.assert_array_equal(column(path, name).outcomes["y"], list(values))


def test_a_redcap_event_is_chosen_with_where():
    path = "redcap/redcapr_longitudinal_data.csv"
    expected = pd.read_csv(SHARED / "data" / path).query("redcap_event_name.str.startswith('enrollment')")
    events = {"redcap_event_name": ["enrollment_arm_1", "enrollment_arm_2"]}
    assert list(column(path, "height", id="study_id", where=events).outcomes["y"]) == list(expected["height"])


def test_adsl_has_one_fingerprint_in_its_four_formats():
    labels = ["SEX", "RACE", "SITEGR1", "TRT01PN", "DTHFL", "AGEGR1", "TRT01P"]
    trials = [column(f"cdisc/adsl.{end}", "BMIBL", labels, id="USUBJID") for end in ("xpt", "json", "ndjson", "dsjc")]
    assert len({trial.summary.fingerprint for trial in trials}) == 1
    assert trials[0].covariates["TRT01PN"].value_counts().to_dict() == {"0": 86, "54": 84, "81": 84}


def test_the_pilot_study_has_the_patients_and_means_of_its_published_table():
    """Table 14-3.01 of the CDISC pilot study's report."""
    path = SHARED / "cases/cdisc/plan.toml"
    plan = parse_plan(path.read_bytes(), path.name)
    trial = assemble(plan, read_sources(plan, path.parent, None))
    change = trial.outcomes["adas_cog_locf"].groupby(trial.arm)
    assert (list(change.count()), list(change.mean().round(1))) == ([79, 81, 74], [2.5, 2.0, 1.5])
    assert trial.outcomes["adas_cog"].isna().sum() == 79
