import copy
import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from trialflow.schemas.kinds import Analysis
from trialflow.tasks.cache import digest


@dataclass(frozen=True)
class One:
    value: object


@dataclass(frozen=True)
class Other:
    value: object


FRAME = pd.DataFrame({"x": [1.0, np.nan], "label": pd.Categorical(["a", "b"]), "text": ["a", None]})
GRID = np.arange(6.0).reshape(2, 3)

# fmt: off
ALL_DIFFERENT = [
    None, "None", 0, 0.0, -0.0, False, "0", b"0", 1, 1 + 2**-52, float("nan"), (), [], {}, frozenset(),
    ("a", "bc"), ("ab", "c"), (("a",), "bc"), ["a", "bc"], {"a": 1, "b": 2}, {"b": 2, "a": 1}, {"a": 2, "b": 1},
    One(1), Other(1), One(2), Analysis(), Analysis(primary="ps"), Analysis(primary="reg"),
    GRID, GRID.T, GRID.reshape(3, 2), GRID.ravel(), GRID.view(np.int64), GRID.astype(np.float32), GRID + 1e-15,
    np.empty((0, 2)), np.empty((2, 0)), np.float64(1), np.array(1.0), np.array(["a"], object), np.array(["b"], object),
    FRAME, FRAME[::-1], FRAME.set_axis([5, 6]), FRAME.rename(columns={"x": "y"}), FRAME[["text", "label", "x"]],
    FRAME.assign(x=[1.0, 0.0]), FRAME.assign(text=["a", "nan"]), FRAME.assign(text=["a", ""]),
    FRAME.assign(label=pd.Categorical(["a", "c"])), FRAME.assign(label=pd.Categorical(["a", "b"], ["b", "a"])),
    FRAME["x"], FRAME["x"].rename("y"), pd.Series([1, None], dtype="Int64"), pd.Series([1, 0], dtype="Int64"),
]
# fmt: on


def test_values_that_differ_in_any_way_have_different_digests():
    assert len({digest(value) for value in ALL_DIFFERENT}) == len(ALL_DIFFERENT)


def test_a_copy_has_the_same_digest():
    assert [digest(value) for value in copy.deepcopy(ALL_DIFFERENT)] == [digest(value) for value in ALL_DIFFERENT]


def test_the_digest_ignores_memory_layout_and_sharing():
    assert digest(np.asfortranarray(GRID)) == digest(GRID) == digest(np.repeat(GRID, 2, axis=1)[:, ::2])
    assert digest((GRID, GRID)) == digest((GRID, GRID.copy()))


@pytest.mark.slow
def test_the_digest_is_the_same_in_another_process():
    value = ({"b", "a", "c", "d"}, FRAME, Analysis(primary="reg", confidence=0.9))
    code = "import pickle, sys; from trialflow.tasks.cache import digest; print(digest(pickle.load(sys.stdin.buffer)))"
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(value), env=environment)
    assert printed.decode().strip() == digest(value)


@pytest.mark.parametrize("value", [object(), len, lambda: 1, One, One(iter([])), np.ma.masked_array([1], [True])])
def test_a_value_of_unknown_content_is_refused(value):
    with pytest.raises(TypeError, match="cannot be part of a cache key"):
        digest(value)
