"""GeoPackage: a feature for each township and period, then the townships by themselves."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from townmet.archive.layout import TARGET_COLUMNS
from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra, some
from townmet.common.files import replacing, write_failure
from townmet.export.options import Options
from townmet.export.rows import period_columns
from townmet.summaries.periods import PERIOD_NAMES
from townmet.summaries.selection import Selection

_INDEXED_FEATURES = (
    250_000  # beyond it the spatial index, the same outlines over and over, is not worth its time
)


def write_gpkg(selection: Selection, out: str, options: Options) -> list[Path]:
    require_extra("gis", "pyogrio", "shapely")
    import pyogrio
    import shapely

    _refuse_other_layers(Path(out))
    targets, names = selection.targets, selection.with_flags()
    if selection.are_townships:
        kind, shapes = (
            "Polygon",
            shapely.box(*targets[["west", "south", "east", "north"]].to_numpy().T),
        )
    else:
        kind, shapes = "Point", shapely.points(targets[["lon", "lat"]].to_numpy())
    geometry, ids = shapely.to_wkb(shapes), targets.index.to_numpy(object)

    def add(
        path: Path, layer: str, columns: Mapping[str, Array], append: bool, indexed: bool
    ) -> None:
        wkb, *fields = (
            cells.ravel() for cells in np.broadcast_arrays(geometry, ids, *columns.values())
        )
        pyogrio.raw.write(
            str(path),
            wkb,
            fields,
            ["township_id", *columns],
            layer=layer,
            driver="GPKG",
            geometry_type=kind,
            crs="EPSG:4269",
            append=append,
            dataset_options={"VERSION": "1.2"},
            layer_options={"SPATIAL_INDEX": "YES" if indexed else "NO"},
        )

    layer = PERIOD_NAMES[selection.period]
    indexed = len(targets) * len(selection.periods) <= _INDEXED_FEATURES
    try:
        with replacing(Path(out), ".gpkg") as partial:
            for number, piece in enumerate(selection.by_time(names, _INDEXED_FEATURES)):
                values = {
                    name: cells.astype("int16") if cells.dtype == "int8" else cells
                    for name, cells in piece.values.items()
                }
                add(
                    partial,
                    layer,
                    _with_time(period_columns(piece, selection.period == "day") | values),
                    number > 0,
                    indexed,
                )
            add(
                partial,
                "townships",
                {n: targets[n].to_numpy() for n in TARGET_COLUMNS if n in targets},
                False,
                True,
            )
            with closing(sqlite3.connect(partial)) as database:
                database.execute(f"CREATE INDEX {layer}_date ON {layer} (date)")
    except (RuntimeError, sqlite3.Error) as error:  # pyogrio's errors are RuntimeErrors
        raise write_failure(Path(out), error) from error
    return [Path(out)]


def _with_time(columns: dict[str, Array]) -> dict[str, Array]:
    """QGIS shows a Date one frame early. Noon lies within its day in any time zone."""
    return columns | {"time": columns["date"].astype("datetime64[ms]") + np.timedelta64(12, "h")}


def _refuse_other_layers(path: Path) -> None:
    """The file is replaced whole, and people keep layers of their own in a GeoPackage."""
    if path.is_file():
        with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(path)) as database:
            layers = {name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")}
            if others := sorted(layers - {*PERIOD_NAMES.values(), "townships"}):
                raise InputError(
                    f"{path} has other layers, which would be lost: {some(others)}. "
                    "Use another --out."
                )
