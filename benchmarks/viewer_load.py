"""Clients for a viewer that is started here, on loopback."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import httpx
import pandas as pd
from harness import LAST_YEAR

import townmet

_TOWNMET = [sys.executable, "-m", "townmet"]


_QUESTIONS = {
    "a day": {"variable": "tmax"},
    "a season's rain": {"variable": "precip", "period": "season"},
    "a frost": {"variable": "first_frost"},
    "soil water": {"variable": "soil_water"},
}


@contextmanager
def _serving(work: Path, code: Path | None = None) -> Iterator[tuple[httpx.Client, Path]]:
    """A client of this viewer, or of the one in `code`, and the server's folder in /proc."""
    serve = [*_TOWNMET, "serve", work / "archive", "--port", "0"]
    environment = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            address = server.stdout.readline().split()[1]
            with httpx.Client(base_url=f"{address}api/", timeout=300, trust_env=False) as client:
                yield client, Path(f"/proc/{server.pid}")
        finally:
            server.terminate()


def report(work: Path, listing: Path) -> str:
    with _serving(work) as (client, _):
        return _measure(client, work, listing)


def against_release(work: Path, code: Path) -> str:
    """The server's CPU time for a new township's answer, and its memory with 20 clients."""
    ours, theirs = _costs(work, None), _costs(work, code)
    return "; ".join(
        f"{what} {ours[what]:.2f} against {theirs[what]:.2f}, or {ours[what] / theirs[what]:.2f}"
        for what in ours
    )


def _costs(work: Path, code: Path | None) -> dict[str, float]:
    codes, found = iter(townmet.list_townships().index[::37]), {}
    with _serving(work, code) as (client, process):
        usual = {"normal": client.get("archive").json()["normal"], "date": f"{LAST_YEAR}-07-20"}

        def cpu_seconds() -> float:
            ticks = (process / "stat").read_text().rpartition(")")[2].split()[11:13]
            return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

        def ask(name: str, query: dict[str, str]) -> None:
            client.get(name, params=usual | query).raise_for_status()

        for what, query in _QUESTIONS.items():
            ask("place", query | {"township": next(codes)})
            before = cpu_seconds()
            for _ in range(8):
                ask("place", query | {"township": next(codes)})
            found[f"{what} [s]"] = (cpu_seconds() - before) / 8

        def visit(number: int, township: str) -> None:
            query = {"variable": "precip", "last": str(20 + number), "show": "percent"}
            for name in ("map", "place", "stations"):
                ask(name, query | {"township": township})

        with ThreadPoolExecutor(20) as pool:
            list(pool.map(visit, range(20), codes))
        peak_kb = re.findall(r"VmHWM:\s*(\d+)", (process / "status").read_text())[0]
    return found | {"20 clients [GB]": int(peak_kb) * 1024 / 1e9}


def _measure(client: httpx.Client, work: Path, listing: Path) -> str:
    # No request is repeated, so none is answered from memory.
    days = iter(pd.date_range(f"{LAST_YEAR - 9}-01-01", f"{LAST_YEAR}-12-01")[::-1].date)
    codes = iter(townmet.list_townships().index)

    def seconds(name: str, **query: object) -> float:
        started = time.perf_counter()
        client.get(name, params=query).raise_for_status()
        return time.perf_counter() - started

    def a_map() -> float:
        return seconds("map", date=next(days))

    def a_series() -> float:
        return seconds("export", format="csv", township=next(codes))

    a_series()
    alone = [median(request() for _ in range(9)) for request in (a_map, a_series)]
    with ThreadPoolExecutor(20) as pool:
        large = pool.submit(seconds, "export", format="csv", start=f"{LAST_YEAR}-06-01")
        beside_download = []
        while not large.done():
            beside_download.append(a_map())
            time.sleep(0.1)
        large.result()
        requests = 0
        for degrees in (1, 2, 3):
            day = pd.read_csv(listing).assign(date=f"{LAST_YEAR}-12-31", tmax=degrees, tmin=-9)
            day.to_csv(work / "late.csv", index=False)
            late = [*_TOWNMET, "run", work / "late.csv", "--out", work / "archive"]
            with subprocess.Popen(late, stdout=subprocess.DEVNULL) as daily:
                while daily.poll() is None:
                    requests += len(list(pool.map(lambda ask: ask(), [a_map, a_series] * 10)))
            if client.get("map").json()["values"][0] != degrees:
                raise SystemExit("The viewer does not show the last run.")
    return (
        f"a day's map {alone[0]:.3f} s, and at worst {max(beside_download):.3f} s beside a large "
        f"download; a township's whole series {alone[1]:.2f} s; {requests} requests from 20 "
        "clients with no error, during three runs"
    )
