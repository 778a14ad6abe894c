"""Paths and lists as Python and a shell without expansion give them."""

import pytest

import townmet
from support import HEADER, SAMPLE, SAMPLE_STATIONS, load, settings, write

ROWS = HEADER + "A,2021-07-01,53,-113,20,5"


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "home" / "in.csv", ROWS)
    write(tmp_path / "home" / "t.csv", "id,lat,lon\nP,53,-113")
    write(tmp_path / "home" / "c.toml", 'inputs = "in.csv"')
    return tmp_path / "home"


def test_a_tilde_is_the_home_folder_everywhere(home):
    chosen = townmet.load_settings("~/c.toml", {"targets": "~/t.csv", "out": "~/a"})
    townmet.run(settings=chosen)
    assert load("~/a")["tmax"].item() == townmet.summarise("~/a", latest=True)["tmax"].item() == 20
    townmet.verify("~/a")
    townmet.export_archive("~/a", "~/x.csv", format="csv")
    townmet.hourly("~/a", "~/h.csv")
    townmet.draw_map("~/a", "~/m.png")
    townmet.check(tidy="~/tidy.csv", findings="~/f.csv", settings=chosen)
    assert [path.name for path in home.parent.iterdir()] == ["home"]
    assert {"x.csv", "h.csv", "m.png", "tidy.csv", "f.csv"} < {path.name for path in home.iterdir()}


@pytest.mark.parametrize("name", ["in.csv", "t.csv", "c.toml"])
def test_no_file_that_is_read_is_replaced(home, name):
    chosen, before = (
        townmet.load_settings("~/c.toml", {"targets": "~/t.csv"}),
        (home / name).read_text(),
    )
    for write_over in (
        lambda: townmet.check(tidy=home / name, settings=chosen),
        lambda: townmet.check(findings=home / name, settings=chosen),
        lambda: townmet.estimate(out=home / name, settings=chosen),
    ):
        with pytest.raises(townmet.InputError, match="one of the inputs"):
            write_over()
    assert (home / name).read_text() == before


def test_an_empty_list_is_not_the_configs_inputs(home):
    with pytest.raises(townmet.InputError, match="empty list"):
        townmet.run([], "out", settings=townmet.load_settings("~/c.toml"))


def test_a_map_takes_one_variable(archive, tmp_path):
    with pytest.raises(townmet.InputError, match="one variable"):
        townmet.draw_map(archive, tmp_path / "m.png", variable="tmax,tmin")


def test_opened_values_are_the_decimals_that_were_stored(tmp_path):
    chosen = settings(output__extra="precip")
    targets = {"stations": SAMPLE_STATIONS, "targets": SAMPLE_STATIONS}
    townmet.run(SAMPLE, tmp_path, end="2023-07-31", settings=chosen, **targets)
    amounts = load(tmp_path)["precip"].values.ravel().tolist()
    assert 0.2 in amounts and all(mm == float(f"{mm:.2f}") for mm in amounts if mm == mm)


def test_rain_too_large_to_store_is_named(home):
    write(
        home / "in.csv", "station_id,date,lat,lon,tmax,tmin,precip\nA,2021-07-01,53,-113,20,5,700"
    )
    summary = townmet.run(
        "~/in.csv", "out", targets="~/t.csv", settings=settings(output__extra="precip")
    )
    assert "precip is over 647.67 mm" in summary.warnings[0] and "2021-07-01" in summary.warnings[0]


def test_frost_dates_are_refused_south_of_the_equator(home):
    write(home / "in.csv", ROWS.replace(",53,", ",-43,"))
    townmet.run("~/in.csv", "out", targets=write(home / "t.csv", "id,lat,lon\nP,-43,-113"))
    with pytest.raises(townmet.InputError, match="midwinter at P"):
        townmet.summarise("out", variables="frost_free_days", period="year")
