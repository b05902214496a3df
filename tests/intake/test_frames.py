import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from support.saving import plan_keys, read_trial, simulated
from trialflow.intake.frames import trial_from_frame
from trialflow.schemas.plan.checks import build_plan
from trialflow.schemas.refusal import Refusal

FRAME = simulated()
FORMS = {
    "plain": FRAME,
    "shuffled": FRAME.sample(frac=1, random_state=1),
    "repeated index": FRAME.set_axis([7] * 40),
    "object": FRAME.astype(object),
    "categorical": FRAME.astype("category"),
    "unused categories": FRAME.astype({"arm": pd.CategoricalDtype(["X", "Placebo", "Drug"], ordered=True)}),
    "nullable": FRAME.convert_dtypes(),
    "Arrow": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "text": FRAME.astype("str"),
    "small integers": FRAME.astype({"age": "uint8"}),
    "sparse": FRAME.astype({"sbp": pd.SparseDtype(float)}),
    "unused columns": pd.concat([FRAME, *[pd.Series([[1]] * 40, name=3)] * 2], axis=1),
}


def from_frame(frame, **tables):
    plan = build_plan(plan_keys("frame", **tables), "estimate")
    return trial_from_frame(plan, frame)


@pytest.mark.parametrize("identifier", ["id", None])
@pytest.mark.parametrize("form", FORMS)
def test_a_frame_of_any_dtypes_gives_the_trial_of_its_file_and_is_left_unchanged(tmp_path, form, identifier):
    before = FORMS[form].copy()
    trial, expected = (
        from_frame(FORMS[form], data={"id": identifier}),
        read_trial(tmp_path, FRAME, data={"id": identifier}),
    )
    assert trial.summary.fingerprint == expected.summary.fingerprint
    pd.testing.assert_frame_equal(trial.covariates, expected.covariates)
    pd.testing.assert_series_equal(trial.arm, expected.arm)
    pd.testing.assert_frame_equal(FORMS[form], before)


def test_codes_for_missing_are_not_written_into_the_frame():
    frame = FRAME.assign(age=999.0)
    assert from_frame(frame, data={"missing_values": {"age": 999}}).covariates["age"].isna().all()
    assert set(frame["age"]) == {999}


@pytest.mark.parametrize("dtype", ["bool", "boolean", "bool[pyarrow]", "object", "category"])
@pytest.mark.parametrize("reference", [False, 0])
def test_booleans_serve_as_arm_number_and_outcome(dtype, reference):
    flags = pd.Series(np.resize([True, False, False], 40)).astype(dtype)
    outcomes = [{"name": "y", "column": "sbp", "type": "binary"}]
    trial = from_frame(
        FRAME.assign(arm=flags, age=flags, sbp=flags), treatment={"reference": reference}, outcomes=outcomes
    )
    assert list(trial.arm[:2]) == ["True", str(reference)]
    assert list(trial.covariates["age"][:2]) == list(trial.outcomes["y"][:2]) == [1, 0]


@pytest.mark.parametrize("name", [0, 1.5, ("a", "b"), "I(x ** 2) + [y]", "  größe "])
def test_any_column_name_will_do(name):
    frame = FRAME.set_axis(pd.Index(["id", "arm", name, "site", "sbp"], tupleize_cols=False), axis=1)
    assert list(from_frame(frame, covariates={"numeric": [str(name)]}).covariates[str(name)]) == list(FRAME["age"])


def test_long_whole_numbers_stay_distinct_identifiers():
    assert from_frame(FRAME.assign(id=2**60 + np.arange(40))).ids[1] == str(2**60 + 1)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME.assign(age=[np.inf, *range(39)]), r'the data frame: column "age" .* infinite.*\n  row 1: inf'),
        (FRAME.assign(age=pd.Timestamp("2024-01-01")), "not numbers"),
        (FRAME.assign(site=-np.inf), "infinite"),
        (FRAME.assign(age=1j), "not numbers"),
        (pd.concat([FRAME, FRAME["age"]], axis=1), '2 columns have the name "age"'),
        (FRAME.head(0), "no rows"),
        (FRAME.to_dict(), "must be a pandas DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused(frame, words):
    with pytest.raises(Refusal, match=words):
        from_frame(frame)


class Convertible:
    def to_pandas(self):
        return FRAME


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.table, pa.record_batch, lambda _: Convertible()],
    ids=["Polars", "lazy Polars", "Arrow table", "Arrow batch", "to_pandas"],
)
def test_a_frame_of_another_library_gives_the_same_trial(convert):
    assert from_frame(convert(FRAME)).summary.fingerprint == from_frame(FRAME).summary.fingerprint


@pytest.mark.parametrize("dtype", [pl.Int128, pl.UInt128, pl.Object])
def test_a_polars_column_of_a_type_that_arrow_lacks_reads_and_does_no_harm_unused(dtype):
    odd = pl.Series([int(age) for age in FRAME["age"]], dtype=dtype)
    frame = pl.from_pandas(FRAME).with_columns(
        age=odd, unused=odd, lists=pl.Series([[1]] * 40, dtype=pl.List(pl.Int128))
    )
    for form in (frame, frame.lazy()):
        assert from_frame(form).summary.fingerprint == from_frame(FRAME).summary.fingerprint


def test_a_polars_enum_keeps_its_order_and_a_plain_categorical_has_none():
    order = ("Zürich", "None", "São Paulo")
    frame = pl.from_pandas(FRAME).with_columns(unused=pl.Series([object()] * 40, dtype=pl.Object))
    assert from_frame(frame.cast({"site": pl.Enum(order)})).summary.level_order["site"] == order
    assert from_frame(frame.cast({"site": pl.Categorical})).summary.level_order["site"] == tuple(sorted(order))
