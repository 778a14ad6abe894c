"""Which column of a table is which, where that depends on the other columns or on the rows."""

import re

from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.elements.table import TEMPERATURES
from townmet.readers.context import Reading
from townmet.readers.table.formats import TableFormat, recognise
from townmet.readers.table.titles import element_titles, titles_with
from townmet.readers.wind import HEIGHT
from townmet.tables.dates import is_date
from townmet.tables.header_search import Header, split_line
from townmet.tables.headers import Column, Titles, match_header, plain
from townmet.tables.sources import Source

STATION_ROLES = {"station_id", "name", "township"}
_ESSENTIAL = {*STATION_ROLES, *TEMPERATURES, "date", "year", "month", "day", "lat", "lon", "value"}
# What follows an element's title in the titles of the columns that describe it.
_ENDINGS = {
    "flag": ("Flag", "Indicateur", "Source Flag", "Attributes", "QFlag", "QC", "Quality"),
    "completeness": ("Record Completeness", "Completeness"),
}
_LONG_TABLE_FLAGS = ("attributes", "flag", "qflag", "quality", "qc")
_UNTITLED = ("", "unnamed0", "index")


def understand(
    source: Source, header: Header, reading: Reading, known: TableFormat | None
) -> tuple[Header, TableFormat]:
    """The header with a role for each column that has one, and the table's format."""
    first_row = _first_row(source, header)
    mapped = reading.options.columns
    if _has_row_names(header, first_row):
        header = header._replace(cells=["", *header.cells]).with_titles(titles_with(mapped))
    format_ = known or recognise(header, first_row)
    titles = titles_with(mapped, "GHCN" if format_.key == "NOAA" else format_.key)
    header = header.with_titles(_with_wind_heights(titles, header.cells))
    columns = dict(header.columns)
    # Of two columns for a role that the work can do without, neither is used.
    needless = header.rivals.keys() - _ESSENTIAL - mapped.keys()
    header._replace(
        rivals={r: c for r, c in header.rivals.items() if r not in needless}
    ).refuse_rivals(source.name)
    for role in needless:
        del columns[role]
    reading.obeyed.update(f"columns.{role}" for role in columns if is_mapped(role, header, reading))
    _settle_station(columns, format_)
    _settle_elements(columns, header, source.name, format_)
    _settle_date(columns, header, first_row)
    return header._replace(columns=columns | _describing_columns(columns, header)), format_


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


def _first_row(source: Source, header: Header) -> list[str]:
    lines = source.data[header.end : header.end + 4096].decode(errors="replace").split("\n")
    return split_line(next((line for line in lines if line.strip(" ,;\t")), ""), header.separator)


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
    if format_.key == "GeoMet" and x and y:  # its LATITUDE and LONGITUDE, where present, are coded
        columns |= {"lon": x, "lat": y}


def _settle_elements(
    columns: dict[str, Column], header: Header, file: str, format_: TableFormat
) -> None:
    is_long = columns.keys() >= {"element", "value"} and not columns.keys() & observed_elements()
    for role in () if is_long else ("element", "value", "value_unit"):
        columns.pop(role, None)
    if format_.key != "Daymet":
        columns.pop("day_length", None)
    is_rain = "precip" in columns and columns["precip"].title in ("rain", "rainfall")
    if is_rain and any(plain(title).startswith("snow") for title in header.cells):
        del columns["precip"]  # it is only a part of the precipitation
    taken: dict[int, str] = {}
    for name in observed_elements().keys() & columns.keys():
        if (other := taken.setdefault(columns[name].at, name)) != name:
            raise InputError(
                f"{file}: the column {header.cells[columns[name].at]!r} is given as both "
                f"{' and '.join(sorted([name, other]))}. Mend input.columns."
            )


def _settle_date(columns: dict[str, Column], header: Header, first_row: list[str]) -> None:
    if has_date(columns) or not first_row:
        return
    titles = [plain(title) for title in header.cells[: len(first_row)]]
    untitled = [0] if titles[0] in _UNTITLED else []
    for at in untitled + [at for at, title in enumerate(titles) if title in ("time", "day")]:
        if is_date(first_row[at].strip()):
            for role in [role for role, column in columns.items() if column.at == at]:
                del columns[role]
            columns["date"] = Column(at, "")
            return


def _describing_columns(columns: dict[str, Column], header: Header) -> dict[str, Column]:
    """Each element's flag and completeness: they go by its title, whichever that is."""
    titles: dict[str, list[str]] = {}
    for name, known in element_titles().items():
        if name in columns:
            own = [columns[name].title, columns[name].title.partition("(")[0]]
            # Beside a mapped title, the usual titles' flags belong to other columns.
            stems = own + known if columns[name].title in known else own
            for kind, endings in _ENDINGS.items():
                titles[f"{name}_{kind}"] = [f"{stem} {end}" for stem in stems for end in endings]
    if "value" in columns:
        titles["value_flag"] = list(_LONG_TABLE_FLAGS)
    return {role: claims[0] for role, claims in match_header(header.cells, titles).items()}
