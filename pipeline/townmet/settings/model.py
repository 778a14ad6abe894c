"""Typed settings, from defaults, a TOML file and `--set`. The defaults are the published Alberta method."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from townmet.common.errors import InputError
from townmet.common.files import PathLike
from townmet.tables.numbers import UNITS, unit_key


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


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _words(value: Any) -> Any:
    if isinstance(value, str):
        value = [word for word in re.findall(r"\w+", value) if word.lower() != "none"]
    return sorted(set(map(_word, map(str, value)))) if isinstance(value, list | tuple) else value


def _optional(value: Any) -> Any:
    return None if _word(value) in ("", "none") else value


_Word, _Number, _Optional = (
    BeforeValidator(_word),
    BeforeValidator(_number),
    BeforeValidator(_optional),
)
_Role = Literal[
    "station_id",
    "name",
    "date",
    "year",
    "month",
    "day",
    "lat",
    "lon",
    "elevation_m",
    "tmax",
    "tmin",
    "precip",
    "rs",
    "cloud_okta",
    "sunshine_h",
]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class InputSettings(_Section):
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _Word, _Optional] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    use_estimated: bool = True
    columns: dict[_Role, str] = {}
    units: dict[
        Literal["temperature", "precip", "rs", "elevation_m", "sunshine_h", "cloud_okta"], str
    ] = {}

    @field_validator("encoding")
    @classmethod
    def _is_known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(codecs.lookup(name or "utf-8").name, "ignore")
        except LookupError:
            raise ValueError("it should be an encoding such as cp1252 or cp850") from None
        return name

    @field_validator("units")
    @classmethod
    def _are_known_units(cls, units: dict[str, str]) -> dict[str, str]:
        for quantity, unit in units.items():
            if unit_key(unit) not in UNITS[quantity]:
                raise ValueError(
                    f"the unit of {quantity} should be one of {', '.join(UNITS[quantity])}"
                )
        return units


class InterpolationSettings(_Section):
    method: Annotated[Literal["idw", "kriging"], _Word] = "idw"
    neighbours: Annotated[int, Field(ge=1, le=1000), _Number] = 8
    radius_km: Annotated[float, Field(gt=0, le=640), _Number] = (
        200.0  # C and F are stored up to 647.67
    )
    power: Annotated[float, Field(ge=0, le=8), _Number] = 1.0


class RadiationSettings(_Section):
    model: Annotated[str, _Word] = (
        "hargreaves_samani"  # unless it is left out and `coefficients` names one
    )
    kt: Annotated[float, Field(gt=0, le=1), _Number] = 0.16
    coefficients: Annotated[Path | dict[str, float] | None, _Optional] = None
    cap: Annotated[Literal["none", "clear_sky"] | None, _Word] = (
        None  # none for hargreaves_samani alone
    )
    blend: bool = False


class QcSettings(_Section):
    spatial: Annotated[Literal["report", "reject", "off"], _Word] = "report"


class OutputSettings(_Section):
    extra: Annotated[tuple[Literal["ra", "et0"], ...], BeforeValidator(_words)] = ()
    lock_wait_s: Annotated[float, Field(ge=0), _Number] = 60.0


class FetchSettings(_Section):
    url: str = "https://api.weather.gc.ca"
    folder: Annotated[Path | None, _Optional] = None
    window_days: Annotated[int, Field(ge=1, le=366), _Number] = 14
    timeout_s: Annotated[float, Field(gt=0, le=3600), _Number] = 60.0
    retries: Annotated[int, Field(ge=0, le=10), _Number] = 5
    backoff_s: Annotated[float, Field(ge=0, le=600), _Number] = 1.0
    page_size: Annotated[int, Field(ge=1, le=10_000), _Number] = 10_000


class Settings(_Section):
    """Everything that a config file can say. Make one with `load_settings`."""

    inputs: Annotated[tuple[Path, ...], BeforeValidator(_listed)] = ()
    stations: Annotated[tuple[Path, ...], BeforeValidator(_listed)] = ()
    targets: Annotated[Path | None, _Optional] = None
    dem: Annotated[Path | None, _Optional] = None
    out: Annotated[Path | None, _Optional] = None
    input: InputSettings = Field(default_factory=InputSettings)
    interpolation: InterpolationSettings = Field(default_factory=InterpolationSettings)
    radiation: RadiationSettings = Field(default_factory=RadiationSettings)
    qc: QcSettings = Field(default_factory=QcSettings)
    output: OutputSettings = Field(default_factory=OutputSettings)
    fetch: FetchSettings = Field(default_factory=FetchSettings)

    def output_path(self, out: PathLike | None, name: str = "") -> Path:
        """`out` if it is given, or else `name` in the folder that these settings call `out`."""
        if out is not None:
            return Path(out).expanduser()
        if self.out is None:
            raise InputError("Say where to write, with --out or with `out` in the config file.")
        return self.out / name


def with_arguments(settings: Settings | None, **arguments: Any) -> Settings:
    """The settings, with the paths that were given as arguments in place of theirs."""
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}. Make it with townmet.load_settings."
        )
    changes: dict[str, Any] = {}
    for name, given in arguments.items():
        if hasattr(given, "to_dataframe") or hasattr(given, "columns"):
            raise InputError(
                f"{name} should name files. Save the {type(given).__name__} as CSV or NetCDF first."
            )
        single = isinstance(given, str) or hasattr(given, "__fspath__")
        if paths := tuple(Path(path).expanduser() for path in ([given] if single else given or ())):
            changes[name] = paths if name in ("inputs", "stations") else paths[0]
    return (settings or Settings()).model_copy(update=changes)
