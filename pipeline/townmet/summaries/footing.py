"""Whether a period and its normal rest on the same things, and putting them on the same footing.

Radiation and Penman-Monteith can do without some inputs. If only one side of a comparison had such
an input, both are worked out again without it. A change in the number of stations cannot be undone,
and is only told of.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import position
from townmet.elements.catalogue import made_from, variable_named
from townmet.elements.registry import ELEMENTS, INTERNAL
from townmet.formulas.weather import Weather
from townmet.grid.derived import derive_values, inputs_of
from townmet.grid.methods import Methods
from townmet.grid.recorded import as_recorded
from townmet.settings.model import Settings
from townmet.summaries.index_table import Measure
from townmet.townships.targets import places_of, with_assumed_elevations

_OTHER_SHARE = 0.1  # of the days with an input, by which a period may differ from its normal
_OTHER_DENSITY = 1.75  # times as many stations
_REDONE = ("rs", "et0_pm")


@dataclass(frozen=True)
class Footing:
    archive: Archive
    periods: Sequence[range]
    in_other_years: Sequence[Sequence[range]]  # each period's days in each year of the normal

    @cached_property
    def _methods(self) -> Methods:
        recorded = dict(self.archive.contents.settings)
        recorded.pop("interpolation.climatology", None)  # which nothing derived depends on
        return as_recorded(self.archive.folder, recorded, Settings())[1]

    def _means(self, by_day: Array) -> tuple[Array, Array]:
        """Over the days with data of each period, and of its normal."""
        days, has_data = self.archive.days, self.archive.station_counts["tmax"] > 0
        sums = np.pad(np.cumsum([by_day * has_data, has_data], axis=1), ((0, 0), (1, 0)))

        def mean_of(spans: Sequence[Sequence[range]]) -> Array:
            ends = np.array([[(span.start, span.stop) for span in row] for row in spans])
            starts, stops = np.moveaxis((ends - days.start).clip(0, len(days)), -1, 0)
            total, count = (sums[:, stops] - sums[:, starts]).sum(axis=-1)
            return total / np.where(count > 0, count, np.nan)

        return mean_of([[period] for period in self.periods]), mean_of(self.in_other_years)

    def _optional_inputs(self, measure: Measure) -> list[str]:
        if not set(measure.inputs) & set(_REDONE):
            return []
        model = self._methods.radiation
        names = {*model.fields} - {*model.required_fields, *INTERNAL, "tmax", "tmin"}
        names |= {"rs"} if self._methods.blend else set()
        names |= {name for source in measure.inputs for name in ELEMENTS[source].assumes}
        return sorted(names & self.archive.station_counts.keys())

    def unshared_inputs(self, measure: Measure) -> list[tuple[str, ...]]:
        """For each period, the inputs that it and its normal do not have alike."""
        differs = {}
        for name in self._optional_inputs(measure):
            own, usual = self._means(self.archive.station_counts[name] > 0)
            differs[name] = np.abs(own - usual) > _OTHER_SHARE
        return [
            tuple(name for name in differs if differs[name][k]) for k in range(len(self.periods))
        ]

    def without(self, inputs: Sequence[str]) -> Archive:
        return _Without(self.archive.folder, self.archive.files, self._methods, inputs)

    def other_densities(self, measure: Measure) -> Iterator[tuple[str, str]]:
        """A sentence on each element whose network was much denser or thinner, and the remedy."""
        behind = (
            made_from(name.removesuffix("_sd"))
            for name in measure.inputs
            if name.removesuffix("_sd") in ELEMENTS
        )
        names = {name for names in behind for name in names} & self.archive.station_counts.keys()
        for name in sorted(names - {"tmin"} if "tmax" in names else names):
            counts = self.archive.station_counts[name].clip(0)
            own, usual = self._means(counts)
            with np.errstate(all="ignore"):
                ratio = np.nan_to_num(np.abs(np.log(own / usual)), posinf=0)
            if ratio.max() > np.log(_OTHER_DENSITY) and not any(
                name in each for each in self.unshared_inputs(measure)
            ):
                k, subject = (
                    ratio.argmax(),
                    "temperature" if name in ("tmax", "tmin") else ELEMENTS[name].subject,
                )
                cause = (
                    f"The normal rests on about {usual[k]:.0f} stations for {subject}, and "
                    f"{'this period' if len(own) == 1 else 'one of these periods'} on "
                    f"{own[k]:.0f}, so part "
                    "of the departure may be the network's and not the weather's."
                )
                yield cause, self._remedy(name)

    def _remedy(self, name: str) -> str:
        settings = self.archive.contents.settings
        if name in ("tmax", "tmin") and "interpolation.climatology" not in settings:
            return "Rebuild with a station climatology, or choose years with a like network."
        if name == "precip" and settings.get("interpolation.precipitation") == "wet_dry":
            return "Rebuild with interpolation.precipitation=conserving."
        return "Choose years with a like network, or rely on means over wide areas."


def on_one_footing(inputs: Sequence[str]) -> tuple[str, str]:
    """A sentence on what was done about these inputs, and the remedy."""
    subjects = " and ".join(f"measured {ELEMENTS[name].subject}" for name in inputs)
    cause = (
        f"The period and its normal do not both have {subjects}, so they are compared as if "
        f"neither had. The normal that is shown is the value less that departure."
    )
    return cause, "Run those years from input that has it, to compare them in full."


@dataclass(frozen=True)
class _Without(Archive):
    """The archive as it would be if no station had ever had some inputs."""

    methods: Methods
    inputs: Sequence[str]

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        values, around = super().read(names, days, targets), self.methods.days_needed(days)
        stored = super().read(inputs_of(self.methods), around, targets)
        blanked = {"vp": ["vp", "rh_mean"], "rs": ["rs_miss", "rs_c"]}
        for name in self.inputs:
            for variable in stored.keys() & blanked.get(name, [name]):
                stored[variable][:] = np.nan
        places = with_assumed_elevations(places_of(self.contents.targets.iloc[targets]))
        weather = Weather(
            {name: cells.T for name, cells in stored.items()}, places, np.array(around)
        )
        derived = derive_values(self.methods, weather)
        for name in values.keys() & _REDONE:
            values[name] = (
                derived[name].T[position(days, around)].round(variable_named(name).decimals)
            )
        return values
