"""Precipitation at a target with gauges 20 km to its north and 60 km to its south."""

import numpy as np
import pytest

from support import place
from townmet.common.geodesy import Places, find_neighbours
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.precipitation import Conserving, WetDry


def places(*texts):
    return Places(*np.array([[*map(float, text.split(",")), 0] for text in texts]).T)


def between(method, near_mm, far_mm):
    gauges, target = places(place(20), place(60, 180)), places(place(0))
    predict = method.fit(gauges, np.array([[near_mm], [far_mm]], "float32"))
    return predict(target, find_neighbours(target, gauges, 200)).value.item()


@pytest.mark.parametrize(("amounts", "mm"), [((4, 0), 3.7728), ((0.5, 0), 0.4716), ((0.49, 9), 0)])
def test_wet_or_dry_by_inverse_distance(amounts, mm):
    # The near gauge has 0.9 of the weight, and at 20 km the gain is 1.048.
    assert between(WetDry(), *amounts) == pytest.approx(mm, abs=1e-4)


def test_wet_or_dry_with_a_second_method():
    # With weights of 0.75 and 0.25 in place of kriging's, the root gives 1.5 ** 2 / 0.75 = 3.
    # Its mean with 3.6 is 3.3, and at 20 km the gain is 1.084.
    assert between(WetDry(8, InverseDistance()), 4, 0) == pytest.approx(3.5772, abs=1e-4)


def test_the_gain_stops_growing_at_100_km():
    gauge, target = places(place(150)), places(place(0))
    predict = WetDry().fit(gauge, np.array([[10]], "float32"))
    assert predict(target, find_neighbours(target, gauge, 200)).value.item() == pytest.approx(12.4)


@pytest.mark.parametrize(("amounts", "mm"), [((4, 0), 3.9422), ((0.2, 0.2), 0.2), ((0, 9), 0)])
def test_the_conserving_method_keeps_light_snow(amounts, mm):
    # The near gauge has 27/28 of the weight, and 4 * (27/28) ** 0.4 = 3.9422.
    assert between(Conserving(), *amounts) == pytest.approx(mm, abs=1e-4)


def test_the_conserving_method_with_a_second_method():
    # With weights of 0.75 and 0.25 in place of kriging's, the amount and its root both give 3.
    amount, share = 0.4 * 4 * 27 / 28 + 0.6 * 3, 0.15 * 27 / 28 + 0.85 * 0.75
    found = between(Conserving(8, InverseDistance()), 4, 0)
    assert found == pytest.approx(amount / share**0.76, abs=1e-4)
