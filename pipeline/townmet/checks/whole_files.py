"""Faults of a whole file, which stop the work, and dates that cannot be."""

import datetime as dt

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.days import dates_of, day_number, days_of_year, months_of
from townmet.common.errors import InputError
from townmet.stations.findings import Findings
from townmet.stations.records import Records


def possible_days() -> range:
    today = max(dt.date.today(), dt.datetime.now(dt.UTC).date())
    return range(days_of_year(limits.FIRST_YEAR).start, day_number(today) + 1)


def with_possible_dates(records: Records, findings: Findings) -> Records:
    """Without rows from before records began or after today.

    Blank ones, as ECCC pads a year with, go unreported.
    """
    possible = possible_days()
    early, late = records.day < possible.start, records.day >= possible.stop
    if not (early.any() or late.any()):
        return records
    filled = records.has_value()
    for rows, reason in (
        (early, f"the date is before {limits.FIRST_YEAR}"),
        (late, "the date is in the future"),
    ):
        records.report(findings, "rejected", "date", reason, np.flatnonzero(rows & filled))
    return records.where(~early & ~late)


def refuse_misread(records: Records) -> None:
    """Stop where a file, or a station in it, has its columns swapped or its temperatures in another
    unit.
    """
    tmax, tmin = records.values["tmax"], records.values["tmin"]
    crossed = np.count_nonzero(tmax < tmin)
    if crossed >= 3 and crossed > np.count_nonzero(tmax >= tmin):
        raise InputError(
            f"{records.file}: Tmax is below Tmin in most rows, so the columns look swapped. "
            "Mend the header, or say which is which with input.columns.tmax and input.columns.tmin."
        )
    warm = np.flatnonzero(tmax > 30)
    high, low = tmax[warm], tmin[warm]
    lat = np.array([site.lat for site in records.sites])[records.site[warm]]
    month = months_of(records.day[warm])
    winter = (lat > 45) & ((month >= 11) | (month <= 3))
    signs = {
        "kelvin": (high > 180) & (high < 335) & ~(low < 170) & ~(high - low > 45),
        "Fahrenheit": (high < 135) & (((high > 60) & (low > 30)) | (winter & (low > 15))),
        "tenths of a degree": (high > 60) & (high < 500) & (high - low > 45) & (high % 1 == 0),
    }
    for (name, sign), unit in zip(signs.items(), ("K", "F", "0.1C"), strict=True):
        if sign.any() and (who := _telling(records, warm[sign], 0.3 if unit == "0.1C" else 0.1)):
            row = warm[sign][0]
            raise InputError(
                f"{records.file}: the temperatures {who} look like {name}, not Celsius: "
                f"Tmax is {tmax[row]:g} on "
                f"{dates_of(records.day[row])}, line {records.line[row]}. "
                "Put the unit in the header, as in "
                f'"tmax ({unit})", or for headers with no unit use --set '
                f"input.units.temperature={unit}."
            )


def _telling(records: Records, rows: Array, share: float) -> str:
    """Whose values the rows are too large a share of to be slips; empty if nobody's."""
    reported = records.site[~np.isnan(records.values["tmax"])]
    if len(rows) >= max(min(3, len(reported)), share * len(reported)):
        return "in this file"
    totals, hits = (
        np.bincount(site, minlength=len(records.sites)) for site in (reported, records.site[rows])
    )
    guilty = np.flatnonzero(hits >= np.maximum(20, share * totals))
    return f"of station {records.sites[guilty[0]].id}" if len(guilty) else ""
