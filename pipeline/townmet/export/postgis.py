"""PostGIS: a table of townships and a table of values, loaded by COPY in one transaction."""

import json
import logging
import re
import urllib.parse
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.comparison import differences_of_settings
from townmet.archive.layout import TARGET_COLUMNS
from townmet.common.errors import InputError, TownmetError, require_extra
from townmet.export.options import Options
from townmet.export.rows import as_lines, number_texts, quoted, text_columns
from townmet.summaries.periods import PERIOD_NAMES
from townmet.summaries.selection import Selection

log = logging.getLogger(__name__)


class _Table(NamedTuple):
    """Names here are townmet's own or checked. Users' text travels only as COPY data."""

    name: str
    key: Mapping[str, str]  # columns, with their SQL types
    columns: Mapping[str, str]
    indexed: str


def load_postgis(selection: Selection, out: str, options: Options) -> list[str]:
    """Rows of the same township and period are replaced.

    No message repeats `out`, which may hold a password.
    """
    require_extra("postgis", "psycopg")
    import psycopg

    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,39}", options.table_prefix):
        raise InputError(
            "--table-prefix should be up to 40 lower-case letters, digits and underscores."
        )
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
    tables = [options.table_prefix + name for name in ("townships", PERIOD_NAMES[selection.period])]
    try:
        with psycopg.connect(out, connect_timeout=parts.get("connect_timeout") or 20) as connection:
            cursor = connection.cursor()
            cursor.execute(
                "SELECT pg_advisory_xact_lock(hashtext('townmet'))"
            )  # one load at a time
            cursor.execute("CREATE EXTENSION IF NOT EXISTS postgis")
            _load_townships(cursor, tables[0], selection)
            _load_values(cursor, tables[1], selection)
            _record_settings(cursor, f"{options.table_prefix}settings", tables[1], selection)
    except psycopg.Error as error:
        raise TownmetError(
            f"Nothing was loaded into PostGIS: {_without(str(error), parts.get('password'))}"
        ) from None
    return tables


def _without(message: str, password: object) -> str:
    for form in (str(password), urllib.parse.quote(str(password), safe="")) if password else ():
        message = message.replace(form, "***")
    return message.strip()


def _ids(selection: Selection) -> Any:
    return np.array([quoted(code) for code in selection.targets.index], object)


def _load_townships(cursor: Any, table: str, selection: Selection) -> None:
    targets = selection.targets
    if selection.are_townships:
        kind, edges = "Polygon", targets[["west", "south", "east", "north"]].to_numpy()
        shapes = [f"POLYGON(({w} {s},{e} {s},{e} {n},{w} {n},{w} {s}))" for w, s, e, n in edges]
    else:
        kind, shapes = "Point", [f"POINT({x} {y})" for x, y in targets[["lon", "lat"]].to_numpy()]
    names = [name for name in TARGET_COLUMNS if name in targets]
    decimals = {name: 8 * (TARGET_COLUMNS[name][0] == "f8") for name in names}
    texts = [number_texts(targets[name].to_numpy(), decimals[name]) for name in names]
    lines = as_lines(
        [_ids(selection), *texts, np.array([f'"SRID=4269;{shape}"' for shape in shapes], object)]
    )
    columns = {name: _number_type(decimals[name]) for name in names} | {
        "geom": f"geometry({kind}, 4269)"
    }
    _upsert(cursor, _Table(table, {"township_id": "text"}, columns, "USING gist (geom)"), [lines])


def _load_values(cursor: Any, table: str, selection: Selection) -> None:
    names, by_day, ids = selection.with_flags(), selection.period == "day", _ids(selection)
    variables = selection.columns(names)
    key = {"township_id": "text", "date": "date"} | ({} if by_day else {"end_date": "date"})
    columns = ({} if by_day else {"days": "integer"}) | {
        n: _number_type(v.decimals) for n, v in variables.items()
    }
    pieces = selection.by_time(names, 200_000)
    _upsert(
        cursor,
        _Table(table, key, columns, "(date)"),
        (as_lines([ids, *text_columns(p, variables, by_day).values()]) for p in pieces),
    )


def _number_type(decimals: int) -> str:
    return "double precision" if decimals else "integer"


def _exists(cursor: Any, table: str) -> bool:
    """Even with IF NOT EXISTS, creating needs rights that a role which only loads may lack."""
    return cursor.execute("SELECT to_regclass(%s)", [table]).fetchone()[0] is not None


def _upsert(cursor: Any, table: _Table, batches: Iterable[list[str]]) -> None:
    name, every = table.name, {**table.key, **table.columns}
    definitions = ", ".join(f'"{column}" {kind}' for column, kind in every.items())
    names = ", ".join(f'"{column}"' for column in every)
    keys = ", ".join(f'"{column}"' for column in table.key)
    if not _exists(cursor, name):
        cursor.execute(f"CREATE TABLE {name} ({definitions}, PRIMARY KEY ({keys}))")
        cursor.execute(f"CREATE INDEX ON {name} {table.indexed}")
    present = {
        column.name for column in cursor.execute(f"SELECT * FROM {name} LIMIT 0").description
    }
    for column in [column for column in table.columns if column not in present]:
        cursor.execute(f'ALTER TABLE {name} ADD COLUMN "{column}" {table.columns[column]}')
    cursor.execute(f"CREATE TEMPORARY TABLE incoming_{name} ({definitions}) ON COMMIT DROP")
    with cursor.copy(f"COPY incoming_{name} FROM STDIN (FORMAT csv, ENCODING 'UTF8')") as copy:
        for lines in batches:
            copy.write(("\n".join(lines) + "\n").encode())
    updates = ", ".join(f'"{column}" = excluded."{column}"' for column in table.columns)
    cursor.execute(
        f"INSERT INTO {name} ({names}) SELECT * FROM incoming_{name} "
        f"ON CONFLICT ({keys}) DO UPDATE SET {updates}"
    )


def _record_settings(cursor: Any, table: str, loaded: str, selection: Selection) -> None:
    """Keep a row for each change of the settings behind a table's values, and warn of it."""
    import psycopg

    settings = dict(selection.settings)
    try:
        with cursor.connection.transaction():
            if not _exists(cursor, table):
                cursor.execute(
                    f"CREATE TABLE {table} (table_name text, settings jsonb, loaded timestamptz)"
                )
            last = cursor.execute(
                f"SELECT settings FROM {table} WHERE table_name = %s ORDER BY loaded DESC LIMIT 1",
                [loaded],
            ).fetchone()
            changes = differences_of_settings(last[0], settings) if last else []
            if changes:
                log.warning(
                    f"{loaded} was last loaded with other settings: {'; '.join(changes)}. Its rows "
                    "may now be a mix. --table-prefix keeps archives apart."
                )
            if changes or not last:
                cursor.execute(
                    f"INSERT INTO {table} VALUES (%s, %s, clock_timestamp())",
                    [loaded, json.dumps(settings)],
                )
    except psycopg.errors.InsufficientPrivilege:
        log.warning(
            f"The settings are not recorded or compared: this role may not create or write {table}."
        )
