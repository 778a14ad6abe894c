"""A site that runs each morning against a loopback server with synthetic stations."""

import datetime as dt
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd

import townmet
from support import FARMS, OVERRIDES, load, synthetic_network, write
from townmet.archive import writing
from townmet.common.messages import gathering

PLACES = [(52.9 + 0.35 * north, -114.3 + 0.5 * east) for north in range(4) for east in range(3)]
FILES = """
[[publish]]
format = "csv"
layout = "tidy"
out = "days/{date}.csv"
[[publish]]
format = "parquet"
period = "month"
variable = ["tmax", "precip"]
out = "months/{year}.parquet"
[[publish]]
format = "csv"
layout = "tidy"
variable = "gdd"
base-c = -20
period = "season"
season = "11-01:03-31"
latest = true
out = "winter.csv"
"""


class Killed(BaseException):
    pass


class Site:
    """`rows` is the truth. Each row is served from its day `comes` on."""

    def __init__(self, folder, server, first, last, more=FILES, seed=1):
        self.folder, self.server, self.first = folder, server, first
        rows = synthetic_network(PLACES, first, last, seed)
        # A few stations are always a day or two late.
        late = rows["station_id"].map({"SYN003": 1, "SYN007": 2}).fillna(0)
        self.rows = rows.assign(comes=pd.to_datetime(rows["date"]) + pd.to_timedelta(late, "D"))
        write(folder / "codes.txt", "\n".join(FARMS[1:4]))
        write(folder / "overrides.csv", OVERRIDES)
        self.config = write(
            folder / "site.toml",
            f"""inputs = "downloads"
out = "archive"
targets = "codes.txt"
overrides = "overrides.csv"
output.extra = ["precip"]
radiation.model = "prairie"
fetch = {{folder = "downloads", url = "{server.url}", retries = 0}}
{more}""",
        )

    @property
    def settings(self):
        return townmet.load_settings(self.config)

    def of(self, station, first, last=None):
        return (self.rows["station_id"] == station) & self.rows["date"].between(
            first, last or first
        )

    def serve(self, date, share=1.0):
        rows = self.rows[self.rows["comes"] <= date]
        rows = rows[rows["station_id"].str[3:].astype(int) < share * len(PLACES)]

        def of_station(row):
            names = {
                "CLIMATE_IDENTIFIER": f"30{row.station_id[3:]:0>5}",
                "STATION_NAME": f"Synthetic {row.station_id}",
            }
            return names | {"place": (row.lon, row.lat), "ELEVATION": row.elevation_m}

        self.server.stations = [
            of_station(row)
            for row in self.rows.drop_duplicates("station_id", keep="last").itertuples()
        ]
        self.server.daily = [
            of_station(row)
            | {
                "LOCAL_DATE": row.date,
                "MAX_TEMPERATURE": row.tmax,
                "MIN_TEMPERATURE": row.tmin,
                "TOTAL_PRECIPITATION": row.precip,
            }
            for row in rows.sort_values("date").itertuples()
        ]

    def morning(self, date, share=1.0, start=None):
        """The lines that `daily` would write to standard error."""
        self.serve(date, share)
        with gathering(pass_on=False) as mail:
            try:
                townmet.daily(self.settings, date, start=start)
            except townmet.TownmetError as error:
                return [*(each.text for each in mail), f"error: {error}"]
        return [each.text for each in mail]

    def killed_morning(self, date):
        """The run dies once it has renamed one file."""
        rename = writing.move_into_place

        def rename_and_die(*paths):
            rename(*paths)
            raise Killed

        with mock.patch.object(writing, "move_into_place", rename_and_die), suppress(Killed):
            self.morning(date)

    def open_kinds(self, date):
        return [item["kind"] for item in townmet.status(self.settings, date)["open"]]

    def assert_files_equal_the_archive(self):
        stored = load(self.folder / "archive")
        days = pd.concat(map(pd.read_csv, sorted((self.folder / "days").glob("*.csv"))))
        for name in ("tmax", "rs", "precip", "tmax_n"):
            np.testing.assert_array_equal(days[name], stored[name].values.ravel())
        months = pd.concat(map(pd.read_parquet, sorted((self.folder / "months").glob("*.parquet"))))
        np.testing.assert_allclose(
            months["tmax"], stored["tmax"].resample(time="MS").mean().values.ravel(), atol=0.0051
        )
        warmth = (
            ((stored["tmax"] + stored["tmin"]) / 2 + 20)
            .clip(min=0)
            .sel(time=slice("2023-11-01", "2024-03-31"))
        )
        np.testing.assert_allclose(
            pd.read_csv(self.folder / "winter.csv")["gdd"],
            warmth.sum("time", skipna=False),
            atol=0.0051,
        )


def dates(first, last):
    return [str(day.date()) for day in pd.date_range(first, last)]


def days_after(date, count):
    return str(dt.date.fromisoformat(date) + dt.timedelta(count))
