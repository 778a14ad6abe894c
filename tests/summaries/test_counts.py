"""Hot days, wet days, dry spells and the date of a degree-day target, against xclim."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import FARMS, box, load, zone_file
from townmet.formulas import counts
from townmet.summaries import totals

FARM, NORTH = FARMS[1], FARMS[-1]
SUMMER = {"period": "season", "season": "05-01:08-31"}


@pytest.fixture(scope="module")
def days(decades):
    """The synthetic weather of three townships, as xclim wants it."""
    stored = load(decades).sel(township=FARMS[:3], time=slice("1999", "2009"))
    found = {name: stored[name].astype(float).round(2) for name in ("tmax", "tmin", "precip")}
    found["tas"] = (found["tmax"] + found["tmin"]) / 2
    for name, values in found.items():
        values.attrs = {"units": "mm/d" if name == "precip" else "degC"}
    return found


def ask(archive, variables, townships=FARMS[:3], end="2009-12-31", **question):
    return townmet.summarise(archive, variables=variables, townships=townships, end=end, **question)


def assert_same(ours, theirs):
    assert len(np.unique(ours)) > 2
    np.testing.assert_array_equal(ours, theirs.transpose(*ours.dims))


@pytest.mark.parametrize(("period", "freq"), [("month", "MS"), ("year", "YS")])
def test_the_counts_are_xclims(decades, days, period, freq, monkeypatch):
    import xclim.indices as xclim

    monkeypatch.setattr(totals, "CELLS_AT_ONCE", 300)  # so that spells cross blocks of days
    asked = {"start": "2008-01-01", "period": period, "thresholds": {"hot_c": 24, "wet_mm": 2}}
    found = ask(decades, "hot_days,wet_days,dry_spell", **asked)
    days = {name: values.sel(time=slice("2008", None)) for name, values in days.items()}
    assert_same(found["hot_days"], xclim.tx_days_above(days["tmax"], "24 degC", freq, op=">="))
    assert_same(found["wet_days"], xclim.wetdays(days["precip"], "2 mm/d", freq, op=">="))
    longest = xclim.maximum_consecutive_dry_days(days["precip"], "2 mm/d", freq=freq, op="<")
    assert_same(found["dry_spell"], longest)


def test_the_date_of_the_target_and_its_normal_are_xclims(decades, days):
    import xclim.indices as xclim

    found = ask(
        decades, "gdd_date", thresholds={"gdd_target": 600.001}, normal="1999-2008", **SUMMER
    )
    theirs = xclim.degree_days_exceedance_date(
        days["tas"], "5 degC", "600.001 K days", after_date="05-01"
    )
    assert_same(found["gdd_date"], theirs)
    np.testing.assert_allclose(found["gdd_date_normal"][0], theirs[:10].mean("time"), atol=0.051)


def test_a_value_at_the_threshold_counts():
    np.testing.assert_array_equal(counts.hot_days(np.array([29.99, 30, np.nan])), [0, 1, np.nan])
    np.testing.assert_array_equal(counts.dry_days(np.array([0.99, 1, np.nan])), [1, 0, np.nan])
    mild, dates = np.full(11, 5.1), np.arange("2024-05-01", "2024-05-12", dtype="datetime64[D]")
    assert counts.gdd_date(mild, mild, dates, gdd_target=1) == 131  # 10 May of a leap year


def test_a_missing_day_is_neither_dry_nor_cold(decades, caplog):
    """The northern township has no July in 2004."""
    summer = {"start": "2004-05-01", "end": "2004-08-31", **SUMMER}
    asked = (decades, "hot_days,dry_spell,gdd_date", NORTH)
    assert (
        ask(*asked, **summer)[["hot_days", "dry_spell", "gdd_date"]].count().to_array().sum() == 0
    )
    chosen = {"gdd_target": 50, "wet_mm": 500}
    found = ask(*asked, **summer, allow_missing=31, thresholds=chosen)
    assert found["dry_spell"] == 61 and "missing day ends a spell" in caplog.text
    assert found["gdd_date"] < 183


def test_csv_has_the_date_and_zones_have_means(decades, tmp_path, caplog):
    asked = {"variables": "gdd_date,dry_spell", "thresholds": {"gdd_target": 100}, "latest": True}
    asked |= {"period": "season", "season": "04-01:06-15"}
    out = tmp_path / "a.csv"
    townmet.export_archive(decades, out, format="csv", layout="tidy", townships=FARM, **asked)
    (row,) = pd.read_csv(out).itertuples()
    assert row.gdd_date_date == f"{pd.Timestamp('2009-12-31') + pd.Timedelta(days=row.gdd_date):%F}"
    assert "gauge" in caplog.text
    own = townmet.list_townships().loc[FARM]
    inside = box(own.lon - 0.01, own.lat - 0.01, own.lon + 0.01, own.lat + 0.01)
    zones = zone_file(tmp_path / "z.geojson", field=inside)
    found = townmet.summarise(decades, zones=zones, zone_field="name", **asked)
    assert (found["gdd_date"], found["dry_spell"]) == (row.gdd_date, row.dry_spell)


@pytest.mark.parametrize(
    ("variable", "question", "words"),
    [
        ("gdd_date", {}, "once a year"),
        ("gdd_date", {"period": "season", "season": "09-01:06-30"}, "several years"),
        ("dry_spell", {"period": "year", "statistic": "max"}, "statistic"),
        ("dry_spell", {"period": "year", "accumulate": True}, "does not add up"),
        ("wet_days", {"thresholds": {"wet_mm": 0}}, "wet.mm"),
    ],
)
def test_what_has_no_answer_is_refused(decades, variable, question, words):
    with pytest.raises(townmet.InputError, match=words):
        ask(decades, variable, **question)
