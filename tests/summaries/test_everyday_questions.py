"""The last N days, extremes, rarity, sums up to a frost and sums that lack days, against pandas."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.stats.mstats import mquantiles

import townmet
from support import FARMS, box, load, settings, write, zone_file
from townmet import indices
from townmet.summaries.normals import once_in, quantile_of_years

FARM, NORTH = FARMS[1], FARMS[-1]
YEARS = range(1999, 2009)


@pytest.fixture(scope="module")
def days(decades):
    return {code: load(decades).sel(township=code).to_dataframe() for code in (FARM, NORTH)}


def ask(archive, variables, township=FARM, **question):
    return townmet.summarise(archive, variables=variables, townships=township, **question).squeeze()


def test_the_last_days_across_new_year_against_normal(decades, days):
    named = "precip_percent,precip_p10,precip_p90,precip_once_in"
    found = ask(decades, named, last=60, end="2010-01-20", normal="1999-2008")
    *usual, own = (
        days[FARM]["precip"][f"{y}-11-22" : f"{y + 1}-01-20"].sum() for y in (*YEARS, 2009)
    )
    assert found["precip"] == pytest.approx(own) and found["days"] == 60
    assert found["precip_percent"] == pytest.approx(100 * own / np.mean(usual), abs=0.051)
    assert [found["precip_p10"], found["precip_p90"]] == pytest.approx(
        np.percentile(usual, [10, 90], method="weibull"), abs=0.006
    )
    as_rare = min(np.sum(np.array(usual) <= own), np.sum(np.array(usual) >= own))
    assert abs(found["precip_once_in"]) == pytest.approx(min(10, 11 / (as_rare + 1)), abs=0.051)
    assert "precip_percent" not in ask(decades, "precip", last=60, normal="1999-2008")


def test_the_coldest_night_of_the_last_week(decades, days):
    found = ask(decades, "tmin", last=7, statistic="min")
    assert found["tmin"] == days[FARM]["tmin"][-7:].min()
    assert found["tmin"].attrs["long_name"].startswith("Lowest")


def test_the_driest_year_of_ten_is_once_in_ten_also_by_zone(decades, tmp_path):
    zones = zone_file(tmp_path / "z.geojson", county=box(-114, 53.4, -113.2, 53.8))
    asked = {"variables": "precip_once_in", "period": "year", "normal": "1999-2008"}
    for where in ({"townships": FARM}, {"zones": zones, "zone_field": "name"}):
        found = townmet.summarise(decades, **asked, **where)["precip_once_in"].squeeze()
        assert found.sel(time="2002-01-01") == -10 and abs(found).max() == 10


@pytest.mark.parametrize(("value", "rarity"), [(0, -31 / 28), (5, 31 / 4), (8, 31 / 2), (99, 30)])
def test_years_with_no_snow_tie(value, rarity):
    years = np.array([0.0] * 27 + [5, 6, 9])
    assert once_in(np.array(value), years, np.array(30), 0.005) == pytest.approx(rarity)


@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("count", [1, 2, 8, 9, 10, 24, 30])
def test_the_low_and_high_years_are_scipys_with_weibulls_positions(count, share):
    rng = np.random.default_rng(count)
    known = rng.gamma(2, 40, count)
    with_gaps = rng.permutation([*known, *[np.nan] * (30 - count)])
    found = quantile_of_years(np.column_stack([with_gaps, np.full(30, np.nan)]), share)
    np.testing.assert_allclose(found, [*mquantiles(known, share, alphap=0, betap=0), np.nan])


@pytest.mark.parametrize("count", [10, 30])
def test_one_left_out_synthetic_year_in_ten_is_below_p10_and_one_above_p90(count):
    years = np.random.default_rng(1).normal(250, 60, (count + 1, 40_000))
    left_out, normal = years[0], years[1:]
    assert (left_out < quantile_of_years(normal, 0.1)).mean() == pytest.approx(0.1, abs=0.007)
    assert (left_out > quantile_of_years(normal, 0.9)).mean() == pytest.approx(0.1, abs=0.007)


@pytest.mark.parametrize("accumulate", [False, True])
def test_heat_units_end_before_the_first_killing_frost(decades, days, accumulate):
    def by_hand(year):
        season = days[FARM][f"{year}-04-01" : f"{year}-10-31"]
        frost = season[f"{year}-07-16" :].query("tmin <= -2").index[0]
        assert season["tmin"][: f"{year}-05-31"].min() < -2  # spring's frosts do not end it
        before = season[season.index < frost]
        return indices.corn_heat_units(before["tmax"], before["tmin"]).sum()

    found = ask(
        decades,
        "chu",
        period="season",
        season="04-01:10-31",
        until_frost=-2,
        normal="1999-2008",
        start="2008-01-01",
        end="2009-12-31",
        accumulate=accumulate,
    ).isel(time=-1)
    assert found["chu"] == pytest.approx(by_hand(2009), abs=0.01)
    assert found["chu_normal"] == pytest.approx(np.mean([by_hand(y) for y in YEARS]), abs=0.01)


def test_a_sum_may_lack_days_and_its_normal_then_lacks_the_same(decades, days, caplog):
    asked = {"last": 40, "end": "2004-07-05", "normal": "2005-2009"}
    assert np.isnan(ask(decades, "precip", NORTH, allow_missing=4, **asked)["precip"])
    found = ask(decades, "precip", NORTH, allow_missing=5, **asked)
    own, *usual = (
        days[NORTH]["precip"][f"{y}-05-27" : f"{y}-06-30"].sum() for y in range(2004, 2010)
    )
    assert (found["precip"], found["precip_days"]) == (pytest.approx(own), 35)
    assert found["precip_normal"] == pytest.approx(np.mean(usual), abs=0.006)
    assert "lack up to 5 days" in caplog.text


def test_a_running_totals_normal_lacks_only_the_days_missing_so_far(decades, days):
    asked = {"start": "2004-06-28", "end": "2004-07-04", "normal": "2005-2009"}
    found = ask(decades, "rs", NORTH, accumulate=True, allow_missing=4, **asked)
    june = np.mean([days[NORTH]["rs"][f"{y}-06-28" : f"{y}-06-30"] for y in range(2005, 2010)], 0)
    assert found["rs_days"].values.tolist() == [1, 2, 3, 3, 3, 3, 3]  # July is missing
    np.testing.assert_allclose(found["rs_normal"], np.cumsum([*june, 0, 0, 0, 0]), atol=0.006)


def test_only_a_day_that_could_change_a_frost_date_blanks_it():
    dates = pd.date_range("2023-01-01", "2023-12-31")
    nights = pd.Series(5.0, dates)
    nights[["2023-05-20", "2023-09-10"]] = -1
    for missing, expected in (
        ("03-01", (140, 253)),
        ("06-01", (np.nan, 253)),
        ("08-01", (140, np.nan)),
        ("09-11", (140, 253)),
    ):
        tmin = nights.mask(dates == f"2023-{missing}")
        found = indices.last_frost(tmin, dates), indices.first_frost(tmin, dates)
        np.testing.assert_equal(found, expected)


def test_the_usual_first_frost_is_known_before_this_years(decades, days):
    firsts = [days[FARM][f"{y}-07-16" :].query("tmin <= 0").index[0].day_of_year for y in YEARS]
    found = ask(
        decades,
        "first_frost_p10",
        period="season",
        season="05-01:11-30",
        latest=True,
        normal="1999-2008",
    )
    assert np.isnan(found["first_frost"]) and found["to_date"]
    assert found["first_frost_p10"] == pytest.approx(
        np.percentile(firsts, 10, method="weibull"), abs=0.051
    )


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"last": 0}, "`last` is 0"),
        ({"last": 7, "period": "month"}, "period of its own"),
        ({"statistic": "min"}, "several days"),
        ({"statistic": "median", "last": 7}, "min or max"),
        ({"until_frost": 0, "last": 90}, "ends sums"),
        ({"allow_missing": -1}, "`allow_missing`"),
        ({"variables": "tmin_percent", "normal": "1999-2008"}, "no true zero"),
        ({"variables": "swe", "accumulate": True}, "does not add up"),
    ],
)
def test_a_question_with_no_answer_is_refused(decades, question, message):
    with pytest.raises(townmet.InputError, match=message):
        townmet.summarise(decades, **{"variables": "tmin"} | question)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (
            {"variable": "tmax", "start": "2010-06-18", "end": "2010-08-16"},
            ["18 June to 20 June 2010", "3 days of the 60"],
        ),
        (
            {"variable": "gdd_normal", "season": "05-01:05-31", "normal": "1999-2008"},
            ["1 May to 31 May -->"],
        ),
        (
            {"variable": "precip_once_in", "last": 30, "normal": "1999-2008"},
            ["6 years or more", "Not shown"],
        ),
    ],
)
def test_a_picture_says_what_it_rests_on(decades, tmp_path, question, words):
    text = townmet.draw_map(decades, tmp_path / "a.svg", **question).read_text()
    assert [each for each in words if each not in text] == [] and "12 to 25" not in text


def test_published_snow_and_last_days_follow_a_correction_before_them(tmp_path):
    rows = pd.DataFrame({"date": pd.date_range("2023-09-01", "2023-12-31")}).assign(
        station_id="A", lat=53.6, lon=-113.5, tmax=-5, tmin=-15, precip=1.0
    )
    entries = {
        "swe.csv": {"variable": "swe", "latest": True},
        "precip.csv": {"variable": "precip", "last": 30},
    }
    publish = [
        {"format": "csv", "layout": "tidy", "out": str(tmp_path / out), **flags}
        for out, flags in entries.items()
    ]
    chosen = settings(out=tmp_path / "a", output__extra="precip", publish=publish)

    def published(rows):
        townmet.run(
            write(tmp_path / "in.csv", rows),
            targets=write(tmp_path / "t.txt", FARM),
            settings=chosen,
        )
        townmet.publish(chosen)
        return [pd.read_csv(tmp_path / f"{name}.csv")[name].item() for name in ("swe", "precip")]

    assert published(rows) == [122, 30]
    rows.loc[10, "precip"] = 4
    assert published(rows) == [125, 30]
    rows.loc[100, "precip"] = 3
    assert published(rows) == [127, 32]


def test_files_are_named_and_titled_for_what_they_hold(decades, days, tmp_path):
    def row(**question):
        townmet.export_archive(
            decades, tmp_path / "a.csv", format="csv", townships=FARM, **question
        )
        return pd.read_csv(tmp_path / "a.csv").iloc[0]

    assert (
        row(variables="precip", last=30, statistic="max")["Highest Precip. (mm)"]
        == days[FARM]["precip"][-30:].max()
    )
    assert "Corn Heat Units to Frost" in row(variables="chu", period="year", until_frost=-2)
    early = row(variables="first_frost_p10", period="year", normal="1999-2008")
    number, date = early.filter(like="10th")
    assert pd.Timestamp(f"2001-{date}").day_of_year == round(number)
    asked = {"variables": "precip_percent", "last": 30, "normal": "1999-2008"}
    townmet.export_archive(decades, tmp_path / "a.tif", format="geotiff", **asked)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.descriptions[0].startswith("precip_percent")


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"variables": "first_frost", "last": 30, "end": "2004-09-30"}, "an earlier frost"),
        ({"variables": "tmin", "period": "month", "start": "2004-09-10"}, "an earlier `start`"),
        ({"variables": "tmin", "last": 9, "end": "2010-06-22", "statistic": "min"}, "true extreme"),
    ],
)
def test_an_answer_from_part_of_its_days_says_so(decades, caplog, question, words):
    townmet.summarise(decades, **question)
    assert words in caplog.text


def test_peak_snow_is_blank_if_the_pack_was_unknown_on_some_days(decades):
    assert np.isnan(ask(decades, "swe", NORTH, last=90, end="2004-10-01", statistic="max")["swe"])
