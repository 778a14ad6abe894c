from pathlib import Path

import pytest

import townmet
from support import ROOT, write


def test_the_defaults_and_alberta_toml_are_the_published_method():
    for chosen in (townmet.Settings(), townmet.load_settings(ROOT / "configs" / "alberta.toml")):
        assert chosen.interpolation.model_dump(exclude_none=True) == {
            "method": "idw",
            "neighbours": 8,
            "radius_km": 200,
            "power": 1,
        }
        assert (chosen.radiation.model, chosen.radiation.kt, chosen.qc.spatial) == (
            "hargreaves_samani",
            0.16,
            "report",
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_its_relative_paths_and_overrides(tmp_path, encoding):
    text = (
        'inputs = "données"\r\nout = "../out"\r\n[Interpolation]\r\nPower = 2\r\nmethod = '
        '"Kriging"\r\n'
    )
    config = write(tmp_path / "configs" / "c.toml", text.encode(encoding))
    chosen = townmet.load_settings(
        config, ["interpolation.power=3", "output.extra=et0,ra", "targets=t.csv"]
    )
    assert (chosen.inputs, chosen.out, chosen.targets) == (
        (config.parent / "données",),
        tmp_path / "out",
        Path("t.csv"),
    )
    assert (chosen.interpolation.power, chosen.interpolation.method, chosen.output.extra) == (
        3,
        "kriging",
        ("et0", "ra"),
    )


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("interpolation.neighbors=4", "Did you mean interpolation.neighbours"),
        ("kt=0.19", "Did you mean radiation.kt"),
        ("interpolation.neighbours=0", "interpolation.neighbours is '0', but it should be greater"),
        ("interpolation.radius_km=nan", "radius_km"),
        ("qc.spatial=maybe", "'report', 'reject' or 'off'"),
        ("output.extra=hail", "it should name only .*ra, et0"),
        ("input.encoding=klingon", "an encoding such as"),
        ("input.units.temperature=R", "should be one of"),
        ("radiation.coefficients.a=lots", "radiation.coefficients"),
        ("power", "KEY=VALUE"),
    ],
)
def test_mistakes_are_named(assignment, message):
    with pytest.raises(townmet.InputError, match=message):
        townmet.load_settings(overrides=[assignment])


def test_a_broken_file_is_named_with_its_line(tmp_path):
    with pytest.raises(townmet.InputError, match=r"c\.toml is not valid TOML.*line 2"):
        townmet.load_settings(write(tmp_path / "c.toml", "[radiation]\nkt = 0,16"))
