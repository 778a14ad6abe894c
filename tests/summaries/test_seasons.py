"""Seasons, running totals and normals, against plain pandas on the archive's days."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import percentileofscore

import townmet
from support import FARMS, ROOT, cli, load
from townmet import summarise

SUMMER = {"period": "season", "season": "05-01:08-31"}
FARM = "T053R24W4"


@pytest.fixture(scope="module")
def days(decades):
    stored = load(decades)
    stored["gdd"] = ((stored["tmax"] + stored["tmin"]) / 2 - 5).clip(min=0)
    return stored


def total(days, name, first, last):
    return days[name].sel(time=slice(first, last)).sum("time", skipna=False).values


def close(found, expected, within=0.0051):
    np.testing.assert_allclose(found, expected, atol=within, rtol=0)


def test_a_farms_seasons_against_normal_in_one_command(decades, days, tmp_path):
    done = cli(
        *("export", decades, "--township", "NW-12-53-24-W4", "--variable", "gdd,chu,precip"),
        *("--period", "season", "--season", "05-01:08-31", "--normal", "1999-2008"),
        *("--format", "csv", "--out", tmp_path / "farm.csv"),
    )
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "farm.csv", index_col="Date")
    rain = [total(days, "precip", f"{y}-05-01", f"{y}-08-31")[1] for y in range(1999, 2009)]
    drought = table.loc["2002-05-01"]
    close(drought["Precip. (mm)"], rain[3])
    close(drought["Precip. Normal 1999-2008 (mm)"], np.mean(rain))
    close(drought["Precip. Anomaly (mm)"], rain[3] - np.mean(rain))
    assert drought["Precip. Percentile (%)"] == percentileofscore(rain, rain[3], "mean") == 5
    assert table["To Date"].tolist() == [False] * 11 + [True]


def test_a_season_under_way_is_compared_with_the_normal_to_that_date(decades, days):
    found = summarise(decades, variables="gdd", latest=True, normal=(1999, 2008), **SUMMER)
    assert found["to_date"].item() and found["days"].item() == 51
    yearly = np.array([total(days, "gdd", f"{y}-05-01", f"{y}-06-20") for y in range(1999, 2011)])
    close(found["gdd"][0], yearly[-1])
    close(found["gdd_normal"][0, :4], yearly[:10, :4].mean(axis=0))


def test_a_missing_day_blanks_a_sum_and_leaves_its_year_out_of_the_normal(decades, days):
    found = summarise(decades, variables="gdd", end="2009-12-31", normal="1999-2009", **SUMMER)
    yearly = np.array([total(days, "gdd", f"{y}-05-01", f"{y}-08-31") for y in range(1999, 2010)])
    assert 0 < np.isnan(yearly[:, -1]).sum() < 11
    close(found["gdd"], yearly)
    assert ((found["gdd_days"] < 123) == np.isnan(yearly)).all()
    enough = (~np.isnan(yearly)).sum(axis=0) >= 9
    close(found["gdd_normal"][0], np.where(enough, np.nanmean(yearly, axis=0), np.nan))


def test_a_winter_crosses_new_year_and_holds_its_leap_day(decades, days):
    found = summarise(
        decades, variables="precip", period="season", season="11-01:03-31", normal="1999-2008"
    ).sel(township=FARM)
    yearly = [total(days, "precip", f"{y}-11-01", f"{y + 1}-03-31")[1] for y in range(1999, 2010)]
    assert np.isnan(found["precip"][0])  # the archive starts within the first winter
    close(found["precip"][1:], yearly)
    close(found["precip_normal"], np.mean(yearly[:10]))
    assert found["days"].sel(time=["2002-11-01", "2003-11-01"]).values.tolist() == [151, 152]


def test_the_normal_of_february_and_of_its_29th(decades, days):
    asked = {"townships": FARM, "variables": "tmax", "normal": "1999-2008"}
    february = (
        days["tmax"].sel(township=FARM).to_series()[:"2008"].loc[lambda s: s.index.month == 2]
    )
    by_year = february.groupby(february.index.year)
    month = summarise(decades, start="2009-02-01", end="2009-02-28", period="month", **asked)
    close(month["tmax_normal"], by_year.mean().mean())
    daily = summarise(decades, start="2008-02-28", end="2008-02-29", **asked)
    close(daily["tmax_normal"][:, 0], [by_year.nth(27).mean(), by_year.last().mean()])


def test_running_totals_start_anew_with_each_season(decades, days):
    found = summarise(
        decades,
        variables="gdd",
        start="2008-08-30",
        end="2009-05-02",
        accumulate=True,
        normal="1999-2008",
        **SUMMER,
    )
    dates = found["time"].dt.strftime("%Y-%m-%d").values.tolist()
    assert dates == ["2008-08-30", "2008-08-31", "2009-05-01", "2009-05-02"]
    close(found["gdd"], [total(days, "gdd", f"{date[:4]}-05-01", date) for date in dates])
    early = [total(days, "gdd", f"{y}-05-01", f"{y}-05-02")[1] for y in range(1999, 2009)]
    close(found["gdd_normal"][-1, 1], np.mean(early))


def test_frost_dates_and_water_balance(decades, days):
    names = "last_frost,first_frost,frost_free_days,frost_days,water_balance"
    span = {"start": "2004-01-01", "end": "2004-12-31"}
    found = summarise(decades, townships=FARM, variables=names, period="year", frost_c=-2, **span)
    year = days.sel(township=FARM, time="2004").to_dataframe()
    frosts = year.index[year["tmin"] <= -2]
    last, first = frosts[frosts <= "2004-07-15"][-1], frosts[frosts > "2004-07-15"][0]
    expected = [last.day_of_year, first.day_of_year, (first - last).days - 1, len(frosts)]
    expected.append((year["precip"] - year["et0"]).sum())
    close([found[name].item() for name in names.split(",")], expected)


def test_screening_reaches_indices_and_their_normals(decades, days):
    limit = float(days["tmax_c"].sel(township=FARM, time="2009").median()) + 0.005
    found = summarise(decades, variables="gdd", max_closest_km=limit, **SUMMER)
    passes = (days["tmax_c"] <= limit) & (days["tmin_c"] <= limit)
    screened = days.where(passes)
    yearly = [total(screened, "gdd", f"{y}-05-01", f"{y}-08-31") for y in range(1999, 2011)]
    close(found["gdd"], yearly)
    assert 0 < np.isnan(yearly).sum() < len(yearly) * len(FARMS)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (SUMMER | {"normal": "1991-2020"}, "needs 24 of its 30 years.* in 12"),
        ({"period": "season"}, "needs `season"),
        ({"season": "05-01:02-30"}, "MM-DD:MM-DD"),
        ({"normal": "2008-1999"}, "YYYY-YYYY"),
        ({"variables": "tmax", "accumulate": True}, "does not add up"),
        ({"variables": "last_frost"}, "once a year"),
        ({"variables": "last_frost", "period": "all"}, "several years"),
        ({"variables": "gdd_anomaly"}, "needs `normal"),
        ({"variables": "et0_pm"}, "output.extra=.*et0_pm"),
        ({"base_c": 41}, "`base_c`"),
    ],
)
def test_a_question_that_has_no_answer_says_why(decades, asked, message):
    with pytest.raises(townmet.InputError, match=message):
        summarise(decades, **asked)


def test_an_archive_of_the_first_release():
    folder = ROOT / "tests" / "format_1" / "published"
    stored = load(folder)
    expected = ((stored["tmax"] + stored["tmin"]) / 2 + 30).clip(min=0).sum("time", skipna=False)
    assert expected.max() > 0
    close(summarise(folder, variables="gdd", base_c=-30, period="all")["gdd"][0], expected)
