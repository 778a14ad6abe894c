"""The published method: the nearest stations that reported, weighted by inverse distance.

    value = sum(v / d^power) / sum(1 / d^power)

over the nearest `neighbours` stations in range that have a value v that day, at distances d.

Why it is fast. Which stations count changes from day to day, so the plain way searches again for
each cell of (target, day). Here each target's stations are sorted by distance once; a station's
place in that list is its rank. `_Walk` then goes outward in three stages:

1. Every cell takes whichever of the first `neighbours` ranks reported. A silent station adds 0
   to both sums, so each sum is one sparse matrix product for all days.
2. Cells that met silent stations need more. Each further rank is one sweep of the whole block.
3. When few cells are left, they are picked out and finished by themselves.

Sums are float32 and counts are single bytes where they fit, so little memory is moved.
"""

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
        # The extra, silent station at the end is the one that index -1 of a short neighbour list
        # finds.
        reported = np.vstack([~np.isnan(values), np.zeros(values.shape[1], bool)])
        terms = np.zeros((2, *reported.shape), "float32")
        terms[0, :-1] = np.where(reported[:-1], values, 0)
        terms[1] = reported
        return partial(self._predict, terms, reported)

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        return self.fit(stations, values)(stations, others)

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        near = near.where(~np.isnan(values[near.index, 0]))
        used = near.index[0, : self.neighbours] >= 0
        index, km = near.index[0, : self.neighbours][used], near.km[0, : self.neighbours][used]
        is_here = km <= _SAME_PLACE_KM
        weights = np.zeros(len(stations))
        weights[index] = is_here if is_here.any() else km.astype(float) ** -self.power
        return weights / (weights.sum() or 1)

    def _predict(
        self, terms: Array, reported: Array, targets: Places, near: Neighbours
    ) -> Estimate:
        ever_reported = np.logical_or.reduce(reported, axis=1)
        if not ever_reported[:-1].all():
            near = near.where(ever_reported[near.index])
        shape = (len(targets), reported.shape[1])
        result = Estimate(
            value=np.empty(shape, "float32"),
            n=np.empty(shape, "int16"),
            c=np.empty(shape, "float32"),
            f=np.empty(shape, "float32"),
        )
        step = max(1, _CELLS_AT_ONCE // shape[1])
        for start in range(0, shape[0], step):
            rows = slice(start, start + step)
            walk = _Walk(self, terms, reported, near[rows]).run()
            walk.store(result.value[rows], result.n[rows], result.c[rows], result.f[rows])
            del walk  # frees its sums for the next block
        # A target at a station takes that station's value, or the mean if there are several.
        for row in np.flatnonzero(near.km[:, 0] <= _SAME_PLACE_KM):
            here = terms[:, near.index[row, near.km[row] <= _SAME_PLACE_KM]]
            wanted = here[1].cumsum(axis=0) <= self.neighbours
            # Unlike `sum`, `cumsum` adds in one order whatever the shape.
            total, count = np.where(wanted, here, 0).cumsum(axis=1)[:, -1]
            np.divide(total, count, out=result.value[row], where=count > 0)
        return result


class _Walk:
    """Outward through the neighbours, until each cell of (target, day) has enough or runs out.

    A cell's sums grow one term at a time in order of distance, so its bits are the same whatever
    other days, targets and silent stations there are. `terms` holds each station's value, or 0, and
    its count, 1 or 0.
    """

    def __init__(
        self, method: InverseDistance, terms: Array, reported: Array, near: Neighbours
    ) -> None:
        self.method, self.terms, self.reported, self.near = method, terms, reported, near
        small = "uint8" if near.index.shape[1] < 255 and method.neighbours < 255 else "int32"
        # For each cell: how many stations it has used, and the ranks of the first and the last.
        self.count, self.first, self.last = np.zeros((3, len(near.km), reported.shape[1]), small)

    def weights(self, km: Array) -> Array:
        return (np.maximum(km, _SAME_PLACE_KM, dtype=float) ** -self.method.power).astype("float32")

    def run(self) -> "_Walk":
        """Fill `sums`: each cell's weighted values, and its weights."""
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
        weights = (self.weights(self.near.km[:, :ranks]) * (index >= 0)).ravel()
        columns = (index % stations).ravel()  # -1 becomes the extra, silent station
        row_starts = np.arange(0, index.size + 1, ranks, dtype="int32")
        matrix = csr_array((weights, columns, row_starts), shape=(len(index), stations))
        for rank in range(ranks):
            self._tally(self.reported[index[:, rank]], rank)
        return [matrix @ term for term in self.terms]

    def _tally(self, used: Array, rank: int) -> None:
        """Count the station of this rank in the cells that `used` it."""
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
        """Write the value, the count, and the km to the closest and farthest station used."""
        with np.errstate(invalid="ignore"):
            np.divide(self.sums[0], self.sums[1], out=value)
        n[:] = self.count
        km = self.near.km
        row_starts = np.arange(0, km.size, km.shape[1])[:, None]
        km.take(self.last + row_starts, out=f, mode="clip")
        # The closest is the first in the list, but for the cells where that one is silent.
        c[:] = km[:, :1]
        farther = np.flatnonzero((self.first > 0) & (self.count > 0))
        c.reshape(-1)[farther] = km[farther // c.shape[1], self.first.reshape(-1)[farther]]
        if not self.count.all():
            c[self.count == 0] = f[self.count == 0] = np.nan
