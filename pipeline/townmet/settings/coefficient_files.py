"""The TOML file that `calibrate` writes and `radiation.coefficients` reads: format version 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from townmet.common.errors import InputError
from townmet.common.files import write_text
from townmet.common.geodesy import Places
from townmet.formulas.radiation.estimator import Coefficients
from townmet.settings.loading import read_toml

FORMAT_VERSION = 1


class Fit(BaseModel):
    """One set of coefficients.

    All but `coefficients`, and what says where or when they hold, is for the reader.
    """

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    station_id: str | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    month: int | None = None
    count: int | None = None  # days, or months for a monthly model
    r2: float | None = None
    rmse: float | None = None
    coefficients: dict[str, float]
    standard_errors: dict[str, float] = {}


class Calibration(BaseModel):
    """A model fitted to measured radiation. Errors are in MJ m-2 day-1."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    format_version: Literal[1]
    model: str
    by: Literal["pooled", "station", "month"] = "pooled"
    fixed: list[str] = []
    rmse: float | None = None
    rmse_years_left_out: float | None = None
    fits: Annotated[list[Fit], Field(min_length=1)]


def write_calibration(calibration: Calibration, path: Path) -> None:
    import tomli_w

    heading = (
        "# Radiation coefficients for townmet. Use with --set radiation.coefficients=THIS_FILE\n"
    )
    write_text(path, heading + tomli_w.dumps(calibration.model_dump(exclude_none=True)))


def read_calibration(path: Path) -> Calibration:
    content: Mapping[str, Any] = read_toml(path)
    if (
        isinstance(content.get("format_version"), int)
        and content["format_version"] > FORMAT_VERSION
    ):
        raise InputError(
            f"{path} is in format version {content['format_version']}. It needs a newer townmet."
        )
    try:
        calibration = Calibration.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path} is not a coefficient file: {'.'.join(map(str, fault['loc']))}: {fault['msg']}."
        ) from None
    fits = calibration.fits
    rules = {
        "every fit needs the same coefficients": len({frozenset(fit.coefficients) for fit in fits})
        == 1,
        "a pooled file has one fit": calibration.by != "pooled" or len(fits) == 1,
        "it needs months 1 to 12 in order": calibration.by != "month"
        or [f.month for f in fits] == [*range(1, 13)],
        "each station needs lat and lon": calibration.by != "station"
        or all(None not in (f.lat, f.lon) for f in fits),
    }
    if broken := [rule for rule, holds in rules.items() if not holds]:
        raise InputError(f"{path} is not a whole coefficient file: {broken[0]}.")
    return calibration


def coefficients_of(calibration: Calibration) -> Coefficients:
    fits = calibration.fits
    values = {name: tuple(fit.coefficients[name] for fit in fits) for name in fits[0].coefficients}
    stations = Places(*np.array([(fit.lat, fit.lon, 0) for fit in fits], float).T)
    return Coefficients(
        values, calibration.by == "month", stations if calibration.by == "station" else None
    )
