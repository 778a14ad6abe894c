"""The daily files of Alberta's irrigation model, with synthetic values."""

import numpy as np
import pytest

import townmet
from support import tidy, write

HEADER = "YEAR, MONTH, DAY, TMAXC, TMINC, WINDKM, PRECMM, RHMAX, RHMIN, SRKJD\r\n"


@pytest.fixture
def folder(tmp_path):
    for year in (25, 26):
        rows = f"20{year}, 5, 29, 27.10, 14.45, 432.00, 0.10, 80.80, 26.49, 24287.20\r\n"
        rows += f"20{year}, 5, 30, 21.00, 9.50, -9999.00, 3.20, 95.00, 41.00, -9999.00\r\n"
        write(tmp_path / "aimm" / f"BowIsland{year}.txt", HEADER + rows)
    write(tmp_path / "aimm" / "Closed26.txt", HEADER)
    write(tmp_path / "aimm" / "list.csv", "station_id,name,lat,lon\nB1,Bow Island,49.7,-111.4\n")
    return tmp_path / "aimm"


def test_a_stations_years_are_one_station_and_a_closed_one_stops_nothing(tmp_path, folder):
    rows, findings = tidy(tmp_path, folder, input__wind_height_m=2)
    assert rows["station_id"].tolist() == ["B1"] * 4
    names = ["tmax", "tmin", "wind", "precip", "rh_max", "rh_min", "rs"]
    expected = [[27.1, 14.45, 5, 0.1, 80.8, 26.49, 24.2872], [21, 9.5, np.nan, 3.2, 95, 41, np.nan]]
    np.testing.assert_allclose(rows[names], expected * 2, atol=2e-3)
    assert findings["file"].tolist() == [str(folder / "Closed26.txt")]


def test_the_winds_height_is_not_guessed(tmp_path, folder):
    rows, findings = tidy(tmp_path, folder)
    assert "wind" not in rows and findings["reason"].str.contains("wind_height_m").any()


def test_a_station_that_no_list_has_is_named_without_its_year(folder):
    with pytest.raises(townmet.InputError, match="'BowIsland'"):
        townmet.check(folder / "BowIsland26.txt")


def test_its_columns_may_come_in_any_order(tmp_path, folder):
    expected = tidy(tmp_path, folder)[0]
    for file in folder.glob("*.txt"):
        lines = (", ".join(line.split(", ")[::-1]) for line in file.read_text().splitlines())
        write(file, "\n".join(lines))
    assert tidy(tmp_path, folder)[0].equals(expected)
