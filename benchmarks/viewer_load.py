"""Clients for a viewer that is started here, on loopback."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import httpx
import pandas as pd
from harness import LAST_YEAR

import townmet

_TOWNMET = [sys.executable, "-m", "townmet"]


def report(work: Path, listing: Path) -> str:
    serve = [*_TOWNMET, "serve", work / "archive", "--port", "0"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[1]
            with httpx.Client(base_url=f"{address}api/", timeout=300, trust_env=False) as client:
                return _measure(client, work, listing)
        finally:
            server.terminate()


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
