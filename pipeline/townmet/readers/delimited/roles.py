"""Which column of a table is which, where that depends on the other columns or on the rows."""

import re

from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, units_of
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import unit_key
from townmet.parsing.dates import is_date
from townmet.parsing.header_search import Header, rows_under
from townmet.parsing.headers import Column, Titles, plain
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.publishers import TableFormat, recognise
from townmet.readers.delimited.titles import element_titles, titles_with
from townmet.readers.evidence import HEIGHT, Reading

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


def understand(
    source: Source, header: Header, reading: Reading, known: TableFormat | None
) -> tuple[Header, TableFormat]:
    """The header with a role for each column that has one, and the table's format."""
    first_row = next(rows_under(source, header), [])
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
    ).refuse_rivals(source.name)
    for role in needless:
        del columns[role]
    reading.obeyed.update(f"columns.{role}" for role in columns if is_mapped(role, header, reading))
    # What follows is inferred, and so leaves alone the roles that the user has given.
    given = {role: columns[role] for role in columns if is_mapped(role, header, reading)}
    _settle_station(columns, format_)
    _settle_elements(columns, header, source.name, format_)
    _settle_date(columns, header, first_row)
    if "precip" not in given:
        _leave_out_rain_beside_snowfall(columns, header, source.name, reading)
    if "wind" not in given:
        _add_second_wind(columns, header, titles)
    columns = _with_units_of_preamble(columns | given, header)
    describing = _describing_columns(columns, header, reading, format_)
    return header._replace(columns=columns | describing), format_


def is_mapped(role: str, header: Header, reading: Reading) -> bool:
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
    """A title of wind may have any height in it. Of several, the nearest to 2 m is best."""
    known, found = set(map(plain, titles["wind"])), {}
    for cell in cells:
        height = HEIGHT.search(cell)
        title = re.sub(r"\s*[(\[][^(\[]*[)\]]\s*$", "", cell)
        if height and plain(HEIGHT.sub("", title)) in known:
            found[title] = abs(float(height[1]) - 2)
    return {**titles, "wind": [*titles["wind"], *sorted(found, key=found.__getitem__)]}


def _with_stated_units_first(titles: Titles, header: Header, reading: Reading) -> Titles:
    """A title with a unit outranks one without: a bare `Wind` may hold directions."""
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
    """R's write.table starts each row with its name, and gives that column no title."""
    if len(first_row) != len(header.cells) + 1:
        return False
    if date := header.columns.get("date"):
        return is_date(first_row[date.at + 1]) and not is_date(first_row[date.at])
    if year := header.columns.get("year"):
        is_year = [bool(re.fullmatch(r"[12]\d{3}", cell)) for cell in first_row]
        return is_year[year.at + 1] and not is_year[year.at]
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
    for role in () if is_long else ("element", "value", "value_unit"):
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
    columns: dict[str, Column], header: Header, file: str, reading: Reading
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
    """Lines above the header may describe the columns, as in `T2M_MAX  Maximum (C)`."""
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
    if columns.keys() >= {"year", "day"}:  # its values must still show it: see `days.py`
        columns["day_of_year"] = columns.pop("day")


def _describing_columns(
    columns: dict[str, Column], header: Header, reading: Reading, format_: TableFormat
) -> dict[str, Column]:
    """Each element's flag and completeness: they go by its title, whichever that is."""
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
