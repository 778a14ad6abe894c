"""Means over polygons, against areas measured on the ellipsoid."""

import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

import townmet
from support import GEOD, box, load, write, zone_file
from townmet import summarise

DAY = {"start": "2024-01-15", "end": "2024-01-15"}
COUNTY = (-114.2, 52.9, -113.1, 53.7)


def overlaps(west, south, east, north):
    """Each township's area within a rectangle [m2]."""
    edges = townmet.list_townships()
    w, e = (edges[side].clip(west, east) for side in ("west", "east"))
    s, n = (edges[side].clip(south, north) for side in ("south", "north"))
    return np.array(
        [
            abs(GEOD.polygon_area_perimeter([w, e, e, w], [s, s, n, n])[0])
            for w, s, e, n in zip(w, s, e, n, strict=True)
        ]
    )


def test_an_index_is_worked_out_by_township_and_then_weighted_by_area(archive, tmp_path):
    day = load(archive).sel(time=DAY["start"])
    mean, weights = ((day["tmax"] + day["tmin"]) / 2).values, overlaps(*COUNTY)
    inside = weights > 1
    base = float(np.median(mean[inside]))
    zones = zone_file(tmp_path / "z.geojson", county=box(*COUNTY))
    found = summarise(archive, zones=zones, zone_field="name", variables="gdd", base_c=base, **DAY)
    expected = np.average((mean - base).clip(0)[inside], weights=weights[inside])
    assert expected > 0.05 and found["gdd"].item() == pytest.approx(expected, abs=0.0051)
    assert found["gdd_coverage"].item() == pytest.approx(1, abs=0.001)


def test_gaps_lower_the_coverage_and_not_the_mean(archive, tmp_path):
    day, weights = load(archive).sel(time=DAY["start"]), overlaps(*COUNTY)
    limit = float(np.median(day["tmax_c"][weights > 1]))
    used = (day["tmax_c"] <= limit).values
    zones = zone_file(tmp_path / "z.geojson", county=box(*COUNTY))
    found = summarise(
        archive, zones=zones, zone_field="name", variables="tmax", max_closest_km=limit, **DAY
    )
    expected = np.average(day["tmax"][used], weights=weights[used])
    assert found["tmax"].item() == pytest.approx(expected, abs=0.0051)
    assert found["tmax_coverage"].item() == pytest.approx(
        weights[used].sum() / weights.sum(), abs=0.001
    )


def test_a_zones_normal_is_of_the_townships_that_have_data(decades, tmp_path):
    """The archive has three townships of the rectangle."""
    edges = (-113.7, 53.55, -113.42, 53.68)
    zones = zone_file(tmp_path / "z.geojson", county=box(*edges))
    asked = {"variables": "gdd", "period": "year", "normal": "1999-2008", "end": "2009-12-31"}
    found = summarise(decades, zones=zones, zone_field="name", **asked)
    each = summarise(decades, **asked)
    areas = overlaps(*edges)
    weights = areas[townmet.list_townships().index.get_indexer(each["township"].values)]
    for name in ("gdd", "gdd_normal", "gdd_anomaly"):
        expected = np.average(each[name][:, 1:4], axis=1, weights=weights[1:4])
        np.testing.assert_allclose(found[name][:, 0], expected, atol=0.011)
    np.testing.assert_allclose(found["gdd_coverage"], weights.sum() / areas.sum(), atol=0.001)


@pytest.mark.parametrize(("name", "crs"), [("z.shp", "EPSG:3400"), ("z.gpkg", "EPSG:26912")])
def test_any_format_and_projection_gives_the_same(archive, tmp_path, name, crs):
    to_metres = pyproj.Transformer.from_crs("EPSG:4269", crs, always_xy=True).transform
    outline = shapely.transform(
        shapely.box(*COUNTY).segmentize(0.01), lambda xy: np.column_stack(to_metres(*xy.T))
    )
    shapes, names = shapely.to_wkb([outline]), [np.array([7.0])]
    pyogrio.raw.write(tmp_path / name, shapes, names, ["name"], geometry_type="Polygon", crs=crs)
    found, plain = (
        summarise(archive, zones=path, zone_field="name", **DAY)
        for path in (tmp_path / name, zone_file(tmp_path / "z.geojson", county=box(*COUNTY)))
    )
    assert found["zone"].item() == "7"
    assert found["tmax"].item() == pytest.approx(plain["tmax"].item(), abs=0.011)


def test_invalid_and_outside_zones_are_named(archive, tmp_path, caplog):
    bow_tie = [(-114, 52), (-113, 53), (-113, 52), (-114, 53)]
    zones = zone_file(tmp_path / "z.geojson", Bow=bow_tie, Regina=box(-105, 50, -104, 51))
    found = summarise(archive, zones=zones, zone_field="name", **DAY)
    assert "mended: Bow (self-intersection)" in caplog.text and "blank: Regina" in caplog.text
    assert found["tmax"][0].isnull().values.tolist() == [False, True]
    assert found["tmax_coverage"][0].values == pytest.approx([1, 0], abs=0.001)


def test_a_file_that_cannot_give_zones_says_why(archive, tmp_path):
    good = zone_file(tmp_path / "z.geojson", county=box(*COUNTY))
    point = json.loads(good.read_text())
    point["features"][0]["geometry"] = {"type": "Point", "coordinates": [-113, 53]}
    for zones, field, message in [
        (good, "county", "no field county. Its fields: name"),
        (write(tmp_path / "p.geojson", json.dumps(point)), "name", "not polygons"),
        (write(tmp_path / "t.gpkg", "text"), "name", "cannot be read"),
        (zone_file(tmp_path / "far.geojson", far=box(5, 50, 6, 51)), "name", "outside"),
    ]:
        with pytest.raises(townmet.InputError, match=message):
            summarise(archive, zones=zones, zone_field=field, **DAY)
