"""How much a change in the stations shows as weather, on the real networks.

Usage: python benchmarks/steadiness.py DATA [rain | steps | frost]...
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import townmet
from townmet.common.days import months_of
from townmet.common.geodesy import Places, find_neighbours, find_others, groups_within
from townmet.common.messages import gathering
from townmet.ingest.steps import read_and_check
from townmet.interpolation.climatology import Departures, Normals, fit_normals
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import Kriging
from townmet.update.methods import Methods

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
    return Methods.of(chosen).product_interpolator(element)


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


def left_out(method, net: Network):
    return method.leave_one_out(net.places, net.values, find_others(net.places, RADIUS_KM))


def with_climatology(method, places: Places, values: np.ndarray, days: np.ndarray) -> Departures:
    years = ((days[k : k + 365], values[:, k : k + 365]) for k in range(0, len(days), 365))
    normals = Normals(places, fit_normals(places, years), Kriging())
    return Departures(
        replace(method, lapse=0) if isinstance(method, Kriging) else method, normals, days
    )


def steps(data: Path) -> Iterator[str]:
    """A fifth of the sites are never given. Of the rest, a third close halfway and a third open.

    The step is the change in a site's mean error from the first half to the second.
    """
    methods = {"idw": InverseDistance(), "kriging": Kriging()}
    for name, element in product(("Alberta farmland", "British Columbia"), ("tmax", "tmin")):
        net, found = network(data, name, element), defaultdict(list)
        half = len(net.days) // 2
        for seed in range(12 if len(net.places) < 60 else 5):
            order = np.random.default_rng(seed).permutation(len(net.places))
            targets, given = np.sort(order[: len(order) // 5]), order[len(order) // 5 :]
            values = net.values.copy()
            values[given[0::3], half:] = values[given[1::3], :half] = np.nan
            given = np.sort(given[np.isfinite(values[given]).any(axis=1)])
            stations, places = net.places[given], net.places[targets]
            steadied = {
                f"{key} with climatology": with_climatology(
                    method, stations, values[given], net.days
                )
                for key, method in methods.items()
            }
            for key, method in (methods | steadied).items():
                near = find_neighbours(places, stations, RADIUS_KM)
                estimate = method.fit(stations, values[given])(places, near)
                error = pd.DataFrame(estimate.value - net.values[targets])
                halves = error.iloc[:, :half], error.iloc[:, half:]
                is_long = (halves[0].count(axis=1) > 300) & (halves[1].count(axis=1) > 300)
                step = (halves[1].mean(axis=1) - halves[0].mean(axis=1))[is_long].abs().mean()
                inside = (
                    np.nan
                    if estimate.sd is None
                    else (error.abs() <= 1.645 * estimate.sd).sum().sum() / error.count().sum()
                )
                found[key].append((step, np.nanmean(error.abs()), inside))
        for key, scores in found.items():
            step, error, inside = np.mean(scores, axis=0)
            yield (
                f"{name}, {element}, {key}: step {step:.3f}, daily error {error:.3f}, "
                f"inside the 90% interval {inside:.1%}"
            )


def frost(data: Path) -> Iterator[str]:
    """How often it froze at sites left out, on nights that were given each tenth of chance."""
    for name in NETWORKS:
        net = network(data, name, "tmin")
        estimate = left_out(Kriging(), net)
        chance = townmet.indices.frost_chance(estimate.value, estimate.sd)
        known = np.isfinite(chance + net.values)
        nights = pd.DataFrame({"said": chance[known], "froze": 100.0 * (net.values[known] <= 0)})
        bins = nights.groupby(nights["said"].clip(upper=99) // 10).mean()
        yield f"{name}: off by at most {(bins['said'] - bins['froze']).abs().max():.1f} points"


if __name__ == "__main__":
    for case in sys.argv[2:] or ("rain", "steps", "frost"):
        for line in globals()[case](Path(sys.argv[1])):
            print(line, flush=True)
