"""Synthetic stations, each with a warmth of its own, of which one closes and one opens."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import assert_same_archive, load, settings, synthetic_network, write

PLACES = [(53.6, -113.4), (53.3, -113.9), (54, -113), (53.2, -113), (53.9, -114), (53.5, -112.6)]
WARMTH = np.array([3, 0, 0, 0, 0, 0])
SPAN = {"start": "2001-12-27", "end": "2002-01-04"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """All stations share their weather. The first is 3 C warmer, and closes after 2001."""
    folder = tmp_path_factory.mktemp("climatology")
    rows = synthetic_network(PLACES, "2000-01-01", "2002-06-30").drop(
        columns=["precip", "rs"], errors="ignore"
    )
    number = rows["station_id"].str[3:].astype(int)
    noise = np.random.default_rng(0).normal(0, 0.2, (2, len(rows)))
    for name, own in zip(("tmax", "tmin"), noise, strict=True):
        rows[name] = (rows.groupby("date")[name].transform("mean") + WARMTH[number] + own).round(1)
    rows = rows[(number > 0) | (rows["date"] < "2002")]
    write(
        folder / "in.csv", rows[["station_id", "date", "lat", "lon", "elevation_m", "tmax", "tmin"]]
    )
    write(folder / "t.csv", "id,lat,lon,elevation_m\nT,53.59,-113.4,700\n")
    townmet.climatology(folder / "in.csv", folder / "normals.nc")
    return folder


def run(site, out, normals="normals.nc", method="idw", **span):
    chosen = {"interpolation__climatology": site / normals} if normals else {}
    chosen = settings(interpolation__method=method, **chosen)
    townmet.run(site / "in.csv", out, targets=site / "t.csv", settings=chosen, **span)
    return out


def test_normals_differ_by_the_stations_own_warmth(site):
    normals = townmet.climatology(site / "in.csv")["tmax"].mean("month").to_series().to_numpy()
    *others, own = np.sort(normals - np.median(normals))
    assert others == pytest.approx([0] * 5, abs=0.3)
    assert 2.5 < own < 3  # a short record is drawn a little toward its neighbours


@pytest.mark.parametrize("method", ["idw", "kriging"])
def test_a_closed_station_still_informs_its_township(site, tmp_path, method):
    rows = pd.read_csv(site / "in.csv", parse_dates=["date"])
    weather = rows[rows["station_id"] > "SYN000"].groupby("date")["tmax"].mean()

    def step(normals):
        folder = run(
            site, tmp_path / str(normals), normals, method, start="2001-12-01", end="2002-01-31"
        )
        excess = (load(folder)["tmax"].squeeze().to_series() - weather).dropna()
        return abs(excess["2002":].mean() - excess[:"2001"].mean())

    assert step(None) > 0.8 and step("normals.nc") < 0.3 * step(None)


@pytest.mark.parametrize("method", ["idw", "kriging"])
def test_updates_and_a_rebuild_equal_one_run_after_the_file_is_gone(site, tmp_path, method):
    whole = run(site, tmp_path / "whole", method=method, **SPAN)
    own = write(tmp_path / "own.nc", (site / "normals.nc").read_bytes())
    run(site, tmp_path / "parts", own, method, start="2002-01-02", end=SPAN["end"])
    own.unlink()
    run(site, tmp_path / "parts", own, method, start=SPAN["start"], end="2002-01-01")
    assert_same_archive(whole, tmp_path / "parts")
    townmet.rebuild(tmp_path / "parts", tmp_path / "again")
    assert_same_archive(whole, tmp_path / "again")


def test_other_normals_are_refused_and_a_lost_copy_is_damage(site, tmp_path):
    archive = run(site, tmp_path / "a", **SPAN)
    townmet.climatology(site / "in.csv", tmp_path / "other.nc", end="2001-06-30")
    with pytest.raises(townmet.InputError, match=r"interpolation\.climatology"):
        run(site, archive, tmp_path / "other.nc", **SPAN)
    (archive / "climatology" / "normals.nc").unlink()
    with pytest.raises(townmet.TownmetError, match="missing or damaged"):
        townmet.verify(archive)


def test_explain_adds_up(site, tmp_path):
    found = townmet.explain(run(site, tmp_path, **SPAN), "T", "2002-01-02")["tmax"]
    departure = sum(row["weight"] * (row["value"] - row["normal"]) for row in found["stations"])
    assert found["value"] == pytest.approx(found["normal"] + departure, abs=0.011)


def test_an_archives_observations_give_the_same_normals(site, tmp_path):
    from_archive = townmet.climatology(archive=run(site, tmp_path, None))
    assert from_archive["tmin"].equals(townmet.climatology(site / "in.csv")["tmin"])


def test_validate_scores_whole_seasons_and_never_uses_a_sites_own_normal(site):
    chosen = settings(interpolation__climatology=site / "normals.nc")
    found = townmet.validate(site / "in.csv", end="2001-12-31", settings=chosen)
    assert found["temperature"]["idw"]["tmax"]["by_station"]["SYN000"]["bias"] == pytest.approx(
        -3, abs=0.5
    )
    # One site in six is 3 C too cold on about 123 days, and its neighbours a little too warm.
    assert found["seasons"]["gdd"]["n"] == 12 and 60 < found["seasons"]["gdd"]["mae"] < 160


def test_frost_chance_is_the_normal_distribution_below_the_threshold(site, tmp_path):
    assert townmet.indices.frost_chance(1.0, 1.5, frost_c=-2) == pytest.approx(2.275, abs=0.001)
    kriged = run(site, tmp_path / "k", method="kriging", **SPAN)
    night = load(kriged).isel(time=0).squeeze()
    found = townmet.summarise(
        kriged, variables="frost_chance", frost_c=float(night["tmin"] + night["tmin_sd"])
    )
    assert found["frost_chance"][0].item() == 84.1
    asked = {"variables": "frost_chance", "frost_c": float(night["tmin"])}
    nights, period = (townmet.summarise(kriged, period=p, **asked) for p in ("day", "all"))
    assert (
        period["frost_chance"].item()
        == nights["frost_chance"].max()
        > nights["frost_chance"].mean()
    )
    with pytest.raises(townmet.InputError, match="Only kriging"):
        townmet.summarise(run(site, tmp_path / "i", **SPAN), variables="frost_chance")


def test_status_says_when_many_stations_are_newer_than_the_file(site, tmp_path):
    rows = pd.read_csv(site / "in.csv")
    townmet.climatology(rows[rows["station_id"] < "SYN004"], tmp_path / "early.nc")
    for normals, is_told in ((tmp_path / "early.nc", True), (site / "normals.nc", False)):
        archive = run(site, tmp_path / normals.stem, normals, **SPAN)
        found = townmet.status(settings(out=archive))
        assert ("2 of 5 stations are newer" in str(found)) == is_told
