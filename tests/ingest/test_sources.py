"""Settings that belong to one source, and stations that come from two."""

import pytest

import townmet
from support import HEADER, cli, load, settings, tidy, write

GEOMET = (
    "x,y,CLIMATE_IDENTIFIER,LOCAL_DATE,MAX_TEMPERATURE,MIN_TEMPERATURE\n-116,57,G,2021-07-01,20,10"
)


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "in" / "geomet.csv", GEOMET)
    write(tmp_path / "in" / "own.csv", HEADER + "O,2021-07-01,52,-113,20,10")
    write(tmp_path / "in" / "us.csv", HEADER + "U,2021-07-01,48,-111,68,50")
    return tmp_path


def config(folder, text):
    return townmet.load_settings(write(folder / "c.toml", text))


@pytest.mark.parametrize("key", ["units.temperature", "input.units.temperature"])
@pytest.mark.parametrize("inputs", ['"in"', '["in/geomet.csv", "in/own.csv"]'])
def test_a_sources_settings_are_for_its_files_alone(folder, key, inputs):
    chosen = config(folder, f'inputs = {inputs}\n[[sources]]\npath = "in/u*.csv"\n{key} = "F"')
    summary = townmet.check(settings=chosen)
    assert summary.values.loc["tmax"].tolist() == [3, 20] and len(summary.files) == 3


def test_a_general_unit_spares_a_fixed_format_and_what_it_spoils_is_left_out(folder):
    table, findings = tidy(folder, folder / "in", input__units__temperature="F")
    assert table.dropna(subset="tmax")[["station_id", "tmax"]].to_numpy().tolist() == [
        ["G", 20],
        ["U", 20],
    ]
    assert (
        set(findings["check"]) == {"implausible"} and findings["file"].str.endswith("own.csv").all()
    )


@pytest.mark.parametrize(
    "line", ['units.temperature = "F"', 'columns.rs = "Sun"', 'station_id = "X"']
)
def test_a_sources_setting_that_nothing_obeys_is_refused(folder, line):
    with pytest.raises(townmet.InputError, match=rf"geomet\.csv has input\.{line.split()[0]}"):
        townmet.check(settings=config(folder, f'[[sources]]\npath = "in/geomet.csv"\n{line}'))


def test_a_mistake_in_a_source_is_named(folder):
    with pytest.raises(townmet.InputError, match=r"source 1: .*Did you mean input\.day_shift"):
        config(folder, '[[sources]]\npath = "in"\ndayshift = 1')


def test_check_shows_how_each_file_was_understood(folder):
    done = cli(
        "check",
        folder / "in/geomet.csv",
        folder / "in/us.csv",
        "--set",
        "input.units.temperature=F",
        cwd=folder,
    )
    for phrase in (
        "MSC GeoMet, 1 row; stations G",
        "'MAX_TEMPERATURE' in C, from the format",
        "'tmax' in F, from the settings",
    ):
        assert phrase in done.stdout


@pytest.mark.parametrize(("merge_km", "expected"), [(0, (2, 21)), (1, (1, 22))])
def test_one_station_from_two_sources(tmp_path, merge_km, expected):
    eccc = write(tmp_path / "a.csv", HEADER + "Z9,2021-07-01,53.002,-113,20,5")
    acis = write(
        tmp_path / "b.csv", HEADER + "Olds,2021-07-01,52.998,-113,22,\nfar,2021-07-01,57,-113,22,5"
    )
    targets = write(tmp_path / "t.csv", "id,lat,lon\nP,53,-113")
    townmet.run(
        [eccc, acis], tmp_path / "out", targets=targets, settings=settings(qc__merge_km=merge_km)
    )
    cell = load(tmp_path / "out").squeeze()
    assert (cell["tmax_n"], cell["tmax"], cell["tmin"]) == pytest.approx((*expected, 5))


def test_namesakes_far_apart_are_two_stations(tmp_path):
    for name, lat in (("a", 49), ("b", 55)):
        write(
            tmp_path / "in" / f"{name}.csv",
            f"name,lat,lon,date,tmax,tmin\nCreek,{lat},-113,2021-07-01,{lat - 30},5",
        )
    assert tidy(tmp_path, tmp_path / "in")[0]["tmax"].tolist() == [19, 25]


def test_all_ambiguous_names_are_listed_at_once(tmp_path):
    inputs = write(
        tmp_path / "in.csv", "name,date,tmax,tmin\nOlds,2021-07-01,9,1\nElk,2021-07-01,9,1"
    )
    listed = write(
        tmp_path / "s.csv",
        "StnId,Station "
        "name,Lat(deg),Long(deg)\n1,Olds,51,-114\n2,Olds,52,-114\n3,Elk,53,-114\n4,Elk,54,-114",
    )
    with pytest.raises(
        townmet.InputError, match=r"(?s)'Olds' matches several.*'Elk' matches several"
    ):
        townmet.check(inputs, stations=listed)
