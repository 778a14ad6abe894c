"""A user's polygons, in any vector format and projection, and area-weighted means over them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra, some
from townmet.common.messages import warn
from townmet.townships.rasters import grid_of
from townmet.townships.targets import noun_of

_EQUAL_AREA = "+proj=cea +lat_ts=54 +ellps=GRS80"  # in which townships stay rectangles
_SLIVER = 1e-9  # of a zone's area: what rounding leaves along a shared edge
_POLYGON = 3  # shapely's number for the type


@dataclass(frozen=True)
class ZoneFile:
    """A file of polygons, with the field that names them and its layer."""

    path: Path
    field: str | None
    layer: str | None
    # The flags or settings by which the user gave these three, for messages.
    given_as: tuple[str, str, str] = ("--zones", "--zone-field", "--zone-layer")

    def __str__(self) -> str:
        return f"{self.given_as[0]} {self.path}"


@dataclass(frozen=True)
class Zones:
    """The share of each zone's area that lies in each township.

    The methods take arrays with townships along the last axis, and return arrays with zones there.
    """

    positions: Array  # in the archive, of the townships that the zones meet
    shares: Any  # a sparse array on (zone, township): the share of the zone's area

    def __getitem__(self, which: Array) -> "Zones":
        shares = self.shares[which]
        # One township is kept even where the zones meet none, so that there is something to read.
        met = np.union1d(shares.indices, [] if shares.nnz else [0]).astype(int)
        return Zones(self.positions[met], shares[:, met])

    def share_of(self, cells: Array) -> Array:
        """For each zone, the sum over its townships of the cell times its share of the area."""
        rows = cells.reshape(-1, cells.shape[-1]).astype(float)
        return (self.shares @ rows.T).T.reshape(*cells.shape[:-1], -1)

    def mean(self, cells: Array) -> Array:
        """Each zone's area-weighted mean, over its townships that have a value."""
        known = ~np.isnan(cells)
        covered = self.share_of(known)
        return self.share_of(np.where(known, cells, 0)) / np.where(covered > 0, covered, np.nan)

    def count(self, counts: Array, used: Array) -> Array:
        """Each zone's count of days or years: the least among the townships used.

        Where no township is used, it is the most among all of the zone's townships.
        """
        found = np.zeros((len(counts), self.shares.shape[0]), "int32")
        for zone, members in enumerate(np.split(self.shares.indices, self.shares.indptr[1:-1])):
            most = counts[:, members].max(axis=1, initial=0, keepdims=True)
            if len(members):
                found[:, zone] = np.where(used[:, members], counts[:, members], most).min(axis=1)
        return found

    def most(self, counts: Array) -> Array:
        """Each zone's largest count among its townships."""
        return -self.count(-counts, np.full(counts.shape, True))


def zones_over(townships: pd.DataFrame, file: ZoneFile) -> tuple[Zones, pd.DataFrame]:
    """The zones over townships or pixels, and a table of their `outline`, centre and elevation."""
    if (noun := noun_of(townships)) == "point":
        raise InputError(
            f"{file.given_as[0]} needs areas to average over, but the targets are points. Run "
            "with a raster as --targets, or with none."
        )
    outlines = read_zones(file)
    shares = _shares(outlines.to_numpy(), townships)
    outside = list(outlines.index[shares.sum(axis=1) == 0])
    if len(outside) == len(outlines):
        raise InputError(
            f"Every zone of {file.path} lies outside the archive's {noun}s: {some(outside)}. "
            "Is the file's coordinate reference system right?"
        )
    if outside:
        warn(
            "zones_outside",
            f"These zones lie outside the archive's {noun}s, and are blank: {some(outside, 20)}.",
        )
    zones = Zones(np.arange(len(townships)), shares)
    table = pd.DataFrame(
        {
            "lat": [round(outline.centroid.y, 6) for outline in outlines],
            "lon": [round(outline.centroid.x, 6) for outline in outlines],
            "elevation": zones.mean(townships["elevation"].to_numpy()).round(),
            "outline": outlines.to_numpy(),
        },
        pd.Index(outlines.index, name="zone_id"),
    )
    return zones[np.arange(len(table))], table


def _shares(outlines: Array, townships: pd.DataFrame) -> Any:
    import pyproj
    import scipy.sparse
    import shapely

    project = pyproj.Proj(_EQUAL_AREA)
    if grid := grid_of(townships):
        boxes = shapely.polygons(np.dstack(grid.corners(townships)[::-1]))
    else:
        boxes = shapely.box(*townships[["west", "south", "east", "north"]].to_numpy().T)
    boxes, outlines = (
        shapely.make_valid(shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T))))
        for shapes in (boxes, outlines)
    )
    zone, township = shapely.STRtree(boxes).query(outlines, "intersects")
    shapely.prepare(outlines)
    areas = shapely.area(boxes[township])
    on_edge = ~shapely.contains(outlines[zone], boxes[township])
    areas[on_edge] = shapely.area(
        shapely.intersection(outlines[zone[on_edge]], boxes[township[on_edge]])
    )
    shares = areas / shapely.area(outlines)[zone]
    kept = shares > _SLIVER
    return scipy.sparse.csr_array(
        (shares[kept], (zone[kept], township[kept])), (len(outlines), len(boxes))
    )


def read_zones(file: ZoneFile) -> pd.Series:
    """Valid outlines in longitude and latitude, by name. Features of one name are one zone."""
    require_extra("gis", "pyogrio", "shapely")
    import pyogrio
    import shapely

    if not file.path.exists():
        raise InputError(f"{file} does not exist.")
    try:
        about, _, shapes, (names,) = pyogrio.raw.read(
            file.path,
            layer=_layer(file),
            columns=[file.field],
            force_2d=True,
            datetime_as_string=True,
        )
        shapes = shapely.from_wkb(shapes, on_invalid="ignore")
    except (RuntimeError, shapely.errors.ShapelyError) as error:  # pyogrio's are RuntimeErrors
        raise InputError(f"{file} cannot be read as a vector layer: {error}") from None
    if not len(names):
        raise InputError(f"{file} has no features.")
    if about["crs"] is None:
        raise InputError(
            f"{file} has no coordinate reference system. Set one in your GIS; a shapefile "
            "needs its .prj file."
        )
    names = _as_names(file, names)
    shapes = _in_degrees(file, _mended(file, shapes, names), about["crs"])
    return pd.Series(
        {
            name: shapely.union_all(parts)
            for name, parts in pd.Series(shapes).groupby(names, sort=False)
        }
    )


def _layer(file: ZoneFile) -> str:
    """The one layer with outlines that has the field."""
    import pyogrio

    path, field, chosen = file.path, file.field, file.layer
    layers = [name for name, geometry in pyogrio.list_layers(path) if geometry]
    if chosen is not None and chosen not in layers:
        raise InputError(f"{file} has no layer {chosen}. It has {some(layers)}.")
    fields = {
        name: list(pyogrio.read_info(path, name)["fields"])
        for name in ([chosen] if chosen else layers)
    }
    if not fields:
        raise InputError(f"{file} has no layer with polygons.")
    fitting = [name for name in fields if field in fields[name]]
    if not fitting:
        known = list(dict.fromkeys(name for names in fields.values() for name in names))
        unnamed = f"needs {file.given_as[1]} NAME, to name the zones"
        problem = f"has no field {field}" if field else unnamed
        raise InputError(f"{file} {problem}. Its fields: {some(known, 20) or 'none'}.")
    if len(fitting) > 1:
        raise InputError(
            f"{file} has the layers {some(fitting)}. Choose one with {file.given_as[2]}."
        )
    return fitting[0]


def _as_names(file: ZoneFile, values: Array) -> Array:
    names = []
    for number, value in enumerate(values.tolist(), 1):
        if pd.isna(value) or not str(value).strip():
            raise InputError(f"{file}: feature {number} has no {file.field}.")
        is_whole_number = isinstance(value, float) and value.is_integer()
        names.append(str(int(value) if is_whole_number else value).strip())
    return np.array(names, object)


def _mended(file: ZoneFile, shapes: Array, names: Array) -> Array:
    import shapely

    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    mended = np.array([_polygons_of(shape) for shape in shapes], object)
    if (empty := shapely.is_empty(mended)).any():
        raise InputError(
            f"{file}: these are not polygons with an area: {some(list(names[empty]))}."
        )
    if invalid.any():
        reasons = [
            f"{name} ({shapely.is_valid_reason(shape).partition('[')[0].lower()})"
            for name, shape in zip(names[invalid], shapes[invalid], strict=True)
        ]
        warn(
            "zones_mended", f"{file.path} has invalid polygons, which were mended: {some(reasons)}."
        )
    return mended


def _polygons_of(shape: Any) -> Any:
    """The shape's area as valid polygons. Parts that overlap count once."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    valid = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    return shapely.union_all(valid[shapely.get_type_id(valid) == _POLYGON])


def _in_degrees(file: ZoneFile, shapes: Array, crs: str) -> Array:
    """Turn shapes into longitude and latitude.

    Long edges first gain corners, so that they stay where the file's own projection has them.
    """
    import pyproj
    import shapely

    try:
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4269", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{file} is in a system that cannot be placed: {error}") from None
    dense = shapely.segmentize(shapes, shapely.length(shapes) / 1000)
    placed = shapely.transform(dense, lambda xy: np.column_stack(to_degrees.transform(*xy.T)))
    if not (np.abs(shapely.get_coordinates(placed)) <= (360, 90)).all():
        raise InputError(f"{file} has coordinates that do not fit its reference system.")
    return np.array([shape if shape.is_valid else _polygons_of(shape) for shape in placed], object)
