"""GeoJSON from MSC GeoMet: `climate-daily` and `climate-stations`.

Its properties are the CSV's columns.
"""

import csv
import io
import json
import re
from typing import Any

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.parsing.sources import FileBytes
from townmet.readers.delimited.rows import read_table
from townmet.readers.evidence import ReadContext
from townmet.stations.records import FileContents, StationList


def is_json(source: FileBytes) -> bool:
    return re.match(rb'\s*(\{\s*["}]|\[\s*[{\]])', source.data) is not None


def read_geojson(source: FileBytes, reading: ReadContext) -> FileContents:
    try:
        content = json.loads(source.data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source.name} is not valid JSON: {error}. Is it cut short?") from None
    features = content.get("features") if isinstance(content, dict) else None
    if isinstance(content, dict) and isinstance(content.get("results"), list):  # NOAA's API
        features = [{"properties": result} for result in content["results"]]
    if not isinstance(features, list):
        raise InputError(
            f"{source.name} is JSON but holds no GeoJSON features. It begins: {source.data[:120]!r}"
        )
    _report_if_partial(content.get("numberMatched"), len(features), source.name, reading)
    if not features:  # how the service says that it has nothing for these days
        return [StationList(source.name, [])]
    rows = [_row(feature, number, source.name) for number, feature in enumerate(features, 1)]
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list({key: None for row in rows for key in row}), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    table = FileBytes(source.name, text.getvalue().encode(errors="replace"))
    return read_table(table, reading, lines=_feature_lines(source.data, len(rows)))


def _report_if_partial(matched: Any, held: int, file: str, reading: ReadContext) -> None:
    """Report a saved GeoMet reply that holds only one page of the matching records."""
    if isinstance(matched, int) and matched > held:
        reason = (
            f"it holds only {held} of the {matched} records that matched (numberMatched); "
            "give the other pages too, or download with `townmet fetch`"
        )
        reading.findings.add("suspect", "partial_reply", reason, file=file)


def _row(feature: Any, number: int, file: str) -> dict[str, Any]:
    try:
        point = (feature.get("geometry") or {}).get("coordinates") or (None, None)
        x, y = point[:2]
        row = {_one_line(key): _one_line(value) for key, value in feature["properties"].items()}
        if x is None or y is None:
            return row
        return {
            **row,
            **dict.fromkeys(("x", "lon"), _one_line(x)),
            **dict.fromkeys(("y", "lat"), _one_line(y)),
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{file}: feature {number} is not a point with properties.") from None


def _one_line(value: Any) -> Any:
    return (
        re.sub(r"[\r\n\0]", " ", value)
        if isinstance(value, str) and not value.isprintable()
        else value
    )


def _feature_lines(data: bytes, count: int) -> Array:
    starts = [match.start() for match in re.finditer(rb'"Feature"', data)]
    if len(starts) != count:
        return np.zeros(count, "uint32")
    breaks = np.flatnonzero(np.frombuffer(data, "uint8") == ord("\n"))
    return (np.searchsorted(breaks, starts) + 1).astype("uint32")
