"""The type of all arrays. Two-dimensional arrays are (place, day) until they are stored."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
