"""The indices by hand, and against xclim where the definitions agree."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from townmet import indices

DATES = pd.date_range("2021-01-01", "2021-12-31")


def with_frosts(*days, degrees=-1.0):
    return np.where(DATES.isin(pd.to_datetime([f"2021-{day}" for day in days])), degrees, 5.0)


def test_by_hand():
    assert indices.growing_degree_days(np.array([20, 8]), np.array([6, -2])).tolist() == [8, 0]
    assert indices.growing_degree_days(20, 6, base_c=0) == 13
    # Ymax = 3.33 * 15 - 0.084 * 225 = 31.05, and Ymin = 1.8 * 5.6 = 10.08.
    assert indices.corn_heat_units(25, 10) == pytest.approx(20.565)
    assert indices.corn_heat_units(9, 4) == 0
    assert indices.corn_heat_units(25, -5) == pytest.approx(15.525)
    assert indices.frost_days(np.array([-1, 0, 0.01])).tolist() == [1, 1, 0]
    assert indices.water_balance(2.0, 5.5) == -3.5


def test_a_missing_day_is_never_zero():
    for daily in (indices.growing_degree_days, indices.corn_heat_units, indices.water_balance):
        assert np.isnan([daily(np.nan, 1.0), daily(1.0, np.nan)]).all()
    assert np.isnan(indices.frost_days(np.nan))
    tmin = with_frosts("05-23", "09-15")
    tmin[170] = np.nan
    assert np.isnan(indices.frost_free_days(tmin, DATES))
    assert np.isnan(indices.last_frost(np.delete(tmin, 170), DATES.delete(170)))


def test_the_provinces_example_of_a_frost_free_period():
    tmin = with_frosts("01-05", "05-23", "09-15", "11-01", degrees=0.0)
    assert (indices.last_frost(tmin, DATES), indices.first_frost(tmin, DATES)) == (143, 258)
    assert indices.frost_free_days(tmin, DATES) == 114
    assert np.isnan(indices.last_frost(tmin, DATES, frost_c=-2))


def test_15_july_is_in_spring_and_the_16th_in_autumn():
    tmin = with_frosts("07-15", "07-16")
    assert (indices.last_frost(tmin, DATES), indices.frost_free_days(tmin, DATES)) == (196, 0)


def test_against_xclim():
    import xclim

    rng = np.random.default_rng(15)
    low = -4 - 16 * np.cos(np.arange(365) / 58)[:, None] + rng.normal(0, 4, (365, 20))
    tmin, tmax, tmean = (
        xr.DataArray(low + more, {"time": DATES}, ("time", "place"), attrs={"units": "degC"})
        for more in (0, 13, 6.5)
    )
    theirs = xclim.indices
    pairs = [
        (indices.growing_degree_days(tmax, tmin), theirs.growing_degree_days(tmean, "5 degC")),
        (indices.frost_days(tmin), theirs.frost_days(tmin)),
    ]
    for daily, yearly in pairs:
        np.testing.assert_allclose(daily.sum("time"), yearly[0])
    np.testing.assert_allclose(
        indices.corn_heat_units(tmax, tmin), theirs.corn_heat_units(tmin, tmax, "4.4 degC")
    )
    np.testing.assert_equal(
        indices.last_frost(low, DATES), theirs.last_spring_frost(tmin, before_date="07-16")[0]
    )
