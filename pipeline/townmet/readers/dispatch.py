"""From a file's bytes to its observations or stations. Formats are told apart by their content."""

import re
from collections.abc import Callable

import pandas as pd

from townmet.common.errors import InputError, some
from townmet.parsing.dates import is_date
from townmet.parsing.sources import (
    FileBytes,
    as_text,
    is_parquet,
    is_workbook,
    parquet_as_text,
    sheet_named,
    sheets,
    unpack,
)
from townmet.readers import (
    crop_models,
    geojson,
    ghcn,
    netcdf,
    swob,
    wrapped_tables,
)
from townmet.readers.delimited.header import UnknownTable, refuse_known_unreadable
from townmet.readers.delimited.rows import read_dataframe, read_table
from townmet.readers.evidence import ReadContext, with_days_settled
from townmet.stations.records import FileContents, Records

# Text formats: a test of the content, and the reader. What none of them knows is read as a table.
READERS: dict[Callable[[FileBytes], bool], Callable[[FileBytes, ReadContext], FileContents]] = {
    geojson.is_json: geojson.read_geojson,
    ghcn.is_dly: ghcn.read_dly,
    ghcn.is_long: ghcn.read_long,
    ghcn.is_station_list: ghcn.read_station_list,
    wrapped_tables.is_logger_file: wrapped_tables.read_logger_file,
    crop_models.is_dssat: crop_models.read_dssat,
    crop_models.is_apsim: crop_models.read_apsim,
    wrapped_tables.is_daymet: wrapped_tables.read_daymet,
    wrapped_tables.is_open_meteo: wrapped_tables.read_open_meteo,
    wrapped_tables.is_aimm: wrapped_tables.read_aimm,
    wrapped_tables.is_rclimdex: wrapped_tables.read_rclimdex,
}


def read_contents(packed: FileBytes, reading: ReadContext) -> FileContents:
    contents = [content for source in unpack(packed) for content in _read_unpacked(source, reading)]
    return _with_days(contents, reading)


def read_frame(frame: pd.DataFrame, name: str, reading: ReadContext) -> FileContents:
    """Read a DataFrame, or a Dataset that was given in place of one."""
    read = read_dataframe if isinstance(frame, pd.DataFrame) else netcdf.read_dataset
    return _with_days(read(frame, name, reading), reading)


def _with_days(contents: FileContents, reading: ReadContext) -> FileContents:
    return [
        with_days_settled(found, reading)
        if isinstance(found, Records) and not found.is_subdaily
        else found
        for found in contents
    ]


def _read_unpacked(source: FileBytes, reading: ReadContext) -> FileContents:
    if netcdf.is_netcdf(source):
        return netcdf.read_netcdf(source, reading)
    if swob.is_swob(source):
        return swob.read_swob(source, reading)
    if is_parquet(source):
        return read_table(parquet_as_text(source), reading)
    if is_workbook(source):
        return _read_workbook(source, reading)
    return read_text(as_text(source, reading.options.encoding), reading)


def read_text(text: FileBytes, reading: ReadContext) -> FileContents:
    refuse_known_unreadable(text)
    reader = next((reader for knows, reader in READERS.items() if knows(text)), read_table)
    return reader(text, reading)


def _read_workbook(source: FileBytes, reading: ReadContext) -> FileContents:
    """A sheet of notes is passed over. One with dated rows under unknown titles is not."""
    contents: FileContents = []
    passed_over = {}
    chosen = _chosen_sheets(source, reading)
    for sheet in chosen:
        try:
            contents += read_text(sheet, reading)
        except InputError as error:
            if isinstance(error, UnknownTable) and not _has_dated_rows(sheet):
                passed_over[sheet.name] = error
            elif len(chosen) > 1:
                names = some([repr(each.sheet) for each in chosen], 12)
                raise InputError(f"{error} To read just one of {names}, set input.sheet.") from None
            else:
                raise
    if not contents:
        raise next(iter(passed_over.values()))
    for name in passed_over:
        reading.findings.add("note", "sheet", "this sheet holds no observations", file=name)
    return contents


def _chosen_sheets(source: FileBytes, reading: ReadContext) -> list[FileBytes]:
    """The one that `input.sheet` names; or all, but for a logger's raw counts beside its values."""
    if wanted := reading.options.sheet:
        reading.obeyed.add("sheet")
        return [sheet_named(source, wanted)]
    found = sheets(source)
    names = {sheet.sheet for sheet in found}
    raw = [s for s in found if s.sheet.replace("Raw", "Processed", 1) in names - {s.sheet}]
    for sheet in raw:
        reason = "this sheet is passed over: another has the same readings, processed"
        reading.findings.add("note", "sheet", reason, file=sheet.name)
    return [sheet for sheet in found if sheet not in raw]


def _has_dated_rows(sheet: FileBytes) -> bool:
    dated = 0
    for line in sheet.data[:20_000].decode(errors="replace").split("\n"):
        cells = line.split(",")
        numbers = sum(bool(re.fullmatch(r"-?\d+\.?\d*", cell)) for cell in cells)
        has_date = any(map(is_date, cells)) or re.search(r"\b[12]\d{3},\d\d?,\d\d?,", line)
        dated += bool(has_date and numbers >= 2)
    return dated >= 2
