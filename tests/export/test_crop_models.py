"""Crop-model files as text. tests/systems runs the models on them."""

import io

import numpy as np
import pandas as pd
import pytest

import townmet
from support import load, settings, write

YEAR = {"townships": "53-24-4", "start": "2008-01-01", "end": "2008-12-31"}


def test_apsim(decades, tmp_path):
    townmet.export_archive(decades, tmp_path, format="apsim", **YEAR)
    header, _, rows = (tmp_path / "T053R24W4.met").read_text().partition("\n\n")
    table = pd.read_csv(io.StringIO(rows), sep=" ", skiprows=[1])
    days = load(decades).sel(township="T053R24W4", time="2008")
    assert table["day"].tolist() == list(range(1, 367))
    for theirs, ours in {"radn": "rs", "maxt": "tmax", "mint": "tmin", "rain": "precip"}.items():
        np.testing.assert_allclose(table[theirs], days[ours], atol=1e-3)
    monthly = ((days["tmax"] + days["tmin"]) / 2).groupby("time.month").mean().values
    assert f"tav = {monthly.mean():.2f}" in header and f"amp = {np.ptp(monthly):.2f}" in header


def test_what_is_assumed_is_in_the_header_and_in_a_warning(decades, tmp_path, caplog):
    townmet.export_archive(decades, tmp_path, format="pcse", **YEAR)
    for text in ((tmp_path / "T053R24W4.csv").read_text(), caplog.text):
        assert "Wind is assumed to be 2 m/s" in text and "saturation at Tmin" in text


@pytest.mark.parametrize("model", ["dssat", "apsim", "pcse", "aquacrop"])
def test_a_gap_or_a_missing_variable_stops_with_the_remedy(decades, archive, tmp_path, model):
    for folder, asked, message in [
        (decades, {}, r"T110R19W5 has no \w+ on .* `start` and `end`"),
        (decades, YEAR | {"end": "2010-12-31"}, "only 2008-01-01 to 2010-06-20"),
        (decades, YEAR | {"period": "month"}, "Leave out `period`"),
        (archive, {}, "output.extra=et0,ra,precip"),
    ]:
        with pytest.raises(townmet.InputError, match=message):
            townmet.export_archive(folder, tmp_path / "out", format=model, **asked)
    assert not (tmp_path / "out").exists()


def test_each_models_own_rule_on_climate_and_cold(tmp_path, caplog):
    """January is the coldest month of one year, at -30 C, and February of the other."""
    dates = pd.date_range("2001-01-01", "2002-12-31")
    mean = np.where(dates.month == dates.year - 2000, -30.0, np.where(dates.month == 7, 15, -1))
    rows = pd.DataFrame({"date": dates, "tmax": mean + 21, "tmin": mean - 21, "precip": 0})
    inputs = write(tmp_path / "in.csv", rows.assign(station_id="A", lat=59, lon=-115))
    chosen = settings(output__extra="precip")
    targets = write(tmp_path / "t.csv", "id,lat,lon,elevation_m\nP,59,-115,300")
    townmet.run(inputs, tmp_path / "out", targets=targets, settings=chosen)
    for model in ("dssat", "apsim", "pcse"):
        townmet.export_archive(tmp_path / "out", tmp_path, format=model)
    assert "300   0.1  30.5" in (tmp_path / "P.WTH").read_text()
    assert "tav = -2.08 " in (tmp_path / "P.met").read_text()
    assert "amp = 45.00 " in (tmp_path / "P.met").read_text()
    assert "TAV is raised to 0.1 C" in caplog.text and "pcse will refuse the file" in caplog.text
