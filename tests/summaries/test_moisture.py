"""Snow water and soil water, against a plain version that takes one day at a time."""

import math
import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as tries
from hypothesis import strategies as st

import townmet
from support import FARMS, ROOT, load, real
from townmet import indices

BOTH = ["swe", "soil_water"]


def by_hand(days, capacity):
    pack, soil = 0, capacity / 2
    for date, (tmax, tmin, precip, et0) in days[["tmax", "tmin", "precip", "et0"]].iterrows():
        hours = np.linspace(tmin, tmax, 2001)
        rate = 1 + 0.9 * math.sin(2 * math.pi * (date.day_of_year - 81) / 365)
        snow = precip * np.interp((tmax + tmin) / 2, [-1.5, 2.5], [1, 0])
        melt = min(pack + snow, rate * np.trapezoid(hours.clip(0), dx=1 / 2000))
        pack += snow - melt
        loss = 0 if pack > 1e-9 else et0 * soil / capacity
        soil = min(capacity, soil - loss + precip - snow + melt)
        yield pack, soil


@pytest.mark.parametrize("capacity", [150, 60])
def test_both_equal_the_plain_version_once_the_start_no_longer_matters(decades, capacity, caplog):
    days = load(decades).sel(township=FARMS[1], time=slice("1999", "2003")).to_dataframe()
    expected = pd.DataFrame(by_hand(days, capacity), days.index, BOTH)
    asked = {"townships": FARMS[1], "end": "2003-12-31", "soil_capacity_mm": capacity}
    found = townmet.summarise(decades, variables=BOTH, **asked).squeeze().to_dataframe()[BOTH]
    assert (found - expected).abs().max().max() < 0.1 and expected["swe"].max() > 30
    for name in BOTH:
        first = found[name].first_valid_index()
        assert (
            pd.Timestamp("1999-05-01") < first < pd.Timestamp("2002")
            and found[name][first:].notna().all()
        )
        assert f"until {first.day} {first:%B %Y}" in caplog.text


def test_a_value_does_not_depend_on_the_span_asked_for(decades):
    whole = townmet.summarise(decades, variables=BOTH, soil_capacity_mm=400)
    for start in (
        "1998-12-01",
        "1999-08-01",
        "2001-08-31",
        "2004-07-20",
        "2006-02-28",
        "2010-06-11",
    ):
        end = pd.Timestamp(start) + pd.Timedelta(days=40)
        part = townmet.summarise(
            decades, variables=BOTH, start=start, end=end, soil_capacity_mm=400
        )
        for name in BOTH:
            np.testing.assert_allclose(part[name], whole[name].sel(time=part.time), atol=0.06)


def test_a_gap_blanks_them_and_the_message_looks_beyond_the_days_asked_for(decades, caplog):
    found = townmet.summarise(
        decades, variables=BOTH, townships=FARMS[-1], start="2004-06-01"
    ).squeeze()
    assert found["swe"].sel(time=slice("2004-07-01", "2004-08-30")).isnull().all()
    assert found["swe"].sel(time=slice("2004-08-31", None)).notnull().all()
    back = found["soil_water"].to_series()["2004-07":].first_valid_index()
    caplog.clear()
    townmet.summarise(
        decades, variables="soil_water", townships=FARMS[-1], last=3, end="2004-10-01"
    )
    assert back.year >= 2005 and f"until {back.day} {back:%B %Y}" in caplog.text


def test_a_period_gives_their_mean_or_extreme_and_a_normal(decades):
    daily = (
        townmet.summarise(decades, variables=BOTH, townships=FARMS[0])
        .squeeze()
        .to_dataframe()[BOTH]
    )
    months = daily[daily.index.month == 3].groupby(lambda date: date.year)
    for statistic in (None, "max"):
        found = townmet.summarise(
            decades,
            variables=BOTH,
            townships=FARMS[0],
            period="month",
            start="2010-03-01",
            end="2010-03-31",
            normal="2002-2009",
            statistic=statistic,
        )
        expected = months.agg(statistic or "mean")
        for name in BOTH:
            assert found[name].item() == pytest.approx(expected[name][2010], abs=0.06)
            assert found[f"{name}_normal"].item() == pytest.approx(
                expected[name].loc[2002:2009].mean(), abs=0.06
            )


@tries(max_examples=25)
@given(st.integers(0, 10**6), st.floats(-15, 15))
def test_water_is_conserved(seed, climate):
    chance, dates = np.random.default_rng(seed), pd.date_range("2003-06-01", periods=500)
    tmin = climate - 12 * np.cos(dates.day_of_year.to_numpy() / 58) + chance.normal(-5, 6, 500)
    tmax, precip = (
        tmin + chance.uniform(0, 20, 500),
        chance.exponential(6, 500) * (chance.random(500) < 0.3),
    )
    swe = indices.snow_water(tmax, tmin, precip, dates)
    # With no evaporation and no limit, all that fell is in the snow or in the soil.
    soil = indices.soil_water(precip, swe, np.zeros(500), start_mm=0, soil_capacity_mm=1e9)
    np.testing.assert_allclose(swe + soil, precip.cumsum(), atol=1e-6)
    et0 = chance.uniform(0, 8, 500)
    soil = indices.soil_water(precip, swe, et0, start_mm=0)
    lost = precip - np.diff(swe + soil, prepend=0)
    assert swe.min() >= 0 and soil.min() >= 0 and soil.max() <= 150 and lost.min() > -1e-6
    assert (lost <= et0 + 1e-6)[soil < 150].all()


def test_the_skill_on_later_years():
    later = {
        name: pair[1]
        for name, pair in runpy.run_path(str(ROOT / "benchmarks/moisture.py"))["skill"](
            real()
        ).items()
    }
    assert later["snow pillows"] > 0.9 and later["provincial snow model"] > 0.72
    assert later["soil probes"] > 0.8
