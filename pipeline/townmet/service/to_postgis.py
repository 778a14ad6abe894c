"""Keeping PostGIS tables equal to the archive.

The database itself keeps what it was given, in the same transaction as the rows. So one that is
restored from a backup, or emptied, catches up by itself.
"""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from townmet.archive.opening import Archive
from townmet.checks.thin_days import is_thin
from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of
from townmet.export import postgis
from townmet.export.options import Options
from townmet.service.destinations import Destination, Part
from townmet.summaries.periods import PERIOD_NAMES, RUNNING_NAME
from townmet.summaries.question import Question
from townmet.summaries.selection import select

_DAYS_IN_A_TRANSACTION = 366
_PUBLISHED = """table_name text, content text, part text, fingerprint text, revision integer,
    PRIMARY KEY (table_name, content, part)"""
_DAYS = """date date PRIMARY KEY, revision integer, changed timestamptz, provisional boolean,
    thin boolean, stations integer"""


class Tables:
    def __init__(self, destination: Destination, archive: Archive, provisional_from: int) -> None:
        self._destination, self._archive, self._provisional_from = (
            destination,
            archive,
            provisional_from,
        )
        asked, self._options = destination.question, Options.of(destination.arguments)
        period = (
            RUNNING_NAME
            if asked.accumulate
            else PERIOD_NAMES["all" if asked.last else asked.period]
        )
        self._places, self._table = postgis.table_names(
            period, asked.zones is not None, self._options
        )
        self._published, self._days = (
            self._options.table_prefix + n for n in ("published", "days")
        )
        # Entries that fill other columns or rows of one table each have their own record.
        content = [asked.variables, asked.townships, asked.at, asked.season, asked.last]
        self._key = [self._table, repr(content)]

    def due(self) -> list[Part]:
        with postgis.connected(self._destination.address()) as connection:
            return self._due(connection.cursor())

    def _due(self, cursor: Any) -> list[Part]:
        loaded = {}
        if all(
            postgis.has_rows(cursor, name) for name in (self._published, self._table, self._places)
        ):
            query = (
                f"SELECT part, fingerprint FROM {self._published} WHERE table_name = %s AND "
                "content = %s"
            )
            loaded = dict(cursor.execute(query, self._key).fetchall())
        parts = self._destination.parts(self._archive, {}, loaded)
        return [part for part in parts if loaded.get(part.label) != part.fingerprint]

    def update(self) -> Iterator[str]:
        """Give the table's name if any rows were loaded."""
        with postgis.connected(self._destination.address()) as connection:
            due = self._due(connection.cursor())
            stand_alone = self._destination.question.last  # each day's period is its own question
            loads = ([part] for part in due) if stand_alone else _in_unbroken_spans(due)
            for number, parts in enumerate(loads):
                days = range(parts[0].days.start, parts[-1].days.stop)
                question = Question.of(self._destination.arguments_for(days))
                selection = replace(select(self._archive.folder, question), about={})
                with postgis.one_load(connection) as cursor:
                    self._prepare(cursor)
                    if number == 0:
                        postgis.load_places(cursor, self._places, selection, self._options)
                    postgis.load_rows(cursor, self._table, self._places, selection, self._options)
                    self._note_parts(cursor, parts)
                    self._note_days(cursor, np.array(days))
                selection.warn_of_blanks()
            with postgis.one_load(connection) as cursor:
                if postgis.has_rows(cursor, self._days):
                    self._mark_days(cursor)
        yield from [self._table] * bool(due)

    def _prepare(self, cursor: Any) -> None:
        for name, columns in ((self._published, _PUBLISHED), (self._days, _DAYS)):
            if not postgis.table_exists(cursor, name):
                cursor.execute(f"CREATE TABLE {name} ({columns})")
        if not all(postgis.has_rows(cursor, name) for name in (self._table, self._places)):
            cursor.execute(f"DELETE FROM {self._published} WHERE table_name = %s", [self._table])

    def _note_parts(self, cursor: Any, parts: Sequence[Part]) -> None:
        revision = int(self._archive.by_day(lambda stored: stored.revisions).max())
        cursor.execute(
            f"INSERT INTO {self._published} SELECT %s, %s, *, %s FROM unnest(%s::text[], "
            f"%s::text[]) ON CONFLICT (table_name, content, part) DO UPDATE SET fingerprint = "
            f"excluded.fingerprint, revision = excluded.revision",
            [*self._key, revision, [p.label for p in parts], [p.fingerprint for p in parts]],
        )

    def _note_days(self, cursor: Any, days: Array) -> None:
        archive, at = self._archive, days - self._archive.days.start
        seconds = archive.by_day(lambda stored: stored.changed_at)[at]
        cursor.execute(
            f"INSERT INTO {self._days} (date, revision, changed) "
            "SELECT * FROM unnest(%s::date[], %s::integer[], %s::timestamptz[]) ON CONFLICT (date) "
            "DO UPDATE SET revision = excluded.revision, changed = excluded.changed",
            [
                dates_of(days).tolist(),
                archive.by_day(lambda stored: stored.revisions)[at].astype(int).tolist(),
                [dt.datetime.fromtimestamp(each, dt.UTC) for each in seconds],
            ],
        )
        self._mark_days(cursor)

    def _mark_days(self, cursor: Any) -> None:
        """These can change for a day whose values do not."""
        days, counts = self._archive.days, self._archive.station_counts
        cursor.execute(
            f"UPDATE {self._days} AS stored "
            "SET provisional = now.provisional, thin = now.thin, stations = now.stations FROM ("
            "SELECT %(first)s::date + (number - 1)::integer AS date, thin, stations, "
            "number > %(final)s AS provisional FROM unnest(%(thin)s::boolean[], "
            "%(count)s::integer[]) "
            "WITH ORDINALITY AS each (thin, stations, number)) AS now "
            "WHERE now.date = stored.date AND (stored.provisional, stored.thin, stored.stations) "
            "IS DISTINCT FROM (now.provisional, now.thin, now.stations)",
            {
                "first": date_of(days.start),
                "final": self._provisional_from - days.start,
                "thin": is_thin(counts).tolist(),
                "count": counts["tmax"].astype(int).tolist(),
            },
        )


def _in_unbroken_spans(due: Sequence[Part]) -> Iterator[list[Part]]:
    """`due` has the newest first, and so do the spans. Within one, parts are in order of time."""
    span: list[Part] = []
    for part in due:
        if span and (
            part.days.stop != span[0].days.start
            or span[-1].days.stop - part.days.start > _DAYS_IN_A_TRANSACTION
        ):
            yield span
            span = []
        span.insert(0, part)
    if span:
        yield span
