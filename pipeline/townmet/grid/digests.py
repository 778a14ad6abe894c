"""What the input input_years an archive: for each day, its station counts and a digest of its values."""

import hashlib

import numpy as np

from townmet.archive.planning import InputDays
from townmet.common.arrays import Array
from townmet.stations.observations import Observations
from townmet.version import __version__


def digest_input(
    observations: Observations, within: range, variables: list[str], near: Array, used: Array
) -> list[InputDays]:
    """`near` marks the sites that are counted, and `used` those whose values matter."""
    # With the version in the digests, a new release works out again the days that it is given.
    seeds = np.array(
        [_number(repr((__version__, site.id, *site[2:]))) for site in observations.sites], "uint64"
    )
    input_years = []
    for days in observations.years(within):
        rows = observations.rows(days)
        site, day = observations.site[rows], observations.day[rows] - days.start
        starts = np.flatnonzero(np.diff(day, prepend=-1))
        digests, counts = (
            np.zeros(len(days), "uint64"),
            {name: np.zeros(len(days), int) for name in variables},
        )
        for name in observations.values.keys() & variables:
            values = observations.values[name][rows]
            reported = ~np.isnan(values)
            mixed = _mix((seeds[site] ^ np.uint64(_number(name))) + (values + 0).view("uint32"))
            digests[day[starts]] += np.add.reduceat(mixed * (reported & used[site]), starts)
            counts[name][day[starts]] = np.add.reduceat(reported & near[site], starts, dtype=int)
        covered = np.isin(np.arange(len(days)), day[starts])
        input_years.append(
            InputDays(days, covered, (digests >> 16).astype(float), counts)
        )  # 48 bits: exact as a double
    return input_years


def _number(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _mix(words: Array) -> Array:
    """Spread each word's bits, as SplitMix64 does, so that changes cannot cancel in a sum."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> shift
        words *= np.uint64(factor)
    return words ^ words >> 31
