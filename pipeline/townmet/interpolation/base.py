"""What every interpolation method takes and gives."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places


class Estimate(NamedTuple):
    """Arrays of (target, day). With no station in range, `n` is 0 and the others are NaN."""

    value: Array
    n: Array  # stations used
    c: Array  # km to the closest
    f: Array  # km to the farthest
    sd: Array | None = None


Predictor: TypeAlias = Callable[[Places, Neighbours], Estimate]


class Method(Protocol):
    """`values` are (station, day), NaN where a station is silent.

    No day's result depends on another day.
    """

    def fit(self, stations: Places, values: Array) -> Predictor:
        """Do the work that all targets share; give a function of targets and their neighbours."""

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        """Estimate each station from the rest. `others` lists no station as its own neighbour."""

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        """Each station's weight in one target's value on one day. They sum to 1, or are all 0."""
