"""Rain that is given as the total of a period longer than the interval. All of it is synthetic."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import tidy, write


def showers(step):
    """Six days with a shower of 5.4 mm on each other one, and one of 1.4 mm on each of the rest."""
    times = pd.date_range("2023-07-01", "2023-07-07", freq=step)[1:]
    rain = pd.Series(0.0, times)
    for day in range(1, 7):
        start = times.get_loc(pd.Timestamp(2023, 7, day, 9 + day % 2))
        rain.iloc[start : start + 4] = [0.4, 3, 1.2, 0.8] if day % 2 else [0.2, 0, 1, 0.2]
    return rain


def daily_rain(folder, rain, title="precip", **changes):
    columns = {"station_id": "A", "lat": 53, "lon": -113, "date": rain.index}
    rows = pd.DataFrame(columns | {"temp": 10 + rain.index.hour / 2, title: rain.round(2)})
    file = write(folder / "synthetic.csv", rows)
    return tidy(folder, file, input__day_ends="00:00", **changes)[0]["precip"].tolist()


@pytest.mark.parametrize(("step", "hours"), [("5min", 1), ("15min", 1), ("10min", 3), ("h", 3)])
def test_a_rolling_total_stops_the_work(tmp_path, step, hours):
    with pytest.raises(townmet.InputError, match=f"rolling total of the last {hours} h"):
        daily_rain(tmp_path, showers(step).rolling(f"{hours}h").sum())


def test_a_rolling_day_is_not_taken_for_a_counter(tmp_path):
    rain = showers("h")
    rain[~rain.index.day.isin([1, 4])] = 0
    with pytest.raises(townmet.InputError, match="rolling total of the last 24 h"):
        daily_rain(tmp_path, rain.rolling("24h").sum(), input__precip_kind="counter")


def test_the_user_may_insist_on_amounts(tmp_path):
    insisting = {"input__precip_kind": "amount", "qc__implausible": "report"}
    days = daily_rain(tmp_path, showers("15min").rolling("1h").sum(), **insisting)
    assert days == pytest.approx([4 * 5.4, 4 * 1.4] * 3)


def test_an_hours_rain_spread_over_its_quarters_is_amounts(tmp_path):
    quarters = pd.Series(np.repeat(showers("h").to_numpy() / 4, 4), showers("15min").index)
    assert daily_rain(tmp_path, quarters) == pytest.approx([5.4, 1.4] * 3)


def test_the_rain_of_the_year_is_a_counter_by_its_title(tmp_path):
    total, title = showers("h").cumsum(), "Yearly Rain (mm)"
    days = daily_rain(tmp_path, total, title, input__columns__precip=title)
    assert days == pytest.approx([5.4, 1.4] * 3)


def test_a_counter_that_holds_for_days_is_no_rolling_total(tmp_path):
    rain = showers("15min")
    rain[rain.index.day > 1] = 0
    counter = rain.cumsum().where(rain.index < "2023-07-06 12:00", 0)
    counter = pd.concat([counter.shift(6 * k, "D") for k in range(3)])
    days = daily_rain(tmp_path, counter, input__precip_kind="counter")
    assert days == pytest.approx([5.4, 0, 0, 0, 0, 0] * 3)
