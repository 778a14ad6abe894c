"""Kriging by neighbourhoods, on a synthetic network, against one field of all its stations."""

import numpy as np
import pytest

from townmet.common.geodesy import Places, find_neighbours, find_others
from townmet.interpolation import shared_fields
from townmet.interpolation.kriging import Kriging


@pytest.fixture(scope="module")
def network():
    """1,300 stations, crowded in the south. On the last day under 1,000 report."""
    rng = np.random.default_rng(17)
    lat, lon = 49 + 9 * rng.random(1300) ** 2, rng.uniform(-119, -110, 1300)
    stations = Places(lat, lon, 800 + 300 * np.sin(lon) + rng.normal(0, 100, 1300))
    waves = rng.normal(0, 1, (3, 20, 1, 5))
    weather = np.sin(waves[0] * lat[:, None] + waves[1] * lon[:, None] + 9 * waves[2]).sum(axis=0)
    values = weather - 0.006 * stations.elevation[:, None] + rng.normal(0, 0.5, (1300, 5))
    values[rng.random(values.shape) < [0.05, 0.05, 0.05, 0.2, 0.3]] = np.nan
    return stations, values.astype("float32")


def along_a_line(stations, values):
    """Across the province, in steps of about 500 m."""
    line = Places(*np.linspace([49.1, -118.9, 800], [57.5, -110.1, 800], 2200).T)
    return Kriging().fit(stations, values)(line, find_neighbours(line, stations, 200)).value


def test_no_seams_and_no_worse_than_one_field(network, monkeypatch):
    stations, values = network

    def line_and_error():
        left_out = Kriging().leave_one_out(stations, values, find_others(stations, 200)).value
        assert (np.isnan(left_out) == np.isnan(values)).all()
        return along_a_line(stations, values), np.nanmean(np.abs(left_out - values))

    local, local_error = line_and_error()
    monkeypatch.setattr(shared_fields, "_MOST_IN_ONE_FIELD", 5000)
    whole, whole_error = line_and_error()
    assert local_error <= 1.005 * whole_error
    assert 0 < np.abs(local - whole)[:, :4].mean() < 0.1  # a fifth of the stations' noise
    assert np.abs(np.diff(local - whole, axis=0)).max() < 0.03
    np.testing.assert_allclose(local[:, 4], whole[:, 4], atol=1e-4)


def test_a_day_does_not_depend_on_the_days_run_with_it(network):
    stations, values = network
    reporting = ~np.isnan(values[:, 3])
    alone = along_a_line(stations[reporting], values[reporting, 3:4])
    np.testing.assert_allclose(alone, along_a_line(stations, values)[:, 3:4], atol=1e-5)
