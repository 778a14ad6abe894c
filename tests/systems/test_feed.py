"""Synthetic reports, from their announcement to PostGIS, by the real sr3 and a real RabbitMQ."""

import os
import re
import shlex
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pytest
from eccc_server import observation, serving
from rabbit import Broker, running

import townmet
from support import ROOT, make, output_of, query, wait_for, write
from swob_reports import farm_weather, report
from townmet.ingest.input_files import find_files

pytestmark = pytest.mark.systems

# A station stands at the centre of each, so that the township has its values. On the nth of June,
# its mean temperature is n degrees above this one.
FARMS = {"T009R21W4": 15, "T040R10W4": 12, "T070R05W6": 9}
PUBLISH = '\n[[publish]]\nformat = "postgis"\nout = "$DATABASE_URL"\n'


class Files(SimpleHTTPRequestHandler):
    """While `server.flows` is not set, a download stops halfway."""

    def copyfile(self, source, output):
        output.write(source.read(1000))
        self.server.flows.wait(300)
        output.write(source.read())

    def log_message(self, *_):
        pass


class Publisher:
    """It serves reports under the paths that ECCC gives them, and announces them by `sr3_post`."""

    def __init__(self, folder, broker, server):
        self.folder, self.server, self.names = folder, server, set()
        write(
            folder / "sr3/post/reports.conf",
            f"post_broker amqp://announcer:announcer@{broker.address}/\n"
            "post_exchange xpublic\npost_topicPrefix v02.post\npost_format v02\n"
            f"post_baseUrl http://127.0.0.1:{server.server_port}/\npost_baseDir {folder}/www\n",
        )

    def announce(self, *days):
        """Every hour of these days of June, and one report of a network that is not wanted."""
        paths, centres = [], townmet.list_townships()
        for day in days:
            for time in pd.date_range(f"2024-06-{day:02} 07:00", periods=24, freq="h"):
                for code, mean in FARMS.items():
                    place = centres.loc[code, ["lat", "lon"]]
                    text = report(
                        f"Synthetic_{code}", time, *place, **farm_weather(time, mean + day)
                    )
                    paths.append(self._put("ab_agriculture", code.lower(), time, text))
        self.names |= {path.name for path in paths}
        unwanted = self._put("elsewhere", "other", time, report("Synthetic", time, air_temp=1))
        output_of(
            Path(sys.executable).with_name("sr3_post"),
            *("--config", "reports", "--path", unwanted, *paths),
            env=os.environ
            | {"XDG_CONFIG_HOME": self.folder, "XDG_CACHE_HOME": self.folder / "state"},
        )

    def _put(self, network, station, time, text):
        folder = f"{time:%Y%m%d}/WXO-DD/observations/swob-ml/partners/{network}/{time:%Y%m%d}"
        name = f"{time:%Y-%m-%d-%H%M}-{station}-AUTO-swob.xml"
        return write(self.folder / "www" / folder / station / name, text)


@contextmanager
def publishing(folder, broker):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=folder / "www")) as server:
        server.flows = threading.Event()
        server.flows.set()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield Publisher(folder, broker, server)
        finally:
            server.flows.set()
            server.shutdown()


def point_at_loopback(site, broker, download_url):
    """Change the broker and the download's server, and make sure that no other host is left."""
    subscription, config = site / "feed/sr3/subscribe/townmet.conf", site / "townmet.toml"
    own = rf"broker amqp://\1@{broker.address}/"
    write(subscription, re.sub(r"(?m)^broker amqps://(.*)@.*", own, subscription.read_text()))
    write(
        config, config.read_text().replace("[fetch]", f'[fetch]\nurl = "{download_url}"') + PUBLISH
    )
    texts = [re.sub(r"(?m)^#.*", "", p.read_text()) for p in site.rglob("*") if p.is_file()]
    assert re.findall(r"://(?:\S*@)?([^:/\s]+)", "\n".join(texts)) == ["127.0.0.1"] * 2
    assert townmet.load_settings(config).fetch.url.startswith(download_url)


def as_systemd_runs(unit, **more):
    """A unit's command, and the options of a process that has its folder and environment."""
    keys = dict(re.findall(r"(?m)^(\w+)=(.*)", unit.read_text().replace("%%", "%")))
    own = dict(pair.split("=", 1) for pair in shlex.split(keys.get("Environment", "")))
    options = {"cwd": keys["WorkingDirectory"], "env": os.environ | own | more}
    return shlex.split(keys["ExecStart"]), options


def test_reports_reach_postgis_through_a_brokers_restart_and_a_stopped_feed(tmp_path, database):
    site, broker = tmp_path / "a site of 100%", Broker(tmp_path / "broker")
    reports, log = site / "feed/swob", tmp_path / "client.log"

    def morning(day):
        download.daily = [observation(1, f"2024-06-{n:02}") for n in range(1, day + 1)]
        command, options = as_systemd_runs(site / "townmet.service", DATABASE_URL=database)
        command += ["--date", f"2024-06-{day:02}"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        return done.returncode, done.stderr

    def received():
        return {path.name for path in reports.iterdir()}

    def wait_for_all_reports():
        wait_for(lambda: received() >= publisher.names)
        assert received() == publisher.names

    def assert_postgis_has(days):
        for code, mean in FARMS.items():
            rows = query(
                database,
                "SELECT extract(day FROM date)::int, round(tmax::numeric, 2)::float, "
                "round(tmin::numeric, 2)::float FROM townmet_daily "
                f"WHERE township_id = '{code}' AND tmax IS NOT NULL ORDER BY date",
            )
            assert rows == [(n, round(mean + n + 6.3, 1), round(mean + n - 6.3, 1)) for n in days]

    with (
        serving() as download,
        publishing(tmp_path / "publisher", broker) as publisher,
        ExitStack() as broker_process,
    ):
        townmet.init(site)
        point_at_loopback(site, broker, download.url)
        broker_process.enter_context(broker.started())
        command, options = as_systemd_runs(site / "townmet-feed.service")
        with running(command, log, **options):
            wait_for(lambda: "binding" in log.read_text())
            publisher.announce(1, 2)
            wait_for_all_reports()
            assert morning(2)[0] == 0
            assert_postgis_has([1, 2])

            # The broker restarts while one report is half downloaded and the others are queued.
            publisher.server.flows.clear()
            whole = find_files([reports])
            publisher.announce(3)
            wait_for(lambda: len(received()) > len(whole))
            assert find_files([reports]) == whole
            broker_process.close()
            broker_process.enter_context(broker.started())
            publisher.announce(4)
            publisher.server.flows.set()
            wait_for_all_reports()
            assert morning(4)[0] == 0
            assert_postgis_has([1, 2, 3, 4])

        # The client has stopped, and the download goes on.
        publisher.announce(5, 6, 7, 8)
        status, said = morning(8)
        assert status == 1 and "feed/swob is stale" in said

        # The broker was asked to keep the queue for two days: it refuses any other terms for it.
        queue = re.search(r"q_anonymous[\w.-]+", log.read_text())[0]
        with broker.channel() as channel:
            terms = {"durable": True, "auto_delete": False, "arguments": {"x-expires": 172_800_000}}
            assert channel.queue_declare(queue, **terms).message_count == 4 * 24 * len(FARMS)

        # Started again, this time as in a clone, the client takes all that has waited.
        flags = [f"VENV={sys.prefix}", "-o", f"{sys.prefix}/installed", f"FEED={tmp_path}/feed"]
        (tmp_path / "feed").symlink_to(site / "feed")
        assert "subscription.conf" not in make("-n", *flags, "feed")  # it keeps the changed broker
        with running(["make", "-C", ROOT, *flags, "feed"], log):
            wait_for_all_reports()
        assert morning(8)[0] == 0
        assert_postgis_has(range(1, 9))


def test_a_clone_has_the_subscription_of_a_site_and_its_configs_read_the_reports(tmp_path):
    name = "feed/sr3/subscribe/townmet.conf"
    townmet.init(tmp_path / "site")
    make(f"FEED={tmp_path}/feed", tmp_path / name)
    assert (tmp_path / name).read_text() == (tmp_path / "site" / name).read_text()
    folder = re.search(r"cd (\S+) && pwd", make("-n", "feed"))[1]
    for config in ("alberta.toml", "alberta-service.toml"):
        (source,) = townmet.load_settings(ROOT / "configs" / config).sources
        assert source.path.resolve() == (ROOT / folder / "swob").resolve()
