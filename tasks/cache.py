"""Steps' results, by a key made of content.

Prefect's own cache will not do: its hash of a task's inputs changes when they pass through pickle, a serializer never
sees the key that an entry must match, and Dask's workers would need a shared disk.
"""

import dataclasses
import hashlib
import json
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ..audit.records import Damaged, sha256
from ..audit.store import Store
from ..disk import sound_payload, with_checksum

# Part of every key, so that releases with different formats never meet each other's entries.
FORMAT = 1
KEPT_DAYS = 90


def cache_key(step: str, code: str, inputs: Sequence[str]) -> str:
    return sha256(" ".join([str(FORMAT), step, code, *inputs]).encode())


@dataclasses.dataclass(frozen=True)
class Cache:
    store: Store

    def read(self, key: str) -> Any:
        """Raises `KeyError` if there is no such entry, and `Damaged` if it is not as it was written."""
        try:
            payload = sound_payload(key, self._path(key).read_bytes())
        except FileNotFoundError:
            raise KeyError(key) from None
        except OSError:
            raise Damaged("Its cache entry could not be read, so it was computed again.") from None
        if payload is None:
            raise Damaged("Its cache entry was damaged, so it was computed again.")
        with suppress(OSError):
            self._path(key).touch()
        try:
            return pickle.loads(payload)
        except Exception:
            raise Damaged("Its cache entry could not be loaded, so it was computed again.") from None

    def has(self, key: str) -> bool:
        with suppress(OSError):
            return self._path(key).is_file()
        return False

    def write(self, key: str, result: Any) -> None:
        payload = pickle.dumps(result, protocol=pickle.HIGHEST_PROTOCOL)
        self.store.write(self._path(key), with_checksum(key, payload), durable=False)

    def prune(self) -> None:
        """Drop what no run has used for a long time, so that a service does not fill its disk over the years."""
        oldest = time.time() - KEPT_DAYS * 24 * 3600
        with suppress(OSError):
            for entry in self.store.folder("cache").iterdir():
                with suppress(OSError):
                    if entry.stat().st_mtime < oldest:
                        entry.unlink()

    def _path(self, key: str) -> Path:
        return self.store.folder("cache") / key


class Digester:
    """A hash of a value's content: equal for equal content in any process, and different for any other.

    Pickles will not do: their bytes depend on which objects are shared, and on how an array lies in memory.
    It remembers the arrays and frames that it has seen, since a step's calls share most of their arguments.
    """

    def __init__(self) -> None:
        # The value is kept beside its hash, so that its id cannot pass to another object.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def __call__(self, value: Any) -> str:
        return self._digest(value).hex()

    def _digest(self, value: Any) -> bytes:
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        state = hashlib.sha256(f"{type(value).__module__}.{type(value).__qualname__}\0".encode())
        for part in self._parts(value):
            state.update(part)
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
            self._seen[id(value)] = (value, state.digest())
        return state.digest()

    def _parts(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if value is None or kind in (bool, int, float, range, slice):
            yield repr(value).encode()
        elif kind is str:
            yield value.encode(errors="surrogatepass")
        elif kind is bytes:
            yield value
        elif kind is np.ndarray or isinstance(value, np.generic):
            yield from self._array_parts(np.asarray(value))
        elif kind is FunctionType and "<" not in value.__qualname__:
            # A module-level function. Its code is covered by the hash of the source, which is in every key.
            yield f"{value.__module__}.{value.__qualname__}".encode()
        elif kind in (set, frozenset):
            yield from sorted(map(self._digest, value))
        else:
            yield from map(self._digest, _members(value))

    def _array_parts(self, array: np.ndarray) -> Iterator[Any]:
        yield f"{array.dtype.descr} {array.shape}\0".encode()
        if array.dtype.hasobject:
            yield from map(self._digest, array.flat)
        elif array.size:
            yield np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def digest(value: Any) -> str:
    return Digester()(value)


def _members(value: Any) -> list[Any]:
    """The values that together settle a composite one. Order counts everywhere, a dict's too."""
    if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_fields")):
        return list(value)
    if type(value) is dict:
        return list(value.items())
    if isinstance(value, Enum):
        return [value.name]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, BaseModel):
        # Which keys were set is content too: an outcome inherits the others.
        return [*value, sorted(value.model_fields_set)]
    if type(value) is pd.DataFrame:
        return [value.columns, value.index, *(_cells(column) for _, column in value.items())]
    if type(value) is pd.Series:
        return [value.name, value.index, _cells(value)]
    if isinstance(value, pd.MultiIndex):
        return [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, pd.Index):
        return [value.name, _cells(value)]
    if type(value) is pd.Categorical:
        return [value.categories, value.ordered, value.codes]
    raise TypeError(f"a {type(value).__qualname__} cannot be part of a cache key: its content is not known")


def _cells(column: pd.Series | pd.Index) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    cells = column.to_numpy(dtype=object, na_value=None)
    return str(column.dtype), json.dumps(cells.tolist()) if isinstance(column.dtype, pd.StringDtype) else cells
