"""What a table's header says: the role of each column, or why the table cannot be read."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from townmet.common.errors import InputError, some
from townmet.elements.catalogue import observed_elements, units_of
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import unit_key
from townmet.parsing.dates import is_date, plain_days, split_stamp
from townmet.parsing.headers import Column, Header, Titles, find_header, plain
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import FileBytes
from townmet.parsing.table import Table
from townmet.readers.delimited.publishers import TableFormat, element_titles, recognise, titles_with
from townmet.readers.evidence import HEIGHT, ReadContext
from townmet.readers.row_times import are_readings
from townmet.settings.model import InputSettings
from townmet.stations.records import DAY_ENDS_REMEDY, Records

STATION_ROLES = {"station_id", "name", "township"}
_ESSENTIAL = {*STATION_ROLES, *TEMPERATURES, "date", "year", "month", "day", "lat", "lon", "value"}
# What follows an element's title in the titles of the columns that describe it.
_ENDINGS = {
    "flag": ("Flag", "Indicateur", "Source Flag", "Attributes", "QFlag", "QC", "Quality"),
    "completeness": ("Record Completeness", "Completeness"),
}
_LONG_TABLE_FLAGS = ("attributes", "flag", "qflag", "quality", "qc")
# Snow that fell, as against snow that lies.
_SNOWFALL = re.compile(r"(total|new)?snow(?!.*(depth|dpth|grnd|ground|pack|water|cover|height))")
SECOND_WIND = "other_wind"  # the role of a column at another height, which fills the first's gaps
_RAIN = ("rain", "rainfall")
_LIKE_A_DATE = r"day|time.*|dt|valid|(utc|local|obs|observation|measurement)(date|time|datetime)"
_UNTITLED = ("", "unnamed0", "index")

# Titles that may be a temperature under another name.
_LIKE = {
    "tmax": r"max|high|\bhi\b|^tx\b",
    "tmin": r"min|low|\blo\b|^tn\b",
    "either": r"temp|^t_?(mean|avg|air|m)\b|°[cf]|\(([cf]|deg ?[cf])\)",
}
_NOT_TEMPERATURE = r"wind|gust|hum|\brh|rain|prec|prcp|snow|flow|flag|attrib"
_IF_HOURS = " Readings within the day need input.day_ends and input.columns.temperature."
# Formats that are known, by a pattern near their start, but not read.
_NOT_READ = {
    rb"STN--- +WBAN +YEARMODA": (
        "NOAA's Global Summary of the Day in its old .op form, which townmet does not read. "
        "Download the same station and year as CSV"
    ),
    rb"\A[12]\d{3}( \d\d){3}( +-?\d+){8}\n": (
        "NOAA's ISD-Lite, which townmet does not read: it has no header and no station. Download "
        "the station's Local Climatological Data as CSV"
    ),
    rb"(?i)(MONTHLY|ANNUAL) CLIMATOLOGICAL SUMMARY": (
        "a weather station's printed summary, as Davis WeatherLink and WeeWX write it, which "
        "townmet does not read. Export the station's data as CSV instead"
    ),
}

_NUMBER = re.compile(r"[-+]?[\d.][\d.,:/ -]*")


# Roles


def understand(
    file: str, header: Header, reading: ReadContext, known: TableFormat | None
) -> tuple[Header, TableFormat]:
    """The header with a role for each column that has one, and the table's format."""
    first_row = header.first_row
    mapped = reading.options.columns
    if _has_row_names(header, first_row):
        header = header._replace(cells=["", *header.cells])
        header = header.with_titles(titles_with(reading.options))
    format_ = known or recognise(header, first_row)
    titles = _with_wind_heights(titles_with(reading.options, format_.key), header.cells)
    header = header.with_titles(titles)
    header = header.with_titles(titles := _with_stated_units_first(titles, header, reading))
    columns = dict(header.columns)
    # Of two columns for a role that the work can do without, neither is used.
    needless = header.rivals.keys() - _ESSENTIAL - mapped.keys()
    header._replace(
        rivals={r: c for r, c in header.rivals.items() if r not in needless}
    ).refuse_rivals(file)
    for role in needless:
        del columns[role]
    reading.obeyed.update(f"columns.{role}" for role in columns if is_mapped(role, header, reading))
    # What follows is inferred, and so leaves alone the roles that the user has given.
    given = {role: columns[role] for role in columns if is_mapped(role, header, reading)}
    _settle_station(columns, format_)
    _settle_elements(columns, header, file, format_)
    _settle_date(columns, header, first_row)
    if "precip" not in given:
        _leave_out_rain_beside_snowfall(columns, header, file, reading)
    if "wind" not in given:
        _add_second_wind(columns, header, titles)
    columns = _with_units_of_preamble(columns | given, header)
    describing = _describing_columns(columns, header, reading, format_)
    return header._replace(columns=columns | describing), format_


def is_mapped(role: str, header: Header, reading: ReadContext) -> bool:
    """Whether the role's column has the title that `input.columns` gives."""
    return role in header.columns and header.columns[role].title == reading.options.columns.get(
        role
    )


def has_values(columns: dict[str, Column]) -> bool:
    return bool(columns.keys() & {"value", *observed_elements()})


def has_date(columns: dict[str, Column]) -> bool:
    ways = ({"date"}, {"year", "month", "day"}, {"year", "day_of_year"})
    return any(way <= columns.keys() for way in ways)


def unused_titles(header: Header) -> tuple[str, ...]:
    used = {column.at for column in header.columns.values()}
    return tuple(title for at, title in enumerate(header.cells) if at not in used and title.strip())


def _with_wind_heights(titles: Titles, cells: list[str]) -> Titles:
    """Add the header's wind titles that name a height to the known titles, nearest to 2 m first."""
    known, found = set(map(plain, titles["wind"])), {}
    for cell in cells:
        height = HEIGHT.search(cell)
        title = re.sub(r"\s*[(\[][^(\[]*[)\]]\s*$", "", cell)
        if height and plain(HEIGHT.sub("", title)) in known:
            found[title] = abs(float(height[1]) - 2)
    return {**titles, "wind": [*titles["wind"], *sorted(found, key=found.__getitem__)]}


def _with_stated_units_first(titles: Titles, header: Header, reading: ReadContext) -> Titles:
    """Prefer an element's column with a unit to one without: a bare `Wind` may hold directions."""
    better = dict(titles)
    for role in header.columns.keys() & observed_elements():
        if header.columns[role].unit or is_mapped(role, header, reading):
            continue
        for title in titles[role]:
            column = header.with_titles({role: [title]}).columns.get(role)
            is_only_a_part = title in _RAIN
            if column and unit_key(column.unit) in units_of(role) and not is_only_a_part:
                better[role] = [title, *titles[role]]
                break
    return better


def _has_row_names(header: Header, first_row: list[str]) -> bool:
    """Whether each row starts with an untitled name, as R's write.table writes rows."""
    if len(first_row) != len(header.cells) + 1:
        return False
    if date := header.columns.get("date"):
        return is_date(first_row[date.at + 1]) and not is_date(first_row[date.at])
    if year := header.columns.get("year"):
        is_year = [bool(re.fullmatch(r"[12]\d{3}", cell)) for cell in first_row]
        return is_year[year.at + 1] and not is_year[year.at]
    if not any(row[-1].strip() for row in header.first_rows if len(row) == len(first_row)):
        return False  # the extra cell comes from a separator at the end of each row
    return is_date(first_row[0]) or (first_row[0] == "1" and bool(first_row[-1]))


def _settle_station(columns: dict[str, Column], format_: TableFormat) -> None:
    other_id, x, y = (columns.pop(role, None) for role in ("other_id", "x", "y"))
    is_list = not has_values(columns)
    if other_id and "station_id" not in columns and (is_list or not columns.keys() & STATION_ROLES):
        columns["station_id"] = other_id
    if not is_list or columns.get("internal_id", ())[:1] == columns.get("station_id", ())[:1]:
        columns.pop("internal_id", None)
    # GeoMet's LATITUDE and LONGITUDE, where present, are coded.
    if format_.key in ("GeoMet", "ECCC hourly") and x and y:
        columns |= {"lon": x, "lat": y}


def _settle_elements(
    columns: dict[str, Column], header: Header, file: str, format_: TableFormat
) -> None:
    is_long = columns.keys() >= {"element", "value"} and not columns.keys() & observed_elements()
    if not is_long:
        for role in ("element", "value", "value_unit"):
            columns.pop(role, None)
    is_srad = "rs" in columns and plain(header.cells[columns["rs"].at]).startswith("srad")
    if format_.key != "Daymet" and not is_srad:
        columns.pop("day_length", None)
    taken: dict[int, str] = {}
    for name in observed_elements().keys() & columns.keys():
        if (other := taken.setdefault(columns[name].at, name)) != name:
            raise InputError(
                f"{file}: the column {header.cells[columns[name].at]!r} is given as both "
                f"{' and '.join(sorted([name, other]))}. Mend input.columns."
            )


def _leave_out_rain_beside_snowfall(
    columns: dict[str, Column], header: Header, file: str, reading: ReadContext
) -> None:
    snowfall = [title for title in header.cells if _SNOWFALL.match(plain(title))]
    if snowfall and "precip" in columns and columns["precip"].title in _RAIN:
        rain = header.cells[columns.pop("precip").at]
        reason = (
            f"{rain!r} is not read: beside {snowfall[0]!r} it is only a part of the precipitation. "
            f"To take it for the whole, set input.columns.precip={rain!r}"
        )
        reading.findings.add("note", "column", reason, file=file, variable="precip")


def _add_second_wind(columns: dict[str, Column], header: Header, titles: Titles) -> None:
    if "wind" in columns and HEIGHT.search(header.cells[columns["wind"].at]):
        cells = ["" if at == columns["wind"].at else cell for at, cell in enumerate(header.cells)]
        second = header._replace(cells=cells).with_titles(titles).columns.get("wind")
        if second and HEIGHT.search(cells[second.at]):
            columns[SECOND_WIND] = second


def _with_units_of_preamble(columns: dict[str, Column], header: Header) -> dict[str, Column]:
    """Take missing units from lines above the header, such as `T2M_MAX  Maximum (C)`."""
    lines = [" ".join(cells) for cells in header.preamble]
    for role, column in columns.items():
        if not lines or column.unit or not units_of(role):
            continue
        start = re.compile(rf"\W*{re.escape(header.cells[column.at].strip())}\b")
        for line in filter(start.match, lines):
            for unit in re.findall(r"[(\[](?:in )?([^()\[\]]+)[)\]]", line):
                if unit_key(unit) in units_of(role):
                    columns[role] = column._replace(unit=unit)
    return columns


def _settle_date(columns: dict[str, Column], header: Header, first_row: list[str]) -> None:
    if has_date(columns) or not first_row:
        return
    titles = [plain(title) for title in header.cells[: len(first_row)]]
    untitled = [0] if titles[0] in _UNTITLED else []
    likely = [at for at, title in enumerate(titles) if re.fullmatch(_LIKE_A_DATE, title)]
    for at in untitled + likely:
        if is_date(first_row[at].strip()):
            for role in [role for role, column in columns.items() if column.at == at]:
                del columns[role]
            columns["date"] = Column(at, "")
            return
    if columns.keys() >= {"year", "day"}:  # `rows.py` checks that some day is above 31
        columns["day_of_year"] = columns.pop("day")


def _describing_columns(
    columns: dict[str, Column], header: Header, reading: ReadContext, format_: TableFormat
) -> dict[str, Column]:
    """Find each element's flag and completeness columns, whose titles start with the element's."""
    titles: dict[str, list[str]] = {}
    endings = _ENDINGS | ({"flag": ("Source",)} if format_.key == "meteostat" else {})
    usual = element_titles(reading.options)
    for role in [role for role in (*usual, SECOND_WIND) if role in columns]:
        own = [columns[role].title, columns[role].title.partition("(")[0]]
        # Beside a mapped title, the usual titles' flags belong to other columns. So do they at
        # another height.
        is_usual = columns[role].title in usual.get(role, ()) and not HEIGHT.search(own[0])
        stems = own + usual[role] if is_usual else own
        for kind, ends in endings.items():
            titles[f"{role}_{kind}"] = [f"{stem} {end}" for stem in stems for end in ends]
    if "value" in columns:
        titles["value_flag"] = list(_LONG_TABLE_FLAGS)
    return {role: claims[0] for role, claims in header.claims(titles).items()}


# Tables that cannot be read


class UnknownTable(InputError):
    """No line of the file reads as a header."""


def refuse_known_unreadable(source: FileBytes) -> None:
    for sign, message in _NOT_READ.items():
        if re.search(sign, source.data[:1000]):
            raise InputError(f"{source.name} is {message}.")


def refuse_if_lacking(file: str, header: Header, reading: ReadContext) -> None:
    """Stop unless the table has dates and values, and no temperature under an unknown title.

    A gauge may have no temperatures. By mapping one of its other elements, the user has said so.
    """
    columns = header.columns
    unused = [title.lower() for title in unused_titles(header)]
    unused = [title for title in unused if not re.search(_NOT_TEMPERATURE, title)]
    has_others = columns.keys() & {"value", "temperature"}
    absent = [name for name in TEMPERATURES if name not in columns and not has_others]
    signs = [_LIKE[name] for name in absent]
    if len(absent) == 2:
        signs.append(_LIKE["either"])
    overlooked = any(re.search(sign, title) for sign in signs for title in unused)
    mapped = {role: column for role, column in columns.items() if is_mapped(role, header, reading)}
    is_gauge = len(absent) == 2 and has_values(mapped)
    if not has_values(columns) or (overlooked and not is_gauge):
        if len(absent) == 2 and _has_several_times_a_day(header):
            if reading.options.day_ends is None:
                raise InputError(f"{file}: its rows seem to be hours. {DAY_ENDS_REMEDY}")
            absent = ["temperature"]
        raise lacking(file, header, absent, reading.options)
    if not has_date(columns):
        raise lacking(file, header, [], reading.options)


def refuse_long_table_if_lacking(records: Records, unused: list[str], reading: ReadContext) -> None:
    """Stop if a long table has no known element, or a temperature under an unknown label.

    `unused` has the labels that were not understood.
    """
    role = "temperature" if are_readings(records) else "tmax"
    if not records.values and not records.doubts:
        raise InputError(
            f"{records.file} is a long table with no element that townmet knows: it has "
            f'{", ".join(unused[:8])}. Name them, as in --set input.columns.{role}="LABEL".'
        )
    is_gauge = any(f"columns.{name}" in reading.obeyed for name in records.values)
    if records.values.keys() & {*TEMPERATURES, "temperature"} or is_gauge:
        return
    for label in unused:
        is_other = re.search(f"{_NOT_TEMPERATURE}|soil|dew|ground|water", label.lower())
        if re.search(_LIKE["either"], label.lower()) and not is_other:
            hours = "" if reading.options.day_ends or records.time is None else _IF_HOURS
            raise InputError(
                f"{records.file} has no temperature under a label that townmet knows. If {label!r} "
                f"is one, name it, as in --set input.columns.{role}={label!r}.{hours} If the file "
                "is a gauge's, name its precipitation with input.columns.precip."
            )


def _has_several_times_a_day(header: Header) -> bool:
    roles = ("date", "year", "month", "day", "day_of_year", "time")
    positions = [header.columns[role].at for role in roles if role in header.columns]
    rows = [row for row in header.first_rows if len(row) > max(positions, default=0)]
    stamps = {tuple(row[at] for at in positions) for row in rows}
    of_the_date = slice(-1 if "time" in header.columns else None)
    days = {tuple(split_stamp(cell)[0] for cell in stamp[of_the_date]) for stamp in stamps}
    return len(stamps) > 1.5 * len(days)


def lacking(file: str, header: Header, elements: list[str], options: InputSettings) -> InputError:
    missing = elements if has_date(header.columns) else ["date", *elements]
    titles = some([repr(cell[:40]) for cell in header.cells], 8)
    is_unknown = len(missing) == 3 or (
        len(missing) == 2 and not header.columns.keys() & STATION_ROLES
    )
    cells = [cell for text in header.cells for cell in text.split()]
    if sum(parse_number(cell, None, False) is not None for cell in cells) > max(2, len(cells) / 2):
        return UnknownTable(
            f"{file} has no line of titles: it begins {titles}. Add one above the rows, such as "
            "station_id,date,tmax,tmin."
        )
    if given := [role for role in missing if role in options.columns]:
        remedy = (
            f"The title given for {given[0]}, {options.columns[given[0]]!r}, is not among them."
        )
    else:
        flags = " ".join(f'--set input.columns.{role}="TITLE"' for role in missing)
        remedy = f"If it has them under other titles, name them, as in {flags}."
    return (UnknownTable if is_unknown else InputError)(
        f"{file} has no column for {', '.join(missing)}. Its header reads: {titles}."
        f"{_layout(header)} {remedy} A station list needs station_id, lat and lon."
    )


def _layout(header: Header) -> str:
    """Describe a layout that townmet does not read, for an error message; empty if none fits."""
    unused, roles = unused_titles(header), header.columns.keys()
    remedy = "which townmet does not read: it needs a row for each station and day."
    if sum(map(is_date, unused)) >= 3:
        return f" It has a column for each date, {remedy}"
    if (
        sum(bool(re.fullmatch(r"(?i)(d|day|value|x)?[ _]?[0-3]?\d", title)) for title in unused)
        >= 28
    ):
        return f" It has a column for each day of the month, {remedy}"
    if sum(bool(re.match(r"(?i)(jan|mar|jun|sep|oct|nov)", title)) for title in unused) >= 6:
        return f" It has a column for each month, {remedy}"
    if roles >= {"year", "month"} and not has_date(header.columns):
        return " Its rows seem to be months. townmet needs daily values."
    like_element = "|".join([*_LIKE.values(), _NOT_TEMPERATURE])
    if (
        has_date(header.columns)
        and not roles & STATION_ROLES
        and not has_values(header.columns)
        # Places have names, or ids with digits. Two or three letters are an element's code.
        and sum(len(title) > 3 and not re.search(like_element, title.lower()) for title in unused)
        > len(unused) / 2
        and len(unused) > 1
    ):
        return f" It may have a column for each station, {remedy}"
    return ""


# Files joined end to end


def cut_at(source: FileBytes, starts: list[int]) -> list[FileBytes]:
    """Cut a file into parts at these byte positions."""
    parts, line = [], source.first_line
    for start, stop in pairwise(sorted({0, *starts, len(source.data)})):
        parts.append(replace(source, data=source.data[start:stop], first_line=line))
        line += parts[-1].data.count(b"\n")
    return [part for part in parts if part.data.strip()]


def parts_of(
    source: FileBytes, table: Table, titles: Titles, self_contained: bool
) -> list[FileBytes]:
    """Split a file into the files that were joined to make it, if their headers matter.

    A later header shows in `table` as a row that does not fit, or has no digit in its date. A plain
    repeat of the header changes nothing, if that is all that the rows depend on.
    """
    odd_lines = [line for line, _ in table.ragged] + _lines_without_date(table)
    if not odd_lines:
        return [source]
    lines = source.data.split(b"\n")
    offsets = np.cumsum([0, *(len(line) + 1 for line in lines)]).tolist()
    starts, differs = [], not self_contained
    for at in sorted(line - source.first_line for line in odd_lines):
        if _is_data(lines[at]) or not _is_header(lines[at], titles):
            continue
        later = find_header(FileBytes(source.name, b"\n".join(lines[at : at + 2])), titles)
        differs |= (later.cells, later.unit_row) != (table.header.cells, table.header.unit_row)
        while offsets[at] > table.header.end and not _is_data(lines[at - 1]):
            at -= 1  # its preamble belongs to it
        starts.append(offsets[at])
    return cut_at(source, starts) if differs else [source]


def _lines_without_date(table: Table) -> list[int]:
    role = "date" if "date" in table else "year"
    if role == "year":
        return table.lines[np.isnan(table.numbers(role).values)].tolist()
    column = table.words(role)
    if plain_days(column.texts) is not None:
        return []
    has_no_date = np.array(
        [not is_date(text) and not text.isdigit() for text in column.texts], bool
    )
    return table.lines[has_no_date[column.codes]].tolist() if has_no_date.any() else []


def _is_data(line: bytes) -> bool:
    text = line.decode()
    cells = re.split(r"[,;\t|]", text) if re.search(r"[,;\t|]", text) else text.split()
    cells = [cell for cell in (cell.strip(' "') for cell in cells) if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return (len(cells) >= 3 and numbers >= 2) or (bool(cells) and is_date(cells[0]))


def _is_header(line: bytes, titles: Titles) -> bool:
    """Whether a line is a header: it has the title of a date or an element, among other titles."""
    if not plain(line.decode()):
        return False
    header = find_header(FileBytes("", line), titles)
    is_long = "value" in header.columns
    named = len(header.columns) >= 2 or len(header.cells) >= 3
    return named and (
        has_date(header.columns)
        or is_long
        or (has_values(header.columns) and len(header.columns) >= 2)
    )
