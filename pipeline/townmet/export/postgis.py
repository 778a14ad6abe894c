"""PostGIS: a table of townships and a table of values, loaded by COPY in one transaction."""

import json
import re
import urllib.parse
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.compatibility import differences_of_settings
from townmet.archive.layout import SYNTHETIC_NOTE, TARGET_COLUMNS
from townmet.archive.opening import Archive
from townmet.common.days import day_number
from townmet.common.errors import InputError, TownmetError, require_extra
from townmet.common.messages import warn
from townmet.export.options import Options
from townmet.export.outlines import geometry_type, well_known_texts
from townmet.export.tables import as_lines, number_texts, quoted, text_columns
from townmet.summaries.selection import Excerpt, Selection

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
    with connected(out) as connection, one_load(connection) as cursor:
        load_places(cursor, places, selection, options)
        load_rows(cursor, values, places, selection, options)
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


@contextmanager
def connected(out: str) -> Iterator[Any]:
    """Connect to the database. No message repeats `out`, which may hold a password."""
    require_extra("postgis", "psycopg")
    import psycopg

    try:
        parts = psycopg.conninfo.conninfo_to_dict(out)
    except psycopg.Error:
        parts = {}
    # An unescaped @ or / in a password turns a piece of it into a host, port or database, which
    # errors quote.
    if not parts or (
        "://" in out and re.search(r"[@/].*@", out.partition("://")[2].partition("?")[0])
    ):
        raise InputError(
            "--out should be a URL such as postgresql://USER@HOST/DATABASE. "
            "In a password, write @ as %40, "
            "/ as %2F and % as %25, or put it in PGPASSWORD or ~/.pgpass."
        )
    timeout = parts.get("connect_timeout") or 20
    try:
        with psycopg.connect(out, connect_timeout=timeout, autocommit=True) as connection:
            yield connection
    except psycopg.errors.DiskFull:
        raise TownmetError("Nothing was loaded into PostGIS: the server's disk is full.") from None
    except psycopg.Error as error:
        cause = _without(error.diag.message_primary or str(error), parts.get("password"))
        raise TownmetError(f"Nothing was loaded into PostGIS: {cause}") from None


@contextmanager
def one_load(connection: Any) -> Iterator[Any]:
    """A transaction, for which other loads wait."""
    with connection.transaction():
        cursor = connection.cursor()
        cursor.execute("SELECT pg_advisory_xact_lock(hashtext('townmet'))")
        cursor.execute("CREATE EXTENSION IF NOT EXISTS postgis")
        yield cursor


def load_places(cursor: Any, table: str, selection: Selection, options: Options) -> None:
    with _of_one_kind(cursor, table, selection, options):
        _load_townships(cursor, table, selection)


def load_rows(cursor: Any, table: str, places: str, selection: Selection, options: Options) -> None:
    with _of_one_kind(cursor, table, selection, options):
        _load_values(cursor, table, selection)
    _describe(cursor, table, places, selection)
    _record_settings(cursor, f"{options.table_prefix}settings", table, selection)


@contextmanager
def _of_one_kind(cursor: Any, table: str, selection: Selection, options: Options) -> Iterator[None]:
    """Refuse to mix synthetic and real data in a table. The table's comment says which it holds."""
    is_synthetic, holds_synthetic = selection.archive.is_synthetic, False
    if table_exists(cursor, table):
        comment = cursor.execute("SELECT obj_description(%s::regclass)", [table]).fetchone()[0]
        holds_synthetic = comment == SYNTHETIC_NOTE
        is_other = is_synthetic != holds_synthetic and has_rows(cursor, table)
        if is_other and not (is_synthetic and _came_from(cursor, selection, options)):
            kinds = ("synthetic", "real") if is_synthetic else ("real", "synthetic")
            raise InputError(
                f"Nothing was loaded: {selection.archive.folder} is {kinds[0]}, and {table} holds "
                f"{kinds[1]} data. Name the right archive or config, or use another --table-prefix"
                f"{'' if is_synthetic else ', or drop the synthetic tables'}."
            )
    yield
    if is_synthetic != holds_synthetic:
        cursor.execute(f"COMMENT ON TABLE {table} IS '{SYNTHETIC_NOTE * is_synthetic}'")


def _came_from(cursor: Any, selection: Selection, options: Options) -> bool:
    """Earlier releases marked no table, so see whether the first day's Tmax is this archive's."""
    daily = table_names("daily", False, options)[1]
    if not has_rows(cursor, daily):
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


def has_rows(cursor: Any, table: str) -> bool:
    return (
        table_exists(cursor, table) and cursor.execute(f"SELECT FROM {table} LIMIT 1").rowcount > 0
    )


def _without(message: str, password: object) -> str:
    for form in (str(password), urllib.parse.quote(str(password), safe="")) if password else ():
        message = message.replace(form, "***")
    return message.strip()


def _ids(selection: Selection) -> Any:
    return np.array([quoted(code) for code in selection.targets.index], object)


def _load_townships(cursor: Any, table: str, selection: Selection) -> None:
    targets = selection.targets
    names = [name for name in TARGET_COLUMNS if name in targets]
    decimals = {name: 8 * (TARGET_COLUMNS[name][0] == "f8") for name in names}
    texts = [number_texts(targets[name].to_numpy(), decimals[name]) for name in names]
    shapes = np.array([f'"SRID=4269;{shape}"' for shape in well_known_texts(targets)], object)
    columns = {name: _number_type(decimals[name]) for name in names}
    columns["geom"] = f"geometry({geometry_type(targets)}, 4269)"
    definition = _Table(table, {selection.id_name: "text"}, columns, "USING gist (geom)")
    _upsert(cursor, definition, [as_lines([_ids(selection), *texts, shapes])])


def _load_values(cursor: Any, table: str, selection: Selection) -> None:
    """A season's end is no part of its key: the row to date gives way to a later one."""
    names, ids = selection.with_flags(), _ids(selection)
    times = list(selection.timeline.columns(selection.periods[:1]))
    keyed = ("date", "season") if "season" in times else ("date", "since", "end_date")
    key = {selection.id_name: "text"} | {name: _TIME_TYPES[name] for name in times if name in keyed}
    columns = {name: _TIME_TYPES[name] for name in times if name not in keyed}
    columns |= {
        name: _number_type(column.decimals) for name, column in selection.columns(names).items()
    }

    def lines(excerpt: Excerpt) -> list[str]:
        texts = {selection.id_name: ids, **text_columns(selection, excerpt, Options())}
        return as_lines(texts[name] for name in (*key, *columns))

    _upsert(
        cursor, _Table(table, key, columns, "(date)"), map(lines, selection.by_time(names, 200_000))
    )


def _describe(cursor: Any, table: str, places: str, selection: Selection) -> None:
    """Give each column a comment, and the table a view with geometry, if this role may.

    A comment holds the column's threshold or normal, so it also shows when those have changed.
    """
    import psycopg
    from psycopg import sql

    stored = dict(
        cursor.execute(
            "SELECT attname, col_description(attrelid, attnum) FROM pg_attribute "
            "WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
            [table],
        ).fetchall()
    )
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
    if not comments and table_exists(cursor, view):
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
            cursor.execute(
                f"CREATE OR REPLACE VIEW {view} AS "
                f"SELECT concat_ws(' ', {keys}) AS id, geom, {table}.* "
                f"FROM {table} JOIN {places} USING ({selection.id_name})"
            )
    except psycopg.errors.InsufficientPrivilege:
        warn("not_owner", f"{table} has no new comments or view: this role does not own it.")


def _number_type(decimals: int) -> str:
    return "double precision" if decimals else "integer"


def table_exists(cursor: Any, table: str) -> bool:
    """Even with IF NOT EXISTS, creating needs rights that a role which only loads may lack."""
    return cursor.execute("SELECT to_regclass(%s)", [table]).fetchone()[0] is not None


def _upsert(cursor: Any, table: _Table, batches: Iterable[list[str]]) -> None:
    name, every = table.name, {**table.key, **table.columns}
    definitions = ", ".join(f'"{column}" {kind}' for column, kind in every.items())
    names = ", ".join(f'"{column}"' for column in every)
    keys = ", ".join(f'"{column}"' for column in table.key)
    if not table_exists(cursor, name):
        # Indexes are built far faster afterwards than row by row.
        cursor.execute(f"CREATE TABLE {name} ({definitions})")
        _copy(cursor, name, batches)
        cursor.execute(f"ALTER TABLE {name} ADD PRIMARY KEY ({keys})")
        cursor.execute(f"CREATE INDEX ON {name} {table.indexed}")
        return
    present = {
        column.name for column in cursor.execute(f"SELECT * FROM {name} LIMIT 0").description
    }
    for column in [column for column in table.columns if column not in present]:
        cursor.execute(f'ALTER TABLE {name} ADD COLUMN "{column}" {table.columns[column]}')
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
    cursor.execute(
        f"UPDATE {name} stored SET {updates} FROM incoming_{name} incoming "
        f"WHERE {same_key} AND ({changes})"
    )
    cursor.execute(
        f"INSERT INTO {name} ({names}) SELECT * FROM incoming_{name} incoming "
        f"WHERE NOT EXISTS (SELECT FROM {name} stored WHERE {same_key})"
    )


def _copy(cursor: Any, table: str, batches: Iterable[list[str]]) -> None:
    """A thread sends each batch, so that the server works while the next one is made."""
    from psycopg.copy import QueuedLibpqWriter

    statement = f"COPY {table} FROM STDIN (FORMAT csv, ENCODING 'UTF8')"
    with cursor.copy(statement, writer=QueuedLibpqWriter(cursor)) as copy:
        for lines in batches:
            copy.write(("\n".join(lines) + "\n").encode())


def _record_settings(cursor: Any, table: str, loaded: str, selection: Selection) -> None:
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
            if changes:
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
