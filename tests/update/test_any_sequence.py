"""Any sequence of runs, corrections, overrides, new variables and kills ends as one run would."""

import shutil
import tempfile
from pathlib import Path
from unittest import mock

import hypothesis
import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

import townmet
from support import OVERRIDES, assert_same_archive, load, sample, settings, write
from townmet.archive import writing

ROWS = sample("2023-12-28", "2024-01-04").query("52 < lat < 55")
DATES, STATIONS = sorted(set(ROWS["date"])), sorted(set(ROWS["station_id"]))
dates, stations = st.sampled_from(DATES), st.sampled_from(STATIONS[:5])
renames = st.sampled_from([None, None, 0, 1])  # that succeed before a kill


class Killed(BaseException):
    pass


def days_that_differ(one, other):
    """A variable that one lacks counts as blank there."""
    days = set(other["time"].values) - set(one["time"].values)
    one = one.reindex(time=other["time"])
    for name, values in other.data_vars.items():
        before = one[name] if name in one else xr.full_like(values, 0 if "_n" in name else np.nan)
        same = (values == before) | (values.isnull() & before.isnull())
        days |= set(other["time"][~same.all("township")].values)
    return sorted(str(day)[:10] for day in days)


class Site(RuleBasedStateMachine):
    @initialize(model=st.sampled_from(["hargreaves_samani", "prairie"]))
    def start(self, model):
        self.folder = Path(tempfile.mkdtemp())
        self.rows, self.lines, self.extra, self.model = ROWS.copy(), [], [], model
        write(self.folder / "codes.txt", "T053R24W4\nT045R10W4\nT060R05W5")
        self.run("out", DATES[0], DATES[-1])
        self.copy, self.revision = load(self.folder / "out"), 1
        self.unrun = set()

    def run(self, out, start, end, renames=None):
        chosen = settings(
            radiation__model=self.model,
            output__extra=self.extra,
            qc__spatial="reject",
            overrides=write(self.folder / "overrides.csv", OVERRIDES + "\n".join(self.lines)),
        )
        inputs = write(self.folder / "in.csv", self.rows[self.rows["date"].between(start, end)])
        real_rename, done = writing.move_into_place, []

        def rename(*paths):
            if len(done) == renames:
                raise Killed
            done.append(real_rename(*paths))

        with mock.patch.object(writing, "move_into_place", rename):
            try:
                return townmet.run(
                    inputs, self.folder / out, targets=self.folder / "codes.txt", settings=chosen
                )
            except Killed:
                return None

    def morning(self, start, end, renames):
        summary = self.run("out", start, end, renames)
        if summary:
            self.unrun = {date for date in self.unrun if not start <= date <= end}
            assert (
                list(summary.changed) == townmet.changes(self.folder / "out", self.revision)["days"]
            )

    @rule(ends=st.tuples(dates, dates).map(sorted), renames=renames)
    def rerun(self, ends, renames):
        self.morning(*ends, renames)

    @rule(
        station=stations,
        date=dates,
        name=st.sampled_from(["tmax", "precip", "wind"]),
        step=st.sampled_from([1, 25]),
        renames=renames,
    )
    def correct(self, station, date, name, step, renames):
        self.rows.loc[(self.rows["station_id"] == station) & (self.rows["date"] == date), name] += (
            step
        )
        self.unrun.add(date)
        self.morning(min(date, "2023-12-31"), max(date, "2024-01-01"), renames)

    @rule(
        station=stations,
        what=st.sampled_from(
            [",{},,exclude,", "tmin,,{},exclude,", "tmax,{},,accept,", "tmax,{0},{0},replace,9"]
        ),
        date=dates,
        renames=renames,
    )
    def override(self, station, what, date, renames):
        self.lines.append(f"{station},{what.format(date)},a reason")
        self.morning(DATES[-1], DATES[-1], renames)

    @rule(renames=renames)
    def remove_an_override(self, renames):
        self.lines = self.lines[1:]
        self.morning(DATES[-1], DATES[-1], renames)

    @rule(name=st.sampled_from(["et0", "wind", "rh"]), renames=renames)
    def add_a_variable(self, name, renames):
        self.extra.append(name)
        self.morning(DATES[-1], DATES[-1], renames)

    @invariant()
    def a_follower_of_changes_has_the_archive(self):
        now, found = load(self.folder / "out"), townmet.changes(self.folder / "out", self.revision)
        assert found["days"] == days_that_differ(self.copy, now)
        assert found["revision"] == self.revision + bool(found["days"])
        self.copy, self.revision = now, found["revision"]

    def teardown(self):
        if not hasattr(self, "unrun"):
            return
        for date in [*self.unrun, DATES[-1]]:
            self.run("out", date, date)
        self.run("fresh", DATES[0], DATES[-1])
        assert_same_archive(self.folder / "out", self.folder / "fresh")
        pd.testing.assert_frame_equal(
            *(townmet.open_observations(self.folder / name) for name in ("out", "fresh"))
        )
        shutil.rmtree(self.folder)


TestSite = Site.TestCase
TestSite.settings = hypothesis.settings(max_examples=5, stateful_step_count=8, phases=["generate"])
