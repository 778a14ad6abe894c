"""Whole runs on a few synthetic rows, whose right values can be worked out on paper."""

import pandas as pd
import pytest

import townmet
from support import load, settings, write


def run(folder, rows, elevation=700, **changes):
    targets = write(folder / "t.csv", f"id,lat,lon,elevation_m\nT,53,-113,{elevation}\n")
    header = "station_id,date,lat,lon,elevation_m,tmax,tmin,tdew,precip\n"
    inputs = write(folder / "in.csv", header + "\n".join(rows))
    summary = townmet.run(inputs, folder / "out", targets=targets, settings=settings(**changes))
    return summary, load(folder / "out").isel(township=0, time=0)


def test_a_corrected_place_redoes_its_days(tmp_path):
    other = "B,2023-07-01,53.1,-113,700,10,5,,"
    assert run(tmp_path, ["A,2023-07-01,52.9,-113,700,20,5,,", other])[1]["tmax"] == 15
    summary, day = run(tmp_path, ["A,2023-07-01,52.7,-113,700,20,5,,", other])
    assert (summary.days_written, day["tmax"]) == (1, 12.5)


def test_kriging_takes_5_degrees_a_km_off_temperature_and_2_off_the_dew_point(tmp_path):
    kriging = {"interpolation__method": "kriging", "output__extra": "vp"}
    _, day = run(tmp_path, ["A,2023-07-01,53.1,-113,700,25,15,12,"], 1700, **kriging)
    assert (day["tmax"], day["vp"]) == (20, pytest.approx(1.228))  # saturation at 10 C


@pytest.mark.parametrize(("tdew", "rejected"), [(21.9, 0), (22.1, 1)])
def test_a_dew_point_may_pass_tmin_but_not_tmax(tmp_path, tdew, rejected):
    summary, _ = run(tmp_path, [f"A,2023-07-01,53,-113,700,20,12,{tdew},"])
    assert summary.rows_rejected == rejected


def test_pcse_has_radiation_in_kilojoules(tmp_path):
    _, day = run(tmp_path, ["A,2023-07-01,53,-113,700,25,9,,2"], output__extra="precip")
    (path,) = townmet.export_archive(tmp_path / "out", tmp_path / "pcse", format="pcse")
    assert day["rs"] == pytest.approx(26.4, abs=0.1)  # 0.16 * 4 * an Ra of 41.3
    assert pd.read_csv(path, skiprows=8)["IRRAD"].item() == round(1000 * day["rs"].item())
