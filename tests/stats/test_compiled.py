"""The kernel cache saves time, and nothing that is wrong with it changes a result."""

import errno
import importlib.util
import sys
from pathlib import Path

import pytest

from support.samples import model_of, trial, whole_fit
from trialflow.stats.kernels import compiled
from trialflow.stats.kernels.least_squares import fit_least_squares
from trialflow.stats.kernels.newton import fit_glm
from trialflow.stats.kernels.vector_loops import padded, weighted_sums

# An upgrade of Numba that breaks the cache only warns a user. Here it must fail.
pytestmark = pytest.mark.filterwarnings("error:trialflow's kernel cache failed")

SOURCE = """
from trialflow.stats.kernels.compiled import compiled

@compiled(entry=True)
def double(x):
    return 2 * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TRIALFLOW_KERNEL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, monkeypatch, cache):
    """Import a kernel from two folders down, as a new process would."""
    path = tmp_path / "stats" / "kernels" / "small" / "double.py"
    path.parent.mkdir(parents=True)

    def load(source=SOURCE):
        path.write_text(source)
        monkeypatch.setattr(compiled, "KERNEL_FILES", compiled._kernel_sources(tmp_path / "stats"))
        spec = importlib.util.spec_from_file_location("double", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "double", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def was_cached(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def test_a_kernel_is_compiled_once_for_each_signature(load):
    assert [was_cached(load()), was_cached(load())] == [False, True]
    assert load()(0.25) == 0.5


def test_a_change_to_any_kernel_file_compiles_again(load, tmp_path):
    was_cached(load())
    (tmp_path / "stats" / "plain.py").write_text("x = 1")
    assert was_cached(load())
    (tmp_path / "stats" / "kernels" / "other.py").write_text(SOURCE)
    assert not was_cached(load())


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda content: b"", id="empty"),
        pytest.param(lambda content: content[:-100], id="cut short"),
        pytest.param(lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:], id="one bit"),
    ],
)
def test_damaged_code_is_never_run_and_is_replaced(load, cache, damage):
    was_cached(load())
    (file,) = cache.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [was_cached(load()), was_cached(load())] == [False, True]


def test_a_cache_that_cannot_be_written_is_passed_by(load, cache):
    cache.write_text("not a folder")
    assert [was_cached(load()), was_cached(load())] == [False, False]


def test_a_full_cache_is_passed_by_and_keeps_no_draft(load, cache, monkeypatch):
    def fill(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert not was_cached(load())
    assert list(cache.glob("*/*")) == []


def test_a_kernel_in_a_file_that_is_not_hashed_is_refused():
    with pytest.raises(TypeError, match="belongs under"):
        compiled.compiled()(lambda: 0)


@pytest.mark.parametrize("method", ["_reduce", "_rebuild"])
def test_a_change_in_numba_is_warned_of_and_stops_no_run(load, monkeypatch, method):
    if method == "_rebuild":
        was_cached(load())
    monkeypatch.delattr(compiled.CompileResult, method)
    with pytest.warns(RuntimeWarning, match="kernel cache failed with Numba .*AttributeError"):
        assert not was_cached(load())


def test_the_fits_own_kernels_come_back_from_the_cache_with_this_numba():
    """A toy kernel calls no other and allocates nothing, so it could be cached where these are not."""
    whole_fit(model_of(trial(60)))
    for kernel in (fit_glm, fit_least_squares, padded, weighted_sums):
        assert kernel.signatures
        for signature in kernel.signatures:
            assert kernel._cache.load_overload(signature, kernel.targetctx) is not None


def test_a_user_with_no_home_goes_without_the_cache(load, monkeypatch):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.delenv("TRIALFLOW_KERNEL_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", no_home)
    assert [was_cached(load()), was_cached(load())] == [False, False]
