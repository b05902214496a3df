"""Names for the arrays that pass between the methods, and how a record of them is stored.

Patients run along the last axis, and a batch of weight vectors along the first: columns are (p, N), weights (B, N).
"""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]


class FieldsOnly:
    """A dataclass that is stored or shipped without its cached properties, which are many times its fields' size."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
