"""The commands. Each is a thin call of the Python function that does the work."""

import json
import signal
import sys
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Context, Exit, Option, Typer

import townmet
from townmet.cli import console, exporting
from townmet.cli import options as o
from townmet.common.errors import counted, some
from townmet.common.messages import worded

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"townmet {townmet.__version__}")
        raise Exit


@app.callback(epilog="Exit status: 0 done, 2 bad input or usage, 1 anything else.")
def _main(
    context: Context,
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Daily temperature and solar radiation for Alberta's townships, from weather stations.

    \b
    Start with:  townmet run observations.csv --stations stations.csv --out archive/
    """
    context.with_resource(worded(str))  # messages name flags, as they are written


@app.command()
def run(
    inputs: o.Inputs = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The archive: a folder of yearly NetCDF files.")
    ] = None,
    stations: o.Stations = None,
    targets: o.Targets = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
    add: Annotated[
        bool,
        Option(
            "--add",
            help="Add to the stored observations, as daily does, instead of replacing days.",
        ),
    ] = False,
) -> None:
    """Interpolate stations onto townships, into an archive.

    Days that the input covers are added or replaced; the rest are kept. With no settings, the
    method is the published one: inverse distance from the nearest 8 stations within 200 km, and
    Hargreaves-Samani.
    """
    with console.progress_bar() as progress:
        summary = townmet.run(
            inputs or None,
            out,
            stations=stations,
            targets=targets,
            start=start,
            end=end,
            workers=workers,
            settings=townmet.load_settings(config, set_ or ()),
            scheduler=scheduler,
            force=force,
            add=add,
            progress=progress,
        )
    console.show_run(summary)


@app.command()
def check(
    inputs: o.Inputs = None,
    stations: o.Stations = None,
    targets: o.Targets = None,
    tidy: Annotated[
        Path | None, Option(metavar="FILE", help="Write the accepted values as one CSV.")
    ] = None,
    findings: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="For rejected and suspect values; by default townmet_findings.csv."
        ),
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Say what is read, rejected and suspect; write no archive."""
    findings = findings or (tidy.parent if tidy else Path()) / "townmet_findings.csv"
    with console.progress_bar() as progress:
        summary = townmet.check(
            inputs or None,
            stations=stations,
            targets=targets,
            tidy=tidy,
            findings=findings,
            start=start,
            end=end,
            settings=townmet.load_settings(config, set_ or ()),
            progress=progress,
        )
    console.show_check(summary, findings, tidy)


@app.command()
def fetch(
    start: Annotated[str, Option(metavar="DATE", help="The first day, as YYYY-MM-DD.")],
    end: Annotated[str, Option(metavar="DATE", help="The last day, as YYYY-MM-DD.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The download folder; by default fetch.folder.")
    ] = None,
    url: Annotated[
        str | None, Option("--url", metavar="URL", help="Another server than MSC GeoMet.")
    ] = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Download ECCC's daily observations in and around Alberta."""
    with console.progress_bar() as progress:
        settings = townmet.load_settings(config, set_ or ())
        summary = townmet.fetch(start, end, out, url=url, settings=settings, progress=progress)
    console.show_fetch(summary)


@app.command()
def daily(
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="The last day; by default yesterday.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="DATE", help="The first day, for a backfill.")
    ] = None,
    config: o.Config = None,
    set_: o.Set = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    force: o.Force = False,
) -> None:
    """Fetch, run and publish the latest days; tell of what is wrong."""
    with console.progress_bar() as progress:
        settings = townmet.load_settings(config, set_ or ())
        summary = townmet.daily(
            settings,
            date,
            start=start,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
        )
    console.show_run(summary)


@app.command()
def publish(
    config: o.Config = None,
    verify: Annotated[
        bool,
        Option("--verify", help="Compare the real rows and files, and mend those that differ."),
    ] = False,
    set_: o.Set = None,
) -> None:
    """Bring every [[publish]] destination into line with the archive."""
    with console.progress_bar() as progress:
        settings = townmet.load_settings(config, set_ or ())
        summary = townmet.publish(settings, verify=verify, progress=progress)
    print(
        f"Revision {summary.revision}. Written: "
        f"{some(summary.written) or 'nothing; all is current'}"
    )


@app.command()
def status(
    config: o.Config = None,
    as_json: o.Json = False,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="The last day due; by default yesterday.")
    ] = None,
    set_: o.Set = None,
    alarms: Annotated[
        bool, Option("--alarms", help="Only alarms count for the exit status.")
    ] = False,
) -> None:
    """List what needs the operator. Exit status 1 if anything does."""
    found = townmet.status(townmet.load_settings(config, set_ or ()), date, alarms=alarms)
    (console.show_json if as_json else console.show_status)(found)
    raise Exit(0 if found["ok"] else 1)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The site's folder.")],
    user: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The service's account; by default yours, or for root townmet."
        ),
    ] = None,
) -> None:
    """Set up a site: a config, an overrides file, the feed's subscription and systemd units."""
    print("Wrote", *townmet.init(folder, user=user), sep="\n  ")
    print(
        f"Edit {folder / 'townmet.toml'}, then try: townmet daily --config "
        f"{folder / 'townmet.toml'}"
    )


app.command(cls=exporting.QuestionCommand)(exporting.export)
app.command("map", cls=exporting.QuestionCommand)(exporting.draw_map)
app.command()(exporting.hourly)


@app.command()
def estimate(
    inputs: o.Inputs = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="CSV of the observations with rs_estimated.")
    ] = None,
    stations: o.Stations = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Estimate radiation at the stations, with no interpolation."""
    settings = townmet.load_settings(config, set_ or ())
    out = settings.output_path(out, "estimates.csv")
    with console.progress_bar() as progress:
        townmet.estimate(
            inputs or None,
            out,
            stations=stations,
            start=start,
            end=end,
            settings=settings,
            progress=progress,
        )
    console.show_written([out])


@app.command()
def calibrate(
    inputs: o.Inputs = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The TOML file of coefficients.")
    ] = None,
    by: Annotated[str, Option(metavar="NAME", help="pooled, station or month.")] = "pooled",
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Hold a coefficient. May be repeated.")
    ] = None,
    stations: o.Stations = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Fit a radiation model to measured radiation.

    Choose the model as in --set radiation.model=bristow_campbell.
    """
    from townmet.settings.loading import parse_assignment

    settings = townmet.load_settings(config, set_ or ())
    out = settings.output_path(out, "coefficients.toml")
    with console.progress_bar() as progress:
        calibration = townmet.calibrate(
            inputs or None,
            out,
            stations=stations,
            by=cast(Any, by),  # `calibrate` checks it
            fix=dict(map(parse_assignment, fix or ())),
            start=start,
            end=end,
            settings=settings,
            progress=progress,
        )
    console.show_calibration(calibration, out)


@app.command()
def validate(
    inputs: o.Inputs = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for report.html and metrics.json.")
    ] = None,
    stations: o.Stations = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Measure the error of temperatures and radiation."""
    settings = townmet.load_settings(config, set_ or ())
    out = settings.output_path(out, "validation")
    with console.progress_bar() as progress:
        metrics = townmet.validate(
            inputs or None,
            out,
            stations=stations,
            start=start,
            end=end,
            settings=settings,
            progress=progress,
        )
    print(*metrics["verdict"], sep="\n")
    console.show_written([out / "report.html", out / "metrics.json"])


@app.command()
def climatology(
    out: Annotated[Path, Option(metavar="FILE", help="The .nc file of normals.")],
    inputs: o.Inputs = None,
    archive: Annotated[
        Path | None, Option(metavar="DIR", help="Take an archive's observations as the input.")
    ] = None,
    stations: o.Stations = None,
    start: o.Start = None,
    end: o.End = None,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Fit each station's monthly normals, to steady a series."""
    with console.progress_bar() as progress:
        normals = townmet.climatology(
            inputs or None,
            out,
            archive=archive,
            stations=stations,
            start=start,
            end=end,
            settings=townmet.load_settings(config, set_ or ()),
            progress=progress,
        )
    print(f"Wrote {out}, with {counted(normals.sizes['station'], 'station')}.")
    print(f"Use it in a new archive, or with rebuild: --set interpolation.climatology={out}")


@app.command()
def explain(
    archive: o.Archive = None,
    township: Annotated[
        str | None, Option(metavar="PLACE", help="Such as T053R24W4 or NW-12-53-24-W4.")
    ] = None,
    at: Annotated[str | None, Option(metavar="LAT,LON", help="The township at a place.")] = None,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="The day; by default the last with data.")
    ] = None,
    as_json: o.Json = False,
    config: o.Config = None,
) -> None:
    """Show the stations behind a place's values on one day."""
    found = townmet.explain(o.archive_folder(archive, config), township, date, at=at)
    (console.show_json if as_json else console.show_explanation)(found)


@app.command()
def changes(
    archive: o.Archive = None,
    since: Annotated[
        object,
        Option(parser=str, metavar="TOKEN", help="A token or a revision; 0 lists every day."),
    ] = 0,
    config: o.Config = None,
) -> None:
    """List the days that changed since a token or a revision, as JSON."""
    print(json.dumps(townmet.changes(o.archive_folder(archive, config), str(since))))


@app.command()
def rebuild(
    out: Annotated[Path, Option(metavar="DIR", help="The new archive.")],
    archive: o.Archive = None,
    targets: o.Targets = None,
    config: o.Config = None,
    set_: o.Set = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Make a new archive from the stored observations.

    It keeps the settings, overrides and targets, but for those given here.
    """
    with console.progress_bar() as progress:
        summary = townmet.rebuild(
            o.archive_folder(archive, config),
            out,
            targets=targets,
            settings=townmet.load_settings(config, set_ or ()),
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    console.show_run(summary)


@app.command()
def verify(archive: o.Archive = None, config: o.Config = None) -> None:
    """Check every file of an archive for damage."""
    with console.progress_bar() as progress:
        files = townmet.verify(o.archive_folder(archive, config), progress=progress)
    print(f"Whole: {counted(len(files), 'file')}, {files[0].name} to {files[-1].name}")


@app.command()
def serve(
    archive: o.Archive = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Any other lets other machines in, with no login.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="0 takes a free one.")] = 8000,
    config: o.Config = None,
    set_: o.Set = None,
) -> None:
    """Show an archive in the browser: maps, charts and downloads."""
    for number in (signal.SIGINT, signal.SIGTERM):  # these are how a server is meant to end
        signal.signal(number, lambda *_: sys.exit(0))
    townmet.serve(
        o.archive_folder(archive, config),
        host=host,
        port=port,
        on_start=lambda address: print(f"Open {address} Ctrl-C stops it.", flush=True),
        settings=townmet.load_settings(config, set_ or ()),
    )
