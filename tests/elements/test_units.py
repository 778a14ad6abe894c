"""A literal value for every unit, from its definition."""

import pytest

from townmet.elements.catalogue import quantities
from townmet.elements.units import conversion_of

# For each quantity: what a value in another unit is in townmet's own.
KNOWN = {
    "temperature": {"21 C": 21, "215 0.1C": 21.5, "212 F": 100, "-40 F": -40, "300 K": 26.85},
    "precip": {
        "2 mm": 2,
        "25 0.1mm": 2.5,
        "2 cm": 20,
        "0.004 m": 4,
        "2 in": 50.8,
        "0.0001 kg m-2 s-1": 8.64,
        "0.5 mm/h": 12,
        "0.1 in/hr": 60.96,
    },
    "rs": {
        "20 MJ/m2": 20,
        "20000 kJ/m2": 20,
        "2e7 J/m2": 20,
        "2000 J/cm2": 20,
        "5 kWh/m2": 18,
        "5000 Wh/m2": 18,
        "250 W/m2": 21.6,
        "0.25 kW/m2": 21.6,
        "500 langleys": 20.92,
    },
    "elevation_m": {"700 m": 700, "1000 ft": 304.8},
    "sunshine_h": {"2 h": 2, "90 min": 1.5, "5400 s": 1.5},
    "cloud_okta": {"4 oktas": 4, "5 tenths": 4, "50 %": 4, "0.5 1": 4},
    "rh": {"60 %": 60, "0.6 fraction": 60},
    "vp": {"1.2 kPa": 1.2, "12 hPa": 1.2, "1200 Pa": 1.2},
    "wind": {
        "3 m/s": 3,
        "30 0.1 m/s": 3,
        "36 km/h": 10,
        "10 mph": 4.4704,
        "36 knots": 18.52,
        "432 km/d": 5,
    },
}
KNOWN["tdew"] = KNOWN["temperature"]


@pytest.mark.parametrize("name", quantities())
def test_every_unit_has_its_value(name):
    quantity, tested = quantities()[name], set()
    for given, expected in KNOWN[name].items():
        number, unit = given.split(" ", 1)
        conversion = conversion_of(unit, quantity)
        assert float(number) * conversion.scale + conversion.offset == pytest.approx(expected), (
            given
        )
        tested.add(conversion)
    assert tested == set(quantity.units.values())
