"""A user's list of fields, given by land descriptions or points, and the townships they lie in.

The list's columns may have any titles, so the descriptions are found by what the cells hold.
"""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, counted
from townmet.common.files import PathLike, as_path
from townmet.parsing import sources
from townmet.parsing.headers import SEPARATORS, match_header, plain
from townmet.parsing.numbers import parse_number
from townmet.townships.descriptions import township_of
from townmet.townships.survey import list_townships, township_at
from townmet.townships.targets import TITLES, Point, lat_lon, position_at

_Found = TypeVar("_Found")
_Rows: TypeAlias = dict[int, list[str]]  # the cells of each line that has any
_ONE_COLUMN = "\x1f"  # a separator that no list has: a description may hold all the others
_DESCRIPTION_TITLE = re.compile("legal|lld|description|location|land|ats")
_LINES_TO_JUDGE = 300


class PlaceList(NamedTuple):
    name: str
    columns: pd.DataFrame  # all its own, as text
    places: dict[str, Point]  # by the words that name each row in a message

    def positions_in(self, targets: pd.DataFrame) -> Array:
        """For each row, the position of its township; of a user's own points, the nearest."""

        def position(place: Point) -> int:
            if "south" not in targets and (point := _point_in(place)):
                return position_at(targets, *point)
            if (code := _code_of(place)) not in targets.index:
                raise InputError(f"{place!r} lies in {code}, which is not in the archive.")
            return int(targets.index.get_loc(code))

        return np.array(_for_each(self.places, position, self.name))


def locate(places: Iterable[Point] | Point | PathLike) -> list[str]:
    """Find the township of each land description or point.

    Parameters
    ----------
    places
        Legal land descriptions, township codes, or points as (latitude, longitude) [degrees]. Or
        a DataFrame, or a table's `Path`, with a column of descriptions or with `lat` and `lon`.

    Returns
    -------
    list of str
        The townships' codes, one for each place and in the same order.

    Raises
    ------
    InputError
        Naming every place that cannot be read, or that lies outside Alberta.

    Examples
    --------
    >>> townmet.locate(["Pt NW 12-53-24 W4", (49.7, -112.8), "SE-1-53-24-W4"])
    ['T053R24W4', 'T009R21W4', 'T053R24W4']
    """
    if isinstance(places, os.PathLike | pd.DataFrame):
        found = read_place_list(places)
        return _for_each(found.places, _code_of, found.name)
    given: list[Any] = [places] if isinstance(places, str) else list(places)
    if len(given) == 2 and all(isinstance(each, Real) for each in given):
        given = [tuple(given)]
    return _for_each({f"place {k}": each for k, each in enumerate(given, 1)}, _code_of, "The list")


def _for_each(
    places: Mapping[str, Point], find: Callable[[Point], _Found], name: str
) -> list[_Found]:
    """Apply `find` to every place. Those that it refuses are named together, in one error."""
    found, faults = [], []
    for row, place in places.items():
        try:
            found.append(find(place))
        except InputError as error:
            faults.append(f"\n  {row}: {error}")
    if faults:
        count = counted(len(faults), "place")
        raise InputError(f"{name} has {count} that cannot be found:{''.join(faults)}")
    return found


def _point_in(place: Point) -> tuple[float, float] | None:
    try:
        return lat_lon(place)
    except InputError:
        return None


def _code_of(place: Point) -> str:
    if point := _point_in(place):
        lat, lon = np.array(point)[:, None]
        if (found := township_at(lat, lon)[0]) < 0:
            raise InputError(
                f"{point[0]:g},{point[1]:g} is not in Alberta, where the longitude is negative."
            )
        return str(list_townships().index[found])
    if isinstance(place, str) and (code := township_of(place)):
        return code
    raise InputError(
        f"{place!r} is neither a land description like NW-12-53-24-W4 nor a latitude and longitude."
    )


# Reading the table


class _Layout(NamedTuple):
    """One way to split a list into cells, and where its places then are."""

    rows: _Rows
    titles: list[str]
    descriptions: list[int]  # the columns that may hold them
    point: list[int]  # the columns of the latitude and the longitude, if there are both


def read_place_list(given: PathLike | pd.DataFrame) -> PlaceList:
    """Read the first sheet, or packed file, that has places."""
    faults: list[InputError] = []
    name = "The table of places" if isinstance(given, pd.DataFrame) else str(given)
    for source in _tables_in(given, name):
        layouts: list[_Layout] = []
        for separator in SEPARATORS:
            try:
                layouts += _layouts(source, separator)
            except InputError as error:  # as the wrong separator may, between quoted cells
                faults.append(error)
        if layouts := layouts or list(_layouts(source, _ONE_COLUMN) if not faults else ()):
            return _place_list(source.name, max(layouts, key=lambda each: len(each.titles)))
    if faults:
        raise faults[0]
    raise InputError(
        f"{name} needs a column of land descriptions, such as NW-12-53-24-W4, or the columns lat "
        "and lon."
    )


def _tables_in(given: PathLike | pd.DataFrame, name: str) -> Iterator[sources.FileBytes]:
    if isinstance(given, pd.DataFrame):
        has_own_index = any(given.index.names)
        yield sources.FileBytes(name, given.to_csv(index=has_own_index).encode())
        return
    for source in sources.unpack(sources.load(as_path(given))):
        if sources.is_workbook(source):
            yield from sources.sheets(source)
        elif sources.is_parquet(source):
            yield sources.parquet_as_text(source)
        else:
            yield sources.as_text(source)


def _rows_of(source: sources.FileBytes, separator: str) -> _Rows:
    text = io.StringIO(source.data.decode())
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = {}, 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                rows[line] = cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source.name}, line {line}: a quotation mark is amiss: {error}."
        ) from None
    return rows


def _layouts(source: sources.FileBytes, separator: str) -> Iterator[_Layout]:
    """The list's layout with this separator; nothing if no column then has places."""
    rows = _rows_of(source, separator)
    top = dict(list(rows.items())[:_LINES_TO_JUDGE])
    hits = pd.Series([at for row in top.values() for at, cell in enumerate(row) if _is_place(cell)])
    counts = hits.value_counts()
    descriptions = sorted(counts.index[2 * counts >= counts.max()])
    for line, cells in top.items():
        named = match_header(cells, {role: TITLES[role] for role in ("lat", "lon")})
        if any(len(columns) > 1 for columns in named.values()):
            raise InputError(f"{source.name}, line {line} has two columns for lat or lon.")
        point = [columns[0].at for columns in named.values()] if len(named) == 2 else []
        own = [_cell(cells, at) for at in descriptions]
        below = [row for number, row in top.items() if number > line]
        is_a_row = any(len(re.findall(r"\d+", cell)) > 1 for cell in own) and (
            any(map(_is_place, own)) or not re.search("[A-Za-z]{4}", "".join(own))
        )
        # A heading or a note above the table fills one cell of its line, and titles fill more.
        is_alone = _filled(cells) == 1 and any(_filled(row) > 1 for row in below[:2])
        is_a_note = not is_a_row and (is_alone or (cells[0].startswith("# ") and not point))
        if point or (any(own) and not is_a_note):
            body = {number: row for number, row in rows.items() if number > line - is_a_row}
            titles = [""] * max(map(len, top.values())) if is_a_row else cells
            yield _Layout(body, titles, descriptions, point)
            return


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _cell(cells: Sequence[str], at: int) -> str:
    return cells[at].strip() if at < len(cells) else ""


def _is_place(cell: str) -> bool:
    """Whether the cell is a land description, or a latitude and a longitude, in Alberta."""
    with suppress(InputError):
        return bool(_code_of(cell))
    return False


def _place_list(name: str, layout: _Layout) -> PlaceList:
    rows, titles, descriptions, point = layout
    if not rows:
        raise InputError(f"{name} has a header but no rows.")
    titled = [at for at in descriptions if _DESCRIPTION_TITLE.search(plain(_cell(titles, at)))]
    # A date such as 5/15/04 reads as a township, so a point outranks a column of any other title.
    if len(descriptions := titled if titled or point else descriptions) > 1:
        _refuse_rival_columns(name, layout._replace(descriptions=descriptions))
    if long := [line for line, cells in rows.items() if _filled(cells[len(titles) :])]:
        raise InputError(
            f"{name}, line {long[0]} has more cells than the header. Is there a stray separator?"
        )
    places: dict[str, Point] = {}
    for line, cells in rows.items():
        place = _cell(cells, descriptions[0]) if descriptions else ""
        if point and not place:
            numbers = [parse_number(_cell(cells, at), None, False) for at in point]
            is_read = all(number is not None and np.isfinite(number) for number in numbers)
            place = ",".join(map(str, numbers if is_read else (_cell(cells, at) for at in point)))
        places[f"line {line}"] = place
    padded = [(cells + [""] * len(titles))[: len(titles)] for cells in rows.values()]
    table = pd.DataFrame(padded, dtype=object)
    kept = [at for at in table if titles[at].strip() or table[at].str.strip().any()]
    names = distinct_names([titles[at].strip() or f"column_{at + 1}" for at in kept], ())
    return PlaceList(name, table[kept].set_axis(names, axis=1), places)


def _refuse_rival_columns(name: str, layout: _Layout) -> None:
    """Several columns may give the place, such as a description and its township, if they agree."""
    for line, cells in layout.rows.items():
        given = [_cell(cells, at) for at in layout.descriptions]
        if len({_code_of(cell) for cell in given if _is_place(cell)}) > 1:
            raise InputError(
                f"{name}, line {line} has {' and '.join(map(repr, given))}, which are in different "
                "townships. Give only the column to use the title 'legal description'."
            )


def distinct_names(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """The names, with `_2` after one that is taken or comes again."""
    found, used = [], set(taken)
    for name in names:
        free, number = name, 1
        while free in used:
            free = f"{name}_{(number := number + 1)}"
        used.add(free)
        found.append(free)
    return found
