"""Finding an archive's targets by code or by latitude and longitude."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from townmet.common.errors import InputError
from townmet.common.geodesy import Places, distances_km
from townmet.townships.descriptions import township_of
from townmet.townships.survey import list_townships, township_at
from townmet.townships.targets import places_of

# Latitude and longitude, as a pair or as `53.55,-113.49`.
Point: TypeAlias = tuple[float, float] | str
_NEAR_KM = 10.0


def lat_lon(point: Any) -> tuple[float, float]:
    try:
        lat, lon = map(
            float, point.replace("\u2212", "-").split(",") if isinstance(point, str) else point
        )
    except (TypeError, ValueError):
        raise InputError(
            f"--at is {point!r}, but it should be LAT,LON in degrees, such as 53.55,-113.49."
        ) from None
    return lat, lon


def position_of(targets: pd.DataFrame, text: str) -> int:
    """The target with this id, or the township that a legal land description lies in."""
    code = text if text in targets.index else township_of(text)
    if code in targets.index:
        return int(targets.index.get_loc(code))
    subject = f"{text}, in {code}," if code and code != text else text
    raise InputError(
        f"--township {subject} is not in the archive, whose ids are like {targets.index[0]}."
    )


def position_at(targets: pd.DataFrame, lat: float, lon: float) -> int:
    """The township that holds the place; or, of a user's own targets, the nearest."""
    hint = "Give latitude, then longitude, which is negative in Alberta: 53.55,-113.49."
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"--at {lat:g},{lon:g} is no place on Earth. {hint}")
    place = Places(*np.array([[lat], [lon], [0]], float))
    if "south" in targets:
        found = township_at(place.lat, place.lon)[0]
        if found < 0 or (code := list_townships().index[found]) not in targets.index:
            raise InputError(f"--at {lat:g},{lon:g} is in none of the archive's townships. {hint}")
        return position_of(targets, code)
    km = distances_km(place, places_of(targets))[0]
    if km.min() > _NEAR_KM:
        raise InputError(
            f"--at {lat:g},{lon:g} is over {_NEAR_KM:g} km from every target of the archive. {hint}"
        )
    return int(km.argmin())
