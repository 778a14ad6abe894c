"""The published method: the nearest stations that reported, weighted by inverse distance."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Predictor

_SAME_PLACE_KM = 0.001
_CELLS_AT_ONCE = 340_000  # with fewer, threads spend their time handing over the interpreter
_FEW = 0.03  # below this share of unfinished cells, picking them out beats sweeping the block


@dataclass(frozen=True)
class InverseDistance:
    """Weights of 1 / distance ** `power` on the nearest `neighbours` stations that have a value."""

    neighbours: int = 8
    power: float = 1.0

    def fit(self, stations: Places, values: Array) -> Predictor:
        # The extra, silent station at the end is the one that index -1 of a short neighbour list finds.
        reported = np.vstack([~np.isnan(values), np.zeros(values.shape[1], bool)])
        terms = np.zeros((2, *reported.shape), "float32")
        terms[0, :-1], terms[1] = np.where(reported[:-1], values, 0), reported
        return partial(self._predict, terms, reported)

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        return self.fit(stations, values)(stations, others)

    def _predict(
        self, terms: Array, reported: Array, targets: Places, near: Neighbours
    ) -> Estimate:
        ever = np.logical_or.reduce(reported, axis=1)
        near = near if ever[:-1].all() else near.where(ever[near.index])
        shape = (len(targets), reported.shape[1])
        result = Estimate(
            *(np.empty(shape, kind) for kind in ("float32", "int16", "float32", "float32"))
        )
        step = max(1, _CELLS_AT_ONCE // shape[1])
        for start in range(0, shape[0], step):
            rows = slice(start, start + step)
            _Walk(self, terms, reported, near[rows]).run().store(
                *(field[rows] for field in result[:4])
            )
        for row in np.flatnonzero(near.km[:, 0] <= _SAME_PLACE_KM):
            here = terms[:, near.index[row, near.km[row] <= _SAME_PLACE_KM]]
            total, count = np.where(here[1].cumsum(axis=0) <= self.neighbours, here, 0).cumsum(
                axis=1
            )[:, -1]
            np.divide(total, count, out=result.value[row], where=count > 0)
        return result


class _Walk:
    """Outward through the neighbours, for all cells of (target, day) at once, until each has enough or runs out.

    A cell's sums grow one term at a time in order of distance, so its bits are the same whatever other days,
    targets and silent stations there are. `terms` holds each station's value, or 0, and its count, 1 or 0.
    """

    def __init__(
        self, method: InverseDistance, terms: Array, reported: Array, near: Neighbours
    ) -> None:
        self.method, self.terms, self.reported, self.near = method, terms, reported, near
        small = "uint8" if near.index.shape[1] < 255 and method.neighbours < 255 else "int32"
        self.count, self.first, self.last = np.zeros(
            (3, len(near.km), reported.shape[1]), small
        )  # first, last: ranks

    def weights(self, km: Array) -> Array:
        return (np.maximum(km, _SAME_PLACE_KM, dtype=float) ** -self.method.power).astype("float32")

    def run(self) -> "_Walk":
        index, wanted = self.near.index, self.method.neighbours
        self.sums = self._of_the_nearest(min(wanted, index.shape[1]))
        live = np.logical_or.reduce(self.reported, axis=0)
        for rank in range(wanted, index.shape[1]):
            wanting = (self.count < wanted) & live
            wanting[index[:, rank] < 0] = False
            if np.count_nonzero(wanting) < _FEW * wanting.size:
                self._cell_by_cell(np.flatnonzero(wanting), rank)
                break
            used = self.reported[index[:, rank]] & wanting
            weights = self.weights(self.near.km[:, rank, None]) * used
            self.sums[1] += weights
            weights *= self.terms[0, index[:, rank]]
            self.sums[0] += weights
            self._tally(used, rank)
        return self

    def _of_the_nearest(self, ranks: int) -> list[Array]:
        """No cell has enough before this rank, so all take these stations: a sparse product."""
        index, stations = self.near.index[:, :ranks], len(self.reported)
        entries = (
            (self.weights(self.near.km[:, :ranks]) * (index >= 0)).ravel(),
            (index % stations).ravel(),
        )
        matrix = csr_array(
            (*entries, np.arange(0, index.size + 1, ranks, dtype="int32")), (len(index), stations)
        )
        for rank in range(ranks):
            self._tally(self.reported[index[:, rank]], rank)
        return [matrix @ term for term in self.terms]

    def _tally(self, used: Array, rank: int) -> None:
        self.count += used.view("uint8")
        self.first += (self.count == 0).view("uint8")
        np.maximum(self.last, used.view("uint8") * self.last.dtype.type(rank), out=self.last)

    def _cell_by_cell(self, cells: Array, start: int) -> None:
        """The same walk for a few cells, given by their flat positions."""
        total, weight, count, first, last = (
            a.reshape(-1) for a in (*self.sums, self.count, self.first, self.last)
        )
        rows, days = np.divmod(cells, self.reported.shape[1])
        for rank in range(start, self.near.index.shape[1]):
            if not len(cells):
                break
            stations = self.near.index[rows, rank]
            found = self.reported[stations, days]
            used, weights = cells[found], self.weights(self.near.km[rows[found], rank])
            total[used] += weights * self.terms[0, stations[found], days[found]]
            weight[used] += weights
            first[used[count[used] == 0]] = rank
            last[used] = rank
            count[used] += 1
            going = (count[cells] < self.method.neighbours) & (stations >= 0)
            cells, rows, days = cells[going], rows[going], days[going]

    def store(self, value: Array, n: Array, c: Array, f: Array) -> None:
        with np.errstate(invalid="ignore"):
            np.divide(self.sums[0], self.sums[1], out=value)
        n[:] = self.count
        km = self.near.km
        km.take(self.last + np.arange(0, km.size, km.shape[1])[:, None], out=f, mode="clip")
        c[:] = km[:, :1]
        farther = np.flatnonzero((self.first > 0) & (self.count > 0))
        c.reshape(-1)[farther] = km[farther // c.shape[1], self.first.reshape(-1)[farther]]
        if not self.count.all():
            c[self.count == 0] = f[self.count == 0] = np.nan
