import pickle

import pytest
from typer.testing import CliRunner

import townmet
from support import SAMPLE, sample
from townmet.cli.commands import app
from townmet.common.wording import with_arguments_named


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "--period season needs --season MM-DD:MM-DD, such as 05-01:08-31.",
            '`period="season"` needs `season="MM-DD:MM-DD"`, such as 05-01:08-31.',
        ),
        ("Give --zones, or --township and --at.", "Give `zones`, or `townships` and `at`."),
        ("--until-frost is of a year", "`until_frost` is of a year"),
        ("run with --set output.extra=precip", "run with the setting output.extra=precip"),
        ("a--b.csv and --old.csv; use `townmet run --force`", None),
    ],
)
def test_flags_become_arguments(text, expected):
    assert with_arguments_named(text, ["townships"]) == (expected or text)


def test_python_names_arguments_and_the_command_line_flags():
    with pytest.raises(townmet.InputError, match=r"^`start` is 'soon'"):
        townmet.interpolate(SAMPLE, start="soon")
    done = CliRunner().invoke(app, ["check", str(SAMPLE), "--start", "soon"])
    assert str(done.exception).startswith("--start is 'soon'")


def test_logged_warnings_do_too(caplog):
    rows = sample("2024-01-01", "2024-01-01")
    townmet.interpolate(rows, rows[:1].assign(lat=45)[["lat", "lon"]])
    assert "Are `stations` and `targets` right?" in caplog.text


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(townmet.run)) is townmet.run
