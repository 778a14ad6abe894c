"""Reading a user's polygons, in any vector format and projection."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra, some
from townmet.common.warning import warn

_POLYGON = 3  # shapely's number for the type


def read_zones(path: Path, field: str | None, layer: str | None) -> pd.Series:
    """Valid outlines in longitude and latitude, by name. Features of one name are one zone."""
    require_extra("gis", "pyogrio", "shapely")
    import pyogrio
    import shapely

    if not path.exists():
        raise InputError(f"--zones {path} does not exist.")
    try:
        layer = _layer(path, field, layer)
        about, _, shapes, (names,) = pyogrio.raw.read(
            path, layer=layer, columns=[field], force_2d=True, datetime_as_string=True
        )
        shapes = shapely.from_wkb(shapes, on_invalid="ignore")
    except (RuntimeError, shapely.errors.ShapelyError) as error:  # pyogrio's are RuntimeErrors
        raise InputError(f"--zones {path} cannot be read as a vector layer: {error}") from None
    if not len(names):
        raise InputError(f"--zones {path} has no features.")
    if about["crs"] is None:
        raise InputError(
            f"--zones {path} has no coordinate reference system. Set one in your GIS; a shapefile "
            "needs its .prj file."
        )
    names = _as_names(path, names, field)
    shapes = _in_degrees(path, _mended(path, shapes, names), about["crs"])
    return pd.Series(
        {
            name: shapely.union_all(parts)
            for name, parts in pd.Series(shapes).groupby(names, sort=False)
        }
    )


def _layer(path: Path, field: str | None, chosen: str | None) -> str:
    """The one layer with outlines that has the field."""
    import pyogrio

    layers = [name for name, geometry in pyogrio.list_layers(path) if geometry]
    if chosen is not None and chosen not in layers:
        raise InputError(f"--zones {path} has no layer {chosen}. It has {some(layers)}.")
    fields = {
        name: list(pyogrio.read_info(path, name)["fields"])
        for name in ([chosen] if chosen else layers)
    }
    if not fields:
        raise InputError(f"--zones {path} has no layer with polygons.")
    fitting = [name for name in fields if field in fields[name]]
    if not fitting:
        known = list(dict.fromkeys(name for names in fields.values() for name in names))
        problem = f"has no field {field}" if field else "needs --zone-field NAME, to name the zones"
        raise InputError(f"--zones {path} {problem}. Its fields: {some(known, 20) or 'none'}.")
    if len(fitting) > 1:
        raise InputError(
            f"--zones {path} has the layers {some(fitting)}. Choose one with --zone-layer."
        )
    return fitting[0]


def _as_names(path: Path, values: Array, field: str | None) -> Array:
    names = []
    for number, value in enumerate(values.tolist(), 1):
        if pd.isna(value) or not str(value).strip():
            raise InputError(f"--zones {path}: feature {number} has no {field}.")
        is_whole_number = isinstance(value, float) and value.is_integer()
        names.append(str(int(value) if is_whole_number else value).strip())
    return np.array(names, object)


def _mended(path: Path, shapes: Array, names: Array) -> Array:
    import shapely

    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    mended = np.array([_polygons_of(shape) for shape in shapes], object)
    if (empty := shapely.is_empty(mended)).any():
        raise InputError(
            f"--zones {path}: these are not polygons with an area: {some(list(names[empty]))}."
        )
    if invalid.any():
        reasons = [
            f"{name} ({shapely.is_valid_reason(shape).partition('[')[0].lower()})"
            for name, shape in zip(names[invalid], shapes[invalid], strict=True)
        ]
        warn(f"{path} has invalid polygons, which were mended: {some(reasons)}.")
    return mended


def _polygons_of(shape: Any) -> Any:
    """The shape's area as valid polygons. Parts that overlap count once."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    valid = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    return shapely.union_all(valid[shapely.get_type_id(valid) == _POLYGON])


def _in_degrees(path: Path, shapes: Array, crs: str) -> Array:
    """Long edges first gain corners, so that they stay where the file's own projection has them."""
    import pyproj
    import shapely

    try:
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4269", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"--zones {path} is in a system that cannot be placed: {error}") from None
    dense = shapely.segmentize(shapes, shapely.length(shapes) / 1000)
    placed = shapely.transform(dense, lambda xy: np.column_stack(to_degrees.transform(*xy.T)))
    if not (np.abs(shapely.get_coordinates(placed)) <= (360, 90)).all():
        raise InputError(f"--zones {path} has coordinates that do not fit its reference system.")
    return np.array([shape if shape.is_valid else _polygons_of(shape) for shape in placed], object)
