"""How much a change in the stations shows as weather, on the real networks.

Usage: python benchmarks/steadiness.py DATA [rain | steps | frost]...
"""

import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import townmet
from townmet.common.days import months_of
from townmet.common.geodesy import Places, find_neighbours, find_others, groups_within
from townmet.common.warning import gathering
from townmet.grid.methods import Methods
from townmet.ingest.steps import read_and_check

NETWORKS = {
    "Alberta farmland": ("alberta/daily_2007_2009.csv", "alberta/stations.csv", "2008-01-01", None),
    "Prairie": (
        "networks/prairie_1981_2010.csv.gz",
        "networks/prairie_stations.csv",
        "2001-01-01",
        None,
    ),
    "British Columbia": (
        "networks/british_columbia_2019_2020.csv.gz",
        "networks/british_columbia_stations.csv",
        None,
        None,
    ),
    "Montana": ("networks/montana_2005_2007.csv.gz", "networks/montana_stations.csv", None, None),
}
RADIUS_KM = 200


class Network(NamedTuple):
    places: Places
    values: np.ndarray  # (site, day)
    days: np.ndarray


@cache
def network(data: Path, name: str, element: str) -> Network:
    """Of stations within 1 km of each other, only the one with the longest record."""
    rows, stations, start, end = NETWORKS[name]
    settings = townmet.load_settings(None, {"inputs": data / rows, "stations": data / stations})
    with gathering(pass_on=False):
        checked = read_and_check(settings, start, end)
    sites = checked.observations.sites_on(checked.days)
    values = checked.observations.matrices([element], checked.days, sites)[element]
    counts = np.isfinite(values).sum(axis=1)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 60)]
    places = checked.observations.places[sites]
    kept = np.sort(order[np.unique(groups_within(places[order], 1))])
    kept = kept[np.isfinite(places.elevation[kept])]
    return Network(places[kept], values[kept], np.array(checked.days))


def interpolator(element: str, *settings: str):
    chosen = townmet.load_settings(None, [*settings, "output.extra=precip"])
    return Methods.of(chosen).interpolator(element)


def at(method, net: Network, given: np.ndarray, targets: Places) -> np.ndarray:
    stations = net.places[given]
    near = find_neighbours(targets, stations, RADIUS_KM)
    return method.fit(stations, net.values[given])(targets, near).value


def rain_estimates(method, net: Network) -> dict[str, np.ndarray]:
    """At sites left out; 4 km from each gauge; and in summer from all gauges and from a quarter."""
    count, chance = len(net.places), np.random.default_rng(0)
    turn = chance.uniform(0, 2 * np.pi, count)
    lat, lon = net.places.lat, net.places.lon
    beside = Places(lat + 0.036 * np.sin(turn), lon + 0.058 * np.cos(turn), net.places.elevation)
    found = {
        "left out": method.leave_one_out(
            net.places, net.values, find_others(net.places, RADIUS_KM)
        ).value,
        "beside": at(method, net, np.arange(count), beside),
    }
    in_summer = np.isin(months_of(net.days), (5, 6, 7, 8))
    summer = Network(net.places, net.values[:, in_summer], net.days[in_summer])
    dense, sparse = [], []
    for _ in range(4 if count > 60 else 16):
        targets, *rest = np.array_split(chance.permutation(count), 5)
        # The four quarters together are all the gauges, so that none is favoured.
        whole = at(method, summer, np.sort(np.concatenate(rest)), net.places[targets])
        for quarter in rest:
            dense.append(whole)
            sparse.append(at(method, summer, np.sort(quarter), net.places[targets]))
    return found | {"dense": np.vstack(dense), "sparse": np.vstack(sparse)}


def ratio(one: np.ndarray, other: np.ndarray) -> float:
    both = np.isfinite(one + other)
    return float(one[both].sum(dtype=float) / other[both].sum(dtype=float))


def rain_scores(found: dict, plain: dict, net: Network) -> dict[str, float]:
    in_winter, gauges = ~np.isin(months_of(net.days), (5, 6, 7, 8)), net.values
    stored = found["left out"].round(2)
    both = np.isfinite(stored + gauges)
    error, plain_error = (np.abs(each["left out"] - gauges)[both].mean() for each in (found, plain))
    return {
        "quarter": ratio(found["sparse"], found["dense"]),
        "left out": ratio(stored, gauges),
        "beside": ratio(found["beside"], gauges),
        "in winter": ratio(found["beside"][:, in_winter], gauges[:, in_winter]),
        "wet days": np.count_nonzero(stored[both] >= 0.5) / np.count_nonzero(gauges[both] >= 0.5),
        "error below plain": 1 - error / plain_error,
    }


def rain(data: Path) -> Iterator[str]:
    for name in NETWORKS:
        net = network(data, name, "precip")
        plain = rain_estimates(interpolator("tmax"), net)
        for way in ("conserving", "wet_dry"):
            for method in ("idw", "kriging"):
                chosen = interpolator(
                    "precip", f"interpolation.method={method}", f"interpolation.precipitation={way}"
                )
                scores = rain_scores(rain_estimates(chosen, net), plain, net)
                yield f"{name}, {way}, {method}: " + ", ".join(
                    f"{key} {value:.1%}" for key, value in scores.items()
                )


if __name__ == "__main__":
    for case in sys.argv[2:] or ("rain", "steps", "frost"):
        for line in globals()[case](Path(sys.argv[1])):
            print(line, flush=True)
