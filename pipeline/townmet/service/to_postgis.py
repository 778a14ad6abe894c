"""Keeping PostGIS tables equal to the archive.

The database itself keeps what it was given, in the same transaction as the rows. So one that is
restored from a backup, or emptied, catches up by itself. `PREFIX_published` has a row for each
entry and part: `content` stands for the entry, and `part` is the key of one period's rows.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.identity import identity_of
from townmet.archive.opening import Archive
from townmet.checks.thin_days import is_thin
from townmet.common.days import as_span, date_of, dates_of, overlap
from townmet.common.errors import InputError, TownmetError, counted
from townmet.common.messages import gathering, tell
from townmet.export import postgis
from townmet.export.database import Database, comments_of, connected, one, table_exists
from townmet.service.entries import Destination, Fingerprints, digest
from townmet.summaries.periods import NO_DAYS
from townmet.summaries.resolving import Extent, Resolved, resolve
from townmet.summaries.selection import select

_PUBLISHED = """table_name text, content text, part text, fingerprint text, revision integer,
    PRIMARY KEY (table_name, content, part)"""
_DAYS = """date date PRIMARY KEY, revision integer, changed timestamptz, provisional boolean,
    thin boolean, stations integer"""


class Row(NamedTuple):
    """One period, at all of an entry's places."""

    resolved: Resolved
    period: range


def rows_of(entry: Destination, extent: Extent, known: Collection[str] | None) -> dict[str, Row]:
    """Find the rows that an entry keeps, by their keys.

    Some entries mean other rows each morning. Of their earlier rows they keep those whose keys are
    `known`; with None, all that they could ever have had.
    """
    asked = entry.question

    def rows(**changes: Any) -> dict[str, Row]:
        try:
            resolved = resolve(replace(asked, **changes), extent)
        except InputError as error:
            if error.code == NO_DAYS:
                return {}
            raise
        return {resolved.timeline.key(p): Row(resolved, p) for p in resolved.timeline.periods}

    def earlier(found: dict[str, Row]) -> dict[str, Row]:
        return {key: row for key, row in found.items() if known is None or key in known}

    stored = extent.days_within(as_span(None, None))
    if (asked.last or (asked.latest and asked.period == "all")) and asked.end is None:
        length, start = asked.last or 1, entry.arguments.get("start")
        ends: Collection[int] = overlap(stored, as_span(start, None))
        if start is None and known is not None:
            spans = (as_span(*sorted(key.split("/"))) for key in known if "/" in key)
            had = {days[-1] for days in spans if len(days) == length and days[-1] in stored}
            since = min(max(had, default=extent.latest()), extent.latest())
            ends = sorted({*had, *range(since, extent.latest() + 1)})  # with missed mornings
        each_morning = (rows(last=length, latest=False, end=date_of(end)) for end in ends)
        return {key: row for found in each_morning for key, row in found.items()}
    if asked.latest:
        everything, now = rows(latest=False), rows()
        return earlier(everything) | {key: everything.get(key, row) for key, row in now.items()}
    now = rows()
    if asked.period == "all" and asked.end is None and not asked.accumulate and now:
        ((resolved, whole),) = now.values()
        shorter = (range(whole.start, day + 1) for day in resolved.days)
        return earlier({resolved.timeline.key(days): Row(resolved, days) for days in shorter}) | now
    return now


def _content(entry: Destination, archive: Archive) -> str:
    """The entry's variables, and a digest of all else that it says."""
    subjects = ",".join(sorted(entry.subjects(archive.contents.extra)))
    return f"{subjects} {digest(sorted(map(repr, entry.arguments.items())))[:16]}"


def _released_content(entry: Destination) -> str:
    """What stood for an entry in release 1.2.0."""
    asked = entry.question
    return repr([asked.variables, asked.townships, asked.at, asked.season, asked.last])


class Tables:
    """A destination in PostGIS. Making it finds the parts that are `due`, and writes nothing."""

    def __init__(
        self,
        destination: Destination,
        archive: Archive,
        provisional_from: int,
        in_the_table: Sequence[Destination],  # all of the config's entries that fill it
    ) -> None:
        self._destination, self._archive = destination, archive
        self._provisional_from, self._options = provisional_from, destination.options
        self._places, self._table = destination.tables
        self._published, self._days = (
            self._options.table_prefix + n for n in ("published", "days")
        )
        self._content = _content(destination, archive)
        prints = Fingerprints(destination, archive, {})
        self._resolved: Resolved | None = None  # of the last load
        self.due: list[str] = []
        self.left_over = ""
        self._parts: dict[str, Row] = {}
        with self._connected() as database, database.transaction(writes=False) as cursor:
            postgis.refuse_another_site(cursor, self._options.table_prefix, archive.folder)
            loaded, known = self._read_records(cursor, in_the_table)
            if not (now := rows_of(destination, prints.extent, ())):
                return
            with gathering(pass_on=False):  # `update` tells them
                self._selection = select(archive.folder, now[max(now)].resolved.question)
            self._orphans = self._townships_dropped(cursor)
            counts = self._count_rows(cursor)
            if not self._selection.timeline.is_daily:
                known |= counts.keys()
            rows = rows_of(destination, prints.extent, known)
            # A year whose file has gone leaves its rows as they are.
            self._parts = {
                key: rows[key] for key in sorted(rows, reverse=True) if self._days_of(rows[key])
            }
            self._prints = {
                key: prints.of(r.resolved, [r.period]) for key, r in self._parts.items()
            }
            places = len(self._selection.targets)
            self._lost = [key for key in loaded if key in rows and counts.get(key, 0) < places]
            current = {key for key, each in self._prints.items() if loaded.get(key) == each}
            current -= {*self._lost}
            self.due = [key for key in self._parts if key not in current]
            if not self.due and self._lacks_places_or_days(cursor):
                self.due = list(self._parts)[:1]
        after = str(date_of(archive.days.stop))
        self._stale = [k for k in counts if k not in self._parts and (k in loaded or k >= after)]
        extra = {"period": len(self._stale), "township": len(self._orphans)}
        self.left_over = " and ".join(counted(n, noun) for noun, n in extra.items() if n)

    def _connected(self) -> Any:
        return connected(self._destination.address(), self._options.schema)

    def _read_records(
        self, cursor: Any, entries: Sequence[Destination]
    ) -> tuple[dict[str, str], set[str]]:
        """Read this entry's fingerprints, and the keys that it or its earlier forms have loaded."""
        records: dict[str, dict[str, str]] = {}
        if table_exists(cursor, self._published):
            query = (
                f"SELECT content, part, fingerprint FROM {self._published} WHERE table_name = %s"
            )
            for content, part, fingerprint in cursor.execute(query, [self._table]):
                records.setdefault(content, {})[part] = fingerprint
        retired = records.keys() - {_content(entry, self._archive) for entry in entries}
        subjects = self._destination.subjects(self._archive.contents.extra)
        # Records of entries that are gone, and whose cells this one may write to.
        self._replaced = [
            c for c in retired if c[0] == "[" or subjects & {*c.split()[0].split(",")}
        ]
        released = _released_content(self._destination)
        own = [self._content, released, *(c for c in self._replaced if c[0] != "[")]
        known = {key for content in own for key in records.get(content, ())}
        # A release's records hold unless another entry may have written to their cells since.
        holds = released in retired and retired <= set(map(_released_content, entries))
        holds &= self._table.endswith("daily")  # other tables' parts had other names
        self._adopted = released if holds and self._content not in records else None
        return records.get(self._adopted or self._content, {}), known

    def _townships_dropped(self, cursor: Any) -> list[str]:
        if self._selection.zones is not None or not table_exists(cursor, self._places):
            return []
        ids = {code for (code,) in cursor.execute(f"SELECT township_id FROM {self._places}")}
        return sorted(ids - set(self._archive.targets.index))

    def _count_rows(self, cursor: Any) -> dict[str, int]:
        """Count the table's rows at this entry's places, by key.

        All townships' days are counted from the index on dates alone, which is far quicker.
        """
        selection, timeline = self._selection, self._selection.timeline
        if not comments_of(cursor, self._table).keys() >= {
            *selection.columns(selection.with_flags())
        }:
            return {}
        tests, values = ["true"], []
        if not timeline.is_daily:  # a count of days is never NULL in a row that the entry filled
            tests += [f'"{name}_days" IS NOT NULL' for name in selection.variables]
        if self._orphans or not selection.targets.index.equals(self._archive.targets.index):
            tests.append(f"{selection.id_name} = ANY(%s)")
            values.append(list(selection.targets.index))
        keys, where = ", ".join(timeline.key_columns), " AND ".join(tests)
        query = f"SELECT count(*), {keys} FROM {self._table} WHERE {where} GROUP BY {keys}"
        return {"/".join(map(str, key)): count for count, *key in cursor.execute(query, values)}

    def _lacks_places_or_days(self, cursor: Any) -> bool:
        ids, dates = list(self._selection.targets.index), dates_of(self._all_days()).tolist()
        wanted = ((self._places, self._selection.id_name, ids), (self._days, "date", dates))
        return any(
            not table_exists(cursor, table)
            or one(cursor, f"SELECT count(*) FROM {table} WHERE {key} = ANY(%s)", keys) < len(keys)
            for table, key, keys in wanted
        )

    def _days_of(self, row: Row) -> range:
        """The stored days that a row shows; empty if no file holds its first or its last."""
        days = row.period[-1:] if row.resolved.timeline.is_running else row.period
        days = overlap(days, row.resolved.days)
        files = (file.provenance.days for file in reversed(self._archive.files))
        return (
            days
            if days and any(days[0] in each or days[-1] in each for each in files)
            else days[:0]
        )

    def _all_days(self, keys: Collection[str] | None = None) -> Any:
        shown, first = np.full(len(self._archive.days), False), self._archive.days.start
        for days in (self._days_of(self._parts[key]) for key in keys or self._parts):
            shown[days.start - first : days.stop - first] = True
        return np.flatnonzero(shown) + first

    def begin(self) -> None:
        """Store what was found, before any entry loads: its rows could hide that ours were lost."""
        if self._parts and (self._lost or self._adopted):
            with self._connected() as database, database.transaction() as cursor:
                cursor.execute(
                    f"UPDATE {self._published} SET content = %s, fingerprint = CASE WHEN part = "
                    "ANY(%s) THEN '' ELSE fingerprint END WHERE table_name = %s AND content = %s",
                    [self._content, self._lost, self._table, self._adopted or self._content],
                )

    def update(self, verify: bool) -> Iterator[str]:
        """Load what is due, and give the table's name if anything was.

        With `verify`, every row is compared, and the name is given only if any differed.
        """
        if not self._parts:
            return
        keys, failures, changed = list(self._parts) if verify else self.due, [], 0
        with self._connected() as database:
            for batch in self._batches(keys):
                try:
                    changed += self._load(database, batch, with_places=not database.has_loaded)
                except TownmetError as failure:  # of these days alone, such as a damaged year
                    failures.append(failure)
            if not failures:
                with database.transaction() as cursor:
                    postgis.refuse_another_site(
                        cursor, self._options.table_prefix, self._archive.folder
                    )
                    changed += self._note_days(cursor, self._all_days())
                    self._mark_days(cursor)
                    changed += self._delete_left_over(cursor) if verify else 0
        if changed if verify else database.has_loaded:
            yield self._table
        if failures:
            raise failures[0]

    def _batches(self, keys: Sequence[str]) -> Iterator[list[str]]:
        """Group keys into transactions, each of one question and about a year, newest first."""
        batches: dict[object, list[str]] = {}
        for key in keys:
            batches.setdefault((id(self._parts[key].resolved), key[:4]), []).append(key)
        return map(sorted, batches.values())

    def _load(self, database: Database, keys: Sequence[str], with_places: bool) -> int:
        resolved, selection = self._parts[keys[0]].resolved, self._selection
        with gathering(pass_on=False) as messages:
            if with_places or resolved is not self._resolved:
                selection = select(self._archive.folder, resolved.question)
                self._selection, self._resolved = selection, resolved
        timeline = replace(resolved.timeline, periods=[self._parts[key].period for key in keys])
        selection = replace(selection, timeline=timeline, about={})
        with postgis.loading(database, selection, self._options) as cursor:
            changed = postgis.load_places(cursor, selection, self._options) if with_places else 0
            changed += postgis.load_rows(cursor, selection, self._options, of_all=True)
            changed += self._note_days(cursor, self._all_days(keys))
            self._note_parts(cursor, keys)
            self._mark_days(cursor)
        for message in messages if with_places else ():
            tell(message)
        selection.warn_of_blanks()
        return changed

    def _note_parts(self, cursor: Any, keys: Sequence[str]) -> None:
        cursor.execute(
            f"DELETE FROM {self._published} WHERE table_name = %s AND content = ANY(%s) "
            "AND (part = ANY(%s) OR content LIKE '[%%')",
            [self._table, self._replaced, list(keys)],
        )
        revision = int(self._archive.by_day(lambda stored: stored.revisions).max())
        cursor.execute(
            f"INSERT INTO {self._published} SELECT %s, %s, *, %s FROM unnest(%s::text[], "
            f"%s::text[]) ON CONFLICT (table_name, content, part) DO UPDATE SET fingerprint = "
            f"excluded.fingerprint, revision = excluded.revision",
            [self._table, self._content, revision, list(keys), [self._prints[key] for key in keys]],
        )

    def _note_days(self, cursor: Any, days: Any) -> int:
        """Claim the tables for this site, and note when these days last changed."""
        for name, columns in ((self._published, _PUBLISHED), (self._days, _DAYS)):
            if not table_exists(cursor, name):
                cursor.execute(f"CREATE TABLE {name} ({columns})")
        archive, at = self._archive, days - self._archive.days.start
        cursor.execute(
            f"INSERT INTO {self._published} VALUES ('', %s, '', %s) ON CONFLICT DO NOTHING",
            [postgis.SITE, identity_of(archive.folder)],
        )
        seconds = archive.by_day(lambda stored: stored.changed_at)[at]
        return cursor.execute(
            f"INSERT INTO {self._days} (date, revision, changed) "
            "SELECT * FROM unnest(%s::date[], %s::integer[], %s::timestamptz[]) "
            f"EXCEPT SELECT date, revision, changed FROM {self._days} ON CONFLICT (date) "
            "DO UPDATE SET revision = excluded.revision, changed = excluded.changed",
            [
                dates_of(days).tolist(),
                archive.by_day(lambda stored: stored.revisions)[at].astype(int).tolist(),
                [dt.datetime.fromtimestamp(each, dt.UTC) for each in seconds],
            ],
        ).rowcount

    def _delete_left_over(self, cursor: Any) -> int:
        """Delete the rows of townships and periods that the archive does not have."""
        same = " AND ".join(f"{name} = %s" for name in self._selection.timeline.key_columns)
        deleted = sum(
            cursor.execute(f"DELETE FROM {self._table} WHERE {same}", key.split("/")).rowcount
            for key in self._stale
        )
        for table in (self._table, self._places) if self._selection.zones is None else ():
            query = f"DELETE FROM {table} WHERE township_id <> ALL(%s)"
            deleted += cursor.execute(query, [list(self._archive.targets.index)]).rowcount
        cursor.execute(
            f"DELETE FROM {self._days} WHERE date > %s", [date_of(self._archive.days[-1])]
        )
        self.left_over = ""
        return deleted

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
