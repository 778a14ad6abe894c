"""`rh` is the stations' own mean, and an archive keeps its method."""

import json
import shutil

import netCDF4
import pandas as pd
import pytest

import townmet
from support import load, real, settings, write

# FAO-56's example 5 has these extremes, and a vapour pressure of 1.70 kPa.
ROW = {
    "station_id": "A",
    "lat": 50,
    "lon": -113,
    "tmax": 25,
    "tmin": 18,
    "rh_max": 82,
    "rh_min": 54,
}


def at_the_station(folder, date="2023-07-01", row=ROW, **changes):
    townmet.run(
        write(folder / "in.csv", pd.DataFrame([row | {"date": date}])),
        folder / "out",
        targets=write(folder / "here.csv", "id,lat,lon\nA,50,-113\n"),
        settings=settings(output__extra="rh,vp", **changes),
    )
    return load(folder / "out").isel(township=0)


@pytest.mark.parametrize(("more", "rh"), [({}, 68), ({"rh_mean": 71}, 71)])
def test_it_is_the_measured_mean_or_the_middle_of_the_extremes(tmp_path, more, rh):
    values = at_the_station(tmp_path, row=ROW | more)
    assert values["rh"].item() == rh and values["vp"].item() == pytest.approx(1.70, abs=0.005)
    assert "rh_mean" not in values


def test_an_archive_of_release_1_1_gets_no_step(tmp_path):
    at_the_station(tmp_path, interpolation__humidity="from_vp")
    with netCDF4.Dataset(
        shutil.copy(tmp_path / "out/townmet_2023.nc", tmp_path / "old.nc"), "a"
    ) as file:
        recorded = json.loads(file.townmet_settings)
        del recorded["interpolation.humidity"]  # which that release did not record
        file.townmet_settings = json.dumps(recorded)
    (tmp_path / "old.nc").replace(tmp_path / "out/townmet_2023.nc")
    rh = at_the_station(tmp_path, "2023-07-02")["rh"].to_numpy()
    assert rh[0] == rh[1] == pytest.approx(65.1, abs=0.1)
    with pytest.raises(townmet.InputError, match=r"interpolation\.humidity"):
        at_the_station(tmp_path, "2023-07-03", interpolation__humidity="mean")


@pytest.mark.parametrize("network", ["arizona_2016_2019", "manitoba_2022_2023"])
def test_from_real_extremes_it_is_within_4_points_of_the_mean(tmp_path, network):
    rows = pd.read_csv(real(f"networks/{network}.csv.gz"), dtype={"station_id": str})
    stations = real(f"networks/{network.partition('_')[0]}_stations.csv")
    places = pd.read_csv(stations, dtype={"station_id": str}).rename(columns={"station_id": "id"})
    townmet.run(
        write(
            tmp_path / "in.csv", rows[["station_id", "date", "tmax", "tmin", "rh_max", "rh_min"]]
        ),
        tmp_path / "out",
        stations=stations,
        targets=write(tmp_path / "places.csv", places[["id", "lat", "lon"]]),
        settings=settings(output__extra="rh"),
    )
    rh = load(tmp_path / "out")["rh"].to_series()
    measured = rows.set_index([pd.to_datetime(rows["date"]), "station_id"])["rh_mean"]
    assert abs((rh - measured.rename_axis(rh.index.names)).mean()) < 4
