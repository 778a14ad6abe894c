"""The commands that read an archive: export, map and hourly."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Context, Option, Typer
from typer.main import get_command

import townmet
from townmet.cli import console
from townmet.cli import options as o
from townmet.common import defaults
from townmet.summaries.parameters import WHAT, WHEN, Parameters

_OUTPUT, _BY_FORMAT = "Output", "For some formats"
_VARIABLES_HELP = (
    "Such as tmax or precip; or {indices}. "
    "With --normal also NAME_percent, NAME_once_in, NAME_p10 and NAME_p90."
)


def _flag(heading: str, metavar: str | None, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel=heading)


def _question_flags() -> Iterator[inspect.Parameter]:
    """The flags that `export` and `map` share."""
    for each in dataclasses.fields(Parameters):
        if flag := each.metadata.get("flag"):
            name = flag.name or "--" + each.name.replace("_", "-")
            option = _flag(flag.heading, flag.metavar, flag.help, name)
            kind = flag.kind | None if each.default is None else flag.kind
            yield inspect.Parameter(
                each.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=each.default,
                annotation=Annotated[kind, option],
            )


_SHARED = {flag.name: flag for flag in _question_flags()}
Townships: Any = _SHARED["townships"].annotation
At: Any = _SHARED["at"].annotation


def _with_question_flags(command: Any) -> Callable[..., None]:
    """Typer sees the shared flags in place of the command's `**flags`, which then takes them."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = _SHARED.values()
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
    described = Annotated[float, _flag(WHAT, "NUMBER", f"{known.title}, in {known.unit}.")]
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
    variable: Annotated[list[str] | None, _flag(WHAT, "NAME,...", _VARIABLES_HELP)] = None,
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
    schema: Annotated[
        str | None, _flag(_BY_FORMAT, "NAME", "postgis: by default the search path's first.")
    ] = None,
    config: o.Config = None,
    **flags: Any,
) -> None:
    """Export days or summaries as tables, layers, rasters or crop-model weather."""
    written = townmet.export_archive(
        o.archive_folder(archive, config),
        out,
        format=cast(Any, format_.lower()),
        variables=variable or None,
        with_place=with_place,
        layout=cast(Any, layout),
        per_township=per_township,
        encoding=encoding,
        crs=crs,
        resolution_m=resolution_m,
        table_prefix=table_prefix,
        schema=schema,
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
        str, _flag(WHAT, "NAME", "Such as tmax or its flag tmax_c; or {indices}.")
    ] = "rs",
    date: Annotated[
        str | None,
        _flag(
            WHEN, "DATE", "A day, or any day of a period; by default the last with data.", "--date"
        ),
    ] = None,
    stations: Annotated[
        bool, _flag(_OUTPUT, None, "Mark the stations that reported.", "--stations")
    ] = False,
    config: o.Config = None,
    **flags: Any,
) -> None:
    """Draw one variable or index, for a day or a period.

    With --normal the map is of the departure, unless you name NAME_normal, NAME_percent,
    NAME_percentile, NAME_once_in, NAME_p10 or NAME_p90. The config's viewer.zones are outlined.
    """
    written = townmet.draw_map(
        o.archive_folder(archive, config),
        out,
        title=title,
        colour_range=colour_range,
        variable=variable,
        date=date,
        stations=stations,
        settings=townmet.load_settings(config),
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
