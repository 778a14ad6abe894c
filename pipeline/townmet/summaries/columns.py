"""The columns that a measure becomes, with their titles and units."""

from dataclasses import replace

from townmet.elements.variables import Variable
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES, Measure
from townmet.summaries.normals import Normal
from townmet.summaries.periods import Timeline
from townmet.summaries.question import Question

# Departures are red where it is warmer than normal, and brown where it is drier.
_DEPARTURE_COLOURS = dict.fromkeys(
    ["precip", "water_balance", "vp", "rh", "swe", "soil_water"], "BrBG"
)
_DEPARTURE_COLOURS |= dict.fromkeys(["frost_days", "frost_chance", "last_frost"], "RdBu")
_RARITIES = (3, 6, 12, 25, 50)  # years: the classes of the province's moisture updates


def value_column(
    name: str, measure: Measure, timeline: Timeline, question: Question, by_zone: bool
) -> Variable:
    """A day's value, or its total, mean or extreme over the period."""
    variable = measure.variable
    is_count, subject = not variable.decimals, _in_a_sentence(variable.long_name)
    if question.statistic:
        word = "Lowest" if question.statistic == "min" else "Highest"
        column = replace(
            variable,
            long_name=f"{word} {subject}",
            cell_method=measure.reduction,
            export_title=variable.export_title and f"{word} {variable.export_title}",
            decimals=variable.decimals or by_zone * 2,
        )
    elif name in INDICES:
        column = replace(variable, decimals=1) if is_count and by_zone else variable
        if measure.reduction == "mean" and len(timeline.periods[0]) > 1:
            column = replace(column, long_name=f"Mean {subject}")
    elif timeline.is_daily:
        return replace(variable, decimals=2) if is_count and by_zone else variable
    else:
        column = replace(
            variable,
            long_name=f"Total {subject.removeprefix('daily ')}"
            if variable.is_total
            else f"Mean {subject}",
            cell_method="sum" if variable.is_total else "mean",
            more=variable.more | _of_extremes(variable),
            decimals=variable.decimals or 2,
        )
    if question.until_frost is not None and measure.reduction == "sum":
        until = f"until a frost of {question.until_frost:g} °C"
        title = column.export_title.replace(" (", " to Frost (", 1)
        title += " to Frost" * (bool(title) and " (" not in title)
        column = replace(column, long_name=f"{column.long_name}, {until}", export_title=title)
    if timeline.is_running:
        return replace(column, long_name=f"{column.long_name}, running total")
    return column


def days_column(name: str, value: Variable) -> Variable:
    return _count(
        f"Days with {name}", "days", f"{_subject(value)} Valid Days" if value.export_title else ""
    )


def coverage_column(name: str, value: Variable) -> Variable:
    title = f"{_subject(value)} Share of Area" if value.export_title else ""
    return Variable(
        f"Share of the zone's area with {name}", "1", "share", decimals=4, export_title=title
    )


def normal_columns(name: str, value: Variable, normal: Normal) -> dict[str, Variable]:
    """All that there can be. Those in `ON_REQUEST` are left out later unless they were named."""

    def titled(word: str, unit: str) -> str:
        return f"{_subject(value)} {word} ({unit})" if value.export_title else ""

    decimals = value.decimals or 1
    difference = "days" if value.label == DAY_OF_YEAR else value.label
    is_temperature = "units_metadata" in value.more
    colours = _DEPARTURE_COLOURS.get(name, "RdBu_r")
    low = "early" if value.label == DAY_OF_YEAR else "low"
    rarities = [years for years in _RARITIES if years <= max(3, len(normal.years))]
    return {
        f"{name}_normal": replace(
            value,
            long_name=f"{value.long_name}, normal of {normal}",
            decimals=decimals,
            export_title=titled(f"Normal {normal}", value.label),
        ),
        f"{name}_anomaly": Variable(
            f"{value.long_name}, departure from the normal of {normal}",
            value.units,
            difference,
            decimals=decimals,
            more={"units_metadata": "temperature: difference"} if is_temperature else {},
            export_title=titled("Anomaly", difference),
            colours=colours,
        ),
        f"{name}_percentile": Variable(
            f"{value.long_name}, percentile among {normal}",
            "%",
            "percentile",
            decimals=1,
            export_title=titled("Percentile", "%"),
            colours=colours,
        ),
        f"{name}_years": _count(
            f"Years in the normal of {name}",
            "years",
            f"{_subject(value)} Years in Normal" if value.export_title else "",
        ),
        f"{name}_percent": Variable(
            f"{value.long_name}, percent of the normal of {normal}",
            "%",
            "% of normal",
            decimals=1,
            export_title=titled("Percent of Normal", "%"),
            colours=colours,
        ),
        f"{name}_once_in": Variable(
            f"{value.long_name}, how rare among {normal}",
            "1",
            f"once in so many years, negative for {low}",
            decimals=1,
            export_title=titled("Once In", f"years, negative for {low}"),
            colours=colours,
            classes=(*(-r for r in reversed(rarities)), *rarities),
        ),
        **{
            f"{name}_p{rank}": replace(
                value,
                long_name=f"{value.long_name}, {rank}th percentile of {normal}",
                decimals=decimals,
                export_title=titled(f"{rank}th Percentile {normal}", value.label),
            )
            for rank in (10, 90)
        },
    }


def _count(long_name: str, label: str, title: str) -> Variable:
    return Variable(long_name, "1", label, dtype="int32", decimals=0, export_title=title)


def _subject(variable: Variable) -> str:
    return variable.export_title.partition(" (")[0]


def _in_a_sentence(text: str) -> str:
    return text[0].lower() + text[1:]


def _of_extremes(variable: Variable) -> dict[str, str]:
    """A mean of daily maxima is not the mean temperature: CF section 7.4."""
    if variable.cell_method not in ("maximum", "minimum"):
        return {}
    return {"cell_methods": f"time: {variable.cell_method} within days time: mean over days"}
