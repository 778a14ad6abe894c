"""A table's observations, or its list of stations."""

from dataclasses import replace

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array, first_rows
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import unit_key
from townmet.parsing.dates import is_date, plain_days
from townmet.parsing.header_search import Header, find_header, rows_under, spaces_as_tabs
from townmet.parsing.headers import Titles
from townmet.parsing.stamps import split_stamps
from townmet.parsing.table import Table
from townmet.parsing.unpacking import Source, names_of
from townmet.readers.delimited.days import DATE_NUMBERS, days_of, with_times, without_undated_rows
from townmet.readers.delimited.joined import parts_of
from townmet.readers.delimited.publishers import GHCN_ID, TableFormat
from townmet.readers.delimited.refusals import (
    lacking,
    refuse_if_lacking,
    refuse_long_table_if_lacking,
)
from townmet.readers.delimited.roles import (
    SECOND_WIND,
    STATION_ROLES,
    has_date,
    has_values,
    is_mapped,
    understand,
    unused_titles,
)
from townmet.readers.delimited.sites import preamble_site, sites_of
from townmet.readers.delimited.titles import titles_with
from townmet.readers.delimited.values import read_values
from townmet.readers.evidence import Evidence, Reading, read_elevation_unit
from townmet.readers.subdaily import are_readings
from townmet.stations.records import ColumnUse, FileContents, Records, Site, StationList


def read_table(
    source: Source, reading: Reading, known: TableFormat | None = None, lines: Array | None = None
) -> FileContents:
    """Read a table, or each of several that were joined.

    A reader that has turned another format into a table says what it knows in `known`, and in
    `lines` each row's line in the original.
    """
    titles = titles_with(reading.options, known.key if known else "")
    source, header = _with_header(source, titles)
    header, format_ = understand(source, header, reading, known)
    if site := preamble_site(header, source.name):
        format_ = format_._replace(site=site)
    is_list = _is_station_list(header)
    if not is_list:
        refuse_if_lacking(source, header, reading)
    numeric = [*observed_elements(), *DATE_NUMBERS, SECOND_WIND, "value"]
    table = Table.read(source, header, numeric, reading.options.decimal)
    table = _without_rows_to_come(table)
    if lines is None and not is_list:
        self_contained = (
            format_.site is None and format_.key != "NOAA" and not _has_units_above(header)
        )
        parts = parts_of(source, table, titles, self_contained)
        if len(parts) > 1:
            return [content for part in parts for content in read_table(part, reading, known)]
    table.refuse_unless_rows_fit()
    if lines is not None:
        table = replace(table, lines=lines[table.lines - 2])
    if len(table.lines) > limits.ROWS:
        raise InputError(f"{source.name} has more rows than the limit of {limits.ROWS:,}.")
    for line, cells in table.ragged:
        reason = f"the row has {len(cells)} cells, the header {len(header.cells)}"
        reading.findings.add(
            "rejected", "row", reason, file=table.name, line=line, value=cells[0][:60]
        )
    if is_list:
        return [_station_list(table, reading)]
    format_ = format_._replace(names=(*format_.names, *names_of(source)))
    return [_observations(source, table, format_, reading)]


def _without_rows_to_come(table: Table) -> Table:
    """ECCC fills a month up with rows that end after their time. Those hold nothing."""
    columns = table.header.columns
    if not columns.keys() & observed_elements() or "date" not in columns:
        return table
    first_value = min(columns[name].at for name in columns.keys() & observed_elements())
    date_at = columns["date"].at
    others = [
        (line, cells)
        for line, cells in table.ragged
        if not (date_at < len(cells) <= first_value and is_date(cells[date_at]))
    ]
    # One such row is rather a line that was cut short.
    return replace(table, ragged=others) if len(table.ragged) - len(others) > 1 else table


def _has_units_above(header: Header) -> bool:
    return any("(" in cell for cells in header.preamble for cell in cells)


def _with_header(source: Source, titles: Titles) -> tuple[Source, Header]:
    """Columns parted by spaces are the last thing tried, since titles may hold spaces too."""
    header = find_header(source, titles)
    first_row = next(rows_under(source, header), [])
    fits_its_rows = len(header.cells) == len(first_row) >= 3
    if len(header.columns) < 3 and not fits_its_rows and b" " in source.data[:10_000]:
        start = source.data[: source.data.find(b"\n", 20_000) % (len(source.data) + 1)]
        spaced = find_header(replace(source, data=spaces_as_tabs(start)), titles)
        if len(spaced.columns) > len(header.columns) and (
            has_date(spaced.columns) or _is_station_list(spaced)
        ):
            source = replace(source, data=spaces_as_tabs(source.data, spaced))
            return source, find_header(source, titles)
    return source, header


def _is_station_list(header: Header) -> bool:
    roles = header.columns.keys()
    is_placed = roles >= {"lat", "lon"} and bool(roles & {*STATION_ROLES, "other_id"})
    return is_placed and not has_date(header.columns) and not roles & {*TEMPERATURES, "value"}


def _sites(table: Table, reading: Reading) -> tuple[list[Site], Array, list[ColumnUse]]:
    """The sites, each row's site, and how every column that holds no element was understood."""
    header = table.header
    uses = [
        ColumnUse(header.cells[column.at], role)
        for role, column in header.columns.items()
        if role not in (*observed_elements(), SECOND_WIND, "elevation_m")
    ]
    metres = 1.0
    if column := header.columns.get("elevation_m"):
        mapped = is_mapped("elevation_m", header, reading)
        known = Evidence("elevation_m", header.cells[column.at], np.empty(0), column.unit, mapped)
        use, metres = read_elevation_unit(known, table.name, reading)
        uses.append(use)
    return *sites_of(table, metres, reading.findings), uses


def _station_list(table: Table, reading: Reading) -> StationList:
    sites, site_of_row, uses = _sites(table, reading)
    named = [k for k, site in enumerate(sites) if site.id or site.name]
    if len(site_of_row) > 3 * len(sites) and len(named) == len(sites):
        # Many rows for each station are observations after all, under unknown titles.
        absent = [] if has_values(table.header.columns) else list(TEMPERATURES)
        raise lacking(table.name, table.header, absent, reading.options)
    internal_ids = table.words("internal_id").at(first_rows(site_of_row, len(sites))[named])
    return StationList(
        table.name,
        [sites[k] for k in named],
        tuple(internal_ids),
        tuple(uses),
        unused_titles(table.header),
    )


def _observations(source: Source, table: Table, format_: TableFormat, reading: Reading) -> Records:
    sites, site_of_row, uses = _sites(table, reading)
    names_stations = bool(table.header.columns.keys() & STATION_ROLES)
    if not names_stations:
        sites = [format_.site] * len(sites) if format_.site else sites
        if not (sites[0].id or sites[0].name):
            sites = [site._replace(id=reading.station_given()) for site in sites]
    stamps = split_stamps(table.words("date"))
    days = days_of(table, stamps.dates, reading)
    records = Records(
        table.name,
        format_.name,
        sites,
        site_of_row,
        days,
        table.lines,
        {},
        options=reading.options,
        stamped_at_end=format_.key == "TOA5",
    )
    records = with_times(records, table, stamps, format_.zone)
    in_hours = are_readings(records)
    if not in_hours:
        table = _without_single_readings(source, table, format_, reading)
    value_uses, unused_labels = read_values(table, format_, records, reading)
    if not in_hours:
        records.values.pop("temperature", None)  # of a long table
    if "value" in table:
        refuse_long_table_if_lacking(records, unused_labels, reading)
    records = replace(
        records,
        columns=(*uses, *value_uses),
        ignored=(*unused_titles(table.header), *unused_labels),
        station_names=() if names_stations else format_.names,
        rows_stand_alone=names_stations
        and format_.key not in ("NOAA", "KNMI")
        and reading.options.day_ends is None
        and _rows_stand_alone(table, sites, value_uses),
    )
    records = without_undated_rows(records, table, reading)
    return _without_nameless_rows(records, reading) if names_stations else records


def _without_single_readings(
    source: Source, table: Table, format_: TableFormat, reading: Reading
) -> Table:
    """In a row that is a day, one moment's reading is neither its mean nor its extreme."""
    header = table.header
    if "temperature" in table:
        table = table.without(["temperature"])
        refuse_if_lacking(source, table.header, reading)
    for role in ("rs", "vp", "wind", "rh_mean", "tdew"):
        title = header.cells[header.columns[role].at] if role in table else None
        if title in format_.sampled and not is_mapped(role, header, reading):
            table = table.without([role])
            reason = (
                f"{title!r} is not read: it is one reading (Smp), not the day's mean. If the "
                f"logger's program makes it the mean, set input.columns.{role}={title}"
            )
            reading.findings.add("note", "column", reason, file=table.name, variable=role)
    return table


def _rows_stand_alone(table: Table, sites: list[Site], uses: list[ColumnUse]) -> bool:
    """False wherever the order of a date, a decimal mark or a unit is judged from several rows."""
    dates = [text.removesuffix(" 00:00:00") for text in table.words("date").texts]
    has_plain_dates = "date" not in table or plain_days(dates) is not None
    is_day_inferred = "day_of_year" in table and table.header.columns["day_of_year"].title == "Day"
    may_be_noaa = any(GHCN_ID.fullmatch(site.id) for site in sites)
    is_unit_judged = "value" in table or any(
        use.unit_from == "the values" or unit_key(use.unit)[:1] == "f" for use in uses
    )
    is_unit_judged |= any(use.role == "wind" and " at " not in use.unit for use in uses)
    return has_plain_dates and not (
        is_day_inferred or may_be_noaa or is_unit_judged or table.has_numbers_in_doubt()
    )


def _without_nameless_rows(records: Records, reading: Reading) -> Records:
    nameless = np.array([not (site.id or site.name) for site in records.sites])
    if not nameless.any():
        return records
    rows = np.flatnonzero(nameless[records.site] & records.has_value())
    records.report(reading.findings, "rejected", "row", "the row names no station", rows)
    return records.where(~nameless[records.site])
