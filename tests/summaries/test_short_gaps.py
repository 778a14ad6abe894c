"""`allow_missing` in soil water and in normals, on synthetic weather that lacks three days."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import FARMS, box, settings, synthetic_network, write, zone_file
from townmet.summaries import stores

GAP = ["2003-06-10", "2003-06-11", "2003-06-12"]


@pytest.fixture(scope="module")
def weather():
    rows = synthetic_network([(53.6, -113.4)], "1999-01-01", "2004-12-31")
    return rows[["station_id", "date", "lat", "lon", "tmax", "tmin", "precip"]].ffill()


@pytest.fixture(scope="module")
def archives(weather, tmp_path_factory):
    """One without the rain of the gap, and one with the mean of the fortnight before it."""
    folder, is_gap = tmp_path_factory.mktemp("gaps"), weather["date"].isin(GAP)
    usual = weather["precip"][weather["date"].between("2003-05-27", "2003-06-09")].mean()
    for name, rain in (("gap", np.nan), ("whole", usual)):
        townmet.run(
            write(folder / "in.csv", weather.assign(precip=weather["precip"].mask(is_gap, rain))),
            folder / name,
            targets=write(folder / "farms.txt", FARMS[1]),
            settings=settings(output__extra=["precip", "et0"]),
        )
    return folder / "gap", folder / "whole"


def ask(archive, variables, **question):
    return townmet.summarise(archive, variables=variables, **question).squeeze().to_dataframe()


def test_soil_water_goes_on_after_a_short_gap_and_is_marked(archives, caplog, monkeypatch):
    monkeypatch.setattr(stores, "_CELLS_AT_ONCE", 1)  # so that blocks start near the gap
    gap, whole = archives
    span = {"start": "2003-06-01"}
    is_blank = ask(gap, "soil_water", **span)["soil_water"].isna()
    assert is_blank.sum() > 300
    assert ask(gap, "soil_water", allow_missing=2, **span)["soil_water"].isna().equals(is_blank)
    found = ask(gap, "soil_water", allow_missing=3, **span)
    expected = ask(whole, "soil_water", **span)["soil_water"]
    expected[GAP] = np.nan
    np.testing.assert_allclose(found["soil_water"], expected, atol=0.11)
    np.testing.assert_array_equal(found["soil_water_filled"], is_blank & expected.notna())
    assert "were bridged" in caplog.text
    later = ask(gap, "soil_water", allow_missing=3, start=GAP[1], end="2003-06-20")["soil_water"]
    np.testing.assert_allclose(later, expected[later.index], atol=0.11)


def test_the_normal_of_soil_water_keeps_the_year_also_by_zone(archives, tmp_path):
    gap, whole = archives
    zones = zone_file(tmp_path / "z.geojson", county=box(-114, 53.4, -113.2, 53.8))
    asked = {"normal": "2002-2004", "start": "2003-07-01", "end": "2003-08-31", "period": "month"}
    asked |= {"zones": zones, "zone_field": "name"}
    assert ask(gap, "soil_water", **asked | {"normal": "2004-2004"})["soil_water"].isna().all()
    found = ask(gap, "soil_water_short_years", allow_missing=3, **asked)
    expected = ask(whole, "soil_water", **asked)["soil_water_normal"]
    np.testing.assert_allclose(found["soil_water_normal"], expected, atol=0.11)
    assert found["soil_water_filled"].tolist() == [31, 31] and found["soil_water_short_years"].all()


def test_a_missing_day_of_a_normals_year_counts_as_usual_not_as_zero(archives, weather, caplog):
    rain = weather.set_index(pd.to_datetime(weather["date"]))["precip"]["2001":"2004"]
    rain[GAP] = np.nan
    june = rain[rain.index.month == 6]
    by_day = june.groupby(june.index.day).mean()
    assert by_day.loc[10:12].sum() > 1
    asked = {"normal": "2001-2004", "period": "season", "season": "06-01:06-30"}
    with pytest.raises(townmet.InputError, match="allow_missing"):
        ask(archives[0], "precip", allow_missing=2, **asked)
    found = ask(archives[0], "precip_short_years", allow_missing=3, **asked)
    assert found["precip_normal"].iloc[-1] == pytest.approx(by_day.sum(), abs=0.006)
    # The year with the gap is compared without those days.
    without = by_day.drop([10, 11, 12]).sum()
    assert found["precip_normal"].iloc[-2] == pytest.approx(without, abs=0.006)
    assert (found["precip_years"] == 4).all() and (found["precip_short_years"] == 1).all()
    assert "years of the normal lack" in caplog.text
