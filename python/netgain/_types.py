"""Type aliases."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Alpha: TypeAlias = Sequence[float] | Mapping[str, float] | Array
PathName: TypeAlias = str | PathLike[str]
