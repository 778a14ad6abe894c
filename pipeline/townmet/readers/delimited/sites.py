"""The stations of a table: from its columns, from the lines above it, or from the settings."""

import re

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array, first_rows
from townmet.common.errors import InputError
from townmet.common.files import unguard_text
from townmet.parsing.cells import Words
from townmet.parsing.header_search import Header
from townmet.parsing.headers import match_header, plain
from townmet.parsing.numbers import parse_number
from townmet.parsing.table import Table, conversion
from townmet.readers.delimited.roles import STATION_ROLES
from townmet.readers.delimited.titles import PREAMBLE
from townmet.stations.findings import Findings
from townmet.stations.records import Site
from townmet.townships.survey import list_townships, township_code

PLACE = ("lat", "lon", "elevation_m")
_NO_ELEVATION = (-999, -999.9, -9999, 9999)


def preamble_site(header: Header, file: str) -> Site | None:
    """The station that the lines above the header give, as in ECCC's old files."""
    if header.columns.keys() & STATION_ROLES:
        return None
    pairs = [row for row in header.preamble if len(row) >= 2]
    found = {
        role: claims[0]
        for role, claims in match_header([row[0] for row in pairs], PREAMBLE).items()
    }
    cells = {role: pairs[column.at][1].strip() for role, column in found.items()}
    if not cells.get("station_id") and not cells.get("name"):
        return None if "lat" in header.columns else _place_in_words(header)
    place = []
    for role in PLACE:
        number = parse_number(cells.get(role, ""), None, False)
        if number is None:
            raise InputError(f"{file}: the station's {role} above the header is not a number.")
        place.append(
            number * conversion(role, found[role].unit if role in found else "", file).scale
        )
    return Site(cells.get("station_id", ""), cells.get("name", ""), *place)


def _place_in_words(header: Header) -> Site | None:
    """As NASA POWER has it: `Location: Latitude 49.7 Longitude -112.8`."""
    text = "\n".join(" ".join(cells) for cells in header.preamble)
    place = re.search(r"(?i)location: +latitude +(-?\d+\.?\d*) +longitude +(-?\d+\.?\d*)", text)
    height = re.search(r"(?i)elevation.* = +(-?\d+\.?\d*) +meters", text)
    if not place:
        return None
    return Site("", "", float(place[1]), float(place[2]), float(height[1]) if height else np.nan)


def sites_of(table: Table, metres_a_unit: float, findings: Findings) -> tuple[list[Site], Array]:
    """The distinct combinations of id, name and place, and which of them each row has."""
    by_township = "township" in table and "station_id" not in table and "name" not in table
    columns = {role: table.words(role) for role in ("name", *PLACE)}
    columns["station_id"] = table.words("township" if by_township else "station_id")
    site_of_row, count = _combinations(list(columns.values()))
    if count > limits.STATIONS:
        raise InputError(
            f"{table.name} has {count:,} stations or places; the limit is {limits.STATIONS:,}."
        )
    rows = first_rows(site_of_row, count)
    ids = [unguard_text(text).removeprefix("GHCND:") for text in columns["station_id"].at(rows)]
    names = [unguard_text(text) for text in columns["name"].at(rows)]
    labels = [key or name for key, name in zip(ids, names, strict=True)]
    lat, lon, elevation = (
        _numbers(table, role, columns[role], rows, labels, findings) for role in PLACE
    )
    elevation = np.where(np.isin(elevation, _NO_ELEVATION), np.nan, elevation * metres_a_unit)
    sites = list(map(Site, ids, names, lat.tolist(), lon.tolist(), elevation.tolist()))
    if by_township and "lat" not in table:
        sites = _at_centres(sites)
    return sites, site_of_row


def _combinations(columns: list[Words]) -> tuple[Array, int]:
    """A number for each row's combination of texts, and how many combinations there are."""
    varying = [column for column in columns if len(column.texts) > 1] or columns[:1]
    codes, count = varying[0].codes, len(varying[0].texts)
    for column in varying[1:]:
        codes, distinct = pd.factorize(codes.astype("int64") * len(column.texts) + column.codes)
        count = len(distinct)
    return codes.astype("int32", copy=False), count


def _numbers(
    table: Table, role: str, column: Words, rows: Array, stations: list[str], findings: Findings
) -> Array:
    """The column's numbers in these rows. What cannot be read is reported, and NaN."""
    parsed = np.array(table.parse(role, column), object)[column.codes[rows]]
    for k in np.flatnonzero([number is None for number in parsed]):
        text = column.at(rows[k])
        is_repeated_header = plain(text) == plain(table.header.cells[table.header.columns[role].at])
        if not is_repeated_header:
            where = {"file": table.name, "line": table.lines[rows[k]], "station": stations[k]}
            findings.add("rejected", "number", "not a number", variable=role, value=text, **where)
    return parsed.astype(float)


def _at_centres(sites: list[Site]) -> list[Site]:
    centres = list_townships()[["lat", "lon", "elevation"]]
    codes = [township_code(site.id) or "" for site in sites]
    places = centres.reindex(codes).to_numpy().tolist()
    return [
        Site(code or site.id, "", *place)
        for site, code, place in zip(sites, codes, places, strict=True)
    ]
