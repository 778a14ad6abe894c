"""Every `sh`, `python` and `toml` example in the manual is run, each page in its own folder."""

import inspect
import re
import runpy
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import townmet
from support import ROOT, box, cli, settings, write, zone_file
from townmet.settings.coefficient_files import read_calibration
from townmet.settings.loading import setting_names

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def make_a_long_archive(folder):
    """`out/alberta` from three synthetic stations, 1991 to July 2021, on a few townships."""
    maker = runpy.run_path(str(ROOT / "data_samples" / "make_sample.py"))
    rng = np.random.default_rng(1991)
    stations = maker["make_stations"](3, rng).assign(lat=[53.2, 53.6, 54], lon=-113.5)
    rows = maker["make_weather"](stations, pd.date_range("1991-01-01", "2021-07-20"), rng)
    townmet.run(
        write(
            folder / "in.csv",
            rows[["station_id", "date", "tmax", "tmin", "precip"]].merge(stations),
        ),
        folder / "out" / "alberta",
        targets=write(folder / "codes.txt", "T053R24W4\nT054R24W4"),
        settings=settings(output__extra=["precip", "et0"]),
    )
    zone_file(folder / "counties.geojson", Sturgeon=box(-113.7, 53.5, -113.3, 53.8))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("configs", "data_samples"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    monkeypatch.chdir(tmp_path)
    if page.name == "seasons.md":
        make_a_long_archive(tmp_path)
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            (read_calibration if "format_version" in code else townmet.load_settings)(
                write(tmp_path / "a.toml", code)
            )
        else:
            for command, *arguments in map(shlex.split, code.replace("\\\n", "").splitlines()):
                done = cli(*arguments)
                assert (command, done.returncode) == ("townmet", 0), done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, _, anchor in re.findall(r"\]\((?!https)([^)#]+)(#([^)]+))?\)", page.read_text()):
        text = (page.parent / path).read_text(errors="replace")
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ], (path, anchor)


def test_every_setting_is_described():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in setting_names() if f"`{name}`" not in page] == []


def test_the_prairie_table_holds_the_models_coefficients():
    rows = re.findall(
        r"^\| `(\w+)` \| (-?\d\.\d+) \|", (ROOT / "docs" / "radiation.md").read_text(), re.MULTILINE
    )
    assert {name: float(value) for name, value in rows} == townmet.radiation.prairie.__kwdefaults__


@pytest.mark.parametrize(
    "module", [townmet, townmet.radiation, townmet.indices], ids=lambda m: m.__name__
)
def test_help_names_every_parameter_and_the_result(module):
    for name in module.__all__:
        if inspect.isfunction(function := getattr(module, name)):
            words = set(re.findall(r"\w+", function.__doc__))
            assert {*inspect.signature(function).parameters, "Returns"} - words == set(), name
