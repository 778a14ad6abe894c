"""The table of elements. A new observed or derived element is one more entry here."""

from dataclasses import replace

from townmet.elements import units
from townmet.elements.definition import Element, Observed
from townmet.elements.variables import Quality, Variable
from townmet.formulas.evapotranspiration import penman_monteith, reference_evapotranspiration
from townmet.formulas.humidity import at_most_saturated, vapour_pressure

ELEMENTS: dict[str, Element] = {}
TEMPERATURES = ("tmax", "tmin")
ALWAYS_STORED = (*TEMPERATURES, "rs")

_ON_SCALE = {"units_metadata": "temperature: on_scale"}
_SHORTWAVE = "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air"


def register(element: Element) -> None:
    ELEMENTS[element.name] = element


def _deviation(subject: str, export_title: str) -> Variable:
    return Variable(
        f"Standard deviation of the error of {subject}",
        units="degC",
        label="°C",
        standard_name="air_temperature standard_error",
        more={"units_metadata": "temperature: difference"},
        export_title=export_title,
    )


# The world's records are -89.2 and 56.7 C, and 1,825 mm in a day.
register(
    Element(
        "tmax",
        "Tmax",
        Variable(
            "Daily maximum air temperature",
            units="degC",
            label="°C",
            standard_name="air_temperature",
            cell_method="maximum",
            more=_ON_SCALE,
            export_title="Air Temp. Max. (°C)",
            colours="plasma",
        ),
        Observed(
            units.TEMPERATURE,
            limits=(-90, 60),
            titles={
                "ECCC": "Max Temp (C)|Temp max. (C)",
                "GeoMet": "MAX_TEMPERATURE (C)",
                "ACIS": "Air Temp. Max.",
                "other": "Maximum Temperature|Temp Max|Temperature Max|maxt|tasmax",
                "GHCN": "TMAX (0.1 C)",
                "NOAA metric": "TMAX (C)",
                "NOAA standard": "TMAX (F)",
                "GSOD": "MAX (F)",
                "meteostat": "tmax (C)",
                "weatherstats": "max_temperature (C)",
                "Daymet": "tmax (C)",
                "DSSAT": "TMAX (C)",
                "APSIM": "maxt (C)",
                "TOA5": "AirTC_Max|AirT_C_Max|AirT_Max|AirTemp_Max",
                "NetCDF": "tasmax|tx",
            },
            interpolation="temperature",
            cf_names=("air_temperature maximum",),
            varies_daily=True,
        ),
        on_request=False,
        further={"tmax_sd": _deviation("Tmax", "Air Temp. Max. Std. Dev. (°C)")},
    )
)
register(
    Element(
        "tmin",
        "Tmin",
        Variable(
            "Daily minimum air temperature",
            units="degC",
            label="°C",
            standard_name="air_temperature",
            cell_method="minimum",
            more=_ON_SCALE,
            export_title="Air Temp. Min. (°C)",
            colours="plasma",
        ),
        Observed(
            units.TEMPERATURE,
            limits=(-90, 45),
            titles={
                "ECCC": "Min Temp (C)|Temp min. (C)",
                "GeoMet": "MIN_TEMPERATURE (C)",
                "ACIS": "Air Temp. Min.",
                "other": "Minimum Temperature|Temp Min|Temperature Min|mint|tasmin",
                "GHCN": "TMIN (0.1 C)",
                "NOAA metric": "TMIN (C)",
                "NOAA standard": "TMIN (F)",
                "GSOD": "MIN (F)",
                "meteostat": "tmin (C)",
                "weatherstats": "min_temperature (C)",
                "Daymet": "tmin (C)",
                "DSSAT": "TMIN (C)",
                "APSIM": "mint (C)",
                "TOA5": "AirTC_Min|AirT_C_Min|AirT_Min|AirTemp_Min",
                "NetCDF": "tasmin|tn",
            },
            interpolation="temperature",
            cf_names=("air_temperature minimum",),
            varies_daily=True,
        ),
        on_request=False,
        further={"tmin_sd": _deviation("Tmin", "Air Temp. Min. Std. Dev. (°C)")},
    )
)
register(
    Element(
        "precip",
        "precipitation",
        Variable(
            "Daily precipitation",
            units="mm",
            label="mm",
            standard_name="lwe_thickness_of_precipitation_amount",
            cell_method="sum",
            offset=320,
            export_title="Precip. (mm)",
            colours="YlGnBu",
        ),
        Observed(
            units.PRECIPITATION,
            limits=(0, 1900),
            interpolation="precipitation",
            titles={
                "ECCC": "Total Precip (mm)|Précip. tot. (mm)",
                "GeoMet": "TOTAL_PRECIPITATION (mm)",
                "other": "prcp|precipitation|ppt|rainfall|rain",
                "GHCN": "PRCP (0.1 mm)",
                "NOAA metric": "PRCP (mm)",
                "NOAA standard": "PRCP (in)",
                "GSOD": "PRCP (in)",
                "meteostat": "prcp (mm)",
                "weatherstats": "precipitation (mm)",
                "Daymet": "prcp (mm)",
                "DSSAT": "RAIN (mm)",
                "APSIM": "rain (mm)",
                "TOA5": "Rain_mm_Tot|Rain_in_Tot|Rain_Tot",
                "NetCDF": "pr|prcp",
            },
            cf_names=(
                "lwe_thickness_of_precipitation_amount",
                "precipitation_amount",
                "precipitation_flux",
            ),
        ),
    )
)
# What is stored comes from radiation.model. Measurements correct it, with radiation.blend.
register(
    Element(
        "rs",
        "radiation",
        Variable(
            "Daily global solar radiation",
            units="MJ m-2",
            label="MJ/m²",
            standard_name=_SHORTWAVE,
            cell_method="sum",
            export_title="Modelled Incoming Rad. Total (MJ/m2)",
        ),
        Observed(
            units.RADIATION,
            limits=(0, 50),
            titles={
                "ACIS": "Incoming Solar Rad. Total|Incoming Solar Rad.",
                "Daymet": "srad (W/m2)",
                "DSSAT": "SRAD (MJ/m2)",
                "APSIM": "radn (MJ/m2)",
                "TOA5": "SlrMJ_Tot|SlrkJ_Tot",
                "NetCDF": "rsds",
            },
            cf_names=(_SHORTWAVE, "surface_downwelling_shortwave_flux_in_air"),
            reaches_thousands=True,
            varies_daily=True,
        ),
        on_request=False,
        further={
            "rs_miss": Variable(
                "Measured less modelled radiation, as a share of Ra",
                units="1",
                label="share of Ra",
                decimals=4,
            )
        },
    )
)
register(
    Element(
        "ra",
        "extraterrestrial radiation",
        Variable(
            "Daily extraterrestrial radiation",
            units="MJ m-2",
            label="MJ/m²",
            cell_method="sum",
            export_title="Extraterrestrial Rad. Total (MJ/m2)",
        ),
        formula=lambda ra: ra,
    )
)
register(
    Element(
        "et0",
        "reference evapotranspiration",
        Variable(
            "Daily reference evapotranspiration",
            units="mm",
            label="mm",
            cell_method="sum",
            export_title="Reference Evapotranspiration (mm)",
        ),
        formula=reference_evapotranspiration,
    )
)
register(
    Element(
        "cloud_okta",
        "cloud",
        Variable("Daily mean cloud cover in eighths", units="1", label="oktas", cell_method="mean"),
        # Code 9, for a hidden sky, is outside the limits.
        Observed(
            units.CLOUD,
            limits=(0, 8),
            titles={"GHCN": "ACSH (%)"},
            cf_names=("cloud_area_fraction",),
        ),
        on_request=False,
    )
)
register(
    Element(
        "sunshine_h",
        "sunshine",
        Variable(
            "Daily sunshine",
            units="h",
            label="h",
            standard_name="duration_of_sunshine",
            cell_method="sum",
        ),
        Observed(
            units.SUNSHINE,
            limits=(0, 24),
            titles={
                "GHCN": "TSUN (min)",
                "NOAA metric": "TSUN (min)",
                "NOAA standard": "TSUN (min)",
                "meteostat": "tsun (min)",
                "DSSAT": "SUNH (h)",
                "NetCDF": "sund",
            },
            cf_names=("duration_of_sunshine",),
        ),
        on_request=False,
    )
)

register(
    Element(
        "vp",
        "humidity",
        Variable(
            "Daily mean vapour pressure",
            units="kPa",
            label="kPa",
            standard_name="water_vapor_partial_pressure_in_air",
            cell_method="mean",
            decimals=3,
            export_title="Vapour Pressure Avg. (kPa)",
            colours="YlGnBu",
        ),
        Observed(
            units.VAPOUR_PRESSURE,
            limits=(0.001, 7.5),
            titles={
                "other": "Vapour Pressure|Vapor Pressure|Vapour Pressure Avg.",
                "Daymet": "vp (Pa)",
                "APSIM": "vp (hPa)",
            },
            interpolation="dew_point",
            otherwise=vapour_pressure,
            usual_unit=False,
            cf_names=("water_vapor_partial_pressure_in_air",),
            reaches_thousands=True,
        ),
        formula=at_most_saturated,
    )
)
register(
    Element(
        "rh",
        "relative humidity",
        Variable(
            "Daily mean relative humidity",
            units="%",
            label="%",
            standard_name="relative_humidity",
            cell_method="mean",
            export_title="Relative Humidity Avg. (%)",
            colours="YlGnBu",
        ),
        formula=lambda rh: rh,
    )
)
register(
    Element(
        "wind",
        "wind",
        Variable(
            "Daily mean wind speed at 2 m",
            units="m s-1",
            label="m/s",
            standard_name="wind_speed",
            cell_method="mean",
            export_title="Wind Speed 2 m Avg. (m/s)",
        ),
        Observed(
            units.WIND_SPEED,
            limits=(0, 50),
            titles={
                "ACIS": "Wind Speed 2 m Avg.|Wind Speed 10 m Avg.",
                "other": (
                    "Wind Speed Avg.|Wind Speed|Avg Wind Speed|Mean Wind Speed|Wind Avg|wspd|ws|u2"
                ),
                "GHCN": "AWND (0.1 m/s)",
                "NOAA metric": "AWND (m/s)",
                "NOAA standard": "AWND (mph)",
                "GSOD": "WDSP (knots)",
                "meteostat": "wspd (km/h)",
                "weatherstats": "avg_hourly_wind_speed (km/h)",
                "DSSAT": "WIND (km/d)",
                "APSIM": "wind (m/s)",
                "TOA5": "WS_ms_Avg|WS_ms_S_WVT|WS_kph_Avg|WS_mph_Avg",
                "NetCDF": "sfcwind",
            },
            usual_unit=False,
            cf_names=("wind_speed",),
        ),
    )
)
register(
    Element(
        "et0_pm",
        "Penman-Monteith evapotranspiration",
        Variable(
            "Daily Penman-Monteith reference evapotranspiration",
            units="mm",
            label="mm",
            cell_method="sum",
            export_title="Penman-Monteith Evapotranspiration (mm)",
        ),
        formula=penman_monteith,
        assumes={"vp": Quality.humidity_assumed, "wind": Quality.wind_assumed},
    )
)


def _register_measure(name: str, subject: str, observed: Observed) -> None:
    """A measure of humidity that is read and checked, and goes into `vp`, but is never stored."""
    unit = observed.quantity.label
    measure = replace(observed, interpolation=None)
    register(Element(name, subject, Variable(subject, unit, unit), measure, on_request=False))


_PERCENT = (1, 105)  # wet sensors read a little over 100, and dead ones 0
_register_measure(
    "rh_mean",
    "mean relative humidity",
    Observed(
        units.RELATIVE_HUMIDITY,
        _PERCENT,
        titles={
            "ACIS": "Relative Humidity Avg.",
            "other": "Relative Humidity|Mean Relative Humidity|RH Avg|Avg RH|Mean RH|rhum|RH",
            "GHCN": "RHAV (%)",
            "NOAA metric": "RHAV (%)",
            "NOAA standard": "RHAV (%)",
            "weatherstats": "avg_hourly_relative_humidity (%)",
            "NetCDF": "hurs",
        },
        cf_names=("relative_humidity",),
    ),
)
_register_measure(
    "rh_max",
    "maximum relative humidity",
    Observed(
        units.RELATIVE_HUMIDITY,
        _PERCENT,
        titles={
            "GeoMet": "MAX_REL_HUMIDITY (%)",
            "ACIS": "Relative Humidity Max.",
            "other": "Max Relative Humidity|Max RH",
            "GHCN": "RHMX (%)",
            "NOAA metric": "RHMX (%)",
            "NOAA standard": "RHMX (%)",
            "NetCDF": "hursmax",
        },
        cf_names=("relative_humidity maximum",),
    ),
)
_register_measure(
    "rh_min",
    "minimum relative humidity",
    Observed(
        units.RELATIVE_HUMIDITY,
        _PERCENT,
        titles={
            "GeoMet": "MIN_REL_HUMIDITY (%)",
            "ACIS": "Relative Humidity Min.",
            "other": "Min Relative Humidity|Min RH",
            "GHCN": "RHMN (%)",
            "NOAA metric": "RHMN (%)",
            "NOAA standard": "RHMN (%)",
            "NetCDF": "hursmin",
        },
        cf_names=("relative_humidity minimum",),
    ),
)
_register_measure(
    "tdew",
    "dew point",
    Observed(
        units.TEMPERATURE,
        (-90, 40),
        titles={
            "other": "Dew Point|Dew Point Temp|Dew Point Avg|dewp|dwpt",
            "GHCN": "ADPT (0.1 C)",
            "GSOD": "DEWP (F)",
            "DSSAT": "DEWP (C)",
            "weatherstats": "avg_hourly_dew_point (C)",
            "NetCDF": "tdps",
        },
        cf_names=("dew_point_temperature",),
    ),
)
