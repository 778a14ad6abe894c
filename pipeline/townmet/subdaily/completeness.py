"""How much of each day a series of readings covers."""

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY
from townmet.subdaily.intervals import Intervals


class DayCut:
    """A series cut into days, and how complete each of them is."""

    def __init__(self, day_of_reading: Array, since_start: Array, intervals: Intervals) -> None:
        self.first = np.flatnonzero(np.diff(day_of_reading, prepend=day_of_reading[0] - 1))
        self.last = np.append(self.first[1:], len(day_of_reading)) - 1
        self.day, self._intervals = day_of_reading[self.first], intervals
        self._lead_s = since_start[self.first]  # from the day's start to its first reading
        self._tail_s = SECONDS_A_DAY - since_start[self.last]
        self.share = (self.sum(intervals.covers) / SECONDS_A_DAY).round(3)

    def sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self.first)

    def reaches_both_ends(self) -> Array:
        """Whether no reading is missing at the day's start, or at its end."""
        follows, covers = self._intervals.follows, self._intervals.covers
        slack_s = np.minimum(60, covers / 2)
        starts = follows[self.first] | (
            self._lead_s <= (self._intervals.reach + slack_s)[self.first]
        )
        ends = np.append(follows[1:], False)[self.last] | (
            self._tail_s <= (covers - slack_s)[self.last]
        )
        return starts & ends

    def has_every_interval(self) -> Array:
        is_missed = ~self._intervals.follows
        is_missed[self.first] = False
        reaches_back_s = self._intervals.covers[self.first] - self._lead_s  # into the day before
        is_unbroken = self.reaches_both_ends() & (self.sum(is_missed * 1) == 0)
        return is_unbroken & (reaches_back_s <= SECONDS_A_DAY / 2)

    def longest_gap(self, is_own_extreme: Array) -> Array:
        """The longest time without a reading. An interval's own extreme has watched all of it."""
        watched = self._intervals.covers * is_own_extreme
        unwatched = self._intervals.gap - watched
        at_end = np.minimum(np.append(unwatched[1:], np.inf)[self.last], self._tail_s)
        unwatched[self.first] = np.minimum(
            unwatched[self.first], self._lead_s - watched[self.first]
        )
        return np.maximum(np.maximum.reduceat(unwatched, self.first), at_end)
