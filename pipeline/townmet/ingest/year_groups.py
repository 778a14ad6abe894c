"""Merging a long record a few years at a time, while the other rows wait on disk."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from townmet.checks.daily_values import STUCK_DAYS
from townmet.common.arrays import first_rows
from townmet.common.days import as_span, split_days
from townmet.common.shelf import Shelf
from townmet.stations.findings import Findings
from townmet.stations.merging import Numbering, merge
from townmet.stations.observations import Observations
from townmet.stations.records import Records

_ROWS_AT_ONCE = 1_200_000


def groups_of_years(rows_by_day: Counter[int], days: range) -> list[range]:
    """Spans of whole years, each with as many as can be checked at once."""
    spans: list[range] = []
    room = 0
    for year in split_days(days, "Y"):
        if not (rows := sum(rows_by_day[day] for day in year)):
            continue
        if rows > room:
            spans.append(year)
            room = _ROWS_AT_ONCE
        spans[-1], room = range(spans[-1].start, year.stop), room - rows
    return spans


def merged(
    parts: Shelf[Records], spans: Sequence[range]
) -> Iterator[tuple[range, Observations, Findings]]:
    """Each span's rows, with the days around it that show a stuck sensor. With no spans, all."""
    if not spans:
        numbering, findings = Numbering.of(parts.items()), Findings()
        yield (
            as_span(None, None),
            merge({k: parts.pop(k) for k in parts}, numbering, findings),
            findings,
        )
        return
    arounds = [range(span.start - STUCK_DAYS, span.stop + STUCK_DAYS) for span in spans]
    pieces = [Shelf[Records](True, lambda part: part.rows) for _ in spans]

    def sorted_into_spans() -> Iterator[tuple[int, Records]]:
        for k in parts:
            part = parts.pop(k)
            is_used = np.full(part.rows, False)
            for around, own in zip(arounds, pieces, strict=True):
                if (is_in := (part.day >= around.start) & (part.day < around.stop)).any():
                    own[k], is_used = part.where(is_in), is_used | is_in
            yield k, part.where(is_used)

    numbering = Numbering.of(sorted_into_spans())
    for span in spans:
        findings = Findings()
        yield span, merge(dict(pieces.pop(0)), numbering, findings), findings.within(span)


def some_of_each_site(observations: Observations) -> Observations:
    """Each site's first row, and a day a month, on which two at one place will both report."""
    is_kept = observations.day % 30 == 0
    is_kept[first_rows(observations.site, len(observations.sites))] = True
    return observations.take(is_kept)


def one_after_another(groups: Sequence[Observations]) -> Observations:
    """The temperatures of groups that share their numbering, as one."""
    if len(groups) == 1:
        return groups[0]
    site, day, tmax, origin = (
        np.concatenate(columns)
        for columns in zip(
            *((g.site, g.day, g.values["tmax"], g.origin["tmax"]) for g in groups), strict=True
        )
    )
    return Observations(
        groups[0].sites, site, day, {"tmax": tmax}, {"tmax": origin}, groups[0].origins
    )
