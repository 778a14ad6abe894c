import numpy as np
import pandas as pd
import pytest

from support import HEADER, real, tidy, write
from townmet.checks.single_values import is_stuck


def test_stuck_runs():
    values = np.array([[1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, np.nan, 3]])
    assert np.flatnonzero(is_stuck(values)).tolist() == [5, 6, 7, 8, 9, 10]
    assert not is_stuck(np.ones((1, 2))).any()


def test_a_stuck_sensor_is_only_reported(tmp_path):
    lines = [f"A,2021-06-{day},53,-113,20,{day - 10}" for day in range(10, 16)]
    table, findings = tidy(
        tmp_path, write(tmp_path / "in.csv", HEADER + "\n".join(lines)), qc__spatial="reject"
    )
    assert table["tmax"].count() == 6
    assert (
        findings[["action", "check", "variable"]].to_numpy().tolist()
        == [["suspect", "stuck", "tmax"]] * 6
    )


@pytest.mark.parametrize(
    ("mode", "elevation", "kept", "actions"),
    [
        ("report", 700, 6, ["suspect"]),
        ("reject", 700, 5, ["rejected"]),
        ("off", 700, 6, []),
        ("reject", 2700, 6, []),
    ],
)
def test_an_outlier_is_reported_or_rejected_unless_its_height_explains_it(
    tmp_path, mode, elevation, kept, actions
):
    lines = [f"{k},2021-06-01,53.{k},-113,25,,700" for k in range(1, 6)] + [
        f"odd,2021-06-01,53,-113,10,,{elevation}"
    ]
    text = HEADER.strip() + ",elevation_m\n" + "\n".join(lines)
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", text), qc__spatial=mode)
    assert (table["tmax"].count(), findings["action"].tolist()) == (kept, actions)


def test_on_real_data_few_values_are_flagged_and_most_errors_of_15_degrees_caught(tmp_path):
    path, stations = real("alberta/daily_2007_2009.csv"), real("alberta/stations.csv")
    rows = pd.read_csv(path)
    assert (
        tidy(tmp_path, path, stations=stations)[1]["check"] == "spatial"
    ).sum() < 0.001 * 2 * len(rows)
    rng = np.random.default_rng(7)
    for name, other in (("tmax", "tmin"), ("tmin", "tmax")):
        hit = rng.random(len(rows)) < 0.01
        spoiled = rows.assign(
            **{name: rows[name] + hit * rng.choice([-15, 15], len(rows)), other: np.nan}
        )
        findings = tidy(tmp_path, write(tmp_path / "in.csv", spoiled), stations=stations)[1]
        assert (
            np.isin(
                np.flatnonzero(hit) + 2, findings.query("check == 'spatial'")["line"].to_numpy(int)
            ).mean()
            >= 0.9
        )


@pytest.mark.parametrize(("second", "flagged"), [("53.51", []), ("53.6", ["odd"])])
def test_two_neighbours_at_one_place_do_not_outvote_a_station(tmp_path, second, flagged):
    text = (
        f"odd,2021-01-01,53,-113,-25,\nA,2021-01-01,53.5,-113,-5,\nB,2021-01-01,{second},-113,-5,"
    )
    assert (
        tidy(tmp_path, write(tmp_path / "in.csv", HEADER + text))[1]["station_id"].tolist()
        == flagged
    )


def test_for_kriging_elevations_in_feet_are_suspect_and_true_ones_are_not(tmp_path):
    path, listed = real("alberta/daily_2007_2009.csv"), pd.read_csv(real("alberta/stations.csv"))
    for scale, count in ((1, 0), (3.28, 25)):
        stations = write(
            tmp_path / "s.csv", listed.assign(elevation_m=listed["elevation_m"] * scale)
        )
        findings = tidy(tmp_path, path, stations=stations, interpolation__method="kriging")[1]
        assert (findings["check"] == "elevation").sum() == count
