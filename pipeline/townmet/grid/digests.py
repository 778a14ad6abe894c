"""A digest of each day's observations, by which a run knows the days that have changed."""

import hashlib

import numpy as np

from townmet.archive.planning import InputDays
from townmet.common.arrays import Array
from townmet.grid.network import Network
from townmet.stations.observations import Observations
from townmet.version import __version__

_SPARE_BITS = 16  # a digest keeps 48 of 64 bits, which a double holds exactly


def digest_days(
    observations: Observations, covered: Array, elements: list[str], network: Network
) -> InputDays:
    """The digests and counts of stations of the `covered` days, which lie in one year.

    A digest is a sum over stations and elements, so their order does not matter.
    """
    # With the version in the digests, a new release works out again the days that it is given.
    identities = [repr((__version__, site.id, *site[2:])) for site in observations.sites]
    site_hashes = np.array([_hash_of(text) for text in identities], "uint64")
    in_range, in_reach = network.marks(observations.sites)
    days = range(covered[0], covered[-1] + 1)
    rows = observations.rows(days)
    site, day = observations.site[rows], observations.day[rows] - days.start
    first_rows = np.flatnonzero(np.diff(day, prepend=-1))
    with_rows = day[first_rows]
    digests = np.zeros(len(days), "uint64")
    counts = {name: np.zeros(len(days), int) for name in elements}
    for name in observations.values.keys() & elements:
        values = observations.values[name][rows]
        reported = ~np.isnan(values)
        bits = (values + 0).view("uint32")  # adding zero turns -0.0 into 0.0
        hashes = _mix((site_hashes[site] ^ np.uint64(_hash_of(name))) + bits)
        hashes *= reported & in_reach[site]
        digests[with_rows] += np.add.reduceat(hashes, first_rows)
        counts[name][with_rows] = np.add.reduceat(reported & in_range[site], first_rows, dtype=int)
    return InputDays(days, np.isin(days, covered), (digests >> _SPARE_BITS).astype(float), counts)


def _hash_of(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _mix(words: Array) -> Array:
    """Spread each word's bits, as SplitMix64 does, so that changes cannot cancel in a sum."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> shift
        words *= np.uint64(factor)
    return words ^ words >> 31
