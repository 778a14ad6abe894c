"""The text of each crop model's weather file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from townmet.version import __version__

_SOURCE = f"Interpolated from weather stations by townmet {__version__}"
_TWO_DIGIT_YEARS = range(1969, 2035)  # that DSSAT and the programs around it all read alike
_PCSE_LEAST_VP = 0.006  # kPa; it refuses a file with less, which is saturation at -50 C


@dataclass(frozen=True)
class SiteWeather:
    name: str
    lat: float
    lon: float
    elevation: float
    days: pd.DataFrame  # by date, in the archive's names and units, with no gap
    annual_mean: float = np.nan  # of the monthly mean temperatures [C]
    annual_amplitude: float = np.nan  # the warmest month less the coldest [C]
    assumptions: tuple[str, ...] = ()

    @property
    def plain_name(self) -> str:
        """With nothing in it that a model's parser could take for its own syntax."""
        return re.sub(r"[^A-Za-z0-9 ._-]", "_", self.name)


def _text(header: Iterable[str], row: str, *columns: object) -> str:
    rows = (
        row.format(*cells) for cells in zip(*(np.asarray(c).tolist() for c in columns), strict=True)
    )
    return "\n".join([*header, *rows]) + "\n"


def dssat(site: SiteWeather) -> str:
    """Fixed width. `$WEATHER` announces four-digit years, which DSSAT reads from version 4.8."""
    dates, days = site.days.index, site.days
    is_short = dates[0].year in _TWO_DIGIT_YEARS and dates[-1].year in _TWO_DIGIT_YEARS
    header = [
        f"{'*' if is_short else '$'}WEATHER DATA : {site.plain_name}",
        *(f"! {line}" for line in (_SOURCE, *site.assumptions)),
        "",
        "@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT",
        f"  TOWN {site.lat:8.3f} {site.lon:8.3f} {site.elevation:5.0f} {site.annual_mean:5.1f} "
        f"{site.annual_amplitude:5.1f} -99.0 -99.0",
        f"{'@DATE' if is_short else '@  DATE'}  SRAD  TMAX  TMIN  RAIN",
    ]
    stamps = dates.strftime("%y%j" if is_short else "%Y%j")
    return _text(
        header,
        "{} {:5.1f} {:5.1f} {:5.1f} {:5.1f}",
        stamps,
        days["rs"],
        days["tmax"],
        days["tmin"],
        days["precip"],
    )


def apsim(site: SiteWeather) -> str:
    dates, days = site.days.index, site.days
    header = [
        "[weather.met.weather]",
        *(f"! {line}" for line in (site.plain_name, _SOURCE, *site.assumptions)),
        f"latitude = {site.lat:.4f} (DECIMAL DEGREES)",
        f"longitude = {site.lon:.4f} (DECIMAL DEGREES)",
        f"tav = {site.annual_mean:.2f} (oC) ! annual average ambient temperature",
        f"amp = {site.annual_amplitude:.2f} (oC) ! annual amplitude in mean monthly temperature",
        "",
        "year day radn maxt mint rain",
        "() () (MJ/m^2) (oC) (oC) (mm)",
    ]
    return _text(
        header,
        "{} {} {:.2f} {:.2f} {:.2f} {:.2f}",
        dates.year,
        dates.day_of_year,
        days["rs"],
        days["tmax"],
        days["tmin"],
        days["precip"],
    )


def pcse(site: SiteWeather) -> str:
    """For its CSVWeatherDataProvider. The Angstrom coefficients are FAO-56's."""
    days = site.days
    header = [
        "## Site Characteristics",
        "Country = 'unknown'",
        f"Station = '{site.plain_name}'",
        f"Description = '{'. '.join(site.assumptions) or 'Nothing is assumed'}'",
        f"Source = '{_SOURCE}'",
        "Contact = 'unknown'",
        f"Longitude = {site.lon:.4f}; Latitude = {site.lat:.4f}; Elevation = {site.elevation:.0f}; "
        "AngstromA = 0.25; AngstromB = 0.50; HasSunshine = False",
        "## Daily weather observations (missing values are NaN)",
        "DAY,IRRAD,TMIN,TMAX,VAP,WIND,RAIN,SNOWDEPTH",
    ]
    return _text(
        header,
        "{},{:.0f},{:.2f},{:.2f},{:.3f},{:.2f},{:.2f},NaN",
        days.index.strftime("%Y%m%d"),
        1000 * days["rs"],
        days["tmin"],
        days["tmax"],
        days["vp"].clip(lower=_PCSE_LEAST_VP),
        days["wind"],
        days["precip"],
    )


def aquacrop(site: SiteWeather) -> str:
    """One line of titles and no comment, which is all that the package aquacrop reads."""
    dates, days = site.days.index, site.days
    return _text(
        ["Day\tMonth\tYear\tTmin(C)\tTmax(C)\tPrcp(mm)\tEt0(mm)"],
        "{}\t{}\t{}\t{:.2f}\t{:.2f}\t{:.2f}\t{:.2f}",
        dates.day,
        dates.month,
        dates.year,
        days["tmin"],
        days["tmax"],
        days["precip"],
        days["et0"],
    )
