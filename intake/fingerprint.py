"""An order of the patients, and a fingerprint of their data, that owe nothing to how the files were saved."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..schemas.wording import fold
from .cells.labels import Levels

FINGERPRINT_VERSION = 1
NamedValues = tuple[str, str, np.ndarray | Levels]  # role, name, values


def in_standard_order(groups: Sequence[tuple[str, dict[str, np.ndarray] | dict[str, Levels]]]) -> list[NamedValues]:
    """By name within each role, so that the order in which a plan lists its columns changes nothing."""
    return [
        (role, fold(name), group[name])
        for role, group in groups
        for name in sorted(group, key=lambda name: (fold(name), name))
    ]


def value_order(variables: Sequence[NamedValues]) -> np.ndarray:
    columns = [values.codes if isinstance(values, Levels) else values for _, _, values in variables]
    table = pa.table({str(number): column for number, column in enumerate(columns)})
    return pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy().astype(np.intp)


def fingerprint(ids: pa.Array | None, variables: Sequence[NamedValues], order: np.ndarray) -> str:
    digest = hashlib.sha256(json.dumps([FINGERPRINT_VERSION, len(order)]).encode())
    if ids is not None:
        lower = pc.utf8_lower(ids.take(order))
        lengths = pc.binary_length(lower).to_numpy().astype("<i8")
        digest.update(lengths.tobytes())
        digest.update(memoryview(lower.buffers()[2])[: lengths.sum()])
    for role, name, values in variables:
        if isinstance(values, Levels):
            digest.update(json.dumps([role, name, values.keys]).encode())
            digest.update(values.codes[order].astype("<i4").data)
        else:
            digest.update(json.dumps([role, name]).encode())
            ordered = values[order].astype("<f8", copy=False)
            # Formats differ in the bits of their NaN.
            ordered[np.isnan(ordered)] = np.inf
            digest.update(ordered.data)
    return digest.hexdigest()
