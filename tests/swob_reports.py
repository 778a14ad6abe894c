"""Synthetic SWOB-ML reports, laid out as ECCC's real ones are."""

from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

CREDIT = "Synthetic data provided by a synthetic partner. All rights reserved."
_UNITS = {"temp": "°C", "hum": "%", "wnd_dir": "°", "wnd": "km/h", "amt": "mm"}


def _element(name, value, unit="unitless", mark=""):
    return f'<element name="{name}" uom="{unit}" value={quoteattr(str(value))}>{mark}</element>'


def report(station, time, lat=53.0, lon=-113.0, correction="", credit=CREDIT, **elements):
    """An element is its value, or its value and qa_summary. `time` is in UTC."""
    stamp = f"{pd.Timestamp(time):%Y-%m-%dT%H:%M}:00.000Z"
    about = {"stn_nam": station.title(), "msc_id": station, "lat": lat, "long": lon}
    about |= {"stn_elev": 700, "date_tm": stamp, "data_attrib_not": f"{credit} | Données d'essai."}
    about |= {"cor": correction} if correction else {}
    values = []
    for name, given in elements.items():
        value, quality = given if isinstance(given, tuple) else (given, 100)
        unit = next(unit for sign, unit in _UNITS.items() if sign in name)
        mark = f'<qualifier name="qa_summary" uom="unitless" value="{quality}"/>'
        values.append(_element(name, value, unit, mark))
    instant = f"<gml:TimeInstant><gml:timePosition>{stamp}</gml:timePosition></gml:TimeInstant>"
    address = f"/data/synthetic/observation/product_generic_swob-xml-2.0/{station.lower()}/"
    address += correction.lower() or "orig"
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?><om:ObservationCollection '
        'xmlns:om="http://www.opengis.net/om/1.0" '
        'xmlns="http://dms.ec.gc.ca/schema/point-observation/2.0" '
        'xmlns:gml="http://www.opengis.net/gml" xmlns:xlink="http://www.w3.org/1999/xlink">'
        "<om:member><om:Observation><om:metadata><set><general>"
        '<author name="synthetic"/><dataset name="synthetic/observation/surface_weather"/>'
        f'<phase name="product_generic_swob-xml-2.0"/><id xlink:href="{address}"/>'
        f'<parent xlink:href="{address}"/></general><identification-elements>'
        f"{''.join(_element(*pair) for pair in about.items())}</identification-elements></set>"
        f"</om:metadata><om:samplingTime>{instant}</om:samplingTime>"
        f"<om:resultTime>{instant}</om:resultTime><om:featureOfInterest><gml:FeatureCollection>"
        "<gml:location><gml:Point><gml:pos/></gml:Point></gml:location></gml:FeatureCollection>"
        f"</om:featureOfInterest><om:result><elements>{''.join(values)}</elements></om:result>"
        "</om:Observation></om:member></om:ObservationCollection>"
    )


def farm_weather(time, mean=10.0):
    """What a farm station sends. Each day's Tmax is `mean` + 6.3, and its Tmin `mean` - 6.3."""
    angles = 2 * np.pi * (pd.Timestamp(time).hour - np.array([23, 22])) / 24
    before, now = mean + 6 * np.cos(angles)
    humidity = round(60 - 4 * (now - mean))
    return {
        "air_temp": round(now, 1),
        "max_air_temp_pst1hr": round(max(before, now) + 0.3, 1),
        "min_air_temp_pst1hr": round(min(before, now) - 0.3, 1),
        "rel_hum": humidity,
        "max_rel_hum_pst1hr": humidity + 2,
        "min_rel_hum_pst1hr": humidity - 2,
        "dwpt_temp": round(mean - 8, 1),
        "avg_wnd_spd_10m_pst1hr": 18,
        "avg_wnd_dir_10m_pst1hr": 270,
        "avg_air_temp_pst1hr": round((before + now) / 2, 1),
        "avg_rel_hum_pst1hr": humidity,
        "avg_wnd_spd_pcpn_gag_pst1hr": 12,
        "max_wnd_spd_2m_pst1hr": 25,
    }


def deliver(folder, station, time, correction="", **more):
    """Write a report where the feed would put it."""
    time, code = pd.Timestamp(time), station.lower()
    name = "-".join(filter(None, [f"{time:%Y-%m-%d-%H%M}", code, "AUTO", correction, "swob.xml"]))
    path = folder / f"{time:%Y%m%d}" / code / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(report(station, time, correction=correction, **more), "utf-8")
    return path
