import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import townmet
from townmet.radiation import hourly_radiation_shares, hourly_temperatures


@given(st.floats(-89, 89), st.floats(-180, 180), st.integers(1, 366), st.integers(-12, 12))
def test_shares_sum_to_one_wherever_the_sun_rises(lat, lon, day, offset):
    shares = hourly_radiation_shares(lat, lon, day, offset)
    assert (shares >= 0).all()
    assert shares.sum() == pytest.approx(
        float(townmet.radiation.daylight_hours(lat, day) > 0), abs=1e-6
    )


def test_shares_follow_gagos_equation_5():
    sunset = np.arccos(
        -np.tan(np.radians(53.5)) * np.tan(0.409 * np.sin(2 * np.pi * 172 / 365 - 1.39))
    )
    angle = np.pi / 12 * ((np.arange(24 * 600) + 0.5) / 600 - (12 + 8.5 / 15 + 0.025))
    a, b = 0.409 + 0.5016 * np.sin(sunset - 1.047), 0.6609 - 0.4767 * np.sin(sunset - 1.047)
    plain = (
        ((a + b * np.cos(angle)) * np.maximum(np.cos(angle) - np.cos(sunset), 0))
        .reshape(24, -1)
        .sum(axis=1)
    )
    np.testing.assert_allclose(
        hourly_radiation_shares(53.5, -113.5, 172), plain / plain.sum(), atol=1e-5
    )


def test_temperatures_follow_table_13_in_solar_time():
    noon_at_half_past = -15 * (7.5 + 0.1645 * np.sin(0) - 0.1255)  # on day 81
    hours = hourly_temperatures(20, 10, noon_at_half_past, 81)
    np.testing.assert_allclose(hours[[5, 9, 14, 15, 23]], [10, 14.5, 20, 20, 12.5], atol=1e-6)
