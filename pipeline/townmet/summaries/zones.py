"""Area-weighted means of townships over a user's polygons."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, some
from townmet.common.warning import warn
from townmet.summaries.zone_files import read_zones

_EQUAL_AREA = "+proj=cea +lat_ts=54 +ellps=GRS80"  # in which townships stay rectangles
_SLIVER = 1e-9  # of a zone's area: what rounding leaves along a shared edge


@dataclass(frozen=True)
class Zones:
    """Arrays that are given and returned have townships, or zones, along their last axis."""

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
        """Over the townships that have a value."""
        known = ~np.isnan(cells)
        covered = self.share_of(known)
        return self.share_of(np.where(known, cells, 0)) / np.where(covered > 0, covered, np.nan)

    def count(self, counts: Array, used: Array) -> Array:
        """The least among the townships used; where none is, the most among all the zone's."""
        found = np.zeros((len(counts), self.shares.shape[0]), "int32")
        for zone, members in enumerate(np.split(self.shares.indices, self.shares.indptr[1:-1])):
            most = counts[:, members].max(axis=1, initial=0, keepdims=True)
            if len(members):
                found[:, zone] = np.where(used[:, members], counts[:, members], most).min(axis=1)
        return found


def zones_over(
    townships: pd.DataFrame, path: Path, field: str | None, layer: str | None
) -> tuple[Zones, pd.DataFrame]:
    """The zones, and a table of their `outline`, centre and mean elevation."""
    if "south" not in townships:
        raise InputError("--zones needs townships, but this archive holds points from --targets.")
    outlines = read_zones(path, field, layer)
    shares = _shares(outlines.to_numpy(), townships)
    outside = list(outlines.index[shares.sum(axis=1) == 0])
    if len(outside) == len(outlines):
        raise InputError(
            f"Every zone of {path} lies outside the archive's townships: {some(outside)}. "
            "Is the file's coordinate reference system right?"
        )
    if outside:
        warn(
            f"These zones lie outside the archive's townships, and are blank: {some(outside, 20)}."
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
