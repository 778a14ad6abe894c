"""The commands that read an archive: export, map and hourly."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option, Typer
from typer.main import get_command

import townmet
from townmet.cli import console
from townmet.cli import options as o
from townmet.common import defaults

_OUTPUT, _WHAT, _WHERE, _WHEN = "Output", "What", "Where", "When"
_SCREENING, _BY_FORMAT = "Screening", "For some formats"
_VARIABLES_HELP = (
    "Such as tmax or precip; or {indices}. "
    "With --normal also NAME_percent, NAME_once_in, NAME_p10 and NAME_p90."
)


def _flag(heading: str, metavar: str | None, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel=heading)


Townships = Annotated[
    list[str] | None,
    _flag(_WHERE, "PLACE", "Such as T053R24W4 or NW-12-53-24-W4. May be repeated.", "--township"),
]
At = Annotated[
    list[str] | None, _flag(_WHERE, "LAT,LON", "The township at a place, such as 53.55,-113.49.")
]


def question_flags(
    normal: Annotated[
        str | None, _flag(_WHAT, "YYYY-YYYY", "Compare with these years, such as 1991-2020.")
    ] = None,
    base_c: Annotated[float, _flag(_WHAT, "C", "The base of gdd.")] = defaults.BASE_C,
    frost_c: Annotated[
        float, _flag(_WHAT, "C", "Frost is Tmin at or below this.")
    ] = defaults.FROST_C,
    soil_capacity_mm: Annotated[
        float, _flag(_WHAT, "MM", "What the soil of soil_water can hold.")
    ] = defaults.SOIL_CAPACITY_MM,
    statistic: Annotated[
        str | None, _flag(_WHAT, "min|max", "A period's extreme, in place of its mean or sum.")
    ] = None,
    townships: Townships = None,
    at: At = None,
    zones: Annotated[
        Path | None, _flag(_WHERE, "FILE", "Polygons to average over, in place of townships.")
    ] = None,
    zone_field: Annotated[
        str | None, _flag(_WHERE, "NAME", "The field that names the zones.")
    ] = None,
    zone_layer: Annotated[
        str | None, _flag(_WHERE, "NAME", "The zones' layer, if the file has several.")
    ] = None,
    start: Annotated[str | None, _flag(_WHEN, "DATE", "The first day, as YYYY-MM-DD.")] = None,
    end: Annotated[str | None, _flag(_WHEN, "DATE", "The last day, as YYYY-MM-DD.")] = None,
    latest: Annotated[
        bool, _flag(_WHEN, None, "Only the last day with data, or its period so far.", "--latest")
    ] = False,
    last: Annotated[
        int | None, _flag(_WHEN, "N", "One period of N days, up to --end or the latest day.")
    ] = None,
    until_frost: Annotated[
        float | None, _flag(_WHEN, "C", "End sums before autumn's first night at or below C.")
    ] = None,
    period: Annotated[
        str, _flag(_WHEN, "NAME", "day; or month, year, season or all, for means and sums.")
    ] = defaults.PERIOD,
    season: Annotated[
        str | None, _flag(_WHEN, "MM-DD:MM-DD", "That span of each year, such as 05-01:08-31.")
    ] = None,
    accumulate: Annotated[
        bool,
        _flag(
            _WHEN,
            None,
            "Running totals by day, from the start of the period or span.",
            "--accumulate",
        ),
    ] = False,
    allow_missing: Annotated[
        int, _flag(_SCREENING, "N", "Give a sum that lacks up to N days, with its count of days.")
    ] = 0,
    min_stations: Annotated[
        int | None, _flag(_SCREENING, "N", "Blank values that rest on fewer stations.")
    ] = None,
    max_closest_km: Annotated[
        float | None, _flag(_SCREENING, "KM", "Blank values whose C is larger.")
    ] = None,
    max_farthest_km: Annotated[
        float | None, _flag(_SCREENING, "KM", "Blank values whose F is larger.")
    ] = None,
) -> None:
    """Only its signature is used: the flags that `export` and `map` share."""


def _with_question_flags(command: Any) -> Callable[..., None]:
    """Typer sees the shared flags in place of the command's `**flags`, which then takes them."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = inspect.signature(question_flags).parameters.values()
    command.__signature__ = inspect.Signature([*own, *shared])
    command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    return command


class QuestionCommand(o.GroupedHelp):
    """Takes its thresholds and some of its help from the tables of indices and formats.

    That happens only once the command is used, since the tables need the heavy libraries.
    """

    def get_params(self, ctx: Any) -> list[Any]:
        from townmet.summaries.index_table import all_thresholds

        for name in sorted(all_thresholds().keys() - {flag.name for flag in self.params}):
            self.params.append(_threshold_flag(all_thresholds()[name]))
        return super().get_params(ctx)

    def invoke(self, ctx: Any) -> Any:
        """Typer passes on only the flags in a command's signature, so these go by the context."""
        from townmet.summaries.index_table import all_thresholds

        ctx.meta["thresholds"] = {name: ctx.params.pop(name) for name in all_thresholds()}
        return super().invoke(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        from townmet.export.writers import FORMATS
        from townmet.summaries.index_table import INDICES

        formats = ", ".join(f"{name} ({known.help})" for name, known in FORMATS.items())
        flag: Any
        for flag in self.params:
            flag.help = (flag.help or "").format(indices=", ".join(INDICES), formats=formats)
        super().format_options(ctx, formatter)


def _threshold_flag(known: Any) -> Any:
    """Typer makes flags only from a function's signature."""
    described = Annotated[float, _flag(_WHAT, "NUMBER", f"{known.title}, in {known.unit}.")]
    kind = inspect.Parameter.KEYWORD_ONLY
    parameter = inspect.Parameter(known.name, kind, default=known.default, annotation=described)
    command: Any = lambda: None  # noqa: E731
    command.__signature__ = inspect.Signature([parameter])
    command.__annotations__ = {known.name: described}
    app = Typer(add_completion=False)
    app.command("threshold")(command)
    return get_command(app).params[0]


def _as_arguments(flags: dict[str, Any], context: Context) -> dict[str, Any]:
    lists = {name: flags[name] or None for name in ("townships", "at")}
    return (
        flags
        | lists
        | {"period": flags["period"].lower(), "thresholds": context.meta["thresholds"]}
    )


@_with_question_flags
def export(
    context: Context,
    format_: Annotated[str, _flag(_OUTPUT, "NAME", "{formats}.", "--format")],
    out: Annotated[
        str,
        _flag(_OUTPUT, "PATH_OR_URL", "A file or folder; for postgis, postgresql://USER@HOST/DB."),
    ],
    archive: o.Archive = None,
    variable: Annotated[list[str] | None, _flag(_WHAT, "NAME,...", _VARIABLES_HELP)] = None,
    with_place: Annotated[
        bool,
        _flag(_BY_FORMAT, None, "Tables: add latitude, longitude and elevation.", "--with-place"),
    ] = False,
    layout: Annotated[
        str, _flag(_BY_FORMAT, "NAME", "csv: acis, the provincial service's, or tidy.")
    ] = defaults.LAYOUT,
    per_township: Annotated[
        bool,
        _flag(_BY_FORMAT, None, "csv: a file for each township, in a folder.", "--per-township"),
    ] = False,
    encoding: Annotated[
        str, _flag(_BY_FORMAT, "NAME", "csv: such as utf-8 or latin-1.")
    ] = defaults.ENCODING,
    crs: Annotated[
        str, _flag(_BY_FORMAT, "CODE", "Rasters: a projection in metres.")
    ] = defaults.CRS,
    resolution_m: Annotated[
        float, _flag(_BY_FORMAT, "M", "Rasters: the size of a pixel.")
    ] = defaults.RESOLUTION_M,
    table_prefix: Annotated[
        str, _flag(_BY_FORMAT, "TEXT", "postgis: the start of table names.")
    ] = defaults.TABLE_PREFIX,
    config: o.Config = None,
    **flags: Any,
) -> None:
    """Export days or summaries as tables, layers, rasters or crop-model weather."""
    written = townmet.export_archive(
        o.archive_folder(archive, config),
        out,
        format=format_.lower(),
        variables=variable or None,
        with_place=with_place,
        layout=layout,
        per_township=per_township,
        encoding=encoding,
        crs=crs,
        resolution_m=resolution_m,
        table_prefix=table_prefix,
        about=o.about_in(config),
        **_as_arguments(flags, context),
    )
    console.show_written(written)


@_with_question_flags
def draw_map(
    context: Context,
    out: Annotated[Path, _flag(_OUTPUT, "FILE", "The picture: .png, .svg or .pdf.")],
    archive: o.Archive = None,
    title: Annotated[str | None, _flag(_OUTPUT, "TEXT", "A line above the heading.")] = None,
    colour_range: Annotated[
        str | None, _flag(_OUTPUT, "LOW:HIGH", "Fix the ends of the colour scale.")
    ] = None,
    variable: Annotated[
        str, _flag(_WHAT, "NAME", "Such as tmax or its flag tmax_c; or {indices}.")
    ] = "rs",
    date: Annotated[
        str | None,
        _flag(
            _WHEN, "DATE", "A day, or any day of a period; by default the last with data.", "--date"
        ),
    ] = None,
    config: o.Config = None,
    **flags: Any,
) -> None:
    """Draw one variable or index, for a day or a period.

    With --normal the map is of the departure, unless you name NAME_normal, NAME_percent,
    NAME_percentile, NAME_once_in, NAME_p10 or NAME_p90.
    """
    written = townmet.draw_map(
        o.archive_folder(archive, config),
        out,
        title=title,
        colour_range=colour_range,
        variable=variable,
        date=date,
        about=o.about_in(config),
        **_as_arguments(flags, context),
    )
    console.show_written([written])


def hourly(
    out: Annotated[Path, Option(metavar="FILE", help="A .nc or .csv file.")],
    archive: o.Archive = None,
    start: o.Start = None,
    end: o.End = None,
    township: Townships = None,
    at: At = None,
    utc_offset: Annotated[
        float, Option(metavar="HOURS", help="The standard time, in hours ahead of UTC.")
    ] = -7,
    utc: Annotated[bool, Option("--utc", help="Write the times in UTC.")] = False,
    config: o.Config = None,
) -> None:
    """Split archived days into hours."""
    written = townmet.hourly(
        o.archive_folder(archive, config),
        out,
        start=start,
        end=end,
        townships=township or None,
        at=at or None,
        utc_offset=utc_offset,
        utc=utc,
    )
    console.show_written([written])
