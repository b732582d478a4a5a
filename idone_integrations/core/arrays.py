"""Names for array types, and the core's notation.

d  axes              n  observations in a model     D  basis functions of the paper's models
m  objectives        c  candidates

position  a parameter as a float64: its value, or a choice's index; NaN where it is absent
point     d positions; `points` has one in each row
unit      a position on its axis' own scale, stretched to [0, 1]; a choice keeps its index
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
