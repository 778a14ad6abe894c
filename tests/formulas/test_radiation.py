import inspect
import runpy

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pyet
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import townmet
from support import HEADER, ROOT, few_townships, load, real, sample, settings, write
from townmet import radiation as r
from townmet.formulas.radiation.registry import MODELS
from townmet.update.compute import derive
from townmet.update.methods import Methods

GIVEN = {
    "dumas": {"a": 1, "b": 0.1},
    "albrecht": {"a": 2, "b": 1.5},
    "supit_van_kappel": {"a": 0.07, "b": 0.4, "c": -0.2},
}


def refuse_to_compute(*_, **__):
    raise AssertionError("dask computed before it was asked to")


def test_fao56_examples_8_and_9():
    assert (r.extraterrestrial_radiation(-20, 246), r.daylight_hours(-20, 246)) == pytest.approx(
        (32.2, 11.7), abs=0.05
    )


def test_fao56_example_10():
    ra, hours = r.extraterrestrial_radiation(-22.9, 135), r.daylight_hours(-22.9, 135)
    assert (ra, hours, r.angstrom_prescott(7.1, hours, ra)) == pytest.approx(
        (25.1, 10.9, 14.5), abs=0.05
    )


def test_fao56_examples_15_and_20():
    ra = r.extraterrestrial_radiation(45.72, 196)
    found = ra, r.hargreaves_samani(26.6, 14.8, ra), r.clear_sky_radiation(ra, 200)
    assert found == pytest.approx((40.55, 22.29, 30.58), abs=0.01)
    assert r.reference_evapotranspiration(26.6, 14.8, ra) == pytest.approx(5.0, abs=0.05)
    assert r.reference_evapotranspiration(-20, -30, ra) == 0


def test_fao56_example_16():
    ra = r.extraterrestrial_radiation(13.73, 105)
    found = ra, r.hargreaves_samani(34.8, 25.6, ra, kt=0.19), r.clear_sky_radiation(ra, 2)
    assert found == pytest.approx((38.1, 21.9, 28.5), abs=0.06)


def test_polar_night_and_day():
    assert (
        r.extraterrestrial_radiation(70, 355),
        r.daylight_hours(70, 355),
        r.daylight_hours(70, 172),
    ) == (0, 0, 24)


@pytest.mark.parametrize("lat", [-45, 0, 49, 60])
def test_ra_agrees_with_pyet(lat):
    dates = pd.date_range("2021-01-01", "2021-12-31")
    ours = r.extraterrestrial_radiation(lat, dates.day_of_year.to_numpy())
    np.testing.assert_allclose(ours, pyet.extraterrestrial_r(dates, np.radians(lat)), atol=0.01)


def test_the_archive_matches_the_original_system_on_every_row(tmp_path):
    path = real("alberta/acis_township_export_2017_2019.csv")
    theirs = pd.read_csv(path, encoding="latin-1", parse_dates=["Date"]).set_index(
        ["Date", "Township"]
    )
    codes = write(tmp_path / "codes.txt", "\n".join(theirs.index.unique("Township")))
    townmet.run(path, tmp_path / "out", targets=codes)
    ours = load(tmp_path / "out")["rs"].to_series().loc[theirs.index]
    np.testing.assert_allclose(ours, theirs["Modelled Incoming Rad. Total (MJ/m2)"], atol=0.03)


@pytest.mark.parametrize(
    ("estimate", "by_hand"),
    [
        (r.annandale(26, 10, 40, 1000), 26.2912),
        (r.allen(26, 10, 40, 1000), 25.6416),
        (r.samani(26, 10, 40), 29.296),
        (r.bristow_campbell(26, 10, 40, 14, a=0.7, b=0.0055, c=2.5), 27.5041),
        (r.bristow_campbell_same_day(20, 10, 40, 12), 21.2636),
        (r.dumas(26, 10, 15, a=1, b=0.1), 25),
        (r.supit_van_kappel(26, 10, 40, 6, a=0.0652, b=0.466, c=0.298), 20.05),
        (r.albrecht(8, a=2, b=1.5), 14),
        (r.gago(10, 50, 4), 14.1876),
        (r.gago(20, 30, 9), 15.8796),
    ],
)
def test_formulas_worked_by_hand(estimate, by_hand):
    assert estimate == pytest.approx(by_hand, abs=2e-3)


def test_gagos_route_comes_near_his_table_5_for_sofia_in_april():
    means = r.gago_from_mean_temperature(9.3, 42.7, 4)
    assert means.rs / 3.6 == pytest.approx(4.2, abs=0.5)
    assert (means.tmax, means.tmin) == pytest.approx(
        (14.606, 3.994), abs=0.01
    )  # by hand from table 10
    assert np.isnan(r.gago(10, -30, 4))


@pytest.mark.parametrize("name", MODELS)
def test_every_model_is_public_and_stays_lazy(name):
    numbers = {"tmax": 20.0, "ra": 30.0, "lat": 50.0, "daylight_hours": 14.0}
    inputs = {key: numbers.get(key, 5.0) for key in MODELS[name].inputs}
    function, coefficients = getattr(r, name), GIVEN.get(name, {})
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = function(
            **{key: xr.DataArray(da.full(3, value)) for key, value in inputs.items()},
            **coefficients,
        )
    assert lazy.chunks and name in r.__all__
    np.testing.assert_allclose(lazy, float(function(**inputs, **coefficients)))


def test_the_grid_stays_lazy_until_it_is_written():
    stored = {
        name: (("township", "time"), da.full((4, 2), value, "int16", chunks=2))
        for name, value in (("tmax", 2660), ("tmin", 1480))
    }
    places = {
        name: ("township", np.full(4, value))
        for name, value in (("lat", 45.72), ("lon", 5.0), ("elevation", 200.0))
    }
    with dask.config.set(scheduler=refuse_to_compute):
        rs = derive(
            Methods.of(settings()), xr.Dataset(stored | places | {"day": ("time", [195, 196])})
        )["rs"]
    assert rs.chunks and rs[0, 0] == 2229  # FAO-56 example 15


@pytest.mark.parametrize("name", MODELS)
def test_every_model_gives_on_the_grid_what_it_gives_at_a_station_there(tmp_path, name, caplog):
    rows = sample("2023-12-10", "2024-01-20").query("station_id == 'SYN005'")
    targets = rows[["station_id", "lat", "lon", "elevation_m"]].head(1)
    chosen = settings(radiation__model=name, radiation__coefficients=GIVEN.get(name))
    inputs = write(tmp_path / "in.csv", rows)
    townmet.run(
        inputs, tmp_path / "out", targets=write(tmp_path / "t.csv", targets), settings=chosen
    )
    at_station = townmet.estimate(inputs, tmp_path / "e.csv", settings=chosen).set_index("date")[
        "rs_estimated"
    ]
    assert at_station.count() > 30
    # The grid works from stored values, and 0.001 kPa is over 1% of the humidity on a cold day.
    rounding = 0.02 if name == "prairie_humidity" else 0.0056
    on_grid = load(tmp_path / "out")["rs"].squeeze().sel(time=at_station.index)
    np.testing.assert_allclose(on_grid, at_station, atol=rounding)
    assert ("made for monthly means" in caplog.text) == (name in ("dumas", "albrecht", "gago"))


def test_a_gap_is_not_tomorrow_and_the_newest_day_uses_its_own_tmin(tmp_path):
    text = (
        HEADER + "A,2021-06-01,53,-113,20,10\nA,2021-06-03,53,-113,20,0\nA,2021-06-04,53,-113,20,14"
    )
    chosen = settings(
        radiation__model="bristow_campbell", radiation__coefficients={"a": 0.7, "b": 0.01, "c": 2}
    )
    found = townmet.estimate(write(tmp_path / "in.csv", text), tmp_path / "e.csv", settings=chosen)[
        "rs_estimated"
    ]
    ra = r.extraterrestrial_radiation(53, np.array([152, 154, 155]))
    np.testing.assert_allclose(
        found, 0.7 * (1 - np.exp(-0.01 * np.array([10, 13, 6]) ** 2)) * ra, atol=1e-3
    )


def test_the_trailing_mean_equals_a_rolling_one(tmp_path):
    rows = (
        sample().query("station_id == 'SYN002'").astype({"date": "datetime64[s]"}).set_index("date")
    )
    chosen = settings(radiation__model="bristow_campbell_same_day")
    found = townmet.estimate(
        write(tmp_path / "in.csv", rows.reset_index()), tmp_path / "e.csv", settings=chosen
    )
    spread = rows["tmax"] - rows["tmin"]
    ra = r.extraterrestrial_radiation(
        rows["lat"], rows.index.day_of_year, 365 + rows.index.is_leap_year
    )
    expected = (
        0.7
        * (1 - np.exp(-0.036 * np.exp(-0.154 * spread.rolling("30D").mean()) * spread**2.4))
        * ra
    )
    np.testing.assert_allclose(found["rs_estimated"], expected, atol=1e-3)


@pytest.mark.parametrize(("cap", "quality"), [("none", 4), ("clear_sky", 8)])
def test_radiation_above_clear_sky_is_flagged_or_capped(tmp_path, cap, quality):
    inputs = write(
        tmp_path / "in.csv", "station_id,date,lat,lon,tmax,tmin\nA,2021-06-01,53,-113,36,0"
    )
    targets = write(tmp_path / "t.csv", "id,lat,lon,elevation_m\nP,53,-113,0")
    townmet.run(inputs, tmp_path / "out", targets=targets, settings=settings(radiation__cap=cap))
    cell, ra = (
        load(tmp_path / "out").squeeze(),
        pyet.extraterrestrial_r(pd.to_datetime(["2021-06-01"]), np.radians(53)),
    )
    assert (cell["quality"], cell["rs"]) == pytest.approx(
        (quality, (0.96 if cap == "none" else 0.75) * ra.item()), abs=0.02
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radiation__model": "angstrom_prescott"}, "needs sunshine_h"),
        ({"radiation__model": "dumas"}, "needs the coefficients a, b"),
        ({"radiation__model": "bristow"}, "Did you mean bristow_campbell"),
        ({"radiation__model": "samani", "radiation__kt": 0.19}, "samani has no kt"),
        ({"radiation__coefficients": {"z": 1}}, "has z, but those of hargreaves_samani are kt"),
    ],
)
def test_a_model_says_what_it_lacks_before_any_work(tmp_path, changes, message):
    inputs = write(tmp_path / "in.csv", sample(end="2023-07-02").drop(columns="sunshine_h"))
    with pytest.raises(townmet.InputError, match=message):
        townmet.run(inputs, tmp_path / "out", settings=settings(**changes))
    assert not (tmp_path / "out").exists()


@given(
    st.floats(-60, 40), st.floats(0, 45), st.floats(0, 45), st.sampled_from([np.nan, 0, 0.3, 200])
)
def test_prairie_has_a_value_on_the_first_day_between_zero_and_clear_sky(tmin, spread, ra, precip):
    assert 0 <= r.prairie(tmin + spread, tmin, ra, 1000, precip) <= 0.77 * ra + 1e-9


def test_the_script_reproduces_prairies_coefficients():
    fitted = runpy.run_path(str(ROOT / "scripts" / "fit_prairie.py"))["fit"](real())
    parameters = inspect.signature(r.prairie).parameters
    assert fitted == pytest.approx({name: parameters[name].default for name in fitted}, abs=1e-3)


def test_blending_meets_the_pyranometer_and_fades_to_the_model(tmp_path):
    rows = [
        "P,2021-06-01,53,-113,20,11,10",
        "dead,2021-06-01,53.01,-113,20,11,0",
        "high,2021-06-01,53.02,-113,20,11,45",
    ]
    rows.append("T,2021-06-01,54.5,-113,20,11,")
    inputs = write(tmp_path / "in.csv", "station_id,date,lat,lon,tmax,tmin,rs\n" + "\n".join(rows))
    targets = write(
        tmp_path / "t.csv", "id,lat,lon\nat,53,-113\nmid,54.3,-113\nedge,54.79,-113\nbeyond,55,-113"
    )
    for name, blend in (("plain", False), ("blended", True)):
        townmet.run(
            inputs, tmp_path / name, targets=targets, settings=settings(radiation__blend=blend)
        )
    plain, blended = (load(tmp_path / name).squeeze() for name in ("plain", "blended"))
    at, mid, edge, beyond = (plain["rs"] - blended["rs"]).values
    assert blended["rs"][0] == pytest.approx(10, abs=0.011)
    assert at > mid > 0.2 > edge > beyond == 0
    assert blended["rs_n"].values.tolist() == [1, 1, 1, 0] and blended["rs_c"][0] == 0


def test_station_coefficients_are_interpolated(tmp_path):
    fits = "".join(
        f"[[fits]]\nlat = {lat}\nlon = -113\ncoefficients = {{kt = {kt}}}\n"
        for lat, kt in ((52, 0.1), (54, 0.2))
    )
    file = write(
        tmp_path / "c.toml",
        f'format_version = 1\nmodel = "hargreaves_samani"\nby = "station"\n{fits}',
    )
    inputs = write(
        tmp_path / "in.csv", "station_id,date,lat,lon,tmax,tmin\nA,2021-06-01,53,-113,20,11"
    )
    targets = write(tmp_path / "t.csv", "id,lat,lon\na,52,-113\nb,53,-113\nc,54,-113")
    townmet.run(
        inputs,
        tmp_path / "out",
        targets=targets,
        settings=settings(radiation__coefficients=file, output__extra="ra"),
    )
    day = load(tmp_path / "out").squeeze()
    np.testing.assert_allclose(day["rs"] / day["ra"] / 3, [0.1, 0.15, 0.2], atol=2e-4)
    with pytest.raises(townmet.InputError, match=r"radiation\.coefficients is"):
        townmet.run(inputs, tmp_path / "out", targets=few_townships(tmp_path))
