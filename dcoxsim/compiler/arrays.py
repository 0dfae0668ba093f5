"""The types of arrays, for annotations. Each notes its element and its axes, so that a kernel can be compiled for it.

This file does not import Numba, which is slow to load and of no use in reading results.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = Annotated[NDArray[np.float64], "float64", 1]
Matrix: TypeAlias = Annotated[NDArray[np.float64], "float64", 2]
Cube: TypeAlias = Annotated[NDArray[np.float64], "float64", 3]
Integers: TypeAlias = Annotated[NDArray[np.int64], "int64", 1]
Flags: TypeAlias = Annotated[NDArray[np.bool_], "boolean", 1]
FlagMatrix: TypeAlias = Annotated[NDArray[np.bool_], "boolean", 2]
WordMatrix: TypeAlias = Annotated[NDArray[np.uint64], "uint64", 2]
