"""Compiling the inner loops with Numba, and keeping the machine code between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

KERNEL_FILES = ("compiled.py", "vector_loops.py", "newton.py", "least_squares.py")


@cache
def _cache_folder() -> str | None:
    """A folder of its own for each version of the kernels, or None where nothing can be written.

    Numba notices a change to a function's own file only, so it would go on running old copies of those that it calls.
    """
    source = b"".join((Path(__file__).parent / name).read_bytes() for name in KERNEL_FILES)
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(os.environ.get("TRIALFLOW_KERNEL_CACHE") or user_cache / "trialflow" / "kernels")
        folder = root / hashlib.sha256(source).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def compiled(*, reorder_sums: bool = False, entry: bool = False) -> Callable[[Function], Function]:
    """Compile on first use. Python calls only an `entry`, which releases the GIL and is kept on disk.

    `reorder_sums` lets a loop keep a partial sum in each vector lane. The order is still fixed at compile time.
    """
    flags = {"contract", "reassoc", "nnan", "nsz"} if reorder_sums else {"contract"}

    def decorate(function: Function) -> Function:
        if Path(function.__code__.co_filename).name not in KERNEL_FILES:
            raise TypeError(f"{function.__name__} is compiled, so its file belongs in KERNEL_FILES")
        folder = _cache_folder() if entry else None
        config: Any = numba.config
        usual = config.CACHE_DIR
        config.CACHE_DIR = folder or usual
        try:
            options: dict[str, Any] = {"nogil": entry, "no_cpython_wrapper": not entry, "no_cfunc_wrapper": True}
            jit = numba.njit(cache=folder is not None, fastmath=flags, error_model="numpy", **options)
            return cast(Function, jit(function))
        finally:
            config.CACHE_DIR = usual

    return decorate
