"""Reading and applying the operator's overrides, which exclude, accept or replace values."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import as_span, date_of
from townmet.common.errors import InputError, suggestion
from townmet.common.files import guard_text, unguard_text
from townmet.common.messages import warn
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.parsing.cells import TextColumn
from townmet.parsing.dates import NO_DAY, parse_days
from townmet.parsing.headers import find_header
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import as_text, is_workbook, load, sheets, unpack
from townmet.parsing.table import Table
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations
from townmet.stations.records import Records, climate_id

COLUMNS = ("station_id", "element", "start", "end", "action", "value", "reason")
_OTHER_TITLES = {"station_id": "station", "element": "variable", "start": "from", "end": "to"}
_ACTIONS = ("exclude", "accept", "replace")
_HUMIDITY = ("vp", "tdew", "rh_mean", "rh_max", "rh_min")
# One sensor gives several elements, each of which would stand in for the others.
_SENSORS = {"temperature": TEMPERATURES, "humidity": _HUMIDITY, "vp": _HUMIDITY, "rh": _HUMIDITY}
_ALWAYS = as_span(None, None)


@dataclass(frozen=True)
class Override:
    station_id: str
    element: str  # empty for all
    first_day: int
    last_day: int
    action: str
    value: float | None
    reason: str
    where: str = field(default="", compare=False)  # its file and line

    @property
    def days(self) -> range:
        return range(self.first_day, self.last_day + 1)

    def elements_of(self, observations: Observations) -> list[str]:
        if self.action == "replace":
            return [self.element]
        meant = _SENSORS.get(self.element, [self.element])
        return [name for name in observations.values if name in meant or not self.element]

    def as_line(self) -> str:
        """Write the override as a line of the overrides file."""
        ends = [
            str(date_of(day)) if day in _ALWAYS[1:-1] else ""
            for day in (self.first_day, self.last_day)
        ]
        value = "" if self.value is None else f"{self.value:g}"
        cells = [guard_text(self.station_id), self.element, *ends, self.action, value, self.reason]
        return pd.DataFrame([cells]).to_csv(header=False, index=False).strip()


def is_notice_of_closing(line: Override) -> bool:
    """Whether an override excludes a station from some day on, as when the station has closed.

    Such an override is meant to match no value.
    """
    return line.action == "exclude" and line.first_day > _ALWAYS[0] and line.last_day == _ALWAYS[-1]


def exclusion(station: str, element: str, days: range, reason: str) -> str:
    """Write the override that would exclude these values, for a message to offer."""
    return Override(station, element, days[0], days[-1], "exclude", None, reason).as_line()


def read_overrides(
    path: Path | None, date_order: str | None, encoding: str | None
) -> list[Override]:
    """Read the overrides file. Lines that are empty or start with # are passed over."""
    if path is None or not (packed := load(path)).data.strip():
        return []
    source = next(unpack(packed))
    source = as_text(sheets(source)[0] if is_workbook(source) else source, encoding)
    kept = [b"" if line.lstrip(b' "')[:1] == b"#" else line for line in source.data.split(b"\n")]
    source = replace(source, data=b"\n".join(kept))
    if not source.data.strip():
        return []
    header = find_header(source, {name: (name, _OTHER_TITLES.get(name, name)) for name in COLUMNS})
    # A column under a mistyped title would pass for blank, and so widen every line.
    if lacking := [name for name in COLUMNS[:5] if name not in header.columns]:
        raise InputError(f"{path} has no column {lacking[0]}. It needs {','.join(COLUMNS)}.")
    header.refuse_rivals(source.name)
    if not source.data[header.end :].strip():
        return []
    table = Table.read(source, header)
    for line, cells in table.ragged:
        raise InputError(
            f"{path}, line {line} has {len(cells)} cells, and the header {len(header.cells)}. "
            "Put a reason that has commas in quotes."
        )
    rows = pd.DataFrame(
        {name: table.words(name).at(np.arange(len(table.lines))) for name in COLUMNS}
    )
    dates, lines = TextColumn.of([*rows["start"], *rows["end"]]), np.tile(table.lines, 2)
    rows["first"], rows["last"] = np.split(parse_days(dates, date_order, table.name, lines), 2)
    found = [
        _override(row, f"{path}, line {line}")
        for line, row in zip(table.lines, rows.to_dict("records"), strict=True)
        if any(row[name] for name in COLUMNS)
    ]
    return list(dict.fromkeys(reversed(found)))[::-1]  # a line that is repeated counts at its last


def _override(row: dict, where: str) -> Override:
    element, action = row["element"].lower(), row["action"].lower()
    known = [*observed_elements(), *_SENSORS]
    first = row["first"] if row["start"] else _ALWAYS[0]
    last = row["last"] if row["end"] else _ALWAYS[-1]
    faults = {
        "it names no station": not row["station_id"],
        f"{element!r} is no element.{suggestion(element, known)} Leave it blank for all": (
            element and element not in known
        ),
        f"the action is {action!r}, but should be exclude, accept or replace": action
        not in _ACTIONS,
        f"the start {row['start']!r} is not a date": first == NO_DAY,
        f"the end {row['end']!r} is not a date": last == NO_DAY,
        "the start is after the end": first > last,
        f"{action} takes no value": action != "replace" and row["value"],
    }
    for fault, is_so in faults.items():
        if is_so:
            raise InputError(f"{where}: {fault}.")
    value = None
    if action == "replace":
        element = "rh_mean" if element == "rh" else element
        if element in ("", "temperature", "humidity"):
            raise InputError(f"{where}: replace needs one element, such as tmax.")
        observed, value = observed_elements()[element], parse_number(row["value"], None, False)
        low, high = observed.limits
        if value is None or not low <= value <= high:
            unit = observed.quantity.label
            raise InputError(f"{where}: the value should be from {low} to {high} {unit}.")
    station, reason = unguard_text(row["station_id"]), unguard_text(row["reason"])
    return Override(station, element, int(first), int(last), action, value, reason, where)


def matching(
    overrides: Iterable[Override], given: Observations, read: pd.DataFrame
) -> list[Override]:
    """Select the overrides that apply to some value. `read` holds the readers' findings."""

    def matches(line: Override) -> bool:
        rows = given.rows_of(line.station_id, line.days)
        if line.action == "replace" or not len(rows):
            return bool(len(rows))
        has_value = any(~np.isnan(given.values[n][rows]).all() for n in line.elements_of(given))
        return has_value or any(_flagged(line, given, read))

    return list(filter(matches, overrides))


def warn_of_unmatched(overrides: Iterable[Override], matched: set[Override], among: str) -> None:
    for line in overrides:
        if line not in matched:
            warn(
                "unmatched_override",
                f"{line.where} matches nothing in {among}: {line.as_line()}",
                f"unmatched {line.as_line()}",
            )


def with_overrides(
    given: Observations, overrides: Sequence[Override], read: pd.DataFrame, findings: Findings
) -> Observations:
    """Copy the observations, and exclude, replace or accept values as the overrides say.

    Of two lines for a value, the later wins.
    """
    copies = {name: values.copy() for name, values in given.values.items()}
    changed = replace(given, values=copies, origin=dict(given.origin), vouched={})
    for line, name, rows in _last_words(given, overrides):
        why = f"by an override: {line.reason or 'no reason is given'}"
        if line.action == "exclude":
            rows = rows[~np.isnan(changed.values[name][rows])]
            changed.report(findings, "rejected", "override", f"excluded {why}", rows, name)
        elif line.action == "replace":
            changed.values.setdefault(name, np.full(len(given.day), np.nan, "float32"))
            changed.origin.setdefault(name, given.origin["tmax"])
            reason = f"replaced by {line.value:g} {why}"
            changed.report(findings, "note", "override", reason, rows, name)
            changed.values[name][rows] = line.value
        else:
            for element, row, value in _flagged(line, given, read):
                if element == name and row in rows:
                    changed.values[name][row] = value
    return changed


def vouch(observations: Observations, overrides: Sequence[Override]) -> None:
    """Exempt accepted and replaced values from the checks."""
    for line, name, rows in _last_words(observations, overrides):
        if line.action != "exclude":
            observations.vouched.setdefault(name, np.zeros(len(observations.day), bool))[rows] = (
                True
            )


def is_not_overridden(records: Records, overrides: Sequence[Override]) -> Array:
    """Mark the rows whose temperatures have no override. A file is judged by those rows."""
    stations = np.array([climate_id(site.id) for site in records.sites], object)
    is_free = np.full(records.rows, True)
    for line in overrides:
        is_it = stations == climate_id(line.station_id)
        if line.element in ("", "temperature", *TEMPERATURES) and is_it.any():
            is_then = (records.day >= line.first_day) & (records.day <= line.last_day)
            is_free &= ~(is_it[records.site] & is_then)
    return is_free


def _last_words(
    observations: Observations, overrides: Sequence[Override]
) -> Iterator[tuple[Override, str, Array]]:
    """Give each override and element, with the rows that no later override covers."""
    spoken: dict[str, Array] = {}
    for line in reversed(overrides):
        rows = observations.rows_of(line.station_id, line.days)
        if not len(rows):
            continue
        for name in line.elements_of(observations):
            is_spoken = spoken.setdefault(name, np.zeros(len(observations.day), bool))
            yield line, name, rows[~is_spoken[rows]]
            is_spoken[rows] = True


def _flagged(
    line: Override, given: Observations, read: pd.DataFrame
) -> Iterator[tuple[str, int, float]]:
    """Find the values that a reader left out and an override accepts: element, row and value."""
    if line.action != "accept":
        return
    own = read[
        read["check"].isin(["flag", "implausible"])
        & read["day"].between(line.first_day, line.last_day)
    ]
    own = own[own["station_id"].map(climate_id) == climate_id(line.station_id)]
    for name, day, value in zip(own["variable"], own["day"], own["value"], strict=True):
        for row in given.rows_of(line.station_id, range(day, day + 1)):
            if name in line.elements_of(given) and math.isnan(given.values[name][row]):
                yield name, row, value
