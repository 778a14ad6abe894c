"""The viewer's page in real Chromium, behind nginx as the manual sets it up."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import townmet
from support import (
    HEADER,
    ROOT,
    cli,
    few_townships,
    free_port,
    is_listening,
    load,
    place,
    program,
    sample,
    serving,
    settings,
    synthetic_dem,
    wait_for,
    write,
)

pytestmark = pytest.mark.systems


@pytest.fixture
def behind_nginx(archive, tmp_path):
    location = re.search(r"```nginx\n(.*?)```", (ROOT / "docs" / "viewer.md").read_text(), re.S)[1]
    port = free_port()
    with serving(archive) as address:
        location = location.replace("http://127.0.0.1:8000/", address)
        scratch = "".join(
            f"{kind}_temp_path {tmp_path / kind};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        config = write(
            tmp_path / "nginx.conf",
            f"daemon off; master_process off; pid {tmp_path / 'pid'}; events {{}} "
            f"http {{ access_log off; {scratch} server {{ "
            f"listen 127.0.0.1:{port}; {location} }} }}",
        )
        with subprocess.Popen(
            [program("nginx", "usr/sbin/nginx"), "-e", "stderr", "-c", config]
        ) as proxy:
            wait_for(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}/weather"
            proxy.terminate()


def shows(page, township, value, unit):
    digits = f"{value:.{1 if unit == '°C' else 0}f}".replace("-", "\u2212")
    expect(page.locator("#place-name")).to_have_text(township)
    expect(page.locator("#place-value")).to_have_text(f"{digits} {unit}")


def test_click_search_step_and_download(page, behind_nginx, archive):
    tmax = load(archive)["tmax"].to_pandas()
    page.goto(behind_nginx)
    expect(page.locator("#map-period")).to_have_text("10 February 2024")
    page.locator("#map").hover()
    code, value = page.locator("#pointer").inner_text().split("\n")
    centre = townmet.list_townships().loc[code]
    assert abs(centre["lat"] - 54.5) < 0.1 and abs(centre["lon"] + 115) < 0.4
    page.locator("#map").click()
    shows(page, code, tmax[code].iloc[-1], "°C")
    assert float(value.split()[0].replace("\u2212", "-")) == pytest.approx(
        tmax[code].iloc[-1], abs=0.051
    )

    page.get_by_label("Find a place").fill("NW-12-53-24-W4")
    page.keyboard.press("Enter")
    shows(page, "T053R24W4", tmax["T053R24W4"].iloc[-1], "°C")
    page.get_by_label("Earlier").click()
    shows(page, "T053R24W4", tmax["T053R24W4"].iloc[-2], "°C")
    page.locator("#map").press("ArrowUp")
    shows(page, "T054R24W4", tmax["T054R24W4"].iloc[-2], "°C")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Days (CSV)").click()
    np.testing.assert_allclose(
        pd.read_csv(saved.value.path())["Air Temp. Max. (°C)"], tmax["T054R24W4"], atol=1e-4
    )

    for name, choice in (("variable", "rs"), ("when", "month")):
        page.locator(f"[name={name}]").select_option(choice)
        expect(page.locator("#place-panel")).to_have_attribute("aria-busy", "false")
    page.get_by_label("Earlier").click()
    page.get_by_label("Zoom in").click()
    january = load(archive)["rs"].sel(township="T054R24W4", time="2024-01").sum().item()
    shows(page, "T054R24W4", january, "MJ/m²")
    assert "window=2.00" in page.url
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(page.url)
    shows(page, "T054R24W4", january, "MJ/m²")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    expect(page.get_by_label("Map shows")).to_be_hidden()  # there is no normal
    page.goto(f"{page.url}&anomaly=true")
    expect(page.locator("#map-warnings")).to_contain_text("no normal to compare with")
    expect(page.locator("#map-title")).to_have_text("Solar radiation")
    expect(page.locator("#answer")).to_contain_text("too few whole years", use_inner_text=True)


def test_own_points_gaps_names_as_text_and_a_new_run(page, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    targets = write(tmp_path / "t.csv", f"id,lat,lon\n{name},53,-113\nb,53.2,-113.4")

    def run(*days):
        rows = "".join(
            f"{station},2021-06-0{day},{lat},-113,{20 + day},5\n"
            for day in days
            for station, lat in (("A", 53.1), ("B", 52.8))
        )
        inputs = write(tmp_path / "in.csv", HEADER + rows)
        kriging = settings(interpolation__method="kriging")
        townmet.run(inputs, tmp_path / "out", targets=targets, settings=kriging)

    run(1, 2, 4, 5)
    with serving(tmp_path / "out") as address:
        page.goto(address)
        expect(page.locator("#map-period")).to_have_text("5 June 2021")
        page.get_by_label("Find a place").fill("53.01 -113")
        page.get_by_role("button", name="Find").click()
        stored = load(tmp_path / "out")["tmax"].sel(township=name)[-1].item()
        shows(page, name, stored, "°C")
        assert page.locator("img").count() == 0
        assert page.locator("svg .values").first.get_attribute("d").count("M") == 2
        expect(page.locator("#trust")).to_contain_text("Two days in three")
        run(6)
        page.evaluate("dispatchEvent(new Event('focus'))")
        expect(page.locator("#map-period")).to_have_text("6 June 2021")


def test_a_click_finds_the_pixel_of_a_raster(page, tmp_path):
    """The middle of these 7 by 7 pixels of a synthetic DEM is in row 5 and column 3."""
    dem = synthetic_dem(tmp_path / "dem.tif")
    townmet.run(sample("2024-01-01", "2024-01-02"), tmp_path / "out", targets=dem)
    with serving(tmp_path / "out") as address:
        page.goto(address)
        expect(page.locator("#legend")).to_be_visible()
        page.locator("#map").click()
        expect(page.locator("#place-name")).to_have_text("r5c3", timeout=30_000)
        assert "township" not in page.locator("body").inner_text().lower()


def test_the_page_says_when_rain_rests_on_fewer_stations(page, tmp_path):
    """Synthetic stations lie 10, 20 and 30 km from the target. Only the last has a gauge."""
    lines = [
        f"S{km},2021-07-01,{place(km)},20,5,{rain}\n" for km, rain in ((10, ""), (20, ""), (30, 4))
    ]
    rows = write(tmp_path / "in.csv", HEADER.strip() + ",precip\n" + "".join(lines))
    targets = write(tmp_path / "t.csv", "id,lat,lon\nT,53,-113")
    townmet.run(rows, tmp_path / "out", targets=targets, settings=settings(output__extra="precip"))
    with serving(tmp_path / "out") as address:
        page.goto(address)
        expect(page.locator("#latest")).to_contain_text("from 3 stations; rain from only 1")
        expect(page.locator("#coverage")).to_have_text(
            "Rain rests on far fewer stations than temperature. On the latest day, temperature is "
            "from 3 stations (typically 10 km to the nearest), and rain from 1 station (typically "
            "30 km to the nearest)."
        )


def test_daily_runs_under_an_open_page_and_its_latest_day_is_thin(page, tmp_path):
    rows = sample("2023-07-01", "2023-07-21")
    is_new = rows["date"] == "2023-07-21"
    write(tmp_path / "in" / "first.csv", rows[~is_new])
    config = write(
        tmp_path / "townmet.toml",
        f'inputs = ["in"]\nout = "out"\ntargets = "{few_townships(tmp_path).name}"\n'
        "[service]\nstale_days = 0\n",
    )

    def daily():
        done = cli("daily", "--config", config, "--date", "2023-07-21")
        assert done.returncode == 0, done.stderr

    daily()
    township = townmet.list_townships().index[2000]
    with serving(tmp_path / "out") as address:
        page.goto(f"{address}?township={township}&variable=gdd&last=7")
        page.get_by_text("As a table").first.click()
        page.locator("[name=base_c]").fill("4")  # half typed
        write(tmp_path / "in" / "second.csv", rows[is_new][::4])
        daily()
        page.evaluate("dispatchEvent(new Event('focus'))")
        expect(page.locator("#place-subject")).to_contain_text("above 5 °C, 15 July to 21 July")
        expect(page.locator("#place-warnings")).to_contain_text(
            "Few stations have reported 21 July"
        )
        expect(page.locator("#charts table").first).to_be_visible()
        expect(page.locator("[name=base_c]")).to_be_focused()
        expect(page.locator("[name=base_c]")).to_have_value(re.compile("4"))
