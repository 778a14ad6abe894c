"""The same synthetic weather gives the same days, however a logger writes it down."""

import numpy as np
import pandas as pd
import pytest

from support import tidy, write

ZONE = "America/Edmonton"
DAY_ENDS = pd.Timedelta(hours=7)  # UTC: midnight of standard time
STARTS = ["2023-03-09", "2023-11-02", "2023-07-10", "2023-12-29"]  # clock changes, and New Year
DAYS = 6


def weather(start, chance):
    """By the minute. Extremes last over an hour, so that every interval sees them."""
    minutes = pd.date_range(start, periods=DAYS * 1440 + 1, freq="min", tz="UTC") + DAY_ENDS
    day, minute = np.divmod(np.arange(len(minutes)) - 1, 1440)
    wave = np.clip(-1.3 * np.cos(2 * np.pi * (minute - 180) / 1440), -1, 1)
    swing = np.append(chance.uniform(4, 8, DAYS), 4)[day]
    tips = np.zeros(len(minutes))
    for begins in chance.integers(200, len(minutes) - 400, 7):
        shower = tips[begins : begins + chance.integers(40, 300)]
        shower += chance.poisson(chance.uniform(0.05, 0.4), len(shower))
    return pd.DataFrame({"temperature": (6 + swing * wave).round(1), "mm": tips * 0.2}, minutes)


def times_of_readings(way, chance):
    """Minutes from the start. Every day's end is among them."""
    end = DAYS * 1440
    if way == "changing":
        change = 60 * chance.integers(30, 110)
        first, second = chance.permutation([60, chance.choice([5, 10, 15])])
        return np.r_[np.arange(first, change, first), np.arange(change, end + 1, second)]
    if way == "uneven":
        uneven = np.cumsum(chance.integers(4, 26, end // 4))
        return np.union1d(uneven[uneven < end], np.arange(1440, end + 1, 1440))
    step = 60 if way in ("drifting", "airport") else int(way)
    return np.arange(step, end + 1, step)


def readings(minutes, way, kind, chance):
    at = times_of_readings(way, chance)
    total = minutes["mm"].cumsum().to_numpy()
    since = np.r_[0, at[:-1]]
    if way == "airport":  # it adds reports of the hour so far while it rains
        wet = np.flatnonzero(minutes["mm"] > 0)
        at = np.union1d(at, chance.choice(wet, 25))
        since = (at - 1) // 60 * 60
    elif kind == "daily counter":
        since = (at - 1) // 1440 * 1440
    mm = total[at] - total[since]
    if kind == "season counter":
        mm = total[at]
    elif kind == "rate":
        mm = mm * 60 / (at - since)
    moments = minutes.index[at]
    if way == "drifting":
        moments += pd.to_timedelta(chance.integers(-4, 5, len(at)), "s")
    return pd.DataFrame(
        {"date": moments, "temperature": minutes["temperature"].to_numpy()[at], "mm": mm.round(4)}
    )


# How moments are written, under which title, and the setting that they need.
CLOCKS = {
    "Z": (lambda t: t.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), "date", None),
    "offsets": (lambda t: t.dt.tz_convert(ZONE).astype(str), "date", None),
    "abbreviations": (lambda t: t.dt.tz_convert(ZONE).dt.strftime("%d %b %Y %X %Z"), "date", None),
    "Unix": (lambda t: (t - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1s"), "timestamp", None),
    "title": (
        lambda t: t.dt.tz_convert("Etc/GMT+6").dt.tz_localize(None),
        "Date Time, GMT-06:00",
        "UTC",
    ),
    "UTC": (lambda t: t.dt.strftime("%Y%m%d%H%M%S"), "date", "UTC"),
    "wall clock": (lambda t: t.dt.tz_convert(ZONE).dt.tz_localize(None), "date", ZONE),
    "far away": (lambda t: t.dt.tz_convert("Asia/Kolkata").dt.tz_localize(None), "date", "+05:30"),
}


@pytest.mark.parametrize("seed", range(80))
def test_any_zone_interval_kind_of_rain_and_split_gives_the_same_days(tmp_path, seed):
    chance = np.random.default_rng(seed)
    minutes = weather(STARTS[seed % 4], chance)
    way = chance.choice(["5", "15", "60", "changing", "uneven", "drifting", "airport"])
    kinds = ["amount", "daily counter", "season counter", "rate"]
    kind = "amount" if way == "airport" else chance.choice(kinds)
    written, title, zone = CLOCKS[clock := chance.choice(list(CLOCKS))]
    if clock == "wall clock" and way in ("uneven", "drifting"):
        way = "15"  # nothing could tell an uneven hour that comes twice from the stamps alone
    rows = readings(minutes, way, kind, chance)
    rows = rows.assign(date=written(rows["date"]), station_id="A", lat=52.1, lon=-113.2)
    rows = rows.rename(columns={"date": title, "mm": "precip"})
    cuts = np.sort(chance.choice(np.arange(1, len(rows)), chance.choice([0, 1, 5]), replace=False))
    for number, part in enumerate(np.split(np.arange(len(rows)), cuts)):
        write(tmp_path / "in" / f"{number}.csv", rows.iloc[part])

    days, findings = tidy(
        tmp_path,
        tmp_path / "in",
        input__day_ends=chance.choice(["07:00Z", "00:00-07:00", "01:00-06:00"]),
        input__time_zone=zone,
        input__precip_kind=None if kind == "amount" else kind.split()[-1],
    )

    minutes = minutes[1:]
    by_day = minutes.groupby((minutes.index - DAY_ENDS - pd.Timedelta("1s")).strftime("%Y-%m-%d"))
    right = by_day.agg(
        tmax=("temperature", "max"), tmin=("temperature", "min"), precip=("mm", "sum")
    )
    found = days.set_index("date")[list(right)]
    pd.testing.assert_frame_equal(
        found, right, atol=0.02, check_names=False, check_dtype=False, obj=f"{way} {kind} {clock}"
    )
    assert findings.empty
