"""Tables: CSV in the provincial service's layout or a tidy one, JSON and Parquet.

JSON and Parquet hold the tidy table, with each column's unit and the credits. The columns and the
lines of text at the end also serve GeoPackage, PostGIS and hourly values. Each distinct value is
formatted once, which is what makes text quick to write.
"""

import codecs
import json
import re
import urllib.parse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from townmet.archive.layout import SYNTHETIC_NOTE
from townmet.common.arrays import Array
from townmet.common.days import dates_of, days_of_year
from townmet.common.errors import InputError, require_extra
from townmet.common.files import guard_text, replacing, write_text
from townmet.elements.catalogue import all_variables
from townmet.elements.definition import Variable, flags_of
from townmet.elements.registry import ELEMENTS
from townmet.export.options import Options
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES
from townmet.summaries.measures import frost_year
from townmet.summaries.selection import Excerpt, Selection
from townmet.townships.place_lists import distinct_names
from townmet.townships.rasters import grid_of

PLACE_COLUMNS = {
    "lat": Variable("Latitude", "degrees_north", "°", decimals=6, export_title="Latitude (°)"),
    "lon": Variable("Longitude", "degrees_east", "°", decimals=6, export_title="Longitude (°)"),
    "elevation": Variable("Elevation", "m", "m", decimals=1, export_title="Elevation (m)"),
}
LAYOUTS = ("acis", "tidy")
_KEY_TITLES = {
    "township_id": "Township",
    "zone_id": "Zone",
    "date": "Date",
    "since": "Since",
    "end_date": "End Date",
    "days": "Days",
    "season": "Season",
    "to_date": "To Date",
    **{name: column.export_title for name, column in PLACE_COLUMNS.items()},
}


def write_csv(selection: Selection, out: str, options: Options) -> list[Path]:
    """Write CSV. Rows run township by township, as the provincial service's do."""
    if options.layout not in LAYOUTS:
        raise InputError(
            f"--layout is {options.layout!r}, but it should be {' or '.join(LAYOUTS)}."
        )
    tables = (
        _table(selection, excerpt, options)
        for excerpt in selection.by_target(selection.with_flags())
    )
    if not options.per_township:
        with csv_file(Path(out), options.encoding) as file:
            for number, (header, lines) in enumerate(tables):
                file.write("\n".join([header, *lines] if number == 0 else lines) + "\n")
        mark_if_synthetic(Path(out), selection)
        return [Path(out)]
    paths = [Path(out) / f"{file_name(code)}.csv" for code in selection.targets.index]
    unwritten, size = iter(paths), len(selection.periods)
    for header, lines in tables:
        for start in range(0, len(lines), size):
            with csv_file(next(unwritten), options.encoding) as file:
                file.write("\n".join([header, *lines[start : start + size]]) + "\n")
    mark_if_synthetic(Path(out).absolute(), selection)
    return paths


def mark_if_synthetic(path: Path, selection: Selection) -> None:
    """Write a note beside a CSV file of synthetic data, since CSV has no place for metadata."""
    note = path.with_name(f"{path.name}.synthetic.md")
    if selection.archive.is_synthetic:
        write_text(note, f"{SYNTHETIC_NOTE}.\n")
    else:
        note.unlink(missing_ok=True)


def file_name(code: str) -> str:
    """An id as the name of a file, which cannot lead out of its folder."""
    return re.sub(r"[^\w .-]", lambda mark: urllib.parse.quote(mark[0], safe=""), code)


@contextmanager
def csv_file(path: Path, encoding: str) -> Iterator[TextIO]:
    refusal = f"{path} cannot be written with --encoding {encoding}"
    try:
        "".encode(codecs.lookup(encoding).name)
    except LookupError as error:
        raise InputError(f"{refusal}: {error}.") from None
    try:
        with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
            yield file
    except UnicodeError as error:
        raise InputError(f"{refusal}: {error}.") from None


def id_texts(excerpt: Excerpt) -> Array:
    return np.array([quoted(guard_text(code)) for code in excerpt.targets.index], object)


def _table(selection: Selection, excerpt: Excerpt, options: Options) -> tuple[str, list[str]]:
    columns = {selection.id_name: id_texts(excerpt), **text_columns(selection, excerpt, options)}
    for name in (name for name, index in INDICES.items() if index.variable.label == DAY_OF_YEAR):
        if name in columns:
            columns[f"{name}_date"] = _as_dates(excerpt, name)
        # Those who ask for the early or late years get them, and the normal, as MM-DD too.
        if asked := [each for each in (f"{name}_p10", f"{name}_p90") if each in columns]:
            for column in (f"{name}_normal", *asked):
                columns[f"{column}_date"] = np.vectorize(lambda date: date[5:], [object])(
                    _as_dates(excerpt, column)
                )
    if options.layout == "acis":
        columns = _as_the_service(columns, selection)
    if excerpt.own_columns is not None:
        own = excerpt.own_columns.map(lambda text: quoted(_guarded(text))).rename(columns=_guarded)
        columns = excerpt._replace(own_columns=own).led_by_own(columns)
    return ",".join(map(quoted, columns)), as_lines(columns.values())


def _guarded(text: str) -> str:
    """A user's cell, which a spreadsheet will not run. A negative number is no formula."""
    return text if re.fullmatch(r"-\d+([.,]\d+)?", text) else guard_text(text)


def _as_dates(excerpt: Excerpt, name: str) -> Array:
    """The day of the year as a date."""
    new_years = np.array(
        [[days_of_year(frost_year(name, period)).start] for period in excerpt.periods]
    )
    day_of_year = excerpt.values[name].round()
    dates = dates_of(new_years + np.nan_to_num(day_of_year) - 1).astype(str)
    return np.where(np.isnan(day_of_year), "", dates).astype(object)


def _service_titles() -> dict[str, str]:
    """The provincial service's column titles, in its order: Tmin first, and deviations last."""
    variables = all_variables()
    elements = list(dict.fromkeys(["tmin", *ELEMENTS]))
    names = elements + [name for element in elements for name in ELEMENTS[element].further]
    stored = [name for name in names if name in variables]
    titles = {name: variables[name].export_title for name in stored if variables[name].export_title}
    return _KEY_TITLES | titles


def _as_the_service(columns: dict[str, Array], selection: Selection) -> dict[str, Array]:
    """Order and title the columns as the provincial service does: values, then flags and counts."""
    described = selection.columns(selection.variables)
    own_titles = {
        name: column.export_title for name, column in described.items() if column.export_title
    }
    own_titles |= {
        f"{name}_date": f"{own_titles[name].partition(' (')[0]} Date"
        for name in described
        if f"{name}_date" in columns
    }
    is_usual = selection.question.statistic is None and selection.question.until_frost is None
    own = INDICES if is_usual else selection.variables
    titles = _service_titles() | {name: own_titles[name] for name in own if name in own_titles}
    titles |= {"township_id": "Pixel"} if grid_of(selection.targets) else {}
    titled = {title: columns.pop(name) for name, title in titles.items() if name in columns}
    for name, title in titles.items():
        subject, flags = title.partition(" (")[0], flags_of(name)
        if title in titled and columns.keys() >= set(flags):
            n, c, f = (columns.pop(flag) for flag in flags)
            titled[f"{subject} Interpolation Flags"] = np.where(
                c == "", "N=0", '"N=' + n + ", C=" + c + ", F=" + f + '"'
            )
        if f"{name}_days" in columns:
            titled[f"{subject} Valid Days"] = columns.pop(f"{name}_days")
    if "quality" not in selection.variables:
        columns.pop("quality", None)
    return titled | {own_titles.get(name, name): cells for name, cells in columns.items()}


def write_json(selection: Selection, out: str, options: Options) -> list[Path]:
    """Write JSON. Rows run period by period, and a blank is a null."""
    described = selection.columns(selection.with_flags())
    described |= PLACE_COLUMNS if options.with_place else {}
    columns = {name: {"title": c.long_name, "unit": c.label} for name, c in described.items()}
    with replacing(Path(out)) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(f'{{"about": {json.dumps(selection.credits)},\n')
        file.write(f'"columns": {json.dumps(columns)},\n"rows": [')
        for number, excerpt in enumerate(selection.by_time(selection.with_flags(), 100_000)):
            cells = {selection.id_name: excerpt.targets.index.to_numpy(object)}
            for name, times in selection.timeline.columns(excerpt.periods).items():
                cells[name] = times.astype(str) if times.dtype.kind == "M" else times
            cells = excerpt.led_by_own(cells | place_columns(excerpt, options) | excerpt.values)
            flat = map(np.ravel, np.broadcast_arrays(*cells.values()))
            rows = pd.DataFrame(dict(zip(cells, flat, strict=True)))
            file.write(
                "," * bool(number) + rows.to_json(orient="records", double_precision=6)[1:-1]
            )
        file.write("]}\n")
    return [Path(out)]


def write_parquet(selection: Selection, out: str, options: Options) -> list[Path]:
    """Write Parquet. Rows run period by period, and a blank is a null."""
    require_extra("parquet", "pyarrow")
    import pyarrow as pa
    import pyarrow.parquet

    schema = _schema(selection, options)
    with (
        replacing(Path(out)) as partial,
        pyarrow.parquet.ParquetWriter(partial, schema, compression="zstd") as file,
    ):
        for excerpt in selection.by_time(selection.with_flags()):
            columns = {selection.id_name: excerpt.targets.index.to_numpy(object)}
            columns |= selection.timeline.columns(excerpt.periods)
            columns = excerpt.led_by_own(columns | place_columns(excerpt, options) | excerpt.values)
            arrays = [
                pa.array(cells.ravel(), from_pandas=True)
                for cells in np.broadcast_arrays(*columns.values())
            ]
            file.write_table(pa.table(arrays, names=list(columns)).cast(schema))
    return [Path(out)]


def _schema(selection: Selection, options: Options) -> Any:
    import pyarrow as pa

    fields = [pa.field(selection.id_name, pa.string())]
    for name, cells in selection.timeline.columns(selection.periods[:1]).items():
        fields.append(pa.field(name, pa.array(cells.ravel()).type))
    described = (PLACE_COLUMNS if options.with_place else {}) | selection.columns(
        selection.with_flags()
    )
    for name, column in described.items():
        about = {"long_name": column.long_name, "units": column.units}
        fields.append(
            pa.field(name, pa.float64() if column.decimals else pa.int32(), metadata=about)
        )
    if selection.own_columns is not None:
        own = distinct_names(selection.own_columns, (field.name for field in fields))
        fields = [*(pa.field(name, pa.string()) for name in own), *fields]
    about_file = {
        "units": json.dumps({name: column.units for name, column in described.items()}),
        **selection.credits,
        "townmet_settings": json.dumps(selection.settings, sort_keys=True),
    }
    return pa.schema(fields, about_file)


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def number_texts(values: Array, decimals: int) -> Array:
    """Text for each value, in the same shape; empty where it is missing."""
    codes, distinct = pd.factorize(values.ravel() + 0)  # adding zero turns -0.0 into 0.0
    texts = np.array([*(f"{value:.{decimals}f}" for value in distinct.tolist()), ""], object)
    return texts[codes].reshape(values.shape)


def place_columns(excerpt: Excerpt, options: Options) -> dict[str, Array]:
    return {name: excerpt.targets[name].to_numpy() for name in PLACE_COLUMNS if options.with_place}


def text_columns(selection: Selection, excerpt: Excerpt, options: Options) -> dict[str, Array]:
    """The period, the place and the values as text that broadcasts to (period, target)."""
    texts = {
        name: np.char.lower(cells.astype(str)).astype(object)
        for name, cells in selection.timeline.columns(excerpt.periods).items()
    }
    columns = selection.columns(selection.with_flags()) | PLACE_COLUMNS
    numbers = place_columns(excerpt, options) | excerpt.values
    return texts | {
        name: number_texts(cells, columns[name].decimals) for name, cells in numbers.items()
    }


def as_lines(columns: Iterable[Array], order: str = "F") -> list[str]:
    """Join columns on (period, target) into lines of CSV.

    The lines run target by target, or with `order="C"` period by period.
    """
    cells = (column.ravel(order).tolist() for column in np.broadcast_arrays(*columns))  # type: ignore[arg-type]
    return list(map(",".join, zip(*cells, strict=True)))
