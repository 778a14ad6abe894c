"""Weather files for crop models: complete days for each township, and what had to be assumed.

The text of each model's file comes first, then the table of models, then `write_crop_weather`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.archive.layout import SYNTHETIC_NOTE
from townmet.common.arrays import Array
from townmet.common.days import as_span, date_of, date_spans, dates_of, months_of, years_of
from townmet.common.errors import InputError, counted, some
from townmet.common.files import write_text
from townmet.common.messages import warn
from townmet.elements.definition import Quality
from townmet.export.options import Options
from townmet.export.tables import file_name
from townmet.formulas.evapotranspiration import USUAL_WIND
from townmet.formulas.humidity import saturation_vapour_pressure
from townmet.summaries.measures import evapotranspiration_in, require_variables
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection, select
from townmet.townships.targets import places_of, with_assumed_elevations
from townmet.version import __version__

_SOURCE = f"Interpolated from weather stations by townmet {__version__}"
_TWO_DIGIT_YEARS = range(1969, 2035)  # that DSSAT and the programs around it all read alike
_PCSE_LEAST_VP = 0.006  # kPa; it refuses a file with less, which is saturation at -50 C
_DAYS_FOR_A_MONTHLY_MEAN = 20
_DSSAT_LEAST_TAV = 0.1  # see its Weather/IPWTH_alt.for


@dataclass(frozen=True)
class TargetWeather:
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


def dssat(weather: TargetWeather) -> str:
    """Fixed width. `$WEATHER` announces four-digit years, which DSSAT reads from version 4.8."""
    dates, days = weather.days.index, weather.days
    is_short = dates[0].year in _TWO_DIGIT_YEARS and dates[-1].year in _TWO_DIGIT_YEARS
    header = [
        f"{'*' if is_short else '$'}WEATHER DATA : {weather.plain_name}",
        *(f"! {line}" for line in (_SOURCE, *weather.assumptions)),
        "",
        "@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT",
        f"  TOWN {weather.lat:8.3f} {weather.lon:8.3f} {weather.elevation:5.0f} "
        f"{weather.annual_mean:5.1f} {weather.annual_amplitude:5.1f} -99.0 -99.0",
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


def apsim(weather: TargetWeather) -> str:
    dates, days = weather.days.index, weather.days
    header = [
        "[weather.met.weather]",
        *(f"! {line}" for line in (weather.plain_name, _SOURCE, *weather.assumptions)),
        f"latitude = {weather.lat:.4f} (DECIMAL DEGREES)",
        f"longitude = {weather.lon:.4f} (DECIMAL DEGREES)",
        f"tav = {weather.annual_mean:.2f} (oC) ! annual average ambient temperature",
        f"amp = {weather.annual_amplitude:.2f} (oC) ! annual amplitude in mean monthly temperature",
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


def pcse(weather: TargetWeather) -> str:
    """For its CSVWeatherDataProvider. The Angstrom coefficients are FAO-56's."""
    days = weather.days
    header = [
        "## Site Characteristics",
        "Country = 'unknown'",
        f"Station = '{weather.plain_name}'",
        f"Description = '{'. '.join(weather.assumptions) or 'Nothing is assumed'}'",
        f"Source = '{_SOURCE}'",
        "Contact = 'unknown'",
        f"Longitude = {weather.lon:.4f}; Latitude = {weather.lat:.4f}; "
        f"Elevation = {weather.elevation:.0f}; "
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


def aquacrop(weather: TargetWeather) -> str:
    """One line of titles and no comment, which is all that the package aquacrop reads."""
    dates, days = weather.days.index, weather.days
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


class CropModel(NamedTuple):
    suffix: str
    text_of: Callable[[TargetWeather], str]
    needs: Sequence[str]  # on every day; `et0` stands for either kind
    may_assume: Sequence[str] = ()
    # For soil temperature: adds the annual mean and amplitude, from monthly means on (year, month).
    with_climate: Callable[[TargetWeather, Array], TargetWeather] | None = None
    lowest_tmin: float = -np.inf  # that the model accepts [C]


def _assuming(weather: TargetWeather, assumption: str) -> TargetWeather:
    return replace(weather, assumptions=(*weather.assumptions, assumption))


def _with_climate(weather: TargetWeather, monthly: Array) -> TargetWeather:
    """The mean and the range of the calendar months' means."""
    known = pd.DataFrame(monthly).mean().dropna().to_numpy()
    if len(known) < 12:
        weather = _assuming(
            weather, f"TAV and AMP are from only {len(known)} of the 12 months. Replace them"
        )
    if not len(known):
        known = ((weather.days["tmax"] + weather.days["tmin"]) / 2).to_numpy()
    return replace(weather, annual_mean=known.mean(), annual_amplitude=np.ptp(known))


def _with_dssat_climate(weather: TargetWeather, monthly: Array) -> TargetWeather:
    weather = _with_climate(weather, monthly)
    if weather.annual_mean >= _DSSAT_LEAST_TAV:
        return weather
    reason = f"TAV is raised to {_DSSAT_LEAST_TAV} C, since DSSAT would take 0 or less for 20 C"
    return replace(_assuming(weather, reason), annual_mean=_DSSAT_LEAST_TAV)


def _with_apsim_climate(weather: TargetWeather, monthly: Array) -> TargetWeather:
    """APSIM's amplitude is the mean of each year's own range, which is the larger."""
    weather = _with_climate(weather, monthly)
    whole_years = monthly[~np.isnan(monthly).any(axis=1)]
    if not len(whole_years):
        return weather
    return replace(weather, annual_amplitude=np.ptp(whole_years, axis=1).mean())


_USUAL = ("rs", "tmax", "tmin", "precip")


CROP_MODELS = {
    "dssat": CropModel(".WTH", dssat, _USUAL, with_climate=_with_dssat_climate),
    "apsim": CropModel(".met", apsim, _USUAL, with_climate=_with_apsim_climate),
    "pcse": CropModel(".csv", pcse, _USUAL, may_assume=("vp", "wind"), lowest_tmin=-50),
    "aquacrop": CropModel(".txt", aquacrop, ("tmin", "tmax", "precip", "et0")),
}


def write_crop_weather(name: str, selection: Selection, out: str, options: Options) -> list[Path]:
    """Write a weather file for each township. Nothing is written if any of them lacks a day."""
    model, et0 = CROP_MODELS[name], evapotranspiration_in(selection.archive)
    _check_question(name, selection)
    needs = [et0 if need == "et0" else need for need in model.needs]
    require_variables(selection.archive, needs, needed_for=f"--format {name}")
    _refuse_gaps(name, selection, needs)
    paths: list[Path] = []
    targets_by_remark: dict[str, list[str]] = {}
    for weather in _weather_by_target(selection, model, needs):
        paths.append(Path(out) / f"{file_name(weather.name)}{model.suffix}")
        write_text(paths[-1], model.text_of(weather))
        remarks = list(weather.assumptions)
        if weather.days["tmin"].min() < model.lowest_tmin:
            remarks.append(
                f"{name} will refuse the file, which has Tmin under {model.lowest_tmin} C"
            )
        for remark in remarks:
            targets_by_remark.setdefault(remark, []).append(weather.name)
    for remark, targets in targets_by_remark.items():
        words = f"{remark}: {some(targets, 3)}."
        warn("crop_file", words, public=words)
    return paths


def _check_question(name: str, selection: Selection) -> None:
    asked = selection.question
    unfit = {
        "--period": asked.period != "day",
        "--season": asked.season,
        "--accumulate": asked.accumulate,
        "--normal": asked.normal,
        "--zones": asked.zones,
        "--variable": asked.variables,
    }
    if flags := [flag for flag, given in unfit.items() if given]:
        raise InputError(
            f"--format {name} holds the model's own variables, for unbroken days at one place. "
            f"Leave out {' and '.join(flags)}, and choose the days with --start and --end."
        )
    wanted, days = as_span(asked.start, asked.end), selection.days
    if (asked.start and wanted[0] < days[0]) or (asked.end and wanted[-1] > days[-1]):
        raise InputError(
            f"--format {name} needs every day, but of those asked for the archive has only "
            f"{date_of(days[0])} to {date_of(days[-1])}. Run the rest, or change --start and --end."
        )


def _refuse_gaps(name: str, selection: Selection, needs: Sequence[str]) -> None:
    for excerpt in selection.by_target(needs):
        for variable, cells in excerpt.values.items():
            if len(with_gaps := np.flatnonzero(np.isnan(cells).any(axis=0))):
                township = excerpt.targets.index[with_gaps[0]]
                days = np.array(selection.days)[np.isnan(cells[:, with_gaps[0]])]
                raise InputError(
                    f"--format {name} needs every day, but {township} has no {variable} on "
                    f"{counted(len(days), 'day')}: {some(date_spans(days))}. Choose other days "
                    "with --start and --end, screen less strictly, or run those days with more "
                    "stations or a larger interpolation.radius_km. A daily CSV's flags say why.",
                    public=f"A crop model needs every day, but {township} lacks "
                    f"{counted(len(days), 'day')}: {some(date_spans(days))}. Under From and To, "
                    "choose days without those.",
                )


def _weather_by_target(
    selection: Selection, model: CropModel, needs: Sequence[str]
) -> Iterator[TargetWeather]:
    optional = [name for name in model.may_assume if name in selection.archive.contents.extra]
    for excerpt in selection.by_target([*needs, *optional, "quality"]):
        elevations = with_assumed_elevations(places_of(excerpt.targets)).elevation
        if model.with_climate:
            monthly = _monthly_means(selection.days, excerpt.values)
            if np.isnan(monthly).all(axis=0).any():
                monthly = _monthly_means_of_archive(selection, excerpt.targets)
        for number, (name, target) in enumerate(excerpt.targets.iterrows()):
            columns = {name: cells[:, number] for name, cells in excerpt.values.items()}
            days = pd.DataFrame(columns, pd.DatetimeIndex(dates_of(selection.days)))
            weather = TargetWeather(
                str(name), target["lat"], target["lon"], elevations[number], days
            )
            if selection.archive.is_synthetic:
                weather = _assuming(weather, SYNTHETIC_NOTE)
            if np.isnan(target["elevation"]):
                weather = _assuming(
                    weather, "The elevation is assumed (the township mean, or else sea level)"
                )
            if model.with_climate:
                weather = model.with_climate(weather, monthly[..., number])
            yield _with_fallbacks(_with_et0(weather), model.may_assume)


def reads_all_days(format: str, days: range) -> bool:
    """Whether a format's files for these days hold the climate of the whole archive."""
    if format not in CROP_MODELS or not CROP_MODELS[format].with_climate:
        return False
    monthly = _monthly_means(days, dict.fromkeys(["tmax", "tmin"], np.zeros((len(days), 1))))
    return bool(np.isnan(monthly).all(axis=0).any())


def _monthly_means(days: range, values: dict[str, Array]) -> Array:
    """Mean temperature on (year, month, target); NaN for a month with too few days."""
    years = years_of(days)
    months = 12 * (years - years[0]) + months_of(days) - 1
    by_month = pd.DataFrame((values["tmax"] + values["tmin"]) / 2).groupby(months)
    means = by_month.mean().where(by_month.count() >= min(_DAYS_FOR_A_MONTHLY_MEAN, len(days) // 2))
    count = years[-1] - years[0] + 1
    return means.reindex(range(12 * count)).to_numpy().reshape(count, 12, -1)


def _monthly_means_of_archive(selection: Selection, targets: pd.DataFrame) -> Array:
    question = Question(townships=list(targets.index), variables=["tmax", "tmin"])
    every_day = select(selection.source, question)
    excerpts = every_day.by_target(["tmax", "tmin"])
    return np.dstack([_monthly_means(every_day.days, excerpt.values) for excerpt in excerpts])


def _with_et0(weather: TargetWeather) -> TargetWeather:
    if "et0" in weather.days:
        return _assuming(
            weather, "ET0 is that of Hargreaves-Samani, since the archive has no et0_pm"
        )
    if "et0_pm" in weather.days:
        assumed = int(Quality.humidity_assumed | Quality.wind_assumed)
        if (weather.days["quality"].to_numpy() & assumed).any():
            weather = _assuming(
                weather, "ET0 rests on assumed humidity or wind on days when no station had them"
            )
        return replace(weather, days=weather.days.rename(columns={"et0_pm": "et0"}))
    return weather


def _with_fallbacks(weather: TargetWeather, names: Sequence[str]) -> TargetWeather:
    """FAO-56's stand-ins for humidity and wind."""
    fallbacks = {
        "vp": (
            saturation_vapour_pressure(weather.days["tmin"]),
            "Vapour pressure is assumed to be saturation at Tmin",
        ),
        "wind": (USUAL_WIND, f"Wind is assumed to be {USUAL_WIND:g} m/s"),
    }
    for name in names:
        fallback, assumption = fallbacks[name]
        stored = weather.days.get(name, pd.Series(np.nan, weather.days.index))
        if stored.isna().any():
            weather = _assuming(
                weather,
                f"{assumption} on {'all days' if stored.isna().all() else 'the days without it'}",
            )
            weather = replace(weather, days=weather.days.assign(**{name: stored.fillna(fallback)}))
    return weather
