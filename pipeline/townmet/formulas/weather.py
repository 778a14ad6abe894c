"""Every input that a model can ask for, made on demand from daily fields on (place, day)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import calendar_of, months_of
from townmet.common.geodesy import Places
from townmet.formulas import solar
from townmet.formulas.humidity import relative_humidity


@dataclass
class Weather:
    """`days` are consecutive. With `alone`, each day is seen as if no other day were known."""

    fields: Mapping[str, Array]
    places: Places
    days: Array
    alone: bool = False
    _made: dict[str, Array] = field(default_factory=dict, init=False)

    def __getitem__(self, name: str) -> Array:
        if name not in self._made:
            derived = _DERIVED.get(name)
            if derived and not (self.alone and (derived.before or derived.after)):
                self._made[name] = derived.make(self)
            else:
                self._made[name] = np.asarray(self.fields.get(name, np.full((1, 1), np.nan)), float)
        return self._made[name]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), len(self.days)

    def by_latitude(self, function: Callable[[Array], Array]) -> Array:
        """Townships in a row share their latitude, so each is worked out once."""
        lats, which = np.unique(self.places.lat, return_inverse=True)
        return function(lats[:, None])[which]

    def shifted(self, name: str, ahead: int) -> Array:
        padded = np.pad(
            np.broadcast_to(self[name], self.shape), ((0, 0), (1, 1)), constant_values=np.nan
        )
        return padded[:, 1 + ahead : 1 + ahead + self.shape[1]]


def _trailing_mean(values: Array, days: int = 30) -> Array:
    """The mean of the values that are known among the last `days`, today included.

    Sums are of whole numbers, so they do not depend on the day at which the array begins.
    """
    known = ~np.isnan(values)
    sums = np.array([np.rint(np.where(known, values, 0) * 1e4), known], "int64").cumsum(axis=2)
    sums[..., days:] = sums[..., days:] - sums[..., :-days]
    return np.where(sums[1] > 0, sums[0] / 1e4 / np.maximum(sums[1], 1), np.nan)


class _Derived(NamedTuple):
    make: Callable[[Weather], Array]
    fields: tuple[str, ...] = ()
    before: int = 0  # days that it looks back
    after: int = 0


def _relative_humidity(weather: Weather) -> Array:
    """The stations' own mean. Only where that is not among the fields does it come from `vp`."""
    if "rh_mean" in weather.fields:
        return np.minimum(weather["rh_mean"], 100)
    return relative_humidity(weather["vp"], weather["tmax"], weather["tmin"])


_BEHIND_RH = ("tmax", "tmin", "vp", "rh_mean")
_DERIVED = {
    "lat": _Derived(lambda w: w.places.lat[:, None]),
    "elevation": _Derived(lambda w: w.places.elevation[:, None]),
    "month": _Derived(lambda w: months_of(w.days)[None]),
    "ra": _Derived(lambda w: w.by_latitude(lambda lat: solar.ra_on_days(lat, w.days))),
    "daylight_hours": _Derived(
        lambda w: w.by_latitude(lambda lat: solar.daylight_hours(lat, calendar_of(w.days)[0]))
    ),
    "tmean": _Derived(lambda w: (w["tmax"] + w["tmin"]) / 2, ("tmax", "tmin")),
    "rh": _Derived(_relative_humidity, _BEHIND_RH),
    "rh_previous": _Derived(lambda w: w.shifted("rh", -1), _BEHIND_RH, before=1),
    "tmax_previous": _Derived(lambda w: w.shifted("tmax", -1), ("tmax",), before=1),
    "precip_previous": _Derived(lambda w: w.shifted("precip", -1), ("precip",), before=1),
    "tmax_next": _Derived(lambda w: w.shifted("tmax", 1), ("tmax",), after=1),
    "tmin_next": _Derived(lambda w: w.shifted("tmin", 1), ("tmin",), after=1),
    "tmax_30_days": _Derived(lambda w: _trailing_mean(w["tmax"]), ("tmax",), before=29),
    "range_30_days": _Derived(
        lambda w: _trailing_mean(np.where(w["tmax"] >= w["tmin"], w["tmax"] - w["tmin"], np.nan)),
        ("tmax", "tmin"),
        before=29,
    ),
}


def fields_behind(inputs: Iterable[str]) -> list[str]:
    """The observed fields from which these inputs are made."""
    fields: list[str] = []
    for name in inputs:
        fields += _DERIVED[name].fields if name in _DERIVED else [name]
    return list(dict.fromkeys(fields))


def days_behind(inputs: Iterable[str], days: range) -> range:
    """The days that are needed to make these inputs for `days`."""
    derived = [_DERIVED[name] for name in inputs if name in _DERIVED]
    before, after = (
        max((getattr(d, side) for d in derived), default=0) for side in ("before", "after")
    )
    return range(days.start - before, days.stop + after)
