"""GeoPackage: a feature for each township and period, the townships by themselves, and styles."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

import numpy as np

from townmet.archive.layout import TARGET_COLUMNS
from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra, some
from townmet.common.files import replacing, write_failure
from townmet.export.options import Options
from townmet.export.outlines import geometry_type, shapes_of
from townmet.export.qgis_styles import MARK, Colouring, layer_style, outline_style
from townmet.export.tables import PLACE_COLUMNS, place_columns
from townmet.summaries.periods import PERIOD_NAMES, RUNNING_NAME
from townmet.summaries.selection import Selection

# Beyond this the spatial index, of the same outlines over and over, is not worth its time.
_INDEXED_FEATURES = 250_000
_ROWS_AT_ONCE = 100
_VALUE_LAYERS = {*PERIOD_NAMES.values(), RUNNING_NAME}
_UTC = 100  # GDAL's code for it. A GeoPackage's times must be in UTC
_STYLES = "layer_styles"  # where QGIS looks


def write_gpkg(selection: Selection, out: str, options: Options) -> list[Path]:
    require_extra("gis", "pyogrio", "shapely", "matplotlib")
    _refuse_other_layers(Path(out))
    targets, layer = selection.targets, selection.timeline.name
    places = "townships" if selection.zones is None else "zones"
    columns = selection.columns(selection.with_flags())
    colouring = Colouring(selection.shown, columns[selection.shown], selection.periods[0])
    aliases = {name: column.title for name, column in (columns | PLACE_COLUMNS).items()}
    is_indexed = len(targets) * len(selection.periods) <= _INDEXED_FEATURES
    batches = _batches(selection, options, colouring)
    try:
        with replacing(Path(out), ".gpkg") as partial:
            first = next(batches)
            if is_indexed:
                _add_layer(partial, layer, selection, first, is_indexed=True)
            else:
                _add_layer(partial, layer, selection, _no_rows(first), is_indexed=False)
            about = {name: targets[name].to_numpy() for name in TARGET_COLUMNS if name in targets}
            _add_layer(partial, places, selection, about, is_indexed=True)
            with closing(sqlite3.connect(partial)) as database, database:
                database.execute(f"CREATE INDEX {layer}_date ON {layer} (date)")
                if not is_indexed:
                    _insert(database, layer, places, selection.id_name, chain([first], batches))
            is_points = geometry_type(targets) == "Point"
            styles = {
                layer: layer_style(
                    colouring, aliases, geometry_type(targets), layer not in ("daily", RUNNING_NAME)
                ),
                places: outline_style(is_points),
            }
            _add_styles(partial, styles)
    except (RuntimeError, sqlite3.Error) as error:  # pyogrio's errors are RuntimeErrors
        raise write_failure(Path(out), error) from error
    return [Path(out)]


def _batches(
    selection: Selection, options: Options, colouring: Colouring
) -> Iterator[dict[str, Array]]:
    """The fields, which broadcast to (period, target). An indexed layer is a single batch."""
    for excerpt in selection.by_time(selection.with_flags(), _INDEXED_FEATURES):
        colouring.include(excerpt.values[colouring.name])
        fields = selection.timeline.columns(excerpt.periods) | place_columns(excerpt, options)
        for name, cells in excerpt.values.items():
            fields[name] = cells.astype("int16") if cells.dtype == "int8" else cells
        # QGIS shows a Date one frame early. Noon in UTC lies within its day in the Americas.
        yield fields | {"time": fields["date"].astype("datetime64[ms]") + np.timedelta64(12, "h")}


def _no_rows(fields: Mapping[str, Array]) -> dict[str, Array]:
    return {name: np.atleast_2d(cells)[:0] for name, cells in fields.items()}


def _add_layer(
    path: Path, layer: str, selection: Selection, fields: Mapping[str, Array], is_indexed: bool
) -> None:
    import pyogrio
    import shapely

    targets = selection.targets
    shapes, ids = shapely.to_wkb(shapes_of(targets)), targets.index.to_numpy(object)
    shapes, *columns = (
        cells.ravel() for cells in np.broadcast_arrays(shapes, ids, *fields.values())
    )
    pyogrio.raw.write(
        str(path),
        shapes,
        columns,
        [selection.id_name, *fields],
        layer=layer,
        driver="GPKG",
        geometry_type=geometry_type(targets),
        crs="EPSG:4269",
        dataset_options={"VERSION": "1.2"},
        layer_metadata=selection.credits,
        gdal_tz_offsets={"time": np.full(len(shapes), _UTC)},
        layer_options={"SPATIAL_INDEX": "YES" if is_indexed else "NO"},
    )


def _insert(
    database: sqlite3.Connection,
    layer: str,
    places: str,
    id_name: str,
    batches: Iterable[Mapping[str, Array]],
) -> None:
    """Fill an empty layer that has no spatial index.

    It is several times as fast as GDAL, which would encode each outline again for every day.
    """
    database.execute("PRAGMA journal_mode = OFF")  # the file is still a draft
    database.execute("PRAGMA synchronous = OFF")
    query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND tbl_name = ?"
    counters = database.execute(query, [layer]).fetchall()  # GDAL's, which count row by row
    for name, _ in counters:
        database.execute(f'DROP TRIGGER "{name}"')
    outlines = database.execute(f"SELECT geom, {id_name} FROM {places} ORDER BY fid").fetchall()
    shapes, ids = np.empty((2, len(outlines)), object)
    for number, (shape, code) in enumerate(outlines):
        shapes[number], ids[number] = bytearray(shape), code  # which sqlite3 binds fastest
    for batch in batches:
        fields = {"geom": shapes, id_name: ids} | {
            name: _for_sqlite(c) for name, c in batch.items()
        }
        _insert_rows(database, layer, fields)
    for _, definition in counters:
        database.execute(definition)
    database.execute(
        f"UPDATE gpkg_ogr_contents SET feature_count = (SELECT max(fid) FROM {layer}) "
        "WHERE table_name = ?",
        [layer],
    )
    extent = "min_x, min_y, max_x, max_y"
    database.execute(
        f"UPDATE gpkg_contents SET ({extent}) = "
        f"(SELECT {extent} FROM gpkg_contents WHERE table_name = ?) WHERE table_name = ?",
        [places, layer],
    )


def _insert_rows(database: sqlite3.Connection, layer: str, fields: Mapping[str, Array]) -> None:
    """Many rows go in each statement, since every statement also updates the layer's last id."""
    rows = np.stack(np.broadcast_arrays(*fields.values()), axis=-1, dtype=object).reshape(
        -1, len(fields)
    )
    names, blanks = ", ".join(f'"{name}"' for name in fields), f"({', '.join('?' * len(fields))})"
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some_rows = rows[start : start + _ROWS_AT_ONCE]
        values = ", ".join([blanks] * len(some_rows))
        database.execute(
            f"INSERT INTO {layer} ({names}) VALUES {values}", some_rows.ravel().tolist()
        )


def _for_sqlite(cells: Array) -> Array:
    """Dates become text. SQLite itself stores NaN as null."""
    if cells.dtype.kind != "M":
        return cells
    texts = cells.astype(str).astype(object)
    return texts if cells.dtype == "datetime64[D]" else texts + "Z"


def _add_styles(path: Path, styles: Mapping[str, str]) -> None:
    import pyogrio

    fields = {
        "f_table_catalog": "",
        "f_table_schema": "",
        "f_table_name": list(styles),
        "f_geometry_column": "geom",
        "styleName": "townmet",
        "styleQML": list(styles.values()),
        "styleSLD": "",
        "description": "",
        "owner": "",
        "ui": "",
    }
    columns = {name: np.full(len(styles), texts, object) for name, texts in fields.items()}
    columns["useAsDefault"] = np.full(len(styles), True)
    columns["update_time"] = np.full(len(styles), np.datetime64("now", "ms"))
    pyogrio.raw.write(
        str(path),
        None,
        list(columns.values()),
        list(columns),
        layer=_STYLES,
        driver="GPKG",
        gdal_tz_offsets={"update_time": np.full(len(styles), _UTC)},
    )


def _refuse_other_layers(path: Path) -> None:
    """The file is replaced whole, and people keep layers and styles of their own in one."""
    if not path.is_file():
        return
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(path)) as database:
        layers = {name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")}
        ours = {*_VALUE_LAYERS, "townships"}
        if layers & _VALUE_LAYERS and "townships" not in layers:
            ours.add("zones")  # by itself, it would be a user's own
        if _STYLES in layers:
            styles = database.execute(f"SELECT styleQML FROM {_STYLES}")
            ours |= {_STYLES} if all(MARK in (style or "") for (style,) in styles) else set()
        if others := sorted(layers - ours):
            raise InputError(
                f"{path} has other layers, which would be lost: {some(others)}. Use another --out."
            )
