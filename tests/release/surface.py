"""Describes the public surface of the installed townmet as plain data.

Each `release_*.json` is this description of one release. Never make one again: a later release
adds a file of its own.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
import typer

import townmet
from townmet.cli.commands import app

SAMPLES = Path(__file__).parents[2] / "data_samples"
EVERYTHING = {
    "inputs": SAMPLES / "synthetic_daily.csv",
    "stations": SAMPLES / "synthetic_stations.csv",
    "interpolation.method": "kriging",
    "radiation.model": "prairie",
    "radiation.blend": True,
    "output.extra": ["ra", "et0"],
}


def functions():
    """For each public function, its parameters in order, with their kinds and defaults."""
    found = {}
    for module in (townmet, townmet.radiation, townmet.indices):
        for name in module.__all__:
            thing = getattr(module, name)
            parameters = []
            if inspect.isfunction(thing):
                parameters = inspect.signature(thing).parameters.values()
            found[f"{module.__name__}.{name}"] = [
                [p.name, p.kind.name, getattr(p.default, "__name__", repr(p.default))]
                for p in parameters
            ]
    return found


def commands():
    """For each command, its flags: the default, and whether it is required or repeatable."""
    return {
        name: {
            flag.opts[0]: repr([flag.default, flag.required, flag.multiple, flag.nargs])
            for flag in command.params
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def flat(tree, prefix=""):
    found = {}
    for key, value in tree.items():
        is_branch = isinstance(value, dict) and value
        found |= flat(value, f"{prefix}{key}.") if is_branch else {prefix + key: value}
    return found


def products(folder):
    """The columns of each kind of CSV, and the keys of each result and record."""
    (folder / "codes.txt").write_text("T053R24W4\nT024R01W5")
    settings = townmet.load_settings(overrides=EVERYTHING | {"targets": folder / "codes.txt"})
    span = {"end": "2023-07-31", "settings": settings}
    archive, out = folder / "archive", folder / "out.csv"
    summary = townmet.run(out=archive, **span)
    record = json.loads(summary.record.read_text())
    checked = townmet.check(tidy=folder / "tidy.csv", **span)
    metrics = townmet.validate(**span)
    keys = {
        "run record": [*flat(record), *(f"inputs.{key}" for key in record["inputs"][0])],
        "run summary": [field.name for field in dataclasses.fields(summary)],
        "check summary": [field.name for field in dataclasses.fields(checked)],
        "check files": list(checked.files),
        "check values": list(checked.values),
        "tidy": list(pd.read_csv(folder / "tidy.csv")),
        "estimate": list(townmet.estimate(**span)),
        "metrics": [key for key in flat(metrics) if ".by_" not in key],
        "calibration": list(townmet.calibrate(settings=settings).model_dump()),
        "townships": list(townmet.list_townships()),
    }
    keys["run record"] = [key for key in keys["run record"] if not key.startswith("findings.")]
    with townmet.open_archive(archive) as opened:
        keys["archive"] = [*map(str, opened.variables), *opened.attrs]
    columns = {"findings": list(pd.read_csv(summary.findings))}
    columns["hourly"] = list(pd.read_csv(townmet.hourly(archive, out)))
    for layout in ("acis", "tidy"):
        for period in ("day", "month", "year", "all"):
            townmet.export_archive(archive, out, format="csv", layout=layout, period=period)
            columns[f"{layout} by {period}"] = list(pd.read_csv(out))
    return {"keys": keys, "columns": columns | summary_columns(folder)}


def summary_columns(folder):
    """Of seasons, running totals and normals."""
    settings = townmet.load_settings(
        overrides={"output.extra": "precip,et0", "targets": folder / "codes.txt"}
    )
    archive, out = folder / "year", folder / "out.csv"
    townmet.run(SAMPLES, archive, settings=settings)
    sums = {"variables": "precip,gdd,chu,frost_days,water_balance", "season": "08-01:09-30"}
    questions = {
        "season": sums | {"period": "season"},
        "season against normal": sums | {"period": "season", "normal": "2023-2023"},
        "running against normal": sums | {"accumulate": True, "normal": "2023-2023"},
        "days against normal": {"variables": "tmax", "normal": "2023-2023"},
        "frost dates": {"variables": "last_frost,first_frost,frost_free_days", "period": "year"},
    }
    columns = {}
    for name, question in questions.items():
        for layout in ("acis", "tidy"):
            townmet.export_archive(archive, out, format="csv", layout=layout, **question)
            columns[f"{layout} {name}"] = list(pd.read_csv(out))
    return columns


def describe(folder):
    settings = flat(townmet.Settings().model_dump(mode="json"))
    parts = {"functions": functions(), "commands": commands(), "settings": settings}
    return parts | products(folder)


def as_text(description):
    """JSON with a line for each function, command, setting or list of names."""

    def line(name, value):
        return f"  {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}"

    parts = (
        f' "{title}": {{\n' + ",\n".join(line(*item) for item in part.items()) + "\n }"
        for title, part in description.items()
    )
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(as_text(describe(Path(scratch))))
