import numpy as np
import pandas as pd
import pytest
import refet
import xarray as xr

from townmet import radiation


def test_fao_56_example_18_brussels_on_6_july():
    vp = radiation.vapour_pressure(21.5, 12.3, rh_max=84, rh_min=63)
    wind = radiation.wind_at_2_m(10 / 3.6, 10)
    assert (vp, wind) == pytest.approx((1.409, 2.078), abs=0.001)
    et0 = radiation.penman_monteith(21.5, 12.3, rs=22.07, ra=41.09, elevation=100, vp=vp, wind=wind)
    assert et0 == pytest.approx(3.88, abs=0.01)


def test_fao_56_example_20_lyon_with_only_temperatures():
    et0 = radiation.penman_monteith(26.6, 14.8, rs=22.29, ra=40.55, elevation=200)
    assert et0 == pytest.approx(4.56, abs=0.01)


def test_fao_56_example_5_and_the_order_of_measures():
    measures = {"rh_max": 82, "rh_min": 54, "rh_mean": 68}
    assert radiation.vapour_pressure(25, 18, **measures) == pytest.approx(1.70, abs=0.005)
    assert radiation.vapour_pressure(25, 18, rh_mean=68) == pytest.approx(1.78, abs=0.005)
    assert radiation.vapour_pressure(25, 18, tdew=15, **measures) == pytest.approx(1.705, abs=0.001)
    assert radiation.relative_humidity(1.779, 25, 18) == pytest.approx(68, abs=0.05)


def test_it_agrees_with_refet_on_synthetic_days():
    rng = np.random.default_rng(0)
    tmin, lat, height, wind = (
        rng.uniform(*ends, 500) for ends in ((0, 20), (30, 60), (0, 2000), (0, 8))
    )
    tmax, day = tmin + rng.uniform(2, 20, 500), rng.integers(100, 270, 500)
    ra = radiation.extraterrestrial_radiation(lat, day)
    rs = ra * rng.uniform(0.1, 0.8, 500)
    vp = radiation.saturation_vapour_pressure(tmin - rng.uniform(0, 10, 500))
    theirs = refet.Daily(
        tmin=tmin,
        tmax=tmax,
        ea=vp,
        rs=rs,
        uz=wind,
        zw=2,
        elev=height,
        lat=lat,
        doy=day,
        method="asce",
    ).eto()
    ours = radiation.penman_monteith(tmax, tmin, rs, ra, height, vp, wind)
    np.testing.assert_allclose(ours, np.maximum(theirs, 0), atol=0.02)


def test_lazy_arrays_stay_lazy_and_crossed_days_are_missing():
    tmax = xr.DataArray(pd.Series([26.6, 10.0])).chunk()
    et0 = radiation.penman_monteith(tmax, 14.8, 22.29, 40.55, 200)
    assert et0.chunks
    np.testing.assert_allclose(et0, [4.56, np.nan], atol=0.01)


def test_prairie_humidity_is_prairie_without_humidity_and_darker_in_moist_air():
    day = {"tmax": 22.0, "tmin": 9.0, "ra": 40.0, "elevation": 800.0}
    assert radiation.prairie_humidity(**day) == radiation.prairie(**day)
    assert radiation.prairie_humidity(**day, rh=90) < radiation.prairie_humidity(**day, rh=40)
