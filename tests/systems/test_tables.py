"""Publishing to real PostGIS, directly and through PgBouncer. The stations are synthetic."""

import shutil
import threading

import numpy as np
import pandas as pd
import psycopg
import pytest
from random_publishing import ROWS, is_behind, make_archive, play, run, seeds

import townmet
from support import box, query, settings, wait_for, write, zone_file
from townmet.export import database as connections

pytestmark = pytest.mark.systems
DECEMBER = {"start": "2023-12-01"}


class Tables:
    def __init__(self, url, prefix):
        self.url, self.prefix = url, prefix

    def flags(self, asked, chance):
        periods = {
            "day": "daily",
            "month": "monthly",
            "year": "yearly",
            "season": "seasonal",
            "all": "period",
        }
        name = periods[asked.get("period", "all" if "last" in asked else "day")]
        self.table = self.prefix + ("running" if "accumulate" in asked else name)
        return {"format": "postgis", "out": self.url, "table_prefix": self.prefix}

    def state(self):
        """Each row's version, which any write changes."""
        if query(self.url, f"SELECT to_regclass('{self.table}')") == [(None,)]:
            return None
        names = (self.table, f"{self.prefix}published", f"{self.prefix}days")
        return [
            sorted(query(self.url, f"SELECT ctid::text, xmin::text FROM {name}")) for name in names
        ]

    def equals_export(self, archive, asked, latest):
        try:
            fresh = summary(archive, asked)
        except townmet.InputError as error:
            assert "has no day from" in str(error) and self.state() is None
            return
        rows = pd.DataFrame(
            [row for (row,) in query(self.url, f"SELECT to_jsonb(t) FROM {self.table} t")]
        )
        rows = rows[rows["township_id"].isin(fresh["township_id"])]
        keys = [key for key in ("township_id", "date", "since", "end_date") if key in fresh]
        assert len(rows.merge(fresh, on=keys)) == len(fresh)
        # Rows of earlier mornings stay, and each is still what its own days give.
        if self.table.endswith("period"):
            whole = asked | {"last": None, "latest": False, "period": "all"}
            spans = set(zip(rows["date"], rows["end_date"], strict=True))
            fresh = pd.concat(summary(archive, whole | {"start": a, "end": b}) for a, b in spans)
        elif "latest" in asked:
            fresh = summary(archive, asked | {"latest": False}).merge(rows[keys])
        rows, fresh = (each.sort_values(keys) for each in (rows, fresh))
        assert rows[keys].values.tolist() == fresh[keys].values.tolist()
        for name in (name for name in fresh if name.startswith(asked["variables"])):
            np.testing.assert_array_equal(rows[name].astype(float), fresh[name], name)


def summary(archive, asked):
    rows = townmet.summarise(archive, **asked).to_dataframe().reset_index()
    rows = rows.rename(columns={"time": "date", "township": "township_id"})
    return rows.astype(dict.fromkeys(rows.select_dtypes("datetime"), str))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return make_archive(tmp_path_factory.mktemp("original"))


@pytest.fixture
def archive(original, tmp_path):
    return shutil.copytree(original, tmp_path / "archive")


def site(archive, url, prefix, *entries):
    common = {"format": "postgis", "out": url, "table_prefix": prefix}
    return settings(out=archive, publish=[common | entry for entry in entries or [DECEMBER]])


def rows_in(url, table):
    return query(url, f"SELECT * FROM {table} ORDER BY 1, 2")


@pytest.mark.parametrize("seed", seeds(6))
def test_tables_equal_a_fresh_export_and_status_agrees(seed, original, database, pooled, tmp_path):
    play(seed, original, tmp_path, Tables([pooled, database][seed % 2], f"case{seed}_"))


def test_each_mornings_row_of_all_days_is_corrected(archive, pooled):
    chosen = site(archive, pooled, "all_", DECEMBER | {"period": "all", "variable": "precip"})
    for rows in (
        ROWS[ROWS["date"] == "2024-01-03"],
        ROWS[ROWS["date"] == "2023-12-05"].assign(precip=30),
    ):
        townmet.publish(chosen)
        run(archive.parent, rows)
    townmet.publish(chosen)
    days = townmet.summarise(archive, variables="precip", **DECEMBER)["precip"].sum("township")
    found = query(pooled, "SELECT sum(precip) FROM all_period GROUP BY end_date ORDER BY end_date")
    np.testing.assert_allclose(np.ravel(found), days.cumsum()[-2:])


def test_an_entry_or_an_export_that_came_between_leaves_nothing_behind(archive, database):
    plain = site(archive, database, "back_")
    townmet.publish(plain)
    right, strict = rows_in(database, "back_daily"), DECEMBER | {"max_closest_km": 1}
    for between in (
        lambda: townmet.publish(site(archive, database, "back_", strict | {"variable": "tmax"})),
        lambda: townmet.export_archive(
            archive, database, format="postgis", table_prefix="back_", **strict
        ),
    ):
        between()
        assert rows_in(database, "back_daily") != right and is_behind(plain)
        townmet.publish(plain)
        assert rows_in(database, "back_daily") == right


def test_what_was_deleted_is_noticed_and_what_was_edited_is_mended_by_verify(archive, pooled):
    entries = [DECEMBER | {"variable": name} for name in ("tmax", "gdd")]
    chosen, names = site(archive, pooled, "mend_", *entries), ("daily", "days", "townships")
    townmet.publish(chosen)
    right = [rows_in(pooled, f"mend_{name}") for name in names]
    for damage in (
        "DELETE FROM mend_daily WHERE date = '2023-12-24' AND township_id = 'T054R24W4'",
        "TRUNCATE mend_days",
        "DELETE FROM mend_townships WHERE township_id = 'T054R24W4'",
    ):
        query(pooled, damage)
        assert is_behind(chosen) and townmet.publish(chosen).written
        assert [rows_in(pooled, f"mend_{name}") for name in names] == right
    query(pooled, "UPDATE mend_daily SET tmax = 99 WHERE date = '2023-12-03'")
    assert townmet.publish(chosen, verify=True).written == ("mend_daily",)
    assert rows_in(pooled, "mend_daily") == right[0]
    assert townmet.publish(chosen, verify=True).written == ()


def test_tables_follow_their_site_through_a_rebuild_and_refuse_another(archive, database, tmp_path):
    townmet.publish(site(archive, database, "own_"))
    townmet.rebuild(archive, tmp_path / "rebuilt", targets=write(tmp_path / "one.txt", "T053R24W4"))
    rebuilt = site(tmp_path / "rebuilt", database, "own_")
    townmet.publish(rebuilt)
    assert "2 townships that the archive does not have" in str(townmet.status(rebuilt)["open"])
    townmet.publish(rebuilt, verify=True)
    assert query(database, "SELECT DISTINCT township_id FROM own_daily") == [("T053R24W4",)]
    assert not is_behind(rebuilt)
    townmet.publish(site(shutil.copytree(archive, tmp_path / "restored"), database, "own_"))

    before = rows_in(database, "own_daily")
    (tmp_path / "other").mkdir()
    run(tmp_path / "other", ROWS[ROWS["date"] == "2023-12-05"].assign(tmax=9))
    other = site(tmp_path / "other/archive", database, "own_")
    with pytest.raises(townmet.TownmetError, match="another site") as refused:
        townmet.publish(other)
    with pytest.raises(townmet.InputError, match="another site"):
        townmet.export_archive(other.out, database, format="postgis", table_prefix="own_")
    assert rows_in(database, "own_daily") == before and is_behind(other)
    query(database, str(refused.value).partition("database: ")[2].partition(". ")[0])
    townmet.publish(other)
    assert query(database, "SELECT DISTINCT tmax FROM own_daily WHERE date = '2023-12-05'") == [
        (9,)
    ]


def test_only_the_schema_that_was_meant_is_written_to(archive, database):
    odd = 'St. Anne\'s "100%"; --'
    query(database, 'CREATE SCHEMA staging; CREATE SCHEMA "St. Anne\'s ""100%""; --"')
    townmet.publish(site(archive, database, "where_"))
    before, blank = rows_in(database, "where_daily"), DECEMBER | {"min_stations": 9}
    townmet.publish(
        site(archive, database + "?options=-csearch_path%3Dstaging,public", "where_", blank)
    )
    townmet.publish(site(archive, database, "where_", blank | {"schema": odd}))
    assert rows_in(database, "public.where_daily") == before
    found = query(database, "SELECT schemaname FROM pg_views WHERE viewname = 'where_daily_map'")
    assert {name for (name,) in found} == {"public", "staging", odd}
    with pytest.raises(townmet.TownmetError, match="no schema 'absent'"):
        townmet.publish(site(archive, database, "where_", {"schema": "absent"}))


def test_a_new_column_waits_for_a_reader_and_blocks_no_other(archive, database, monkeypatch):
    townmet.publish(site(archive, database, "lock_"))
    wider = site(archive, database, "lock_", DECEMBER | {"variable": "gdd"})
    tries, sleep = [], connections.time.sleep
    with psycopg.connect(database) as reader:
        reader.execute("SELECT FROM lock_daily_map")
        with monkeypatch.context() as patch, pytest.raises(townmet.TownmetError, match="locked"):
            patch.setattr(connections, "LOCK_WAIT_S", 0.3)
            townmet.publish(wider)
        monkeypatch.setattr(connections.time, "sleep", lambda s: (tries.append(s), sleep(s)))
        loader = threading.Thread(target=townmet.publish, args=[wider])
        loader.start()
        wait_for(lambda: tries.count(0.2) > 1)
        query(database, "SET lock_timeout = '1s'; SELECT FROM lock_daily_map")
    loader.join()
    assert query(database, "SELECT count(gdd) FROM lock_daily_map") == [(3 * 33,)]


def test_a_users_comment_stays_and_leaves_the_guard_against_synthetic_data_on(database, tmp_path):
    rows, into = ROWS[:2], {"out": database, "format": "postgis", "table_prefix": "kind_"}
    for name in ("Synthetic", "Standing for real"):
        (tmp_path / name).mkdir()
        run(tmp_path / name, rows.assign(name=name))
    townmet.export_archive(tmp_path / "Synthetic/archive", **into)
    query(
        database, "COMMENT ON TABLE kind_daily IS 'Ours'; COMMENT ON TABLE kind_townships IS 'Ours'"
    )
    with pytest.raises(townmet.InputError, match="holds synthetic"):
        townmet.export_archive(tmp_path / "Standing for real/archive", **into)
    townmet.export_archive(tmp_path / "Synthetic/archive", **into)
    assert query(database, "SELECT obj_description('kind_daily'::regclass)") == [("Ours",)]


def test_an_export_does_not_give_a_zone_another_outline(archive, database, tmp_path):
    into = {"format": "postgis", "table_prefix": "z_", "zone_field": "name", "latest": True}
    one, other = (
        zone_file(tmp_path / f"{west}.geojson", A=box(west, 53.5, -113.3, 53.8))
        for west in (-113.7, -113.5)
    )
    for _ in range(2):
        townmet.export_archive(archive, database, zones=one, **into)
    with pytest.raises(townmet.InputError, match="another outline for the zone 'A'"):
        townmet.export_archive(archive, database, zones=other, **into)


def test_a_failure_after_a_commit_says_that_some_rows_were_loaded(archive, database):
    townmet.publish(site(archive, database, "part_", {"start": "2024-01-02"}))
    query(database, "ALTER TABLE part_daily ADD CHECK (date >= '2024-01-01')")
    with pytest.raises(townmet.TownmetError, match="Only some rows were loaded"):
        townmet.publish(site(archive, database, "part_"))
    assert query(database, "SELECT min(date)::text FROM part_daily") == [("2024-01-01",)]
