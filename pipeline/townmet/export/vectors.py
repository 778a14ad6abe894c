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
from townmet.export.outlines import geometry_type, shapes_of
from townmet.export.rows import place_columns
from townmet.summaries.periods import PERIOD_NAMES, RUNNING_NAME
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
    geometry, ids = shapely.to_wkb(shapes_of(targets)), targets.index.to_numpy(object)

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
            [selection.id_name, *columns],
            layer=layer,
            driver="GPKG",
            geometry_type=geometry_type(targets),
            crs="EPSG:4269",
            append=append,
            dataset_options={"VERSION": "1.2"},
            layer_options={"SPATIAL_INDEX": "YES" if indexed else "NO"},
        )

    layer = selection.timeline.name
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
                    _with_time(
                        selection.timeline.columns(piece.periods)
                        | place_columns(piece, options)
                        | values
                    ),
                    number > 0,
                    indexed,
                )
            add(
                partial,
                "townships" if selection.zones is None else "zones",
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
            if others := sorted(
                layers - {*PERIOD_NAMES.values(), RUNNING_NAME, "townships"} - _own_zones(layers)
            ):
                raise InputError(
                    f"{path} has other layers, which would be lost: {some(others)}. "
                    "Use another --out."
                )


def _own_zones(layers: set[str]) -> set[str]:
    """A layer named `zones` is a user's own, unless it lies beside a layer of values."""
    return (
        {"zones"}
        if layers & {*PERIOD_NAMES.values(), RUNNING_NAME} and "townships" not in layers
        else set()
    )
