import numpy as np
import pytest

import townmet
from support import real, settings
from townmet.common.geodesy import Places, find_neighbours, find_others
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import Kriging


def network(count, days, seed=0):
    """Synthetic valleys and peaks, with a lapse rate that runs from steep to inverted."""
    rng = np.random.default_rng(seed)
    places = Places(
        rng.uniform(50, 51, count), rng.uniform(-116, -114.5, count), rng.uniform(70, 2750, count)
    )
    lapse = np.linspace(-8, 5, days)
    values = (
        lapse * places.elevation[:, None] / 1000
        + places.lat[:, None]
        - 50
        + rng.normal(0, 0.5, (count, days))
    )
    return places, values.astype("float32"), lapse


def krige(stations, values, targets):
    return Kriging().fit(stations, values)(targets, find_neighbours(targets, stations, 200))


def points(*elevations, lat=50.5):
    return Places(
        np.full(len(elevations), lat), np.full(len(elevations), -115.2), np.array(elevations, float)
    )


def test_each_day_has_its_own_lapse_rate():
    stations, values, lapse = network(40, 9)
    low, high = krige(stations, values, points(500, 2500)).value
    np.testing.assert_allclose((high - low) / 2, lapse, atol=0.8)


def test_above_the_highest_station_the_usual_lapse_rate_holds():
    stations, values, _ = network(40, 9)
    top, peak = krige(stations, values, points(3500, 5500)).value
    np.testing.assert_allclose((peak - top) / 2, -5, atol=0.3)


@pytest.mark.parametrize(
    ("count", "silent", "unknown"), [(14, 0, 0), (14, 0.4, 0), (14, 0.2, 4), (3, 0.2, 0), (5, 0, 5)]
)
def test_the_closed_form_equals_really_leaving_each_station_out(count, silent, unknown):
    stations, values, _ = network(count, 8)
    stations.elevation[:unknown] = np.nan
    values[np.random.default_rng(1).random(values.shape) < silent] = np.nan
    closed = Kriging().leave_one_out(stations, values, find_others(stations, 200))
    for k in range(count):
        others, known = np.arange(count) != k, ~np.isnan(values[k])
        plain = krige(stations[others], values[others], stations[k : k + 1])
        np.testing.assert_allclose(closed.value[k, known], plain.value[0, known], atol=1e-4)
        np.testing.assert_allclose(closed.sd[k, known], plain.sd[0, known], atol=1e-4)


@pytest.mark.parametrize("silent", [0.05, 0.7])
def test_a_day_alone_equals_the_day_within_its_year(silent):
    stations, values, _ = network(60, 30)
    values[np.random.default_rng(2).random(values.shape) < silent] = np.nan
    targets = network(50, 1, seed=3)[0]
    whole = krige(stations, values, targets)
    for day in range(0, 30, 4):
        present = ~np.isnan(values[:, day])
        alone = krige(stations[present], values[present, day : day + 1], targets)
        for mine, theirs in zip(alone, whole, strict=True):
            np.testing.assert_allclose(mine[:, 0], theirs[:, day], atol=2e-6)


def test_one_station_two_at_one_place_and_none_in_range():
    one = krige(points(1000), np.array([[10]], "float32"), points(1000, 2000, lat=51))
    np.testing.assert_allclose(one.value[:, 0], [10, 5], atol=1e-4)
    assert (one.sd > 1).all()
    two = krige(points(1000, 1000), np.array([[10], [12]], "float32"), points(1000))
    assert (two.value.item(), two.n.item(), two.c.item()) == pytest.approx((11, 2, 0))
    far = krige(points(1000), np.array([[10]], "float32"), points(1000, lat=53))
    assert np.isnan([far.value, far.sd, far.c]).all() and far.n == 0


def test_unknown_elevations_still_give_values():
    stations, values, _ = network(12, 4)
    assert np.isfinite(krige(stations, values, points(np.nan)).value).all()
    stations.elevation[1:] = np.nan
    value = krige(stations, values, points(800)).value
    assert ((value >= values.min(axis=0) - 3) & (value <= values.max(axis=0) + 3)).all()


def test_on_synthetic_mountains_the_error_falls_by_over_half():
    stations, values, _ = network(40, 60)
    others = find_others(stations, 200)
    plain, kriged = (
        np.abs(m.leave_one_out(stations, values, others).value - values).mean()
        for m in (InverseDistance(), Kriging())
    )
    assert kriged < 0.4 * plain


def test_on_alberta_farmland_it_beats_the_published_method_and_knows_its_error(tmp_path):
    inputs = real("alberta/daily_2007_2009.csv")  # its 2007 is a copy of 2008
    scores = townmet.validate(
        inputs,
        tmp_path,
        stations=real("alberta/stations.csv"),
        start="2008-01-01",
        settings=settings(),
    )["temperature"]
    for name, published, gain in (("tmax", 1.25, 0.14), ("tmin", 1.54, 0.03)):
        assert scores["idw"][name]["mae"] == pytest.approx(published, abs=0.08)
        assert scores["kriging"][name]["mae"] < (1 - gain) * scores["idw"][name]["mae"]
        for season in ("Dec-Feb", "Jun-Aug"):
            assert 0.87 <= scores["kriging"][name]["inside_90_percent_interval"][season] <= 0.93
