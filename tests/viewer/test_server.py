"""The viewer's server, on loopback. tests/systems has its page in a browser."""

import io
import json
import re
import zipfile

import httpx
import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

import townmet
from support import (
    FARMS,
    HEADER,
    box,
    cli,
    load,
    real,
    sample,
    serving,
    settings,
    update,
    write,
    zone_file,
)
from townmet.townships.towns import TOWNS
from townmet.viewer.app import application
from townmet.viewer.queries import without_paths

FARM = "T053R24W4"


@pytest.fixture(scope="module")
def client(decades):
    with serving(decades) as address, httpx.Client(base_url=f"{address}api/", timeout=60) as client:
        yield client


def ask(client, name, **query):
    reply = client.get(name, params=query)
    assert reply.status_code == 200, reply.text
    return reply.json()


def numbers(values):
    return np.array(values, float)


def test_a_days_map_is_the_archives_day(client, decades):
    day = load(decades).sel(time="2003-02-01")
    assert ask(client, "targets")["ids"] == day["township"].values.tolist()
    found = ask(client, "map", variable="tmin", date="2003-02-01")
    np.testing.assert_allclose(numbers(found["values"]), day["tmin"], atol=1e-4)
    assert (found["unit"], found["period"]) == ("°C", "1 February 2003")
    assert ask(client, "archive")["normal"] == "1999-2009"


@pytest.mark.parametrize("period", ["day", "month", "season", "year"])
def test_a_maps_download_has_its_numbers_also_for_a_period_under_way(client, period):
    shown = ask(client, "map", variable="gdd", period=period, anomaly=True, normal="1999-2008")
    flags = {name: value for name, value in shown["download"].items() if value is not None}
    reply = client.get("export", params=flags | {"format": "csv", "layout": "tidy"})
    assert shown["values"][1] is not None
    np.testing.assert_equal(
        pd.read_csv(io.BytesIO(reply.content))["gdd_anomaly"].values, numbers(shown["values"])
    )


def test_a_places_charts_and_flags(client, decades):
    found = ask(client, "place", township="53-24-4", variable="precip", normal="1999-2008")
    days = load(decades).sel(township=FARM).to_dataframe()
    summers = np.array([days["precip"][f"{y}-05-01" : f"{y}-08-31"] for y in range(1999, 2009)])
    so_far = days["precip"]["2010-05-01":].reindex(pd.date_range("2010-05-01", "2010-08-31")).values
    for chart, of in zip(found["charts"], (lambda a: a.cumsum(axis=-1), np.asarray), strict=True):
        years = of(summers)
        expected = {"values": of(so_far), "normal": years.mean(axis=0), "lowest": years.min(axis=0)}
        for name, values in (expected | {"highest": years.max(axis=0)}).items():
            np.testing.assert_allclose(numbers(chart[name]), values, atol=0.0051)
    n, c, f = days[["precip_n", "precip_c", "precip_f"]].iloc[-1]
    assert found["trust"][0]["words"] == (
        f"From {n:.0f} stations. The closest is {c:.0f} km away, the farthest {f:.0f} km."
    )


def test_a_frost_is_said_to_be_later_or_earlier_than_normal(client, decades):
    nights = load(decades)["tmin"].sel(township=FARM).to_series()
    firsts = pd.Series(
        {y: (nights[f"{y}-07-16" :] <= 0).idxmax().day_of_year for y in range(1999, 2009)}
    )
    for year, word in ((firsts.idxmax(), "later"), (firsts.idxmin(), "earlier")):
        asked = {"variable": "first_frost", "date": f"{year}-12-31", "normal": "1999-2008"}
        said = ask(client, "place", township=FARM, **asked)["headline"]["against_normal"]
        assert said == f"{abs(firsts[year] - firsts.mean()):.0f} days {word} than normal"


@pytest.mark.parametrize(
    ("variable", "title", "reduction"), [("precip", "Total", "sum"), ("tmax", "Mean", "mean")]
)
def test_the_stations_table_adds_up_rain_and_averages_temperature(
    client, decades, variable, title, reduction
):
    rows = pd.read_csv(decades.parent / "synthetic.csv")
    june = rows[rows["date"].str.startswith("2005-06")].groupby("station_id")[variable]
    asked = {"variable": variable, "period": "month", "date": "2005-06-15"}
    (table,) = ask(client, "stations", township=FARM, **asked)["elements"]
    shown = {row["station_id"]: row["over_period"] for row in table["stations"]}
    expected = june.agg(reduction)[["SYN000", "SYN001", "SYN002"]].to_dict()
    assert shown == pytest.approx(expected, abs=0.001) and table["period_title"] == title


def test_a_chart_is_drawn_without_a_normal_that_the_archive_lacks(client):
    found = ask(client, "place", township=FARM, normal="1961-1990", date="2005-01-01")
    assert (found["first_day"], len(found["charts"][0]["values"])) == ("2004-09-01", 242)
    assert (
        set(found["charts"][0]["normal"]) == {None}
        and "too few of the years" in found["warnings"][0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "t053r24w4",
        "NW-12-53-24-W4",
        " edmonton",
        "53.59, -113.5",
        "53.59°N 113.5°W",
        "53°35'N 113°29'W",
        "N53.59 W113.49",
        "(53.59, -113.49)",
        "Edmonton, Alberta",
        "53°35'10\"N, 113°29'W",
    ],
)
def test_search(client, text):
    assert ask(client, "find", text=text) == {"township": FARM}


def test_each_town_lies_near_a_station_of_its_name():
    stations = pd.read_csv(real("formats/Station Inventory EN.csv"), skiprows=3)
    stations = stations[stations.iloc[:, 1] == "ALBERTA"].iloc[:, [0, 6, 7]]
    stations = stations[
        ~stations.iloc[:, 0].str.contains(" (?:NORTH|SOUTH|EAST|WEST)$")
    ]  # of the town
    stations.columns = ["name", "lat", "lon"]
    distances = {}
    for town, (lat, lon) in TOWNS.items():
        named = stations[stations["name"].str.match(town.upper().replace(".", "") + r"\b")]
        distances[town] = np.hypot(111 * (named["lat"] - lat), 66 * (named["lon"] - lon)).min()
    known = pd.Series(distances).dropna()
    assert len(known) > 60 and known.median() < 3 and known.max() < 20  # some are airports


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "dssat"])
def test_a_download_is_the_file_that_export_writes(client, decades, tmp_path, kind):
    asked = {"format": kind, "start": "2005-01-01", "with_place": True}
    reply = client.get("export", params=asked | {"township": FARM})
    (path,) = townmet.export_archive(decades, tmp_path / "out", townships=FARM, **asked)
    assert reply.content == (tmp_path / path).read_bytes()


def test_several_files_come_zipped_with_their_warnings(client):
    reply = client.get(f"export?format=pcse&township={FARM}&at=49.7,-112.8&latest")
    assert zipfile.ZipFile(io.BytesIO(reply.content)).namelist() == ["T009R21W4.csv", f"{FARM}.csv"]
    assert "Wind is assumed" in json.loads(reply.headers["Townmet-Warnings"])[1]


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ("export?format=csv&out=a.csv", 400, "out is not taken"),
        ("export?format=csv&zones=a.gpkg", 400, "zones is not taken"),
        ("export?format=postgis", 400, "no database"),
        ("export?format=geotiff&crs=%2Binit%3Da:1", 400, "crs"),
        ("export?format=csv&min-stations=few", 400, "min_stations"),
        ("export?format=csv&variable=vp", 400, "The archive has no variable vp"),
        ("export?format=geotiff&latest&crs=EPSG:4326", 400, "projection in metres"),
        ("export?format=geotiff", 413, "pixels"),
        ("export?format=csv" + "&township=53-24-4" * 500, 414, "8,000 characters"),
        ("map?date=1950-01-01", 400, "The record runs from 1 January 1999"),
        ("map?date=9999-12-31&period=season", 400, ""),
        ("map?period=week", 400, "Choose a period"),
        ("map?season=May 12", 400, "Choose a period"),
        ("map?variable=gdd&base_c=99", 400, "from -50 to 30"),
        ("map?start=2005-02-01&end=2005-01-01", 400, "first day is after"),
        ("find?text=Coaldale", 400, "Coaldale is not on this map"),
        ("find?text=", 400, "Type a town"),
        ("find?text=Saint Paul", 400, "St. Paul is not on this map"),
        ("map?period=season&date=1999-02-01", 400, "Choose another period"),
        ("export?format=csv&zone=Nowhere", 400, "No area is known"),
        ("export?format=png", 400, "one variable"),
        ("find?text=Edmontn", 400, "Did you mean Edmonton"),
        ("find?text=53.5,113.5", 400, "negative"),
        ("find?text=NW-40-53-24-W4", 400, "sections run"),
        ("../townmet_2005.nc", 404, "Not Found"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_refusal_is_clear_and_shows_no_path(client, decades, request_, status, words):
    reply = client.get(request_)
    assert reply.status_code == status and words in reply.json()["error"]
    assert decades.parent.name not in reply.text


def test_it_listens_on_loopback_checks_the_host_and_only_reads(client, decades):
    assert client.base_url.host == "127.0.0.1"
    assert client.get("archive", headers={"Host": "weather.example"}).status_code == 400
    assert client.get("archive", headers={"Host": "localhost:1"}).status_code == 200
    assert client.post("export").status_code == 405
    taken = cli("serve", decades, "--port", client.base_url.port)
    assert taken.returncode == 1 and "another --port" in taken.stderr


def test_a_new_run_and_a_failed_one_show_without_a_restart(tmp_path):
    folder = tmp_path / "Jo Smith"
    update(folder, sample(end="2023-07-01"))
    with (
        serving(folder / "out", "--set", "viewer.show_warnings=true") as address,
        httpx.Client(base_url=f"{address}api/") as client,
    ):
        assert ask(client, "map")["period"] == "1 July 2023"
        update(folder, sample("2023-07-02", "2023-07-02"))
        assert ask(client, "map")["period"] == "2 July 2023"
        assert ask(client, "archive")["run"]["is_ok"]
        with pytest.raises(townmet.InputError):
            townmet.run(write(folder / "bad.csv", HEADER), folder / "out")
        about = ask(client, "archive")
        assert not about["run"]["is_ok"] and "bad.csv" in about["run"]["warnings"][0]
        write(folder / "out" / "townmet_2023.nc", "damaged")
        reply = client.get("map")
        assert reply.status_code == 500 and reply.json()["error"].startswith("townmet_2023.nc is")
    assert "Smith" not in json.dumps(about) + reply.text


def test_paths_go_and_units_stay(tmp_path):
    message = "/srv/a/b.csv, ../c/d.csv and e/f.txt: 3 m/s in 2020-01-01/2020-01-05, C:\\g\\h.csv"
    assert without_paths(message, tmp_path) == (
        "b.csv, d.csv and f.txt: 3 m/s in 2020-01-01/2020-01-05, h.csv"
    )


def test_json_holds_the_archives_values(client, decades):
    found = ask(client, "export", format="json", township=FARM, variable="tmin", start="2010-06-18")
    expected = load(decades)["tmin"].sel(township=FARM).values[-3:].tolist()
    assert [row["tmin"] for row in found["rows"]] == expected
    assert (found["rows"][0]["date"], found["columns"]["tmin"]["unit"]) == ("2010-06-18", "°C")


def test_the_public_gets_no_word_of_the_operators(client):
    assert ask(client, "archive")["run"] is None
    refused = client.get("export", params={"format": "dssat", "township": FARMS[-1]}).json()
    assert "--" in refused["error"] and "--" not in refused["words"]
    assert "2000-07-01" in refused["words"] and "From and To" in refused["words"]


def test_the_days_of_a_month_share_a_colour_scale(client):
    limits = {str(ask(client, "map", date=f"2005-03-{day:02}")["limits"]) for day in (1, 9, 31)}
    assert len(limits) == 1


@pytest.mark.parametrize(
    "variable",
    [
        "tmax",
        "rs",
        "precip",
        "water_balance",
        "frost_days",
        "swe",
        "soil_water",
        "last_frost",
        "frost_free_days",
    ],
)
@pytest.mark.parametrize(
    "days", ["", "last=30&statistic=max", "period=season&date=2004-07-05", "period=year"]
)
def test_every_question_has_an_answer_in_a_visitors_words(client, variable, days):
    asked = f"variable={variable}&{days}&normal=2005-2009&township={FARMS[-1]}"
    asked += f"&other_year=2002&other_place={FARM}"
    place, behind, layer = (
        client.get(f"{name}?{asked}&show=once_in").json() for name in ("place", "stations", "map")
    )
    said = [
        place["headline"],
        place["others"],
        place["warnings"],
        behind["words"],
        layer["warnings"],
    ]
    assert not re.search(r"--\w|\bnan\b|archive|townmet", json.dumps(said))


def test_a_users_own_target_and_a_stations_name_are_found_by_a_word(tmp_path):
    rows = "station_id,name,date,lat,lon,tmax,tmin\nA,MARANA AGCM,2021-06-01,32.45,-111.2,35,20\n"
    targets = write(
        tmp_path / "t.csv", "id,lat,lon\nTucson farm,32.2,-110.9\nNorth field,32.46,-111.2\n"
    )
    townmet.run(write(tmp_path / "in.csv", rows), tmp_path / "a", targets=targets)
    client = TestClient(application(tmp_path / "a", None))
    found = [ask(client, "api/find", text=text)["township"] for text in ("tucson", "Marana")]
    assert found == ["Tucson farm", "North field"]


def test_heat_units_to_a_killing_frost(client, decades):
    asked = {"period": "season", "season": "05-01:10-31", "until_frost": -2}
    place = ask(client, "place", variable="chu", township=FARM, date="2005-06-01", **asked)
    units = (
        townmet.summarise(decades, variables="chu", townships=FARM, **asked)["chu"]
        .sel(time="2005")
        .item()
    )
    assert (
        place["headline"]["number"] == f"{units:,.0f} CHU"
        and "until a frost" in place["headline"]["subject"]
    )
    assert place["charts"][0]["values"][-1] == pytest.approx(units)
    nights = load(decades)["tmin"].sel(township=FARM).to_series()["2005-07-16":]
    frost, eve = ((nights <= -2).idxmax() - pd.Timedelta(days=days) for days in (0, 1))
    assert place["headline"]["subject"].endswith(f"1 May to {eve.day} {eve:%B} 2005")
    assert f"the frost of {frost.day} {frost:%B} 2005." in place["headline"]["caveats"][0]
    for flags in list(place["downloads"].values())[:4]:
        ask(client, "export", format="json", **{k: v for k, v in flags.items() if v is not None})


@pytest.mark.parametrize("kind", ["csv", "parquet"])  # the second is written by another process
def test_a_downloads_notes_are_the_visitors_words_of_its_warnings(client, kind):
    asked = {"format": kind, "township": FARM, "period": "month", "start": "2010-05-10"}
    headers = client.get("export", params=asked).headers
    words = "The first period lacks its days before the start asked for."
    assert json.loads(headers["Townmet-Notes"]) == [words]
    assert json.loads(headers["Townmet-Warnings"]) == [
        f"{words} To have all of it, give an earlier --start."
    ]


@pytest.mark.parametrize(
    ("days", "earlier", "later"),
    [
        ("date=2004-03-01", "2004-02-29", "2004-03-02"),
        ("date=2004-03-10&last=7", "2004-03-03", "2004-03-17"),
        ("date=2004-03-31&period=month", "2004-02-29", "2004-04-30"),
        ("date=2004-02-01&period=season&season=09-01:04-30", "2003-04-30", "2005-04-30"),
        ("date=1999-05-01&period=year", None, "2000-12-31"),
        ("period=month", "2010-05-31", None),
        ("date=1999-01-09&last=7", "1999-01-07", "1999-01-16"),
        ("date=2010-06-19", "2010-06-18", ""),
    ],
)
def test_the_days_come_with_the_last_days_of_the_periods_beside_them(client, days, earlier, later):
    found = client.get(f"days?{days}").json()
    assert [found[step] and found[step]["date"] for step in ("earlier", "later")] == [
        earlier,
        later,
    ]


def test_a_span_keeps_its_length_at_the_records_end(client):
    later = ask(client, "days", start="2010-06-08", end="2010-06-17")["later"]
    assert later == {"start": "2010-06-11", "end": "", "date": ""}


@pytest.mark.parametrize(
    "days",
    [
        {"date": "2006-02-10", "other_year": 2005},
        {"date": "2006-02-10", "other_year": 2004, "period": "season", "season": "09-01:04-30"},
    ],
)
def test_a_compared_winter_is_one_span(client, decades, days):
    found = ask(client, "place", township=FARM, **days)
    (curve,) = found["charts"][0]["others"]
    winter = load(decades)["tmax"].sel(township=FARM, time=slice("2004-09-01", "2005-04-30"))
    np.testing.assert_allclose(numbers(curve["values"]), winter, atol=1e-4)
    assert (found["label"], curve["label"]) == (f"{FARM}, 2005-06", "2004-05")


def test_a_last_frost_is_not_known_before_spring_is_over(client):
    said = ask(client, "place", township=FARM, variable="last_frost")["headline"]
    assert said["number"] == "not known yet" and "The latest so far" in said["caveats"][0]
    assert ask(client, "map", variable="last_frost")["title"].endswith("the latest so far")


def test_no_year_is_said_to_be_under_nothing(client):
    asked = {"variable": "precip", "normal": "1999-2009"}
    said = " ".join(ask(client, "place", township=FARM, **asked)["headline"]["details"])
    assert "At least one year in ten has none" in said and "under" not in said


def test_what_is_hidden_or_only_compared_cannot_stop_an_answer(client):
    found = ask(client, "place", township=FARM, base_c=99, other_place="Atlantis")
    assert found["problem"]["control"] == "other_place" and "°C" in found["headline"]["number"]


def test_a_county_is_compared_and_downloaded_and_the_map_is_a_picture(decades, tmp_path):
    zones = zone_file(tmp_path / "z.geojson", Edmonton=box(-114, 53.4, -113.2, 53.8))
    site = settings(viewer__zones=str(zones), viewer__zone_field="name")
    client = TestClient(application(decades, None, site), base_url="http://127.0.0.1/api/")
    asked = {"variable": "precip", "last": 30}
    (path,) = townmet.export_archive(
        decades,
        tmp_path / "z.csv",
        format="csv",
        variables="precip",
        last=30,
        layout="tidy",
        zones=zones,
        zone_field="name",
    )
    expected = pd.read_csv(path)
    (other,) = ask(client, "place", township=FARMS[0], other_place="Edmonton (area)", **asked)[
        "others"
    ]
    assert other["number"] == f"{expected['precip'].item():.0f} mm"

    def saved(flags, **more):
        return client.get(
            "export", params={k: v for k, v in flags.items() if v is not None} | more
        ).content

    own = ask(client, "place", zone="Edmonton", **asked)["downloads"]["answer"]
    table = pd.read_csv(io.BytesIO(saved(own, format="csv", layout="tidy")))
    pd.testing.assert_frame_equal(table, expected)
    days = {"start": "2010-05-22", "end": "2010-06-20"}  # the page asks for its picture by dates
    drawn = townmet.draw_map(
        decades, tmp_path / "map.png", variable="precip", settings=site, **days
    )
    assert saved(ask(client, "map", **asked)["download"], format="png") == drawn.read_bytes()


def test_krigings_weights_are_explained_and_a_township_has_a_chance_of_frost(tmp_path):
    update(tmp_path, sample("2023-07-01", "2023-07-02"), interpolation__method="kriging")
    client = TestClient(application(tmp_path / "out", None))
    township = ask(client, "api/targets")["ids"][5]
    (table,) = ask(client, "api/stations", township=township)["elements"]
    rest = round(100 - 100 * sum(row["weight"] for row in table["stations"]))
    assert rest and f"the remaining {rest}%" in table["note"]
    found = ask(client, "api/place", township=township, variable="frost_chance", frost_c=30)
    assert found["headline"]["number"] == "100%" and "Kriged" in found["trust"][0]["words"]
