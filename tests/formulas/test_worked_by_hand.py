"""Values worked out on paper, from the equations in the manual."""

import numpy as np
import pytest

from townmet import indices, radiation
from townmet.common.geodesy import Places
from townmet.formulas.humidity import mean_relative_humidity
from townmet.formulas.weather import Weather

# The range is 16, and a clear sky gives 30.
DAY = {"tmax": 25, "tmin": 9, "ra": 40, "elevation": 0}
AROUND = {
    "precip": 3,
    "precip_previous": 0.5,
    "tmax_previous": 21,
    "tmax_next": 22,
    "tmin_next": 13,
}
AROUND |= {"range_30_days": 12.25, "tmax_30_days": 0}


def test_prairie():
    # x = -2.085 + 6.008 - 2.5728 - 2.064 + 0.62 + 2.55 - 0.9252 + 0.0004 - 0.0544 = 1.4770
    assert radiation.prairie(**DAY) == pytest.approx(24.424, abs=0.001)
    # x = -2.085 + 6.008 - 2.5728 - 1.806 + 0.465 + 2.55 - 0.9252 + 0.8265 + 0.0452 - 0.0408
    #     + 0.452 - 0.332 - 0.431 - 0.2384 + 0.0725 = 1.9880
    assert radiation.prairie(**DAY, **AROUND) == pytest.approx(26.386, abs=0.001)


def test_prairie_humidity():
    # y = 0.792 + 0.635 * 1.9880 - 0.6749 - 0.203 - 0.375 = 0.8015
    found = radiation.prairie_humidity(**DAY, **AROUND, rh=85, rh_previous=65)
    assert found == pytest.approx(20.709, abs=0.001)


def test_fao_56_example_5_from_the_highest_humidity_alone():
    assert radiation.vapour_pressure(25, 18, rh_max=82) == pytest.approx(1.69, abs=0.005)


@pytest.mark.parametrize(("year", "july_15"), [(2023, 196), (2024, 197)])
def test_spring_ends_on_15_july_in_any_year(year, july_15):
    dates = np.arange(f"{year}-07-14", f"{year}-07-18", dtype="datetime64[D]")
    frosty = np.full(4, -1.0)
    assert indices.last_frost(frosty, dates) == july_15
    assert indices.first_frost(frosty, dates) == july_15 + 1


def test_mean_humidity_from_a_dew_point():
    # Saturation is 1.228 kPa at 10 C, and 2.616 on average at 25 and 18 C.
    assert mean_relative_humidity(25, 18, tdew=10) == pytest.approx(46.9, abs=0.05)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rh_previous", 1),
        ("precip_previous", 1),
        ("tmax_previous", 1),
        ("tmax_next", 3),
        ("tmin_next", 3),
    ],
)
def test_a_model_gets_the_day_that_it_names(name, expected):
    fields = dict.fromkeys(("tmax", "tmin", "precip", "rh_mean"), np.array([[1.0, 2, 3]]))
    assert Weather(fields, Places(*np.zeros((3, 1))), np.arange(3))[name][0, 1] == expected
