"""Every example in the manual and in the docstrings is run, and the output shown is checked."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from typer.testing import CliRunner

import townmet
from support import (
    ROOT,
    assert_same_picture,
    box,
    real,
    settings,
    synthetic_dem,
    synthetic_network,
    write,
    zone_file,
)
from townmet.cli.commands import app
from townmet.settings.coefficient_files import read_calibration
from townmet.settings.loading import setting_names

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|console|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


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


def things_of_the_reader(folder):
    """What the notebook's recipes expect: a long record, Manitoba's files and a synthetic DEM."""
    for name in ("manitoba_2022_2023.csv.gz", "manitoba_stations.csv"):
        shutil.copy(real(f"networks/{name}"), folder)
    place = rasterio.Affine(40_000, 0, 330_000, 0, -30_000, 5_720_000)
    synthetic_dem(folder / "dem.tif", crs="EPSG:26914", transform=place)
    rows = synthetic_network([(53.6, -113.4), (53.3, -113.9)], "1991-01-01", "2020-12-31")
    return {"history": rows[["station_id", "date", "lat", "lon", "tmax", "tmin", "precip"]]}


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for folder in ("configs", "data_samples"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    zone_file(tmp_path / "counties.geojson", Sturgeon=box(-113.7, 53.5, -113.3, 53.8))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def grid_the_sample():
    townmet.run(settings=townmet.load_settings("configs/sample.toml"))


def output_of_line(line):
    command, *arguments = shlex.split(line)
    if command == "cat":
        return Path(arguments[0]).read_text("utf-8-sig")
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert (command, done.exit_code) == ("townmet", 0), done.output
    return done.stdout


def name_of(page):
    return str(page.relative_to(ROOT)).removeprefix("docs/")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=name_of
)
def test_examples_run(page, clone):
    if name_of(page) == "how-to/seasons.md":
        make_a_long_archive(clone)
    if name_of(page) == "how-to/gis.md":
        grid_the_sample()
    names = things_of_the_reader(clone) if page.name == "notebook.md" else {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            read = read_calibration if "format_version" in code else townmet.load_settings
            read(write(clone / "a.toml", code))
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                output_of_line(line)
        else:
            for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", code, re.MULTILINE):
                found = output_of_line(line)
                assert doctest.OutputChecker().check_output(shown, found, doctest.ELLIPSIS), found
    if page.name == "notebook.md":
        names["plt"].savefig(clone / "notebook.png")
        assert_same_picture(clone / "notebook.png", ROOT / "docs" / "notebook.png")
        spi = names["spi"].dropna("time")
        assert abs(spi.mean()) < 0.1 and abs(spi.std() - 1) < 0.1  # as it is defined
        is_dry = names["rain"].sel(time="2020").to_numpy().ravel() < 1
        longest = max(len(list(days)) for dry, days in groupby(is_dry) if dry)
        assert names["dry_spell"].sel(time="2020").item() == longest
    if page.name == "tutorial.md":
        for name in ("map.png", "season.png"):
            assert_same_picture(clone / "out" / name, ROOT / "docs" / name)


def test_the_docstrings_examples_give_what_they_show(clone):
    grid_the_sample()
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for module in (townmet, townmet.radiation, townmet.indices):
        for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
            for test in finder.find(function, extraglobs={"townmet": townmet}):
                runner.run(test)
    assert runner.failures == 0 and runner.tries > 40


@pytest.mark.parametrize("page", PAGES, ids=name_of)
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
