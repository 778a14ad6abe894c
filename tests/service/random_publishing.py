"""Random entries, edits, corrections and new days, on synthetic stations, for any destination."""

import os
import random
import shutil

import pandas as pd

import townmet
from support import settings, synthetic_network, write

FIRST, LAST = "2021-12-10", "2024-01-02"
ROWS = synthetic_network([(53.5, -113.4), (53.9, -113)], FIRST, "2024-03-01")
SEASONS = ["12-20:01-10", "12-28:12-27", "12-01:12-31", "01-01:01-20"]
# Most corrections fall where periods, seasons and the normal's years begin and end.
DATES = [
    str(day.date())
    for year in (2021, 2022, 2023)
    for day in pd.date_range(f"{year}-12-15", f"{year + 1}-01-12")
    if str(day.date()) <= LAST
]


def seeds(usual):
    """TOWNMET_PUBLISH_CASES=300 runs that many cases."""
    return range(int(os.environ.get("TOWNMET_PUBLISH_CASES", usual)))


def run(folder, rows):
    targets = write(folder / "codes.txt", "T053R24W4\nT054R24W4\nT055R23W4")
    townmet.run(
        rows, folder / "archive", targets=targets, settings=settings(output__extra="precip")
    )


def make_archive(folder):
    run(folder, ROWS[ROWS["date"] <= LAST])
    return folder / "archive"


def random_question(chance):
    season = chance.choice(SEASONS)
    asked = chance.choice(
        [
            {},
            {"season": season},
            {"season": season, "accumulate": True},
            {"period": "season", "season": season},
            {"period": chance.choice(["month", "year"])},
            {"period": "month", "accumulate": True},
            {"period": "all"},
            {"last": chance.choice([3, 7])},
        ]
    )
    asked["variables"] = chance.choice(
        ["gdd", "precip", "precip" if "accumulate" in asked else "swe"]
    )
    if "last" not in asked:
        start = chance.choice(DATES[-19:-3])
        asked |= chance.choice(
            [{}, {"latest": True}, {"start": start}, {"start": start, "end": "2024-01-04"}]
        )
    is_long = asked.get("period") == "all" and not asked.keys() & {"start", "latest"}
    if (
        chance.random() < 0.3
        and not is_long
        and asked["variables"] != "swe"
        and asked.get("period") != "year"
        and asked.get("season") != SEASONS[1]
    ):
        asked["normal"] = "2022-2022"
    return asked | {"base_c": -30}


def edited(asked, chance):
    """Add one limit or threshold, or take it away again."""
    name, value = chance.choice(
        [("max_closest_km", 15), ("base_c", -20), ("allow_missing", 30), ("townships", ["54-24-4"])]
    )
    if asked.get(name) == value:
        return {key: each for key, each in asked.items() if key != name}
    return asked | {name: value}


def is_behind(chosen):
    return any(each["kind"] == "destination" for each in townmet.status(chosen, LAST)["open"])


def play(seed, original, folder, destination, steps=4):
    """`destination` gives an entry's `flags` and its `state`, and asserts `equals_export`."""
    chance, latest = random.Random(seed), pd.Timestamp(LAST)
    archive = shutil.copytree(original, folder / "archive")
    asked = random_question(chance)
    flags = destination.flags(asked, chance)
    for step in ["first", *chance.choices(["edit", "correct", "correct", "new days"], k=steps)]:
        if step == "edit":
            asked = edited(asked, chance)
        elif step == "correct":
            rows = ROWS[
                ROWS["date"] == chance.choice(DATES[-12:] if chance.random() < 0.5 else DATES)
            ]
            run(
                folder,
                rows.assign(
                    tmax=rows["tmax"] + chance.uniform(1, 4), precip=chance.randrange(1, 20)
                ),
            )
        elif step == "new days":
            before, latest = latest, latest + pd.Timedelta(days=chance.choice([1, 2, 9]))
            run(folder, ROWS[pd.to_datetime(ROWS["date"]).between(before, latest, "right")])
        print(seed, step, asked, flags)
        entry = {
            {"variables": "variable", "townships": "township"}.get(k, k): v
            for k, v in asked.items()
        }
        chosen = settings(out=archive, publish=[entry | flags])
        was_behind = is_behind(chosen)
        assert bool(townmet.publish(chosen).written) == was_behind
        destination.equals_export(archive, asked, latest)
        state = destination.state()
        assert townmet.publish(chosen).written == () and not is_behind(chosen)
        assert destination.state() == state
