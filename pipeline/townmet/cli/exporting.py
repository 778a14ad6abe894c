"""The commands that read an archive: export, map and hourly."""

from pathlib import Path
from typing import Annotated

from typer import Option

import townmet
from townmet.cli import console
from townmet.cli import options as o

_OUTPUT, _WHAT, _WHERE, _WHEN = "Output", "What", "Where", "When"
_SCREENING, _BY_FORMAT = "Screening", "For some formats"

Start = Annotated[
    str | None,
    Option("--start", metavar="DATE", help="The first day, as YYYY-MM-DD.", rich_help_panel=_WHEN),
]
End = Annotated[
    str | None,
    Option("--end", metavar="DATE", help="The last day, as YYYY-MM-DD.", rich_help_panel=_WHEN),
]
Period = Annotated[
    str,
    Option(
        "--period",
        metavar="NAME",
        help="day; or month, year, season or all, for means and sums.",
        rich_help_panel=_WHEN,
    ),
]
Season = Annotated[
    str | None,
    Option(
        "--season",
        metavar="MM-DD:MM-DD",
        help="That span of each year, such as 05-01:08-31.",
        rich_help_panel=_WHEN,
    ),
]
Accumulate = Annotated[
    bool,
    Option(
        "--accumulate",
        help="Running totals by day, from the start of the period or span.",
        rich_help_panel=_WHEN,
    ),
]
Normal = Annotated[
    str | None,
    Option(
        "--normal",
        metavar="YYYY-YYYY",
        help="Compare with these years, such as 1991-2020.",
        rich_help_panel=_WHAT,
    ),
]
Base = Annotated[
    float, Option("--base-c", metavar="C", help="The base of gdd.", rich_help_panel=_WHAT)
]
Frost = Annotated[
    float,
    Option("--frost-c", metavar="C", help="Frost is Tmin at or below this.", rich_help_panel=_WHAT),
]
Townships = Annotated[
    list[str] | None,
    Option(
        "--township",
        metavar="PLACE",
        help="Such as T053R24W4 or NW-12-53-24-W4. May be repeated.",
        rich_help_panel=_WHERE,
    ),
]
At = Annotated[
    list[str] | None,
    Option(
        "--at",
        metavar="LAT,LON",
        help="The township at a place, such as 53.55,-113.49.",
        rich_help_panel=_WHERE,
    ),
]
Zones = Annotated[
    Path | None,
    Option(
        "--zones",
        metavar="FILE",
        help="Polygons to average over, in place of townships.",
        rich_help_panel=_WHERE,
    ),
]
ZoneField = Annotated[
    str | None,
    Option(
        "--zone-field",
        metavar="NAME",
        help="The field that names the zones.",
        rich_help_panel=_WHERE,
    ),
]
ZoneLayer = Annotated[
    str | None,
    Option(
        "--zone-layer",
        metavar="NAME",
        help="The zones' layer, if the file has several.",
        rich_help_panel=_WHERE,
    ),
]
MinStations = Annotated[
    int | None,
    Option(
        "--min-stations",
        metavar="N",
        help="Blank values that rest on fewer stations.",
        rich_help_panel=_SCREENING,
    ),
]
MaxClosest = Annotated[
    float | None,
    Option(
        "--max-closest-km",
        metavar="KM",
        help="Blank values whose C is larger.",
        rich_help_panel=_SCREENING,
    ),
]
MaxFarthest = Annotated[
    float | None,
    Option(
        "--max-farthest-km",
        metavar="KM",
        help="Blank values whose F is larger.",
        rich_help_panel=_SCREENING,
    ),
]


def export(
    format_: Annotated[
        str,
        Option(
            "--format",
            metavar="NAME",
            help="csv, parquet, gpkg, geotiff, netcdf-grid or postgis; "
            "or dssat, apsim, pcse or aquacrop.",
            rich_help_panel=_OUTPUT,
        ),
    ],
    out: Annotated[
        str,
        Option(
            "--out",
            metavar="PATH_OR_URL",
            help="A file or folder; for postgis, postgresql://USER@HOST/DB.",
            rich_help_panel=_OUTPUT,
        ),
    ],
    archive: o.Archive = None,
    variable: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help="Such as tmax or precip; or gdd, chu, frost_days, last_frost, first_frost, "
            "frost_free_days or water_balance.",
            rich_help_panel=_WHAT,
        ),
    ] = None,
    normal: Normal = None,
    base_c: Base = 5.0,
    frost_c: Frost = 0.0,
    township: Townships = None,
    at: At = None,
    zones: Zones = None,
    zone_field: ZoneField = None,
    zone_layer: ZoneLayer = None,
    start: Start = None,
    end: End = None,
    latest: Annotated[
        bool,
        Option(
            "--latest",
            help="Only the last day with data, or its period so far.",
            rich_help_panel=_WHEN,
        ),
    ] = False,
    period: Period = "day",
    season: Season = None,
    accumulate: Accumulate = False,
    min_stations: MinStations = None,
    max_closest_km: MaxClosest = None,
    max_farthest_km: MaxFarthest = None,
    with_place: Annotated[
        bool,
        Option(
            "--with-place",
            help="Tables: add latitude, longitude and elevation.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = False,
    layout: Annotated[
        str,
        Option(
            "--layout",
            metavar="NAME",
            help="csv: acis, the provincial service's, or tidy.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = "acis",
    per_township: Annotated[
        bool,
        Option(
            "--per-township",
            help="csv: a file for each township, in a folder.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = False,
    encoding: Annotated[
        str,
        Option(
            "--encoding",
            metavar="NAME",
            help="csv: such as utf-8 or latin-1.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = "utf-8-sig",
    crs: Annotated[
        str,
        Option(
            "--crs",
            metavar="CODE",
            help="Rasters: a projection in metres.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = "EPSG:3400",
    resolution_m: Annotated[
        float,
        Option(
            "--resolution-m",
            metavar="M",
            help="Rasters: the size of a pixel.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = 1000,
    table_prefix: Annotated[
        str,
        Option(
            "--table-prefix",
            metavar="TEXT",
            help="postgis: the start of table names.",
            rich_help_panel=_BY_FORMAT,
        ),
    ] = "townmet_",
    config: o.Config = None,
) -> None:
    """Export days or summaries as tables, layers, rasters or crop-model weather."""
    written = townmet.export_archive(
        o.archive_folder(archive, config),
        out,
        format=format_.lower(),
        variables=variable or None,
        latest=latest,
        at=at or None,
        start=start,
        end=end,
        townships=township or None,
        zones=zones,
        zone_field=zone_field,
        zone_layer=zone_layer,
        base_c=base_c,
        frost_c=frost_c,
        period=period.lower(),
        season=season,
        accumulate=accumulate,
        normal=normal,
        min_stations=min_stations,
        max_closest_km=max_closest_km,
        max_farthest_km=max_farthest_km,
        with_place=with_place,
        layout=layout,
        per_township=per_township,
        encoding=encoding,
        crs=crs,
        resolution_m=resolution_m,
        table_prefix=table_prefix,
    )
    console.show_written(written)


def draw_map(
    out: Annotated[
        Path,
        Option(
            "--out",
            metavar="FILE",
            help="The picture: .png, .svg or .pdf.",
            rich_help_panel=_OUTPUT,
        ),
    ],
    archive: o.Archive = None,
    title: Annotated[
        str | None,
        Option(
            "--title", metavar="TEXT", help="A line above the heading.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    colour_range: Annotated[
        str | None,
        Option(
            "--colour-range",
            metavar="LOW:HIGH",
            help="Fix the ends of the colour scale.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    variable: Annotated[
        str,
        Option(
            "--variable",
            metavar="NAME",
            help="A variable, flag or index, such as tmax, tmax_c or gdd.",
            rich_help_panel=_WHAT,
        ),
    ] = "rs",
    normal: Normal = None,
    base_c: Base = 5.0,
    frost_c: Frost = 0.0,
    township: Townships = None,
    zones: Zones = None,
    zone_field: ZoneField = None,
    zone_layer: ZoneLayer = None,
    date: Annotated[
        str | None,
        Option(
            "--date",
            metavar="DATE",
            help="A day, or any day of a period; by default the last with data.",
            rich_help_panel=_WHEN,
        ),
    ] = None,
    start: Start = None,
    end: End = None,
    period: Period = "day",
    season: Season = None,
    accumulate: Accumulate = False,
    min_stations: MinStations = None,
    max_closest_km: MaxClosest = None,
    max_farthest_km: MaxFarthest = None,
    config: o.Config = None,
) -> None:
    """Draw one variable or index, for a day or a period.

    With --normal the map is of the departure; name NAME_normal or NAME_percentile for those.
    """
    written = townmet.draw_map(
        o.archive_folder(archive, config),
        out,
        title=title,
        colour_range=colour_range,
        variable=variable,
        date=date,
        start=start,
        end=end,
        townships=township or None,
        zones=zones,
        zone_field=zone_field,
        zone_layer=zone_layer,
        base_c=base_c,
        frost_c=frost_c,
        period=period.lower(),
        season=season,
        accumulate=accumulate,
        normal=normal,
        min_stations=min_stations,
        max_closest_km=max_closest_km,
        max_farthest_km=max_farthest_km,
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
