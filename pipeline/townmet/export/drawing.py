"""The parts of a map: townships, zones, pixels or points, towns, a scale bar and the colour scale.

QGIS styles and the viewer use the same colour scales.
"""

import datetime as dt
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.elements.definition import Variable
from townmet.summaries.measures import split_normal_column
from townmet.townships.rasters import Grid, on_pixels
from townmet.townships.survey import list_townships
from townmet.townships.towns import LANDMARKS

_KM_PER_DEGREE = 111.2
_MARGIN_M, _SMALL_REACH_M = 50_000, 200_000  # a few townships are shown from closer
# Hatched, since any pale colour would pass for "near normal".
NOT_SHOWN: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#b4b4b4",
    "hatch": "////",
    "linewidth": 0,
}
ZONE_OUTLINE: dict[str, Any] = {"edgecolor": "#333", "linewidth": 0.6}


def project(lon: Any, lat: Any) -> Any:
    """Alberta 10-TM."""
    return _transformer().transform(lon, lat)


@cache
def _transformer() -> Any:
    import pyproj

    return pyproj.Transformer.from_crs("EPSG:4269", "EPSG:3400", always_xy=True)


def draw_province(axes: Any, colour: str | None = "#f3f3f3") -> None:
    """In one colour, or with none hatched; a row of townships at a time."""
    edges = {"south": "min", "north": "max", "west": "min", "east": "max"}
    rows = list_townships().groupby(lambda code: code[:4]).agg(edges)
    _draw_boxes(axes, rows, 12, **({"facecolor": colour} if colour else NOT_SHOWN))
    axes.set(aspect="equal")
    axes.margins(0.03)
    axes.set_axis_off()


def draw_townships(axes: Any, townships: pd.DataFrame, **style: Any) -> Any:
    """The townships, over the rest of the province hatched."""
    draw_province(axes, None if len(townships) < len(list_townships()) else "white")
    x, y = project(townships["lon"].to_numpy(), townships["lat"].to_numpy())
    if (reach := max(np.ptp(x), np.ptp(y)) / 2 + _MARGIN_M) < _SMALL_REACH_M:
        middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
        axes.set(
            xlim=(middle_x - reach, middle_x + reach), ylim=(middle_y - reach, middle_y + reach)
        )
    return _draw_boxes(axes, townships, 2, **style)


def _draw_boxes(axes: Any, edges: pd.DataFrame, points: int, **style: Any) -> Any:
    """Each southern and northern edge has so many points, since a long one is curved."""
    from matplotlib.collections import PolyCollection

    eastward = np.linspace(edges["west"], edges["east"], points).T
    lat = edges[["south"] * points + ["north"] * points].to_numpy()
    corners: Any = np.dstack(project(np.hstack([eastward, eastward[:, ::-1]]), lat))
    look: dict[str, Any] = {"edgecolor": "face", "linewidth": 0.3} | style
    return axes.add_collection(PolyCollection(corners, **look))


def draw_zones(axes: Any, outlines: pd.Series, **style: Any) -> Any:
    """The zones, over the hatched province."""
    draw_province(axes, None)
    return draw_outlines(axes, outlines, project, edgecolors="#444", linewidths=0.5, **style)


def draw_outlines(axes: Any, outlines: pd.Series, projection: Any, **style: Any) -> Any:
    import shapely
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    paths = []
    for outline in outlines:
        polygons = shapely.get_parts(shapely.normalize(outline))  # so that holes run the other way
        rings = [np.column_stack(projection(*ring.xy)) for ring in shapely.get_rings(polygons)]
        paths.append(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)))
    return axes.add_collection(PathCollection(paths, **style), autolim=False)


def draw_raster(
    axes: Any,
    grid: Grid,
    pixels: pd.DataFrame,
    values: Array,
    **style: Any,
) -> Any:
    """The pixels in their own projection, and a scale bar."""
    import pyproj

    x, y = grid.xy(np.array([0, grid.height]), np.array([0, grid.width]))
    placed = {"extent": (*x, *y[::-1]), "origin": "upper", "interpolation": "nearest"}
    # A pixel with no value has the scale's colour for that. One that is no target stays clear.
    is_target = on_pixels(np.ones(len(pixels)), pixels, grid, 0)
    axes.imshow(np.where(is_target[..., None], style["cmap"].get_bad(), 0), **placed)
    style["cmap"] = style["cmap"].with_extremes(bad="none")
    drawn = axes.imshow(on_pixels(values, pixels, grid), **placed, **style)
    axes.set(xlim=sorted(x), ylim=sorted(y))
    axes.tick_params(labelsize=8.5)
    if grid.crs.is_geographic:
        axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
        axes.set_aspect(1 / max(0.1, np.cos(np.radians(y.mean()))))
        draw_scale_bar(axes, y.mean(), framed=True)
    else:
        metres = grid.crs.axis_info[0].unit_conversion_factor
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda place, _: f"{place * metres / 1000:g}")
        axes.set(xlabel="Easting (km)", ylabel="Northing (km)")
        # Web Mercator and its like stretch distances.
        lon, lat = grid.lon_lat(x.mean(), y.mean())
        stretch = pyproj.Proj(grid.crs).get_factors(float(lon), float(lat)).parallel_scale
        draw_scale_bar(axes, metres=metres / stretch, framed=True)
    return drawn


def draw_cities(axes: Any) -> None:
    """A cross for each, since a dot would pass for a station."""
    from matplotlib.patheffects import withStroke

    halo = [withStroke(linewidth=2.4, foreground="white")]
    for city, (lat, lon) in LANDMARKS.items():
        place, leftward = project(lon, lat), lon > -112
        axes.plot(*place, "+", color="#222", markersize=5, markeredgewidth=0.9, path_effects=halo)
        axes.annotate(
            city,
            place,
            (-4 if leftward else 4, 3),
            textcoords="offset points",
            fontsize=8.5,
            style="italic",
            ha="right" if leftward else "left",
            path_effects=halo,
        )


def point_to_cities(axes: Any, with_names: bool) -> None:
    """For a map of stations: a cross for each city, and its name in the margin, off the dots."""
    for city, (lat, lon) in LANDMARKS.items():
        place = project(lon, lat)
        axes.plot(*place, "+", color="#222", markersize=6, markeredgewidth=0.9)
        if with_names:
            axes.annotate(
                city,
                place,
                (-0.02, place[1]),
                textcoords=("axes fraction", "data"),
                fontsize=8.5,
                style="italic",
                ha="right",
                va="center",
                arrowprops={
                    "arrowstyle": "-",
                    "color": "#999",
                    "linewidth": 0.5,
                    "relpos": (1, 0.5),
                },
            )


def draw_points(axes: Any, places: pd.DataFrame, values: Array, **style: Any) -> Any:
    """Points anywhere on Earth, on axes of longitude and latitude."""
    size = np.clip(30_000 / len(places), 2, 90)
    drawn = axes.scatter(
        places["lon"],
        places["lat"],
        size,
        values,
        plotnonfinite=True,
        edgecolors="#333",
        linewidths=size / 200,
        **style,
    )
    axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    axes.locator_params("x", nbins=4)
    axes.set_aspect(1 / max(0.1, np.cos(np.radians(places["lat"].mean()))), adjustable="datalim")
    return drawn


def draw_scale_bar(
    axes: Any, lat: float | None = None, metres: float = 1, framed: bool = False
) -> None:
    """For axes in units of so many `metres`; or, given a latitude, in degrees."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    km_per_unit = metres / 1000 if lat is None else _KM_PER_DEGREE * np.cos(np.radians(lat))
    axes.autoscale_view()
    at_most_km = np.ptp(axes.get_xlim()) * km_per_unit / 3
    power = 10 ** np.floor(np.log10(at_most_km))
    km = max(step * power for step in (1, 2, 5) if step * power <= at_most_km)
    bar = AnchoredSizeBar(
        axes.transData,
        km / km_per_unit,
        f"{km:g} km",
        "lower left",
        frameon=framed,
        pad=0.5 if framed else 0.1,
        borderpad=0.5 if framed else 0.1,
        sep=4,
        label_top=True,
        fontproperties={"size": 8.5},
    )
    axes.add_artist(bar)


def colour_limits(name: str, values: Array) -> tuple[float, float]:
    """The range of the values; for what diverges, as far below zero as above it."""
    subject, ending = split_normal_column(name)
    if ending == "percentile":
        return 0.0, 100.0
    known = values[~np.isnan(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if ending == "percent":
        return 0.0, 200.0
    if ending in ("anomaly", "once_in") or subject == "water_balance":
        reach = max(abs(low), abs(high)) or 1.0
        return -reach, reach
    return low, high if high > low else low + 1


def colour_steps(column: Variable, count: int) -> list[str]:
    """Even steps along a column's colour map, as #rrggbb."""
    from matplotlib import colormaps, colors

    return [colors.to_hex(step) for step in colormaps[column.colours](np.linspace(0, 1, count))]


def class_labels(column: Variable) -> list[str]:
    """For the classes of "once in so many years", from the lowest to the highest."""
    rarities = column.classes[len(column.classes) // 2 :]
    spans = [*(f"{a} to {b} years" for a, b in pairwise(rarities)), f"{rarities[-1]} years or more"]
    sides = column.sides or ("Low", "High")
    low, high = ([f"{side}: once in {span}" for span in spans] for side in sides)
    return [*reversed(low), "Near normal", *high]


def class_edges(column: Variable) -> list[float]:
    """Between those classes. Once in exactly 3 years is rare on either side."""
    return [edge - 0.01 * np.sign(edge).item() for edge in column.classes]


def day_of_year_in_words(day_of_year: float, year: int) -> str:
    date = dt.date(year, 1, 1) + dt.timedelta(round(day_of_year) - 1)
    return f"{date.day} {date:%b}"
