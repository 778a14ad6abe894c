"""A site, or a clone, whose feed was never started."""

import shutil

import pytest
from eccc_server import observation, serving

import townmet
from support import ROOT, SAMPLE, few_townships, load, settings, write

DAYS = ("2024-01-01", "2024-01-02", "2024-01-03")


@pytest.fixture
def server():
    with serving() as server:
        server.daily = [observation(number, day) for day in DAYS for number in (1, 2)]
        yield server


@pytest.fixture(params=["init", "alberta.toml", "alberta-service.toml"])
def chosen(request, tmp_path, server):
    if request.param == "init":
        townmet.init(tmp_path)
        config = tmp_path / "townmet.toml"
        assert list((tmp_path / "feed/swob").iterdir()) == []
    else:
        config = shutil.copytree(ROOT / "configs", tmp_path / "configs") / request.param
    own = {"fetch.url": server.url, "fetch.retries": 0, "publish": []}
    own |= {"targets": write(tmp_path / "codes.txt", "T053R24W4"), "interpolation.method": "idw"}
    return townmet.load_settings(config, own | {"output.extra": []})


def test_daily_raises_no_alarm(chosen):
    first = townmet.daily(chosen, DAYS[1], start=DAYS[0])
    assert "swob has delivered nothing yet" in "".join(first.warnings)
    assert townmet.daily(chosen, DAYS[2]).warnings == ()
    assert townmet.status(chosen, DAYS[2], alarms=True)["ok"]
    assert load(chosen.out)["tmax"].values.ravel().tolist() == [5.5] * 3


def test_a_plain_run_warns_and_goes_on(chosen):
    townmet.fetch(DAYS[0], DAYS[2], settings=chosen)
    assert "swob holds no data files" in "".join(townmet.run(settings=chosen).warnings)
    assert load(chosen.out)["tmax"].values.ravel().tolist() == [5.5] * 3


def test_a_first_download_that_fails_is_named(chosen, server):
    server.is_down = True
    with pytest.raises(townmet.TownmetError, match="503"):
        townmet.daily(chosen, DAYS[2])


@pytest.mark.parametrize(
    ("inputs", "keys", "words"),
    [([SAMPLE], {}, "absent does not exist"), ([], {"keep_days": 14}, "absent holds no data")],
    ids=["with no keep_days", "with no other input"],
)
def test_an_absent_source_stops_a_run(tmp_path, inputs, keys, words):
    chosen = settings(inputs=inputs, sources=[{"path": str(tmp_path / "absent"), **keys}])
    with pytest.raises(townmet.InputError, match=words):
        townmet.run(out=tmp_path / "out", targets=few_townships(tmp_path), settings=chosen)
