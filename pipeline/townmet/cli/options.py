"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from townmet.common.errors import InputError

Inputs = Annotated[
    list[str] | None,
    Argument(
        metavar="INPUT...",
        help="Station files, folders or patterns, in any supported format.",
        show_default=False,
    ),
]
Stations = Annotated[
    list[Path] | None,
    Option("--stations", metavar="FILE", help="A station list with places. May be repeated."),
]
Targets = Annotated[
    Path | None,
    Option(
        "--targets",
        metavar="FILE",
        help="CSV of id,lat,lon or township codes, or a raster, in place of all townships.",
    ),
]
Start = Annotated[
    str | None, Option("--start", metavar="DATE", help="The first day, as YYYY-MM-DD.")
]
End = Annotated[str | None, Option("--end", metavar="DATE", help="The last day, as YYYY-MM-DD.")]
Config = Annotated[Path | None, Option("--config", metavar="FILE", help="A TOML file of settings.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="One setting, such as radiation.kt=0.19. May be repeated.",
    ),
]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Local threads. By default one a core, up to 8."),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on a dask cluster that shares the archive's folder.",
    ),
]
Force = Annotated[
    bool, Option("--force", help="Replace stored days even if under half their stations came back.")
]
Json = Annotated[bool, Option("--json", help="Print JSON, for a program.")]
Archive = Annotated[
    Path | None,
    Argument(metavar="DIR", help="The archive; by default `out` of --config.", show_default=False),
]


def archive_folder(given: Path | None, config: Path | None) -> Path:
    from townmet.settings.loading import load_settings

    folder = given or load_settings(config).out
    if folder is None:
        raise InputError("Name the archive's folder, or a --config file that has `out`.")
    return folder


class GroupedHelp(TyperCommand):
    """Sorts options by their `rich_help_panel`, in plain text."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Other"
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading in sorted(
            groups, key=lambda heading: (heading != "Arguments", heading == "Other")
        ):
            with formatter.section(heading):
                formatter.write_dl(groups[heading])


def about_in(config: Path | None) -> dict[str, str] | None:
    from townmet.settings.loading import load_settings

    return load_settings(config).publishers_words
