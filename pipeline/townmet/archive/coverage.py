"""What a day's map rests on: how many stations each element has, and how near they are."""

from dataclasses import dataclass

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.days import date_of
from townmet.elements.catalogue import in_table_order


@dataclass(frozen=True)
class Coverage:
    element: str
    day: str  # as YYYY-MM-DD
    stations: int  # in range of any target
    median_km: float | None  # from a target to its nearest; None if half have none in range


def coverage_on(archive: Archive, day: int) -> tuple[Coverage, ...]:
    """Give the coverage of each element that is stored with N, C and F.

    A target with no station in range counts as the farthest. If such targets were left out, the
    median would improve as the network thinned.
    """
    if day not in archive.days:
        return ()
    counts, stored = archive.station_counts, archive.contents.variables
    names = [name for name in in_table_order(counts) if f"{name}_c" in stored]
    everywhere = np.arange(len(archive.contents.targets))
    closest = archive.read([f"{name}_c" for name in names], range(day, day + 1), everywhere)
    found = []
    for name in names:
        stations = max(0, int(counts[name][day - archive.days.start]))  # negative if never run
        km = float(np.median(np.nan_to_num(closest[f"{name}_c"], nan=np.inf)))
        median_km = round(km, 1) if np.isfinite(km) else None
        found.append(Coverage(name, str(date_of(day)), stations, median_km))
    return tuple(found)
