"""PostGIS: a table of townships and a table of values, loaded by COPY in one transaction."""

import re
import urllib.parse
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from townmet.archive.layout import TARGET_COLUMNS
from townmet.common.errors import InputError, TownmetError, require_extra
from townmet.export.options import Options
from townmet.export.rows import as_lines, number_texts, quoted, text_columns
from townmet.summaries.periods import PERIOD_NAMES
from townmet.summaries.selection import Selection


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
    _upsert(cursor, table, {"township_id": "text"}, columns, [lines])
    cursor.execute(f"CREATE INDEX IF NOT EXISTS {table}_geom ON {table} USING gist (geom)")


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
        table,
        key,
        columns,
        (as_lines([ids, *text_columns(p, variables, by_day).values()]) for p in pieces),
    )
    cursor.execute(f"CREATE INDEX IF NOT EXISTS {table}_date ON {table} (date)")


def _number_type(decimals: int) -> str:
    return "double precision" if decimals else "integer"


def _upsert(
    cursor: Any,
    table: str,
    key: Mapping[str, str],
    columns: Mapping[str, str],
    batches: Iterable[list[str]],
) -> None:
    """Names here are townmet's own or checked above. Users' text travels only as COPY data."""
    definitions = ", ".join(f'"{name}" {kind}' for name, kind in {**key, **columns}.items())
    names, keys = (", ".join(f'"{name}"' for name in group) for group in ([*key, *columns], key))
    cursor.execute(f"CREATE TABLE IF NOT EXISTS {table} ({definitions}, PRIMARY KEY ({keys}))")
    present = {
        column.name for column in cursor.execute(f"SELECT * FROM {table} LIMIT 0").description
    }
    for name in [name for name in columns if name not in present]:
        cursor.execute(f'ALTER TABLE {table} ADD COLUMN "{name}" {columns[name]}')
    cursor.execute(f"CREATE TEMPORARY TABLE incoming_{table} ({definitions}) ON COMMIT DROP")
    with cursor.copy(f"COPY incoming_{table} FROM STDIN (FORMAT csv, ENCODING 'UTF8')") as copy:
        for lines in batches:
            copy.write(("\n".join(lines) + "\n").encode())
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in columns)
    cursor.execute(
        f"INSERT INTO {table} ({names}) SELECT * FROM incoming_{table} ON CONFLICT ({keys}) DO "
        f"UPDATE SET {updates}"
    )
