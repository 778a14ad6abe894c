"""The products in real clients: compliance-checker, CDO, GDAL, PostGIS and Chromium; and fresh
installs.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

import townmet
from support import (
    HEADER,
    ROOT,
    SAMPLE,
    SAMPLE_STATIONS,
    box,
    cli,
    few_townships,
    load,
    make,
    output_of,
    program,
    query,
    sample,
    settings,
    update,
    write,
    zone_file,
)

pytestmark = pytest.mark.systems

PLACES = {
    "T053R24W4": (53.59, -113.5),
    "T024R01W5": (51.05, -114.07),
    "T001R01W4": (49.04, -110.07),
    "T126R12W6": (59.95, -119.95),
}


@pytest.fixture(scope="module")
def products(tmp_path_factory, archive, decades):
    folder = tmp_path_factory.mktemp("products")
    span = {"stations": SAMPLE_STATIONS, "start": "2024-01-01", "end": "2024-01-03"}
    accurate = townmet.load_settings(ROOT / "configs" / "alberta-accurate.toml")
    townmet.run(
        SAMPLE, folder / "accurate", targets=few_townships(folder), settings=accurate, **span
    )
    for model in ("angstrom_prescott", "supit_van_kappel"):
        chosen = settings(
            radiation__model=model,
            radiation__coefficients=dict.fromkeys("abc" if "supit" in model else "", 0.1),
        )
        townmet.run(
            SAMPLE,
            folder / model,
            targets=write(folder / "t.csv", "id,lat,lon\né,53,-113\nb,54,-113"),
            settings=chosen,
            **span,
        )
    townmet.hourly(folder / "accurate", folder / "hours.nc")
    townmet.hourly(folder / "accurate", folder / "utc.nc", utc=True, utc_offset=-6.5)
    grid = {"format": "netcdf-grid", "resolution_m": 5000}
    townmet.export_archive(
        archive, folder / "days.nc", variables="tmax,rs,quality", latest=True, **grid
    )
    townmet.export_archive(archive, folder / "months.nc", period="month", **grid)
    season = {"period": "season", "season": "12-25:03-31", "variables": "gdd,tmin,rs"}
    townmet.export_archive(archive, folder / "season.nc", **season, **grid)
    season |= {"variables": "precip,gdd", "normal": "1999-2008", "start": "2010-03-30"}
    townmet.export_archive(decades, folder / "running.nc", accumulate=True, **season, **grid)
    return [archive / "townmet_2024.nc", *folder.glob("*/*.nc"), *sorted(folder.glob("*.nc"))]


def test_compliance_checker_has_no_remark(products):
    checker = Path(sys.executable).with_name("compliance-checker")
    report = output_of(checker, "--test=cf:1.11", "--criteria", "strict", *products)
    assert report.count("All tests passed!") == len(products) == 10


def test_cdo_reads_the_values_with_no_warning(archive, products):
    for path in products:
        assert "warning" not in output_of(program("cdo"), "-s", "sinfon", path).lower()
    for name in ("tmax", "tmin_f"):
        found = output_of(
            program("cdo"),
            "-s",
            "outputf,%.2f",
            "-fldmax",
            "-seldate,2024-01-15",
            f"-selname,{name}",
            products[0],
        )
        assert float(found) == pytest.approx(load(archive)[name].sel(time="2024-01-15").max())


def test_cdo_finds_a_place_in_every_kind_of_file(archive, products, tmp_path):
    def at_edmonton(path, *steps):
        return output_of(
            program("cdo"), "-s", "outputf,%.2f", *steps, "-remapnn,lon=-113.5_lat=53.59", path
        )

    expected = load(archive)["tmax"].sel(township="T053R24W4")[-1].item()
    for path in (products[0], next(path for path in products if path.name == "days.nc")):
        assert float(at_edmonton(path, "-seldate,2024-02-10", "-selname,tmax")) == pytest.approx(
            expected
        )
    for path in products:
        output_of(program("cdo"), "-s", "remapnn,lon=-113.5_lat=53.59", path, tmp_path / "one.nc")


@pytest.mark.parametrize(("kind", "name"), [("geotiff", "t.tif"), ("netcdf-grid", "t.nc")])
def test_gdal_finds_each_townships_value_at_its_place(archive, tmp_path, kind, name):
    townmet.export_archive(
        archive,
        tmp_path / name,
        format=kind,
        variables=["tmax"],
        start="2024-01-15",
        end="2024-01-16",
    )
    info = json.loads(output_of(program("gdalinfo"), "-json", tmp_path / name))
    assert "10-TM" in info["coordinateSystem"]["wkt"] and info["geoTransform"][1] == 1000
    for code, (lat, lon) in PLACES.items():
        found = output_of(
            program("gdallocationinfo"), "-valonly", "-wgs84", tmp_path / name, lon, lat
        ).split()
        expected = (
            load(archive)["tmax"]
            .sel(township=code, time=["2024-01-15", "2024-01-16"])
            .fillna(-9999)
        )
        assert list(map(float, found)) == pytest.approx(expected.values, abs=1e-4)


@pytest.mark.parametrize(("kind", "name"), [("geotiff", "t.tif"), ("netcdf-grid", "t.nc")])
def test_a_raster_with_only_its_north_west_township_set(tmp_path, kind, name):
    inputs = write(tmp_path / "in.csv", HEADER + "A,2021-06-01,59.955,-119.96,20,5")
    townmet.run(inputs, tmp_path / "out", settings=settings(interpolation__radius_km=4))
    townmet.export_archive(tmp_path / "out", tmp_path / name, format=kind, variables=["tmax"])
    found = [
        output_of(program("gdallocationinfo"), "-valonly", "-wgs84", tmp_path / name, lon, lat)
        for lat, lon in PLACES.values()
    ]
    assert list(map(float, found)) == [-9999, -9999, -9999, 20]


@pytest.mark.parametrize("end", ["2023-12-22", "2024-02-10"], ids=["few bands", "many bands"])
def test_gdals_validator_accepts_the_geotiff(archive, tmp_path, end):
    townmet.export_archive(archive, tmp_path / "t.tif", format="geotiff", variables=["rs"], end=end)
    python = Path(program("gdalinfo")).with_name("python3")
    shown = output_of(
        python, "-m", "osgeo_utils.samples.validate_cloud_optimized_geotiff", tmp_path / "t.tif"
    )
    assert "is a valid cloud optimized GeoTIFF" in shown and "warning" not in shown


def test_gdals_validator_accepts_the_geopackage(archive, tmp_path):
    townmet.export_archive(archive, tmp_path / "a.gpkg", format="gpkg", latest=True)
    validator = [program("/usr/bin/python3"), "-m", "osgeo_utils.samples.validate_gpkg"]
    assert output_of(*validator, "--extra", "--warning-as-error", tmp_path / "a.gpkg") == ""


def test_ogr_reads_the_geopackage(archive, tmp_path):
    townmet.export_archive(archive, tmp_path / "t.gpkg", format="gpkg", latest=True)
    shown = output_of(
        program("ogrinfo"), tmp_path / "t.gpkg", "daily", "-spat", -113.501, 53.59, -113.5, 53.591
    )
    assert "Warning" not in shown and "NAD83" in shown and "date (Date) = 2024/02/10" in shown
    assert float(re.search(r"rs \(Real\) = (.*)", shown)[1]) == pytest.approx(
        load(archive)["rs"].sel(township="T053R24W4")[-1]
    )


def test_postgis_answers_a_point_query_and_a_reload_duplicates_nothing(archive, database):
    townmet.export_archive(archive, database, format="postgis", start="2024-02-09", min_stations=99)
    config = write(archive.parent / "load.toml", f'out = "{archive}"')
    shown = make("load", f"DATABASE_URL={database}", f"CONFIG={config}")
    assert "Wrote townmet_townships, townmet_daily" in shown and "s3cret" not in shown
    joined = "townmet_daily JOIN townmet_townships USING (township_id)"
    point = "ST_Contains(geom, ST_Point(-113.5, 53.59, 4269))"
    found = query(database, f"SELECT township_id, tmax FROM {joined} WHERE {point} ORDER BY date")
    assert found == [
        ("T053R24W4", None),
        ("T053R24W4", pytest.approx(load(archive)["tmax"].sel(township="T053R24W4")[-1].item())),
    ]
    assert query(database, "SELECT count(*) FROM townmet_daily") == [(2 * 7179,)]
    assert query(
        database,
        "SELECT count(*) FROM pg_indexes WHERE tablename = 'townmet_townships' AND indexdef LIKE "
        "'%gist%'",
    ) == [(1,)]
    townmet.export_archive(
        archive, database, format="postgis", period="month", townships="T053R24W4"
    )
    assert query(database, "SELECT rs_days, rs IS NULL FROM townmet_monthly ORDER BY date") == [
        (12, True),
        (31, False),
        (10, True),
    ]


def test_postgis_keeps_one_row_for_a_season_with_comments_and_a_view(decades, database, tmp_path):
    asked = {"period": "season", "season": "05-01:08-31", "start": "2009-01-01", "variables": "gdd"}
    asked |= {"normal": "1999-2008", "townships": "53-24-4"}
    for end in ("2009-06-01", "2009-12-31"):
        townmet.export_archive(
            decades, database, format="postgis", table_prefix="s_", end=end, **asked
        )
    expected = townmet.summarise(decades, end=end, **asked)["gdd_anomaly"].item()
    columns = "to_date, days, gdd_anomaly, GeometryType(geom)"
    assert query(database, f"SELECT {columns} FROM s_seasonal_map") == [
        (False, 123, expected, "POLYGON")
    ]
    comments = query(
        database, "SELECT description FROM pg_description WHERE objoid = 's_seasonal'::regclass"
    )
    assert ("Growing degree days above 5 °C (°C·days)",) in comments
    zones = zone_file(tmp_path / "z.geojson", **{"St. Anne's": box(-113.7, 53.55, -113.42, 53.68)})
    asked |= {"townships": None, "zones": zones, "zone_field": "name", "accumulate": True}
    townmet.export_archive(decades, database, format="postgis", table_prefix="s_", end=end, **asked)
    found = query(database, "SELECT zone_id, count(DISTINCT id) FROM s_zone_running_map GROUP BY 1")
    assert found == [("St. Anne's", 123)]


def test_postgis_warns_of_other_settings_and_a_role_with_grants_can_load(
    tmp_path, database, caplog
):
    for name, kt in (("one", 0.16), ("other", 0.19)):
        update(tmp_path, sample(end="2023-07-01"), name, radiation__kt=kt)
    townmet.export_archive(tmp_path / "one", database, format="postgis", table_prefix="g_")
    with psycopg.connect(database) as connection:
        connection.execute("CREATE ROLE loader LOGIN PASSWORD 'x'")
        connection.execute("GRANT ALL ON ALL TABLES IN SCHEMA public TO loader")
    as_loader = "postgresql://loader:x@" + database.partition("@")[2]
    for name, warned in (("one", False), ("other", True)):
        townmet.export_archive(tmp_path / name, as_loader, format="postgis", table_prefix="g_")
        assert ("radiation.kt is 0.16 there but 0.19 here" in caplog.text) == warned


def test_postgis_keeps_text_as_text_and_a_failed_load_changes_nothing(tmp_path, database):
    name = "'; drop table p_daily; --"
    inputs = write(tmp_path / "in.csv", HEADER + "A,2021-06-01,53,-113,20,5")
    townmet.run(
        inputs, tmp_path / "out", targets=write(tmp_path / "t.csv", f'id,lat,lon\n"{name}",53,-113')
    )
    townmet.export_archive(tmp_path / "out", database, format="postgis", table_prefix="p_")
    assert query(database, "SELECT township_id, GeometryType(geom) FROM p_townships") == [
        (name, "POINT")
    ]
    with psycopg.connect(database) as connection:
        connection.execute(
            "DELETE FROM p_townships; DELETE FROM p_daily; ALTER TABLE p_daily ADD CHECK (tmax < 0)"
        )
    with pytest.raises(townmet.TownmetError, match="Nothing was loaded"):
        townmet.export_archive(tmp_path / "out", database, format="postgis", table_prefix="p_")
    assert query(database, "SELECT count(*) FROM p_townships") == [(0,)]


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [("Pa55", "wrong", "postgis"), ("%2F", "%zz", "postgis"), ("", "", "csv")],
)
def test_a_password_never_shows(archive, database, tmp_path, old, new, kind):
    done = cli(
        "export",
        archive,
        "--format",
        kind,
        "--latest",
        "--out",
        database.replace(old, new),
        cwd=tmp_path,
    )
    assert (
        done.returncode and "error: " in done.stderr and "s3cret" not in done.stdout + done.stderr
    )


def test_the_report_in_a_browser(tmp_path):
    hostile = "<script>document.title='ran'</script>"
    rows = sample(end="2023-08-15").replace({"station_id": {"SYN001": hostile}})
    townmet.validate(write(tmp_path / "in.csv", rows), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    probe = """<script>onload = () => document.body.dataset.seen = [
        [...document.images].filter(image => image.naturalWidth > 500).length,
        document.documentElement.scrollWidth <= innerWidth,
        document.scripts.length].join()</script>"""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    address = write(tmp_path / "probed.html", page + probe).as_uri()
    shown = output_of(
        program("chromium"),
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        address,
    )
    assert 'data-seen="5,true,1"' in shown and "<title>townmet validation" in shown
    assert "&lt;script&gt;document.title" in shown and "With each station left out in turn" in shown


def test_installed_from_a_git_url_and_from_a_wheel_with_no_extras(tmp_path):
    output_of(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, command = ([tmp_path / "venv" / "bin" / name] for name in ("pip", "townmet"))
    output_of(*pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    for number, source in enumerate(
        [
            [
                "--no-compile",
                "--constraint",
                ROOT / "pipeline/townmet/service/site_files/constraints.txt",
                next(tmp_path.glob("*.whl")),
            ],
            ["--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}"],
        ]
    ):
        output_of(*pip, "install", "--quiet", *source)
        shown = output_of(
            *command,
            "run",
            SAMPLE,
            "--stations",
            SAMPLE_STATIONS,
            "--end",
            "2023-07-02",
            "--out",
            number,
            cwd=tmp_path,
        )
        assert "2 written" in shown
    assert "townmet.timer" in output_of(*command, "init", tmp_path / "site")
    done = subprocess.run(
        [*command, "map", "0", "--out", "m.png"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and 'pip install ".[plots]"' in done.stderr
