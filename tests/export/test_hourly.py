import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import townmet
from support import HEADER, cli, load, write


@pytest.mark.parametrize("date", ["2024-03-10", "2024-06-21", "2024-11-03"])
def test_days_have_24_hours_also_when_clocks_change(tmp_path, date):
    townmet.run(write(tmp_path / "in.csv", HEADER + f"A,{date},53,-113,20,5"), tmp_path / "out")
    hours = pd.read_csv(
        townmet.hourly(tmp_path / "out", tmp_path / "h.csv", townships=["T053R24W4"]),
        parse_dates=["time"],
    )
    day = load(tmp_path / "out").sel(township="T053R24W4").squeeze()
    assert hours["time"].tolist() == list(pd.date_range(date, periods=24, freq="h", tz="Etc/GMT+7"))
    assert hours["rs"].sum() == pytest.approx(day["rs"].item(), abs=1e-3)
    sun = pvlib.solarposition.get_solarposition(
        hours["time"] + pd.Timedelta("30min"), day["lat"].item(), day["lon"].item()
    )
    assert hours["rs"].argmax() == sun["elevation"].argmax()
    assert (hours["rs"][sun["elevation"].to_numpy() < -6] == 0).all() and (
        hours["rs"][sun["elevation"].to_numpy() > 1] > 0
    ).all()


def test_netcdf_hours_sum_to_their_days(archive, tmp_path):
    span = {"start": "2023-12-31", "end": "2024-01-02"}
    hours = xr.load_dataset(townmet.hourly(archive, tmp_path / "h.nc", **span))
    days = load(archive).sel(time=slice(*span.values()))
    assert (
        hours["rs"].dims == ("time", "township") and hours["time"].attrs["utc_offset"] == "-07:00"
    )
    assert (hours["time_bounds"].diff("bounds") == np.timedelta64(1, "h")).all()
    np.testing.assert_allclose(
        hours["rs"].resample(time="D").sum(skipna=False), days["rs"], atol=1e-4
    )
    np.testing.assert_allclose(
        hours["temperature"].resample(time="D").max(),
        days["tmax"].where(days["rs"].notnull()),
        atol=0.01,
    )


@pytest.mark.parametrize(("offset", "warned"), [(-7, False), (7, True)])
def test_a_clock_far_from_the_sun_gets_a_warning(archive, tmp_path, caplog, offset, warned):
    townmet.hourly(archive, tmp_path / "h.csv", townships="T053R24W4", utc_offset=offset)
    assert ("about -8 by the sun" in caplog.text) == warned


@pytest.mark.parametrize("offset", [-7, -6.5])
def test_utc_gives_the_same_hours_on_another_clock(archive, tmp_path, caplog, offset):
    options = {"townships": "T053R24W4", "start": "2024-02-10", "utc_offset": offset}
    in_utc = xr.load_dataset(townmet.hourly(archive, tmp_path / "u.nc", utc=True, **options))
    assert not caplog.text
    local = xr.load_dataset(townmet.hourly(archive, tmp_path / "l.nc", **options))
    assert "Add `utc`" in caplog.text
    assert ((local["time"].values - in_utc["time"].values) / np.timedelta64(1, "h") == offset).all()
    np.testing.assert_equal(local["rs"].values, in_utc["rs"].values)
    rows = pd.read_csv(townmet.hourly(archive, tmp_path / "u.csv", utc=True, **options))
    assert pd.to_datetime(rows["time"]).tolist() == list(in_utc.indexes["time"].tz_localize("UTC"))


def test_one_township_over_three_year_files(tmp_path):
    rows = HEADER + "".join(f"A,{year}-12-31,53.5,-113.5,-2,-9\n" for year in (2019, 2020, 2021))
    codes = write(tmp_path / "codes.txt", "T053R24W4")
    townmet.run(write(tmp_path / "in.csv", rows), tmp_path / "out", targets=codes)
    assert cli("hourly", tmp_path / "out", "--out", tmp_path / "h.nc").returncode == 0
    assert xr.load_dataset(tmp_path / "h.nc")["temperature"].count() == 3 * 24
