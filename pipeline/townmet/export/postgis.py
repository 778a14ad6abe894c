"""PostGIS: a table of townships and a table of values, loaded by COPY in one transaction."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.compatibility import differences_of_settings
from townmet.archive.identity import identity_of
from townmet.archive.layout import SYNTHETIC_NOTE, TARGET_COLUMNS
from townmet.archive.opening import Archive
from townmet.common.days import day_number
from townmet.common.errors import InputError
from townmet.common.messages import warn
from townmet.export.database import Database, comments_of, connected, has_rows, one, table_exists
from townmet.export.options import Options
from townmet.export.outlines import geometry_type, well_known_texts
from townmet.export.tables import as_lines, number_texts, quoted, text_columns
from townmet.summaries.selection import Excerpt, Selection

SITE = "site"  # the `content` of the row of `PREFIX_published` that names the tables' site
_TIME_TYPES = {
    "date": "date",
    "since": "date",
    "end_date": "date",
    "days": "integer",
    "season": "text",
    "to_date": "boolean",
}
_TIME_COMMENTS = {
    "date": "The day, or the first day of the period",
    "since": "The first day of the running total",
    "end_date": "The last day of the period",
    "days": "The number of days in the period",
    "season": "The span of each year, as MM-DD:MM-DD",
    "to_date": "Whether the season was still under way on end_date",
}


class _Table(NamedTuple):
    """Names here are townmet's own or checked. Users' text travels only as COPY data."""

    name: str
    key: Mapping[str, str]  # columns, with their SQL types
    columns: Mapping[str, str]
    indexed: str


def load_postgis(selection: Selection, out: str, options: Options) -> list[str]:
    """Load a selection into PostGIS. Rows of the same township and period are replaced."""
    places, values = table_names(selection.timeline.name, selection.zones is not None, options)
    published = f"{options.table_prefix}published"
    with (
        connected(out, options.schema) as database,
        loading(database, selection, options) as cursor,
    ):
        _refuse_other_zones(cursor, places, selection)
        load_places(cursor, selection, options)
        load_rows(cursor, selection, options)
        if _may(cursor, "UPDATE", published):  # `publish` can no longer vouch for these rows
            cursor.execute(
                f"UPDATE {published} SET fingerprint = '' WHERE table_name = %s AND part = ANY(%s)",
                [values, list(map(selection.timeline.key, selection.periods))],
            )
    return [places, values]


def table_names(period: str, by_zone: bool, options: Options) -> tuple[str, str]:
    """The names of the table of places and the table of values."""
    prefix = options.table_prefix
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,39}", prefix):
        raise InputError(
            "--table-prefix should be up to 40 lower-case letters, digits and underscores."
        )
    return (
        (f"{prefix}zones", f"{prefix}zone_{period}")
        if by_zone
        else (f"{prefix}townships", prefix + period)
    )


def _names(selection: Selection, options: Options) -> tuple[str, str]:
    return table_names(selection.timeline.name, selection.zones is not None, options)


@contextmanager
def loading(database: Database, selection: Selection, options: Options) -> Iterator[Any]:
    """The transaction of one load, into tables that are this archive's and have its columns."""
    places, values = _names(selection, options)

    def check(cursor: Any) -> None:
        refuse_another_site(cursor, options.table_prefix, selection.archive.folder)
        for table in (places, values):
            _refuse_another_kind(cursor, table, selection, options)

    def add_columns(cursor: Any) -> None:
        check(cursor)
        _add_columns(cursor, _places_table(places, selection))
        if _add_columns(cursor, _values_table(values, selection)) and table_exists(cursor, places):
            _describe(cursor, values, places, selection, has_grown=True)

    database.alter(add_columns)
    with database.transaction() as cursor:
        check(cursor)
        yield cursor
        for table in (places, values):
            _mark_kind(cursor, table, selection.archive.is_synthetic)
    database.has_loaded = True


def refuse_another_site(cursor: Any, prefix: str, folder: Path) -> None:
    published = f"{prefix}published"
    query = f"SELECT fingerprint FROM {published} WHERE table_name = '' AND content = %s"
    owner = one(cursor, query, SITE) if _may(cursor, "SELECT", published) else None
    if owner not in (None, identity_of(folder)):
        raise InputError(
            f"The tables {prefix}* belong to another site than {folder}. Use another table_prefix "
            f"or schema; or, to take them over, run in the database: DELETE FROM "
            f"{one(cursor, 'SELECT quote_ident(current_schema())')}.{published}"
        )


def _may(cursor: Any, right: str, table: str) -> bool:
    query = "SELECT has_table_privilege(%s, %s)"
    return table_exists(cursor, table) and one(cursor, query, table, right)


def _marks(cursor: Any, table: str) -> tuple[str | None, str | None, str | None]:
    """A table's comment, and the name and comment of its primary key's index.

    Both comments mark synthetic data: the first for people, and the second in case they change it.
    """
    return cursor.execute(
        "SELECT obj_description(own.oid, 'pg_class'), indexrelid::regclass::text, "
        "obj_description(indexrelid, 'pg_class') FROM pg_class own LEFT JOIN pg_index "
        "ON indrelid = own.oid AND indisprimary WHERE own.oid = %s::regclass",
        [table],
    ).fetchone()


def _refuse_another_kind(cursor: Any, table: str, selection: Selection, options: Options) -> None:
    """Refuse to mix synthetic and real data in a table."""
    if not has_rows(cursor, table):
        return
    is_synthetic = selection.archive.is_synthetic
    is_other = is_synthetic != any(SYNTHETIC_NOTE in (mark or "") for mark in _marks(cursor, table))
    if is_other and not (is_synthetic and _came_from(cursor, selection, options)):
        kinds = ("synthetic", "real") if is_synthetic else ("real", "synthetic")
        raise InputError(
            f"Nothing was loaded: {selection.archive.folder} is {kinds[0]}, and {table} holds "
            f"{kinds[1]} data. Name the right archive or config, or use another --table-prefix"
            f"{'' if is_synthetic else ', or drop the synthetic tables'}."
        )


def _mark_kind(cursor: Any, table: str, is_synthetic: bool) -> None:
    comment, index, of_index = _marks(cursor, table)
    query = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = %s::regclass"
    if is_synthetic and comment == SYNTHETIC_NOTE and not one(cursor, query, table):
        return  # its owner has marked it, and this role cannot add to that
    old, new = (None, f"'{SYNTHETIC_NOTE}'") if is_synthetic else (SYNTHETIC_NOTE, "NULL")
    if comment == old:
        cursor.execute(f"COMMENT ON TABLE {table} IS {new}")
    if index and is_synthetic != (of_index == SYNTHETIC_NOTE):
        cursor.execute(f"COMMENT ON INDEX {index} IS {new}")


def _refuse_other_zones(cursor: Any, table: str, selection: Selection) -> None:
    """Refuse to give a zone another outline, since rows that are not replaced rest on its own."""
    if selection.zones is None or not table_exists(cursor, table):
        return
    name = one(
        cursor,
        f"SELECT zone_id FROM {table} JOIN unnest(%s::text[], %s::text[]) AS new (zone_id, shape) "
        "USING (zone_id) WHERE ST_Area(ST_SymDifference(ST_MakeValid(geom), "
        "ST_MakeValid(ST_GeomFromText(shape, 4269)))) > 0.001 * ST_Area(geom)",
        list(selection.targets.index),
        list(well_known_texts(selection.targets)),
    )
    if name is not None:
        raise InputError(
            f"Nothing was loaded: {table} has another outline for the zone {name!r}. Use another "
            "--table-prefix; or, if the zone was redrawn, first delete its rows from all tables."
        )


def _came_from(cursor: Any, selection: Selection, options: Options) -> bool:
    """Earlier releases marked no table, so see whether the first day's Tmax is this archive's."""
    daily = table_names("daily", False, options)[1]
    if not has_rows(cursor, daily) or not selection.archive.files:
        return False
    columns = "date, township_id, to_jsonb(each) -> 'tmax'"
    query = f"SELECT {columns} FROM {daily} each ORDER BY date LIMIT 50"
    rows, archive = cursor.execute(query).fetchall(), Archive.open(selection.archive.folder)
    day, everywhere = day_number(rows[0][0]), np.arange(len(archive.targets))
    own = archive.read(["tmax"], range(day, day + 1), everywhere)["tmax"][0]
    stored = dict(zip(archive.targets.index, own, strict=True))
    is_same = [
        stored.get(code) == tmax
        for date, code, tmax in rows
        if date == rows[0][0] and tmax is not None
    ]
    return bool(is_same) and all(is_same)


def _ids(selection: Selection) -> Any:
    return np.array([quoted(code) for code in selection.targets.index], object)


def _places_table(name: str, selection: Selection) -> _Table:
    targets = selection.targets
    columns = {
        column: _number_type(kind == "f8")
        for column, (kind, *_) in TARGET_COLUMNS.items()
        if column in targets
    }
    columns["geom"] = f"geometry({geometry_type(targets)}, 4269)"
    return _Table(name, {selection.id_name: "text"}, columns, "USING gist (geom)")


def _values_table(name: str, selection: Selection) -> _Table:
    timeline = selection.timeline
    key = {selection.id_name: "text"} | {each: _TIME_TYPES[each] for each in timeline.key_columns}
    times = timeline.columns(selection.periods[:1])
    columns = {each: _TIME_TYPES[each] for each in times if each not in key}
    for each, column in selection.columns(selection.with_flags()).items():
        columns[each] = _number_type(column.decimals)
    return _Table(name, key, columns, "(date)")


def load_places(cursor: Any, selection: Selection, options: Options) -> int:
    """Load the townships or zones. Returns the number of rows that were added or changed."""
    table, targets = _places_table(_names(selection, options)[0], selection), selection.targets
    texts = [
        number_texts(targets[name].to_numpy(), 8 * (kind != "integer"))
        for name, kind in table.columns.items()
        if name != "geom"
    ]
    shapes = np.array([f'"SRID=4269;{shape}"' for shape in well_known_texts(targets)], object)
    return _upsert(cursor, table, [as_lines([_ids(selection), *texts, shapes])])


def load_rows(cursor: Any, selection: Selection, options: Options, of_all: bool = False) -> int:
    """Load the values. Returns the number of rows that were added or changed.

    `of_all` says that the other rows follow, so that a change of settings leaves no mix.
    """
    places, name = _names(selection, options)
    table, ids = _values_table(name, selection), _ids(selection)

    def lines(excerpt: Excerpt) -> list[str]:
        texts = {selection.id_name: ids, **text_columns(selection, excerpt, Options())}
        return as_lines(texts[name] for name in (*table.key, *table.columns))

    changed = _upsert(cursor, table, map(lines, selection.by_time(selection.with_flags(), 200_000)))
    _describe(cursor, name, places, selection)
    _record_settings(cursor, f"{options.table_prefix}settings", name, selection, not of_all)
    return changed


def _describe(
    cursor: Any, table: str, places: str, selection: Selection, has_grown: bool = False
) -> None:
    """Give each column a comment, and the table a view with geometry, if this role may.

    A comment holds the column's threshold or normal, so it also shows when those have changed.
    Replacing the view shuts its readers out, so that is done only when the table `has_grown`.
    """
    import psycopg
    from psycopg import sql

    stored = comments_of(cursor, table)
    comments = {
        name: column.title for name, column in selection.columns(selection.with_flags()).items()
    }
    if changed := [name for name in comments if stored[name] not in (None, comments[name])]:
        warn(
            "column_changed",
            f"In {table}, {changed[0]} was {stored[changed[0]]!r} but is "
            f"{comments[changed[0]]!r} in this load. "
            "Its rows may now be a mix. --table-prefix keeps them apart.",
        )
    comments = {name: text for name, text in (_TIME_COMMENTS | comments).items() if name in stored}
    comments = {name: text for name, text in comments.items() if stored[name] != text}
    view = f"{table}_map"
    needs_view = has_grown or not table_exists(cursor, view)
    if not comments and not needs_view:
        return
    keys = ", ".join(
        name
        for name in (selection.id_name, *_TIME_TYPES)
        if name in stored and name not in ("days", "to_date")
    )
    try:
        with cursor.connection.transaction():
            for name, text in comments.items():
                cursor.execute(sql.SQL(f'COMMENT ON COLUMN {table}."{name}" IS {{}}').format(text))
            # GIS programs want one unique column. New columns come last, as a replaced view needs.
            if needs_view:
                cursor.execute(
                    f"CREATE OR REPLACE VIEW {view} AS "
                    f"SELECT concat_ws(' ', {keys}) AS id, geom, {table}.* "
                    f"FROM {table} JOIN {places} USING ({selection.id_name})"
                )
    except psycopg.errors.InsufficientPrivilege:
        warn("not_owner", f"{table} has no new comments or view: this role does not own it.")


def _number_type(decimals: int) -> str:
    return "double precision" if decimals else "integer"


def _add_columns(cursor: Any, table: _Table) -> bool:
    present = comments_of(cursor, table.name)
    lacking = [column for column in table.columns if present and column not in present]
    for column in lacking:
        cursor.execute(f'ALTER TABLE {table.name} ADD COLUMN "{column}" {table.columns[column]}')
    return bool(lacking)


def _upsert(cursor: Any, table: _Table, batches: Iterable[list[str]]) -> int:
    name, every = table.name, {**table.key, **table.columns}
    definitions = ", ".join(f'"{column}" {kind}' for column, kind in every.items())
    names = ", ".join(f'"{column}"' for column in every)
    keys = ", ".join(f'"{column}"' for column in table.key)
    if not table_exists(cursor, name):
        # Indexes are built far faster afterwards than row by row.
        cursor.execute(f"CREATE TABLE {name} ({definitions})")
        _copy(cursor, name, batches)
        added = cursor.rowcount
        cursor.execute(f"ALTER TABLE {name} ADD PRIMARY KEY ({keys})")
        cursor.execute(f"CREATE INDEX ON {name} {table.indexed}")
        return added
    cursor.execute(f"CREATE TEMPORARY TABLE incoming_{name} ({definitions}) ON COMMIT DROP")
    _copy(cursor, f"incoming_{name}", batches)
    same_key = " AND ".join(f'stored."{column}" = incoming."{column}"' for column in table.key)
    if "date" in table.key:
        # Told the span, the server goes by the index on dates and skips the other stored years.
        first, last = cursor.execute(f"SELECT min(date), max(date) FROM incoming_{name}").fetchone()
        same_key += f" AND stored.date BETWEEN '{first}' AND '{last}'" if first else ""
    if "to_date" in table.columns:
        # Columns that this load leaves alone would keep the totals of a shorter span.
        cursor.execute(
            f"DELETE FROM {name} stored USING incoming_{name} incoming "
            f"WHERE {same_key} AND stored.end_date <> incoming.end_date"
        )
    # These two take less time than one ON CONFLICT. Loads take turns, so no row comes between.
    updates = ", ".join(f'"{column}" = incoming."{column}"' for column in table.columns)
    changes = " OR ".join(
        f'stored."{column}" IS DISTINCT FROM incoming."{column}"' for column in table.columns
    )
    changed = cursor.execute(
        f"UPDATE {name} stored SET {updates} FROM incoming_{name} incoming "
        f"WHERE {same_key} AND ({changes})"
    ).rowcount
    return (
        changed
        + cursor.execute(
            f"INSERT INTO {name} ({names}) SELECT * FROM incoming_{name} incoming "
            f"WHERE NOT EXISTS (SELECT FROM {name} stored WHERE {same_key})"
        ).rowcount
    )


def _copy(cursor: Any, table: str, batches: Iterable[list[str]]) -> None:
    """A thread sends each batch, so that the server works while the next one is made."""
    from psycopg.copy import QueuedLibpqWriter

    statement = f"COPY {table} FROM STDIN (FORMAT csv, ENCODING 'UTF8')"
    with cursor.copy(statement, writer=QueuedLibpqWriter(cursor)) as copy:
        for lines in batches:
            copy.write(("\n".join(lines) + "\n").encode())


def _record_settings(
    cursor: Any, table: str, loaded: str, selection: Selection, warns: bool
) -> None:
    """Keep a row for each change of the settings behind a table's values, and warn of it."""
    import psycopg

    settings = dict(selection.settings)
    try:
        with cursor.connection.transaction():
            if not table_exists(cursor, table):
                cursor.execute(
                    f"CREATE TABLE {table} (table_name text, settings jsonb, loaded timestamptz)"
                )
            last = cursor.execute(
                f"SELECT settings FROM {table} WHERE table_name = %s ORDER BY loaded DESC LIMIT 1",
                [loaded],
            ).fetchone()
            changes = differences_of_settings(last[0], settings) if last else []
            if changes and warns:
                warn(
                    "settings_changed",
                    f"{loaded} was last loaded with other settings: {'; '.join(changes)}. Its rows "
                    "may now be a mix. --table-prefix keeps archives apart.",
                )
            if changes or not last:
                cursor.execute(
                    f"INSERT INTO {table} VALUES (%s, %s, clock_timestamp())",
                    [loaded, json.dumps(settings)],
                )
    except psycopg.errors.InsufficientPrivilege:
        warn(
            "settings_not_recorded",
            f"The settings are not recorded or compared: this role may not create or write "
            f"{table}.",
        )
