"""Compiling the inner loops with Numba, and keeping the machine code between runs."""

import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ...disk import replacing, sound_payload, user_cache_folder, with_checksum

Function = TypeVar("Function", bound=Callable[..., Any])


def _kernel_sources(folder: Path) -> dict[Path, bytes]:
    """The files at any depth that compile something. This one is among them, since it holds the words sought."""
    sources = {path.resolve(): path.read_bytes() for path in sorted(folder.rglob("[!.]*.py"))}
    return {path: source for path, source in sources.items() if b"@compiled(" in source}


# Read on import, so that it is the source of the code in memory. A kernel holds copies of the functions that it calls,
# so a change to any of these files outdates every kernel.
KERNEL_FILES = _kernel_sources(Path(__file__).parent)


@contextmanager
def _passing_by() -> Iterator[None]:
    """The cache only saves time, so no failure of it stops a run. Any but the disk's gives a warning."""
    try:
        yield
    except OSError:
        pass
    except Exception as error:
        # The cache calls Numba's private methods, which an upgrade may change.
        message = f"trialflow's kernel cache failed with Numba {numba.__version__}, so kernels are compiled: {error!r}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


class _KernelCache(NullCache):
    """One file for each function, signature and processor. Whatever is wrong with it, the kernel is compiled again.

    Numba's own cache raises on a damaged index or a full disk, and runs machine code that it has not checked.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        with _passing_by():
            entry = self._entry(signature, context.codegen())
            if payload := sound_payload(entry, (_cache_folder() / entry).read_bytes()):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, overload: Any) -> None:
        if overload.library.has_dynamic_globals:
            return  # It holds addresses that mean nothing in another process.
        with _passing_by():
            entry = self._entry(signature, overload.codegen)
            path = _cache_folder() / entry
            payload = serialize.dumps(overload._reduce())
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                draft.write_bytes(with_checksum(entry, payload))

    def _entry(self, signature: Any, codegen: Any) -> str:
        """Its path within the cache's folder."""
        compiler = sys.version, numba.__version__, llvmlite.__version__, np.__version__, codegen.magic_tuple()
        variant = _short_hash(f"{signature} {compiler}".encode())
        sources = _short_hash(b"".join(KERNEL_FILES.values()))
        return f"{sources}/{self._name}-{variant}"


def _cache_folder() -> Path:
    if chosen := os.environ.get("TRIALFLOW_KERNEL_CACHE"):
        return Path(chosen)
    return user_cache_folder() / "kernels"


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def compiled(
    *, reorder_sums: bool = False, entry: bool = False, allocates: bool = False
) -> Callable[[Function], Function]:
    """Compile on first use. Python calls only an `entry`, which releases the GIL and is kept on disk.

    `reorder_sums` lets a loop keep a partial sum in each vector lane. The order is still fixed at compile time.
    Only an `entry` or a function that `allocates` may make an array. The others do not count references to the arrays
    that they are lent, which would take a third of a small trial's bootstrap.
    """
    flags = {"contract", "reassoc", "nnan", "nsz"} if reorder_sums else {"contract"}

    def decorate(function: Function) -> Function:
        if Path(function.__code__.co_filename).resolve() not in KERNEL_FILES:
            raise TypeError(f"{function.__name__} is compiled, so its file belongs under the folder of {__name__}")
        options: dict[str, Any] = {"nogil": entry, "no_cpython_wrapper": not entry, "no_cfunc_wrapper": True}
        options["_nrt"] = entry or allocates
        kernel: Any = numba.njit(fastmath=flags, error_model="numpy", **options)(function)
        if entry:
            kernel._cache = _KernelCache(function)
        return cast(Function, kernel)

    return decorate
