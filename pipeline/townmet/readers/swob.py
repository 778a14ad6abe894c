"""ECCC's SWOB-ML: an XML report for each station and hour, or minute, of any network.

A feed brings thousands of files a day, so many are read into one table. A report that is cut short
or foreign is passed over: a feed must not stop for one of them.
"""

import datetime as dt
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from townmet.common.days import day_number
from townmet.common.errors import EmptyFile, InputError
from townmet.common.zones import UTC
from townmet.elements.catalogue import observed_elements
from townmet.elements.units import Conversion, conversion_of
from townmet.formulas.wind import wind_at_2_m
from townmet.parsing.sources import FileBytes, as_utf8
from townmet.readers.evidence import ReadContext
from townmet.settings.model import InputSettings
from townmet.stations.records import (
    ECCC,
    LONGER_TOTALS,
    SWOB,
    ColumnUse,
    FileContents,
    Records,
    Site,
)

_DAY_ENDS = "06:00Z"  # as in ECCC's daily data
_MOST_BYTES = 1_000_000  # a report has 4 to 15 kB
_LONGEST_CREDIT = 300
_SCHEMA = b"dms.ec.gc.ca/schema/point-observation"

_NAMES = {
    "air_temp": "temperature",
    "max_air_temp_pst1hr": "tmax",
    "min_air_temp_pst1hr": "tmin",
    "rel_hum": "rh_mean",
    "max_rel_hum_pst1hr": "rh_max",
    "min_rel_hum_pst1hr": "rh_min",
    "dwpt_temp": "tdew",
    "pcpn_amt_pst1hr": "precip",
    **{f"pcpn_amt_pst{hours}hrs": name for name, hours in LONGER_TOTALS.items()},
}
# A gauge for rain alone reads zero in snow, so it counts only in hours that are warmer than this.
_RAIN_ALONE, _ALL_RAIN_ABOVE_C = "rnfl_amt_pst1hr", 2.0
# Mean winds, best first, with their heights. That of the gauge's is not stated; its gust's is 2 m.
_WIND_HEIGHTS_M = {
    f"avg_wnd_spd_{where}_{period}": height
    for period in ("pst1hr", "pst10mts", "pst2mts")
    for where, height in (("2m", 2.0), ("3m", 3.0), ("10m", 10.0), ("pcpn_gag", None))
}
_GAUGE_HEIGHT_M = 2.0
_ROLES = _NAMES | dict.fromkeys(_WIND_HEIGHTS_M, "wind") | {_RAIN_ALONE: "precip"}

_ACCEPTED = "100"  # as `qa_summary`
_INCOMPLETE, _ESTIMATED = {"4"}, {"2", "7"}  # as `data_flag`
_CORRECTION = re.compile(r"(?<![A-Z])CC([A-Z])(?![A-Z])")


class Report(NamedTuple):
    file: str
    site: Site
    time: dt.datetime  # in UTC
    version: int  # 0 as first sent, 1 for the correction CCA, and so on
    credit: str
    values: dict[str, float]  # in townmet's units; NaN if missing or failed

    @property
    def day(self) -> int:
        return day_number(self.time.date())

    @property
    def has_value(self) -> bool:
        return not all(map(math.isnan, self.values.values()))


class _Unusable(Exception):
    """The file is no whole report."""


def is_swob(source: FileBytes) -> bool:
    """What is named like a report is one too, however little of it has come."""
    head = source.data[:2000].replace(b"\0", b"")
    is_xml = head.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    return source.name.lower().endswith(".xml") or (is_xml and _SCHEMA in head)


def read_swob(source: FileBytes, reading: ReadContext) -> FileContents:
    return [*as_records(reports_in(source, reading), reading.options)]


def reports_in(source: FileBytes, reading: ReadContext) -> list[Report]:
    if len(source.data) > _MOST_BYTES:
        raise InputError(
            f"{source.name} is over {_MOST_BYTES:,} bytes, which no SWOB-ML report is."
        )
    reading.obeyed.update(["day_ends", "time_zone", "wind_height_m"])
    try:
        text = _text_of(source, reading.options.encoding)
        if "<!ENTITY" in text:
            raise InputError(f"{source.name} declares XML entities, which townmet never expands.")
        observations = _named(_within(ElementTree.fromstring(text), "member"), "Observation")
        if not observations:
            raise _Unusable("it is not SWOB-ML")
        return [_report(each, source.name, reading) for each in observations]
    except ElementTree.ParseError as error:
        reason = f"it is cut short, or not XML ({error})"
    except _Unusable as error:
        reason = str(error)
    reading.findings.add("rejected", "file", f"passed over: {reason}", file=source.name)
    return []


def _text_of(source: FileBytes, encoding: str | None) -> str:
    try:
        return as_utf8(source, encoding).data.decode().lstrip()
    except InputError as error:
        raise _Unusable(
            "it is empty" if isinstance(error, EmptyFile) else "it is damaged"
        ) from None


def _named(elements: Iterable[ElementTree.Element], name: str) -> list[ElementTree.Element]:
    """In any namespace. ElementTree's own search for that takes longer than the parsing."""
    return [each for each in elements if each.tag.rpartition("}")[2] == name]


def _within(parent: ElementTree.Element, *path: str) -> list[ElementTree.Element]:
    """The children of the elements at the end of this path."""
    found = list(parent)
    for name in path:
        found = [child for each in _named(found, name) for child in each]
    return found


def _report(observation: ElementTree.Element, file: str, reading: ReadContext) -> Report:
    elements = _within(observation, "metadata", "set", "identification-elements")
    about = {each.get("name"): each.get("value", "").strip() for each in elements}
    about = {name: text for name, text in about.items() if text and text != "MSNG"}
    ids = (about.get(name) for name in ("clim_id", "msc_id", "stn_id", "icao_stn_id", "stn_nam"))
    place = (_number(about.get(name, "")) for name in ("lat", "long", "stn_elev"))
    site = Site(next(filter(None, ids), ""), about.get("stn_nam", ""), *place)
    if not (site.id and abs(site.lat) <= 90 and abs(site.lon) <= 180 and (site.lat or site.lon)):
        raise _Unusable("it gives no station with a place")
    try:
        time = dt.datetime.fromisoformat(about.get("date_tm", ""))
        time = time.astimezone(dt.UTC) if time.tzinfo else time
    except (ValueError, OverflowError):
        raise _Unusable("its date_tm is no time") from None
    # The partner's words come in English, and after a bar in French.
    credit = " ".join(about.get("data_attrib_not", "").partition(" | ")[0].split())
    version = _version(observation, about.get("cor", ""), file)
    report = Report(file, site, time, version, credit[:_LONGEST_CREDIT], {})
    return report._replace(values=_values(observation, report, reading))


def _version(observation: ElementTree.Element, stated: str, file: str) -> int:
    """A correction shows in the element `cor`, in the report's address, or in the file's name."""
    links = _named(_within(observation, "metadata", "set", "general"), "id")
    address = " ".join(text for link in links for text in link.attrib.values()).upper()
    signs = [stated.upper(), "" if "/ORIG" in address else address, os.path.basename(file)]  # noqa: PTH119
    letters = [letter for sign in signs for letter in _CORRECTION.findall(sign)[-1:]]
    return max((ord(letter) - ord("A") + 1 for letter in letters), default=0)


def _values(
    observation: ElementTree.Element, report: Report, reading: ReadContext
) -> dict[str, float]:
    given: dict[str, float] = {}
    for element in _within(observation, "result", "elements"):
        name = element.get("name", "")
        if name in _ROLES and math.isnan(given.get(name, math.nan)):  # a name may come twice
            given[name] = _sound_value(element, report, reading)
    values = {role: given[name] for name, role in _NAMES.items() if name in given}
    coldest = min(given.get("min_air_temp_pst1hr", math.inf), given.get("air_temp", math.nan))
    if _RAIN_ALONE in given and "precip" not in values:
        values["precip"] = (
            given[_RAIN_ALONE] if _ALL_RAIN_ABOVE_C < coldest < math.inf else math.nan
        )
    for name, height_m in _WIND_HEIGHTS_M.items():
        if not math.isnan(given.get(name, math.nan)):
            height_m = height_m or reading.options.wind_height_m or _GAUGE_HEIGHT_M
            values["wind"] = given[name] * _share_at_2_m(height_m)
            break
    return values


def _sound_value(element: ElementTree.Element, report: Report, reading: ReadContext) -> float:
    """NaN if it is missing. One that has failed, or cannot be read, is reported too."""
    name, unit = element.get("name", ""), element.get("uom", "")
    text = element.get("value", "").strip()
    if text in ("", "MSNG"):
        return math.nan
    role = "precip" if _ROLES[name] in LONGER_TOTALS else _ROLES[name]
    marks = {mark.get("name"): mark.get("value", "") for mark in element}
    flags = set(marks.get("data_flag", "").split(","))
    conversion, value = _conversion(unit, role), _number(text)
    if marks.get("qa_summary", _ACCEPTED) != _ACCEPTED:
        reason = f"{name} has the qa_summary {marks['qa_summary']}"
    elif flags & _INCOMPLETE or (flags & _ESTIMATED and not reading.options.use_estimated):
        reason = f"{name} has the data_flag {marks['data_flag']}"
    elif conversion is None or math.isnan(value):
        reason = f"{name} is {text!r} in {unit!r}, which cannot be read"
    else:
        return value * conversion.scale + conversion.offset
    where = {"file": report.file, "station": report.site.id, "day": report.day}
    reading.findings.add("rejected", "reading", reason, variable=role, value=text, **where)
    return math.nan


def _number(text: str) -> float:
    try:
        return number if math.isfinite(number := float(text)) else math.nan
    except ValueError:
        return math.nan


@cache
def _conversion(unit: str, role: str) -> Conversion | None:
    return conversion_of(unit, observed_elements()[role].quantity)


@cache
def _share_at_2_m(height_m: float) -> float:
    return float(wind_at_2_m(np.ones(1), height_m)[0])


def as_records(reports: Sequence[Report], options: InputSettings) -> Iterator[Records]:
    """A table for each partner, under the name of the folder that its files share."""
    # A report states what its precipitation is, so a kind that is set for loggers does not apply.
    of_reports = {"day_ends": options.day_ends or _DAY_ENDS, "precip_kind": None}
    options = options.model_copy(update=of_reports)
    by_credit = defaultdict(list)
    for report in reports:
        by_credit[report.credit].append(report)
    for credit, own in by_credit.items():
        sites = {repr(report.site): report.site for report in own}
        numbers = {key: number for number, key in enumerate(sites)}
        sent = {role for report in own for role in report.values}
        roles = [role for role in dict.fromkeys(_ROLES.values()) if role in sent]
        if sent & LONGER_TOTALS.keys() and "precip" not in roles:
            roles.append("precip")
        files = tuple(report.file for report in own)
        yield Records(
            Records.name_for(files),
            SWOB,
            list(sites.values()),
            np.array([numbers[repr(report.site)] for report in own], "int32"),
            np.array([report.day for report in own], "int32"),
            np.arange(1, len(own) + 1, dtype="uint32"),
            {
                role: np.array([r.values.get(role, np.nan) for r in own]).round(4).astype("float32")
                for role in roles
            },
            tuple(_use_of(role) for role in roles if role not in LONGER_TOTALS),
            options=options,
            time=np.array([r.time.hour * 3600 + r.time.minute * 60 for r in own], "int32"),
            zone=np.full(len(own), UTC, object),
            version=np.array([report.version for report in own], "int8"),
            files=files,
            day_settled=True,
            is_subdaily=True,
            credit=f"{ECCC}\n{credit}".strip(),
        )


def _use_of(role: str) -> ColumnUse:
    if role == "wind":
        return ColumnUse("avg_wnd_spd", role, "km/h at each report's height", "the file")
    title = next(name for name, own in _NAMES.items() if own == role)
    return ColumnUse(title, role, observed_elements()[role].quantity.label, "the file")
