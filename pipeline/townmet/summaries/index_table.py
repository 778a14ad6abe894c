"""The table of indices. A new index is one more entry here, and a formula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias

from townmet.common import defaults
from townmet.elements.definition import Variable
from townmet.formulas import counts, indices

DAY_OF_YEAR = "day of the year"  # the label of what is shown as a date
# How days become a period. With `yearly`, the formula takes all of its days, and their dates.
# With `spell`, the period has the longest run of days for which the formula gives 1.
Reduction: TypeAlias = Literal["sum", "mean", "maximum", "minimum", "yearly", "spell"]


class Threshold(NamedTuple):
    """A number that the user may choose. It becomes a flag, and a box on the viewer's page."""

    name: str  # of the formula's keyword
    default: float
    title: str
    unit: str
    limits: tuple[float, float]

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


@dataclass(frozen=True)
class Measure:
    """What `formula` makes from the stored `inputs`. With none, it is a stored variable itself.

    The variable's titles may name a threshold, as in `above {base_c:g} °C`.
    """

    variable: Variable
    inputs: Sequence[str]
    reduction: Reduction
    formula: Callable[..., Any] = lambda stored: stored
    thresholds: Sequence[Threshold] = ()
    short_name: str = ""  # for a menu; by default the long name
    caution: str = ""  # what must be said wherever it is shown
    of_a_period: str = ""  # its long name over several days, if that is another
    is_carried: bool = False  # from day to day, so that `stores.py` works it out and no formula
    chosen: Mapping[str, float] = field(default_factory=dict)  # the thresholds of one question

    @property
    def title(self) -> str:
        return self.short_name or self.variable.long_name

    @property
    def is_yearly(self) -> bool:
        return self.reduction == "yearly"

    @property
    def is_of_frosts(self) -> bool:
        """Whether it rests on the frost dates, which part spring from autumn on 15 July."""
        return self.is_yearly and FROST in self.thresholds


INDICES: dict[str, Measure] = {}


def register_index(name: str, index: Measure) -> None:
    method = "" if index.reduction in ("yearly", "spell") else index.reduction
    if index.variable.cell_method not in ("", method):
        raise ValueError(f"The cell method of {name} contradicts its reduction, {index.reduction}.")
    INDICES[name] = replace(index, variable=replace(index.variable, cell_method=method))


def all_thresholds() -> dict[str, Threshold]:
    return {known.name: known for index in INDICES.values() for known in index.thresholds}


BASE = Threshold("base_c", defaults.BASE_C, "Base", "°C", (-50, 30))
FROST = Threshold("frost_c", defaults.FROST_C, "Frost at or below", "°C", (-50, 30))
HOT = Threshold("hot_c", defaults.HOT_C, "Hot at or above", "°C", (-50, 60))
WET = Threshold("wet_mm", defaults.WET_MM, "A wet day has at least", "mm", (0.01, 500))
TARGET = Threshold(
    "gdd_target", defaults.GDD_TARGET, "Degree days to reach", "°C·days", (1, 10_000)
)

register_index(
    "gdd",
    Measure(
        Variable(
            "Growing degree days above {base_c:g} °C",
            units="K d",
            label="°C·days",
            more={"units_metadata": "temperature: difference"},
            export_title="Growing Degree Days (base {base_c:g} °C)",
            colours="YlOrRd",
        ),
        inputs=["tmax", "tmin"],
        reduction="sum",
        formula=indices.growing_degree_days,
        thresholds=[BASE],
        short_name="Growing degree days",
    ),
)
register_index(
    "chu",
    Measure(
        Variable("Corn heat units", "1", "CHU", export_title="Corn Heat Units", colours="YlOrRd"),
        inputs=["tmax", "tmin"],
        reduction="sum",
        formula=indices.corn_heat_units,
    ),
)
register_index(
    "frost_days",
    Measure(
        Variable(
            "Frost days, at or below {frost_c:g} °C",
            units="1",
            label="days",
            decimals=0,
            export_title="Frost Days (at or below {frost_c:g} °C)",
            colours="PuBu",
        ),
        inputs=["tmin"],
        reduction="sum",
        formula=indices.frost_days,
        thresholds=[FROST],
        short_name="Frost days",
    ),
)
register_index(
    "frost_chance",
    Measure(
        Variable(
            "Chance of frost at or below {frost_c:g} °C",
            units="%",
            label="%",
            decimals=1,
            export_title="Frost Chance (%)",
            colours="PuBu",
        ),
        inputs=["tmin", "tmin_sd"],
        reduction="maximum",
        formula=indices.frost_chance,
        thresholds=[FROST],
        short_name="Chance of frost",
        of_a_period="Chance of frost at or below {frost_c:g} °C, on the likeliest night",
    ),
)
register_index(
    "hot_days",
    Measure(
        Variable(
            "Days with a high of {hot_c:g} °C or more",
            units="1",
            label="days",
            decimals=0,
            export_title="Hot Days (at or above {hot_c:g} °C)",
            colours="YlOrRd",
        ),
        inputs=["tmax"],
        reduction="sum",
        formula=counts.hot_days,
        thresholds=[HOT],
        short_name="Hot days",
        caution=(
            "Estimates are smoothed: at 30 °C they have 6 to 17% fewer hot days than prairie "
            "thermometers, and 11 to 44% fewer in mountains."
        ),
    ),
)
register_index(
    "wet_days",
    Measure(
        Variable(
            "Days with {wet_mm:g} mm or more",
            units="1",
            label="days",
            decimals=0,
            export_title="Wet Days ({wet_mm:g} mm or more)",
            colours="YlGnBu",
        ),
        inputs=["precip"],
        reduction="sum",
        formula=counts.wet_days,
        thresholds=[WET],
        short_name="Wet days",
        caution=(
            "Estimates spread showers out: at 1 mm they have 19 to 25% more wet days in summer "
            "than prairie gauges. In mountains they may have more or fewer."
        ),
    ),
)
register_index(
    "dry_spell",
    Measure(
        Variable(
            "Most days in a row with under {wet_mm:g} mm",
            units="1",
            label="days",
            decimals=0,
            export_title="Longest Dry Spell (days under {wet_mm:g} mm)",
            colours="YlOrBr",
        ),
        inputs=["precip"],
        reduction="spell",
        formula=counts.dry_days,
        thresholds=[WET],
        short_name="Longest dry spell",
        caution=(
            "Estimates spread showers out: at 1 mm a summer's longest dry spell is 1 to 3 days "
            "shorter than a prairie gauge's on average, and is typically 4 to 5 days off."
        ),
    ),
)
register_index(
    "gdd_date",
    Measure(
        Variable(
            "Day on which degree days above {base_c:g} °C reach {gdd_target:g}",
            units="1",
            label=DAY_OF_YEAR,
            decimals=0,
            export_title="Reaching {gdd_target:g} Degree Days (day of the year)",
            colours="viridis_r",
        ),
        inputs=["tmax", "tmin"],
        reduction="yearly",
        formula=counts.gdd_date,
        thresholds=[BASE, TARGET],
        short_name="Date of the degree-day target",
        caution=(
            "For 1,000 degree days from 1 May, the date is typically 3 to 6 days earlier or later "
            "than a prairie thermometer's, and up to 16 days in mountains."
        ),
    ),
)


def _frost_event(
    name: str, label: str, title: str, formula: Callable[..., Any], colours: str
) -> Measure:
    variable = Variable(
        name + ", at or below {frost_c:g} °C",
        units="1",
        label=label,
        decimals=0,
        export_title=f"{title} ({label})",
        colours=colours,
    )
    caution = (
        "A {place}'s temperatures are smoothed, so its frost-free season is 5 to 11 days longer "
        "than a prairie thermometer's. Low fields freeze sooner still."
    )
    return Measure(variable, ["tmin"], "yearly", formula, [FROST], name, caution)


register_index(
    "last_frost",
    _frost_event(
        "Last frost of spring", DAY_OF_YEAR, "Last Frost", indices.last_frost, "viridis_r"
    ),
)
register_index(
    "first_frost",
    _frost_event(
        "First frost of autumn", DAY_OF_YEAR, "First Frost", indices.first_frost, "viridis"
    ),
)
register_index(
    "frost_free_days",
    _frost_event(
        "Days between frosts", "days", "Frost-Free Period", indices.frost_free_days, "viridis"
    ),
)
register_index(
    "water_balance",
    Measure(
        Variable(
            "Precipitation less {evapotranspiration}",
            units="mm",
            label="mm",
            export_title="Water Balance (mm)",
            colours="BrBG",
        ),
        inputs=["precip", "et0_pm"],
        reduction="sum",
        formula=indices.water_balance,
    ),
)
register_index(
    "swe",
    Measure(
        Variable(
            "Snow water",
            units="mm",
            label="mm",
            standard_name="lwe_thickness_of_surface_snow_amount",
            export_title="Modelled Snow Water Equiv. (mm)",
            colours="PuBu",
        ),
        inputs=["tmax", "tmin", "precip"],
        reduction="mean",
        is_carried=True,
        caution="Snow water is modelled. It ignores drifting, and gauges catch too little snow.",
    ),
)
register_index(
    "soil_water",
    Measure(
        Variable(
            "Soil water, of {soil_capacity_mm:g} mm when full",
            units="mm",
            label="mm",
            export_title="Modelled Soil Water (mm)",
            colours="YlGnBu",
        ),
        inputs=["tmax", "tmin", "precip", "et0_pm"],
        reduction="mean",
        thresholds=[
            Threshold(
                "soil_capacity_mm", defaults.SOIL_CAPACITY_MM, "The soil holds", "mm", (10, 500)
            )
        ],
        short_name="Soil water",
        is_carried=True,
        caution="Soil water is a guide to wetter and drier than usual, not a field's own water.",
    ),
)
