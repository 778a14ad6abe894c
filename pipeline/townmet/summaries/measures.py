"""The variables and indices that can be asked for, and the titled columns that each becomes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from townmet.archive.opening import Archive
from townmet.common.days import years_of
from townmet.common.errors import InputError, suggestion
from townmet.common.messages import warn
from townmet.elements.catalogue import (
    all_variables,
    extra_names,
    made_from,
    products,
    variable_named,
)
from townmet.elements.definition import Variable
from townmet.elements.registry import ELEMENTS
from townmet.formulas import indices
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES, Measure
from townmet.summaries.normals import Normal
from townmet.summaries.periods import Timeline
from townmet.summaries.question import STATISTICS, Question, Screen, listed, screened_by
from townmet.townships.targets import noun_of

_COMMON_YEAR = 2001
_KEYS = ("date", "since", "end_date", "days", "season", "to_date")  # columns beside the values
ON_REQUEST = ("percent", "once_in", "p10", "p90", "short_years")
NORMAL_COLUMNS = ("normal", "anomaly", "percentile", *ON_REQUEST)
OF_THE_NORMAL_ALONE = ("normal", "p10", "p90")
# What a variable is called in a title or a sentence.
PLAIN_NAMES = {
    "tmax": "Daytime high",
    "tmin": "Overnight low",
    "precip": "Rain and snow",
    "rs": "Solar radiation",
    "ra": "Radiation above the atmosphere",
    "et0": "Evapotranspiration",
    "et0_pm": "Penman-Monteith evapotranspiration",
    "vp": "Vapour pressure",
    "rh": "Relative humidity",
    "wind": "Wind at 2 m",
}
# The colours of departures, and the words for below and above normal. Red is warm, and brown dry.
_DEPARTURES = {
    name: (colours, sides)
    for colours, sides, names in (
        ("BrBG", ("Dry", "Wet"), ["precip", "water_balance", "soil_water", "wet_days"]),
        ("BrBG", ("Dry", "Humid"), ["vp", "rh"]),
        ("BrBG", ("Little snow", "Much snow"), ["swe"]),
        ("BrBG_r", ("Short", "Long"), ["dry_spell"]),
        ("RdBu_r", ("Short", "Long"), ["frost_free_days"]),
        ("RdBu_r", ("Cool", "Warm"), ["tmax", "tmin", "gdd", "chu", "hot_days"]),
        ("RdBu", ("Mild", "Frosty"), ["frost_days", "frost_chance"]),
        ("RdBu", ("Early", "Late"), ["last_frost", "gdd_date"]),
        ("RdBu_r", ("Early", "Late"), ["first_frost"]),
    )
    for name in names
}
# How often the way to work out a variable, an index or a column's ending has been corrected; "" is
# for all. Raising a count makes `publish` write again whatever holds those values.
_CORRECTED = {"p10": 1, "p90": 1, "frost_chance": 1, "allow_missing": 1}
_RARITIES = (3, 6, 12, 25, 50)  # years: the classes of the province's moisture updates


def evapotranspiration_in(archive: Archive) -> str:
    """The name of the ET0 to use: Penman-Monteith's, unless only Hargreaves-Samani's is stored."""
    stored = archive.contents.variables
    return "et0" if "et0" in stored and "et0_pm" not in stored else "et0_pm"


def measure_named(name: str, archive: Archive, question: Question) -> Measure:
    if name in INDICES and name not in archive.own_variables:
        measure = _index_named(name, archive, question)
    else:
        variable = archive.own_variables.get(name) or variable_named(name)
        measure = Measure(
            variable,
            [name],
            "sum" if variable.is_total else "mean",
            short_name=PLAIN_NAMES.get(name, ""),
        )
    if question.statistic and not measure.is_yearly:
        return replace(measure, reduction=STATISTICS[question.statistic])
    return measure


def _index_named(name: str, archive: Archive, question: Question) -> Measure:
    index, et0 = INDICES[name], evapotranspiration_in(archive)
    chosen = {known.name: question.threshold(known) for known in index.thresholds}
    words = chosen | {
        "evapotranspiration": "Penman-Monteith ET0" if et0 == "et0_pm" else "Hargreaves-Samani ET0"
    }
    variable = replace(
        index.variable,
        long_name=index.variable.long_name.format(**words),
        export_title=index.variable.export_title.format(**words),
    )
    index = replace(index, of_a_period=index.of_a_period.format(**words))
    inputs = [et0 if source == "et0_pm" else source for source in index.inputs]
    caution = index.caution.replace("{place}", noun_of(archive.contents.targets))
    return replace(index, variable=variable, inputs=inputs, chosen=chosen, caution=caution)


def frost_year(name: str, period: range) -> int:
    """The year in which to read a day of the year. For a normal it has 365 days."""
    if split_normal_column(name)[1] in OF_THE_NORMAL_ALONE:
        return _COMMON_YEAR
    years = years_of(period)[indices.is_spring(period) == (name == "last_frost")]
    return int(years[0] if len(years) else years_of(period)[0])


def split_normal_column(name: str) -> tuple[str, str]:
    """`gdd_anomaly` as `gdd` and `anomaly`; `gdd` as `gdd` and ""."""
    ending = next((each for each in NORMAL_COLUMNS if name.endswith(f"_{each}")), "")
    return name.removesuffix(f"_{ending}"), ending


def names_asked(question: Question) -> list[str]:
    texts = listed(question.variables, "variables")
    return [_spelled(name.strip()) for text in texts for name in text.split(",")]


def _spelled(name: str) -> str:
    """townmet's names may be written in capitals. Those of a user's own variables keep theirs."""
    subject = split_normal_column(name.lower())[0]
    return name.lower() if subject in INDICES or subject in all_variables() else name


def subjects_asked(question: Question) -> set[str]:
    """The variables and indices that are named: `gdd` also for `gdd_anomaly`."""
    return {split_normal_column(name)[0] for name in names_asked(question)}


def corrections_of(question: Question) -> list[tuple[str, int]]:
    """The entries of `_CORRECTED` that bear on a question."""
    named = {"", *(part for name in names_asked(question) for part in split_normal_column(name))}
    named |= set() if question.variables else {*ELEMENTS}
    if question.allow_missing and (question.normal or is_carried(question)):
        named.add("allow_missing")
    return sorted((name, count) for name, count in _CORRECTED.items() if name in named)


def is_carried(question: Question) -> bool:
    """Whether the question asks for snow or soil water, which rest on all earlier days."""
    return any(INDICES[name].is_carried for name in subjects_asked(question) & INDICES.keys())


def has_percent_of_normal(measure: Measure) -> bool:
    """Whether the measure has a true zero and is never negative, as a percent needs."""
    variable = measure.variable
    return not (
        variable.units == "degC"
        or variable.label == DAY_OF_YEAR
        or measure.formula is indices.water_balance
    )


def measures_asked(archive: Archive, question: Question) -> dict[str, Measure]:
    """The measures that a question names, checked against the archive.

    By default they are the archive's products. For running totals, only the products that add up.
    """
    asked, own = names_asked(question), archive.own_variables
    _refuse_unfit_names(own, listed(question.variables, "variables"))
    for name in asked:
        if split_normal_column(name)[1] and question.normal is None:
            raise InputError(f"{name} needs --normal YYYY-YYYY, such as 1991-2020.")
    stored = archive.contents.variables
    usual = {name: variable_named(name) for name in products(archive.contents.extra)} | {**own}
    names = [split_normal_column(name)[0] for name in asked] or [
        name
        for name, variable in usual.items()
        if (name in stored or archive.files) and (variable.is_total or not question.accumulate)
    ]
    if not names:
        raise InputError(
            f"There is no variable to give in {archive.folder}. Name one with --variable."
        )
    if both := [name for name in names if f"{name}_days" in names]:
        raise InputError(f"{both[0]}_days is also the count of days of {both[0]}. Ask for one.")
    require_variables(archive, [name for name in names if name not in INDICES])
    measures = {name: measure_named(name, archive, question) for name in names}
    for name, measure in measures.items():
        require_variables(archive, measure.inputs, needed_for=name)
        _check_use(name, measure, question)
        if question.screen != Screen() and not archive.files:
            _refuse_screening(measure, archive)
        if f"{name}_percent" in asked and not has_percent_of_normal(measure):
            raise InputError(f"{name} has no true zero, and so no percent. Use {name}_anomaly.")
    if question.until_frost is not None and all(m.reduction != "sum" for m in measures.values()):
        raise InputError("--until-frost ends sums, such as gdd or chu, but none is asked for.")
    return measures


def _refuse_unfit_names(own: Mapping[str, Variable], asked: Sequence[str]) -> None:
    """A user's variable must not be taken for another, and its name must do as a column's."""
    for name in own:
        is_asked = not asked or any(
            text.strip().startswith(name) for each in asked for text in each.split(",")
        )
        is_taken = split_normal_column(name)[1] or _spelled(name) != name or name in _KEYS
        if is_asked and (is_taken or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise InputError(
                f"Rename the variable {name!r}. A name has only letters, digits and underscores, "
                "is not one of townmet's in capitals, and does not end as _normal or _anomaly do."
            )


def _refuse_screening(measure: Measure, archive: Archive) -> None:
    """Stop if a Dataset does not say which stations a measure rests on."""
    for name in measure.inputs:
        rests_on_stations = name in archive.own_variables or (name in ELEMENTS and made_from(name))
        if rests_on_stations and not screened_by(name, archive):
            raise InputError(
                f"The Dataset has no N, C and F for {name}, so limits on stations cannot blank it. "
                "Blank it yourself, with .where()."
            )


def require_variables(archive: Archive, names: Sequence[str], needed_for: str = "") -> None:
    """Stop, and say how to add them, if the archive lacks any of these variables."""
    stored, extra = archive.contents.variables, archive.contents.extra
    lacking = [name for name in names if name not in stored]
    if not lacking:
        if needed_for and "precip" in names and "precip" not in extra:
            warn(
                "rough_precip",
                f"The precip of {archive.folder} is only its radiation model's input, and has too "
                "many wet days. Add precip to output.extra for the real product.",
            )
        return
    hint = suggestion(lacking[0], [*stored, *INDICES])
    if addable := [name for name in lacking if name in extra_names()]:
        wanted = ",".join([*extra, *addable])
        hint = f" To add it in place, run with --set output.extra={wanted} from now on."
        hint = hint if archive.files else f" Make it with the setting output.extra={wanted}."
    if lacking[0].endswith("_sd"):
        how = "use townmet rebuild with" if archive.files else "use"
        hint = f" Only kriging gives it: {how} --set interpolation.method=kriging."
    purpose = f", which {needed_for} needs" if needed_for else ""
    raise InputError(
        f"{archive.folder} has no variable {' or '.join(lacking)}{purpose}.{hint} "
        f"It has {', '.join(stored)}. The indices: {', '.join(INDICES)}."
    )


def _is_spell(name: str) -> bool:
    return name in INDICES and INDICES[name].reduction == "spell"


def _check_use(name: str, measure: Measure, question: Question) -> None:
    is_plain = question.period == "day" and not (question.normal or question.zones)
    if name == "quality" and not is_plain:
        raise InputError(
            "The flags in quality have no mean or sum. Export them with --period day, and no zones."
        )
    if question.accumulate and not measure.variable.is_total:
        raise InputError(
            f"{name} does not add up, so it has no running total. Leave out --accumulate."
        )
    if measure.is_yearly and question.period in ("day", "month" if measure.is_of_frosts else ""):
        raise InputError(f"{name} is found once a year. Give --period year, season or all.")
    if question.statistic and (measure.is_yearly or name == "quality" or _is_spell(name)):
        raise InputError(f"{name} has no lowest or highest day. Leave out --statistic.")
    if question.statistic and question.period == "day":
        raise InputError("--statistic needs several days: give --period or --last.")
    is_short = question.period == "month" or (question.period == "day" and not question.accumulate)
    if question.until_frost is not None and is_short:
        raise InputError("--until-frost needs a season: give --period season, year or all.")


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
        of_a_period = f"Mean {subject}" if measure.reduction == "mean" else measure.of_a_period
        if of_a_period and max(map(len, timeline.periods)) > 1:
            column = replace(column, long_name=of_a_period)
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


def filled_column(name: str, value: Variable) -> Variable:
    title = f"{_subject(value)} Days After a Gap" if value.export_title else ""
    return _count(f"Days on which {name} rests on a bridged gap", "days", title)


def coverage_column(name: str, value: Variable) -> Variable:
    title = f"{_subject(value)} Share of Area" if value.export_title else ""
    return Variable(
        f"Share of the zone's area with {name}", "1", "share", decimals=4, export_title=title
    )


def normal_columns(name: str, value: Variable, normal: Normal) -> dict[str, Variable]:
    """Every column that compares a value with its normal.

    The caller drops those in `ON_REQUEST` unless the question names them.
    """

    def titled(word: str, unit: str) -> str:
        return f"{_subject(value)} {word} ({unit})" if value.export_title else ""

    decimals = value.decimals or 1
    difference = "days" if value.label == DAY_OF_YEAR else value.label
    is_temperature = "units_metadata" in value.more
    low = "early" if value.label == DAY_OF_YEAR else "low"
    colours, sides = _DEPARTURES.get(name, ("RdBu_r", ("Low", "High")))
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
            sides=sides,
        ),
        f"{name}_percentile": Variable(
            f"{value.long_name}, percentile among {normal}",
            "%",
            "percentile",
            decimals=1,
            export_title=titled("Percentile", "%"),
            colours=colours,
            sides=sides,
        ),
        f"{name}_years": _count(
            f"Years in the normal of {name}",
            "years",
            f"{_subject(value)} Years in Normal" if value.export_title else "",
        ),
        f"{name}_short_years": _count(
            f"Years in the normal of {name} that lack days",
            "years",
            f"{_subject(value)} Short Years in Normal" if value.export_title else "",
        ),
        f"{name}_percent": Variable(
            f"{value.long_name}, percent of the normal of {normal}",
            "%",
            "% of normal",
            decimals=1,
            export_title=titled("Percent of Normal", "%"),
            colours=colours,
            sides=sides,
        ),
        f"{name}_once_in": Variable(
            f"{value.long_name}, how rare among {normal}",
            "1",
            f"once in so many years, negative for {low}",
            decimals=1,
            export_title=titled("Once In", f"years, negative for {low}"),
            colours=colours,
            sides=sides,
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
    return text if text[1:2].isupper() else text[0].lower() + text[1:]


def _of_extremes(variable: Variable) -> dict[str, str]:
    """The CF cell methods of a mean of daily maxima or minima (CF section 7.4)."""
    if variable.cell_method not in ("maximum", "minimum"):
        return {}
    return {"cell_methods": f"time: {variable.cell_method} within days time: mean over days"}
