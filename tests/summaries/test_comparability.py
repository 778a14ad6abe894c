"""The very same synthetic weather in every year, seen through a network that changes."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import settings, synthetic_network, write

PLACES = [(53.5 + 0.2 * np.sin(k), -113.5 + 0.3 * np.cos(k)) for k in range(6)]
SUMMER = {"period": "season", "season": "06-01:07-15", "normal": "2001-2003", "start": "2005-01-01"}


def archive_of(folder, change, extra):
    one = synthetic_network(PLACES, "2001-06-01", "2001-07-15").assign(
        tdew=lambda rows: rows["tmin"] - 6
    )
    rows = pd.concat(
        [one.assign(date=f"{year}" + one["date"].str[4:]) for year in (2001, 2002, 2003, 2005)],
        ignore_index=True,
    )
    rows = change(rows, rows["date"] < "2004")[
        ["station_id", "date", "lat", "lon", "tmax", "tmin", "precip", "tdew"]
    ]
    targets = write(folder / "t.txt", "T053R24W4")
    townmet.run(
        write(folder / "in.csv", rows),
        folder / "a",
        targets=targets,
        settings=settings(output__extra=extra),
    )
    return folder / "a"


def test_humidity_in_one_year_only_makes_no_drought(tmp_path, caplog):
    archive = archive_of(
        tmp_path, lambda rows, early: rows.assign(tdew=rows["tdew"].mask(early)), "precip,et0_pm"
    )
    found = townmet.summarise(archive, variables="water_balance", **SUMMER)
    plain = townmet.summarise(
        archive, variables="water_balance", period="season", season=SUMMER["season"]
    )
    assert plain["water_balance"][-1] < plain["water_balance"][0] - 5
    assert found["water_balance_anomaly"].item() == pytest.approx(0, abs=0.05)
    assert "do not both have measured" in caplog.text


@pytest.mark.parametrize("early_stations", [2, 6])
def test_a_much_denser_network_is_told_of(tmp_path, caplog, early_stations):
    archive = archive_of(
        tmp_path,
        lambda rows, early: rows[~early | (rows["station_id"] < f"SYN{early_stations:03}")],
        "precip",
    )
    townmet.summarise(archive, variables="gdd", **SUMMER)
    assert ("about 2 stations for temperature, and this period on 6" in caplog.text) == (
        early_stations == 2
    )
