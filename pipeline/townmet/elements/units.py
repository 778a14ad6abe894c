"""The units that a quantity may come in, and how each converts to townmet's own."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple


class Conversion(NamedTuple):
    """A value in townmet's unit is the file's value times `scale`, plus `offset`."""

    scale: float = 1.0
    offset: float = 0.0


class Quantity(NamedTuple):
    name: str  # as in the setting `input.units.NAME`
    label: str  # townmet's own unit
    units: Mapping[str, Conversion]  # spelled as `unit_key` spells them


def spelled(spellings: str, scale: float = 1.0, offset: float = 0.0) -> dict[str, Conversion]:
    """One unit under each of its spellings, which are parted by spaces."""
    return dict.fromkeys(spellings.split(), Conversion(scale, offset))


TEMPERATURE = Quantity(
    "temperature",
    "C",
    spelled("c oc celsius centigrade")
    | spelled("0.1c 0.1celsius", 0.1)
    | spelled("f fahrenheit", 5 / 9, -160 / 9)
    | spelled("k kelvin", 1.0, -273.15),
)
DEW_POINT = TEMPERATURE._replace(name="tdew")
_RATES_OF_PRECIPITATION = (  # each as a day's worth
    spelled("mmh mmh1 mmhr mmhr1 mmhour", 24.0)
    | spelled("inh inhr inhour inchh inchhr incheshour", 24 * 25.4)
    | spelled("kgm2s1", 86400.0)
)
PRECIPITATION = Quantity(
    "precip",
    "mm",
    spelled("mm kgm2 millimeters millimetres")
    | spelled("0.1mm", 0.1)
    | spelled("cm", 10.0)
    | spelled("m", 1e3)
    | spelled("in inch inches", 25.4)
    | _RATES_OF_PRECIPITATION,
)
RADIATION = Quantity(
    "rs",
    "MJ/m2",
    spelled("mjm2 mj")
    | spelled("kjm2 kj", 1e-3)
    | spelled("jm2", 1e-6)
    | spelled("jcm2", 0.01)
    | spelled("kwhm2 kwhrm2 kwh", 3.6)
    | spelled("whm2", 0.0036)
    | spelled("wm2 wattsm2", 0.0864)
    | spelled("kwm2", 86.4)
    | spelled("ly lys langley langleys calcm2", 0.04184),
)
ELEVATION = Quantity(
    "elevation_m", "m", spelled("m metres meters masl") | spelled("ft feet", 0.3048)
)
SUNSHINE = Quantity(
    "sunshine_h", "h", spelled("h hr hour hours") | spelled("min", 1 / 60) | spelled("s", 1 / 3600)
)
CLOUD = Quantity(
    "cloud_okta",
    "oktas",
    spelled("okta oktas") | spelled("tenths", 0.8) | spelled("%", 0.08) | spelled("1", 8.0),
)


RELATIVE_HUMIDITY = Quantity("rh", "%", spelled("% %rh percent pct") | spelled("1 fraction", 100.0))
VAPOUR_PRESSURE = Quantity(
    "vp", "kPa", spelled("kpa") | spelled("hpa mb mbar", 0.1) | spelled("pa", 1e-3)
)
WIND_SPEED = Quantity(
    "wind",
    "m/s",
    spelled("ms ms1 mps msec meterssecond metressecond")
    | spelled("0.1ms", 0.1)
    | spelled("kmh kmh1 kmhr kph kmph kmhour kilometershour kilometreshour", 1 / 3.6)
    | spelled("mph mih mihr mileshour mileshr", 0.44704)
    | spelled("kt kts kn knot knots", 1852 / 3600)
    | spelled("km", 1 / 86.4),  # the day's run
)


def unit_key(text: str) -> str:
    """Reduce a unit to one spelling: `c` for `°C` or `deg C`, `mjm2` for `MJ/m²/day`."""
    text = unicodedata.normalize("NFKC", re.sub("[ºÂ]", "", text)).lower()
    text = re.sub(r"\bsq\.? ?m\b", "m2", text)
    text = text.replace("0.1", "tenthsof")  # keeps it through the loss of punctuation
    key = re.sub(r"[^a-z0-9%]", "", text).replace("tenthsof", "0.1")
    return re.sub(r"deg(rees?)?|(?<=.)per|(?<=.)(day1?|(?<!secon)d1?)$", "", key)


def conversion_of(unit: str, quantity: Quantity) -> Conversion | None:
    """Find the conversion from `unit` to townmet's unit; None if `unit` is unknown.

    An empty `unit` stands for townmet's own.
    """
    key = unit_key(unit)
    return quantity.units.get(key) if key else Conversion()


def is_amount(unit: str, quantity: Quantity) -> bool:
    """Whether a value in this unit builds up over its row's time, as mm do and W/m2 do not."""
    key = unit_key(unit)
    if re.search(r"(?i)(/|per) ?d(ay)?\b|\bd(ay)?\^?-1", unit):
        return False
    if quantity is WIND_SPEED:
        return key == "km"
    is_flux = key in (*_RATES_OF_PRECIPITATION, "wm2", "wattsm2", "kwm2")
    return quantity in (PRECIPITATION, RADIATION, SUNSHINE) and not is_flux
