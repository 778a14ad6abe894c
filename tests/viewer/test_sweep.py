"""Every What by every When, for a township and a county, on each shipped config's methods.

Each figure is held to `summarise`, for dates that are written out here. By default each archive
gets every third What, with the When and the place in rotation. TOWNMET_SWEEP=all asks everything.
"""

import os
import re
import tomllib
from itertools import product

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

import townmet
from support import FARMS, ROOT, box, settings, synthetic_network, write, zone_file
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES
from townmet.viewer.app import application

FARM, NORMAL, LATEST = "T053R24W4", "2007-2009", "2010-10-20"
WHENS = {
    "": (LATEST, LATEST),
    "last=7": ("2010-10-14", LATEST),
    "last=30": ("2010-09-21", LATEST),
    "last=90": ("2010-07-23", LATEST),
    "period=month": ("2010-10-01", LATEST),
    "period=season&season=05-01:10-31": ("2010-05-01", LATEST),
    "period=season&season=05-01:08-31": ("2010-05-01", "2010-08-31"),
    "period=season&season=09-01:04-30&date=2010-02-01": ("2009-09-01", "2010-04-30"),
    "period=year": ("2010-01-01", LATEST),
    "start=2009-12-10&end=2010-02-15": ("2009-12-10", "2010-02-15"),
}
YEARS = {f"date={year}-12-31": (f"{year}-01-01", f"{year}-12-31") for year in (2008, 2009)}


def shipped_methods():
    """The settings that shape values, of each config as it is and with kriging, each once."""
    found = {}
    for path, kriging in product(sorted(ROOT.glob("configs/*.toml")), (False, True)):
        config = tomllib.loads(path.read_text())
        chosen = {
            f"{section}__{key}": value
            for section in ("interpolation", "radiation", "output")
            for key, value in config.get(section, {}).items()
        } | ({"interpolation__method": "kriging"} if kriging else {})
        if all(settings(**chosen) != settings(**other) for other in found.values()):
            found[path.stem + "+kriging" * kriging] = chosen
    return found


METHODS = shipped_methods()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    rows = synthetic_network([(53.6, -113.4), (53.3, -113.9), (54, -113)], "2006-09-01", LATEST)
    return (
        write(folder / "synthetic.csv", rows),
        write(folder / "farms.txt", "\n".join(FARMS[1:4])),
        zone_file(folder / "zones.geojson", Sturgeon=box(-114, 53.4, -113.2, 53.8)),
    )


def whats(client):
    for each in client.get("/api/archive").json()["variables"]:
        yield each["name"], {}
        yield from ((each["name"], {"statistic": extreme}) for extreme in each["extremes"])
    yield "first_frost", {"frost_c": -2}
    yield "chu", {"until_frost": -2}


def assert_says(words, value, name, year):
    """That a figure in words is this value, to the digits that it shows."""
    if np.isnan(value):
        assert not re.search(r"\d", words)
    elif name in INDICES and INDICES[name].variable.label == DAY_OF_YEAR:
        assert abs(pd.Timestamp(f"{words} {year}").day_of_year - value) <= 0.5
    else:
        digits = re.match(r"-?[\d.]+", words.replace("\u2212", "-").replace(",", ""))[0]
        assert abs(float(digits) - value) <= 0.5001 * 10 ** -len(digits.partition(".")[2])


@pytest.mark.parametrize("config", METHODS)
def test_every_figure_is_that_of_summarise(config, inputs, tmp_path):
    rows, farms, zones = inputs
    townmet.run(rows, tmp_path, targets=farms, settings=settings(**METHODS[config]))
    site = settings(viewer__zones=str(zones), viewer__zone_field="name")
    client = TestClient(application(tmp_path, None, site))
    places = {
        f"township={FARM}": {"townships": FARM},
        "zone=Sturgeon": {"zones": zones, "zone_field": "name"},
    }
    for turn, (name, more) in enumerate(whats(client), list(METHODS).index(config)):
        is_yearly = name in INDICES and INDICES[name].is_yearly
        pairs = list(product((YEARS if is_yearly else WHENS).items(), places))
        if os.environ.get("TOWNMET_SWEEP") != "all":
            pairs = [] if turn % 3 else [pairs[7 * turn % len(pairs)]]
        for (when, (start, end)), place in pairs:
            own = "".join(f"&{key}={value}" for key, value in more.items())
            query = f"variable={name}{own}&{when}&{place}&normal={NORMAL}&other_year=2008"
            names = ["days", "place", "map", *["stations"] * ("township" in place)]
            replies = {each: client.get(f"/api/{each}?{query}") for each in names}
            assert {reply.status_code for reply in replies.values()} == {200}, query
            days, answer, layer = (replies[each].json() for each in names[:3])
            assert (days["first"], days["last"]) == (start, end), query

            # A day has no extreme, and only a longer span than a month stops at a frost.
            is_plain = not when or ("until_frost" in more and when == "period=month")
            expected = townmet.summarise(
                tmp_path,
                variables=name,
                period="all",
                start=start,
                end=end,
                normal=NORMAL,
                **places[place],
                **({} if is_plain else more),
            )
            said, value = answer["headline"], expected[name].item()
            assert_says(said["number"], value, name, start[:4])
            usual = re.match(
                rf"The normal of {NORMAL} is (.*?)\.(?: |$)",
                " ".join(text for text in said["details"] if text.startswith("The normal")),
            )
            assert_says(usual[1] if usual else "", expected[f"{name}_normal"].item(), name, 2001)
            if "township" in place:
                assert np.array(layer["values"], float)[0] == pytest.approx(value, nan_ok=True)
            texts = [said, answer["others"], answer["warnings"], answer["trust"], layer["warnings"]]
            assert not re.search(r"--\w|\bnan\b|archive|townmet", str(texts)), query
