"""What a site's operator should hear of, at two levels.

An alarm is something broken. It is said every morning until it is mended. All else is a notice.
A few notices are said at once, and the others wait for the weekly digest. Each is said only when
it is new, that is, when the morning before knew nothing of what it is `about`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from townmet.archive.climatology_file import CLIMATOLOGY, ClimatologyFile, own_copy
from townmet.archive.journal import Journal
from townmet.archive.opening import Archive
from townmet.checks.overrides import Override
from townmet.checks.thin_days import is_thin, usual_count
from townmet.common.days import date_of, date_spans, overlap, runs_of
from townmet.common.errors import TownmetError, counted
from townmet.common.geodesy import distances_km, in_range
from townmet.common.messages import Message
from townmet.ingest.checked_input import YearObservations
from townmet.interpolation.climatology import SUCCESSOR_KM, predecessors
from townmet.service.state import ServiceState
from townmet.settings.model import Settings
from townmet.stations.findings import OF_VALUES
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import climate_id
from townmet.townships.targets import places_of

ALARMS = (
    *("archive", "damaged", "observations_lost", "lost", "no_climatology", "failed", "stale"),
    *("download", "set_aside", "destination"),
)
AT_ONCE = ("thin", "gap", "removed", "kept", "short_reply", "new_archive")
DOWNLOAD = "The download"  # among the sources
_GAPS_WITHIN_DAYS = 366
_SILENT_DAYS = 7
_REGULAR_DAYS, _REGULAR_SHARE = 30, 0.7  # a station that reported so is missed when it stops
_MANY_NEW_SHARE = 0.15
_ONE_FAULT_DAYS = 3  # findings no farther apart are one notice


def alarms_of(
    archive: Archive, settings: Settings, state: ServiceState, clock: int
) -> list[Message]:
    """What is broken in the archive or its sources. `clock` is the last day that is due."""
    found, usual = [], settings.service.stale_days
    if usual and clock - (latest := latest_day(archive)) >= usual:
        behind = counted(clock - latest, "day")
        text = f"The archive is stale: it ends on {date_of(latest)}, {behind} behind."
        found.append(Message("stale", f"{text} Is `daily` running, and do its sources deliver?"))
    # A path in `inputs` may be a history that never grows, and is watched only once it has grown.
    watched = {str(path): usual for path in settings.inputs if str(path) in state.live}
    watched |= {
        str(s.path): usual if s.stale_days is None else s.stale_days for s in settings.sources
    }
    if settings.fetch.folder:
        watched[DOWNLOAD] = usual
    for source, days in watched.items():
        if days and source in state.newest and clock - state.newest[source] >= days:
            remedy = "If it has ended, make it a source with stale_days = 0."
            text = f"{source} is stale: it has nothing newer than {date_of(state.newest[source])}."
            found.append(Message("stale", text if source == DOWNLOAD else f"{text} {remedy}"))
    if lost := Journal.of(archive.folder).lost_years(archive.folder):
        found.append(Message("lost", lost))
    return found


def latest_day(archive: Archive) -> int:
    """The last with data; the day before the archive's first, if there is none."""
    with_data = archive.days_with("tmax")
    if not len(with_data) and "precip" in archive.contents.variables:
        with_data = archive.days_with("precip")
    return int(with_data[-1]) if len(with_data) else archive.days.start - 1


def notices_of(
    archive: Archive, overrides: Sequence[Override], recent: range, values_from: int
) -> list[Message]:
    """What is worth knowing of the `recent` days, and of odd values from an earlier day on."""
    found = [*_gaps(archive, recent[-1]), *_thin_days(archive, recent)]
    span = range(min(values_from, recent.stop - _GAPS_WITHIN_DAYS), recent.stop)
    files = [file for file in archive.files if overlap(file.provenance.days, span)]
    years = [year.within(span) for file in files if (year := file.observations())]
    if not (years := [year for year in years if len(year.given.day)]):
        return found
    given, radius_km = (
        join([y.given for y in years]),
        archive.contents.settings["interpolation.radius_km"],
    )
    is_near = in_range(given.places, places_of(archive.targets), radius_km)
    near = given.take(is_near[given.site] & given.has_value())  # stations out of range are not news
    found += _stations(archive, near, overrides, recent)
    found += _odd_values(years, set(given.ids[is_near]), values_from)
    return [*found, *_newer_than_the_climatology(archive, years[-1].used)]


def _gaps(archive: Archive, clock: int) -> Iterator[Message]:
    """Days without data between others. Those at the end are only late, until they are stale."""
    with_data = np.intersect1d(archive.days_with("tmax"), archive.days_with("tmin"))
    watched = np.arange(
        max(archive.days.start, clock - _GAPS_WITHIN_DAYS), with_data.max(initial=0)
    )
    for gap in runs_of(np.setdiff1d(watched, with_data)):
        text = (
            f"{counted(len(gap), 'day')} left missing: {date_spans(gap)[0]}. They are taken in "
            f"when they come. To ask now: townmet daily --start {date_of(gap[0])}"
        )
        yield Message("gap", text, about=tuple(map(str, gap)))


def _thin_days(archive: Archive, recent: range) -> Iterator[Message]:
    counts = archive.station_counts
    usual = {
        name: usual_count(counts[name]) for name in ("tmax", "tmin", "precip") if name in counts
    }
    for at in np.flatnonzero(is_thin(counts) & (counts["tmax"] > 0)):
        if (day := archive.days[at]) in recent:
            shares = {n: np.nan_to_num(counts[n][at] / usual[n][at], nan=1) for n in usual}
            name = min(shares, key=shares.__getitem__)
            text = (
                f"{date_of(day)} is thin: {counts[name][at]:g} stations with {name}, against "
                f"{usual[name][at]:.0f} on the days before. It is written, and rougher than usual "
                "until the late reports come."
            )
            yield Message("thin", text, about=(str(day),))


def _stations(
    archive: Archive, given: Observations, overrides: Sequence[Override], recent: range
) -> Iterator[Message]:
    """Those that fell silent, came back, are new, or report although they are excluded.

    Only days on which the network as a whole reported count against a station.
    """
    counts = archive.station_counts
    full_days = np.array(archive.days)[(counts["tmax"] > 0) & ~is_thin(counts)]
    full_days = full_days[(full_days >= given.span.start) & (full_days < recent.stop)]
    excluded = {
        climate_id(line.station_id): line
        for line in overrides
        if line.action == "exclude" and not line.element and recent[-1] in line.days
    }
    stations = np.array([climate_id(name) for name in given.ids], object)
    for station, own in pd.Series(given.day).groupby(stations[given.site]):
        days, site = own.to_numpy(), given.site[own.index[-1]]
        # For each report, and at the end, the full days without one just before it.
        after = np.append(0, np.searchsorted(full_days, days, "right"))
        missed = np.searchsorted(full_days, np.append(days, recent.stop)) - after
        resumed = days[(missed[:-1] >= _SILENT_DAYS) & (days >= recent.start)]
        usual = np.count_nonzero((full_days > days[-1] - _REGULAR_DAYS) & (full_days <= days[-1]))
        is_regular = np.count_nonzero(days > days[-1] - _REGULAR_DAYS) >= max(
            3, _REGULAR_SHARE * usual
        )
        name = f"Station {given.ids[site]}"
        if (line := excluded.get(station)) is not None:
            if days[-1] >= max(line.first_day, recent.stop - _SILENT_DAYS):
                text = f"{name} is excluded by {line.where}, but still reports."
                yield Message("excluded", text, about=(station,))
        elif is_regular and _SILENT_DAYS <= missed[-1] <= _REGULAR_DAYS:
            yield Message(
                "silent", f"{name} has been silent since {date_of(days[-1])}.", about=(station,)
            )
        elif len(resumed) and resumed[-1] > days[0]:
            text = f"{name} is back since {date_of(resumed[-1])}."
            yield Message("back", text, about=(f"{station} {resumed[-1]}",))
        elif len(resumed):
            text = f"{name} is new since {date_of(days[0])}."
            is_there = distances_km(given.places[np.array([site])], given.places)[0] <= SUCCESSOR_KM
            for other in sorted(set(stations[is_there]) - {station}):
                text += f" It is at the place of {other}"
                text += ", whose override does not reach it." if other in excluded else "."
            yield Message("new", text, about=(station,))


def _odd_values(years: Sequence[YearObservations], near: set[str], first: int) -> Iterator[Message]:
    found = pd.concat([year.findings.astype(object) for year in years])
    is_left_out = found["check"].isin(["implausible", "spike"]) & (found["action"] == "rejected")
    found = found[found["check"].isin(OF_VALUES) | is_left_out]
    found = found[(found["day"] >= first) & found["station_id"].isin(near)]
    for (station, name), own in found.sort_values("day").groupby(["station_id", "variable"]):
        for _, fault in own.groupby((own["day"].diff() > _ONE_FAULT_DAYS).cumsum().to_numpy()):
            row, days = fault.iloc[0], range(fault["day"].min(), fault["day"].max() + 1)
            is_used = (fault["action"] == "suspect").any()
            code, action = ("suspect", "exclude") if is_used else ("rejected", "accept")
            text = f"Station {station} has {name} {row['value']:g} on {date_spans(days)[0]}, "
            text += f"which is {code}: {row['reason']}."
            if row["check"] != "spike":
                line = Override(station, name, days[0], days[-1], action, None, row["check"])
                remedy = "To drop it" if is_used else "If it is true"
                text += f" {remedy}, add to the overrides: {line.as_line()}"
            yield Message(code, text, about=tuple(f"{station} {name} {day}" for day in days))


def _newer_than_the_climatology(archive: Archive, used: Observations) -> Iterator[Message]:
    if not (checksum := archive.contents.settings.get(CLIMATOLOGY)):
        return
    try:
        fitted = ClimatologyFile.read(own_copy(archive.folder, checksum))
    except TownmetError as error:
        yield Message("no_climatology", str(error))
        return
    rows = used.rows(used.span[-_REGULAR_DAYS:])
    stations = used.places[np.unique(used.site[rows][~np.isnan(used.values["tmax"][rows])])]
    new = np.count_nonzero(predecessors(stations, fitted.stations, fitted.successor_km) < 0)
    if new > max(1, _MANY_NEW_SHARE * len(stations)):
        text = (
            f"{new} of {len(stations)} stations are newer than the climatology, and so may put a "
            f"step in the series. Fit it again with `townmet climatology --archive`, and rebuild "
            f"with that."
        )
        yield Message("climatology", text, about=(checksum,))
