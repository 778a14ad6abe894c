"""A connection to someone's production database.

All work is done in transactions, and no setting or prepared statement outlives one. That is what
a pooler such as PgBouncer needs in transaction mode.
"""

import re
import time
import urllib.parse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from townmet.common.errors import InputError, TownmetError, require_extra

LOCK_WAIT_S = 20.0


@dataclass
class Database:
    connection: Any
    schema: str | None  # by default the first of the search path
    has_loaded: bool = False  # some rows have been committed

    @contextmanager
    def transaction(self, writes: bool = True, lock_wait_s: float | None = None) -> Iterator[Any]:
        """A transaction in which the schema comes first in the search path. Writers take turns.

        A table that the schema lacks could be found in another one, so ask `table_exists` first.
        """
        with self.connection.transaction():
            cursor = self.connection.cursor()
            schema = self.schema or one(cursor, "SELECT current_schema()")
            if writes:
                cursor.execute("SELECT pg_advisory_xact_lock(hashtext('townmet'))")
                cursor.execute("CREATE EXTENSION IF NOT EXISTS postgis")
            cursor.execute(
                "SELECT set_config('lock_timeout', %s, true), set_config('search_path', concat_ws("
                "', ', quote_ident(%s), nullif(current_setting('search_path'), ''), (SELECT "
                "extnamespace::regnamespace FROM pg_extension WHERE extname = 'postgis')), true)",
                [f"{1000 * (lock_wait_s or LOCK_WAIT_S):.0f}ms", schema],
            )
            if schema is None or one(cursor, "SELECT current_schema()") != schema:
                which = "in its search path" if schema is None else repr(schema)
                raise InputError(
                    f"The database has no schema {which} that this role may use. Create it, or "
                    "name another with `schema` or --schema."
                )
            yield cursor

    def alter(self, work: Callable[[Any], None]) -> None:
        """Do brief work that needs tables to itself, in a transaction of its own.

        Waiting for a table would make all new readers wait too, so it lets go and tries again.
        """
        import psycopg

        deadline = time.monotonic() + LOCK_WAIT_S
        while True:
            try:
                with self.transaction(lock_wait_s=0.001) as cursor:
                    return work(cursor)
            except psycopg.errors.LockNotAvailable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)


def parts_of(out: str) -> dict[str, Any]:
    """The host, database and so on. No message repeats `out`, which may hold a password."""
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
    return parts


@contextmanager
def connected(out: str, schema: str | None) -> Iterator[Database]:
    """Connect, and turn the database's errors into townmet's."""
    parts = parts_of(out)
    import psycopg

    if schema is not None and (not schema or "\0" in schema):
        raise InputError(f"--schema is {schema!r}, which is not a name.")
    database, timeout = Database(None, schema), parts.get("connect_timeout") or 20
    try:
        with psycopg.connect(
            out, connect_timeout=timeout, autocommit=True, prepare_threshold=None
        ) as database.connection:
            yield database
    except psycopg.Error as error:
        cause = _without(error.diag.message_primary or str(error), parts.get("password"))
        if isinstance(error, psycopg.errors.DiskFull):
            cause = "the server's disk is full."
        elif isinstance(error, psycopg.errors.LockNotAvailable):
            cause = f"another session kept a table locked for {LOCK_WAIT_S:g} s."
        outcome = "Only some rows were" if database.has_loaded else "Nothing was"
        raise TownmetError(f"{outcome} loaded into PostGIS: {cause}") from None


def _without(message: str, password: object) -> str:
    for form in (str(password), urllib.parse.quote(str(password), safe="")) if password else ():
        message = message.replace(form, "***")
    return message.strip()


def one(cursor: Any, query: str, *values: object) -> Any:
    """A query's first value; None if it gives no row."""
    return (cursor.execute(query, values or None).fetchone() or [None])[0]


def table_exists(cursor: Any, table: str) -> bool:
    """Whether the schema has it. Even IF NOT EXISTS needs rights that a loading role may lack."""
    query = "SELECT to_regclass(quote_ident(current_schema()) || '.' || %s)"
    return one(cursor, query, table) is not None


def has_rows(cursor: Any, table: str) -> bool:
    return table_exists(cursor, table) and bool(one(cursor, f"SELECT 1 FROM {table} LIMIT 1"))


def comments_of(cursor: Any, table: str) -> dict[str, str | None]:
    """Each column of a table, with its comment. Empty if there is no such table."""
    query = (
        "SELECT attname, col_description(attrelid, attnum) FROM pg_attribute "
        "WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
    )
    return dict(cursor.execute(query, [table])) if table_exists(cursor, table) else {}
