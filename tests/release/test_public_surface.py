"""Nothing that a release made public may go or change. More may be added."""

import json
from pathlib import Path

import pytest
from surface import describe

RELEASES = sorted(Path(__file__).parent.glob("release_*.json"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return describe(tmp_path_factory.mktemp("surface"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def test_functions_keep_their_arguments_and_new_ones_are_optional(released, today):
    for name, old in released["functions"].items():
        new = today["functions"][name]
        positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        assert [p for p in new if p not in old and p[2] == "_empty"] == [], name


def test_commands_keep_their_flags_and_defaults(released, today):
    for name, flags in released["commands"].items():
        assert flags.items() - today["commands"][name].items() == set(), name


def test_settings_keep_their_names_and_defaults(released, today):
    assert {key: today["settings"][key] for key in released["settings"]} == released["settings"]


def test_records_and_results_keep_their_keys(released, today):
    for name, keys in released["keys"].items():
        assert set(keys) - set(today["keys"][name]) == set(), name


def test_csv_files_keep_their_columns_in_order(released, today):
    for name, columns in released["columns"].items():
        assert today["columns"][name] == columns, name
