"""The published method: the nearest stations that reported, weighted by inverse distance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from townmet.arrays import Array
from townmet.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Predictor

_SAME_PLACE_KM = 0.001
_CELLS_AT_ONCE = 90_000  # keeps a block's arrays in the processor's cache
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

    def _predict(self, terms: Array, reported: Array, targets: Places, near: Neighbours) -> Estimate:
        near = near.where(reported.any(axis=1)[near.index])
        shape = (len(targets), reported.shape[1])
        result = Estimate(*(np.empty(shape, kind) for kind in ("float32", "int16", "float32", "float32")))
        step = max(1, _CELLS_AT_ONCE // shape[1])
        for start in range(0, shape[0], step):
            rows = slice(start, start + step)
            self._block(terms, reported, near[rows], Estimate(*(field[rows] for field in result[:4])))
        for row in np.flatnonzero(near.km[:, 0] <= _SAME_PLACE_KM):
            here = terms[:, near.index[row, near.km[row] <= _SAME_PLACE_KM]]
            total, count = np.where(here[1].cumsum(axis=0) <= self.neighbours, here, 0).cumsum(axis=1)[:, -1]
            np.divide(total, count, out=result.value[row], where=count > 0)
        return result

    def _block(self, terms: Array, reported: Array, near: Neighbours, out: Estimate) -> None:
        """Walk outward through the neighbours, for all cells at once, until each has enough or runs out.

        A cell's sums grow in order of distance by elementwise steps alone, so its bits are the same
        whatever other days and targets are in the block.
        """
        weights = (np.maximum(near.km, _SAME_PLACE_KM, dtype=float) ** -self.power).astype("float32")
        lengths = (near.index >= 0).sum(axis=1)
        sums = np.zeros((2, *out.n.shape), "float32")  # of weight x value, and of weight
        scratch = np.empty_like(sums)
        small = "uint8" if near.index.shape[1] < 255 and self.neighbours < 255 else "int32"
        count, first, last = np.zeros((3, *out.n.shape), small)  # first and last are ranks
        live = reported.any(axis=0)
        rank = 0
        while rank < lengths.max():
            used = reported[near.index[:, rank]]
            terms.take(near.index[:, rank], axis=1, out=scratch, mode="wrap")
            if rank < self.neighbours:
                scratch *= weights[:, rank, None]
            else:
                wanting = count < self.neighbours
                wanting[lengths <= rank] = False
                wanting &= live
                if np.count_nonzero(wanting) < _FEW * count.size:
                    self._finish(terms, near, weights, rank, np.flatnonzero(wanting), sums, count, first, last)
                    break
                used &= wanting
                scratch *= weights[:, rank, None] * used
            sums += scratch
            count += used.view("uint8")
            first += (count == 0).view("uint8")
            np.maximum(last, used.view("uint8") * last.dtype.type(rank), out=last)
            rank += 1
        with np.errstate(invalid="ignore"):
            np.divide(sums[0], sums[1], out=out.value)
        out.n[:] = count
        starts = np.arange(0, near.km.size, near.km.shape[1])[:, None]
        near.km.take(first + starts, out=out.c, mode="clip")
        near.km.take(last + starts, out=out.f, mode="clip")
        if not count.all():
            out.c[count == 0] = out.f[count == 0] = np.nan

    def _finish(self, terms: Array, near: Neighbours, weights: Array, start: int, cells: Array, *state: Array) -> None:
        """Carry on the walk of `_block` for a few cells, given by their flat positions."""
        sums = state[0].reshape(2, -1)
        count, first, last = (array.reshape(-1) for array in state[1:])
        rows, days = np.divmod(cells, terms.shape[2])
        for rank in range(start, near.index.shape[1]):
            if not len(cells):
                break
            stations = near.index[rows, rank]
            found = terms[:, stations, days]
            used = cells[found[1] > 0]
            sums[:, cells] += found * weights[rows, rank]
            first[used[count[used] == 0]] = rank
            last[used] = rank
            count[used] += 1
            going = (count[cells] < self.neighbours) & (stations >= 0)
            cells, rows, days = cells[going], rows[going], days[going]
