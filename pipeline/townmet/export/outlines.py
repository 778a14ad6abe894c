"""The shapes of townships, points and zones, for the formats that have geometry."""

import numpy as np
import pandas as pd

from townmet.common.arrays import Array


def geometry_type(targets: pd.DataFrame) -> str:
    if "outline" in targets:
        return "MultiPolygon"
    return "Polygon" if "south" in targets else "Point"


def shapes_of(targets: pd.DataFrame) -> Array:
    """As shapely's geometries, in longitude and latitude."""
    import shapely

    if "outline" in targets:
        return np.array(
            [shapely.multipolygons(shapely.get_parts(zone)) for zone in targets["outline"]]
        )
    if "south" in targets:
        return shapely.box(*targets[["west", "south", "east", "north"]].to_numpy().T)
    return shapely.points(targets[["lon", "lat"]].to_numpy())


def well_known_texts(targets: pd.DataFrame) -> list[str]:
    """Only zones need shapely for this."""
    if "outline" in targets:
        return [shape.wkt for shape in shapes_of(targets)]
    if "south" in targets:
        edges = targets[["west", "south", "east", "north"]].to_numpy()
        return [f"POLYGON(({w} {s},{e} {s},{e} {n},{w} {n},{w} {s}))" for w, s, e, n in edges]
    return [f"POINT({x} {y})" for x, y in targets[["lon", "lat"]].to_numpy()]
