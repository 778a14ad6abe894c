"""A place's answer in words: what the number is, its days, and how it stands against normal."""

from dataclasses import replace
from typing import Any

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, days_of_year, months_of
from townmet.common.errors import counted
from townmet.elements.definition import Variable
from townmet.formulas.indices import is_spring
from townmet.summaries.captions import day_in_words, period_in_words
from townmet.summaries.index_table import DAY_OF_YEAR
from townmet.summaries.measures import PLAIN_NAMES, frost_year, has_percent_of_normal
from townmet.summaries.selection import Selection

# In a list of choices, the two kinds of evapotranspiration stand side by side.
NAMES = PLAIN_NAMES | {
    "et0": "Evapotranspiration, from temperatures",
    "et0_pm": "Evapotranspiration, Penman-Monteith",
}
EXTREMES = {
    ("tmin", "min"): "Coldest night",
    ("tmax", "max"): "Hottest day",
    ("precip", "max"): "Wettest day",
}
_FINE_UNITS = {"°C": 1, "m/s": 1, "kPa": 2}
_RARE_YEARS = 3


def decimals_known(column: Variable, size: float) -> int:
    """The decimals to show: at most a tenth of a degree, and otherwise two or three digits."""
    is_small = column.label in ("mm", "MJ/m²", "°C·days") and abs(size) < 10
    return _FINE_UNITS.get(column.label, int(is_small))


def decimals_by_size(column: Variable) -> list[int]:
    """For the page, which rounds by the same rule: the decimals under 10, and from 10 on."""
    return [decimals_known(column, size) for size in (1, 10)]


def years_in_words(days: range) -> str:
    """2022, or for a winter 2022-23."""
    first, last = date_of(days[0]).year, date_of(days[-1]).year
    return str(first) if first == last else f"{first}-{last % 100:02}"


def is_spring_under_way(selection: Selection) -> bool:
    """Whether a last frost is asked for while a later one may still come."""
    so_far = selection.timeline.to_date
    if selection.variables[0] != "last_frost" or so_far is None:
        return False
    return bool(is_spring(range(so_far.stop, so_far.stop + 1))[0])


def frosts_that_end(selection: Selection) -> Array:
    """For each township, the day of the frost at which its sum stopped; NaN if none did."""
    period, celsius = selection.periods[0], selection.question.until_frost
    if celsius is None:
        return np.full(len(selection.positions), np.nan)
    tmin = selection.archive.read(["tmin"], period, selection.positions)["tmin"]
    is_frost = (tmin <= celsius) & ~is_spring(period)[:, None]
    return np.where(is_frost.any(axis=0), period.start + is_frost.argmax(axis=0), np.nan)


def days_counted(selection: Selection) -> range:
    """The period; or, if a frost stopped the sum in all its townships, the days before the last."""
    period, last = selection.periods[0], frosts_that_end(selection).max()
    return period if np.isnan(last) else range(period.start, max(int(last), period.start + 1))


def _of_the_stop(selection: Selection) -> str:
    """The sentence on the frost that ends a sum."""
    frosts = frosts_that_end(selection)
    if not len(came := frosts[~np.isnan(frosts)]):
        if selection.timeline.to_date:
            return "No such frost has come yet, so the sum goes on."
        return "No such frost came in these days, so all of them count."
    first, last = day_in_words(int(came.min())), day_in_words(int(came.max()))
    when = f"the frost of {first}" if first == last else f"frosts from {first} to {last}"
    where = "" if len(came) == len(frosts) else f" in {len(came)} of {len(frosts)} townships"
    return f"The sum stopped at {when}{where}."


def name_in_words(selection: Selection) -> str:
    (name,), period = selection.variables, selection.periods[0]
    statistic, measure = selection.question.statistic, selection.measures[name]
    if known := EXTREMES.get((name, statistic or "")):
        return known
    if name not in NAMES or statistic or selection.question.until_frost is not None:
        return selection.columns([name])[name].long_name
    if name == "precip" and set(months_of(period)) <= {5, 6, 7, 8, 9}:
        return "Rain"
    is_mean = measure.reduction == "mean" and len(period) > 1
    return f"Mean {NAMES[name].lower()}" if is_mean else NAMES[name]


def days_in_words(selection: Selection) -> str:
    timeline, period = selection.timeline, selection.periods[0]
    if timeline.kind == "year" and selection.measures[selection.variables[0]].is_yearly:
        return str(date_of(period[0]).year)
    if (days := days_counted(selection)) != period:
        return period_in_words(replace(timeline, kind="all"), days)
    return period_in_words(timeline, period)


def key_day(selection: Selection, value: float) -> int:
    """The day that an answer is about: that of its extreme or its frost, or else its last."""
    (name,), period = selection.variables, selection.periods[0]
    measure = selection.measures[name]
    if np.isnan(value) or selection.zones is not None:
        return period[-1]
    if measure.variable.label == DAY_OF_YEAR:
        return days_of_year(frost_year(name, period))[int(value) - 1]
    if selection.question.statistic:
        return period[int(np.nanargmin(np.abs(selection.daily(name, period)[:, 0] - value)))]
    return days_counted(selection)[-1]


def headline(selection: Selection) -> dict[str, Any]:
    """Put an answer into words. The selection is of one measure, one period and one place."""
    (name,), period = selection.variables, selection.periods[0]
    found = {
        key.removeprefix(name).lstrip("_") or "value": float(cells.item())
        for key, cells in selection.whole([name]).values.items()
    }
    column, measure = selection.columns([name])[name], selection.measures[name]
    value, is_frost, details = found["value"], measure.is_yearly, []

    def words(key: str) -> str:
        if column.label == DAY_OF_YEAR:
            year = frost_year(name if key == "value" else f"{name}_{key}", period)
            date = date_of(days_of_year(year).start + round(found[key]) - 1)
            return f"{date.day} {date:%B}"
        return _amount(found[key], column)

    missing = len(period) - int(found.get("days", len(period)))
    number = "no value" if np.isnan(value) else words("value")
    caveats = []  # the details that a comparison must repeat
    if is_frost and np.isnan(value) and not missing:
        number = "not known yet" if selection.timeline.to_date else "none in these days"
    elif np.isfinite(value) and is_spring_under_way(selection):
        caveats.append(f"The latest so far is {number}, and a frost up to 15 July would count.")
        number = "not known yet"
    if missing and not (is_frost and np.isfinite(value)):
        caveats.append(
            f"{missing} of the {len(period)} days {'is' if missing == 1 else 'are'} missing."
        )
    if selection.question.until_frost is not None and np.isfinite(value):
        caveats.append(_of_the_stop(selection))
    if selection.question.statistic and np.isfinite(value) and selection.zones is None:
        details.append(f"That was on {day_in_words(key_day(selection, value))}.")
    if found.get("coverage", 1) < 0.98 and np.isfinite(value):
        caveats.append(f"This covers {found['coverage']:.0%} of the area.")
    if np.isfinite(found.get("normal", np.nan)):
        details.append(f"The normal of {selection.normal} is {words('normal')}.")
        low, high = ("by", "after") if column.label == DAY_OF_YEAR else ("under", "over")
        is_least = has_percent_of_normal(measure) and words("p10") == _amount(0, column)
        if words("p10") != words("p90"):
            usual = f"One year in ten is {low} {words('p10')}, and one"
            least = "At least one year in ten has none, and one in ten is"
            details.append(f"{least if is_least else usual} {high} {words('p90')}.")
    if abs(rarity := found.get("once_in", 0)) >= _RARE_YEARS:
        sides = ("early", "late") if column.label == DAY_OF_YEAR else ("low", "high")
        details.append(f"It is so {sides[rarity > 0]} about once in {int(abs(rarity))} years.")
    return {
        "subject": f"{name_in_words(selection)}, {days_in_words(selection)}",
        "number": number,
        "against_normal": _against_normal(found, column, is_frost),
        "caveats": caveats,
        "details": details,
        "day": str(date_of(key_day(selection, value))),
    }


def _amount(value: float, column: Variable) -> str:
    decimals = decimals_known(column, value)
    digits = f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "\u2212")
    if column.label == "days":
        return counted(round(value), "day")
    return f"{digits}{'' if column.label == '%' else ' '}{column.label}"


def _against_normal(found: dict[str, float], column: Variable, is_frost: bool) -> str:
    if not np.isfinite(anomaly := found.get("anomaly", np.nan)):
        return ""
    is_amount = not is_frost and column.label not in ("%", "days") and found["normal"] >= 1
    if is_amount and np.isfinite(percent := found.get("percent", np.nan)):
        return f"{percent:,.0f}% of normal"
    if not round(anomaly, decimals_known(column, anomaly)):
        return "about normal"
    if column.label == DAY_OF_YEAR:
        days = counted(abs(round(anomaly)), "day")
        return f"{days} {'later' if anomaly > 0 else 'earlier'} than normal"
    size = _amount(abs(anomaly), column).replace("%", " points")
    return f"{size} {'above' if anomaly > 0 else 'below'} normal"
