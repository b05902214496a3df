"""Names for the arrays that pass between the methods.

Patients run along the last axis, and a batch of weight vectors along the first: columns are (p, N), weights (B, N).
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Flags = NDArray[np.bool_]
