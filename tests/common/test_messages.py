"""Warnings reach the caller and the run record, however logging is set up."""

import json
import pickle
import sys
import threading

import pytest

from support import HEADER, output_of, write
from townmet.common.errors import InputError
from townmet.common.messages import gathering, warn


@pytest.mark.parametrize(
    ("setup", "is_shown"),
    [
        ("", True),
        ("logging.basicConfig(level=logging.ERROR)", False),
        ("logging.disable(logging.CRITICAL)", False),
    ],
)
def test_a_plain_script_shows_them_and_the_record_keeps_them(tmp_path, setup, is_shown):
    write(tmp_path / "in.csv", HEADER + "A,2021-07-01,53,-113,20,5\nA,2021-07-03,53,-113,21,6")
    write(tmp_path / "t.csv", "id,lat,lon\nP,53,-113")
    script = (
        f"import logging, townmet\n{setup}\n"
        "assert len(townmet.run('in.csv', 'out', targets='t.csv').warnings) == 1"
    )
    printed = output_of(sys.executable, "-c", script, cwd=tmp_path)
    assert printed.count("1 day left missing") == is_shown
    record = json.loads((tmp_path / "out" / "last_run.json").read_text())
    assert record["warnings"][0].startswith("1 day left missing: 2021-07-02")


def test_another_threads_warnings_are_not_gathered(caplog):
    with gathering(pass_on=False) as warnings:
        warn("test", "mine")
        other = threading.Thread(target=warn, args=["test", "theirs"])
        other.start()
        other.join()
    assert ([each.text for each in warnings], caplog.messages) == (["mine"], ["theirs"])


def test_an_error_keeps_its_code_and_its_public_text_between_processes():
    error = pickle.loads(pickle.dumps(InputError("--x is wrong.", code="x", public="Not so.")))
    assert (type(error), str(error)) == (InputError, "--x is wrong.")
    assert (error.code, error.public) == ("x", "Not so.")
