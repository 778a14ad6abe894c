"""What in an archive needs its operator: gaps, thin days, silent stations and odd values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from townmet.archive.climatology_file import CLIMATOLOGY, ClimatologyFile, own_copy
from townmet.archive.journal import Journal
from townmet.archive.opening import Archive
from townmet.checks.overrides import Override, exclusion
from townmet.checks.thin_days import is_thin, usual_count
from townmet.common.days import as_span, date_of, date_spans, overlap, runs_of
from townmet.common.errors import TownmetError, counted
from townmet.common.geodesy import in_range
from townmet.ingest.checked_input import YearObservations
from townmet.interpolation.climatology import SAME_SITE_KM
from townmet.settings.model import Settings
from townmet.stations.findings import OF_VALUES
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import climate_id

_GAPS_WITHIN_DAYS = 366
_USUAL_DELAY_DAYS = 4  # a feed that is always this far behind is said to be so once
SILENT_DAYS = 7
_REGULAR_DAYS, _REGULAR_SHARE = 30, 0.7  # a station that reported so is missed when it stops
_MANY_NEW_SHARE = 0.15
_ONE_FAULT_DAYS = 3  # findings no farther apart are one matter


@dataclass(frozen=True)
class Matter:
    kind: str
    text: str  # with the remedy
    subjects: Sequence[str]  # it is new if the operator was told of none of them
    last_day: int | None = None  # for one that concerns values
    can_recur: bool = False  # once it has passed, it is new if it comes again
    settles: Sequence[str] = ()  # further subjects that telling of it also covers


def matters_of(
    archive: Archive, settings: Settings, overrides: Sequence[Override], clock: int
) -> list[Matter]:
    """`clock` is the last day that should have data."""
    watched = max(settings.fetch.recheck_days, settings.fetch.window_days, _REGULAR_DAYS)
    recent = range(clock + 1 - watched, clock + 1)
    found = [*_gaps(archive, clock), *_thin_days(archive, recent)]
    if lost := Journal.of(archive.folder).lost_years(archive.folder):
        found.append(Matter("lost", lost, [lost], can_recur=True))
    span = range(recent.start - _REGULAR_DAYS, recent.stop)
    files = [file for file in archive.files if overlap(file.provenance.days, span)]
    if years := [year.on(np.array(span)) for file in files if (year := file.observations())]:
        found += _silent_stations(archive, years, overrides, recent)
        found += _odd_values(years, recent)
        found += _newer_than_the_climatology(archive, years[-1].used)
    return found


def _gaps(archive: Archive, clock: int) -> Iterator[Matter]:
    with_data = np.intersect1d(archive.days_with("tmax"), archive.days_with("tmin"))
    for gap in runs_of(np.setdiff1d(np.arange(archive.days.start, clock + 1), with_data)):
        if gap.stop > clock - _GAPS_WITHIN_DAYS:
            text = (
                f"{counted(len(gap), 'day')} left missing: {date_spans(gap)[0]}. They are taken in "
                f"when they come. To ask now: townmet daily --start {date_of(gap[0])}"
            )
            # A gap that shrinks or grows is the same one.
            days = [f"gap {day}" for day in gap[-_GAPS_WITHIN_DAYS:]]
            if gap[-1] == clock and len(gap) <= _USUAL_DELAY_DAYS:
                yield Matter("gap", text, ["behind"], can_recur=True, settles=days)
            else:
                yield Matter("gap", text, days)


def _thin_days(archive: Archive, recent: range) -> Iterator[Matter]:
    counts = archive.station_counts
    usual = {name: usual_count(counts[name]) for name in counts.keys() & {"tmax", "tmin", "precip"}}
    for at in np.flatnonzero(is_thin(counts) & (counts["tmax"] > 0)):
        if (day := archive.days[at]) in recent:
            name = min(
                sorted(usual),
                key=lambda name: (
                    np.nan_to_num(counts[name][at] / usual[name][at], nan=1),
                    name != "tmax",
                ),
            )
            text = (
                f"{date_of(day)} is thin: {counts[name][at]:g} stations with {name}, against "
                f"{usual[name][at]:.0f} on the days before. It is written, and rougher than usual "
                "until the late reports come."
            )
            yield Matter("thin", text, [f"thin {day}"], day)


def _silent_stations(
    archive: Archive,
    years: Sequence[YearObservations],
    overrides: Sequence[Override],
    recent: range,
) -> Iterator[Matter]:
    """Only days on which the network as a whole reported count against a station."""
    given = join([year.given for year in years])
    has_value = np.logical_or.reduce([~np.isnan(values) for values in given.values.values()])
    rows = pd.DataFrame({"id": given.ids[given.site], "day": given.day})[has_value]
    counts = archive.station_counts
    full_days = np.array(archive.days)[(counts["tmax"] > 0) & ~is_thin(counts)]
    closed = {
        climate_id(line.station_id)
        for line in overrides
        if line.action == "exclude" and not line.element and recent[-1] in line.days
    }
    for station, days in rows.groupby("id")["day"]:
        last = int(days.max())
        before = np.count_nonzero((full_days > last - _REGULAR_DAYS) & (full_days <= last))
        is_regular = np.count_nonzero(days > last - _REGULAR_DAYS) >= max(
            3, _REGULAR_SHARE * before
        )
        is_silent = np.count_nonzero((full_days > last) & (full_days < recent.stop)) >= SILENT_DAYS
        if is_regular and is_silent and last in recent and climate_id(station) not in closed:
            line = exclusion(station, "", as_span(date_of(last + 1), None), "Closed")
            text = (
                f"Station {station} has been silent since {date_of(last)}. If it has closed, add "
                f"to the overrides: {line}"
            )
            yield Matter("silent", text, [f"silent {station}"], can_recur=True)


def _odd_values(years: Sequence[YearObservations], recent: range) -> Iterator[Matter]:
    found = pd.concat([year.findings.astype(object) for year in years])
    is_left_out = (found["check"] == "implausible") & (found["action"] == "rejected")
    found = found[(found["check"].isin(OF_VALUES) | is_left_out) & (found["day"] >= recent.start)]
    for (station, name), own in found.sort_values("day").groupby(["station_id", "variable"]):
        for _, fault in own.groupby((own["day"].diff() > _ONE_FAULT_DAYS).cumsum().to_numpy()):
            first, days = fault.iloc[0], range(fault["day"].min(), fault["day"].max() + 1)
            is_used = (fault["action"] == "suspect").any()
            line = Override(
                station,
                name,
                days[0],
                days[-1],
                "exclude" if is_used else "accept",
                None,
                first["check"],
            )
            remedy = (
                "To drop it, add this to the overrides, or with accept to keep it"
                if is_used
                else "If it is true, add to the overrides"
            )
            text = (
                f"Station {station} has {name} {first['value']:g} on {date_spans(days)[0]}, which "
                f"is {'suspect' if is_used else 'rejected'}: {first['reason']}. {remedy}: "
                f"{line.as_line()}"
            )
            subjects = [f"value {station} {name} {day}" for day in days]
            yield Matter("suspect" if is_used else "rejected", text, subjects, days[-1])


def _newer_than_the_climatology(archive: Archive, used: Observations) -> Iterator[Matter]:
    if not (checksum := archive.contents.settings.get(CLIMATOLOGY)):
        return
    try:
        fitted = ClimatologyFile.read(own_copy(archive.folder, checksum)).stations
    except TownmetError as error:
        yield Matter("climatology", str(error), ["no climatology"], can_recur=True)
        return
    rows = used.rows(used.span[-_REGULAR_DAYS:])
    stations = used.places[np.unique(used.site[rows][~np.isnan(used.values["tmax"][rows])])]
    new = np.count_nonzero(~in_range(stations, fitted, SAME_SITE_KM))
    if new > max(1, _MANY_NEW_SHARE * len(stations)):
        text = (
            f"{new} of {len(stations)} stations are newer than the climatology, and so may put a "
            f"step in the series. Fit it again with `townmet climatology --archive`, and rebuild "
            f"with that."
        )
        yield Matter("climatology", text, [f"climatology {checksum}"])
