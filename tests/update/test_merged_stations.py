"""Stations that `qc.merge_km` counts as one, in a fresh run and in stored days.

The stations are synthetic. A, B and C lie within 1 km, at 10.0, 10.3 and 10.6 km from the target.
"""

import io
import json
import zipfile
from unittest import mock

import netCDF4
import pytest

import townmet
from support import OVERRIDES, ROOT, assert_same_archive, load, place, settings, write
from townmet.update import stored_files, tasks
from townmet.update.methods import Methods

KM = {"A": 10, "B": 10.3, "C": 10.6}


def station_file(folder, station, date="2021-07-01", **values):
    header = ",".join(["station_id,date,lat,lon", *values])
    row = ",".join([station, date, place(KM[station]), *map(str, values.values())])
    return write(folder / f"{station}_{date}_{'_'.join(values)}.csv", f"{header}\n{row}\n")


def run(folder, files, *overrides, out="out", merge_km=1, **changes):
    lines = write(folder / "overrides.csv", OVERRIDES + "\n".join(overrides))
    return townmet.run(
        files,
        folder / out,
        targets=write(folder / "t.csv", "id,lat,lon\nT,53,-113"),
        settings=settings(qc__merge_km=merge_km, overrides=lines, **changes),
    )


def first_day(archive, *names):
    day = load(archive).isel(time=0)
    return [day[name].item() for name in names]


@pytest.fixture
def files(tmp_path):
    """B has the later temperatures, and A the later rain."""
    return [
        station_file(tmp_path, "A", tmax=20, tmin=5),
        station_file(tmp_path, "B", tmax=22, tmin=7, precip=1),
        station_file(tmp_path, "A", precip=4),
    ]


@pytest.fixture
def next_day(tmp_path):
    return [station_file(tmp_path, "A", "2021-07-02", tmax=25, tmin=9, precip=0)]


def test_a_file_of_rain_changes_neither_the_temperatures_nor_their_place(tmp_path, files):
    run(tmp_path, files, output__extra="precip")
    assert first_day(tmp_path / "out", "tmax", "tmin", "tmax_c", "precip") == [22, 7, 10.3, 4]


def test_a_file_of_rain_gives_no_weight_to_a_temperature_that_an_override_adds(tmp_path, files):
    files[0] = station_file(tmp_path, "A", tmax="", tmin=5)
    for count in (2, 3):
        run(tmp_path, files[:count], "A,tmax,,,replace,20,", out=f"of_{count}")
        assert first_day(tmp_path / f"of_{count}", "tmax") == [22]


def test_stored_days_that_are_checked_again_keep_each_elements_file(tmp_path, files, next_day):
    run(tmp_path, files, output__extra="precip")
    run(tmp_path, next_day, output__extra="precip")
    run(tmp_path, next_day, "B,tmin,,,exclude,,", output__extra="precip")
    assert first_day(tmp_path / "out", "tmax", "tmin", "precip") == [22, 5, 4]
    townmet.rebuild(tmp_path / "out", tmp_path / "new", settings=settings(overrides=None))
    assert first_day(tmp_path / "new", "tmax", "tmin", "precip") == [22, 7, 4]


def test_an_elements_files_are_stored_only_if_they_are_not_those_of_tmax(tmp_path, files):
    for count, expected in ((2, []), (3, ["precip_file.npy.gz"])):
        (path,) = run(tmp_path, files[:count], out=f"of_{count}").files
        members = zipfile.ZipFile(io.BytesIO(path.read_bytes()[:-26])).namelist()
        assert [name for name in members if "_file" in name] == expected


def test_rain_that_a_later_run_adds_is_merged_as_in_one_run(tmp_path, files, next_day):
    run(tmp_path, files[:2])
    run(tmp_path, files[2:], output__extra="precip")
    assert first_day(tmp_path / "out", "tmax", "precip", "precip_n") == [22, 4, 1]
    run(tmp_path, next_day, "B,tmin,,,exclude,,", output__extra="precip")
    run(tmp_path, files + next_day, "B,tmin,,,exclude,,", out="fresh", output__extra="precip")
    assert_same_archive(tmp_path / "out", tmp_path / "fresh")


def test_a_new_order_of_files_is_stored_though_it_changes_no_value_yet(tmp_path, next_day):
    a, b, c = (
        station_file(tmp_path, s, tmax=t, tmin=5) for s, t in zip(KM, (20, 22, 24), strict=True)
    )
    run(tmp_path, [a, b, c])
    run(tmp_path, [b, a, c])
    assert run(tmp_path, [b, a, c]).files == ()
    run(tmp_path, next_day, "C,,,,exclude,,")
    assert first_day(tmp_path / "out", "tmax") == [20]


@pytest.mark.parametrize(
    ("between", "stations"),
    [
        ({"tmax": 22, "tmin": 5}, 1),
        ({"precip": 4}, 2),
        ({"date": "2022-07-01", "tmax": 22, "tmin": 5}, 2),
    ],
    ids=["a thermometer", "a rain gauge", "a thermometer of another year"],
)
def test_only_that_days_thermometer_joins_the_two_on_either_side(tmp_path, between, stations):
    ends = [station_file(tmp_path, name, tmax=20, tmin=5) for name in "AC"]
    run(tmp_path, [*ends, station_file(tmp_path, "B", **between)], merge_km=0.4)
    assert first_day(tmp_path / "out", "tmax_n") == [stations]
    townmet.rebuild(tmp_path / "out", tmp_path / "new", settings=settings(qc__merge_km=0.4))
    assert_same_archive(tmp_path / "out", tmp_path / "new")


def run_as_released(folder, files, merge_km, observations=True):
    """No release recorded `qc.merge_km` or held a run to it, and only 1.2.0 stored observations."""
    recorded = Methods.recorded_settings

    def without_merge_km(*arguments):
        return {key: value for key, value in recorded(*arguments).items() if key != "qc.merge_km"}

    with (
        mock.patch.object(Methods, "recorded_settings", without_merge_km),
        mock.patch.object(stored_files, "refuse_other_merging"),
        mock.patch.object(tasks, "pack", tasks.pack if observations else lambda *_: b""),
    ):
        run(folder, files, merge_km=merge_km)


def recorded_km(path):
    with netCDF4.Dataset(path) as file:
        return json.loads(file.townmet_settings)["qc.merge_km"]


@pytest.mark.parametrize("first_run", [run, run_as_released])
@pytest.mark.parametrize(("km", "other"), [(0, 1), (1, 0)])
def test_an_archive_goes_on_with_its_own_distance_only(tmp_path, files, first_run, km, other):
    first_run(tmp_path, files, merge_km=km)
    next_year = [station_file(tmp_path, "A", "2022-07-01", tmax=25, tmin=9)]
    with pytest.raises(townmet.InputError, match=f"qc.merge_km is {km}.0 there but {other}.0 here"):
        run(tmp_path, next_year, merge_km=other)
    (path,) = run(tmp_path, next_year, merge_km=km).files
    assert recorded_km(path) == km and len(townmet.verify(tmp_path / "out")) == 2


def test_an_archive_without_observations_takes_the_next_runs_distance(tmp_path, files, next_day):
    run_as_released(tmp_path, files, 1, observations=False)
    assert recorded_km(*run(tmp_path, next_day).files) == 1


def test_an_override_leaves_a_released_year_the_distance_that_it_had(tmp_path, files):
    next_year = [station_file(tmp_path, "A", "2022-07-01", tmax=25, tmin=9)]
    run_as_released(tmp_path, files, 0)
    run_as_released(tmp_path, next_year, 1)
    run(tmp_path, next_year, "B,tmin,,,exclude,,")
    assert first_day(tmp_path / "out", "tmax_n", "tmin") == [2, 5]
    rebuilt = townmet.rebuild(tmp_path / "out", tmp_path / "new")
    assert_same_archive(tmp_path / "out", tmp_path / "new")
    assert [recorded_km(path) for path in rebuilt.files] == [1, 1]


@pytest.mark.parametrize("first_run", [run, run_as_released])
def test_rebuild_keeps_the_distance_or_changes_it(tmp_path, files, next_day, first_run):
    first_run(tmp_path, files, merge_km=1)
    for out, chosen, km, stations in (("same", {}, 1, 1), ("apart", {"qc__merge_km": 0}, 0, 2)):
        rebuilt = townmet.rebuild(tmp_path / "out", tmp_path / out, settings=settings(**chosen))
        assert recorded_km(*rebuilt.files) == km
        assert run(tmp_path, next_day, out=out, merge_km=km).days_written == 1
        assert first_day(tmp_path / out, "tmax_n") == [stations]


@pytest.mark.parametrize("observations", [True, False, None], ids=["1.2.0", "1.1.0", "today"])
def test_an_older_archive_of_the_shipped_config_goes_on_unmerged(tmp_path, files, observations):
    if observations is None:
        run(tmp_path, files, merge_km=0)
    else:
        run_as_released(tmp_path, files, 0, observations)
    config, targets = ROOT / "configs" / "alberta.toml", tmp_path / "t.csv"
    chosen = townmet.load_settings(config, {"sources": []})
    later = [station_file(tmp_path, name, "2021-07-02", tmax=25, tmin=9) for name in "AB"]
    townmet.run(later, tmp_path / "out", targets=targets, settings=chosen)
    assert load(tmp_path / "out")["tmax_n"].values.ravel().tolist() == [2, 2]
    outright = townmet.load_settings(config, {"sources": [], "qc.merge_km": 0.7})
    with pytest.raises(townmet.InputError, match=r"qc.merge_km is 0.0 there but 0.7 here"):
        townmet.run(later, tmp_path / "out", targets=targets, settings=outright)
    townmet.rebuild(tmp_path / "out", tmp_path / "new", settings=chosen)
    assert load(tmp_path / "new")["tmax_n"].values.max() == 1
