"""The net under all readers, tried on synthetic stations with one of them spoiled, and on real
ones.
"""

import functools

import pytest

import townmet
from support import HEADER, real, settings, synthetic_network, write

TEMPERATURES = ["tmax", "tmin"]
WINTER, YEAR = ("2009-01-01", "2009-01-31"), ("2009-01-01", "2009-12-31")
CHECKS = ("implausible", "day_offset", "copied_year")


@functools.cache
def network():
    places = [(51 + 0.3 * north, -113 + 0.5 * east) for north in range(4) for east in range(3)]
    rows = synthetic_network(places, "2008-12-01", "2009-12-31")
    return rows[["station_id", "date", "lat", "lon", "elevation_m", *TEMPERATURES]]


def check(folder, spoil, span, alone=False, **changes):
    rows = network()[network()["date"].between(*span)]
    one = rows["station_id"] == rows["station_id"].iloc[0]
    spoiled = rows[one].assign(**spoil(rows.loc[one, TEMPERATURES]))
    inputs = [write(folder / "spoiled.csv", spoiled)] + [write(folder / "rest.csv", rows[~one])] * (
        not alone
    )
    return townmet.check(inputs, settings=settings(**changes)).findings


@pytest.mark.parametrize(
    ("spoil", "span", "alone", "message"),
    [
        (lambda t: (t * 1.8 + 32).round(), WINTER, True, "Fahrenheit"),
        (lambda t: (t * 1.8 + 32).round(), ("2008-12-12", "2008-12-25"), False, "Fahrenheit"),
        (lambda t: (t * 10).round(), WINTER, True, "tenths"),
        (lambda t: (t - 32) / 1.8, YEAR, True, "twice"),
        (lambda t: (t - 32) / 1.8, WINTER, False, "twice"),
        (lambda t: t.assign(tmin=t["tmax"]), WINTER, True, "given as both"),
    ],
)
def test_what_is_plainly_wrong_stops_unless_the_user_says_otherwise(
    tmp_path, spoil, span, alone, message
):
    with pytest.raises(townmet.InputError, match=rf"spoiled\.csv.*{message}"):
        check(tmp_path, spoil, span, alone)
    assert "implausible" in set(
        check(tmp_path, spoil, span, alone, qc__implausible="report")["check"]
    )


def test_celsius_under_a_fahrenheit_setting_stops(tmp_path):
    with pytest.raises(townmet.InputError, match="may be Celsius already"):
        check(tmp_path, lambda t: t, YEAR, alone=True, input__units__temperature="F")


@pytest.mark.parametrize(("shift", "word"), [(1, "after"), (-1, "before")])
def test_days_that_run_one_off_are_reported(tmp_path, shift, word):
    found = check(tmp_path, lambda t: t.shift(shift), YEAR).query("check == 'day_offset'")
    assert f"a day {word}" in found["reason"].item() and found["file"].item().endswith(
        "spoiled.csv"
    )


def test_a_copied_year_is_reported_for_every_station():
    checked = townmet.check(
        real("alberta/daily_2007_2009.csv"), stations=real("alberta/stations.csv")
    )
    found = checked.findings.query("check in @CHECKS")
    assert found["reason"].str.contains("2007 is that of 2008").tolist() == [True] * 25


@pytest.mark.parametrize(
    ("name", "one_off"),
    [
        ("arizona_2016_2019", 0),
        ("british_columbia_2019_2020", 0),
        ("manitoba_2022_2023", 0),
        ("montana_2005_2007", 16),
        ("prairie_1981_2010", 1),
    ],
)
def test_no_real_network_is_stopped(name, one_off):
    stations = real(f"networks/{name[:-10]}_stations.csv")
    found = townmet.check(real(f"networks/{name}.csv.gz"), stations=stations).findings.query(
        "check in @CHECKS"
    )
    assert set(found["check"]) <= {"day_offset"} and found["station_id"].nunique() == one_off
    assert "montana" not in name or found["station_id"].str.startswith("USC").all()


def test_lyttons_record_and_a_chinook_pass(tmp_path):
    lytton = [f"L,2021-06-{27 + k},50.22,-121.58,{t},24" for k, t in enumerate([46.6, 47.9, 49.6])]
    chinook = [
        f"C,2021-01-{10 + k},49.5,-113.95,{t},{t - 9}" for k, t in enumerate([8, 12, 22, 9, 7])
    ]
    plains = [
        f"P{n},2021-01-{10 + k},49.{n},-112,{-13 + k},-22" for k in range(5) for n in range(3)
    ]
    inputs = [
        write(tmp_path / f"{k}.csv", HEADER + "\n".join(rows))
        for k, rows in enumerate([lytton, chinook, plains])
    ]
    assert townmet.check(inputs).values.loc["tmax", "count"] == 23
