"""Type aliases."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
#: An array, nested lists, or a pandas, polars or Dask table. The libraries are optional.
Data: TypeAlias = Any
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
Count: TypeAlias = int | float | Literal["auto"] | None
Distance: TypeAlias = Literal["orthogonal", "score"]
#: One for all columns, or one for each: in their order, or by their labels.
DetectionLimit: TypeAlias = ArrayLike | Mapping[Any, float] | None
#: Fitted attributes by name, and the fit's warnings.
State: TypeAlias = dict[str, Any]
#: A hash of each row's values.
Fingerprints: TypeAlias = NDArray[np.uint64]
