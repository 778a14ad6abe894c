"""The table of elements. A new observed or derived element is one more entry here."""

from dataclasses import replace

from townmet.elements import units
from townmet.elements.definition import Element, Observed, Quality, Variable
from townmet.formulas.evapotranspiration import penman_monteith, reference_evapotranspiration
from townmet.formulas.humidity import at_most_saturated, mean_relative_humidity, vapour_pressure

ELEMENTS: dict[str, Element] = {}
TEMPERATURES = ("tmax", "tmin")
ALWAYS_STORED = (*TEMPERATURES, "rs")
INTERNAL = ("rh_mean",)  # stored only for other elements to be made from
LEAST_COMPLETE = 0.75  # of a day. With a quarter of it gone, so may its extreme be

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
                "AIMM": "TMAXC (C)",
                "ACIS": "Air Temp. Max.",
                "other": (
                    "Maximum Temperature|Temp Max|Temperature Max|maxt|tasmax|T2M_MAX|"
                    "temperature_2m_max"
                ),
                "readings": "Hi Temp|High Temp",
                "GHCN": "TMAX (0.1 C)",
                "NOAA metric": "TMAX (C)",
                "NOAA standard": "TMAX (F)",
                "GSOD": "MAX (F)",
                "KNMI": "TX (0.1 C)",
                "weatherstats": "max_temperature (C)",
                "Daymet": "tmax (C)",
                "DSSAT": "TMAX (C)",
                "APSIM": "maxt (C)",
                "TOA5": "AirTC_Max|AirTF_Max|AirT_C_Max|AirT_Max|AirTemp_Max",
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
                "AIMM": "TMINC (C)",
                "ACIS": "Air Temp. Min.",
                "other": (
                    "Minimum Temperature|Temp Min|Temperature Min|mint|tasmin|T2M_MIN|"
                    "temperature_2m_min"
                ),
                "readings": "Low Temp",
                "GHCN": "TMIN (0.1 C)",
                "NOAA metric": "TMIN (C)",
                "NOAA standard": "TMIN (F)",
                "GSOD": "MIN (F)",
                "KNMI": "TN (0.1 C)",
                "weatherstats": "min_temperature (C)",
                "Daymet": "tmin (C)",
                "DSSAT": "TMIN (C)",
                "APSIM": "mint (C)",
                "TOA5": "AirTC_Min|AirTF_Min|AirT_C_Min|AirT_Min|AirTemp_Min",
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
                "AIMM": "PRECMM (mm)",
                "other": (
                    "prcp|precipitation|ppt|precipitation_sum|PRECTOTCORR|PRECTOT|rainfall|rain"
                ),
                "ECCC hourly": "Precip. Amount (mm)|Hauteur de précip. (mm)",
                "GHCN": "PRCP (0.1 mm)",
                "NOAA metric": "PRCP (mm)",
                "NOAA standard": "PRCP (in)",
                "GSOD": "PRCP (in)",
                "meteostat metric": "prcp (mm)",
                "meteostat imperial": "prcp (in)",
                "Visual Crossing metric": "precip (mm)",
                "Visual Crossing US": "precip (in)",
                "KNMI": "RH (0.1 mm)",
                "weatherstats": "precipitation (mm)",
                "Daymet": "prcp (mm)",
                "DSSAT": "RAIN (mm)",
                "APSIM": "rain (mm)",
                "TOA5": "Rain_mm_Tot|Rain_in_Tot|Rain_Tot",
                "NetCDF": "pr|prcp",
            },
            looks_like=r"pr[eé]c|prcp|rain|ppt|pcpn|pluie|^(pp|rr|pinc)\b",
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
                "AIMM": "SRKJD (kJ/m2)",
                "ACIS": "Incoming Solar Rad. Total|Incoming Solar Rad.",
                "other": "shortwave_radiation_sum|ALLSKY_SFC_SW_DWN",
                "readings": "shortwave_radiation",
                "Visual Crossing": "solarenergy (MJ/m2)",
                "Daymet": "srad (W/m2)",
                "DSSAT": "SRAD (MJ/m2)",
                "APSIM": "radn (MJ/m2)",
                "TOA5": "SlrMJ_Tot|SlrkJ_Tot|SlrW_Avg|SlrkW_Avg",
                "NetCDF": "rsds",
            },
            looks_like=r"solar|radiation|^s?rad|slr|irrad|shortwave|^(sr|sw|ghi)\b",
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
            looks_like=r"cloud|okta",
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
                "NOAA": "TSUN (min)",
                "meteostat": "tsun (min)",
                "DSSAT": "SUNH (h)",
                "NetCDF": "sund",
            },
            looks_like=r"sunsh|^t?sun\b",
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
                "DSSAT": "VAPR (kPa)",
                "APSIM usual": "vp (hPa)",
            },
            looks_like=r"hum|\brh|dew|vap|^vp\b",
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
                "AIMM": "WINDKM (km/d)",
                "ACIS": "Wind Speed 2 m Avg.|Wind Speed 10 m Avg.",
                "other": (
                    "Wind Speed Avg.|Wind Speed Mean|Avg Wind Speed|Mean Wind Speed|Wind Avg|"
                    "Wind Speed|wspd|ws|u2"
                ),
                "ECCC hourly": "Wind Spd (km/h)|Vit. du vent (km/h)",
                "GHCN": "AWND (0.1 m/s)",
                "NOAA metric": "AWND (m/s)",
                "NOAA standard": "AWND (mph)",
                "GSOD": "WDSP (knots)",
                "meteostat metric": "wspd (km/h)",
                "meteostat imperial": "wspd (mph)",
                "Visual Crossing US": "windspeedmean (mph)",
                "weatherstats": "avg_hourly_wind_speed (km/h)",
                "DSSAT": "WIND (km/d)",
                "APSIM": "wind (m/s)",
                "TOA5": "WS_ms_Avg|WS_ms_S_WVT|WS_kph_Avg|WS_mph_Avg|WS_ms|WS_kph|WS_mph",
                "NetCDF": "sfcwind",
            },
            usual_unit=False,
            looks_like=r"wind|wnd|^ws|\bvent\b",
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
    """A measure that is read and checked, and goes into another element."""
    unit = observed.quantity.label
    measure = replace(observed, interpolation=None)
    register(Element(name, subject, Variable(subject, unit, unit), measure, on_request=False))


_PERCENT = (1, 105)  # wet sensors read a little over 100, and dead ones 0
# It is interpolated for `rh` and the radiation models, but is no product and has no N, C and F.
register(
    Element(
        "rh_mean",
        "mean relative humidity",
        Variable(
            "Relative humidity as interpolated, from which rh comes", "%", "%", cell_method="mean"
        ),
        Observed(
            units.RELATIVE_HUMIDITY,
            _PERCENT,
            titles={
                "ACIS": "Relative Humidity Avg.|Humidity Avg.",
                "other": (
                    "Mean Relative Humidity|RH Avg|Avg RH|Mean RH|relative_humidity_2m_mean|"
                    "Relative Humidity|rhum|RH2M|RH"
                ),
                "readings": "relative_humidity_2m|Out Hum|Outdoor Humidity|Humidity",
                "ECCC hourly": "Rel Hum (%)|Hum. rel (%)",
                "Visual Crossing": "humidity (%)",
                "GHCN": "RHAV (%)",
                "NOAA": "RHAV (%)",
                "weatherstats": "avg_hourly_relative_humidity (%)",
                "NetCDF": "hurs",
            },
            otherwise=mean_relative_humidity,
            cf_names=("relative_humidity",),
        ),
        on_request=False,
    )
)
_register_measure(
    "rh_max",
    "maximum relative humidity",
    Observed(
        units.RELATIVE_HUMIDITY,
        _PERCENT,
        titles={
            "GeoMet": "MAX_REL_HUMIDITY (%)",
            "AIMM": "RHMAX (%)",
            "ACIS": "Relative Humidity Max.|Humidity Max.",
            "other": "Max Relative Humidity|Max RH|relative_humidity_2m_max",
            "GHCN": "RHMX (%)",
            "NOAA": "RHMX (%)",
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
            "AIMM": "RHMIN (%)",
            "ACIS": "Relative Humidity Min.|Humidity Min.",
            "other": "Min Relative Humidity|Min RH|relative_humidity_2m_min",
            "GHCN": "RHMN (%)",
            "NOAA": "RHMN (%)",
            "NetCDF": "hursmin",
        },
        cf_names=("relative_humidity minimum",),
    ),
)
_register_measure(
    "tdew",
    "dew point",
    Observed(
        units.DEW_POINT,
        (-90, 40),
        titles={
            "ACIS": "Est. Dew Point Temp.",
            "other": "Dew Point|Dew Point Temp|Dew Point Avg|dewp|dwpt|dew_point_2m_mean|T2MDEW",
            "readings": "dew_point_2m|Dew Pt",
            "ECCC hourly": "Dew Point Temp (C)|Point de rosée (C)",
            "Visual Crossing": "dew",
            "GHCN": "ADPT (0.1 C)",
            "GSOD": "DEWP (F)",
            "DSSAT": "DEWP (C)",
            "weatherstats": "avg_hourly_dew_point (C)",
            "NetCDF": "tdps",
        },
        cf_names=("dew_point_temperature",),
    ),
)
# Only in rows that are readings within the day, where it goes into Tmax and Tmin.
_register_measure(
    "temperature",
    "air temperature",
    Observed(
        units.TEMPERATURE,
        (-90, 60),
        titles={
            "readings": (
                "Temp|Air Temp|Air Temperature|Air Temp. Inst.|Air Temp. Avg.|tair|T2M|"
                "temperature_2m|Temp Out|Outdoor Temperature|Outside Temperature|air_temp_0200"
            ),
            "ECCC hourly": "Temp (C)",
            "TOA5": "AirTC|AirTF|AirT_C|AirT|AirTC_Avg|AirTF_Avg|AirT_C_Avg|AirT_Avg|AirTemp_Avg",
            "NetCDF": "tas|t2m",
        },
        cf_names=("air_temperature",),
    ),
)
