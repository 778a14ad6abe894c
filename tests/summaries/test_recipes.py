"""The architecture page's recipes for an index and a format, followed to the letter."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

import townmet
from support import load
from townmet.cli.commands import app
from townmet.cli.exporting import _question_flags
from townmet.elements.definition import Variable
from townmet.export.options import Options
from townmet.export.writers import FORMATS, Format
from townmet.summaries.index_table import INDICES, Measure, Threshold, register_index
from townmet.summaries.question import Question
from townmet.viewer.app import application

FARM = "T053R24W4"


def write_counts(selection, out, options):
    values = selection.whole(selection.variables).values
    Path(out).write_text(json.dumps({name: cells.size for name, cells in values.items()}))
    return [out]


@pytest.fixture
def invented():
    register_index(
        "chill",
        Measure(
            Variable("Deepest chill under {chill_c:g} °C", units="K", label="°C"),
            inputs=["tmin"],
            reduction="maximum",
            formula=lambda tmin, *, chill_c: np.maximum(chill_c - tmin, 0),
            thresholds=[Threshold("chill_c", -10, "Chill under", "°C", (-50, 10))],
        ),
    )
    FORMATS["counts"] = Format(write_counts, "how many values", ".counts", is_text=True)
    yield
    del INDICES["chill"], FORMATS["counts"]


@pytest.fixture
def coldest(archive):
    return load(archive)["tmin"].sel(township=FARM, time="2024-01").min().item()


def command(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_they_reach_python_and_the_command_line(archive, invented, coldest, tmp_path):
    found = townmet.summarise(archive, variables="chill", townships=FARM, period="month")
    assert found["chill"][1].item() == pytest.approx(-10 - coldest)
    assert found["chill"].attrs["cell_methods"] == "time: maximum"

    asked = [archive, "--variable", "chill", "--chill-c", -3, "--period", "month"]
    command("export", *asked, "--township", FARM, "--format", "csv", "--out", tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["chill"][1] == pytest.approx(-3 - coldest)
    command("export", *asked, "--format", "counts", "--out", tmp_path / "a.counts")
    assert json.loads((tmp_path / "a.counts").read_text())["chill"] == 3 * 7179
    command("map", *asked, "--at", "53.59,-113.5", "--latest", "--out", tmp_path / "a.svg")
    assert "Deepest chill under -3" in (tmp_path / "a.svg").read_text()
    shown = " ".join(command("export", "--help").split())
    assert "--chill-c" in shown and "counts (how many values)" in shown and ", chill" in shown


def test_they_reach_the_viewer(archive, invented, coldest):
    client = TestClient(application(archive, None))
    offered = client.get("/api/archive").json()["variables"][-1]
    assert (offered["name"], offered["thresholds"][0]["name"]) == ("chill", "chill_c")
    asked = {"variable": "chill", "chill_c": -3, "period": "month", "date": "2024-01-09"}
    values = client.get("/api/map", params=asked).json()["values"]
    position = client.get("/api/targets").json()["ids"].index(FARM)
    assert values[position] == pytest.approx(-3 - coldest)
    assert client.get("/api/place", params=asked | {"township": FARM}).status_code == 200
    reply = client.get(f"/api/export?format=counts&variable=chill&chill-c=-3&township={FARM}")
    assert reply.json() == {"chill": 53} and ".counts" in reply.headers["content-disposition"]


def test_a_cell_method_cannot_contradict_the_reduction():
    with pytest.raises(ValueError, match="contradicts"):
        register_index(
            "x", Measure(Variable("X", "1", "", cell_method="maximum"), ["tmin"], "mean")
        )


@pytest.mark.parametrize(
    ("function", "lacks"),
    [
        (townmet.summarise, set()),
        (townmet.export_archive, set()),
        (townmet.draw_map, {"variables"}),
        (_question_flags, {"variables", "thresholds"}),
    ],
)
def test_every_list_of_a_questions_parameters_agrees(function, lacks):
    own = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    expected = {name: getattr(Question, name) for name in Question.__annotations__.keys() - lacks}
    if function is townmet.export_archive:
        expected |= vars(Options())
    assert expected.items() - own.items() == set()
