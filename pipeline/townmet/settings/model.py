"""Typed settings, from defaults, a TOML file and `--set`.

The defaults are the published Alberta method.
"""

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Union

import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.zones import LOCAL_STANDARD_TIME, UTC, fixed_offset_s, zone_named
from townmet.elements.catalogue import extra_names, observed_elements, quantities
from townmet.elements.units import unit_key

if TYPE_CHECKING:
    import xarray as xr


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return (
        value.replace(",", ".")
        if isinstance(value, str) and re.fullmatch(r"\d+,\d\d?", value)
        else value
    )


def _text(value: Any) -> Any:
    """Turn a whole number into text, so that an id of digits may be written without quotes."""
    return str(value) if type(value) is int else value


def _clock(value: Any) -> Any:
    """A time of day, perhaps with its offset. TOML has times of its own, as in 07:00:00."""
    if value is None:
        return None
    pattern = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)? *(\D.*)?"
    match = re.fullmatch(pattern, str(value).strip())
    zone = zone_named(match[3]) if match and match[3] else ""
    if not match or (match[3] and fixed_offset_s(zone) is None):
        raise ValueError(
            'it should be a time of day such as "07:00", or one with its offset, such as "06:00Z" '
            'or "00:00-07:00"'
        )
    return f"{match[1]:0>2}:{match[2]}{zone.replace(UTC, 'Z')}"


def _zone(value: Any) -> Any:
    if value is not None and zone_named(str(value)) in ("", LOCAL_STANDARD_TIME):
        raise ValueError('it should be a zone such as "UTC", "-07:00" or "America/Edmonton"')
    return None if value is None else zone_named(str(value))


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _words(value: Any) -> Any:
    if isinstance(value, str):
        value = [word for word in re.findall(r"\w+", value) if word.lower() != "none"]
    return sorted(set(map(_word, map(str, value)))) if isinstance(value, list | tuple) else value


def none_if_blank(value: Any) -> Any:
    return None if _word(value) in ("", "none") else value


_Word, _Number, _Optional = (
    BeforeValidator(_word),
    BeforeValidator(_number),
    BeforeValidator(none_if_blank),
)
_Path = Annotated[Path, AfterValidator(as_path)]
# What may stand for station files or lists in a Python call.
_Input: TypeAlias = Union[PathLike, pd.DataFrame, "xr.Dataset"]
Inputs: TypeAlias = _Input | Iterable[_Input]
_PLACE_AND_DATE = (
    "station_id",
    "name",
    "date",
    "year",
    "month",
    "day",
    "day_of_year",
    "time",
    "minute",
    "lat",
    "lon",
    "elevation_m",
)


def column_roles() -> list[str]:
    """List the roles that `input.columns` may give a title for."""
    return [*_PLACE_AND_DATE, *observed_elements()]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class InputSettings(_Section):
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd", "yyddd", "serial"] | None, _Word, _Optional
    ] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    use_estimated: bool = True
    wind_height_m: Annotated[Annotated[float, Field(ge=0.5, le=100)] | None, _Number, _Optional] = (
        None
    )
    station_id: Annotated[str | None, BeforeValidator(_text), _Optional] = None
    day_shift: Annotated[Annotated[int, Field(ge=-2, le=2)] | None, _Number, _Optional] = None
    day_ends: Annotated[str | None, BeforeValidator(_clock), _Optional] = None
    time_zone: Annotated[str | None, BeforeValidator(_zone), _Optional] = None
    precip_kind: Annotated[Literal["amount", "counter", "rate"] | None, _Word, _Optional] = None
    sheet: Annotated[str | None, BeforeValidator(_text), _Optional] = None
    columns: dict[str, str] = {}
    units: dict[str, str] = {}

    # The units that a source gives for its own files, as against those for all files.
    _own_units: frozenset[str] = PrivateAttr(default=frozenset())

    def unit_for(self, quantity: str, role: str, is_mapped: bool) -> str:
        """The unit that is set for a column; empty if none is.

        Beside a title in `columns`, a unit for all files goes only to the columns of that title.
        """
        is_meant = is_mapped or role not in self.columns or quantity in self._own_units
        return self.units.get(quantity, "") if is_meant else ""

    @property
    def day_ends_s(self) -> int:
        """Seconds after midnight."""
        hours, minutes = map(int, (self.day_ends or "00:00")[:5].split(":"))
        return hours % 24 * 3600 + minutes * 60

    @property
    def day_ends_offset_s(self) -> int | None:
        """How far the clock of `day_ends` is ahead of UTC; None if that is each file's own."""
        return fixed_offset_s(zone_named((self.day_ends or "")[5:]))

    @field_validator("encoding")
    @classmethod
    def _is_known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(codecs.lookup(name or "utf-8").name, "ignore")
        except LookupError:
            raise ValueError("it should be an encoding such as cp1252 or cp850") from None
        return name

    @field_validator("columns")
    @classmethod
    def _are_known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        if not columns.keys() <= set(column_roles()):
            raise ValueError(f"it should give titles only for {', '.join(column_roles())}")
        return columns

    @field_validator("units")
    @classmethod
    def _are_known_units(cls, units: dict[str, str]) -> dict[str, str]:
        for name, unit in units.items():
            if name not in quantities():
                raise ValueError(f"it should give units only for {', '.join(quantities())}")
            known = quantities()[name].units
            if unit_key(unit) not in known:
                raise ValueError(f"the unit of {name} should be one of {', '.join(known)}")
        return units


class SourceSettings(_Section):
    """Files with input settings of their own."""

    path: _Path
    input: InputSettings = Field(default_factory=InputSettings)
    stale_days: Annotated[Annotated[int, Field(ge=0)] | None, _Number, _Optional] = None
    keep_days: Annotated[Annotated[int, Field(ge=1)] | None, _Number, _Optional] = None

    def over(self, general: InputSettings) -> InputSettings:
        """The general settings, with those that this source gives in their place."""
        given = {name: getattr(self.input, name) for name in self.input.model_fields_set}
        given["columns"] = general.columns | self.input.columns
        given["units"] = general.units | self.input.units
        joined = general.model_copy(update=given)
        joined._own_units = general._own_units.union(self.input.units)
        return joined


class InterpolationSettings(_Section):
    method: Annotated[Literal["idw", "kriging"], _Word] = "idw"
    neighbours: Annotated[int, Field(ge=1, le=1000), _Number] = 8
    # C and F are stored up to 647.67 km.
    radius_km: Annotated[float, Field(gt=0, le=640), _Number] = 200.0
    power: Annotated[float, Field(ge=0, le=8), _Number] = 1.0
    # Left out, these three are the archive's own. A new archive has the first choice, or none.
    humidity: Annotated[Literal["mean", "from_vp"] | None, _Word, _Optional] = None
    precipitation: Annotated[Literal["conserving", "wet_dry"] | None, _Word, _Optional] = None
    climatology: Annotated[_Path | None, _Optional] = None


class RadiationSettings(_Section):
    # Where the model is left out, a file in `coefficients` may name another.
    model: Annotated[str, _Word] = "hargreaves_samani"
    kt: Annotated[float, Field(gt=0, le=1), _Number] = 0.16
    coefficients: Annotated[_Path | dict[str, float] | None, _Optional] = None
    # Left out, the cap is "none" for hargreaves_samani and "clear_sky" for every other model.
    cap: Annotated[Literal["none", "clear_sky"] | None, _Word] = None
    blend: bool = False


class QcSettings(_Section):
    spatial: Annotated[Literal["report", "reject", "off"], _Word] = "report"
    implausible: Annotated[Literal["stop", "report"], _Word] = "stop"
    merge_km: Annotated[float, Field(ge=0, le=10), _Number] = 0.0
    # Stands in for `merge_km`, except in an archive that exists already: that keeps its own.
    default_merge_km: Annotated[float | None, Field(ge=0, le=10, exclude=True), _Number] = None

    @model_validator(mode="before")
    @classmethod
    def _merge_km_outranks_its_default(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("default_merge_km") is None:
            return given
        if "merge_km" in given:
            return given | {"default_merge_km": None}
        return given | {"merge_km": given["default_merge_km"]}


class OutputSettings(_Section):
    extra: Annotated[tuple[str, ...], BeforeValidator(_words)] = ()
    lock_wait_s: Annotated[float, Field(ge=0), _Number] = 60.0

    @field_validator("extra")
    @classmethod
    def _are_known_extras(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not set(names) <= set(extra_names()):
            raise ValueError(f"it should name only {', '.join(extra_names())}")
        return names


class FetchSettings(_Section):
    url: str = "https://api.weather.gc.ca"
    folder: Annotated[_Path | None, _Optional] = None
    window_days: Annotated[int, Field(ge=1, le=366), _Number] = 14
    recheck_days: Annotated[int, Field(ge=0, le=366), _Number] = 120
    recheck_every_days: Annotated[int, Field(ge=1, le=366), _Number] = 7
    timeout_s: Annotated[float, Field(gt=0, le=3600), _Number] = 60.0
    retries: Annotated[int, Field(ge=0, le=10), _Number] = 5
    backoff_s: Annotated[float, Field(ge=0, le=600), _Number] = 1.0
    page_size: Annotated[int, Field(ge=1, le=10_000), _Number] = 10_000
    source: Annotated[Literal["geomet", "datamart"], _Word] = "geomet"
    datamart_url: Annotated[str | None, _Optional] = None
    interval_s: Annotated[Annotated[float, Field(ge=0, le=600)] | None, _Number, _Optional] = None


class ServiceSettings(_Section):
    stale_days: Annotated[int, Field(ge=0), _Number] = 3


class AboutSettings(_Section):
    """The publisher's words, for the viewer's page, for pictures and for the metadata of files."""

    title: str = ""
    credit: str = ""
    disclaimer: str = ""


class ViewerSettings(_Section):
    zones: Annotated[_Path | None, _Optional] = None
    zone_field: Annotated[str | None, _Optional] = None
    zone_layer: Annotated[str | None, _Optional] = None
    show_warnings: bool = False  # the operator's, which name files and stations


class Settings(_Section):
    """Everything that a config file can say. Make one with `load_settings`."""

    inputs: Annotated[tuple[_Path, ...], BeforeValidator(_listed)] = ()
    stations: Annotated[tuple[_Path, ...], BeforeValidator(_listed)] = ()
    targets: Annotated[_Path | None, _Optional] = None
    dem: Annotated[_Path | None, _Optional] = None
    out: Annotated[_Path | None, _Optional] = None
    overrides: Annotated[_Path | None, _Optional] = None
    input: InputSettings = Field(default_factory=InputSettings)
    sources: tuple[SourceSettings, ...] = ()
    interpolation: InterpolationSettings = Field(default_factory=InterpolationSettings)
    radiation: RadiationSettings = Field(default_factory=RadiationSettings)
    qc: QcSettings = Field(default_factory=QcSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    fetch: FetchSettings = Field(default_factory=FetchSettings)
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    publish: tuple[dict[str, Any], ...] = Field(default=(), repr=False)  # may hold a password
    about: AboutSettings = Field(default_factory=AboutSettings)
    viewer: ViewerSettings = Field(default_factory=ViewerSettings)
    synthetic: bool = False

    # Inputs given as arguments replace all of the config file's, its sources too.
    _inputs_replaced: bool = PrivateAttr(default=False)
    _config: Path | None = PrivateAttr(default=None)
    # DataFrames and Datasets that were given in place of files, each under a name among the paths.
    _frames: dict[Path, pd.DataFrame] = PrivateAttr(default_factory=dict)

    @property
    def frames(self) -> dict[Path, pd.DataFrame]:
        return self._frames

    def read_from(self, config: Path | None) -> "Settings":
        self._config = config
        return self

    def __eq__(self, other: object) -> bool:
        """Compare the settings, whichever config file they were read from."""
        if not isinstance(other, Settings):
            return NotImplemented
        return (vars(self), self._inputs_replaced) == (vars(other), other._inputs_replaced)

    @property
    def publishers_words(self) -> dict[str, str] | None:
        """`[about]`; None if it was left out, so that the archive's own words serve."""
        return self.about.model_dump() if "about" in self.model_fields_set else None

    @property
    def other_files(self) -> list[Path]:
        """The files that are read besides the stations'."""
        named = (
            self._config,
            self.targets,
            self.dem,
            self.overrides,
            self.radiation.coefficients,
            self.interpolation.climatology,
        )
        return [path for path in named if isinstance(path, Path)]

    @property
    def all_inputs(self) -> tuple[Path, ...]:
        """`inputs`, then the paths of the sources."""
        of_sources = () if self._inputs_replaced else (source.path for source in self.sources)
        return (*self.inputs, *of_sources)

    def output_path(self, out: PathLike | None, name: str = "") -> Path:
        """`out` if it is given, or else `name` in the folder that these settings call `out`."""
        if out is not None:
            return as_path(out)
        if self.out is None:
            raise InputError(
                "No folder is named. Give --config a file that has `out`, or give --out where the "
                "command takes it."
            )
        return self.out / name


def with_arguments(settings: Settings | None, **arguments: Any) -> Settings:
    """The settings, with the paths that were given as arguments in place of theirs."""
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}. Make it with townmet.load_settings."
        )
    changes: dict[str, Any] = {}
    frames = dict(settings._frames) if settings else {}

    def as_file(name: str, given: Any) -> Path:
        is_table = isinstance(given, pd.DataFrame)
        if (is_table and name == "stations") or (
            (is_table or hasattr(given, "data_vars")) and name == "inputs"
        ):
            path = Path(f"{'DataFrame' if is_table else 'Dataset'} {len(frames) + 1}")
            frames[path] = given
            return path
        if not isinstance(given, str | os.PathLike):
            also = " or be a DataFrame" if name in ("inputs", "stations") else ""
            raise InputError(f"{name} should name files{also}, not be a {type(given).__name__}.")
        return as_path(given)

    for name, given in arguments.items():
        if given is None:
            continue
        single = isinstance(given, str | os.PathLike) or hasattr(given, "to_dict")
        paths = tuple(as_file(name, each) for each in ([given] if single else given))
        if not paths and name == "inputs":  # as from a pattern that matched nothing
            raise InputError("inputs is an empty list. Leave it out to take those of the settings.")
        if paths:
            changes[name] = paths if name in ("inputs", "stations") else paths[0]
    changed = (settings or Settings()).model_copy(update=changes)
    changed._inputs_replaced |= "inputs" in changes
    changed._frames = frames
    return changed


# Methods that changed after 1.1.0: the variable that each shapes, and what it was until then.
# An archive keeps its own, so that a change of method never looks like weather.
EARLIER_METHODS = {
    "interpolation.humidity": ("vp", "from_vp"),
    "interpolation.precipitation": ("precip", "wet_dry"),
}


def recorded_defaults() -> dict[str, Any]:
    """Give every setting's default, to stand in for settings that an older archive lacks."""
    defaults = Settings().model_dump(mode="json")
    return {
        f"{section}.{key}": value
        for section, values in defaults.items()
        if isinstance(values, dict)
        for key, value in values.items()
    }
