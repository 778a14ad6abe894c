"""One variable on one day, as a picture for a bulletin."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_date
from townmet.common.errors import InputError, require_extra
from townmet.common.files import PathLike, replacing
from townmet.elements.catalogue import variable_named
from townmet.elements.variables import Quality
from townmet.summaries.selection import latest_day, select
from townmet.townships.survey import list_townships

_CITIES = {
    "Edmonton": (53.55, -113.49),
    "Calgary": (51.05, -114.07),
    "Lethbridge": (49.69, -112.84),
    "Medicine Hat": (50.04, -110.68),
    "Red Deer": (52.27, -113.81),
    "Grande Prairie": (55.17, -118.80),
    "Fort McMurray": (56.73, -111.38),
    "High Level": (58.52, -117.14),
}

_NO_DATA = "#d4d4d4"


def draw_map(
    archive: PathLike,
    out: PathLike,
    *,
    date: DateLike | None = None,
    variable: str = "rs",
    title: str | None = None,
) -> Path:
    """Draw one variable as a map.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    out
        A .png, .svg or .pdf file.
    date
        The day, as a date or YYYY-MM-DD. By default the latest with data.
    variable
        A variable or flag, such as `tmax` or `tmax_c`.
    title
        A line above the heading.

    Returns
    -------
    Path
        The file written.

    Raises
    ------
    InputError
        For a day or variable that the archive lacks, or without the extra `plots`.
    """
    require_extra("plots", "matplotlib")
    from matplotlib.figure import Figure

    path, day = Path(out), as_date(latest_day(archive) if date is None else date, "--date")
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path} should end in .png, .svg or .pdf.")
    selection = select(archive, day, day, variables=variable)
    name = selection.variables[0]
    values = next(selection.by_time([name])).values[name][0].astype(float)
    figure = Figure(figsize=(6.2, 8.6), layout="constrained")
    axes = figure.subplots()
    style = _style(name, values)
    if selection.are_townships:
        drawn = draw_townships(axes, selection.targets, array=values, **style)
        draw_cities(axes)
    else:
        drawn = draw_points(axes, selection.targets, values, **style)
    _explain(figure, axes, drawn, name, values)
    heading = f"{variable_named(name).long_name}\n{day.day} {day:%B %Y}"
    figure.suptitle(f"{title}\n{heading}" if title else heading, fontsize=12, parse_math=False)
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return path


def _style(name: str, values: Array) -> dict[str, Any]:
    from matplotlib import colormaps, colors

    scale = colormaps[variable_named(name).colours].with_extremes(bad=_NO_DATA)
    steps = np.unique(values)
    if variable_named(name).decimals or len(steps) > 16:
        return {"cmap": scale}
    return {
        "cmap": scale,
        "norm": colors.BoundaryNorm(np.append(steps, steps[-1] + 1) - 0.5, scale.N),
    }


def _explain(figure: Any, axes: Any, drawn: Any, name: str, values: Array) -> None:
    from matplotlib.patches import Patch

    missing = np.isnan(values)
    if missing.any():
        axes.legend(
            handles=[Patch(facecolor=_NO_DATA, label="No data")], loc="lower left", frameon=False
        )
    if missing.all():
        return
    bar = figure.colorbar(drawn, ax=axes, shrink=0.55, label=variable_named(name).label)
    if (edges := getattr(drawn.norm, "boundaries", None)) is not None:
        steps = np.unique(values).astype(int).tolist()
        labels = [_meaning(step) if name == "quality" else str(step) for step in steps]
        bar.set_ticks((edges[:-1] + edges[1:]) / 2, labels=labels)
        bar.minorticks_off()


def _meaning(flags: int) -> str:
    return ",\n".join(str(flag.name).replace("_", " ") for flag in Quality(flags)) or "no flag"


def project(lon: Any, lat: Any) -> Any:
    """Alberta 10-TM."""
    import pyproj

    return pyproj.Transformer.from_crs("EPSG:4269", "EPSG:3400", always_xy=True).transform(lon, lat)


def draw_townships(axes: Any, townships: pd.DataFrame, **style: Any) -> Any:
    """The townships, over the rest of the province in a faint tint."""
    from matplotlib.collections import PolyCollection

    for part, look in ((list_townships(), {"facecolor": "#f3f3f3"}), (townships, style)):
        corners = project(
            part[["west", "east", "east", "west"]].to_numpy(),
            part[["south", "south", "north", "north"]].to_numpy(),
        )
        drawn = axes.add_collection(
            PolyCollection(list(np.dstack(corners)), edgecolors="face", linewidths=0.3, **look)
        )
    axes.set(aspect="equal")
    axes.margins(0.03)
    axes.set_axis_off()
    return drawn


def draw_cities(axes: Any) -> None:
    from matplotlib.patheffects import withStroke

    for city, (lat, lon) in _CITIES.items():
        place, leftward = project(lon, lat), lon > -112
        axes.plot(*place, "o", color="white", markeredgecolor="black", markersize=4.5)
        axes.annotate(
            city,
            place,
            (-5 if leftward else 5, 3),
            textcoords="offset points",
            fontsize=8.5,
            ha="right" if leftward else "left",
            path_effects=[withStroke(linewidth=2.2, foreground="white")],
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
    axes.set_aspect(1 / max(0.1, np.cos(np.radians(places["lat"].mean()))), adjustable="datalim")
    return drawn
