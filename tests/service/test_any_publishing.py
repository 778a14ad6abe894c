"""Whatever happens, published files equal a fresh export. tests/systems does so for PostGIS."""

import pandas as pd
import pytest
from random_publishing import make_archive, play, seeds

import townmet


class Files:
    def __init__(self, folder):
        self.folder, self.fresh = folder / "published", folder / "fresh.csv"

    def flags(self, asked, chance):
        self.unit = chance.choice([None, None, "month"])
        if "last" in asked or "latest" in asked or asked.get("period") == "all":
            self.unit = None
        elif self.unit and "start" not in asked:
            asked["start"] = "2023-12-01"
        name = f"{{{self.unit}}}" if self.unit else "all"
        return {"format": "csv", "layout": "tidy", "out": str(self.folder / f"{name}.csv")}

    def state(self):
        return {path: path.stat().st_mtime_ns for path in self.folder.glob("*.csv")}

    def export(self, archive, asked):
        townmet.export_archive(archive, self.fresh, format="csv", layout="tidy", **asked)
        return pd.read_csv(self.fresh)

    def equals_export(self, archive, asked, latest):
        try:
            whole = self.export(archive, asked)
        except townmet.InputError as error:
            assert "has no day from" in str(error) and not self.state()
            return
        if self.unit is None:
            assert (self.folder / "all.csv").read_text() == self.fresh.read_text()
        elif "end_date" not in whole:  # rows of days, each in its month's file
            months = whole.groupby(whole["date"].str[:7])
            assert {path.stem for path in self.state()} == set(months.groups)
            for month, rows in months:
                found = pd.read_csv(self.folder / f"{month}.csv")
                pd.testing.assert_frame_equal(found, rows.reset_index(drop=True))
        else:  # the periods that meet the month, as of its last day
            assert self.state()
            for path in self.state():
                end = min(str(pd.Period(path.stem).end_time.date()), asked.get("end", "9999"))
                found, rows = pd.read_csv(path), self.export(archive, asked | {"end": end})
                rows = rows[rows["end_date"] >= f"{path.stem}-01"]
                pd.testing.assert_frame_equal(found, rows.reset_index(drop=True), check_dtype=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return make_archive(tmp_path_factory.mktemp("original"))


@pytest.mark.parametrize("seed", seeds(8))
def test_files_equal_a_fresh_export_and_status_agrees(seed, original, tmp_path):
    play(seed, original, tmp_path, Files(tmp_path))
