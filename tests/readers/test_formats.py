import gzip
import json
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import townmet
from support import HEADER, real, tidy, write

INVENTORY = "formats/Station Inventory EN.csv"


@pytest.mark.parametrize(
    ("name", "count", "mean"),
    [
        ("en_climate_daily_AB_3050519_2021_P1D.csv", 364, 9.531),
        ("fr_climat_quotidiennes_QC_7022579_2006_P1D.csv", 365, 12.510),
        ("eng-daily-01012010-12312010.csv", 365, 9.418),
        ("eccc-resaved-banff.csv", 2539, 9.129),
        ("eccc-resaved-calgary.csv", 2502, 11.100),
        ("geomet-climate-daily.csv", 3553, 11.132),
        ("Jasper_Daily_Weather_Data.csv", 1097, 10.570),
    ],
)
def test_real_files(tmp_path, name, count, mean):
    stations = write(
        tmp_path / "s.csv", "station_id,name,lat,lon\n3053536,JASPER WARDEN,52.93,-118.03"
    )
    table, findings = tidy(tmp_path, real(f"formats/{name}"), stations=stations)
    read = [
        *table["tmax"].dropna(),
        *findings.query("check == 'order' and variable == 'tmax'")["value"],
    ]
    assert (len(read), np.mean(read)) == pytest.approx((count, mean), abs=5e-4)
    assert table["precip"].count() > 300 and table["lon"].max() < 0


def test_a_file_with_mean_temperature_alone_is_refused():
    with pytest.raises(townmet.InputError, match=r"Banff_CS.* has no column for tmax, tmin"):
        townmet.check(real("formats/Banff_CS-20140201-20140531.csv"))


def ghcn_list(folder, *ids):
    lines = [
        f"{name} {53 + k:8.4f} {-113:9.4f} {-999.9 if k else 650:6.1f} AB {'PLACE':30}"
        for k, name in enumerate(ids)
    ]
    return write(folder / "ghcnd-stations.txt", "\n".join(lines))


def test_ghcn_fixed_width(tmp_path):
    path = real("formats/USC00411885.dly")
    cells = [
        line[at : at + 8]
        for line in path.read_text().splitlines()
        if line[17:21] == "TMAX"
        for at in range(21, 269, 8)
    ]
    expected = [int(cell[:5]) / 10 for cell in cells if cell[:5] != "-9999" and cell[6] == " "]
    table, findings = tidy(tmp_path, path, stations=ghcn_list(tmp_path, "USC00411885"))
    assert table["tmax"].dropna().tolist() == expected
    assert set(table["elevation_m"]) == {650} and "flag" in set(findings["check"])


def test_ghcn_by_year(tmp_path):
    raw = pd.read_csv(real("formats/1800.csv"), header=None)
    table, _ = tidy(
        tmp_path, real("formats/1800.csv"), stations=ghcn_list(tmp_path, *raw[0].unique())
    )
    expected = raw[(raw[2] == "TMAX") & raw[5].isna()][3] / 10
    assert (table["tmax"].count(), table["tmax"].sum()) == pytest.approx(
        (len(expected), expected.sum())
    )


@pytest.mark.parametrize(
    "text",
    [
        "CA003019001,20200101,TMAX,-55,,,C,\nCA003019001,20200101,TMIN,-120,,,C,\n",
        "CAN03019001,20200101,TMAX,-55,,,C,\nCAN03019001,20200101,TMIN,-120,,,C,\n",
        "Station ID,date,tmax,tmin\n77,2020-01-01,-5.5,-12\n",
    ],
    ids=["ghcn", "newer ghcn", "eccc's internal id"],
)
def test_other_ids_of_a_station_are_found_in_the_inventory(tmp_path, text):
    inventory = write(
        tmp_path / "inventory.csv",
        "Modified Date: 2020-02-01\n"
        "Name,Climate ID,Station ID,Latitude (Decimal Degrees),Longitude (Decimal Degrees)\n"
        "SYNTHETIC A,3019000,76,52,-112\nSYNTHETIC B,3019001,77,53,-113\n",
    )
    table, _ = tidy(tmp_path, write(tmp_path / "2020.csv", text), stations=inventory)
    found = table[["tmax", "tmin", "name", "lat"]].to_numpy().tolist()
    assert found == [[-5.5, -12, "SYNTHETIC B", 53]]


def test_other_ids_are_found_in_the_real_inventory(tmp_path):
    for station in ("CA003010010", "CAN03010010"):
        text = f"{station},20200101,TMAX,-55,,,C,\n{station},20200101,TMIN,-120,,,C,\n"
        table, _ = tidy(tmp_path, write(tmp_path / "2020.csv", text), stations=real(INVENTORY))
        assert table[["tmax", "tmin", "name"]].to_numpy().tolist() == [[-5.5, -12, "ABEE AGDM"]]
    inputs = write(tmp_path / "in.csv", "Station ID,date,tmax,tmin\n27378,2021-07-01,9,1")
    table, _ = tidy(tmp_path, inputs, stations=real(INVENTORY))
    assert table[["station_id", "name"]].to_numpy().tolist() == [["3050519", "BANFF CS"]]


def test_places_and_elevations_from_real_lists(tmp_path):
    table, _ = tidy(
        tmp_path, real("formats/en_climate_daily_AB_3050519_2021_P1D.csv"), stations=real(INVENTORY)
    )
    assert table["elevation_m"][0] == pytest.approx(1397, abs=1)
    inputs = write(tmp_path / "in.csv", "station_id,date,tmax,tmin\n7014160,2020-01-01,1,0")
    table, _ = tidy(tmp_path, inputs, stations=real("formats/climate-stations.geojson"))
    assert table[["lat", "lon", "elevation_m"]].iloc[0].tolist() == pytest.approx(
        [45.8094, -73.4347, 21], abs=1e-4
    )


def test_an_ambiguous_name_lists_the_candidates_and_a_later_list_settles_it(tmp_path):
    inputs = write(
        tmp_path / "in.csv",
        "Station Name,Date (Local Standard Time),Air Temp. Max. (°C),Air Temp. Min. "
        "(°C)\nOlds,03-Oct-19,9,1",
    )
    both = write(
        tmp_path / "a.csv", "station_id,name,lat,lon\n1,OLDS,51.7,-114.1\n2,Olds,51.8,-114.1"
    )
    with pytest.raises(townmet.InputError, match=r"1 OLDS at 51.7.*2 Olds at 51.8"):
        townmet.check(inputs, stations=both)
    table, _ = tidy(
        tmp_path,
        inputs,
        stations=[both, write(tmp_path / "b.csv", "station_id,name,lat,lon\n2,Olds,51.8,-114.1")],
    )
    assert table[["station_id", "date"]].to_numpy().tolist() == [["2", "2019-10-03"]]


@pytest.mark.parametrize(
    ("use_estimated", "expected"), [(True, [1, 2, np.nan]), (False, [1, np.nan, np.nan])]
)
def test_the_sources_own_flags_in_geojson(tmp_path, use_estimated, expected):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [-113.5, 53.5]},
            "properties": {
                "CLIMATE_IDENTIFIER": "0012",
                "LOCAL_DATE": f"2020-01-0{day} 00:00:00",
                "LATITUDE": 533000000,
            }
            | {"MAX_TEMPERATURE": day, "MAX_TEMPERATURE_FLAG": flag, "MIN_TEMPERATURE": None},
        }
        for day, flag in enumerate([None, "E", "M"], 1)
    ]
    inputs = write(
        tmp_path / "in.json", '{"features": [\n' + ",\n".join(map(json.dumps, features)) + "]}"
    )
    table, findings = tidy(tmp_path, inputs, input__use_estimated=use_estimated)
    np.testing.assert_equal(table["tmax"].to_numpy(), expected)
    assert (table["station_id"][0], table["lat"][0], findings["line"].max()) == ("0012", 53.5, 4)


def time_series():
    kelvin = {"standard_name": "air_temperature", "units": "K"}
    values = np.array([[280.15, 281.15], [290.15, np.nan]])
    return xr.Dataset(
        {
            "hi": (("site", "time"), values, kelvin | {"cell_methods": "time: maximum"}),
            "lo": (("time", "site"), values.T - 5, kelvin | {"cell_methods": "time: minimum"}),
            "code": ("site", np.array([b"A", b"B"]), {"cf_role": "timeseries_id"}),
        },
        {
            "time": pd.date_range("2020-01-01", periods=2),
            "lat": ("site", np.float32([53.1, 54])),
            "lon": ("site", [-113.0, -114]),
        },
    )


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC", "contiguous", "indexed"])
def test_cf_time_series(tmp_path, layout):
    data = time_series()
    if layout.islower():
        flat = (
            data[["hi", "lo"]]
            .reset_coords(drop=True)
            .stack(obs=("site", "time"))
            .reset_index("obs")
            .drop_vars("site")
        )
        counts = ("site", [2, 2], {"sample_dimension": "obs"})
        index = ("obs", [0, 0, 1, 1], {"instance_dimension": "site"})
        data = flat.assign(code=data["code"], link=counts if layout == "contiguous" else index)
    data.to_netcdf(tmp_path / "in.nc", format=layout if layout.isupper() else None)
    table, _ = tidy(tmp_path, tmp_path / "in.nc")
    expected = [
        ["A", "2020-01-01", 7, 2, 53.1],
        ["A", "2020-01-02", 8, 3, 53.1],
        ["B", "2020-01-01", 17, 12, 54],
    ]
    assert table.dropna(subset="tmax").iloc[:, :5].to_numpy().tolist() == expected


def test_a_single_station_and_its_flags_in_netcdf(tmp_path):
    data = (
        time_series()
        .isel(site=0)
        .assign(qc=("time", [0, 1], {"flag_values": [0, 1], "flag_meanings": "good failed"}))
    )
    data["hi"].attrs["ancillary_variables"] = "qc"
    data.to_netcdf(tmp_path / "in.nc")
    np.testing.assert_equal(tidy(tmp_path, tmp_path / "in.nc")[0]["tmax"].to_numpy(), [7, np.nan])
    with netCDF4.Dataset(tmp_path / "in.nc", "a") as file:
        file["hi"].units = "furlongs"
    with pytest.raises(townmet.InputError, match="unknown unit"):
        townmet.check(tmp_path / "in.nc")


def test_a_column_map_and_its_unit_leave_other_files_alone(tmp_path):
    mapped = write(tmp_path / "a.csv", "Site,When,lat,lon,Hi,Lo\nA,2020-07-01,53,-113,68,50")
    own = write(tmp_path / "b.csv", HEADER + "B,2020-07-01,54,-113,20,10")
    columns = {"station_id": "site", "date": "When", "tmax": "Hi", "tmin": "Lo"}
    table, _ = tidy(tmp_path, mapped, own, input__columns=columns, input__units__temperature="F")
    assert table[["tmax", "tmin"]].to_numpy().tolist() == [[20, 10], [20, 10]]


def test_a_folder_of_packed_and_mixed_files(tmp_path):
    folder = tmp_path / "downloads [1]"
    write(
        folder / "deep" / "a.csv.gz", gzip.compress(b"station_id,date,tmax,tmin\nA,2020-01-01,1,0")
    )
    write(folder / "stations.csv", "station_id,lat,lon\nA,53,-113")
    write(folder / "README.txt", "Notes")
    with zipfile.ZipFile(folder / "more.zip", "w") as packed:
        packed.writestr("x/b.csv", HEADER + "B,2020-01-01,54,-113,2,0\nB,2020-01-02,54,-113,-2,0")
        packed.writestr("__MACOSX/x/._b.csv", b"\0\5")
    table, findings = tidy(tmp_path, folder)
    assert table["tmax"].dropna().tolist() == [1, 2]
    assert findings["file"][0].endswith("more.zip/x/b.csv")
    assert tidy(tmp_path, tmp_path / "down*" / "*.zip")[0]["tmax"].count() == 1


def test_noaas_daily_summaries_need_their_unit_and_keep_their_flags(tmp_path):
    text = "STATION,NAME,LATITUDE,LONGITUDE,DATE,TMAX,TMAX_ATTRIBUTES,TMIN,TMIN_ATTRIBUTES\n"
    text += (
        'CA001,Farm,53,-113,2020-03-01,  35,",,C", -42,",,C"\nCA002,Farm,54,-113,2020-03-01, '
        '451,",S,C", -18,"H,,C"'
    )
    with pytest.raises(townmet.InputError, match=r"input\.units\.temperature"):
        tidy(tmp_path, write(tmp_path / "in.csv", text))
    table, findings = tidy(tmp_path, tmp_path / "in.csv", input__units__temperature="0.1C")
    assert table["station_id"].tolist() == ["CA001", "CA002"]
    np.testing.assert_equal(table[["tmax", "tmin"]].to_numpy(), [[3.5, -4.2], [np.nan, -1.8]])
    assert findings["check"].tolist() == ["flag"]


def test_a_mistyped_column_map_and_unused_columns_are_named(tmp_path, caplog):
    path = write(
        tmp_path / "in.csv", "Site,date,lat,lon,tmax,tmin,Solar\nA,2021-06-01,53,-113,20,5,25"
    )
    chosen = townmet.load_settings(
        overrides={"input.columns": {"station_id": "site", "rs": "Solr"}}
    )
    assert townmet.check(path, settings=chosen).files["ignored"].tolist() == [("Solar",)]
    assert caplog.messages == ["input.columns.rs is 'Solr', but no file has such a column."]


def test_a_tidy_file_that_lands_among_the_inputs_gets_a_warning(tmp_path, caplog):
    folder = write(
        tmp_path / "in" / "a.csv", "station_id,date,lat,lon,tmax,tmin\nA,2021-06-01,53,-113,20,5"
    ).parent
    for place, warned in ((tmp_path, False), (folder, True)):
        townmet.check(folder, tidy=place / "tidy.csv")
        assert ("among the inputs" in caplog.text) == warned
