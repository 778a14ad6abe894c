"""A season in each real crop model, on the files as they are written."""

import datetime as dt
from pathlib import Path

import pytest

import townmet
from support import load

pytestmark = [pytest.mark.systems, pytest.mark.filterwarnings("ignore")]


def weather_file(decades, folder, model):
    span = {"start": "2002-01-01", "end": "2005-12-31"}
    return townmet.export_archive(decades, folder, format=model, townships="53-24-4", **span)[0]


@pytest.fixture(scope="module")
def days(decades):
    return load(decades).sel(township="T053R24W4").to_dataframe()


def test_dssat_grows_wheat_and_less_of_it_in_the_drought_of_2002(
    decades, days, tmp_path, monkeypatch
):
    import DSSATTools as dssat

    path = Path(weather_file(decades, tmp_path / "weather", "dssat"))
    station = dssat.WeatherStation.from_files([str(path)])
    assert (station["lat"], station["elev"], len(station.table)) == (53.585, 670, 1461)
    # The package would write the weather anew. The model is to read townmet's own text.
    monkeypatch.setattr(dssat.WeatherStation, "_write_wth", lambda _: path.read_text())
    layers = [dssat.SoilLayer(cm, 0.15, 0.3, 0.45, 1 - cm / 130, 1.3, 2) for cm in (15, 45, 120)]
    soil = dssat.SoilProfile(layers, "ABLOAM0001", 0.13, 6, 0.4, 73, 1, 1)
    harvests = {}
    for year in (2002, 2005):
        model = dssat.DSSAT()  # in a folder of its own, since it cannot take a long path
        result = model.run_treatment(
            field=dssat.filex.Field(id_field="FARM0001", wsta=station, id_soil=soil),
            cultivar=dssat.crop.Wheat("IB1500"),
            planting=dssat.filex.Planting(pdate=dt.date(year, 5, 10), ppop=250, plrs=20, pldp=4),
            simulation_controls=dssat.filex.SimulationControls(
                general=dssat.filex.SCGeneral(sdate=dt.date(year, 5, 1))
            ),
            verbose=False,
        )
        used = model.output_tables["Weather"]
        model.close()
        for theirs, ours in {
            "SRAD": "rs",
            "TMXD": "tmax",
            "TMND": "tmin",
            "PRED": "precip",
        }.items():
            assert list(used[theirs]) == pytest.approx(list(days[ours][used.index]), abs=0.051)
        assert len(used) > 90
        harvests[year] = result["harwt"]
    assert 0 < harvests[2002] < harvests[2005] < 10_000


def test_pcse_grows_wheat(decades, days, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # where pcse keeps its logs and caches
    monkeypatch.setenv("USER", "modeller")
    import pcse
    import yaml
    from pcse.input import CSVWeatherDataProvider, PCSEFileReader

    weather = CSVWeatherDataProvider(weather_file(decades, tmp_path, "pcse"), force_reload=True)
    wettest = days["precip"]["2005":"2005"].idxmax()
    day, ours = weather(wettest.date()), days.loc[wettest]
    assert not weather.missing
    assert pytest.approx(list(ours[["tmax", "rs", "precip"]]), abs=1e-3) == [
        day.TMAX,
        day.IRRAD / 1e6,
        day.RAIN * 10,
    ]
    wheat = Path(pcse.__file__).parent / "tests" / "test_data" / "lintul3_springwheat"
    parameters = {
        f"{kind}data": PCSEFileReader(f"{wheat}.{kind}") for kind in ("crop", "soil", "site")
    }
    calendar = yaml.safe_load(wheat.with_suffix(".agro").read_text().replace("1997", "2005"))
    model = pcse.engine.Engine(
        pcse.base.ParameterProvider(**parameters), weather, calendar, config="Lintul3.conf"
    )
    model.run_till_terminate()
    last = [row for row in model.get_output() if row["DVS"]][-1]
    assert last["DVS"] >= 2 and 100 < last["WSO"] < 1500  # ripe, with 1 to 15 t/ha


def test_aquacrop_grows_barley_and_less_of_it_in_the_drought_of_2002(
    decades, days, tmp_path, monkeypatch
):
    monkeypatch.setattr("sys.argv", ["model"])  # with -m among them, aquacrop imports nothing
    import aquacrop
    from aquacrop.utils import prepare_weather

    weather = prepare_weather(weather_file(decades, tmp_path, "aquacrop"))
    assert weather["Precipitation"].sum() == pytest.approx(days["precip"]["2002":"2005"].sum())
    model = aquacrop.AquaCropModel(
        "2002/05/01",
        "2005/10/30",
        weather,
        aquacrop.Soil("SandyLoam"),
        aquacrop.Crop("Barley", planting_date="05/10"),
        aquacrop.InitialWaterContent(value=["FC"]),
    )
    model.run_model(till_termination=True)
    harvests = model.get_simulation_results()["Dry yield (tonne/ha)"].tolist()
    assert 0 < harvests[0] < harvests[3] < 10
