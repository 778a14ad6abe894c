"""The height of a wind measurement, by one rule for all readers, and the wind at 2 m."""

import re
from dataclasses import replace

import numpy as np

from townmet.formulas.wind import wind_at_2_m
from townmet.readers.context import Reading
from townmet.stations.records import ColumnUse, Records

# As in `Wind Speed 10 m Avg.` or `WS2M`, but not `0.1 m/s`.
HEIGHT = re.compile(r"(?i)(?:at )?(?<![\d.])(\d+(?:\.\d+)?)[ _]?m(?![a-z/]|[ _]?s\b)")


def bring_wind_to_2_m(records: Records, reading: Reading) -> Records:
    """The height is the title's, the file's, the setting's, or 2 m under townmet's own title."""
    use = next((use for use in records.columns if use.role == "wind"), None)
    if use is None or "wind" not in records.values:
        return records
    height, origin = _height(use, records, reading)
    if np.isnan(records.values["wind"]).all():
        return records
    if re.search(r"(?i)gust|rafale|max", use.title):
        records.doubts["wind"] = (
            f"{records.file}: {use.title!r} is a gust, which is not the day's mean wind."
        )
    elif height is None:
        records.doubts["wind"] = (
            f"{records.file}: {use.title!r} does not give the wind's height. Say it with "
            "input.wind_height_m; at airports and most national stations it is 10."
        )
    else:
        records.values["wind"] = (
            wind_at_2_m(records.values["wind"], height).round(4).astype(np.float32)
        )
        at_height = use._replace(unit=f"{use.unit} at {height:g} m ({origin})")
        return replace(
            records, columns=tuple(at_height if c is use else c for c in records.columns)
        )
    del records.values["wind"]
    return records


def _height(use: ColumnUse, records: Records, reading: Reading) -> tuple[float | None, str]:
    setting = reading.options.wind_height_m
    in_title = HEIGHT.search(use.title)
    stated = 2.0 if use.title.lower() == "u2" else records.wind_height_m
    if in_title:
        stated = float(in_title[1])
    if stated is not None and stated >= 0.5:
        reading.obeyed.update(["wind_height_m"] * (setting == stated))
        return stated, "stated"
    if setting is not None:
        reading.obeyed.add("wind_height_m")
        return setting, "set"
    is_own = records.format in ("table", "CF NetCDF") and re.fullmatch(
        r"(?i)wind\W*(\(.*\))?", use.title
    )
    return (2.0 if is_own else None), "assumed"
